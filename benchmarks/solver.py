"""The backend alone, under SolverFactory("rcf") and after rcf.fix, from built model to values."""

from __future__ import annotations

import gc
import math
import resource
import subprocess
import time
from dataclasses import replace
from itertools import product

import pyomo.environ as pyo
from pyomo.common.errors import PyomoException
from pyomo.opt import SolverResults

import pyomo_rcf  # noqa: F401  (registers the solver)
from benchmarks import harness, routing
from benchmarks.instances import Instance

ZERO_GAP_ON_ONE_THREAD = {
    "highs": {"mip_rel_gap": 0, "threads": 1},
    "cbc": {"ratio": 0},
    "glpk": {},
}
SUITES = "wide", "switched", "twists", "sourced", "routes", "bins", "rosters", "fleets"
_OURS = "rcf", "fix"
_NO_OPTIMUM = "infeasible", "unbounded", "infeasibleOrUnbounded"
# What an expert would write, with HiGHS.
EXPERTS = {"switched": ["strong form"], "routes": ["subtour loop"]}


def solver_for(backend: str, side: str):
    options = dict(ZERO_GAP_ON_ONE_THREAD[backend])
    if side == "rcf":
        return pyo.SolverFactory("rcf", backend=backend, backend_options=options, rel_gap=0)
    return pyo.SolverFactory(backend, options=options)


def solve(instance: Instance, backend: str, side: str, time_limit: int) -> dict:
    if side == "strong form":
        weak = {"sum", "bigm", "pair"}
        instance = replace(instance, form=("pair", *(w for w in instance.form if w not in weak)))
    places = instance.places() if side == "subtour loop" else None
    record = run(instance.build(), backend, side, time_limit, places)
    return record | {"wrong": record["optimal"] and not instance.is_optimum(record["objective"])}


def run(
    model: pyo.ConcreteModel,
    backend: str,
    side: str,
    time_limit: int,
    places: routing.Places | None = None,
) -> dict:
    """One timed solve. The objective and the bound of a maximisation are negated."""
    solver, sign = solver_for(backend, side), int(model.cost.sense)
    is_optimal, objective, bound, fixed = False, None, None, None
    gc.collect()
    start = time.perf_counter()

    def reaches_optimum() -> bool:
        nonlocal bound
        seconds_left = round(time_limit - (time.perf_counter() - start))
        results = solver.solve(model, timelimit=max(1, seconds_left))
        if side == "rcf":
            harness.require_our_search(results.solver.plan)
        # Pyomo reads the bounds of other backends from their logs, where they are rounded.
        bound = _bound(results, sign) if side == "rcf" or backend == "highs" else None
        return pyo.check_optimal_termination(results) and seconds_left > 0

    try:
        if side == "fix":
            fixed = len(pyo.TransformationFactory("rcf.fix").apply_to(model).fixed)
        if places:
            is_optimal = routing.solve_with_subtour_rows(model, places, reaches_optimum)
        else:
            is_optimal = reaches_optimum()
        objective = pyo.value(model.cost, exception=False)
    except (subprocess.TimeoutExpired, PyomoException, ValueError):
        # Alone, a backend may raise when its time ends with no solution.
        if side == "rcf" or time.perf_counter() - start < 0.9 * time_limit:
            raise
    seconds = time.perf_counter() - start
    return {
        "seconds": round(min(seconds, time_limit) if is_optimal else time_limit, 3),
        "optimal": is_optimal,
        "objective": None if objective is None else sign * objective,
        "bound": bound,
        "fixed": fixed,
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
    }


def _bound(results: SolverResults, sign: int) -> float | None:
    if results.solver.termination_condition in _NO_OPTIMUM:
        return math.inf
    bound = results.problem.lower_bound if sign == 1 else results.problem.upper_bound
    return sign * bound if bound is not None and math.isfinite(bound) else None


def shown(record: dict) -> str:
    mark = " (wrong)" if record.get("wrong") else ""
    return f"{record['seconds']:.2f}{mark}" if record["optimal"] else "limit"


def sides_of(suite: str, backend: str) -> list[str]:
    if backend != "highs":
        return ["alone", "rcf"]
    return ["alone", *EXPERTS.get(suite, ()), "rcf", "fix"]


def mean(rows: dict[str, dict[str, dict]], side: str) -> float:
    return harness.geometric_mean((row[side]["seconds"] for row in rows.values()), shift=1)


def report(backend: str, rows: dict[str, dict[str, dict]]) -> str:
    sides = list(next(iter(rows.values())))
    ours = [side for side in sides if side in _OURS]
    header = [backend, *(f"{side}, s" for side in sides), *(f"{side}, ×" for side in ours)]
    table = [
        [
            name,
            *(shown(row[side]) for side in sides),
            *(row["alone"]["seconds"] / row[side]["seconds"] for side in ours),
        ]
        for name, row in rows.items()
    ]
    speed_ups = (f"**{mean(rows, 'alone') / mean(rows, side):.2f}**" for side in ours)
    table.append(["**mean**", *(mean(rows, side) for side in sides), *speed_ups])
    if backend == "highs":
        # Other backends run in processes of their own.
        header.append("memory ratio")
        ratios = [row["rcf"]["megabytes"] / row["alone"]["megabytes"] for row in rows.values()]
        for cells, ratio in zip(table, [*ratios, f"at most {max(ratios):.2f}"], strict=True):
            cells.append(ratio)
    return harness.table(header, table)


def main() -> None:
    parser = harness.parser(__doc__, suites=["wide"])
    backends = list(ZERO_GAP_ON_ONE_THREAD)
    parser.add_argument("--backend", nargs="+", choices=backends, default=backends)
    parser.add_argument("--time-limit", type=int, default=60)
    arguments = parser.parse_args()
    records, wrong = harness.Records(arguments.csv), []
    by_suite: dict[str, list[Instance]] = {}
    for instance in harness.selected(arguments):
        suite = next((name for name in instance.suites if name in SUITES), "")
        by_suite.setdefault(suite, []).append(instance)
    for backend, (suite, instances) in product(arguments.backend, by_suite.items()):
        rows, sides = {}, sides_of(suite, backend)
        for instance in instances:
            row = rows[instance.name] = {}
            for side in sides:
                run, limit = f"{backend} {side}", arguments.time_limit
                if side == "strong form" and "pair" in instance.form:
                    records.copy(instance, run, same_as=f"{backend} alone")
                row[side] = records.measure(instance, run, solve, backend, side, limit)
            is_wrong = any(row[side]["wrong"] for side in sides if side in _OURS)
            wrong += [f"{instance.name} ({backend})"] * is_wrong
        print(report(backend, rows))
    if wrong:
        raise SystemExit(f"not the published optimum: {', '.join(wrong)}")


if __name__ == "__main__":
    main()
