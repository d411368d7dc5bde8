"""Put a graph together with all that its order rows and flows imply, and the small LP over it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.derived import DerivedRows
from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem
from pyomo_rcf.proof.routes.cuts import Cut, stated
from pyomo_rcf.proof.routes.fleet import Summed
from pyomo_rcf.proof.routes.flows import flow_network
from pyomo_rcf.proof.routes.graph import Graph, proven_graph
from pyomo_rcf.proof.routes.network import Network
from pyomo_rcf.proof.routes.orders import Order, narrowed, proven_order
from pyomo_rcf.proof.routes.pairs import NO_PAIRS, Pairs
from pyomo_rcf.proof.routes.paths import ClosedArcs
from pyomo_rcf.proof.routes.projection import Projection
from pyomo_rcf.proof.routes.reach import Reach, precedences
from pyomo_rcf.structure.routes.assignment import Assigner
from pyomo_rcf.structure.routes.degrees import graph_of
from pyomo_rcf.structure.routes.edges import idle_rows
from pyomo_rcf.structure.routes.families import (
    FEWEST_NODES,
    MOST_FAMILIES,
    Family,
    families_of,
    matched,
)
from pyomo_rcf.structure.routes.fleets import FoundFleet, fleet_of
from pyomo_rcf.structure.routes.symmetry import opposites, projection_for
from pyomo_rcf.structure.routes.windows import has_windows

# Of the binaries. With an index for each vehicle, one graph has half of them at most.
_LEAST_SHARE = 0.55
# A few binaries may join the same two nodes. With an index for each vehicle, all do.
_LEAST_DISTINCT = 0.9
# Of their costs: opposite arcs this alike stand in for each other when one is branched on.
_NEARLY_SYMMETRIC = 0.01
Proven = tuple[Network, Order | None]


@dataclass(frozen=True, eq=False)
class Routes:
    graph: Graph
    networks: list[Network]
    # The orders whose windows say more than a capacity does.
    timed: list[Order]
    # For each order with windows or precedences.
    reaches: list[Reach]
    # Two lines of nodes, of which the first are to come earlier.
    precedences: Indices
    closed: ClosedArcs
    projection: Projection
    # By row: the projection does without it.
    is_left_out: Mask
    # With an index for each vehicle, all of the above are over this sum.
    summed: Summed | None = None
    found: FoundFleet | None = None
    # By network, the fleet's own order.
    fleet_orders: tuple[Order, ...] = ()

    @property
    def has_loose_sum(self) -> bool:
        """Routes in the sum over the vehicles may be no solution."""
        return self.found is not None and bool(self.found.kinds.any() or self.pairs)

    @cached_property
    def has_rents(self) -> bool:
        """A binary costs something that is no arc, visit or skipped stop."""
        full, graph = self.projection.full, self.graph
        is_visit = full.magnitudes[graph.degree_rows(np.arange(graph.size))].sum(axis=0) > 0
        return bool(full.cost[full.binary & ~graph.is_arc & ~is_visit].any())

    @property
    def pairs(self) -> Pairs:
        return NO_PAIRS if self.found is None else self.found.pairs

    @cached_property
    def assigner(self) -> Assigner:
        assert self.summed is not None
        return Assigner(self.summed.fleet, may_turn=not self.pairs.is_ordered.any())

    def normal_box(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """For bounds on the projection's columns."""
        box = self.projection.full_box(lower, upper)
        return box if self.summed is None else self.summed.fleet_box(*box)

    def stated(self, cuts: Iterable[Cut]) -> DerivedRows:
        """Over the columns of the normal form."""
        rows = stated(cuts, np.arange(len(self.graph.tails)))
        if self.summed is None:
            return rows
        return DerivedRows(sparse.csr_array(rows.matrix[:, self.summed.firsts]), rows.sides)

    @property
    def is_symmetric(self) -> bool:
        return bool(self.projection.is_edge.any())

    @cached_property
    def near_opposites(self) -> Indices | None:
        """By column, the opposite arc or -1, if direction matters little but edges are parted."""
        graph, cost = self.graph, self.projection.full.cost
        if self.is_symmetric or self.timed or self.reaches or not graph.has_paths:
            return None
        arcs = np.flatnonzero(graph.is_inner)
        pairs, found = opposites(graph, arcs), np.full(len(cost), -1)
        found[pairs] = pairs[::-1]
        parting = abs(cost[pairs[0]] - cost[pairs[1]]).sum()
        is_near = parting <= _NEARLY_SYMMETRIC * abs(cost[pairs[0]]).sum()
        return found if is_near and 2 * pairs.size > len(arcs) else None

    def priced_as(self, full: Problem) -> Routes:
        """Other costs can part two opposite arcs."""
        rest = ~self.is_left_out, self.closed.rows >= 0, bool(self.reaches)
        return replace(self, projection=projection_for(full, self.graph, self.networks[0], *rest))

    def restated(self, cuts: list[Cut], earlier: Routes) -> list[Cut]:
        """An earlier graph's witnesses, on this one. One that no longer holds has no side."""
        olds, news = ([*own.networks, *own.timed, *own.reaches] for own in (earlier, self))
        is_alike = self.graph.size == earlier.graph.size and [*map(type, olds)] == [
            *map(type, news)
        ]
        if not is_alike or len(self.graph.tails) != len(earlier.graph.tails):
            return []
        heirs = dict(zip(map(id, olds), news, strict=True))

        def on_heirs(cut: Any) -> Cut:
            # A cut's first field is what it rests on.
            basis, *witness = (getattr(cut, field.name) for field in fields(cut))
            return type(cut)(heirs[id(basis)], *witness)

        return [on_heirs(cut) for cut in cuts]


