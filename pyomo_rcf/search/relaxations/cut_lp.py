"""An LP that gains and loses cuts. Each change makes a new one, so a sibling keeps its parent's."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import compress
from typing import TypeVar

import numpy as np
from scipy import sparse

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.highs import Basis
from pyomo_rcf.proof.derived import DerivedRows
from pyomo_rcf.proof.problem import Core, Floats, Indices, Mask, Problem
from pyomo_rcf.proof.routes.cuts import Cut, Row, stated
from pyomo_rcf.proof.routes.projection import Projection
from pyomo_rcf.search.relaxations.base import Solved
from pyomo_rcf.search.relaxations.lp import LpRelaxation

# A cut that is broken by less would hardly move the bound.
_VIOLATED = 1e-3
# Measured: what it takes to state a cut, beside the pass over the columns.
_WORK_A_CUT = 30
_Row = TypeVar("_Row", bound=Row)


@dataclass(frozen=True, eq=False)
class Vertex:
    """An optimum, over the columns and rows of the whole projection, and then the added rows."""

    added: list[Row]
    basis: Basis
    point: Floats
    duals: Floats


@dataclass(frozen=True, eq=False)
class CutLP:
    """The rows of a core of the projection, and then the added ones."""

    core: Core
    # Two lines of arcs: for the core's columns, and then for those that are fixed, unless at zero.
    arcs: Indices
    fixed_values: Floats
    added: list[Row]
    relaxation: LpRelaxation
    budget: Budget

    @classmethod
    def of(cls, projection: Projection, core: Core, start: Vertex | None, budget: Budget) -> CutLP:
        fixed, added = np.flatnonzero(core.fixed_values), start.added if start else []
        arcs, values = projection.columns[:, np.r_[core.columns, fixed]], core.fixed_values[fixed]
        problem = _stated(added, arcs, values, budget).appended_to(core.problem)
        relaxation = LpRelaxation(problem.whole(), math.inf, budget)
        if start is not None:
            rows = np.r_[core.rows, core.full_row_count + np.arange(len(added))]
            basis = Basis(start.basis.columns[core.columns], start.basis.rows[rows])
            relaxation.lp.start_from(basis, start.point[core.columns])
        return cls(core, arcs, values, added, relaxation, budget)

    def on_arcs(self, point: Floats) -> Floats:
        return np.concatenate([point, self.fixed_values])

    def with_rows(self, rows: list[Row], point: Floats) -> CutLP | None:
        """With those that the last optimum violates, and without the cuts that it is clear of."""
        new, old = _stated(rows, self.arcs, self.fixed_values, self.budget), self.relaxation
        is_violated = new.matrix @ point > new.sides + _VIOLATED
        if not is_violated.any():
            return None
        problem, first = old.core.problem, self.core.problem.row_count
        is_kept = problem.by_row @ point > problem.row_upper - _VIOLATED
        is_kept |= ~old.lp.basis(None).rows | np.r_[np.ones(first, bool), self._is_branch]
        problem = _with_other_rows(problem, is_kept, new, is_violated)
        relaxation = LpRelaxation(problem.whole(), math.inf, self.budget)
        relaxation.lp.follow(old.lp, is_kept, point)
        added = [*compress(self.added, is_kept[first:]), *compress(rows, is_violated)]
        return replace(self, added=added, relaxation=relaxation)

    @property
    def _is_branch(self) -> Mask:
        return np.array([not isinstance(row, Cut) for row in self.added], bool)

    def vertex(self, solved: Solved) -> Vertex:
        """Without the cuts that do not bind."""
        assert solved.point is not None and solved.duals is not None
        core, first = self.core, self.core.problem.row_count
        basis = self.relaxation.lp.basis(solved.start)
        kept = np.flatnonzero(~basis.rows[first:] | self._is_branch)
        whole = Basis(basis.columns, basis.rows[:first]).in_whole(core)
        return Vertex(
            [self.added[k] for k in kept],
            Basis(whole.columns, np.r_[whole.rows, basis.rows[first + kept]]),
            core.full_point(solved.point),
            np.r_[core.full_multipliers(solved.duals[:first]), solved.duals[first + kept]],
        )


def watched(rows: Iterable[_Row], budget: Budget) -> Iterator[_Row]:
    """With a look at the clock before each, as one may take a pass over all columns."""
    for row in rows:
        budget.check()
        yield row


def _stated(rows: list[Row], arcs: Indices, fixed_values: Floats, budget: Budget) -> DerivedRows:
    found, count = stated(watched(rows, budget), arcs), arcs.shape[1] - len(fixed_values)
    budget.work += len(rows) * (_WORK_A_CUT + count / 100)
    if not len(fixed_values):
        return found
    taken = found.matrix @ np.concatenate([np.zeros(count), fixed_values])
    return DerivedRows(found.matrix[:, :count], found.sides - taken)


def _with_other_rows(problem: Problem, is_kept: Mask, new: DerivedRows, is_added: Mask) -> Problem:
    """SciPy's own ways to pick and stack rows take several times as long on so small a matrix."""
    old, is_used = problem.by_row, np.concatenate([is_kept, is_added])
    sizes = np.concatenate([np.diff(old.indptr), np.diff(new.matrix.indptr)])
    at, starts = np.repeat(is_used, sizes), np.zeros(np.count_nonzero(is_used) + 1, np.int32)
    np.cumsum(sizes[is_used], out=starts[1:])
    entries = np.concatenate([old.data, new.matrix.data])[at]
    columns = np.concatenate([old.indices, new.matrix.indices])[at]
    matrix = sparse.csr_array((entries, columns, starts), (len(starts) - 1, old.shape[1]))
    lower = np.concatenate([problem.row_lower, np.full(len(is_added), -np.inf)])[is_used]
    upper = np.concatenate([problem.row_upper, new.sides])[is_used]
    problem = replace(problem, matrix=matrix.tocsc(), row_lower=lower, row_upper=upper)
    vars(problem)["by_row"] = matrix
    return problem
