"""Put a graph together with all that its order rows and flows imply, and the small LP over it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem
from pyomo_rcf.proof.routes.flows import flow_network
from pyomo_rcf.proof.routes.graph import Graph
from pyomo_rcf.proof.routes.network import Network
from pyomo_rcf.proof.routes.orders import Order, proven_order
from pyomo_rcf.proof.routes.paths import ClosedArcs
from pyomo_rcf.proof.routes.projection import Projection, projected
from pyomo_rcf.structure.routes.degrees import graph_of
from pyomo_rcf.structure.routes.families import FEWEST_NODES, Family, families_of

# Of the binaries. With an index for each vehicle, one graph has half of them at most.
_LEAST_SHARE = 0.55
# Time, weight and volume. With a flow for each customer, the LP as written is strong already.
_MOST_FAMILIES = 4
# Opposite arcs are merged if this share of the inner arcs can be.
_NEARLY_ALL = 0.98


@dataclass(frozen=True, eq=False)
class Routes:
    graph: Graph
    networks: list[Network]
    orders: list[Order]
    # Those of the orders whose windows say more than a capacity does.
    timed: list[Order]
    closed: ClosedArcs
    projection: Projection
    # The rows that the projection leaves out, and the others.
    is_left_out: Mask
    # The projection misses costs, or rows that no cut stands for.
    is_loose: bool

    @property
    def is_symmetric(self) -> bool:
        return bool(self.projection.is_edge.any())


def routes_of(full: Problem) -> Routes | None:
    families = families_of(full)
    if families is None or len(families.found) > _MOST_FAMILIES:
        return None
    problem, is_carried = families.problem, np.zeros(full.column_count, bool)
    is_carried[np.concatenate([family.columns for family in families.found])] = True
    is_left_out = problem.magnitudes @ is_carried > 0
    graph = graph_of(problem, families.found[0], np.flatnonzero(~is_left_out))
    if graph.size < FEWEST_NODES or graph.is_arc.sum() < _LEAST_SHARE * problem.binary.sum():
        return None
    inner = np.flatnonzero(graph.is_inner)
    keys = graph.tails[inner] * graph.size + graph.heads[inner]
    if len(np.unique(keys)) < _NEARLY_ALL * len(keys):
        return None
    networks, orders, timed, closed_by = [], [], [], families.closed_by
    for family in families.found:
        network, order = _proven(problem, graph, family)
        networks += [network] if network else []
        if order is not None and network is not None:
            orders.append(order)
            timed += [order] * (graph.has_paths and _has_windows(order, network))
            closed_by = np.where(order.closed_arcs() & (closed_by < 0), order.rows, closed_by)
    if not networks:
        return None
    projection = _projection(full, graph, networks[0], ~is_left_out, closed_by >= 0, bool(timed))
    is_priced = np.count_nonzero(full.cost) > np.count_nonzero(full.cost[np.unique(projection.columns)])
    # Where flows or times bear the costs, a bound on the arcs alone says little.
    if is_priced and not (graph.has_paths and projection.problem.cost.any()):
        return None
    if not math.isfinite(projection.problem.offset):
        return None
    is_loose = is_priced or _has_other_rows(problem, graph, is_carried, is_left_out, networks)
    closed = ClosedArcs(closed_by)
    return Routes(graph, networks, orders, timed, closed, projection, is_left_out, is_loose)


def _proven(problem: Problem, graph: Graph, family: Family) -> tuple[Network | None, Order | None]:
    """The family's arcs may run against the graph's. The order is given along them."""
    (_, nodes), sign = max(
        ((_matched(graph if sign > 0 else graph.reversed(), family), sign) for sign in (1, -1)),
        key=lambda found: found[0][0],
    )
    if family.links is None or family.inflows is None:
        order = proven_order(problem, graph, np.r_[family.labels, -1][nodes], sign)
        # A step may be the load of the node that is entered, or of the one that is left.
        networks = filter(None, (order.network(), order.reversed().network()))
        return max(networks, key=_strength, default=None), order
    if (nodes < 0).any():
        return None, None
    graph = graph if sign > 0 else graph.reversed()
    return flow_network(problem, graph, family.links, family.labels[nodes], family.inflows[nodes]), None


def _matched(graph: Graph, family: Family) -> tuple[int, Indices]:
    """How many ends of arcs agree, and for each node of the graph the family's, or -1."""
    ours = np.r_[graph.tails[family.arcs], graph.heads[family.arcs]]
    theirs = np.r_[family.tails, family.heads]
    at = (ours < graph.size) & (theirs < len(family.labels))
    nodes = np.full(graph.size, -1)
    nodes[ours[at]] = theirs[at]
    return int(np.count_nonzero(nodes[ours[at]] == theirs[at])), nodes


