"""Vehicles that each have their own arcs. Summed over them, the arcs are those of one graph."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem
from pyomo_rcf.proof.routes.graph import Graph, combined, incidence, proven_graph
from pyomo_rcf.proof.routes.orders import Order, has_no_cycles, narrowed, proven_order
from pyomo_rcf.proof.routes.sides import Sides
from pyomo_rcf.proof.tolerances import EPSILON


@dataclass(frozen=True, eq=False)
class Fleet:
    """A node has one arc in and one out at most, and both are of the same vehicle.

    So the clock or the load of whichever vehicle visits a node is an order on the whole graph.
    """

    problem: Problem
    graph: Graph
    # By column, or -1.
    vehicles: Indices
    # With each vehicle's nodes after those of the last, and its orders.
    apart: Graph
    orders: tuple[Order, ...] = ()

    @property
    def count(self) -> int:
        return self.apart.size // self.graph.size

    def with_own_order(self, columns: Indices, sign: int) -> Fleet:
        """With a column for each vehicle and node."""
        order = proven_order(self.problem, self.apart, columns.ravel(), sign)
        return self._with(_within_rows_on_visits(self.problem, order))

    def with_shared_order(self, columns: Indices, sign: int) -> Fleet:
        order = proven_order(self.problem, self.graph, columns, sign)
        order = _within_rows_on_visits(self.problem, order)
        earliest, latest = (
            np.r_[np.tile(own[:-1], self.count), 0] for own in (order.earliest, order.latest)
        )
        own = np.tile(columns, self.count), sign, order.steps, order.rows
        return self._with(Order(self.apart, *own, earliest, latest))

    def with_capacity(self, rows: Indices, signs: Floats) -> Fleet:
        """With a side for each vehicle. Along its path, its arcs' weights add up to a load."""
        graph, sides = self.apart, Sides(self.problem, rows, signs)
        is_own = (self.vehicles[sides.column] == sides.side) & (sides.a > 0)
        # Users scale such rows as they please. No tolerance shrinks by this.
        units = np.ones(self.count)
        np.maximum.at(units, sides.side[is_own], sides.a[is_own])
        room = sides.room(is_own) / units
        if not (self.has_no_cycles and np.isfinite(room).all()):
            return self
        room += 4 * EPSILON * graph.size * abs(room)
        steps = np.where(graph.is_arc, 0, -np.inf)
        steps[sides.column[is_own]] = (sides.a / units[sides.side])[is_own]
        steps -= np.where(graph.is_arc & (graph.heads == graph.size), room[self.vehicles], 0)
        latest, sources = np.r_[np.repeat(room, self.graph.size), 0], np.r_[rows, -1][self.vehicles]
        order = Order(graph, np.full(graph.size, -1), 1, steps, sources, 0 * latest, latest)
        return self._with(order)

    def _with(self, order: Order) -> Fleet:
        return replace(self, orders=(*self.orders, narrowed(order)))

    @property
    def has_no_cycles(self) -> bool:
        return any(map(has_no_cycles, self.orders))

    @property
    def has_one_route_each(self) -> bool:
        problem, graph = self.problem, self.graph
        is_limit = (problem.common_entries == 1) & (problem.row_upper <= 1)
        is_limit &= problem.magnitudes @ (problem.lower < 0) == 0
        for ends in graph.tails, graph.heads:
            owners = np.where(graph.is_arc & (ends == graph.size), self.vehicles, self.count)
            own = incidence(owners, self.count)
            counts = (problem.by_row[np.flatnonzero(is_limit)] @ own.T).toarray()
            if (counts == np.diff(own.indptr)).any(axis=0).all():
                return True
        return False


def proven_fleet(
    problem: Problem, graph: Graph, vehicles: Indices, balances: sparse.csr_array
) -> Fleet | None:
    """``balances`` are weights on the rows, with a line for each vehicle and node."""
    size, vehicles = balances.shape[0], np.where(graph.is_arc, vehicles, -1)
    if not graph.has_paths or (vehicles[graph.is_arc] < 0).any() or size % graph.size:
        return None
    tails, heads = (
        np.where(own < graph.size, vehicles * graph.size + own, size)
        for own in (graph.tails, graph.heads)
    )
    apart = proven_graph(problem, tails, heads, balances, sparse.csr_array(balances.shape))
    return Fleet(problem, graph, vehicles, apart) if apart.is_balanced.all() else None


