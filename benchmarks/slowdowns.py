"""The backend alone, under rcf and after rcf.fix, on models that other people wrote."""

from __future__ import annotations

import math
from functools import partial
from itertools import product

import pyomo.environ as pyo

from benchmarks import allowances, answers, harness, solver, wild
from benchmarks.instances import Instance

SUITES = {"highs": ("mixed", "wild"), "cbc": ("general", "mixed")}
SIDES = "alone", "rcf", "fix"
SECONDS = 20
_WARM_UP = wild.Wild("warm-up", partial(wild.vans, size=4))


def solve(instance: Instance | wild.Wild, backend: str, side: str, time_limit: int) -> dict:
    # The first call in a process also imports.
    solver.run(_WARM_UP.build(), backend, side, time_limit)
    model = instance.build()
    initial = pyo.value(model.cost, exception=False)
    record = solver.run(model, backend, side, time_limit)
    if answers.holds_solution(model):
        return record | {"broken": False}
    # At its limit a backend may leave any point, but the solver loads a solution or nothing.
    has_loaded = side == "rcf" and pyo.value(model.cost, exception=False) != initial
    return record | {"objective": None, "broken": record["optimal"] or has_loaded}


def limit_for(backend: str, side: str, alone: dict | None, time_limit: int) -> int:
    """Where the backend has finished, a run of ours is not stopped within its allowance."""
    if side == "alone" or not (alone and alone["optimal"]):
        return time_limit
    return max(time_limit, math.ceil(allowances.ALLOWANCES[backend, side].after(alone["seconds"])))


def runs_of(records: harness.Records, name: str) -> dict[str, dict]:
    return {row["run"]: row for row in records if row["instance"] == name}


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--backend", choices=list(SUITES), default="highs")
    parser.add_argument("--sides", nargs="+", choices=SIDES, default=SIDES)
    parser.add_argument("--time-limit", type=int, default=SECONDS)
    arguments = parser.parse_args()
    backend, records = arguments.backend, harness.Records(arguments.csv)
    arguments.suite = arguments.suite or SUITES[backend]
    instances = harness.selected(arguments, wild.MODELS)
    found = {suite for instance in instances for suite in instance.suites}
    if not arguments.only and (missing := set(arguments.suite) - found):
        parser.error(f"{arguments.data} has no suite {', '.join(sorted(missing))}")
    if not (sides := [side for side in solver.sides_of("", backend) if side in arguments.sides]):
        parser.error("rcf.fix is measured with HiGHS only")
    for instance, side in product(instances, sides):
        alone = runs_of(records, instance.name).get(f"{backend} alone")
        limit = limit_for(backend, side, alone, arguments.time_limit)
        records.measure(instance, f"{backend} {side}", solve, backend, side, limit)
    runs = {side: f"{backend} {side}" for side in ("alone", *sides)}
    if rows := records.by_instance(runs, [instance.name for instance in instances]):
        print(solver.report(backend, rows))
    print(allowances.report(records))
    faults = [
        fault
        for instance in instances
        for fault in answers.faults([*runs_of(records, instance.name).values()], instance.optimum)
    ]
    if faults:
        raise SystemExit("\n".join(["wrong answers:", *faults]))


if __name__ == "__main__":
    main()
