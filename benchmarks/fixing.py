"""Integer variables fixed by each method, with a cutoff at or above the published optimum."""

from __future__ import annotations

import logging
import time
from pathlib import Path

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

import pyomo_rcf
from benchmarks import harness
from benchmarks.instances import Instance

METHODS = "classic", "arcf", "exact", "strong"
_SOLVED_AGAIN = {"wide", "general"}


def fix_by_each_method(instance: Instance, percent: float, time_limit: float) -> dict:
    logging.getLogger("pyomo_rcf").setLevel(logging.ERROR)
    model = instance.build()
    variables = model.component_data_objects(pyo.Var)
    record = {"integers": sum(var.is_integer() and var.lb != var.ub for var in variables)}
    results = []
    for method in METHODS:
        start = time.perf_counter()
        with pyo.TransformationFactory("rcf.fix").apply_to(
            model, method=method, cutoff=instance.cutoff(percent / 100), time_limit=time_limit
        ) as result:
            record[f"{method} seconds"] = round(time.perf_counter() - start, 3)
            record[f"{method} fixed"] = sum(var.is_integer() for var in result.fixed)
            record[f"{method} complete"] = result.complete
        results.append(result)
    # A solution within the bounds of all methods together is within those of each.
    bounds = tightest_bounds(results)
    record["keeps published"] = keeps_published(instance, model, bounds)
    is_solved_again = percent == 0 and _SOLVED_AGAIN & set(instance.suites)
    record["keeps optimum"] = keeps_optimum(instance, model, bounds) if is_solved_again else None
    return record


def tightest_bounds(results: list[pyomo_rcf.Result]) -> ComponentMap:
    bounds = ComponentMap()
    for result in results:
        fixed = ((var, (value, value)) for var, value in result.fixed.items())
        for var, (low, high) in (*fixed, *result.tightened.items()):
            old_low, old_high = bounds.get(var, (-float("inf"), float("inf")))
            bounds[var] = (
                old_low if low is None else max(low, old_low),
                old_high if high is None else min(high, old_high),
            )
    return bounds


def keeps_published(instance: Instance, model, bounds: ComponentMap) -> bool | None:
    values = instance.published_values()
    if values is None:
        return None
    if not set(values) & set(model.x):
        raise ValueError(f"{instance.solution} names no column of {instance.name}")
    return all(
        low <= round(values.get(var.index(), 0)) <= high for var, (low, high) in bounds.items()
    )


def keeps_optimum(instance: Instance, model, bounds: ComponentMap) -> bool:
    for var, (low, high) in bounds.items():
        if low == high:
            var.fix(low)
        else:
            var.bounds = low, high
    results = pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 0, "threads": 1})
    return pyo.check_optimal_termination(results) and instance.is_optimum(pyo.value(model.cost))


def report(percent: float, rows: list[dict]) -> str:
    def cell(row: dict, method: str) -> str:
        mark = "" if row[f"{method} complete"] else "†"
        return f"{row[f'{method} fixed']:,} ({row[f'{method} seconds']:.1f}{mark})"

    table = [[row["instance"], row["integers"], *(cell(row, m) for m in METHODS)] for row in rows]
    for label, counts in (
        ("**something fixed**", lambda row, method: row[f"{method} fixed"] > 0),
        ("**finished**", lambda row, method: row[f"{method} complete"]),
    ):
        table.append([label, "", *(sum(counts(row, m) for row in rows) for m in METHODS)])
    return harness.table([f"optimum + {percent:g}%", "integers", *METHODS], table) + checks(rows)


def checks(rows: list[dict]) -> str:
    kept = [
        f"{sum(checked)} of {len(checked)} checks against {words}"
        for check, words in (("published", "published solutions"), ("optimum", "optima"))
        if (checked := [one for row in rows if (one := row[f"keeps {check}"]) is not None])
    ]
    return f"\nThe fixings pass {' and '.join(kept)}.\n" if kept else ""


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--above", nargs="+", type=float, default=[0.0], help="in percent")
    parser.add_argument("--time-limit", type=float, default=10)
    parser.add_argument("--plot", type=Path, help="draw the shares fixed into this .svg or .png")
    arguments = parser.parse_args()
    records, lost, rows_by_percent = harness.Records(arguments.csv), [], {}
    for percent in arguments.above:
        run = f"+{percent:g}% {arguments.time_limit:g} s"
        rows_by_percent[percent] = rows = [
            records.measure(instance, run, fix_by_each_method, percent, arguments.time_limit)
            for instance in harness.selected(arguments)
        ]
        print(report(percent, rows))
        lost += [
            row["instance"]
            for row in rows
            if False in (row["keeps published"], row["keeps optimum"])
        ]
    if arguments.plot:
        # At the top, every measurement's process would import matplotlib too.
        from benchmarks import fixed_plot

        fixed_plot.save(arguments.plot, METHODS, rows_by_percent)
    if lost:
        raise SystemExit(f"a solution was cut off: {', '.join(lost)}")


if __name__ == "__main__":
    main()
