"""Very wide generated models, with three times as long as it takes to read them. Linux."""

from __future__ import annotations

import argparse
import gc
import time
from pathlib import Path

from pyomo.contrib.solver.common.factory import SolverFactory

from benchmarks import harness
from benchmarks.generated import Generated
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.modeling.extract import extract

_READINGS = 3


def solve(instance: Generated) -> dict:
    model = instance.build()
    gc.collect()
    built = harness.reset_peak_megabytes()
    start = time.perf_counter()
    extract(model, Budget())
    reading, start = time.perf_counter() - start, time.perf_counter()
    results = SolverFactory("rcf").solve(
        model,
        time_limit=_READINGS * reading,
        rel_gap=0,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    return {
        "reading, s": round(reading, 2),
        "solving, s": round(time.perf_counter() - start, 2),
        "added peak, MB": harness.peak_megabytes() - built,
        "bound": results.objective_bound,
        "incumbent": results.incumbent_objective,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--columns", nargs="+", type=int, default=[100_000, 1_000_000])
    parser.add_argument("--csv", type=Path, help="keep raw results here, and resume from it")
    arguments = parser.parse_args()
    records = harness.Records(arguments.csv)
    rows = [
        records.measure(Generated(f"{kind}-300x{columns}x6"), "", solve)
        for kind in ("covering", "partitioning")
        for columns in arguments.columns
    ]
    print(harness.records_table(rows))


if __name__ == "__main__":
    main()
