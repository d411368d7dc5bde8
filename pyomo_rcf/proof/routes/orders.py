"""Order rows: with an arc on, the order of its head is at least a step above that of its tail."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem, int32
from pyomo_rcf.proof.routes.graph import Graph
from pyomo_rcf.proof.routes.network import Network
from pyomo_rcf.proof.routes.sides import Sides
from pyomo_rcf.proof.tolerances import EPSILON, SOLVER_FEASIBILITY

# A step of zero is rounded down to just below it. Each node's tolerance is far more than this.
_ZERO_STEP = SOLVER_FEASIBILITY / 100
# Windows are narrowed along paths of up to this many arcs. Each takes a pass over the graph.
_MOST_PASSES = 100


@dataclass(frozen=True, eq=False)
class Order:
    """A position, an arrival time or a load. Outside the graph it is zero."""

    graph: Graph
    # By node: its column, or -1. The order is that times the sign.
    columns: Indices
    sign: int
    # By column: the step and its row, or minus infinity and -1.
    steps: Floats
    rows: Indices
    # By node and then for the outside: the window in which it lies if it has an arc that is on.
    earliest: Floats
    latest: Floats

    def reversed(self) -> Order:
        """The negative, which grows against the arcs."""
        graph, sign = self.graph.reversed(), -self.sign
        return replace(self, graph=graph, sign=sign, earliest=-self.latest, latest=-self.earliest)

    @cached_property
    def deadlines(self) -> Floats:
        """Later than this is too late, even if each row on the way is missed by a tolerance."""
        return self.latest + SOLVER_FEASIBILITY * (self.graph.size + 1e-3 * abs(self.latest))

    def closed_arcs(self) -> Mask:
        return self.earliest[self.graph.tails] + self.steps > self.deadlines[self.graph.heads]

    def network(self) -> Network | None:
        """A node's load is the least step into it. Along a path the loads fit into the windows."""
        graph, size = self.graph, self.graph.size
        if not graph.entering.are_single:
            return None
        is_step = graph.is_inner & (self.steps > SOLVER_FEASIBILITY)
        loads = np.full(size + 1, np.inf)
        np.minimum.at(loads, graph.heads[is_step], self.steps[is_step])
        loads[np.isinf(loads)] = 0
        capacity = np.inf
        if graph.has_paths:
            span = self.latest[:size].max() - (self.earliest - loads)[:size].min()
            capacity = span * (1 + 4 * EPSILON) if span > 0 else np.inf
            # A cycle of nodes with no load holds no path, but has nothing to be carried either.
            is_step |= graph.is_inner & (loads == 0)[graph.heads] & (self.steps > -_ZERO_STEP)
        loads, tails = np.minimum(loads[:size], capacity), np.where(is_step, graph.tails, size)
        demands, capacities = loads * (graph.entering.least >= 1), np.full(size, capacity)
        by_node = demands, loads, loads, capacities
        is_fed = bool(graph.is_fed.all())
        origin = self.rows, self.columns, False, self.sign
        return Network(graph, tails, graph.heads, is_fed, *by_node, *origin)


def proven_order(problem: Problem, graph: Graph, columns: Indices, sign: int) -> Order:
    size, has_column = graph.size, (columns >= 0) & ~problem.binary[columns]
    node_of = np.full(problem.column_count, size)
    node_of[columns[has_column]] = np.flatnonzero(has_column)
    sides = Sides.of(problem, problem.magnitudes @ (node_of < size) > 0)
    is_order = node_of[sides.column] < size
    # A side reads: tail - head + the rest <= b. Entry -1 is the outside, and -2 matches no node.
    nodes, sizes = np.r_[node_of[sides.column], -1, size], np.r_[abs(sides.a), 0, 0]
    tail, head = (sides.only(is_order & (s * sides.a > 0)) for s in (sign, -sign))
    scales = np.maximum(sizes[tail], sizes[head])
    is_difference = (sizes[tail] == sizes[head]) | (tail == -1) | (head == -1)
    arcs = np.flatnonzero(graph.is_arc[sides.column] & is_difference[sides.side])
    own, column = sides.side[arcs], sides.column[arcs]
    arcs = arcs[
        (nodes[tail][own] == graph.tails[column]) & (nodes[head][own] == graph.heads[column])
    ]
    own, column = sides.side[arcs], sides.column[arcs]
    found = -sides.room_if_on(is_order, arcs) / scales[own]
    steps, rows = np.full(problem.column_count, -np.inf), np.full(problem.column_count, -1)
    np.maximum.at(steps, column, found)
    is_best = found == steps[column]
    rows[column[is_best]] = sides.rows[own[is_best]]

    ends = sign * np.array([problem.lower[columns], problem.upper[columns]])[::sign]
    earliest, latest = np.c_[np.where(has_column, ends, [[-np.inf], [np.inf]]), [0, 0]]
    order = Order(graph, columns, sign, steps, rows, earliest, latest)
    return _narrowed(_narrowed(order).reversed()).reversed()


def narrowed(order: Order) -> Order:
    """With the steps that the windows alone give, and then the windows that the steps give."""
    graph = order.graph
    with np.errstate(invalid="ignore"):
        least = order.earliest[graph.heads] - order.latest[graph.tails]
    order = replace(order, steps=np.where(graph.is_inner, np.fmax(order.steps, least), order.steps))
    return _narrowed(_narrowed(order).reversed()).reversed()


def has_no_cycles(order: Order) -> bool:
    """No step is negative, and the arcs that a backend's tolerance would let pass form none."""
    graph = order.graph
    arcs = np.flatnonzero(graph.is_inner & ~order.closed_arcs())
    if (order.steps[arcs] < -_ZERO_STEP).any():
        return False
    arcs = arcs[order.steps[arcs] <= 2 * SOLVER_FEASIBILITY * graph.size]
    ends = int32(graph.tails[arcs]), int32(graph.heads[arcs])
    edges = sparse.csr_matrix((np.ones(len(arcs)), ends), (graph.size,) * 2)
    return bool(connected_components(edges, connection="strong")[0] == graph.size)


def _narrowed(order: Order) -> Order:
    """Steps above zero allow no cycle, so a node that is fed lies on a path from some start."""
    graph, own = order.graph, order.earliest
    arcs, is_fed = np.flatnonzero(graph.heads < graph.size), np.r_[graph.is_fed, False]
    tails, heads, steps = graph.tails[arcs], graph.heads[arcs], order.steps[arcs]
    is_step = (steps > SOLVER_FEASIBILITY) | ((tails == graph.size) & (steps > -np.inf))
    earliest = np.where(is_fed, np.inf, own)
    earliest[heads[~is_step]] = own[heads[~is_step]]
    tails, heads, steps = tails[is_step], heads[is_step], steps[is_step]
    is_new = np.ones(len(own), bool)
    for _ in range(_MOST_PASSES):
        first, at = earliest.copy(), is_new[tails].nonzero()[0]
        arrivals = np.maximum(earliest[tails[at]] + steps[at], own[heads[at]])
        np.minimum.at(first, heads[at], arrivals)
        is_new, earliest = first < earliest, first
        if not is_new.any():
            break
    # A path that is still to be found goes on from a node that has just changed.
    earliest = np.minimum(earliest, np.maximum(own, earliest[is_new].min(initial=np.inf)))
    return replace(order, earliest=np.where(earliest < np.inf, earliest, own))
