"""Propose a fleet's clocks and loads, and the rows of its sum over the vehicles."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem, common
from pyomo_rcf.proof.routes.fleet import Fleet, Summed, proven_fleet
from pyomo_rcf.proof.routes.graph import proven_graph
from pyomo_rcf.proof.routes.pairs import Pairs, proven_pairs
from pyomo_rcf.proof.routes.sides import Sides, with_bound_rows
from pyomo_rcf.structure.routes.families import MOST_FAMILIES, Family, matched, order_families
from pyomo_rcf.structure.routes.vehicles import Vehicles, vehicles_of


@dataclass(frozen=True, eq=False)
class FoundFleet:
    fleet: Fleet
    # By column, the row that closes it. By row: it has an order, or says what the degrees do.
    closed_by: Indices
    is_replaced: Mask
    pairs: Pairs

    @cached_property
    def kinds(self) -> Indices:
        return _kinds_of(self.fleet)

    def summed(self, kinds: Indices) -> tuple[Summed, sparse.csr_array, sparse.csr_array]:
        """Also the weights that pick each node's rows for its arcs in and out."""
        fleet, graph, height = self.fleet, self.fleet.graph, self.fleet.problem.row_count
        # A node's rows for the arcs out and for the balance take the places of two of their terms.
        leaving, places = graph.leaving.weights, np.zeros((2, graph.size), int)
        for node in range(graph.size):
            rows = np.setdiff1d(graph.degree_rows(np.array([node])), places[:, :node])
            places[:, node] = rows[np.argsort(-fleet.problem.row_upper[rows], kind="stable")[:2]]
        outs, balances = (
            sparse.csr_array(
                (np.ones(graph.size), (np.arange(graph.size), own)), (graph.size, height)
            )
            for own in places
        )
        weights = self._sums_of_like_rows(kinds) + outs.T @ leaving
        weights += balances.T @ (graph.entering.weights - leaving)
        return Summed.of(fleet, kinds, sparse.csr_array(weights)), outs + balances, outs

    def _sums_of_like_rows(self, kinds: Indices) -> sparse.csr_array:
        """Each vehicle's row that limits its starts, for one, is added to those of the others."""
        fleet, graph, problem = self.fleet, self.fleet.graph, self.fleet.problem
        rows = np.flatnonzero(~self.is_replaced)
        own = problem.by_row[rows].tocoo()
        at = graph.is_arc[own.col]
        lines, arcs, entries = own.row[at], own.col[at], own.data[at]
        owners = common(lines, fleet.vehicles[arcs], len(rows), -1)
        # All starts look alike, and so do all ends, as some vehicles may lack a few.
        tails, heads = graph.tails[arcs], graph.heads[arcs]
        is_told = graph.is_inner[arcs] | (np.bincount(lines)[lines] == 1)
        keys = np.where(is_told, graph.keys(tails, heads) + 2, tails == graph.size)
        order, scales = np.argsort(-keys, kind="stable"), np.ones(len(rows))
        scales[lines[order]] = entries[order]
        marks = np.bincount(lines, np.sqrt(2 + keys) * entries / scales[lines], len(rows))
        marks = marks / np.bincount(lines, None, len(rows)).clip(1)
        is_alone = np.where(owners < 0, np.arange(len(rows)), -1)
        others = np.bincount(own.row[~at], np.sign(own.data / scales[own.row])[~at], len(rows))
        signature = np.array([is_alone, kinds[owners], marks.round(7), others]).T
        _, firsts, groups = np.unique(signature, axis=0, return_index=True, return_inverse=True)
        weights = np.where(owners < 0, 1, 1 / scales)
        return sparse.csr_array(
            (weights, (rows[firsts][groups.ravel()], rows)), (problem.row_count,) * 2
        )


def fleet_of(full: Problem, check: Callable[[], None]) -> FoundFleet | None:
    if (found := vehicles_of(full)) is None:
        return None
    check()
    problem, closed_by = with_bound_rows(full)
    graph = proven_graph(problem, found.tails, found.heads, found.entering, found.leaving)
    if (fleet := proven_fleet(problem, graph, found.vehicles, found.balances)) is None:
        return None
    is_carried = np.zeros(full.column_count, bool)
    for families in _orders(fleet):
        check()
        for family in families:
            is_carried[family.labels] = True
        fleet = _with_order(fleet, families)
    is_replaced = found.is_degree_row | (problem.magnitudes @ is_carried > 0)
    if not fleet.orders or full.cost[is_carried].any() and not full.cost[graph.is_arc].any():
        return None
    for rows, signs in _capacity_rows(fleet, found, is_replaced):
        check()
        fleet, is_replaced[rows] = fleet.with_capacity(rows, signs), True
    # The row that ties a vehicle's starts to its switch says as much as those of all its arcs.
    is_switch = problem.binary & (np.diff(problem.matrix.indptr) > graph.size) & ~graph.is_arc
    is_link = (problem.row_sizes <= graph.size + 1) & (problem.magnitudes @ is_switch > 0)
    is_replaced |= is_link & ((problem.magnitudes @ graph.is_inner > 0) | (problem.row_sizes == 2))
    return FoundFleet(
        fleet, closed_by, is_replaced, proven_pairs(fleet, found.pairs, found.pairings)
    )


