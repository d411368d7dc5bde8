"""Branch and bound with no LP: each node prices the knapsack rows (Posta, Ferland, Michelon)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pyomo_rcf.duals.knapsacks import Ascent, KnapsackLagrangian
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.branches import BranchRule
from pyomo_rcf.proof.problem import Core, Floats
from pyomo_rcf.proof.sweep import sweep
from pyomo_rcf.search.job_order import job_ranks
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.search.trees.base import Node, Tree

_STEPS_A_NODE, _STEPS_AT_THE_TOP = 20, 30
# Steps aim this share of the gap beyond the limit.
_OVERSHOOT = 0.5
_WORK_A_NODE = 600
# A sweep is tried up to a number of free columns, which follows how the last ones went.
_WIDEST_SWEEP, _AFTER_FAILURE, _AFTER_SUCCESS = 20_000, 0.9, 1.03


@dataclass(frozen=True, eq=False)
class _Node(Node):
    duals: Floats


class KnapsackTree(Tree[_Node]):
    """The Lagrangian and its duals are the core's. The bound and the limit must be finite."""

    def __init__(
        self,
        core: Core,
        lagrangian: KnapsackLagrangian,
        duals: Floats,
        bound: float,
        limit: float,
        state: SearchState,
        budget: Budget,
    ) -> None:
        super().__init__(limit, state, budget)
        self._core, self._lagrangian, problem = core, lagrangian, core.problem
        self._rule, self._magnitudes = BranchRule(problem, self.limit), problem.magnitudes.T
        self._overshoot = max(state.beyond(limit) - limit, _OVERSHOOT * (limit - bound))
        self._most_swept = math.inf
        self._open = [_Node(problem.lower, problem.upper, -math.inf, 1.0, duals)]

    def _children(self, node: _Node) -> list[_Node]:
        lower, upper, state = node.lower.copy(), node.upper.copy(), self._state
        self._budget.work += _WORK_A_NODE + 2 * len(lower)
        if not self._rule.propagate(lower, upper):
            return []
        if (lower == upper).all():
            # The check of a solution is as good as the rule: the one point is one, or is not.
            cost = state.consider(self._core.full_point(lower))
            self._give_up(math.inf if cost is None else cost, self._core, lower, upper)
            return []
        limit, steps = self.limit, _STEPS_A_NODE if node.share < 1 else _STEPS_AT_THE_TOP
        aim = limit + self._overshoot
        ascent = self._lagrangian.ascend(node.duals, lower, upper, limit, aim, steps)
        if ascent.solution is not None:
            state.consider(self._core.full_point(ascent.solution))
        knapsacks = self._lagrangian.knapsacks
        bound = self._rule.offer(ascent.duals, False, lower, upper, self.limit, knapsacks)
        if (bound := max(bound, node.bound)) > self.limit:
            return []
        if state.has_no_use_for(bound, self._core, lower, upper):
            return []
        if self._is_settled_by_sweep(ascent, lower, upper):
            return []
        if not (is_free := lower < upper).any():
            return [_Node(lower, upper, bound, node.share, ascent.duals)]
        # In doubt, and in rows that are priced high.
        doubts = 0.01 + abs(ascent.mean - np.rint(ascent.mean))
        j = (is_free * doubts * (1e-12 + self._magnitudes @ abs(ascent.duals))).argmax()
        floor = min(max(math.floor(ascent.mean[j]), lower[j]), upper[j] - 1)
        down, up = (
            _Node(lower.copy(), upper.copy(), bound, node.share / 2, ascent.duals) for _ in range(2)
        )
        down.upper[j], up.lower[j] = floor, floor + 1
        return [down, up] if ascent.mean[j] - floor > 0.3 else [up, down]

    def _is_settled_by_sweep(self, ascent: Ascent, lower: Floats, upper: Floats) -> bool:
        """Otherwise it may still narrow the bounds."""
        rule, lagrangian, is_free = self._rule, self._lagrangian, lower < upper
        free = np.count_nonzero(is_free)
        if free > self._most_swept or 2 * np.count_nonzero(rule.job_rows[is_free] >= 0) <= free:
            return False
        ranks = job_ranks(rule.job_rows, lagrangian.owners, ascent.mean, is_free)
        jobs = rule.jobs(ascent.duals, lower, upper, lagrangian.knapsacks, ranks)
        swept = sweep(jobs, self.limit, _WIDEST_SWEEP, False, self._budget.spend) if jobs else None
        if jobs is None or swept is None:
            self._most_swept = _AFTER_FAILURE * free
            return False
        self._most_swept *= _AFTER_SUCCESS
        if swept.point is None:
            return True
        cost = self._state.consider(self._core.full_point(swept.point))
        upper[jobs.columns[swept.with_item > self.limit]] = 0
        if swept.least > self.limit or not rule.propagate(lower, upper):
            return True
        # A row that was only priced may refuse the best way, or make it dearer.
        is_exact = cost is not None and math.isclose(cost, swept.least, rel_tol=1e-7, abs_tol=1e-7)
        return is_exact and self._state.sets_aside(swept.least, self._core, lower, upper)
