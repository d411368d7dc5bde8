"""A second solve with one solver object, after 2% of the costs have changed, reading aside."""

from __future__ import annotations

import time

import numpy as np
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.repn import generate_standard_repn

import pyomo_rcf  # noqa: F401  (registers the solver)
from benchmarks import harness
from benchmarks.instances import Instance

SUITES = "wide", "sourced", "routes"
SHARE, MOST_CHANGE = 0.02, 0.1
SEEDS = range(2)


def change_costs(model, seed: int) -> None:
    """Each changes by up to 10%, and stays whole if it was. A total's costs are in its row."""
    row = model.component("sums_up")
    terms = generate_standard_repn(model.cost.expr if row is None else row.expr.args[1])
    costs, random = np.array(terms.linear_coefs, float), np.random.default_rng(seed)
    at = random.choice(len(costs), round(SHARE * len(costs)), replace=False)
    changed = costs[at] * random.uniform(1 - MOST_CHANGE, 1 + MOST_CHANGE, len(at))
    costs[at] = changed if (costs % 1).any() else np.rint(changed)
    pairs = zip(costs.tolist(), terms.linear_vars, strict=True)
    total = LinearExpression([*map(MonomialTermExpression, pairs)]) + terms.constant
    if row is None:
        model.cost.expr = total
    else:
        row.set_value(model.total == total)


def timed(solver, model) -> tuple[float, object]:
    start = time.perf_counter()
    results = solver.solve(model)
    return time.perf_counter() - start - results.extra_info.phases["read"].seconds, results


def solve(instance: Instance, seed: int) -> dict:
    model, solver = instance.build(), SolverFactory("rcf", rel_gap=0)
    first = timed(solver, model)[0]
    change_costs(model, seed)
    second, results = timed(solver, model)
    afresh, expected = timed(SolverFactory("rcf", rel_gap=0), model)
    if not np.isclose(results.incumbent_objective, expected.incumbent_objective, rtol=1e-7):
        raise SystemExit(f"{instance.name}: a new solver object gives another optimum")
    return {"first": round(first, 4), "second": round(second, 4), "afresh": round(afresh, 4)}


def report(rows: dict[str, list[dict]]) -> str:
    """By suite, the records of all instances and seeds."""
    table = []
    for suite, records in rows.items():
        ratios = [record["first"] / record["second"] for record in records]
        afresh = harness.geometric_mean(record["afresh"] / record["second"] for record in records)
        spread = min(ratios), max(ratios)
        table.append(
            [suite, len(records), f"**{harness.geometric_mean(ratios):.2f}**", *spread, afresh]
        )
    header = "suite", "runs", "first / second", "least", "most", "new object / second"
    return harness.table(header, table)


def main() -> None:
    parser = harness.parser(__doc__, SUITES)
    parser.add_argument("--seeds", nargs="+", type=int, default=SEEDS)
    arguments = parser.parse_args()
    records, rows = harness.Records(arguments.csv), {}
    for instance in harness.selected(arguments):
        suite = next((name for name in instance.suites if name in SUITES), "other")
        for seed in arguments.seeds:
            rows.setdefault(suite, []).append(
                records.measure(instance, f"seed {seed}", solve, seed)
            )
    print(report(rows))


if __name__ == "__main__":
    main()
