"""A graph's costs, windows and side rows by pairs of nodes, as a local search wants them."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.problem import Floats, int32
from pyomo_rcf.proof.routes.graph import combined
from pyomo_rcf.proof.tolerances import EPSILON, SOLVER_FEASIBILITY
from pyomo_rcf.structure.routes.finder import Routes

# A node is put next to one of this many, by reduced cost, and is taken out with some of this many.
_NEIGHBOURS, _NEAR = 10, 40
# With limits to a route, this share of the ruins take one string from each route at most.
_SPREAD = 0.8
# Cuts leave many arcs with no reduced cost, so this share of an arc's own cost counts too.
_OWN_COST = 0.5


class TourTables:
    """The last node is the depot. Of several arcs between two nodes it has the cheapest."""

    def __init__(self, routes: Routes, reduced_costs: Floats) -> None:
        self._routes, graph, size = routes, routes.graph, routes.graph.size
        cost, side_rows, self.offset = self._on_arcs_alone()
        arcs = np.flatnonzero(graph.is_arc & (routes.closed.rows < 0))
        arcs = arcs[np.argsort(-cost[arcs], kind="stable")]
        self.columns = np.full((size + 1, size + 1), -1)
        self.columns[graph.tails[arcs], graph.heads[arcs]] = arcs
        # More than any routes can cost.
        self.penalty = 4 * (size + 1) * float(abs(cost[arcs]).max(initial=0) or 1)
        self.costs = self._table(cost, self.penalty)
        # A route may begin or end with no arc where no row asks for one.
        for degrees, at in (
            (graph.entering, np.s_[size, :size]),
            (graph.leaving, np.s_[:size, size]),
        ):
            is_free = (degrees.least < 1) & ~graph.is_balanced & (self.costs[at] > 0)
            self.columns[at][is_free], self.costs[at][is_free] = -1, 0
        self.costs[size, size] = 0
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
        prices = self._table(np.maximum(prices, 0) + _OWN_COST * cost, np.inf)[:size, :size]
        self.before, self.after = _cheapest(prices.T, _NEIGHBOURS), _cheapest(prices, _NEIGHBOURS)
        prices = np.minimum(prices, prices.T)
        self.spacing = _spacing(prices)
        np.fill_diagonal(prices, -np.inf)
        self.near = _cheapest(prices, _NEAR)
        self._add_orders()
        # With limits to a route, the heavy, the late and the far nodes are the hard ones to place.
        self.ranks = -np.vstack([self.earliest, self.costs[[size] * bool(len(self.steps))]])
        self.spread = _SPREAD * bool(len(self.steps))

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
            found.insert(0, _counting(np.ones(size), math.inf))
        for network in routes.networks:
            loads, capacity = np.maximum(network.loads, network.gains), network.capacities.max()
            if loads.sum() > capacity * (1 + 1e-6):
                found.append(_counting(loads, capacity))
        self.steps, self.earliest, latest = (
            np.array([one[k] for one in found]).reshape(len(found), *[size + 1] * (1 + (k == 0)))
            for k in range(3)
        )
        self.latest = latest + 1e-12 * np.where(np.isfinite(latest), abs(latest), 0)


def _counting(loads: Floats, capacity: float) -> tuple[Floats, Floats, Floats]:
    steps = np.tile(np.r_[loads, -np.inf], (len(loads) + 1, 1))
    return steps, np.r_[loads, 0], np.r_[np.full(len(loads), capacity), 0]


def _cheapest(prices: Floats, count: int) -> np.ndarray:
    return int32(np.argsort(prices, axis=1, kind="stable")[:, :count])


def _spacing(prices: Floats) -> float:
    """What it costs a node to make do with a later choice."""
    choices = np.sort(prices, axis=1)[:, :6]
    with np.errstate(invalid="ignore"):
        gaps = choices[:, 1:] - choices[:, :1]
    return float(gaps[np.isfinite(gaps)].mean()) if np.isfinite(gaps).any() else 0.0
