"""Columns that keep a restricted master feasible, and its duals near those that it started from."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.highs import LinearProgram
from pyomo_rcf.lp.root import LpFailure
from pyomo_rcf.proof.problem import Floats, Problem

_MOST_RISES = 14
_DEVEX = 1


class Slacks:
    """Each side of a row can be missed at a price, which rises until none is missed."""

    def __init__(self, problem: Problem, duals: Floats, scales: Floats) -> None:
        """Only the problem's sides and offset count. ``scales`` are its rows' sizes."""
        sides = problem.row_lower, problem.row_upper
        below, above = np.flatnonzero(sides[0] > -np.inf), np.flatnonzero(sides[1] < np.inf)
        self.rows = rows = np.r_[below, above]
        self.count = count = len(rows)
        self.cost_size = np.median(abs(duals * scales)[duals != 0]) if duals.any() else 1.0
        self._prices, self._scales = (2 * abs(duals) + self.cost_size / scales)[rows], scales[rows]
        signs = np.where(np.arange(count) < len(below), 1.0, -1.0)
        matrix = sparse.csc_array((signs, rows, np.arange(count + 1)), (len(duals), count))
        bounds = np.zeros(count), np.full(count, np.inf), np.zeros(count, bool)
        self._problem = Problem(self._prices, problem.offset, matrix, *sides, *bounds)
        # Of the prices, with no new column to hope for. A solve starts the count anew.
        self.rises = 0

    def new_lp(self, budget: Budget) -> LinearProgram:
        """With the rows, and no other columns yet."""
        # Exact steepest edge weights would be computed anew whenever the LP grows.
        return LinearProgram(
            self._problem.with_objective(self._prices, self._problem.offset),
            budget,
            True,
            self.cost_size,
            simplex_scale_strategy=2,
            simplex_dual_edge_weight_strategy=_DEVEX,
        )

    def price(self, lp: LinearProgram, values: Floats, has_new_columns: bool) -> bool:
        """Raise the prices of those that the LP's values use. Says if there were any."""
        used = np.flatnonzero(values[: self.count] > 1e-9 * self._scales)
        if len(used):
            self.rises += not has_new_columns
            if self.rises > _MOST_RISES:
                raise LpFailure
            self._prices[used] *= 1.5 if has_new_columns else 4
            lp.set_costs(self._prices[used], used)
        return len(used) > 0
