"""The solver on one core and on two, on models that take it over 5 s."""

from __future__ import annotations

import time

import numpy as np
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_rcf  # noqa: F401  (registers the solver)
from benchmarks import harness, routes
from benchmarks.generated import Generated

PUBLIC = "air05", "yang30-200-1"
GENERATED = "d-10x80", "covering-400x4000x35", "covering-500x4000x40", "customers-36"
# Two cores take another path each time.
REPEATS = 2


def solve(instance) -> dict:
    seconds, optima = {1: [], 2: []}, []
    for threads in [1, 2] * REPEATS:
        model, start = instance.build(), time.perf_counter()
        results = SolverFactory("rcf", rel_gap=0, threads=threads).solve(model)
        seconds[threads].append(time.perf_counter() - start)
        optima.append(results.incumbent_objective)
    if not np.allclose(optima, optima[0], rtol=1e-7):
        raise SystemExit(f"{instance.name}: the optima {optima} differ")
    return {f"{count}": round(harness.geometric_mean(own), 3) for count, own in seconds.items()}


def report(records: list[dict]) -> str:
    rows = [[r["instance"], r["1"], r["2"], r["1"] / r["2"]] for r in records]
    mean = harness.geometric_mean(row[3] for row in rows)
    return harness.table(
        ["model", "one core, s", "two, s", "×"], [*rows, ["**mean**", "", "", mean]]
    )


def main() -> None:
    parser = harness.parser(__doc__)
    parser.set_defaults(only=PUBLIC)
    parser.add_argument("--generated", nargs="*", default=GENERATED)
    arguments = parser.parse_args()
    generated = [(Generated if "x" in n else routes.Spelled)(n) for n in arguments.generated]
    records = harness.Records(arguments.csv)
    print(
        report([records.measure(one, "", solve) for one in harness.selected(arguments) + generated])
    )


if __name__ == "__main__":
    main()
