"""What sets a node apart from its parent: a bound, a pair or a row.

Columns and rows are those of the core in which the parent was solved.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pyomo_rcf.proof.problem import Floats, Indices, Problem
from pyomo_rcf.proof.routes.cuts import Row

# Columns, their whole coefficients, and the most that the terms add up to.
Inequality = tuple[Indices, Floats, int]


@dataclass(frozen=True, eq=False)
class Bound:
    """The columns are rounded from this value, up or down."""

    columns: Indices
    value: float
    is_up: bool

    def narrow(self, problem: Problem, lower: Floats, upper: Floats) -> None:
        if self.is_up:
            lower[self.columns] = math.ceil(self.value)
        else:
            upper[self.columns] = math.floor(self.value)

    def inequality(self, problem: Problem, upper: Floats) -> Inequality:
        return self.columns, np.ones(1), math.floor(self.value)


@dataclass(frozen=True, eq=False)
class Pair:
    """Two rows that each take exactly one column (Ryan and Foster 1981).

    They shared it to this fraction. Up, they take the same one, and down, different ones.
    """

    rows: Indices
    value: float
    is_up: bool

    def narrow(self, problem: Problem, lower: Floats, upper: Floats) -> None:
        upper[self._counts(problem) == (1 if self.is_up else 2)] = 0

    def inequality(self, problem: Problem, upper: Floats) -> Inequality:
        shared = np.flatnonzero((self._counts(problem) == 2) & (upper > 0))
        return shared, np.ones(len(shared)), 0

    def _counts(self, problem: Problem) -> NDArray[np.int8]:
        by_row, counts = problem.by_row, np.zeros(problem.column_count, np.int8)
        for row in self.rows.tolist():
            counts[by_row.indices[by_row.indptr[row] : by_row.indptr[row + 1]]] += 1
        return counts


@dataclass(frozen=True, eq=False)
class BranchingRow(Row):
    """Some binary differs from a point. It stays in the LP of each node below."""

    # By arc: 1 where the point is on, -1 where it is off, and 0 where that does not count.
    signs: Floats
    count: int
    # The arc of each of the core's columns.
    arcs: Indices

    @property
    def side(self) -> int:
        return self.count - 1

    def entries(self, columns: Indices) -> Floats:
        return self.signs[columns]

    def narrow(self, problem: Problem, lower: Floats, upper: Floats) -> None:
        pass

    def inequality(self, problem: Problem, upper: Floats) -> Inequality:
        columns = np.flatnonzero(self.entries(self.arcs) * (upper > 0))
        return columns, self.entries(self.arcs[columns]), self.side


Decision = Bound | Pair | BranchingRow


@dataclass(frozen=True, eq=False)
class Disjunction:
    """A solution keeps the inequality of the decision below, or else all the decisions above."""

    below: Decision
    above: tuple[Decision, ...]
    is_above_first: bool = True
    # For a certificate: the rows that it takes, besides that inequality, to show those above.
    implying_rows: Indices | None = None

    @classmethod
    def on_column(cls, column: int, value: float, is_above_first: bool = True) -> Disjunction:
        columns = np.array([column])
        return cls(Bound(columns, value, False), (Bound(columns, value, True),), is_above_first)

    @classmethod
    def on_pair(cls, rows: Indices, value: float, is_above_first: bool) -> Disjunction:
        return cls(Pair(rows, value, False), (Pair(rows, value, True),), is_above_first)
