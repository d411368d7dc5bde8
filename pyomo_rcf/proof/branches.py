"""The safe rule within one branch of a search, which needs no record of reasons."""

from __future__ import annotations

import math

import numpy as np

from pyomo_rcf.proof.implied import implied_box
from pyomo_rcf.proof.problem import Floats, Problem
from pyomo_rcf.proof.rule import SafeRule, farthest_values


class BranchRule:
    """A branch is a pair of bounds within the problem's. The methods narrow them in place."""

    # By the last offer.
    has_narrowed = False

    def __init__(self, problem: Problem, limit: float) -> None:
        self._problem, box = problem, implied_box(problem, limit)
        self._rule = rule = SafeRule(problem, box)
        self._lower, self._upper = rule.lower.copy(), rule.upper.copy()
        self._integer = problem.integer[rule.columns]
        # The rows of ones, over columns that are not negative, with one for their upper side.
        is_other = (problem.matrix.data != 1) | np.repeat(
            ~problem.integer | (problem.lower < 0), np.diff(problem.matrix.indptr)
        )
        others = np.bincount(problem.matrix.indices, is_other, problem.row_count)
        self.is_packing = (others == 0) & (problem.row_upper == 1)
        self.is_partitioning = self.is_packing & (problem.row_lower == 1)
        self._has_packing, self._transposed = self.is_packing.any(), problem.matrix.T

    def offer(
        self, multipliers: Floats, ray: bool, lower: Floats, upper: Floats, limit: float
    ) -> float:
        """The least cost in the branch. What it cuts from the bounds costs more than the limit."""
        rule, columns = self._rule_within(lower, upper), self._rule.columns
        deduction, self.has_narrowed = rule.deduce(multipliers, ray), False
        if deduction is None or deduction.only is not None:
            return -math.inf
        if ray:
            return math.inf if deduction.bound > 0 else -math.inf
        if deduction.bound <= limit < math.inf:
            spans = abs(deduction.slopes) * np.minimum(rule.upper - rule.lower, 1e30)
            hit = (self._integer & (spans > limit - deduction.bound)).nonzero()[0]
            self.has_narrowed = bool(len(hit))
            values = farthest_values(deduction, hit, limit, self._integer[hit])
            hit, is_upper = columns[hit], deduction.slopes[hit] > 0
            values = np.minimum(np.maximum(values, lower[hit]), upper[hit])
            upper[hit[is_upper]], lower[hit[~is_upper]] = values[is_upper], values[~is_upper]
        return deduction.bound

    def _rule_within(self, lower: Floats, upper: Floats) -> SafeRule:
        rule = self._rule
        rule.lower = np.maximum(self._lower, lower[rule.columns])
        rule.upper = np.minimum(self._upper, upper[rule.columns])
        return rule

    def close_full_rows(self, lower: Floats, upper: Floats) -> None:
        """Where one column fills a packing row, the others are zero."""
        if self._has_packing:
            is_full = self.is_packing & (self._problem.matrix @ (lower >= 1) >= 1)
            upper[(self._transposed @ is_full > 0) & (lower == 0)] = 0
