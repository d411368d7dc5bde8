"""A graph's costs, windows and side rows by pairs of nodes, as a local search wants them."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.problem import Floats, Indices, common, int32
from pyomo_rcf.proof.routes.graph import combined
from pyomo_rcf.proof.tolerances import EPSILON, SOLVER_FEASIBILITY
from pyomo_rcf.structure.routes.finder import Routes

# A node is put next to one of this many. Good routes seldom need others.
_NEIGHBOURS = 10
# It is taken out with some of this many, among which there are mostly several routes.
_NEAR = 30
# Of the least cost: what all tie-breaks of a solution add up to at most.
_TIE_BREAKS = 0.9
# A node with arcs to this share of the others gets a place for each, which needs no search.
_FULL = 0.25


class TourTables:
    """The last node is the depot. Of several arcs between two nodes it has the cheapest.

    A table has a place for each pair, by tail and head, and then one for each head with no arc.
    """

    def __init__(self, routes: Routes, reduced_costs: Floats) -> None:
        self._routes, graph, size = routes, routes.graph, routes.graph.size
        cost, side_rows, self.offset = self._on_arcs_alone()
        cost = self._with_tie_breaks(cost)
        arcs = np.flatnonzero(graph.is_arc & (routes.closed.rows < 0))
        arcs = arcs[np.argsort(-cost[arcs], kind="stable")]
        tails, heads, nodes = graph.tails[arcs], graph.heads[arcs], np.arange(size + 1)
        is_full = (np.bincount(tails, minlength=size + 1) >= _FULL * size) | (nodes == size)
        lines, few = graph.keys(nodes[is_full, None], nodes), ~is_full[tails]
        some = np.union1d(graph.keys(tails[few], heads[few]), graph.keys(nodes[~is_full], size))
        self._keys = np.sort(np.r_[lines.ravel(), some], kind="stable")
        self.firsts = int32(self._keys.searchsorted(graph.keys(np.arange(size + 2), 0)))
        self.heads = int32(np.r_[self._keys % (size + 1), nodes])
        self.columns = np.full(len(self.heads), -1)
        self.columns[self.places(tails, heads)] = arcs
        # More than any routes can cost.
        self.penalty = 4 * (size + 1) * float(abs(cost[arcs]).max(initial=0) or 1)
        self.costs = self._table(cost, self.penalty)
        # A route may begin or end with no arc where no row asks for one.
        outward, homeward = self.places(size, nodes), self.places(nodes, size)
        for degrees, at in (graph.entering, outward[:size]), (graph.leaving, homeward[:size]):
            at = at[(degrees.least < 1) & ~graph.is_balanced & (self.costs[at] > 0)]
            self.columns[at], self.costs[at] = -1, 0
        self.costs[outward[size]] = 0
        needs = graph.entering.least, graph.leaving.least, *(n.demands for n in routes.networks)
        self.absences = self.penalty * (np.max(needs, axis=0) > SOLVER_FEASIBILITY)

        # Zero is an arc that is in no side row.
        used = np.flatnonzero(np.diff(side_rows.indptr))
        places = np.zeros(len(cost))
        places[used], side_rows = 1 + np.arange(len(used)), side_rows[:, used]
        self.arcs, self.starts = int32(self._table(places, 0)), int32(np.r_[0, side_rows.indptr])
        self.rows, self.entries = int32(side_rows.indices), side_rows.data

        prices: Floats = np.zeros(len(cost))
        prices[routes.projection.columns] = reduced_costs
        arcs = self.columns[self.columns >= 0]
        arcs = arcs[graph.is_inner[arcs]]
        # Cuts leave many arcs with no reduced cost, so an arc's own cost counts too.
        self._rank_neighbours(arcs, (np.maximum(prices, 0) + cost)[arcs])
        self._add_orders()
        self._add_pairs()
        # With limits to a route, the heavy, the late and the far nodes are the hard ones to place.
        self.ranks = -np.vstack([self.earliest, *[self.costs[outward]] * bool(len(self.steps))])

    def places(self, tails: Indices | int, heads: Indices | int) -> Indices:
        keys = self._routes.graph.keys(tails, heads)
        at = self._keys.searchsorted(keys)
        return np.where(self._keys[at] == keys, at, len(self._keys) + heads)

    def _rank_neighbours(self, arcs: Indices, prices: Floats) -> None:
        graph, order = self._routes.graph, np.argsort(prices, kind="stable")
        tails, heads, prices = graph.tails[arcs[order]], graph.heads[arcs[order]], prices[order]
        nodes = np.arange(graph.size)[:, None]
        # A node with too few neighbours fills up with itself.
        before, after = (_first(own, graph.size, _NEIGHBOURS) for own in (heads, tails))
        self.before = int32(np.where(before < 0, nodes, np.r_[tails, 0][before]))
        self.after = int32(np.where(after < 0, nodes, np.r_[heads, 0][after]))
        # The cheaper of two opposite arcs stands for both.
        keys = graph.keys(np.minimum(tails, heads), np.maximum(tails, heads))
        edges = np.sort(np.unique(keys, return_index=True)[1])
        ends = np.c_[tails[edges], heads[edges]]
        near = _first(ends.ravel(), graph.size, _NEAR)
        others = np.r_[ends[:, ::-1].ravel(), 0][near]
        self.near = int32(np.c_[nodes, np.where(near < 0, nodes, others)])
        self.spacing = _spacing(np.r_[prices[edges], np.inf][near[:, :6] // 2])

    def _with_tie_breaks(self, cost: Floats) -> Floats:
        """If only routes or skipped nodes count, then quick routes leave room for more nodes."""
        routes, graph = self._routes, self._routes.graph
        arcs = np.flatnonzero(graph.is_inner & (routes.closed.rows < 0))
        by_node = (
            common(own[arcs], cost[arcs], graph.size, np.nan)[own[arcs]]
            for own in (graph.tails, graph.heads)
        )
        if not (routes.timed and cost.any()) or all(np.isnan(own).any() for own in by_node):
            return cost
        order, unit = routes.timed[0], abs(cost[cost != 0]).min()
        steps = np.where(graph.is_inner, order.steps.clip(0), 0)
        self.offset -= _TIE_BREAKS * unit
        return cost + _TIE_BREAKS * unit * steps / (graph.size * steps.max() or 1)

    def _table(self, values: Floats, otherwise: float) -> Floats:
        return np.r_[values, otherwise][self.columns]

    def _on_arcs_alone(self) -> tuple[Floats, sparse.csc_array, float]:
        """The costs and the side rows, with the arcs into a node in place of its visit."""
        routes, graph, full = self._routes, self._routes.graph, self._routes.projection.full
        degrees, is_side = combined(full, graph.entering.weights), ~routes.is_left_out
        is_side[graph.degree_rows(np.arange(graph.size))] = False
        own = degrees.matrix.tocoo()
        at = ~graph.is_arc[own.col] & (degrees.row_lower == degrees.row_upper)[own.row]
        at = np.flatnonzero(at)[np.unique(own.row[at], return_index=True)[1]]
        visits = sparse.csr_array((1 / own.data[at], (own.col[at], own.row[at])), own.shape[::-1])
        rows = sparse.vstack(
            [full.by_row[np.flatnonzero(is_side)], sparse.csr_array(full.cost[None])], "csr"
        )
        shares = rows @ visits
        rows, taken = rows - shares @ degrees.by_row, shares @ np.nan_to_num(degrees.row_upper)
        cost, rows = rows[[-1]].toarray()[0], rows[:-1]
        # Other columns get the values that suit each row best.
        rest = full.with_columns(others := np.flatnonzero(~graph.is_arc))
        prices = _prices(
            rest.cost, rows[:, others].tocoo(), full.row_lower[is_side], full.row_upper[is_side]
        )
        cost += (prices @ rows) * graph.is_arc
        least, most = replace(rest, matrix=sparse.csc_array(rows[:, others])).activity_range()
        rows, scales = sparse.csc_array(rows), np.full(rows.shape[0], EPSILON)
        np.maximum.at(scales, rows.indices, abs(rows.data))
        self.row_lower = (full.row_lower[is_side] - taken[:-1] - most) / scales
        self.row_upper = (full.row_upper[is_side] - taken[:-1] - least) / scales
        rows.data /= scales[rows.indices]
        return cost, rows, routes.projection.problem.offset + taken[-1]

    def _add_orders(self) -> None:
        """A capacity is an order too, which grows by the load of each node."""
        routes, size = self._routes, self._routes.graph.size
        found = [(self._table(o.steps, -np.inf), o.earliest, o.latest) for o in routes.timed]
        self.precedences = int32(routes.precedences)
        if routes.precedences.size:
            found.insert(0, self._counting(np.ones(size), math.inf))
        for network in routes.networks:
            loads = np.where(
                network.gains > 0, np.maximum(network.loads, network.gains), network.loads
            )
            if loads.clip(0).sum() > (capacity := network.capacities.max()) * (1 + 1e-6):
                found.append(self._counting(loads, capacity))
        self.steps, self.earliest, latest = (
            np.array([one[k] for one in found]).reshape(len(found), width)
            for k, width in enumerate((len(self.heads), size + 1, size + 1))
        )
        self.latest = latest + 1e-12 * np.where(np.isfinite(latest), abs(latest), 0)

    def _add_pairs(self) -> None:
        """By node its partner or -1, and 1 if it comes after that one, or -1 if before."""
        pairs, size = self._routes.pairs, self._routes.graph.size
        is_alone = (np.bincount(pairs.nodes.ravel(), minlength=size)[pairs.nodes] == 1).all(axis=0)
        nodes = pairs.nodes[:, is_alone]
        self.partners, self.turns = np.full(size, -1, np.int32), np.zeros(size, np.int32)
        self.partners[nodes], self.turns[nodes] = (
            nodes[::-1],
            pairs.is_ordered[is_alone] * [[-1], [1]],
        )

    def _counting(self, loads: Floats, capacity: float) -> tuple[Floats, Floats, Floats]:
        steps = np.r_[loads, -np.inf][self.heads]
        return steps, np.r_[loads.clip(0), 0], np.r_[np.full(len(loads), capacity), 0]


def _prices(costs: Floats, entries: sparse.coo_array, lower: Floats, upper: Floats) -> Floats:
    """By row. Where arcs need a column that costs something, such as a rent, they pay for it."""
    signs = 1.0 * ((upper == 0) & (lower == -np.inf)) - ((lower == 0) & (upper == np.inf))
    helps, prices = entries.data * signs[entries.row] < 0, np.full(len(signs), np.inf)
    np.minimum.at(prices, entries.row[helps], (costs[entries.col] / abs(entries.data))[helps])
    return signs * np.where(prices < np.inf, prices.clip(0), 0)


def _first(owners: Indices, size: int, count: int) -> Indices:
    """By owner, the places of its first few entries, and then -1."""
    entries = np.arange(len(owners))
    own = sparse.csr_array((np.ones(len(owners), bool), (owners, entries)), (size, len(owners) + 1))
    at = own.indptr[:-1, None] + np.arange(min(count, size))
    return np.r_[own.indices, -1][np.where(at < own.indptr[1:, None], at, -1)]


def _spacing(choices: Floats) -> float:
    """What it costs a node to make do with a later choice."""
    with np.errstate(invalid="ignore"):
        gaps = choices[:, 1:] - choices[:, :1]
    return float(gaps[np.isfinite(gaps)].mean()) if np.isfinite(gaps).any() else 0.0
