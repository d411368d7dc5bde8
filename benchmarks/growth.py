"""Each structure at ten times the size of its suite: how late a call ends, and its memory."""

from __future__ import annotations

import argparse
import gc
import time
from dataclasses import dataclass
from pathlib import Path

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory

from benchmarks import harness, sparse_graphs
from benchmarks.generated import Generated
from benchmarks.routes import Spelled
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.modeling.extract import extract

GENERATED = (
    *("covering-1000x600000x6", "partitioning-300x800000x6", "d-40x1000"),
    *("location-300x3000x300", "sourced-100x600x300"),
    *("points-480", "customers-250", "vehicles-flow-200", "vehicles-loads-windows-250"),
    *("precedences-250", "street-20000", "street-windows-1300", "street-windows-20000"),
    *(
        "street-symmetric-5000",
        "street-loads-5000",
        "street-flow-5000",
        "street-precedences-5000",
        "grid-150",
    ),
)
CALLS, SECONDS = ("solve", "fix"), (1, 5)
# What we promise: a share of the limit, some seconds more, and megabytes.
_LATE_SHARE, _LATE_SECONDS, _MEGABYTES = 0.1, 0.5, 500


@dataclass(frozen=True)
class Large:
    name: str

    def build(self) -> pyo.ConcreteModel:
        kind, *words, size = self.name.split("-")
        if kind == "street":
            return sparse_graphs.street(words, int(size))
        if kind == "grid":
            return sparse_graphs.grid(int(size))
        return (Generated if "x" in size else Spelled)(self.name).build()


def call(model: pyo.ConcreteModel, kind: str, time_limit: float) -> None:
    if kind == "fix":
        pyo.TransformationFactory("rcf.fix").apply_to(model, time_limit=time_limit)
        return
    SolverFactory("rcf").solve(
        model,
        time_limit=time_limit,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )


def measure(instance: Large, kind: str, seconds: float) -> dict:
    """The limit is these seconds and those of reading, which would use it all up."""
    model = instance.build()
    gc.collect()
    built, start = harness.reset_peak_megabytes(), time.perf_counter()
    columns = extract(model, Budget()).problem.column_count
    reading, read = time.perf_counter() - start, harness.peak_megabytes()
    gc.collect()
    start = time.perf_counter()
    call(model, kind, reading + seconds)
    return {
        "columns": columns,
        "reading": round(reading, 2),
        "limit": seconds,
        "late": round(time.perf_counter() - start - reading - seconds, 2),
        "megabytes to read": read - built,
        "megabytes": harness.peak_megabytes() - read,
    }


def keeps_the_promise(record: dict) -> bool:
    allowed = _LATE_SHARE * (record["reading"] + record["limit"]) + _LATE_SECONDS
    return record["late"] <= allowed and record["megabytes"] <= _MEGABYTES


def report(records: list[dict]) -> str:
    """The worst of each model's runs."""
    by_model: dict[str, list[dict]] = {}
    for record in records:
        by_model.setdefault(record["instance"], []).append(record)
    rows = [
        [
            name,
            runs[0]["columns"],
            max(0.0, *(run["late"] for run in runs)),
            *(max(run[key] for run in runs) for key in ("megabytes to read", "megabytes")),
            f"{sum(map(keeps_the_promise, runs))} of {len(runs)}",
        ]
        for name, runs in by_model.items()
    ]
    header = "model", "columns", "late, s", "reading, MB", "beyond that, MB", "runs within both"
    return harness.table(header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--generated", nargs="+", default=GENERATED)
    parser.add_argument("--seconds", nargs="+", type=float, default=SECONDS)
    parser.add_argument("--csv", type=Path, help="keep raw results here, and resume from it")
    arguments = parser.parse_args()
    records = harness.Records(arguments.csv)
    rows = [
        records.measure(model, f"{kind} {seconds:g} s", measure, kind, seconds)
        for model in map(Large, arguments.generated)
        for kind in CALLS
        for seconds in arguments.seconds
    ]
    print(report(rows))


if __name__ == "__main__":
    main()
