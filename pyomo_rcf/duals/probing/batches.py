"""Probes in batches, on any `concurrent.futures.Executor`.

A batch carries arrays out and multipliers back. The caller puts those through the safe rule, so
a worker that goes wrong can cost fixings but never a solution.
"""

from __future__ import annotations

import contextlib
import logging
import os
import uuid
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import dataclass, field, replace
from time import perf_counter

import numpy as np

from pyomo_rcf.duals.context import Context, OutOfWork, WorkerFailure
from pyomo_rcf.duals.probing.prober import Prober
from pyomo_rcf.duals.probing.queue import ProbeQueue
from pyomo_rcf.duals.probing.regions import WholeLP
from pyomo_rcf.duals.probing.witnesses import Lifting, Points, reached
from pyomo_rcf.duals.probing.workspace import OnWork
from pyomo_rcf.lp.budget import Budget, OutOfTime, Phase
from pyomo_rcf.lp.root import Root
from pyomo_rcf.lp.threads import POLL_SECONDS, on_own_thread
from pyomo_rcf.proof.bounds import NoSolution
from pyomo_rcf.proof.domain import Domain
from pyomo_rcf.proof.problem import Core, Floats, Indices, Mask, Problem
from pyomo_rcf.proof.reasons import Reason

logger = logging.getLogger("pyomo_rcf")

# A running task cannot be cancelled, so a batch hands back what is left after this long.
_BATCH_SECONDS = 0.5
_FEWEST_PROBES = 64
_ATTEMPTS = 3
# A cluster that has lost all its workers never fails a task. It only falls silent.
PATIENCE_SECONDS = 120.0


@dataclass(frozen=True, eq=False)
class Batch:
    problem: Problem
    root: Root
    region: type[WholeLP]
    limit: float
    thresholds: Floats
    probes: Mask
    seconds_left: float
    # Dask would answer a retry with the stored failure of an equal task.
    token: str = field(default_factory=lambda: uuid.uuid4().hex)


@dataclass(frozen=True, eq=False)
class Report:
    reasons: list[Reason]
    witnesses: Points | None
    unfinished: Mask
    has_failed_probes: bool
    work: int
    cost: Phase


class _Recorder:
    def __init__(self) -> None:
        self.reasons: list[Reason] = []

    def admit(self, reason: Reason, columns: Indices, is_upper: Mask, values: Floats) -> Mask:
        self.reasons.append(replace(reason))
        return np.ones(len(columns), bool)

    def admit_refutation(self, reason: Reason) -> bool:
        self.reasons.append(reason)
        return True


def run_batch(batch: Batch) -> Report:
    """The task that a worker runs: one warm LP for all the batch's probes."""
    budget = Budget(batch.seconds_left)
    return on_own_thread(lambda: _run_batch(batch, budget), budget)


def _run_batch(batch: Batch, budget: Budget) -> Report:
    domain = Domain(batch.problem, batch.limit)
    domain.auditor = recorder = _Recorder()
    # Only for the order of the probes: nothing here is ever fixed from a threshold.
    domain.thresholds[:] = batch.thresholds
    queue = ProbeQueue(domain, batch.region(batch.problem, batch.root))
    queue.open = batch.probes & ~np.isnan(queue.targets)
    open_at_first = np.count_nonzero(queue.open)

    def stop_when_due(work: int) -> None:
        if budget.elapsed > _BATCH_SECONDS and np.count_nonzero(queue.open) < open_at_first:
            raise OutOfWork

    prober = Prober(queue, budget, batch.root.basis, stop_when_due)
    try:
        with contextlib.suppress(OutOfWork, OutOfTime):
            prober.run()
    except NoSolution:
        queue.open[:] = False
    return Report(
        recorder.reasons,
        queue.witnesses.surviving(queue.lower, queue.upper),
        queue.open & batch.probes,
        queue.has_failed_probes,
        prober.space.work,
        budget.current,
    )


@dataclass(eq=False)
class _Sent:
    batch: Batch
    core: Core
    attempts: int = 1


def run_pass_on_executor(context: Context, queue: ProbeQueue, on_work: OnWork) -> None:
    assert context.executor is not None
    slots = context.workers if context.workers > 1 else _likely_size(context.executor)
    pending: dict[Future[Report], _Sent] = {}
    last_heard = perf_counter()
    try:
        while True:
            context.budget.check()
            while len(pending) < slots and (sent := _next_batch(context, queue, slots)):
                pending[_submit(context.executor, sent.batch)] = sent
            if not pending:
                return
            for future in wait(pending, POLL_SECONDS, FIRST_COMPLETED).done:
                sent, last_heard = pending.pop(future), perf_counter()
                if future.cancelled() or future.exception() is not None:
                    pending[_retry(context, sent, future)] = sent
                else:
                    _take_in(context, queue, sent, future.result())
                    on_work(future.result().work)
            if perf_counter() - last_heard > PATIENCE_SECONDS + context.budget.elapsed / 2:
                logger.warning("The executor has stopped answering.")
                raise WorkerFailure
    finally:
        for future in pending:
            future.cancel()


def _likely_size(executor: Executor) -> int:
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


def _submit(executor: Executor, batch: Batch) -> Future[Report]:
    try:
        return executor.submit(run_batch, batch)
    except Exception as error:
        logger.warning("The executor takes no more batches: %r", error)
        raise WorkerFailure from error


def _retry(context: Context, sent: _Sent, failed: Future[Report]) -> Future[Report]:
    assert context.executor is not None
    cause = "cancelled" if failed.cancelled() else repr(failed.exception())
    logger.warning("A batch of probes failed on attempt %d: %s", sent.attempts, cause)
    if sent.attempts == _ATTEMPTS:
        raise WorkerFailure
    sent.attempts += 1
    again = replace(sent.batch, seconds_left=context.budget.seconds_left, token=uuid.uuid4().hex)
    return _submit(context.executor, again)


def _next_batch(context: Context, queue: ProbeQueue, slots: int) -> _Sent | None:
    domain = context.domain
    wanted = np.flatnonzero(queue.open.any(axis=0))
    if not len(wanted):
        return None
    # Every few columns, so that each batch gets its share of the likely ones.
    chosen = wanted[:: max(1, min(slots, len(wanted) // _FEWEST_PROBES))]
    probes = np.zeros_like(queue.open)
    probes[:, chosen] = queue.open[:, chosen]
    queue.open[:, chosen] = False
    core = domain.problem.restricted(domain.lower, domain.upper)
    columns = core.columns
    batch = Batch(
        core.problem,
        context.root.in_core(core),
        type(queue.region),
        domain.limit,
        domain.thresholds[:, columns],
        probes[:, columns],
        context.budget.seconds_left,
    )
    return _Sent(batch, core)


def _take_in(context: Context, queue: ProbeQueue, sent: _Sent, report: Report) -> None:
    core, cost, origin = sent.core, report.cost, queue.region.origin
    context.budget.charge(cost.lps, cost.iterations, cost.nodes, cost.highs_seconds)
    queue.has_failed_probes |= report.has_failed_probes
    queue.open[:, core.columns] |= report.unfinished
    for reason in report.reasons:
        queue.offer(core.full_multipliers(reason.dense(core.problem)), reason.ray)
    queue.open &= ~np.isnan(queue.targets)
    if report.witnesses is not None:
        points = Lifting(core, origin)(report.witnesses)
        queue.add_witnesses(points, *reached(points, origin, queue.targets).nonzero())
