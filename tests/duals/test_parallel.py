"""Threads, process pools and Dask fix what one worker fixes, and fail without harm."""

import itertools
import multiprocessing
import os
import pickle
import signal
import threading
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_rcf import result_of
from pyomo_rcf.duals.probing import batches
from pyomo_rcf.proof.reasons import Reason
from tests.duals import paper
from tests.duals.test_methods import cases
from tests.plugins.test_interface import lot_sizing
from tests.support import (
    FAMILIES,
    fix,
    fixed_columns,
    partition_optimum,
    partitioning,
    random_problem,
    state,
)


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture(params=["threads", "processes"])
def spread(request):
    if request.param == "threads":
        return {"workers": 3}
    return {"executor": request.getfixturevalue("processes")}


@pytest.fixture(scope="module")
def wide():
    problem = partitioning(6, rows=14, columns=1200)
    cutoff = partition_optimum(problem) + 15
    alone = fixed_columns(fix(problem.model(), method="strong", cutoff=cutoff))
    return problem, {"method": "strong", "cutoff": cutoff}, alone


class Meddling(ThreadPoolExecutor):
    """Passes each batch's number and a way to run it to `meddle`."""

    def __init__(self, meddle):
        super().__init__(2)
        self.meddle, self.batches = meddle, []

    def submit(self, task, batch):
        self.batches.append(batch)
        return super().submit(self.meddle, len(self.batches), lambda: task(batch))


def test_exact_is_theorem_1(spread):
    for problem, cutoff, limit in cases(12):
        result = fix(problem.model(), method="exact", cutoff=cutoff, **spread)
        assert result.complete
        assert fixed_columns(result) == paper.theorem_1(problem, limit)


@pytest.mark.parametrize("method", ["exact", "strong"])
def test_the_same_set_as_one_worker(spread, method, wide):
    probed = 0
    for problem in wide[0], partitioning(2), partitioning(3):
        options = {"method": method, "cutoff": problem.sign * (partition_optimum(problem) + 2)}
        alone, together = fix(problem.model(), **options), fix(problem.model(), **options, **spread)
        assert together.complete
        assert fixed_columns(together) == fixed_columns(alone)
        probed += alone.phases[method].fixed
    assert probed > 5


@pytest.mark.parametrize("family", FAMILIES)
def test_no_solution_is_lost(spread, family):
    for seed in range(6):
        problem, keep = family(seed), ["ties", "improving"][seed % 2]
        if problem.optimum is not None:
            model = problem.model()
            fix(model, method="strong", cutoff=problem.cutoff(1), keep=keep, **spread)
            problem.assert_keeps(model, problem.cutoff(1), keep)


def test_batches_hold_arrays_and_many_probes(wide):
    problem, options, alone = wide
    with Meddling(lambda _, run: run()) as pool:
        clone = pyo.TransformationFactory("rcf.fix").create_using(
            problem.model(), executor=pool, **options
        )
    assert fixed_columns(result_of(clone)) == alone
    assert b"pyomo.core" not in pickle.dumps(pool.batches)
    assert len(pool.batches) < result_of(clone).phases["strong"].lps / 5


def test_a_batch_that_raises_is_tried_again(wide):
    problem, options, alone = wide
    with Meddling(lambda number, run: 1 / 0 if number <= 2 else run()) as pool:
        result = fix(problem.model(), executor=pool, **options)
    assert result.complete
    assert fixed_columns(result) == alone


def test_batches_that_always_raise_leave_an_incomplete_result(wide):
    problem, options, alone = wide
    with Meddling(lambda number, run: 1 / 0) as pool:
        result = fix(problem.model(), executor=pool, **options)
    assert (result.status, result.complete) == ("worker_failure", False)
    assert fixed_columns(result).items() < alone.items()


def test_a_dead_process_leaves_an_incomplete_result(wide):
    problem, options, alone = wide
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), os._exit, (1,)) as pool:
        result = fix(problem.model(), executor=pool, **options)
    assert result.status == "worker_failure"
    assert fixed_columns(result).items() < alone.items()


