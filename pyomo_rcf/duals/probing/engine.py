"""Passes of probing to the fixpoint, on threads or on an executor."""

from __future__ import annotations

from functools import partial

import numpy as np

from pyomo_rcf.duals.context import Context, OutOfWork
from pyomo_rcf.duals.probing.batches import run_pass_on_executor
from pyomo_rcf.duals.probing.prober import Prober
from pyomo_rcf.duals.probing.queue import ProbeQueue
from pyomo_rcf.duals.probing.regions import WholeLP
from pyomo_rcf.duals.probing.work_limit import WorkLimit
from pyomo_rcf.duals.probing.workspace import OnWork
from pyomo_rcf.lp.root import LpFailure
from pyomo_rcf.lp.threads import in_parallel


def probe_to_fixpoint(
    context: Context, region: WholeLP, work_limit: WorkLimit | None = None
) -> None:
    domain, queue = context.domain, ProbeQueue(context.domain, region)
    total = int(domain.free_integers.sum())

    def on_work(work: int) -> None:
        with queue.lock:
            if context.progress is not None:
                unsettled = int(np.count_nonzero(queue.open.any(axis=0)))
                context.progress(region.method, total - unsettled, total, domain.fixed_count)
            if work_limit is not None:
                work_limit.spend(work)

    run_pass = run_pass_on_executor if context.executor else _Threads().run_pass
    version = None
    # A fixing can cut off witnesses, so only a pass that moves nothing is the last.
    while version != domain.version:
        version = domain.version
        queue.begin_pass()
        run_pass(context, queue, on_work)
    if (domain.lower == domain.upper).all():
        # No LP is left to show that the one remaining point costs too much.
        domain.offer(np.zeros(domain.problem.row_count), region.method)
    if queue.has_failed_probes:
        raise LpFailure


class _Threads:
    """Each worker keeps its LP from pass to pass. The first to fail stops the others."""

    def __init__(self) -> None:
        self._probers: dict[int, Prober] = {}
        self._failures: list[BaseException] = []

    def run_pass(self, context: Context, queue: ProbeQueue, on_work: OnWork) -> None:
        def go_on(work: int) -> None:
            if self._failures:
                raise OutOfWork
            on_work(work)

        def probe(rank: int) -> None:
            try:
                if rank not in self._probers:
                    basis, count = context.root.basis, context.workers
                    self._probers[rank] = Prober(queue, context.budget, basis, go_on, rank, count)
                self._probers[rank].run()
            except BaseException as failure:
                self._failures.append(failure)

        in_parallel([partial(probe, rank) for rank in range(context.workers)], context.budget)
        if self._failures:
            raise self._failures[0]