def _strength(network: Network) -> tuple[int, float]:
    arcs = np.count_nonzero(network.tails < network.graph.size)
    return int(arcs), round(float((network.loads / network.capacities).sum()), 6)


def _has_windows(order: Order, network: Network) -> bool:
    """Whether a path whose loads fit may still be late."""
    order = order if network.graph.heads is order.graph.heads else order.reversed()
    graph, size, loads = order.graph, order.graph.size, network.loads
    largest = np.full(size + 1, -np.inf)
    np.maximum.at(largest, graph.heads, np.where(graph.is_inner, order.steps, -np.inf))
    largest = np.maximum(largest[:size], 0)
    starts, ends = order.earliest[:size].copy(), order.latest[:size].copy()
    firsts, lasts = (np.flatnonzero(graph.is_arc & (own == size)) for own in (graph.tails, graph.heads))
    np.maximum.at(starts, graph.heads[firsts], order.steps[firsts])
    np.minimum.at(ends, graph.tails[lasts], -order.steps[lasts])
    room, tolerance = ends.min() - (starts - largest).max(), 1 + 1e-6
    if largest.sum() <= room * tolerance + 1e-4:
        return False
    return bool((largest > loads * tolerance + 1e-6).any() or network.capacities[0] > room * tolerance)


def _has_other_rows(
    problem: Problem, graph: Graph, is_carried: Mask, is_left_out: Mask, networks: list[Network]
) -> bool:
    is_other = is_left_out & (problem.magnitudes @ ~graph.is_arc > 0) & (problem.row_sizes > 1)
    is_other &= (problem.magnitudes @ graph.is_arc == 0) | (problem.magnitudes @ (~is_carried & ~problem.binary) > 0)
    for network in networks:
        is_other[network.labels[: len(network.labels) * network.are_labels_rows]] = False
    return bool(is_other.any())


def _projection(
    full: Problem, graph: Graph, network: Network, is_kept: Mask, is_closed: Mask, is_timed: bool
) -> Projection:
    """With a column for each edge where the direction of a route makes no difference."""
    rows, none = sparse.csr_array(sparse.eye(full.row_count, format="csr")), np.empty((2, 0), np.intp)
    arcs = np.flatnonzero(graph.is_inner & ~is_closed)
    if graph.has_paths and not is_timed and _is_reversible(full, graph, is_kept, is_closed):
        pairs = _opposites(graph, arcs, full.cost)
        if pairs.size >= _NEARLY_ALL * len(arcs):
            ins, outs = graph.entering.weights, graph.leaving.weights
            is_other, total = is_kept.copy(), sparse.csr_array(np.ones((1, graph.size)))
            is_other[graph.degree_rows(np.arange(graph.size))] = False
            # The difference has no inner arc. If it has only one side, it may say too little.
            sums = [total @ (ins - outs)] if graph.is_balanced.all() else [total @ ins, total @ outs]
            weights = sparse.vstack([ins + outs, *sums, rows[np.flatnonzero(is_other)]], "csr")
            projection = projected(full, weights, is_closed, network, pairs)
            if 2 * projection.is_edge.sum() >= _NEARLY_ALL * len(arcs):
                return projection
    return projected(full, rows[np.flatnonzero(is_kept)], is_closed, network, none)


def _opposites(graph: Graph, arcs: Indices, cost: Floats) -> Indices:
    """The pairs of opposite arcs that cost the same."""
    tails, heads = graph.tails[arcs], graph.heads[arcs]
    keys = np.minimum(tails, heads) * graph.size + np.maximum(tails, heads)
    order = np.argsort(keys, kind="stable")
    second = np.flatnonzero(np.diff(keys[order]) == 0) + 1
    pairs = arcs[order[np.array([second - 1, second])]]
    return pairs[:, np.isclose(cost[pairs[0]], cost[pairs[1]], rtol=1e-12, atol=0)]


def _is_reversible(full: Problem, graph: Graph, is_kept: Mask, is_closed: Mask) -> bool:
    """Whether a route may begin at either end for the same cost, or there is only one route."""
    cheapest = np.full((2, graph.size + 1), np.inf)
    for k, (near, far) in enumerate(((graph.heads, graph.tails), (graph.tails, graph.heads))):
        is_end = graph.is_arc & (far == graph.size) & ~is_closed
        np.minimum.at(cheapest[k], near[is_end], full.cost[is_end])
        has_all = is_kept & (full.common_entries == 1) & (full.matrix @ is_end == is_end.sum())
        if is_end.any() and (full.row_upper[has_all] < 2).any():
            return True
    has_arc = cheapest < np.inf
    differences = np.diff(cheapest[:, has_arc.all(axis=0)], axis=0)[0]
    return bool((has_arc[0] == has_arc[1]).all() and np.allclose(differences, differences[:1]))
