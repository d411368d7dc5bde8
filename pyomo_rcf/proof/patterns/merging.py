"""Identical blocks as one with a count. Any proposal gives a relaxation, so a finder cannot err."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.allowance import firm_and_soft
from pyomo_rcf.proof.problem import Floats, Indices, Int32s, Mask, Problem, int32, ranges


@dataclass(frozen=True, eq=False)
class Sides:
    """Each finite side of a row, as ``matrix @ x <= most``, in the order of the rows."""

    matrix: sparse.csr_array
    most: Floats
    rows: Indices

    @classmethod
    def of(cls, problem: Problem) -> Sides:
        most = np.c_[problem.row_upper, -problem.row_lower].ravel()
        at = np.flatnonzero(np.isfinite(most))
        matrix = problem.by_row[at // 2]
        matrix.data = matrix.data * np.repeat(1 - 2 * (at % 2), np.diff(matrix.indptr))
        return cls(matrix, most[at], at // 2)


@dataclass(frozen=True, eq=False)
class Copies:
    """One line for each copy of a block: its columns, and its own sides, in matching orders."""

    columns: Indices
    sides: Indices


@dataclass(frozen=True, eq=False)
class Kind:
    """Each copy's columns meet ``matrix @ x <= most``, which are sides of its ``rows``."""

    copies: Indices
    rows: Indices
    matrix: sparse.csr_array
    most: Floats


@dataclass(frozen=True, eq=False)
class Choices:
    """Each value of each column that is not loose."""

    # By column: its first choice, and how many it has.
    firsts: Indices
    counts: Indices
    # By choice: its column, its value, and that less the column's lower bound.
    columns: Indices
    values: Int32s
    steps: Int32s

    @classmethod
    def within(cls, lower: Floats, upper: Floats) -> Choices:
        counts = (upper - lower + 1).astype(np.intp)
        columns, steps = np.repeat(np.arange(len(counts)), counts), ranges(0 * counts, counts)
        values = int32(lower[columns] + steps)
        return cls(counts.cumsum() - counts, counts, columns, values, int32(steps))


@dataclass(frozen=True, eq=False)
class Merged:
    """A *pattern* is the values of one copy's columns.

    The columns of ``problem`` are each kind's counter, which is 1 in every pattern, and those of
    one copy. The loose columns come last. Its rows are the linking rows, and then one for each kind
    that counts its patterns. A solution has each column ``counts`` times in these rows.
    """

    whole: Problem
    problem: Problem
    kinds: list[Kind]
    # By kind, and one more: its counter, and then the first loose column.
    starts: Indices
    # In the whole problem.
    loose: Indices
    linking: Indices

    @property
    def first_loose(self) -> int:
        return int(self.starts[-1])

    @cached_property
    def owners(self) -> Indices:
        """The kind of each column that is not loose."""
        return np.repeat(np.arange(len(self.kinds)), np.diff(self.starts))

    def kinds_of(self, patterns: sparse.csc_array) -> Indices:
        return self.owners[patterns.indices[patterns.indptr[:-1]]]

    @cached_property
    def choices(self) -> Choices:
        first = self.first_loose
        return Choices.within(self.problem.lower[:first], self.problem.upper[:first])

    @cached_property
    def kind_counts(self) -> Floats:
        return self.problem.row_upper[len(self.linking) :]

    @cached_property
    def counts(self) -> Floats:
        return np.r_[self.kind_counts[self.owners], np.ones(len(self.loose))]

    @cached_property
    def allowances(self) -> tuple[Floats, Floats]:
        firm, soft = (own[self.linking] for own in firm_and_soft(self.whole))
        return np.r_[firm, 0 * self.kind_counts], np.r_[soft, 0 * self.kind_counts]

    @cached_property
    def of_means(self) -> Problem:
        """Over the means of the copies' columns, which are integers only for a single copy."""
        problem, matrix = self.problem, self.problem.matrix.copy()
        matrix.data *= self.counts[problem.entry_columns]
        integer = problem.integer & (self.counts == 1)
        return replace(problem, cost=problem.cost * self.counts, matrix=matrix, integer=integer)

    @cached_property
    def is_packing(self) -> Mask:
        """By row: at most one copy has any of its columns, and then its sum is one."""
        problem, rows = self.problem, self.problem.matrix.indices
        columns, entries = problem.entry_columns, problem.matrix.data
        is_other = (entries != 1) | (problem.lower[columns] < 0)
        is_packing = (np.bincount(rows, is_other, problem.row_count) == 0) & (
            problem.row_upper == 1
        )
        is_packing[len(self.linking) :] = False
        return is_packing

    @cached_property
    def places(self) -> Indices:
        """By column of the whole problem. A kind's copies share theirs."""
        places = np.empty(self.whole.column_count, np.intp)
        places[self.loose] = self.first_loose + np.arange(len(self.loose))
        for kind, counter in zip(self.kinds, self.starts, strict=False):
            places[kind.copies] = counter + 1 + np.arange(kind.copies.shape[1])
        return places

    def whole_multipliers(self, multipliers: Floats) -> Floats:
        own = np.zeros(self.whole.row_count)
        own[self.linking] = multipliers[: len(self.linking)]
        return own

    def with_linking(self, rows: Indices) -> Merged:
        """For rows within single copies."""
        is_linking = np.zeros(self.whole.row_count, bool)
        is_linking[self.linking] = is_linking[rows] = True
        return linked(self.whole, self.kinds, is_linking)

    def master(self, patterns: sparse.csc_array) -> Problem:
        """With an integer for each of these patterns, which says how many copies take it."""
        problem, count = self.problem, patterns.shape[1]
        return replace(
            problem,
            cost=problem.cost @ patterns,
            matrix=sparse.csc_array(problem.matrix @ patterns).sorted_indices(),
            lower=np.zeros(count),
            upper=self.counts[patterns.indices[patterns.indptr[:-1]]],
            integer=np.ones(count, bool),
        )


