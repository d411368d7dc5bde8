"""One worker's LP: the live columns and rows, kept in step with the queue."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from pyomo_rcf.duals.probing.queue import SIGNS, ProbeQueue
from pyomo_rcf.duals.probing.witnesses import MOVED, REACHED, Lifting, Points
from pyomo_rcf.lp.budget import Budget, OutOfTime
from pyomo_rcf.lp.highs import Basis, LinearProgram, Outcome
from pyomo_rcf.proof.problem import Floats, Mask

_REBUILD_BELOW = 0.85
# Starting an LP and reading its answer costs about as much as this many simplex iterations.
LP_OVERHEAD = 25

# Gets the work done since its last call, and may raise to stop the worker.
OnWork = Callable[[int], None]


class Workspace:
    """All arrays here run over the columns of ``core``."""

    def __init__(self, queue: ProbeQueue, budget: Budget, basis: Basis, on_work: OnWork) -> None:
        self.queue, self.budget, self._on_work = queue, budget, on_work
        # LP runs and iterations so far, in iterations.
        self.work = self._reported_work = 0
        self._build(basis)

    def _build(self, basis: Basis) -> None:
        queue, region = self.queue, self.queue.region
        with queue.lock:
            self.version = queue.version
            lower, upper, targets = queue.lower.copy(), queue.upper.copy(), queue.targets.copy()
        self.core = core = region.problem.restricted(lower, upper)
        self.lower, self.upper = lower[core.columns], upper[core.columns]
        self.targets = targets.take(core.columns, axis=1)
        self.origin = region.origin[core.columns]
        self.lp = LinearProgram(core.problem, self.budget)
        if len(core.columns):
            self.lp.start_from(basis.in_core(core), at_upper=self.origin >= self.upper)
        self._live_count = len(core.columns)
        self._transposed = core.problem.matrix.T
        self._lift = Lifting(core, region.origin)
        # Under the latest dual, if any.
        self.reduced_costs: Floats | None = None

    def synchronize(self) -> None:
        """Take over the bounds that have moved."""
        queue = self.queue
        if self.version == queue.version:
            return
        with queue.lock:
            columns = queue.domain.moved_between(self.version, queue.version)
            self.version = queue.version
            changed = self.core.columns.searchsorted(columns)
            self.lower[changed] = lower = queue.lower[columns]
            self.upper[changed] = upper = queue.upper[columns]
            self.targets[:, changed] = queue.targets[:, columns]
        self._live_count -= int(np.count_nonzero(lower == upper))
        if self._live_count < _REBUILD_BELOW * len(self.lower):
            self._build(self.lp.basis().in_whole(self.core))
        else:
            self.lp.set_bounds(changed, lower, upper)

    def open_probes(self) -> Mask:
        return self.queue.open.take(self.core.columns, axis=1)

    def checkpoint(self) -> None:
        """A moment at which the worker may be stopped: no claimed probe is under way."""
        self.budget.check()
        work, self._reported_work = self.work - self._reported_work, self.work
        self._on_work(work)

    def run(self, lp: LinearProgram, stop_above: float = math.inf) -> Outcome:
        outcome = lp.solve(stop_above)
        self.work += LP_OVERHEAD + lp.iterations
        if outcome is Outcome.OUT_OF_TIME:
            raise OutOfTime
        return outcome

    def solve_and_offer(self, stop_above: float = math.inf) -> tuple[Outcome, int]:
        """Solve the LP as it stands, offer its dual or ray, and count the bounds that moved."""
        outcome = self.run(self.lp, stop_above)
        ray = outcome is Outcome.INFEASIBLE
        if not ray and outcome not in (Outcome.OPTIMAL, Outcome.CUT_OFF):
            return Outcome.FAILED, 0
        multipliers = self.lp.ray() if ray else self.lp.duals()
        if multipliers is None:
            return Outcome.FAILED, 0
        if not ray:
            self.reduced_costs = self.core.problem.cost - self._transposed @ multipliers
        return outcome, self.queue.offer(self.core.full_multipliers(multipliers), ray)

    def is_within_limit(self, cost: float) -> bool:
        limit = self.queue.domain.limit
        return cost <= limit + 1e-11 * abs(limit)

    def add_witness(self, point: Floats, cost: float) -> int:
        """Record an LP point within the limit, and return how many probes it clears."""
        stretch = self.queue.region.stretch(cost, self.queue.domain.limit)
        moves = point - self.origin
        moved = (abs(moves) > MOVED).nonzero()[0]
        if stretch > 1:
            point = self.origin.copy()
            point[moved] += stretch * moves[moved]
        cleared = SIGNS * (point - self.targets) >= -REACHED
        cleared &= self.open_probes()
        return self.add_witnesses(Points(np.array([len(moved)]), moved, point[moved]), cleared)

    def add_witnesses(self, points: Points, cleared: Mask) -> int:
        directions, positions = divmod(cleared.ravel().nonzero()[0], len(self.lower))
        columns = self.core.columns[positions]
        return self.queue.add_witnesses(self._lift(points), directions, columns)
