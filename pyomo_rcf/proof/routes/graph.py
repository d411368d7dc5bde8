"""A graph whose arcs are binaries, and what the model's rows say about its nodes' degrees."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem, product_range, ranges

# A count of arcs is a whole number, so a bound on it has this much room for round-off.
_WHOLE = 1e-3


@dataclass(frozen=True, eq=False)
class Degrees:
    """By node, the least and the most arcs on one side of it, and the sum of rows that says so."""

    least: Floats
    most: Floats
    weights: sparse.csr_array

    @cached_property
    def are_single(self) -> bool:
        return bool((self.most <= 1).all())


@dataclass(frozen=True, eq=False)
class Graph:
    """Nodes count from zero, and ``size`` stands for all that is outside, such as the depots.

    ``tails`` and ``heads`` run over all columns. One that is no arc is outside at both ends.
    """

    size: int
    tails: Indices
    heads: Indices
    entering: Degrees
    leaving: Degrees
    # By node: as many arcs leave it as enter it.
    is_balanced: Mask

    @cached_property
    def is_arc(self) -> Mask:
        return self.tails != self.heads

    @cached_property
    def is_inner(self) -> Mask:
        return (self.tails < self.size) & (self.heads < self.size)

    @cached_property
    def is_fed(self) -> Mask:
        """By node: if an arc leaves it, one enters it."""
        return self.is_balanced | (self.entering.least >= 1)

    @property
    def has_paths(self) -> bool:
        return self.entering.are_single and self.leaving.are_single

    def reversed(self) -> Graph:
        return Graph(
            self.size, self.heads, self.tails, self.leaving, self.entering, self.is_balanced
        )

    def members(self, nodes: Indices | Mask) -> Mask:
        is_in = np.zeros(self.size + 1, bool)
        is_in[nodes] = True
        return is_in

    def keys(self, tails: Indices | int, heads: Indices | int) -> Indices:
        """A number for each pair of nodes. Past 46,340 nodes it needs more than 32 bits."""
        return np.asarray(tails, np.int64) * (self.size + 1) + heads

    def arcs_at(self, nodes: Indices) -> Indices:
        """Those into or out of these nodes, some of them twice."""
        return _columns_of(self._incidence, nodes)

    @cached_property
    def _incidence(self) -> sparse.csr_array:
        return incidence(self.tails, self.size) + incidence(self.heads, self.size)

    def degree_rows(self, nodes: Indices) -> Indices:
        return np.union1d(
            *(_columns_of(own.weights, nodes) for own in (self.entering, self.leaving))
        )


def _columns_of(matrix: sparse.csr_array, lines: Indices) -> Indices:
    starts = matrix.indptr[lines]
    return matrix.indices[ranges(starts, matrix.indptr[lines + 1] - starts)]


def proven_graph(
    problem: Problem,
    tails: Indices,
    heads: Indices,
    entering: sparse.csr_array,
    leaving: sparse.csr_array,
) -> Graph:
    """``entering`` and ``leaving`` are any weights on the rows, with a line for each node."""
    size, is_arc = entering.shape[0], problem.binary & (tails != heads)
    tails, heads = np.where(is_arc, tails, size), np.where(is_arc, heads, size)
    into, out_of = incidence(heads, size), incidence(tails, size)
    least, most = count_range(problem, into - out_of, entering - leaving)
    ins = Degrees(*count_range(problem, into, entering), entering)
    outs = Degrees(*count_range(problem, out_of, leaving), leaving)
    return Graph(size, tails, heads, ins, outs, (least >= 0) & (most <= 0))


def incidence(ends: Indices, size: int) -> sparse.csr_array:
    """By node, its columns."""
    is_inside = ends < size
    starts = np.r_[0, np.cumsum(is_inside)]
    return sparse.csc_array(
        (np.ones(starts[-1]), ends[is_inside], starts), (size, len(ends))
    ).tocsr()


def combined(problem: Problem, weights: sparse.csr_array) -> Problem:
    """With a row for each line of the weights: that sum of the problem's rows."""
    weights = weights.copy()
    weights.eliminate_zeros()
    lower, upper = product_range(weights.tocsc(), problem.row_lower, problem.row_upper)
    matrix = sparse.csc_array(weights @ problem.by_row)
    return replace(problem, matrix=matrix, row_lower=lower, row_upper=upper)


def count_range(
    problem: Problem, counts: sparse.csr_array, weights: sparse.csr_array
) -> tuple[Floats, Floats]:
    sums = combined(problem, weights)
    rest = sparse.csc_array(counts - sums.matrix)
    rest.eliminate_zeros()
    least, most = product_range(rest, problem.lower, problem.upper)
    return np.ceil(sums.row_lower + least - _WHOLE), np.floor(sums.row_upper + most + _WHOLE)
