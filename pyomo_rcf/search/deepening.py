"""Trees under rising limits. A limit just above the optimum fixes most, in every node."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pyomo_rcf.duals.root_node import RootNode
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.branches import BranchRule
from pyomo_rcf.proof.problem import Problem
from pyomo_rcf.search.forecast import Forecast
from pyomo_rcf.search.knapsack_root import KnapsackRoot
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.search.trees.base import Tree
from pyomo_rcf.search.trees.knapsacks import KnapsackTree
from pyomo_rcf.search.trees.lp import LpTree
from pyomo_rcf.search.trees.splits import Pseudocosts

# Each tree is to take this many times the work of the one before.
_GROWTH = 5
# Below this many nodes, a tree says little about the next.
_TELLING_NODES = 8
# An incumbent within this many steps is the next limit.
_NEAR = 1.6
# Of what the knapsacks add to the LP bound, and of the gap that the trees have closed.
_FIRST_STEP, _STEP_WITH_KNAPSACKS = 0.3, 0.4


def _above_every_cost(problem: Problem) -> float:
    """A bound beyond this shows that there is no solution."""
    at = np.flatnonzero(problem.cost)
    terms = problem.cost[at] * np.where(problem.cost > 0, problem.upper, problem.lower)[at]
    size = abs(terms).sum() + abs(problem.offset)
    return float(problem.offset + terms.sum() + 1e-6 * size)


class Deepening:
    def __init__(
        self,
        node: RootNode,
        forecast: Forecast,
        state: SearchState,
        budget: Budget,
        report: Callable[[float, int], None],
        knapsack_root: KnapsackRoot | None,
    ) -> None:
        self._node, self._forecast, self._state = node, forecast, state
        self._budget, self._report = budget, report
        self.costs = Pseudocosts(node.problem)
        self._rule, self._knapsack_root = BranchRule(node.problem, math.inf), knapsack_root
        self._tree: Tree[Any] | None = None
        self._limit, self._columns, self._work = -math.inf, 0, 0.0
        # Of each finished tree: its limit, and its work if it was large enough to tell.
        self._history: list[tuple[float, float | None]] = []
        self._origin, self.is_stuck = node.root.objective, False
        self._dearest = _above_every_cost(node.problem)

    def run(self, work: float) -> None:
        budget, state, end = self._budget, self._state, self._budget.work + work
        while not (state.is_done or self.is_stuck) and budget.work < end:
            started = budget.work
            if self._knapsack_root is not None and not self._knapsack_root.is_settled:
                self._raise_origin(self._knapsack_root)
                continue
            if self._tree is None:
                self._limit, self._work = self._next_limit(), 0.0
                self._tree = self._tree_for(self._limit)
            tree = self._tree
            if tree is None:
                state.raise_bound(state.beyond(self._limit))
            else:
                try:
                    tree.search(lambda: budget.work < end)
                finally:
                    state.raise_bound(tree.bound)
                self.is_stuck = tree.is_stuck
            self._work += budget.work - started
            if state.bound > self._dearest:
                state.raise_bound(math.inf)
            if tree is None or not tree.is_open:
                is_telling = tree is not None and tree.nodes >= _TELLING_NODES
                self._history.append((self._limit, self._work if is_telling else None))
                self._report(self._limit, 0 if tree is None else self._columns)
                self.is_stuck |= self._limit >= state.limit and not state.is_done
                self._tree = None

    def work_left(self) -> float:
        """A rough estimate, for the proof that nothing beats the incumbent."""
        tree, rate = self._tree, self._rate()
        limit, work = self._limit, self._work
        if tree is not None:
            work /= max(tree.closed_share, 0.02)
        doublings = (self._state.limit - limit) * (rate or 8 / max(limit - self._origin, 1e-12))
        return work * math.exp(min(50, max(0, doublings)))

    def _rate(self) -> float | None:
        """How fast the logarithm of the work rises with the limit."""
        told = [(limit, work) for limit, work in self._history[-3:] if work]
        if len(told) < 2:
            return None
        (low, less), (high, more) = told[0], told[-1]
        return math.log(max(1.5, more / less)) / (high - low)

    def _next_limit(self) -> float:
        state, forecast = self._state, self._forecast
        last, work = self._history[-1] if self._history else (self._origin, None)
        gap = last - self._origin
        if (root := self._knapsack_root) is not None:
            step = max(_FIRST_STEP * root.gain, root.reach, _STEP_WITH_KNAPSACKS * gap)
        elif not self._history:
            step = forecast.limit_for(forecast.first_size) - last
        elif work is None:
            size = 2 * max(forecast.first_size, forecast.columns_left(last))
            step = forecast.limit_for(size) - last
        else:
            step = math.log(_GROWTH) / rate if (rate := self._rate()) else 0.35 * gap
            step = min(max(step, 0.05 * gap), 0.6 * gap)
        if state.limit - last <= _NEAR * step:
            return state.limit
        # The step may be lost in round-off, or end between two points of the grid.
        least = max(state.bound, last + 1e-7 * abs(last) + 1e-9)
        return min(
            state.limit,
            state.snapped(max(last + step, least, state.beyond(last) if self._history else last)),
        )

    def _tree_for(self, limit: float) -> Tree[Any] | None:
        """None if the root alone shows that no solution is within the limit."""
        node, state, budget = self._node, self._state, self._budget
        problem = node.problem
        budget.work += problem.matrix.nnz / 50
        lower, upper = problem.lower.copy(), problem.upper.copy()
        if self._rule.offer(node.root.duals, False, lower, upper, limit) > limit:
            return None
        if (root := self._knapsack_root) is None or limit == math.inf:
            core = problem.restricted(lower, upper)
            self._columns = len(core.columns)
            return LpTree(core, node.root, limit, state, budget, self.costs)
        duals = root.ascent.duals
        if self._rule.offer(duals, False, lower, upper, limit, node.knapsacks) > limit:
            return None
        core = problem.restricted(lower, upper)
        self._columns, part = len(core.columns), root.lagrangian.within(core)
        return KnapsackTree(core, part, duals[core.rows], self._origin, limit, state, budget)

    def _raise_origin(self, root: KnapsackRoot) -> None:
        root.improve()
        problem, ascent = self._node.problem, root.ascent
        if ascent.solution is not None:
            self._state.consider(ascent.solution)
        if root.is_settled or self._budget.share_used > 0:
            bounds, knapsacks = (problem.lower, problem.upper), self._node.knapsacks
            bound = self._rule.offer(ascent.duals, False, *bounds, math.inf, knapsacks)
            self._origin = max(self._origin, bound)
            self._state.raise_bound(bound)
