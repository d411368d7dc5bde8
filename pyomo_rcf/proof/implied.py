"""Finite stand-ins for infinite and wide bounds, implied by the rows and by the cutoff.

They fix nothing. They only keep a round-off reduced cost from ruining the safe rule's bound.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem
from pyomo_rcf.proof.tolerances import EPSILON, HUGE_BOUND, WIDE_BOUND

_MOST_PASSES = 30
# Loose is fine here, so the padding is far above any round-off.
_PADDING = 1e-9
CUTOFF_ROW = -1


@dataclass(frozen=True, eq=False)
class Implication:
    """Bounds that follow from one side of one row each, given the implications before."""

    rows: Indices
    from_row_upper: Mask
    columns: Indices
    is_upper: Mask
    values: Floats


@dataclass(frozen=True, eq=False)
class Box:
    """Bounds on all columns, each with the cutoff below which it holds."""

    lower: Floats
    upper: Floats
    lower_holds_below: Floats
    upper_holds_below: Floats
    implications: tuple[Implication, ...] = ()

    def copy(self) -> Box:
        return Box(
            self.lower.copy(),
            self.upper.copy(),
            self.lower_holds_below.copy(),
            self.upper_holds_below.copy(),
            self.implications,
        )

    def narrow(self, is_upper: bool, columns: Indices, values: Floats, levels: Floats) -> None:
        bounds = self.upper if is_upper else self.lower
        holds_below = self.upper_holds_below if is_upper else self.lower_holds_below
        tighter = values < bounds[columns] if is_upper else values > bounds[columns]
        bounds[columns[tighter]] = values[tighter]
        holds_below[columns[tighter]] = levels[tighter]


def given_box(problem: Problem) -> Box:
    always = np.full(problem.column_count, np.inf)
    return Box(problem.lower, problem.upper, always, always).copy()


def implied_box(problem: Problem, limit: float) -> Box:
    box = given_box(problem)
    box.lower[box.lower <= -HUGE_BOUND] = -np.inf
    box.upper[box.upper >= HUGE_BOUND] = np.inf
    implications: list[Implication] = []
    # Rows first, because what they imply holds at every cutoff.
    for with_cutoff in (False, True) if limit < math.inf else (False,):
        if max(-box.lower.min(initial=0), box.upper.max(initial=0)) <= WIDE_BOUND:
            break
        inequalities = _Inequalities(problem, limit if with_cutoff else math.inf)
        holds_below = math.nextafter(limit, math.inf) if with_cutoff else math.inf
        for _ in range(_MOST_PASSES):
            found = inequalities.implication(box)
            if not len(found.columns):
                break
            implications.append(found)
            for is_upper in (True, False):
                side = found.is_upper == is_upper
                levels = np.full(side.sum(), holds_below)
                box.narrow(is_upper, found.columns[side], found.values[side], levels)
    return replace(box, implications=tuple(implications))


class _Inequalities:
    """Every finite row side, and the cutoff, written as ``a @ x <= b``."""

    def __init__(self, problem: Problem, limit: float) -> None:
        by_row, problem = problem.matrix.tocsr(), problem.widened()
        uppers = np.flatnonzero(problem.row_upper < np.inf)
        lowers = np.flatnonzero(problem.row_lower > -np.inf)
        blocks = [by_row[uppers], -by_row[lowers], sparse.csr_array(problem.cost[None, :])]
        self._entries = sparse.vstack(blocks).tocoo()
        self._rows = np.r_[uppers, lowers, CUTOFF_ROW]
        self._upper_count = len(uppers)
        cutoff_side = limit - problem.offset + _PADDING * abs(problem.offset)
        self._sides = np.r_[problem.row_upper[uppers], -problem.row_lower[lowers], cutoff_side]

    def implication(self, box: Box) -> Implication:
        row, column, a = self._entries.row, self._entries.col, self._entries.data
        count = len(self._sides)
        terms = a * np.where(a > 0, box.lower[column], box.upper[column])
        infinite = np.isinf(terms)
        terms[infinite] = 0
        size = np.bincount(row, abs(terms), count) + abs(self._sides)
        padding = max(_PADDING, 4 * EPSILON * len(box.lower)) * size
        room = self._sides - np.bincount(row, terms, count) + padding
        others_finite = np.bincount(row, infinite, count)[row] == infinite
        # Outward distance from zero, for the upper and the lower side alike.
        reach = (room[row] + terms) / abs(a)
        old_reach = np.where(a > 0, box.upper[column], -box.lower[column])
        useful = np.flatnonzero(
            others_finite
            & (old_reach > WIDE_BOUND)
            & (reach < old_reach / 10)
            & (abs(reach) < HUGE_BOUND)
        )
        useful = useful[np.argsort(reach[useful], kind="stable")]
        best = useful[np.unique(2 * column[useful] + (a[useful] > 0), return_index=True)[1]]
        return Implication(
            self._rows[row[best]],
            row[best] < self._upper_count,
            column[best].astype(np.intp),
            a[best] > 0,
            np.sign(a[best]) * reach[best],
        )
