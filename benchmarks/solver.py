"""The backend alone, under SolverFactory("rcf") and after rcf.fix, from built model to values."""

from __future__ import annotations

import resource
import subprocess
import time
from dataclasses import replace
from itertools import product

import pyomo.environ as pyo
from pyomo.common.errors import PyomoException

import pyomo_rcf  # noqa: F401  (registers the solver)
from benchmarks import harness, routing
from benchmarks.instances import Instance

ZERO_GAP_ON_ONE_THREAD = {
    "highs": {"mip_rel_gap": 0, "threads": 1},
    "cbc": {"ratio": 0},
    "glpk": {},
}
SUITES = "wide", "switched", "twists", "sourced", "routes"
_OURS = "rcf", "fix"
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
    model, solver = instance.build(), solver_for(backend, side)
    start, is_optimal, objective = time.perf_counter(), False, None

    def reaches_optimum() -> bool:
        seconds_left = round(time_limit - (time.perf_counter() - start))
        results = solver.solve(model, timelimit=max(1, seconds_left))
        if side == "rcf":
            harness.require_our_search(results.solver.plan)
        return pyo.check_optimal_termination(results) and seconds_left > 0

    try:
        if side == "fix":
            pyo.TransformationFactory("rcf.fix").apply_to(model)
        if side == "subtour loop":
            is_optimal = routing.solve_with_subtour_rows(model, instance.places(), reaches_optimum)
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
        "objective": objective,
        "wrong": is_optimal and not instance.is_optimum(objective),
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
    }


def shown(record: dict) -> str:
    mark = " (wrong)" if record["wrong"] else ""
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
