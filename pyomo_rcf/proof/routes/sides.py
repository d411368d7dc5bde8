"""Rows read as inequalities, with the columns that are of no interest at their lenient bounds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem, ranges
from pyomo_rcf.proof.tolerances import EPSILON, HUGE_BOUND, SOLVER_FEASIBILITY


class Sides:
    """Side ``k`` is ``signs[k]`` times row ``rows[k]``, as ``a @ x <= b``. Arrays are by entry."""

    def __init__(self, problem: Problem, rows: Indices, signs: Floats) -> None:
        by_row, sizes = problem.by_row, problem.row_sizes[rows]
        entries, self.rows, self.signs = ranges(by_row.indptr[rows], sizes), rows, signs
        self.side = np.repeat(np.arange(len(rows)), sizes)
        self.column, self.a = by_row.indices[entries], by_row.data[entries] * signs[self.side]
        self._b = np.where(signs > 0, problem.row_upper[rows], -problem.row_lower[rows])
        lenient = np.where(self.a > 0, problem.lower[self.column], problem.upper[self.column])
        self._least = np.where(abs(lenient) < HUGE_BOUND, self.a * lenient, -np.inf)

    @classmethod
    def of(cls, problem: Problem, is_wanted: Mask) -> Sides:
        """All finite sides of these rows."""
        upper = np.flatnonzero(is_wanted & (problem.row_upper < np.inf))
        lower = np.flatnonzero(is_wanted & (problem.row_lower > -np.inf))
        return cls(problem, np.r_[upper, lower], np.repeat([1.0, -1.0], [len(upper), len(lower)]))

    def room(self, is_apart: Mask) -> Floats:
        """By side, the most that the entries which are set apart can add up to. Rounded up."""
        terms, count = np.where(is_apart, 0, self._least), len(self._b)
        size = np.bincount(self.side, abs(terms), count) + abs(self._b)
        noise = EPSILON * (np.bincount(self.side, terms != 0, count) + 4) * size
        return self._b - np.bincount(self.side, terms, count) + noise

    def room_if_on(self, is_apart: Mask, binaries: Indices) -> Floats:
        """The same for each of these other entries, with its column at one."""
        a = self.a[binaries]
        taken = a - self._least[binaries]
        return self.room(is_apart)[self.side[binaries]] - taken + 4 * EPSILON * abs(a)

    def only(self, is_marked: Mask) -> Indices:
        """By side: its one marked entry, or -1 if it has none, or -2 if it has several."""
        found, sides = np.full(len(self._b), -1), self.side[is_marked]
        found[sides] = np.flatnonzero(is_marked)
        found[np.bincount(sides, minlength=len(found)) > 1] = -2
        return found


def with_bound_rows(problem: Problem) -> tuple[Problem, Indices]:
    """With the bounds that users write as rows: on a binary alone, or on one other column.

    For each binary that this closes, it also gives the row. All others have -1.
    """
    is_other = ~problem.binary
    others = np.bincount(problem.matrix.indices, is_other[problem.entry_columns], problem.row_count)
    sides = Sides.of(problem, (others == 1) | (problem.row_sizes == 1))
    is_apart = is_other[sides.column] | (others == 0)[sides.rows][sides.side]
    own, columns, a = sides.side[is_apart], sides.column[is_apart], sides.a[is_apart]
    ends = sides.room(is_apart)[own] / a
    lower, upper = problem.lower.copy(), problem.upper.copy()
    rises, falls = is_other[columns] & (a < 0), is_other[columns] & (a > 0)
    np.maximum.at(lower, columns[rises], ends[rises])
    np.minimum.at(upper, columns[falls], ends[falls])
    closes, closed_by = ~is_other[columns] & (a > 0), np.full(problem.column_count, -1)
    closes &= ends < 1 - 10 * SOLVER_FEASIBILITY / np.minimum(1, abs(a))
    upper[columns[closes]], closed_by[columns[closes]] = 0, sides.rows[own[closes]]
    return replace(problem, lower=lower, upper=upper), closed_by
