"""The baseline for probing: classic fixing, then one warm LP a candidate, in passes.

It trusts HiGHS's numbers, so it is a yardstick and not a safe method.
"""

from __future__ import annotations

import highspy
import numpy as np

from pyomo_rcf.proof.problem import Problem

_Status = highspy.HighsModelStatus
_ON_BOUND = 1e-7


class PlainLoop:
    def __init__(self, problem: Problem, limit: float) -> None:
        self.problem, self.limit = problem, limit
        self.lower, self.upper = problem.lower.copy(), problem.upper.copy()
        self.lps = self.iterations = 0
        self.highs = highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("threads", 1)
        highs.setOptionValue("presolve", "off")
        highs.addVars(problem.column_count, problem.lower, problem.upper)
        highs.changeColsCost(problem.column_count, np.arange(problem.column_count), problem.cost)
        highs.changeObjectiveOffset(problem.offset)
        rows = problem.matrix.tocsr()
        sides = problem.row_lower, problem.row_upper
        highs.addRows(problem.row_count, *sides, rows.nnz, rows.indptr, rows.indices, rows.data)

    def run(self) -> np.ndarray:
        """Which integer columns end up fixed."""
        moved = True
        while moved:
            moved = False
            point = self._fix_by_root_dual()
            for j in np.flatnonzero(self.problem.integer & (self.lower < self.upper)):
                if point[j] < self.upper[j] - _ON_BOUND:
                    moved |= self._shave(j, self.upper, -1)
                if point[j] > self.lower[j] + _ON_BOUND:
                    moved |= self._shave(j, self.lower, +1)
        return self.problem.integer & (self.lower == self.upper)

    def _fix_by_root_dual(self) -> np.ndarray:
        self._exceeds(np.inf)
        solution = self.highs.getSolution()
        reduced = np.array(solution.col_dual)
        gap = self.limit - self.highs.getObjectiveValue()
        columns = np.flatnonzero(self.problem.integer & (abs(reduced) > _ON_BOUND))
        steps = np.floor(gap / abs(reduced[columns]) + _ON_BOUND)
        lower, upper = self.lower[columns], self.upper[columns]
        at_lower = reduced[columns] > 0
        self.upper[columns] = np.where(at_lower, np.minimum(upper, lower + steps), upper)
        self.lower[columns] = np.where(at_lower, lower, np.maximum(lower, upper - steps))
        self.highs.changeColsBounds(len(columns), columns, self.lower[columns], self.upper[columns])
        return np.array(solution.col_value)

    def _shave(self, j: int, ends: np.ndarray, inward: int) -> bool:
        start = ends[j]
        while np.isfinite(ends[j]) and self.lower[j] < self.upper[j]:
            self.highs.changeColBounds(j, ends[j], ends[j])
            if not self._exceeds(self.limit):
                break
            ends[j] += inward
        self.highs.changeColBounds(j, self.lower[j], self.upper[j])
        return ends[j] != start

    def _exceeds(self, limit: float) -> bool:
        highs = self.highs
        highs.setOptionValue("objective_bound", limit)
        highs.run()
        self.lps += 1
        self.iterations += highs.getInfoValue("simplex_iteration_count")[1]
        status = highs.getModelStatus()
        if status == _Status.kOptimal:
            return highs.getObjectiveValue() > limit
        return status in (_Status.kObjectiveBound, _Status.kInfeasible)
