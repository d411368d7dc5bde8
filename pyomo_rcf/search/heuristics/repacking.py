"""Improve a solution: empty some related knapsacks, and fill them again one by one.

Each time the multipliers are improved for those that are left, and the knapsack that is surest of
its filling keeps it. It is a dive as in branch and price (Sadykov and others 2019).
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from pyomo_rcf.duals.knapsacks import KnapsackLagrangian
from pyomo_rcf.duals.root_node import RootNode
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.branches import BranchRule
from pyomo_rcf.proof.problem import Core, Floats, Mask
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.search.trees.knapsacks import KnapsackTree

_FEWEST, _MOST = 5, 20
_FIRST_STEPS, _STEPS, _AIM = 60, 16, 0.7
# The last few knapsacks must take all that is left, which needs a search.
_SEARCHED, _NODES = 2, 6
_TIES = 0.3


class Repacking:
    def __init__(self, node: RootNode, state: SearchState, budget: Budget) -> None:
        self._problem, self._state, self._budget = node.problem, state, budget
        self._whole = whole = KnapsackLagrangian(node.problem, node.knapsacks, budget)
        self._rule, self._random = BranchRule(node.problem, math.inf), np.random.default_rng(0)
        duals, aim = whole.centred(node.root.duals), (node.root.objective + state.value) / 2
        bounds = node.problem.lower, node.problem.upper
        self._root = whole.ascend(duals, *bounds, state.value, aim, _FIRST_STEPS)
        self._wanted = self._by_row(self._root.mean)
        # It moves among equally good solutions, which the incumbent does not.
        self._point, self._value = np.empty(0), math.inf

    def step(self) -> None:
        state, problem = self._state, self._problem
        if state.point is not None and state.value < self._value:
            self._point, self._value = state.point, state.value
            self._bounds = problem.lower.copy(), problem.upper.copy()
            knapsacks = self._whole.knapsacks
            self._rule.offer(self._root.duals, False, *self._bounds, state.value, knapsacks)
        self._budget.work += 2500 + problem.matrix.nnz / 10
        is_freed = self._related()[self._whole.owners]
        lower, upper = (np.where(is_freed, ends, self._point) for ends in self._bounds)
        self._rule.close_full_rows(lower, upper)
        takes_ties = self._random.random() < _TIES
        own = state.rival(self._value if takes_ties else state.limit_below(state.value))
        self._dive(problem.restricted(lower, upper), own)
        if own.point is not None:
            self._point = own.point
            state.consider(own.point)

    def _by_row(self, point: Floats) -> sparse.csc_array:
        """How much each knapsack's items take of each priced row."""
        whole, at = self._whole, np.flatnonzero(point)
        shape = len(point), len(whole.knapsacks) + 1
        owned = sparse.csc_array((abs(point[at]), (at, whole.owners[at])), shape)
        return sparse.csc_array((self._problem.magnitudes @ owned) * whole.is_priced[:, None])

    def _related(self) -> Mask:
        """Knapsacks that want what the others have. The last stands for the columns in none."""
        random, count = self._random, len(self._whole.knapsacks)
        pulls = self._wanted.T @ self._by_row(self._point)
        pulls = sparse.csr_array(pulls + pulls.T)
        is_chosen = np.arange(count + 1) == count
        for _ in range(min(count, int(random.integers(_FEWEST, _MOST + 1)))):
            odds = (pulls @ is_chosen + 0.02 * is_chosen.sum()) ** 2 * ~is_chosen
            is_chosen[random.choice(count + 1, p=odds / odds.sum())] = True
        return is_chosen

    def _dive(self, core: Core, own: SearchState) -> None:
        part, limit = self._whole.within(core), own.limit
        lower, upper = core.problem.lower.copy(), core.problem.upper.copy()
        rule, duals = BranchRule(core.problem, limit), self._root.duals[core.rows]
        is_filled, bound = np.zeros(len(part.knapsacks), bool), self._root.bound
        for _ in range(len(is_filled) - _SEARCHED):
            aim = bound + _AIM * (own.beyond(limit) - bound)
            ascent = part.ascend(duals, lower, upper, limit, aim, _STEPS)
            duals, bound = ascent.duals, ascent.bound
            if ascent.solution is not None:
                own.consider(core.full_point(ascent.solution))
            if ascent.solution is not None or bound > limit:
                return
            doubts = np.bincount(part.owners, abs(ascent.last - ascent.mean))[: len(is_filled)]
            doubts *= self._random.uniform(0.7, 1.3, len(doubts))
            surest = np.where(is_filled, np.inf, doubts).argmin()
            is_filled[surest], at = True, part.knapsacks[surest].columns
            lower[at] = upper[at] = ascent.last[at]
            if not rule.propagate(lower, upper):
                return
        tree = KnapsackTree(core, part, duals, bound, limit, own, self._budget, (lower, upper))
        tree.search(lambda: tree.nodes < _NODES)
