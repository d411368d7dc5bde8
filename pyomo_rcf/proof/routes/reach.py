"""A route that must lead from one node to another can use only the arcs that lie on the way.

With windows these are the cuts of Lysgaard (2006), and with precedences those of Balas, Fischetti
and Pulleyblank (1995).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem
from pyomo_rcf.proof.routes.cuts import Cut, Origin, origin_among_orders
from pyomo_rcf.proof.routes.graph import Graph
from pyomo_rcf.proof.routes.orders import Order
from pyomo_rcf.proof.routes.sides import Sides
from pyomo_rcf.proof.tolerances import SOLVER_FEASIBILITY


class Reach:
    """Tables by two nodes, of which the last is the outside. It is a start in the first place and
    an end in the second.
    """

    def __init__(self, problem: Problem, order: Order) -> None:
        self.order, graph, size = order, order.graph, order.graph.size
        arcs = np.flatnonzero(graph.is_inner & ~order.closed_arcs())
        self.precedences, self.precedence_rows = precedences(problem, order)
        # The least that the order grows from one node to another.
        self._gaps = gaps = np.full((size + 1, size + 1), np.inf)
        np.minimum.at(gaps, (graph.tails[arcs], graph.heads[arcs]), order.steps[arcs])
        is_later = np.zeros((size + 1, size + 1), bool)
        is_later[tuple(self.precedences[::-1])] = True
        has_no_cycles = graph.has_paths and (order.steps[arcs] > SOLVER_FEASIBILITY).all()
        for k in range(size if has_no_cycles else 0):
            np.minimum(gaps, gaps[:, [k]] + gaps[k], out=gaps)
            is_later |= is_later[:, [k]] & is_later[k]
        with np.errstate(invalid="ignore"):
            gaps[is_later | (order.earliest[:, None] + gaps > order.deadlines)] = np.inf
        np.fill_diagonal(gaps, 0)

        # By start and end: every solution has a path between the two.
        self.is_joined = np.zeros((size + 1, size + 1), bool)
        is_visited = has_no_cycles & (np.maximum(graph.entering.least, graph.leaving.least) >= 1)
        self.is_joined[size, :size] = is_visited & graph.is_fed.all()
        self.is_joined[:size, size] = is_visited & graph.reversed().is_fed.all()
        self.one_route_rows = np.r_[
            _one_route_rows(problem, graph), _one_route_rows(problem, graph.reversed())
        ]
        if len(self.one_route_rows):
            is_first = np.isinf(gaps[:size, :size]).T
            self.is_joined[:size, :size] = is_first & is_visited & is_visited[:, None]

    def is_on_way(self, starts: Indices, ends: Indices, columns: Indices) -> Mask:
        """By each start and end, and by column."""
        order, graph, size = self.order, self.order.graph, self.order.graph.size
        tails, heads = graph.tails[columns], graph.heads[columns]
        starts, ends = (own.reshape(-1, *[1] * columns.ndim) for own in (starts, ends))
        before, after = self._gaps[starts, tails], self._gaps[heads, ends]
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
        return -1 if is_between and self.reach.is_joined[self.start, self.end] else math.inf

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
    return node_of[sides.column[ends[:, is_kept]]], sides.rows[is_kept]


def _one_route_rows(problem: Problem, graph: Graph) -> Indices:
    """If all routes begin outside, the rows of ones that let only one do so."""
    is_first = graph.is_arc & (graph.tails == graph.size)
    is_limit = (problem.common_entries == 1) & (problem.row_upper <= 1)
    is_limit &= problem.matrix @ is_first == is_first.sum()
    is_limit &= problem.magnitudes @ (problem.lower < 0) == 0
    return np.flatnonzero(is_limit & graph.is_fed.all())
