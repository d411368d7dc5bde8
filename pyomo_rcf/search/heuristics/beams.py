"""Solutions of an assignment model from sweeps that keep only their cheapest states."""

from __future__ import annotations

import math

import numpy as np

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.branches import BranchRule
from pyomo_rcf.proof.sweep import sweep
from pyomo_rcf.search.job_order import job_ranks
from pyomo_rcf.search.knapsack_root import KnapsackRoot
from pyomo_rcf.search.state import SearchState

_STEPS = 15
# Columns that cost more than a random share of the gap are left out.
_SHARES = 0.3, 0.9
_NARROWEST, _WIDENING, _WIDEST = 400, 1.3, 20_000
_PATIENCE = 3


class Beams:
    """Each has other multipliers, columns and order than the last, and is wider if that failed."""

    def __init__(self, root: KnapsackRoot, state: SearchState, budget: Budget) -> None:
        while not root.is_settled:
            root.improve()
        self._whole, self._state, self._budget = root.lagrangian, state, budget
        self._rule = BranchRule(root.lagrangian.problem, math.inf)
        self._random, self._duals = np.random.default_rng(0), root.ascent.duals
        # The gap is a guess until there is a solution.
        self._bound, self._gap = root.ascent.bound, max(root.gain, root.reach)
        self._width: float = _NARROWEST
        self._patience = _PATIENCE if 2 * (self._rule.job_rows >= 0).mean() > 1 else 0

    @property
    def is_useful(self) -> bool:
        """Not if rows that a sweep only prices, or weights that it rounds, spoil its points."""
        return self._patience > 0

    def step(self) -> None:
        state, whole, value = self._state, self._whole, self._state.value
        problem, limit = whole.problem, state.limit_below(value)
        self._budget.spend(3000 + problem.matrix.nnz / 5)
        share = self._random.uniform(*_SHARES)
        reach = self._bound + share * min(limit - self._bound, 2 * self._gap)
        lower, upper = problem.lower.copy(), problem.upper.copy()
        ascent = whole.ascend(self._duals, lower, upper, math.inf, reach, _STEPS)
        self._duals, self._bound = ascent.duals, ascent.bound
        self._rule.offer(ascent.duals, False, lower, upper, reach, whole.knapsacks)
        if ascent.solution is not None:
            state.consider(ascent.solution)
        elif self._rule.propagate(lower, upper):
            rows, is_free = self._rule.job_rows, lower < upper
            ranks = job_ranks(rows, whole.owners, ascent.mean, is_free, self._random)
            jobs = self._rule.jobs(ascent.duals, lower, upper, whole.knapsacks, ranks)
            swept = sweep(jobs, limit, int(self._width), True, self._budget.spend) if jobs else None
            if swept is None:
                self._patience -= 1
            elif swept.point is not None:
                self._patience += -1 if state.consider(swept.point) is None else 1
        if state.value == value:
            self._patience -= self._width == _WIDEST and state.point is None
            self._width = min(_WIDEST, self._width * _WIDENING)
            self._gap = min(1e100, self._gap * _WIDENING)
