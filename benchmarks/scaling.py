"""`classic` against Pyomo's own LP writer, on a set partitioning model and on wider ones. Linux."""

from __future__ import annotations

import gc
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

from benchmarks import harness
from benchmarks.instances import Instance
from pyomo_rcf.backends.compact import compact_model
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.modeling.extract import extract

_REPEATS = 3


def widened(instance: Instance, copies: int) -> pyo.ConcreteModel:
    """With dearer copies of each column, which leave a partitioning model's optimum as it is."""
    if copies == 1:
        return instance.build()
    problem = extract(instance.build(), Budget()).problem
    wide = problem.with_columns(np.tile(np.arange(problem.column_count), copies))
    surcharges = np.random.default_rng(0).uniform(0, 0.1, wide.column_count)
    surcharges[: problem.column_count] = 0
    return compact_model(wide.with_objective(np.ceil(wide.cost * (1 + surcharges))))


def fix_and_write(instance: Instance, copies: int) -> dict:
    model = widened(instance, copies)
    gc.collect()
    built, growth, fixing, writing = harness.reset_peak_megabytes(), None, [], []
    for _ in range(_REPEATS):
        gc.collect()
        start = time.perf_counter()
        with pyo.TransformationFactory("rcf.fix").apply_to(
            model, method="classic", cutoff=instance.optimum
        ) as result:
            fixing.append(time.perf_counter() - start)
            growth = harness.peak_megabytes() - built if growth is None else growth
            fixed = len(result.fixed)
        del result
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            model.write(str(Path(folder, "m.lp")))
            writing.append(time.perf_counter() - start)
    return {
        "columns": len(model.x),
        "fixed": fixed,
        "classic, s": round(statistics.median(fixing), 3),
        "write, s": round(statistics.median(writing), 3),
        "added peak, MB": growth,
    }


def report(rows: list[dict]) -> str:
    return harness.records_table(
        [row | {"classic / write": row["classic, s"] / row["write, s"]} for row in rows]
    )


def main() -> None:
    parser = harness.parser(__doc__)
    parser.set_defaults(only=["nw04"])
    parser.add_argument("--copies", nargs="+", type=int, default=[1, 10])
    arguments = parser.parse_args()
    records = harness.Records(arguments.csv)
    rows = [
        records.measure(instance, f"× {copies}", fix_and_write, copies)
        for instance in harness.selected(arguments)
        for copies in arguments.copies
    ]
    print(report(rows))


if __name__ == "__main__":
    main()
