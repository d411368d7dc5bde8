"""The ten best, what if and why infeasible, each beside a loop of solves with HiGHS."""

from __future__ import annotations

import gc
import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from unittest import mock

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.repn import generate_standard_repn

import pyomo_rcf
from benchmarks import harness, solver
from benchmarks.catalog import names_in, results
from benchmarks.instances import Instance

SUITES = {
    "ten best": ("wide", "sourced", "routes", "general"),
    "what if": ("switched", "sourced", "general"),
    "why infeasible": ("wide", "switched", "sourced", "routes", "general"),
}
COUNT, MOST_SITES = 10, 100
# Of what is needed: the capacity that is left, or for `general` the budget's way from the optimum.
_SHARE = 0.95
_OPTIONS = {"rel_gap": 0, "threads": 1}


class _Stop(Exception):
    pass


class _Highs:
    """One solver object for a whole loop. It counts the solves, and stops at the limit."""

    def __init__(self, time_limit: float) -> None:
        self._solver, self.solves = solver.solver_for("highs", "alone"), 0
        self._end = time.perf_counter() + time_limit
        self.available = self._solver.available

    def solve(self, model, **_):
        left, self.solves = self._end - time.perf_counter(), self.solves + 1
        found = self._solver.solve(model, load_solutions=False, timelimit=max(left, 0.01))
        if time.perf_counter() > self._end:
            raise _Stop
        return found

    def optimum(self, model, loads: bool = False) -> float | None:
        if not pyo.check_optimal_termination(found := self.solve(model)):
            return None
        if loads:
            model.solutions.load_from(found)
        return found.problem.upper_bound