def routes_of(full: Problem, check: Callable[[], None] = lambda: None) -> Routes | None:
    """``check`` looks at the clock between the steps."""
    if (fleet := fleet_of(full, check)) is not None:
        return _of_fleet(fleet, check)
    families = families_of(full)
    if families is None or len(families.found) > MOST_FAMILIES:
        return None
    check()
    problem, is_carried = families.problem, np.zeros(full.column_count, bool)
    is_carried[np.concatenate([family.columns for family in families.found])] = True
    is_left_out = problem.magnitudes @ is_carried > 0
    graph = graph_of(problem, families.found[0], np.flatnonzero(~is_left_out))
    if graph.size < FEWEST_NODES or graph.is_arc.sum() < _LEAST_SHARE * problem.binary.sum():
        return None
    check()
    if not graph.entering.are_single:
        is_left_out |= idle_rows(problem, graph, ~is_left_out)
    ends = np.sort(graph.keys(graph.tails, graph.heads)[graph.is_inner])
    if 1 + np.count_nonzero(np.diff(ends)) < _LEAST_DISTINCT * len(ends):
        return None
    proven = [one for family in families.found for one in _proven(problem, graph, family)]
    return _routes(full, problem, graph, proven, families.closed_by, is_left_out, check)


def _of_fleet(found: FoundFleet, check: Callable[[], None]) -> Routes | None:
    fleet = found.fleet
    summed, *degrees = found.summed(np.zeros(fleet.count, np.intp))
    problem, proven, orders = summed.problem, list[Proven](), []
    graph = proven_graph(problem, fleet.graph.tails, fleet.graph.heads, *degrees)
    for order in fleet.orders:
        check()
        own = _with_network(summed.order_on(graph, order))
        # A capacity row mostly says again what the load variables do.
        if own and not any(_is_no_stronger(own, other) for other in proven):
            proven.append(own)
            orders.append(order)
    routes = _routes(problem, problem, graph, proven, found.closed_by, summed.is_left_out, check)
    return routes and replace(routes, summed=summed, found=found, fleet_orders=tuple(orders))


def _is_no_stronger(own: Proven, other: Proven) -> bool:
    shares = [network.loads / network.capacities for network, _ in (own, other)]
    is_timed = own[1] is not None and has_windows(own[1], own[0])
    return bool(not is_timed and shares[1].any() and (shares[0] <= shares[1] * (1 + 1e-9)).all())


def _routes(
    full: Problem,
    problem: Problem,
    graph: Graph,
    proven: list[Proven],
    closed_by: Indices,
    is_left_out: Mask,
    check: Callable[[], None],
) -> Routes | None:
    """``problem`` is the full one with the bounds that its rows give."""
    if not proven:
        return None
    networks = [network for network, _ in proven]
    timed: list[Order] = []
    reaches, pairs = [], np.empty((2, 0), np.intp)
    for network, order in proven:
        check()
        if order is not None and graph.has_paths:
            closed_by = np.where(order.closed_arcs() & (closed_by < 0), order.rows, closed_by)
            (own, rows), is_timed = precedences(problem, order), has_windows(order, network)
            timed, pairs = timed + [order] * is_timed, np.c_[pairs, own]
            # One precedence only says which way round a tour goes.
            reaches += [Reach(problem, order)] if is_timed or len(rows) > 1 else []
    projection = projection_for(
        full, graph, networks[0], ~is_left_out, closed_by >= 0, bool(reaches)
    )

    # Where flows or times bear the costs, a bound on the arcs alone says little.
    is_priced = bool(np.delete(full.cost, projection.columns.ravel()).any())
    small = projection.problem
    cheapest = np.where(small.cost > 0, small.lower, small.upper)[small.cost != 0]
    is_bounded = math.isfinite(small.offset) and np.isfinite(cheapest).all()
    if not is_bounded or (is_priced and not (graph.has_paths and small.cost.any())):
        return None
    closed = ClosedArcs(closed_by)
    return Routes(graph, networks, timed, reaches, pairs, closed, projection, is_left_out)


def _proven(problem: Problem, graph: Graph, family: Family) -> list[Proven]:
    """The family's arcs may run against the graph's. The order is given along the graph's."""
    family = family.whole or family
    (along, nodes), (against, other_nodes) = (matched(g, family) for g in (graph, graph.reversed()))
    sign, nodes = (1, nodes) if along >= against else (-1, other_nodes)
    if family.links is None or family.inflows is None:
        order = proven_order(problem, graph, np.r_[family.labels, -1][nodes], sign)
        # Where the windows alone give a step, a tight big M is zero, and the row has no arc.
        lacks_rows = graph.has_paths and (order.rows[graph.is_inner] < 0).any()
        own = _with_network(narrowed(order) if lacks_rows else order)
        return [own] if own else []
    if (nodes < 0).any():
        return []
    rows, inflows = family.labels[nodes], family.inflows[nodes]
    graph = graph if sign > 0 else graph.reversed()
    networks = [flow_network(problem, graph, family.links, rows, inflows)]
    if networks[0].has_supplies:
        # What a set supplies has to leave it.
        networks.append(flow_network(problem, graph.reversed(), family.links, rows, -inflows))
    return [(network, None) for network in networks]


def _with_network(order: Order) -> Proven | None:
    """A step may be the load of the node that is entered, or of the one that is left."""
    networks = list(filter(None, (order.network(), order.reversed().network())))
    return (max(networks, key=_strength), order) if networks else None


def _strength(network: Network) -> tuple[int, float]:
    arcs = np.count_nonzero(network.tails < network.graph.size)
    return int(arcs), round(float((network.loads / network.capacities).sum()), 6)
