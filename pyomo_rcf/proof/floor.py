"""What a bound from an earlier solve still proves, where only the costs have changed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_rcf.proof.problem import Floats, Indices, Problem
from pyomo_rcf.proof.tolerances import EPSILON


@dataclass(frozen=True, eq=False)
class Floor:
    """Every solution costs at least ``base + changes @ x[columns]``."""

    base: float
    columns: Indices
    changes: Floats

    @classmethod
    def of(cls, earlier: Problem, bound: float, problem: Problem) -> Floor | None:
        """No solution of the earlier problem costs less than the bound."""
        if not (np.isfinite(bound) and problem.has_the_solutions_of(earlier)):
            return None
        columns, shift = (
            np.flatnonzero(problem.cost != earlier.cost),
            problem.offset - earlier.offset,
        )
        error = 4 * EPSILON * (abs(bound) + abs(problem.offset) + abs(shift)) * (shift != 0)
        return cls(bound + shift - error, columns, (problem.cost - earlier.cost)[columns])

    def within(self, lower: Floats, upper: Floats) -> float:
        """The least that a solution in this box costs."""
        terms = self.changes * np.where(self.changes > 0, lower[self.columns], upper[self.columns])
        size = (abs(self.base) + abs(terms).sum()) * terms.any()
        return float(self.base + terms.sum() - EPSILON * (len(terms) + 4) * size)

    def on_sums(self, sums: Indices) -> Floor | None:
        """For columns that each are one of ours, or add up two that are not negative."""
        if not np.isin(self.columns, sums).all():
            return None
        changes = np.zeros(1 + sums.max())
        changes[self.columns] = self.changes
        columns = np.flatnonzero(least := changes[sums].min(axis=0))
        return Floor(self.base, columns, least[columns])
