"""One worker: choose the next probes, and run them until the queue is empty."""

from __future__ import annotations

import math

import numpy as np

from pyomo_rcf.duals.probing.edges import walk_edges
from pyomo_rcf.duals.probing.queue import DOWN, SIGNS, UP, ProbeQueue
from pyomo_rcf.duals.probing.sweep import sweep
from pyomo_rcf.duals.probing.workspace import OnWork, Workspace
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.highs import Basis, Outcome
from pyomo_rcf.proof.problem import Floats, Mask

# A dual that passes the limit by this share of the gap fixes more than one that just passes it.
_OVERSHOOT = 0.2
_LARGEST_GROUP = 400
# A group is pushed this many whole steps, shared among its members.
_GROUP_STEPS = 2
_FEWEST_FOR_BULK = 16
_WITNESSES_BEFORE_BULK = 5


class Prober:
    """Worker ``rank`` of ``count``. Single probes are claimed; bulk work is split by column."""

    def __init__(
        self,
        queue: ProbeQueue,
        budget: Budget,
        basis: Basis,
        on_work: OnWork,
        rank: int = 0,
        count: int = 1,
    ) -> None:
        self._queue = queue
        self.space = Workspace(queue, budget, basis, on_work)
        self._rank, self._count = rank, count
        self._group_size = _LARGEST_GROUP if queue.region.takes_any_dual else 0
        self._witness_work = self._witness_count = 0

    def run(self) -> None:
        space, queue = self.space, self._queue
        streak, bulk_after = 0, _WITNESSES_BEFORE_BULK
        while True:
            space.budget.check()
            space.synchronize()
            if not len(space.lower):
                return
            if queue.root_point is None:
                self._solve_root()
                continue
            wanted = space.open_probes()
            wanted_count = int(np.count_nonzero(wanted))
            if not wanted_count:
                return
            space.checkpoint()
            if wanted_count >= _FEWEST_FOR_BULK and self._group_size > _GROUP_STEPS:
                self._push_group(wanted & self._mine())
            elif wanted_count >= _FEWEST_FOR_BULK and streak >= bulk_after:
                # Probes have stopped fixing, so witnesses found now are likely to last.
                self._clear_in_bulk()
                streak, bulk_after = 0, max(4 * bulk_after, wanted_count)
            else:
                streak = 0 if self._probe(*self._likeliest(wanted)) else streak + 1

    def _mine(self) -> Mask:
        return self.space.core.columns % self._count == self._rank

    def _gap(self) -> float:
        limit = self._queue.domain.limit
        return max(limit - self._queue.region.origin_cost, 1e-9 * abs(limit), 1e-12)

    def _known_costs(self) -> Floats:
        """The least that each push is known to cost."""
        # A push down leaves the upper bound, hence the reversal.
        known = self._queue.domain.thresholds.take(self.space.core.columns, axis=1)[::-1]
        return np.maximum(known, self._queue.region.origin_cost)

    def _solve_root(self) -> tuple[Floats, float] | None:
        space = self.space
        outcome, _ = self._solve_with_retry(math.inf)
        if outcome is not Outcome.OPTIMAL:
            self._queue.has_failed_probes = True
            # NaN is outside no bounds, so this pass does not try again.
            self._queue.root_point = np.full(self._queue.domain.problem.column_count, np.nan)
            return None
        point, cost = space.lp.point(), space.lp.objective()
        self._queue.root_point = space.core.full_point(point)
        if not space.is_within_limit(cost):
            return None
        space.add_witness(point, cost)
        return point, cost

    def _clear_in_bulk(self) -> None:
        if root := self._solve_root():
            walk_edges(self.space, *root, self._mine())
            sweep(self.space, self._mine(), self._witness_work / max(1, self._witness_count))

    def _push_group(self, wanted: Mask) -> None:
        """Push many likely columns a little. Some of them are fixed if the LP passes the limit."""
        space = self.space
        wanted &= (space.origin == space.targets[::-1]) & (space.upper - space.lower == 1)
        directions, columns = wanted.nonzero()
        likeliest = np.argsort(-self._known_costs()[wanted], kind="stable")[: self._group_size]
        directions, columns = directions[likeliest], columns[likeliest]
        if len(columns) <= _GROUP_STEPS:
            self._group_size = 0
            return
        lower, upper, step = space.lower[columns], space.upper[columns], _GROUP_STEPS / len(columns)
        work_before = space.work
        space.lp.set_bounds(
            columns, lower + step * (directions == UP), upper - step * (directions == DOWN)
        )
        _, moved = space.solve_and_offer()
        space.lp.set_bounds(columns, lower, upper)
        if 15 * moved < space.work - work_before + 5:
            self._group_size = len(columns) // 2

    def _likeliest(self, wanted: Mask) -> tuple[int, int]:
        """Likely to be fixed, and dear under the latest dual, so that few pivots are needed."""
        scores = self._known_costs()
        if self.space.reduced_costs is not None:
            scores += np.minimum(2 * SIGNS * self.space.reduced_costs, 4 * self._gap())
        direction, column = divmod(int(np.where(wanted, scores, -np.inf).argmax()), wanted.shape[1])
        return direction, column

    def _probe(self, direction: int, column: int) -> bool:
        """Push one column to its target, and say whether that moved a bound."""
        space, queue = self.space, self._queue
        if not queue.claim(direction, space.core.columns[column]):
            return False
        lower, upper = space.lower[column], space.upper[column]
        # A wider range needs the LP's optimum to shrink by more than a unit.
        is_unit = upper - lower == 1 or not queue.region.takes_any_dual
        stop_above = queue.domain.limit + _OVERSHOOT * self._gap() if is_unit else math.inf
        target, work_before = space.targets[direction, column], space.work
        space.lp.set_bound(column, target, target)
        outcome, moved = self._solve_with_retry(stop_above)
        if outcome is Outcome.OPTIMAL and space.is_within_limit(cost := space.lp.objective()):
            space.add_witness(space.lp.point(), cost)
            self._witness_work += space.work - work_before
            self._witness_count += 1
        elif outcome is Outcome.FAILED:
            queue.has_failed_probes = True
        space.lp.set_bound(column, lower, upper)
        return moved > 0

    def _solve_with_retry(self, stop_above: float) -> tuple[Outcome, int]:
        space = self.space
        outcome, moved = space.solve_and_offer(stop_above)
        is_unproven = outcome in (Outcome.CUT_OFF, Outcome.INFEASIBLE) and not moved
        if outcome is Outcome.FAILED or (is_unproven and space.version == self._queue.version):
            # An inaccurate warm run often comes right from scratch.
            space.lp.forget_basis()
            outcome, moved = space.solve_and_offer()
        return outcome, moved
