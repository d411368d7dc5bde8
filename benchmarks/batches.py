"""What a batch of probes costs on an executor before it probes, and `strong` on two processes."""

from __future__ import annotations

import math
import multiprocessing
import pickle
import statistics
import time
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from dask.distributed import Client, LocalCluster

from benchmarks import harness
from benchmarks.instances import Instance
from benchmarks.probing import ABOVE
from pyomo_rcf.duals.probing.batches import Batch, run_batch
from pyomo_rcf.duals.probing.regions import WholeLP
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.root import solve_root
from pyomo_rcf.modeling.extract import extract
from pyomo_rcf.proof.domain import Domain

_REPEATS = 15


def batch_without_probes(model, cutoff: float) -> Batch:
    """The largest that a run sends: the columns that `classic` leaves."""
    problem = extract(model, Budget()).problem
    root, domain = solve_root(problem, Budget()), Domain(problem, cutoff)
    domain.offer(root.duals, "classic")
    core = problem.restricted(domain.lower, domain.upper)
    thresholds = domain.thresholds[:, core.columns]
    probes = np.zeros(thresholds.shape, bool)
    return Batch(core.problem, root.in_core(core), WholeLP, cutoff, thresholds, probes, math.inf)


def round_trip_milliseconds(executor: Executor, batch: Batch) -> float:
    seconds = []
    for repeat in range(_REPEATS):
        start = time.perf_counter()
        executor.submit(run_batch, replace(batch, token=str(repeat))).result()
        seconds.append(time.perf_counter() - start)
    return round(1000 * statistics.median(seconds), 1)


def strong_seconds(model, cutoff: float, executor: Executor | None) -> float:
    start = time.perf_counter()
    with pyo.TransformationFactory("rcf.fix").apply_to(
        model, method="strong", cutoff=cutoff, executor=executor
    ):
        return round(time.perf_counter() - start, 2)


def measure(instance: Instance) -> dict:
    model, cutoff = instance.build(), instance.cutoff(ABOVE)
    batch = batch_without_probes(model, cutoff)
    record = {"batch, kB": len(pickle.dumps(batch)) // 1000}
    record["one thread, s"] = strong_seconds(model, cutoff, None)

    def add(name: str, executor: Executor) -> None:
        list(executor.map(run_batch, [replace(batch, token=token) for token in "abcd"]))
        record[f"{name} batch, ms"] = round_trip_milliseconds(executor, batch)
        record[f"{name}, s"] = strong_seconds(model, cutoff, executor)

    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        add("pool", pool)
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        add("Dask", client.get_executor())
    return record


def main() -> None:
    arguments = harness.parser(__doc__, suites=["probing"]).parse_args()
    records = harness.Records(arguments.csv)
    rows = [records.measure(instance, "", measure) for instance in harness.selected(arguments)]
    print(harness.records_table(rows))


if __name__ == "__main__":
    main()
