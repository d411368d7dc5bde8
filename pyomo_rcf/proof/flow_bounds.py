"""The least upper bounds that single rows give, which make links strong."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_rcf.proof.implied import Implication
from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem
from pyomo_rcf.proof.tolerances import EPSILON, HUGE_BOUND, SOLVER_FEASIBILITY

_MOST_PASSES = 4
_WORTHWHILE = 1e-6


@dataclass(frozen=True, eq=False)
class FlowBounds:
    upper: Floats
    # The row behind each bound, or -1 for the column's own.
    rows: Indices
    # The bound holds for some best solution, and not for each.
    is_dominated: Mask
    # The proofs of the other bounds.
    implications: tuple[Implication, ...]


def flow_bounds(problem: Problem, is_flow: Mask, may_lower: Mask) -> FlowBounds:
    """For the flows, and for the continuous columns that may pass a bound on to them.

    Dominance is used for the columns of ``may_lower``. All others keep each of their values.
    """
    sides, upper = _Sides(problem), problem.upper.copy()
    wanted, rows = is_flow | ~problem.integer, np.full(problem.column_count, -1)

    def propagate() -> list[Implication]:
        found = []
        for _ in range(_MOST_PASSES):
            found.append(step := sides.implied(upper, wanted))
            upper[step.columns], rows[step.columns] = step.values, step.rows
            if not sides.feeds_others(step.columns):
                break
        return found

    implications, implied = propagate(), upper.copy()
    for _ in range(_MOST_PASSES if may_lower.any() else 0):
        columns, values, needing_rows = sides.most_needed(upper, may_lower)
        if not len(columns):
            break
        upper[columns], rows[columns] = values, needing_rows
        propagate()
    upper = np.where(may_lower, upper, implied)
    return FlowBounds(upper, rows, upper < implied, tuple(implications))


class _Sides:
    """Every finite side of a row as ``a @ x <= b``, entry by entry, in the order of columns."""

    def __init__(self, problem: Problem) -> None:
        matrix, self._problem = problem.matrix, problem
        self._b = np.r_[problem.row_upper, -problem.row_lower]
        both = np.c_[matrix.indices, matrix.indices + problem.row_count].ravel()
        kept = np.flatnonzero(np.isfinite(self._b)[both])
        self._side, self._a = both[kept], np.c_[matrix.data, -matrix.data].ravel()[kept]
        self._column = np.repeat(np.arange(problem.column_count), 2 * np.diff(matrix.indptr))[kept]
        self._rising, self._falling = np.flatnonzero(self._a > 0), np.flatnonzero(self._a < 0)

    def feeds_others(self, columns: Indices) -> bool:
        """Whether these columns' upper bounds enter a row in which another column rises."""
        is_given = np.zeros(self._problem.column_count, bool)
        is_given[columns] = True
        has_rising = np.zeros(len(self._b), bool)
        has_rising[self._side[self._rising]] = True
        falling = self._falling
        return bool((is_given[self._column[falling]] & has_rising[self._side[falling]]).any())

    def implied(self, upper: Floats, wanted: Mask) -> Implication:
        problem, entries = self._problem, self._rising[wanted[self._column[self._rising]]]
        reach = self._reach(entries, problem.lower, upper)
        columns = self._column[entries]
        # A backend lets an integer reach 3 under a capacity of 0.3 / 0.1.
        leeway = problem.allowances[self._side[entries] % problem.row_count] / self._a[entries]
        leeway = np.maximum(leeway, SOLVER_FEASIBILITY)
        reach = np.where(problem.integer[columns], np.floor(reach + leeway), reach)
        useful = (reach >= problem.lower[columns]) & self._shrinks(reach, upper[columns])
        # These bounds never reach the model, so fixing an integer is left to the methods.
        useful &= ~problem.integer[columns] | (reach > problem.lower[columns])
        entries, reach = _best_by_column(self._column, entries[useful], reach[useful], np.minimum)
        side, count = self._side[entries], problem.row_count
        is_upper = np.ones(len(entries), bool)
        return Implication(side % count, side < count, self._column[entries], is_upper, reach)

    def most_needed(self, upper: Floats, may_lower: Mask) -> tuple[Indices, Floats, Indices]:
        """A column that costs something need not exceed what satisfies, whatever the others do,
        each row that it helps.
        """
        problem = self._problem
        is_costly = may_lower & (problem.cost >= 0)
        entries = self._falling[is_costly[self._column[self._falling]]]
        reach = self._reach(entries, upper, problem.lower)
        entries, reach = _best_by_column(self._column, entries, reach, np.maximum)
        columns = self._column[entries]
        reach = np.where(problem.integer[columns], np.ceil(reach), reach)
        reach = np.maximum(reach, problem.lower[columns])
        useful = self._shrinks(reach, upper[columns])
        return columns[useful], reach[useful], self._side[entries[useful]] % problem.row_count

    def _reach(self, entries: Indices, if_rising: Floats, if_falling: Floats) -> Floats:
        """Where each entry's column meets its side, with the others at these values. Rounded up."""
        a, side, column, count = self._a, self._side, self._column, len(self._b)
        values = np.where(a > 0, if_rising[column], if_falling[column])
        is_endless = abs(values) >= HUGE_BOUND
        terms = a * np.where(is_endless, 0, values)
        size = np.bincount(side, abs(terms), count)
        # Sums of whole numbers are exact, and so is a sum of zeros.
        is_fraction = (terms != 0) & ((a != np.rint(a)) | (values != np.rint(values)))
        is_inexact = (np.bincount(side, is_fraction, count) > 0) | (self._b != np.rint(self._b))
        is_inexact = (is_inexact & (size > 0)) | (size > 2**52)
        sums = np.bincount(side, minlength=count) + 4
        error = np.where(is_inexact, EPSILON * sums * (size + abs(self._b)), 0)
        room = self._b - np.bincount(side, terms, count)
        own, divisor = side[entries], a[entries]
        reach = (room[own] + terms[entries]) / divisor + error[own] / abs(divisor)
        reach = np.where(abs(divisor) == 1, reach, reach + 2 * EPSILON * abs(reach))
        is_bounded = np.bincount(side, is_endless, count)[own] == is_endless[entries]
        return np.where(is_bounded, reach, np.inf)

    @staticmethod
    def _shrinks(reach: Floats, upper: Floats) -> Mask:
        return (reach < HUGE_BOUND) & (reach + _WORTHWHILE * abs(reach) < upper)


def _best_by_column(
    columns: Indices, entries: Indices, reach: Floats, best: Any
) -> tuple[Indices, Floats]:
    """Of entries in the order of their columns, one for each column with the best reach."""
    if not len(entries):
        return entries, reach
    is_first = np.r_[True, np.diff(columns[entries]) > 0]
    group = np.cumsum(is_first) - 1
    values = best.reduceat(reach, np.flatnonzero(is_first))
    chosen = np.empty(len(values), np.intp)
    is_best = reach == values[group]
    chosen[group[is_best]] = entries[is_best]
    return chosen, values
