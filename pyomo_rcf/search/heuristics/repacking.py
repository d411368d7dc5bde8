"""Improve a solution: empty some related knapsacks, and fill them again by a narrow sweep."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.branches import BranchRule
from pyomo_rcf.proof.problem import Core, Floats, Mask
from pyomo_rcf.proof.sweep import sweep
from pyomo_rcf.search.job_order import job_ranks
from pyomo_rcf.search.knapsack_root import KnapsackRoot
from pyomo_rcf.search.state import SearchState

_FEWEST, _MOST = 8, 30
_STEPS, _AIM = 30, 0.5
# Of the gap: columns that cost more than a share between this and all are left out.
_LEAST_REACH = 0.3
_NARROWEST, _WIDENING, _WIDEST = 400, 1.15, 20_000
_TIES = 0.3


class Repacking:
    def __init__(self, root: KnapsackRoot, state: SearchState, budget: Budget) -> None:
        self._whole, self._state, self._budget = root.lagrangian, state, budget
        self._problem = problem = root.lagrangian.problem
        self._rule, self._random = BranchRule(problem, math.inf), np.random.default_rng(0)
        while not root.is_settled:
            root.improve()
        self._root = root.ascent
        self._wanted = self._by_row(self._root.mean)
        # It moves among equally good solutions, which the incumbent does not.
        self._point, self._value = np.empty(0), math.inf
        self._width: float = _NARROWEST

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
        self._refill(problem.restricted(lower, upper), own)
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

    def _refill(self, core: Core, own: SearchState) -> None:
        part, limit, root = self._whole.within(core), own.limit, self._root
        lower, upper = core.problem.lower.copy(), core.problem.upper.copy()
        aim = root.bound + _AIM * (own.beyond(limit) - root.bound)
        ascent = part.ascend(root.duals[core.rows], lower, upper, limit, aim, _STEPS)
        if ascent.solution is not None:
            own.consider(core.full_point(ascent.solution))
        if ascent.solution is not None or ascent.bound > limit:
            return
        rule, duals = BranchRule(core.problem, limit), ascent.duals
        reach = self._random.uniform(_LEAST_REACH, 1) * (limit - ascent.bound)
        rule.offer(duals, False, lower, upper, ascent.bound + reach, part.knapsacks)
        if not rule.propagate(lower, upper):
            return
        ranks = job_ranks(rule.job_rows, part.owners, ascent.mean, lower < upper, self._random)
        jobs = rule.jobs(duals, lower, upper, part.knapsacks, ranks)
        swept = jobs and sweep(jobs, limit, int(self._width), True, self._budget.spend)
        if swept and swept.point is not None:
            own.consider(core.full_point(swept.point))
        self._width = min(_WIDEST, self._width * (_WIDENING if own.value >= self._value else 1))