def _sites(model, instance: Instance) -> list:
    if "general" in instance.suites:
        binaries = [var for var in model.x.values() if var.is_binary()]
        return binaries[:: max(1, len(binaries) // COUNT)][:COUNT]
    return list((model.y if hasattr(model, "y") else model.open).values())


def _make_infeasible(model, instance: Instance) -> bool:
    """Says whether the model has capacities or vehicles to take away, or else is of `general`."""
    rows = model.component("fits") or model.component("capacity")
    if "general" in instance.suites:
        most = instance.optimum - (1 - _SHARE) * abs(instance.optimum) - 1
        model.too_little = pyo.Constraint(expr=model.cost.expr <= most)
    elif instance.format == "vehicles":
        places = instance.places()
        most = math.ceil(places.demand.sum() / places.capacity) - 1
        model.too_few = pyo.Constraint(expr=sum(model.x[0, :]) <= most)
    elif rows is not None:
        sides = [row.expr.args for row in rows.values()]
        loads = [generate_standard_repn(load).linear_coefs for load, _ in sides]
        rooms = [generate_standard_repn(room) for _, room in sides]
        rooms = sorted(room.constant + sum(room.linear_coefs) for room in rooms)
        count = int(model.count.ub) if hasattr(model, "count") else len(rooms)
        # In units, each entry is one and the demand stands in the rows.
        needs = (
            np.min(loads, axis=0) @ [row.lb for row in model.serve.values()]
            if hasattr(model, "serve")
            else np.min(loads, axis=0).sum()
        )
        share = float(_SHARE * needs / sum(rooms[-count:]))
        for row, (load, room) in zip(rows.values(), sides, strict=True):
            row.set_value(load <= share * room)
    return rows is not None or "general" in instance.suites or instance.format == "vehicles"


def _ten_best(model, instance: Instance, limit: int, highs: _Highs | None) -> tuple[int, Callable]:
    def ours() -> list | None:
        found = SolverFactory("rcf", **_OPTIONS).solve(
            model, solutions=COUNT, time_limit=limit, raise_exception_on_nonoptimal_result=False
        )
        return found.extra_info.objectives if found.solution_status.name == "optimal" else None

    def loop() -> list:
        from pyomo.contrib.alternative_solutions import enumerate_binary_solutions

        logging.getLogger("pyomo.contrib.alternative_solutions").setLevel(logging.ERROR)
        with mock.patch.object(pyo, "SolverFactory", lambda _: highs):
            found = enumerate_binary_solutions(model, num_solutions=COUNT, solver="highs")
        return [own.objective_value for own in found]

    return COUNT, loop if highs else ours


def _what_if(model, instance: Instance, limit: int, highs: _Highs | None) -> tuple[int, Callable]:
    sites = _sites(model, instance)

    def ours() -> list | None:
        found = pyomo_rcf.what_if(model, sites, time_limit=limit, **_OPTIONS).values()
        ends = [(math.inf if own.objective is None else own.objective, own.bound) for own in found]
        return [own.objective for own in found] if np.allclose(*np.transpose(ends), 1e-6) else None

    def loop() -> list:
        highs.optimum(model, loads=True)
        objectives = []
        for var, value in [(var, 1 - round(var.value or 0)) for var in sites]:
            var.bounds = value, value
            objectives.append(highs.optimum(model))
            var.bounds = 0, 1
        return objectives

    return (1 + len(sites)) * (0 < len(sites) <= MOST_SITES), loop if highs else ours


def _why_not(model, instance: Instance, limit: int, highs: _Highs | None) -> tuple[int, Callable]:
    applies = _make_infeasible(model, instance)
    rows = list(model.component_data_objects(pyo.Constraint))

    def ours() -> list | None:
        found = pyomo_rcf.why_infeasible(model, time_limit=limit, **_OPTIONS)
        return [len(found.constraints)] if found.is_minimal else None

    def loop() -> list:
        model.cost.expr = 0
        for row in rows:
            row.deactivate()
            if highs.optimum(model) is not None:
                row.activate()
        return [sum(row.active for row in rows)]

    return len(rows) * applies, loop if highs else ours


_QUESTIONS = {"ten best": _ten_best, "what if": _what_if, "why infeasible": _why_not}


def ask(instance: Instance, question: str, side: str, time_limit: int) -> dict:
    """A loop that is stopped counts as if its other solves were as long as those that it began."""
    model, answer = instance.build(), None
    if side == "once":
        record = solver.run(model, "highs", "rcf", time_limit)
        return {"seconds": record["seconds"], "finished": record["optimal"]}
    highs = _Highs(time_limit) if side == "loop" else None
    needed, run = _QUESTIONS[question](model, instance, time_limit, highs)
    if not needed:
        return {}
    gc.collect()
    start = time.perf_counter()
    with suppress(_Stop):
        answer = run()
    seconds = time.perf_counter() - start
    if highs and answer is None:
        seconds = time_limit * needed / highs.solves
    words = " ".join("none" if value is None else f"{value:.9g}" for value in answer or ())
    return {"seconds": round(seconds, 3), "finished": answer is not None, "answer": f"[{words}]"}


def _agree(row: dict[str, dict], is_list: bool) -> bool:
    """Pyomo's list tells solutions apart by their binaries alone, so it may skip some of ours."""
    ours, loop = (
        np.array(row[side]["answer"][1:-1].replace("none", "inf").split(), float)
        for side in ("rcf", "loop")
    )
    if len(ours) != len(loop):
        return False
    return bool((np.isclose(ours, loop, 1e-6) | is_list & (ours < loop)).all())


def _sides(question: str) -> dict[str, str]:
    sides = "rcf", "loop", *["once"] * (question == "ten best")
    return {side: f"{question} {side}" for side in sides}


def report(records: harness.Records | None = None) -> str:
    """Of the committed results, unless others are given."""
    table, records = [], records or results("questions")
    for question, suites in SUITES.items():
        for suite in suites:
            rows = records.by_instance(_sides(question), names_in(suite))
            if not (rows := {n: row for n, row in rows.items() if row["rcf"].get("seconds")}):
                continue
            for row in rows.values():
                if not row["rcf"]["finished"]:
                    slower = max(row[side]["seconds"] for side in ("rcf", "loop"))
                    row["rcf"] = row["rcf"] | {"seconds": slower}
            means = {
                side: harness.geometric_mean(row[side]["seconds"] for row in rows.values())
                for side in _sides(question)
            }
            cells = [
                f"{means[side]:,.2f} ({sum(row[side]['finished'] for row in rows.values())})"
                for side in ("loop", "rcf")
            ]
            least = min(row["loop"]["seconds"] / row["rcf"]["seconds"] for row in rows.values())
            solves = f"{means['rcf'] / means['once']:.1f}" if "once" in means else ""
            speed_up = f"**{means['loop'] / means['rcf']:,.1f}×**"
            table.append(
                [question, f"`{suite}`", len(rows), *cells, speed_up, f"{least:,.1f}×", solves]
            )
    header = "question", "suite", "models", "loop", "rcf", "speed-up", "least", "rcf / one solve"
    return harness.table(header, table, words=2)


def main() -> None:
    parser = harness.parser(__doc__, sorted({suite for own in SUITES.values() for suite in own}))
    parser.add_argument("--questions", nargs="+", choices=list(SUITES), default=list(SUITES))
    parser.add_argument("--sides", nargs="+", choices=["rcf", "loop", "once"])
    parser.add_argument("--time-limit", type=int, default=60)
    parser.add_argument("--loop-limit", type=int, default=20)
    arguments = parser.parse_args()
    records = harness.Records(arguments.csv)
    for question in arguments.questions:
        for instance in harness.selected(arguments):
            if not set(instance.suites) & set(SUITES[question]):
                continue
            row = {
                side: records.measure(
                    instance, run, ask, question, side,
                    arguments.loop_limit if side == "loop" else arguments.time_limit,
                )
                for side, run in _sides(question).items()
                if side in (arguments.sides or [side])
            }  # fmt: skip
            is_both = all(row.get(side, {}).get("finished") for side in ("rcf", "loop"))
            if is_both and question != "why infeasible" and not _agree(row, question == "ten best"):
                print(f"{instance.name}: the answers differ")
    print(report(records))


if __name__ == "__main__":
    main()