def _orders(fleet: Fleet) -> list[list[Family]]:
    """Each with one family for all vehicles, or with one for each."""
    shared, own = [], [list[Family]() for _ in range(fleet.count)]
    for family in order_families(fleet.problem, fleet.graph.size):
        vehicles = np.unique(fleet.vehicles[family.arcs])
        if len(vehicles := vehicles[vehicles >= 0]) > 1:
            shared.append([family])
        elif len(vehicles):
            own[vehicles[0]].append(family)
    widths = (fleet.problem.upper - fleet.problem.lower).clip(max=1e30)
    for families in own:
        families.sort(key=lambda family: widths[family.labels].mean())
    return [*shared, *map(list, zip(*own, strict=False))][:MOST_FAMILIES]


def _with_order(fleet: Fleet, families: list[Family]) -> Fleet:
    """Their arcs may run against the graph's."""
    graphs = fleet.graph, fleet.graph.reversed()
    matches = [[matched(graph, family) for family in families] for graph in graphs]
    along, against = (sum(count for count, _ in own) for own in matches)
    pairs = zip(families, matches[along < against], strict=True)
    columns = np.array([np.r_[family.labels, -1][nodes] for family, (_, nodes) in pairs])
    sign = 1 if along >= against else -1
    if len(families) == 1:
        return fleet.with_shared_order(columns[0], sign)
    return fleet.with_own_order(columns, sign)


def _capacity_rows(
    fleet: Fleet, found: Vehicles, is_replaced: Mask
) -> Iterator[tuple[Indices, Floats]]:
    """Sides that weigh most of one vehicle's arcs: each vehicle's first, second and so on."""
    problem, arcs = fleet.problem, fleet.vehicles[fleet.graph.is_inner]
    counts = np.bincount(arcs, minlength=fleet.count)
    sides = Sides.of(problem, ~is_replaced & (2 * problem.row_sizes > counts.min()))
    at = np.flatnonzero(fleet.graph.is_arc[sides.column])
    own, height, weights = sides.side[at], len(sides.rows), sides.a[at]
    owners = common(own, np.where(weights > 0, fleet.vehicles[sides.column[at]], -1), height, -1)
    shapes = (
        np.bincount(own, weights**2, height) / np.bincount(own, weights, height).clip(1e-30) ** 2
    )
    by_vehicle = [
        np.flatnonzero((owners == k) & (2 * np.bincount(own, None, height) > count))
        for k, count in enumerate(counts)
    ]
    ordered = (some[np.argsort(shapes[some], kind="stable")][:MOST_FAMILIES] for some in by_vehicle)
    for chosen in map(np.array, zip(*ordered, strict=False)):
        yield sides.rows[chosen], sides.signs[chosen]


def _kinds_of(fleet: Fleet) -> Indices:
    """By vehicle. Those of a kind have the same sums over arcs, costs, steps and windows."""
    graph, arcs = fleet.graph, np.flatnonzero(fleet.graph.is_arc)
    marks = np.sqrt(2 + graph.keys(graph.tails[arcs], graph.heads[arcs])) % 1
    is_forced = ((problem := fleet.problem).row_sizes == 1) @ problem.magnitudes > 0
    sums = [
        np.bincount(
            fleet.vehicles[arcs], marks * np.nan_to_num(values[arcs], neginf=-1), fleet.count
        )
        for values in (
            1.0 + is_forced,
            problem.cost,
            *(o.steps for o in fleet.orders),
        )
    ]
    for order in fleet.orders:
        windows = np.nan_to_num([order.earliest[:-1], order.latest[:-1]], posinf=-1, neginf=-1)
        sums += list(windows.reshape(2, fleet.count, -1) @ np.sqrt(2 + np.arange(graph.size)))
    lines = np.array(sums).T
    is_alike = np.isclose(lines[:, None], lines, rtol=1e-10, atol=0).all(axis=2)
    return np.unique(is_alike.argmax(axis=1), return_inverse=True)[1]