def _within_rows_on_visits(problem: Problem, order: Order) -> Order:
    """A row such as ``load[i] >= demand * sum(x[i, :])`` bounds a visited node's order."""
    graph, nodes = order.graph, np.full(problem.column_count, -1)
    at = np.flatnonzero((order.columns >= 0) & ~problem.binary[order.columns])
    nodes[order.columns[at]] = at
    counts = np.bincount(
        problem.matrix.indices, nodes[problem.entry_columns] >= 0, problem.row_count
    )
    sides = Sides.of(problem, counts == 1)
    is_order = nodes[sides.column] >= 0
    own, windows = sides.only(is_order), np.array([-order.earliest, order.latest])
    node, slopes = nodes[sides.column[own]], order.sign * sides.a[own]
    for ends in graph.tails, graph.heads:
        arcs = np.flatnonzero(graph.is_arc[sides.column] & (ends[sides.column] == node[sides.side]))
        rooms = np.full(len(node), -np.inf)
        np.maximum.at(rooms, sides.side[arcs], sides.room_if_on(is_order, arcs))
        degrees = np.bincount(ends[graph.is_arc], minlength=graph.size + 1)[node]
        has_all = (np.bincount(sides.side[arcs], None, len(node)) == degrees) & (degrees > 0)
        at = np.flatnonzero(has_all & graph.is_balanced[node])
        np.minimum.at(windows, (1 * (slopes[at] > 0), node[at]), rooms[at] / abs(slopes[at]))
    return replace(order, earliest=-windows[0], latest=windows[1])


@dataclass(frozen=True, eq=False)
class Summed:
    """Each solution of the fleet has one in ``problem`` that costs no more.

    That has the same shape. Of the arcs of one kind of vehicle between two nodes, the cheapest
    stands for the sum, and the others are zero. Its rows are these sums of the fleet's, or empty.
    """

    fleet: Fleet
    problem: Problem
    # By vehicle, and by column the one that stands for it.
    kinds: Indices
    firsts: Indices
    weights: sparse.csr_array

    @classmethod
    def of(cls, fleet: Fleet, kinds: Indices, weights: sparse.csr_array) -> Summed:
        """Any kinds and weights give a relaxation. A row that tells such arcs apart goes."""
        full, graph = fleet.problem, fleet.graph
        arcs, firsts = np.flatnonzero(graph.is_arc), np.arange(full.column_count)
        keys = graph.keys(graph.tails[arcs], graph.heads[arcs]) * fleet.count
        keys += kinds[fleet.vehicles[arcs]]
        order = np.lexsort((full.cost[arcs], keys))
        arcs, is_first = arcs[order], np.r_[True, np.diff(keys[order]) != 0]
        firsts[arcs] = arcs[is_first][is_first.cumsum() - 1]

        sums = combined(full, weights)
        # If one arc is forced, so is the sum.
        is_forced, own = (sums.row_sizes == 1) & (sums.row_lower > 0), sums.matrix.tocoo()
        is_forced &= (sums.common_entries > 0) & (sums.magnitudes @ graph.is_arc > 0)
        at = is_forced[own.row]
        forcing = sparse.csc_array((own.data[at], (own.row[at], firsts[own.col[at]])), own.shape)
        matrix = sparse.diags(1.0 * ~is_forced) @ sums.matrix + forcing[:, firsts]
        upper = np.where(is_forced, np.inf, sums.row_upper)
        sums = replace(sums, matrix=sparse.csc_array(matrix), row_upper=upper)
        is_kept = np.diff(weights.indptr) > 0
        is_kept[(sums.matrix - sums.matrix[:, firsts]).nonzero()[0]] = False
        weights = sparse.csr_array(sparse.diags(1.0 * is_kept) @ weights)
        weights.eliminate_zeros()
        is_live, matrix = firsts == np.arange(len(firsts)), sums.matrix.copy()
        matrix.data *= is_kept[matrix.indices] & is_live[sums.entry_columns]
        matrix.eliminate_zeros()
        problem = replace(
            sums,
            cost=full.cost * is_live,
            matrix=matrix,
            row_lower=np.where(is_kept, sums.row_lower, -np.inf),
            row_upper=np.where(is_kept, sums.row_upper, np.inf),
            upper=np.where(is_live, full.upper, 0),
        )
        return cls(fleet, problem, kinds, firsts, weights)

    @cached_property
    def is_left_out(self) -> Mask:
        return np.diff(self.weights.indptr) == 0

    def order_on(self, graph: Graph, order: Order, kind: int = 0) -> Order:
        """One of the fleet's, for the arcs of a kind in this graph over the problem."""
        fleet, size = self.fleet, self.fleet.graph.size
        arcs = np.flatnonzero(fleet.graph.is_arc & (self.kinds[fleet.vehicles] == kind))
        steps, rows = np.full(len(self.firsts), np.inf), np.full(len(self.firsts), -1)
        np.minimum.at(steps, self.firsts[arcs], order.steps[arcs])
        steps[steps == np.inf] = -np.inf
        rows[self.firsts[arcs]] = order.rows[self.firsts[arcs]]
        ends = np.r_[fleet.apart.tails[arcs], fleet.apart.heads[arcs]]
        is_served = fleet.apart.members(ends)[:-1].reshape(-1, size)
        # A node that this kind never visits may have any window.
        is_served |= ~is_served.any(axis=0)
        earliest, latest = (
            np.r_[
                sign * np.where(is_served, sign * own[:-1].reshape(-1, size), np.inf).min(axis=0), 0
            ]
            for own, sign in ((order.earliest, 1), (order.latest, -1))
        )
        labels = order.columns.reshape(-1, size).max(axis=0)
        return Order(graph, labels, order.sign, steps, rows, earliest, latest)

    def fleet_box(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """An arc that is on may be any vehicle's."""
        return np.where(self.fleet.graph.is_arc, 0, lower), upper[self.firsts]
