"""Predict from the root's reduced costs how much a limit leaves, before paying for it."""

from __future__ import annotations

import math

import numpy as np

from pyomo_rcf.lp.root import Root
from pyomo_rcf.proof.problem import Core, Problem

# On so few columns all that we do takes milliseconds, so no core is made smaller.
TINY = 60
# A core must have at most this share of the columns to be much easier than the whole.
SMALL_CORE = 0.5
# A good solution seldom needs other columns than the cheapest, this many for each row.
COLUMNS_A_ROW = 10


class Forecast:
    """The unfixed integer columns, ranked by the cost at which each can first move."""

    def __init__(self, problem: Problem, root: Root) -> None:
        self._problem, self._root = problem, root
        free = problem.integer & (problem.lower < problem.upper)
        prices = abs(problem.reduced_costs(root.duals))
        self._levels = np.where(free, root.objective + prices, -np.inf)
        self._ranked = np.sort(self._levels[free])
        self.height = len(self._ranked)
        self._continuous = int((~problem.integer & (problem.lower < problem.upper)).sum())
        self._width = max(1, self.height + self._continuous)
        basic = np.count_nonzero(root.basis.columns & free)
        # The basis, and as many columns again.
        self.first_size = max(TINY, 2 * int(basic))

    def columns_left(self, limit: float) -> int:
        return int(np.searchsorted(self._ranked, limit, "right"))

    def share_left(self, limit: float) -> float:
        """Of all columns. The continuous ones always stay."""
        return (self.columns_left(limit) + self._continuous) / self._width

    def limit_for(self, size: int) -> float:
        """A limit that leaves about this many integer columns."""
        return float(self._ranked[size]) if size < self.height else math.inf

    def core(self, limit: float) -> Core:
        """Not put through the safe rule, so only for finding solutions."""
        held, values, problem = self._levels > limit, np.rint(self._root.point), self._problem
        return problem.restricted(
            np.where(held, values, problem.lower), np.where(held, values, problem.upper)
        )
