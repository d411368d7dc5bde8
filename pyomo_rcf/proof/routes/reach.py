"""A route that must lead from one node to another can use only the arcs that lie on the way.

With windows these are the cuts of Lysgaard (2006), and with precedences those of Balas, Fischetti
and Pulleyblank (1995).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem, int32
from pyomo_rcf.proof.routes.cuts import Cut, Origin, origin_among_orders
from pyomo_rcf.proof.routes.graph import Graph
from pyomo_rcf.proof.routes.orders import Order
from pyomo_rcf.proof.routes.sides import Sides
from pyomo_rcf.proof.tolerances import SOLVER_FEASIBILITY

# Lines of gaps are worked out as they are asked for, and this many entries are kept each way.
_MOST_KEPT = 1_000_000


class Reach:
    """The last node is the outside. It is a start in the first place and an end in the second."""

    def __init__(self, problem: Problem, order: Order) -> None:
        self.order, graph = order, order.graph
        arcs = np.flatnonzero(graph.is_inner & ~order.closed_arcs())
        self.precedences, self.precedence_rows = precedences(problem, order)
        has_no_cycles = graph.has_paths and (order.steps[arcs] > SOLVER_FEASIBILITY).all()
        arcs = arcs if has_no_cycles else arcs[:0]
        steps = least_lengths(graph, graph.tails[arcs], graph.heads[arcs], order.steps[arcs])
        firsts, seconds = self.precedences
        earlier = least_lengths(graph, seconds, firsts, np.ones(len(firsts)))
        # Along the arcs, and against them.
        self._graphs = (steps, earlier), (steps.T.tocsr(), earlier.T.tocsr())
        self._kept: tuple[dict[int, Floats], ...] = {}, {}
        self.keeps_all = (graph.size + 1) ** 2 <= _MOST_KEPT

        is_visited = has_no_cycles & (np.maximum(graph.entering.least, graph.leaving.least) >= 1)
        self.is_visited = np.r_[is_visited, False]
        # Every route begins outside, and every route ends there.
        self.begins, self.ends = (bool(own.is_fed.all()) for own in (graph, graph.reversed()))
        self.one_route_rows = np.r_[
            _one_route_rows(problem, graph), _one_route_rows(problem, graph.reversed())
        ]

    def gaps(self, nodes: Indices, is_back: bool = False) -> Floats:
        """By each of these and each node: the least that the order grows to there, or from it."""
        kept, wanted = self._kept[is_back], nodes.tolist()
        if len(kept) * (self.order.graph.size + 1) > _MOST_KEPT:
            kept.clear()
        if missing := sorted(set(wanted) - kept.keys()):
            kept.update(zip(missing, self._lines(np.array(missing), is_back), strict=True))
        return np.array([kept[node] for node in wanted])

    def _lines(self, nodes: Indices, is_back: bool) -> Floats:
        order, (steps, earlier) = self.order, self._graphs[is_back]
        gaps, own = dijkstra(steps, indices=nodes), (nodes, None)
        tails, heads = (np.s_[:], own) if is_back else (own, np.s_[:])
        with np.errstate(invalid="ignore"):
            gaps[order.earliest[tails] + gaps > order.deadlines[heads]] = np.inf
        if earlier.nnz:
            gaps[dijkstra(earlier, indices=nodes) < np.inf] = np.inf
        gaps[np.arange(len(nodes)), nodes] = 0
        return gaps

    def is_joined(self, start: int, end: int) -> bool:
        """Whether every solution has a path from the one to the other."""
        size, is_visited = self.order.graph.size, self.is_visited
        if start == size:
            return bool(self.begins and is_visited[end])
        if end == size:
            return bool(self.ends and is_visited[start])
        is_shared = len(self.one_route_rows) and is_visited[start] and is_visited[end]
        return bool(is_shared and self.gaps(np.array([end]))[0, start] == np.inf)

    def is_on_way(self, starts: Indices, ends: Indices, columns: Indices) -> Mask:
        """By each start and end, and by column."""
        order, graph, size = self.order, self.order.graph, self.order.graph.size
        tails, heads = graph.tails[columns], graph.heads[columns]
        before, after = self.gaps(starts)[:, tails], self.gaps(ends, is_back=True)[:, heads]
        starts, ends = (own.reshape(-1, *[1] * columns.ndim) for own in (starts, ends))
        is_near = ((starts == size) | (before < np.inf)) & ((ends == size) | (after < np.inf))
        with np.errstate(invalid="ignore"):
            first = np.where(starts < size, order.earliest[starts] + before, -np.inf)
            last = np.where(ends < size, order.deadlines[ends] - after, np.inf)
            arrivals = np.fmax(first, order.earliest[tails]) + order.steps[columns]
            is_late = np.fmax(arrivals, order.earliest[heads]) > np.fmin(
                last, order.deadlines[heads]
            )
        is_back = ((heads == starts) & (starts < size)) | ((tails == ends) & (ends < size))
        return graph.is_arc[columns] & is_near & ~is_late & ~is_back


@dataclass(frozen=True, eq=False)
class ReachCut(Cut):
    """The way from the start to the end enters each set of nodes that holds the end alone."""

    reach: Reach
    start: int
    end: int
    # The outside is in it if it is the end.
    is_in: Mask

    @cached_property
    def side(self) -> float:
        is_between = self.is_in[self.end] and not self.is_in[self.start]
        return -1 if is_between and self.reach.is_joined(self.start, self.end) else math.inf

    def entries(self, columns: Indices) -> Floats:
        graph = self.reach.order.graph
        row = -1.0 * (self.is_in[graph.heads[columns]] & ~self.is_in[graph.tails[columns]])
        at = row.nonzero()
        row[at] *= self.reach.is_on_way(np.array([self.start]), np.array([self.end]), columns[at])[
            0
        ]
        return row

    def origin(self) -> Origin:
        order, is_in = self.reach.order, self.is_in ^ self.is_in[-1]
        nodes, graph = is_in.nonzero()[0], order.graph
        rows = order.rows[is_in[graph.tails] != is_in[graph.heads]]
        sources = np.r_[self.reach.precedence_rows, rows, graph.degree_rows(nodes)]
        return origin_among_orders("reach", order.columns[nodes], sources)


def least_lengths(
    graph: Graph, tails: Indices, heads: Indices, lengths: Floats
) -> sparse.csr_array:
    """By tail and head. SciPy would add up the arcs that join the same two nodes."""
    keys, at = np.unique(graph.keys(tails, heads), return_inverse=True)
    least, count = np.full(len(keys), np.inf), graph.size + 1
    np.minimum.at(least, at, lengths)
    return sparse.csr_array((least, tuple(map(int32, divmod(keys, count)))), (count, count))


def precedences(problem: Problem, order: Order) -> tuple[Indices, Indices]:
    """Two lines of nodes, and for each two the row that keeps the first's order no higher."""
    node_of, has_column = np.full(problem.column_count, -1), order.columns >= 0
    node_of[order.columns[has_column]] = np.flatnonzero(has_column)
    is_order = node_of[problem.entry_columns] >= 0
    counts = np.bincount(problem.matrix.indices, is_order, problem.row_count)
    sides = Sides.of(problem, (counts == 2) & (problem.row_sizes == 2))
    ends = np.array([sides.only(sign * sides.a > 0) for sign in (order.sign, -order.sign)])
    is_kept = (ends >= 0).all(axis=0) & (sides.room(sides.a != 0) <= 0)
    is_kept &= sides.a[ends].sum(axis=0) == 0
    nodes, rows = node_of[sides.column[ends[:, is_kept]]], sides.rows[is_kept]
    # A step whose big M is zero looks the same, and says no more than the windows.
    is_new = order.latest[nodes[0]] > order.earliest[nodes[1]]
    return nodes[:, is_new], rows[is_new]


def _one_route_rows(problem: Problem, graph: Graph) -> Indices:
    """If all routes begin outside, the rows of ones that let only one do so."""
    is_first = graph.is_arc & (graph.tails == graph.size)
    is_limit = (problem.common_entries == 1) & (problem.row_upper <= 1)
    is_limit &= problem.matrix @ is_first == is_first.sum()
    is_limit &= problem.magnitudes @ (problem.lower < 0) == 0
    return np.flatnonzero(is_limit & graph.is_fed.all())