def with_sums(problem: Problem, groups: Sequence[Indices]) -> Problem:
    """With one more integer for the sum of each group of integers, and a row that says so."""
    count, zeros = len(groups), np.zeros(len(groups))
    sums = np.zeros((count, problem.column_count))
    for k, columns in enumerate(groups):
        sums[k, columns] = problem.integer[columns]
    sums = sparse.csr_array(sums)
    return Problem(
        np.r_[problem.cost, zeros],
        problem.offset,
        sparse.csc_array(sparse.bmat([[problem.matrix, None], [sums, -sparse.identity(count)]])),
        np.r_[problem.row_lower, zeros],
        np.r_[problem.row_upper, zeros],
        np.r_[problem.lower, sums @ problem.lower],
        np.r_[problem.upper, sums @ problem.upper],
        np.r_[problem.integer, zeros == 0],
    )


def merged(
    whole: Problem, proposed: Sequence[Copies], is_linking: Mask, spend: Callable[[int], None]
) -> Merged:
    """``whole`` has finite bounds. A row that tells the copies of a kind apart is left out.

    ``spend`` is told of the columns and sides as they are compared.
    """
    sides = Sides.of(whole)
    most = sides.most + whole.row_tolerances(whole.reach)[sides.rows]
    uses = np.bincount(
        np.concatenate([own.columns.ravel() for own in proposed]), None, whole.column_count
    )
    kinds: list[Kind] = []
    for own in proposed:
        spend(own.columns.size + own.sides.size)
        if (uses[own.columns] == 1).all() and whole.integer[own.columns].all():
            kinds += _kinds(whole, replace(sides, most=most), own)
    is_linking = is_linking.copy()
    for kind in kinds:
        if (count := len(kind.copies)) > 1:
            first = whole.matrix[:, np.tile(kind.copies[0], count)]
            is_linking[(whole.matrix[:, kind.copies.ravel()] - first).nonzero()[0]] = False
    return linked(whole, kinds, is_linking)


def linked(whole: Problem, kinds: list[Kind], is_linking: Mask) -> Merged:
    """The copies of each kind have the same entries in these rows."""
    is_loose = np.ones(whole.column_count, bool)
    for kind in kinds:
        is_loose[kind.copies] = False
    loose, linking = np.flatnonzero(is_loose), np.flatnonzero(is_linking)
    starts = np.cumsum([0, *(1 + kind.copies.shape[1] for kind in kinds)])

    # The counters are put after the last column and row, and then all are picked in their order.
    ones, counts = np.ones(len(kinds)), np.array([len(kind.copies) for kind in kinds], float)
    counted = Problem(
        np.r_[whole.cost, 0 * ones],
        whole.offset,
        sparse.csc_array(sparse.block_diag([whole.matrix[linking], sparse.identity(len(kinds))])),
        np.r_[whole.row_lower[linking], counts],
        np.r_[whole.row_upper[linking], counts],
        np.r_[whole.lower, ones],
        np.r_[whole.upper, ones],
        np.r_[whole.integer, ones > 0],
    )
    firsts = [np.r_[whole.column_count + k, kind.copies[0]] for k, kind in enumerate(kinds)]
    problem = counted.with_columns(np.concatenate([*firsts, loose]))
    return Merged(whole, problem, kinds, starts, loose, linking)


def _kinds(whole: Problem, sides: Sides, own: Copies) -> Iterator[Kind]:
    """One if the copies are identical, entry by entry, and else one for each."""
    columns, count = own.columns, len(own.columns)
    rows = sides.matrix[own.sides.ravel()]
    inside = rows[:, columns.ravel()]
    # A side with a column elsewhere says nothing of the block.
    own_most = np.where(
        np.diff(rows.indptr) == np.diff(inside.indptr), sides.most[own.sides.ravel()], np.inf
    )
    first = inside[: own.sides.shape[1], : columns.shape[1]]
    data = np.array([whole.cost[columns], whole.lower[columns], whole.upper[columns]])
    is_same = count == 1 or (
        (data == data[:, :1]).all()
        and not (inside != sparse.kron(sparse.identity(count), first, format="csr")).nnz
    )
    if is_same:
        yield Kind(columns, sides.rows[own.sides], first, own_most.reshape(count, -1).max(axis=0))
    else:
        for k in range(count):
            yield from _kinds(whole, sides, Copies(columns[[k]], own.sides[[k]]))