def test_wrong_multipliers_from_a_worker_lose_nothing():
    random = np.random.default_rng(0)

    def corrupt(_, run):
        report = run()
        wrong = [
            Reason(r.method, r.ray, r.rows, r.values * random.normal(1, 1, len(r.rows)))
            for r in report.reasons * 5
        ]
        return replace(report, reasons=wrong)

    with Meddling(corrupt) as pool:
        for seed in range(15):
            problem = random_problem(seed)
            model = problem.model()
            fix(model, method="strong", cutoff=problem.cutoff(0), executor=pool)
            problem.assert_keeps(model, problem.cutoff(0))


class Silent(ThreadPoolExecutor):
    def __init__(self, on_submit=lambda: None):
        super().__init__(2)
        self.futures, self.on_submit = [], on_submit

    def submit(self, task, batch):
        self.futures.append(Future())
        self.on_submit()
        return self.futures[-1]


@pytest.mark.parametrize("ending", ["time_limit", "worker_failure"])
def test_a_silent_executor_hangs_nothing(wide, ending, time_is_up, monkeypatch):
    (problem, options, _), pool, readings = wide, Silent(), itertools.count()
    if ending == "worker_failure":
        monkeypatch.setattr(batches, "perf_counter", lambda: 50.0 * next(readings))
    else:
        time_is_up(lambda _: pool.futures and next(readings) > 3)
    assert fix(problem.model(), executor=pool, **options).status == ending
    assert pool.futures and all(future.cancelled() for future in pool.futures)


def test_ctrl_c_cancels_outstanding_batches(wide):
    problem, options, _ = wide
    pool = Silent(lambda: len(pool.futures) == 2 and signal.raise_signal(signal.SIGINT))
    model = problem.model()
    before = state(model)
    with pytest.raises(KeyboardInterrupt):
        fix(model, executor=pool, **options)
    assert pool.futures[0].cancelled()
    assert state(model) == before


def test_ctrl_c_stops_the_threads(wide, monkeypatch):
    problem, options, _ = wide
    steps, run = [], batches.Prober._probe

    def probe(*arguments):
        steps.append(None)
        if len(steps) == 1:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return run(*arguments)

    monkeypatch.setattr(batches.Prober, "_probe", probe)
    model = problem.model()
    before = state(model)
    with pytest.raises(KeyboardInterrupt):
        fix(model, workers=2, **options)
    assert state(model) == before
    assert not [thread for thread in threading.enumerate() if "pyomo-rcf" in thread.name]


def die_once(marker, task, batch):
    try:
        marker.touch(exist_ok=False)
    except FileExistsError:
        return task(batch)
    os.kill(os.getpid(), signal.SIGKILL)


def test_a_dask_cluster_survives_a_killed_worker(wide, tmp_path):
    distributed = pytest.importorskip("distributed")
    problem, options, alone = wide
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        executor = client.get_executor()
        assert fixed_columns(fix(problem.model(), executor=executor, **options)) == alone
        submit, submitted = executor.submit, []

        def kill_on_second(task, batch):
            submitted.append(batch)
            if len(submitted) == 2:
                return submit(die_once, tmp_path / "killed", task, batch)
            return submit(task, batch)

        executor.submit = kill_on_second
        result = fix(problem.model(), executor=executor, **options)
    assert (tmp_path / "killed").exists()
    assert result.complete
    assert fixed_columns(result) == alone


def test_ctrl_c_does_not_wait_for_a_milp_that_is_deaf_to_it(monkeypatch):
    released, events, run = threading.Event(), [], highspy.Highs.run

    def deaf(highs):
        if not any(kind.value for kind in highs.getLp().integrality_):
            return run(highs)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        released.wait(60)
        events.append("the run ended")

    monkeypatch.setattr(highspy.Highs, "run", deaf)
    with pytest.raises(KeyboardInterrupt):
        pyo.SolverFactory("rcf").solve(lot_sizing(0))
    assert not events
    released.set()
    for thread in threading.enumerate():
        if thread.name == "pyomo-rcf":
            thread.join()
    assert events
