"""Prove a graph's cuts to the checker, and bring its model to the graph's small LP."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_rcf.certificates.proof import Vector
from pyomo_rcf.certificates.writing.ordering import OrderWriter
from pyomo_rcf.certificates.writing.reducing import hold_flows, to_bounds
from pyomo_rcf.certificates.writing.script import Places, Script
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.problem import Floats, Indices
from pyomo_rcf.proof.routes.blossoms import Blossom
from pyomo_rcf.proof.routes.cuts import Cut, EnteringCut, InsideCut
from pyomo_rcf.proof.routes.duration import DurationCut
from pyomo_rcf.proof.routes.graph import combined
from pyomo_rcf.proof.routes.network import Network
from pyomo_rcf.proof.routes.paths import PathCut
from pyomo_rcf.proof.routes.reach import ReachCut
from pyomo_rcf.proof.routes.sides import with_bound_rows
from pyomo_rcf.structure.routes.finder import Routes
from pyomo_rcf.structure.routes.separation import Separator

_SetCut = InsideCut | EnteringCut | Blossom
# A proven side may be this far above the engine's, from multipliers that are floats.
_ROUND_OFF = 1e-11


class CutWriter:
    """``full`` has the places of the graph's full problem."""

    def __init__(self, script: Script, full: Places, routes: Routes) -> None:
        self._script, self._full, self._routes = script, full, routes
        self._rows: dict[Any, int | None] = {}
        self._orders, self._links = OrderWriter(script, full), dict[Network, Indices]()
        self._summed = summed = routes.summed
        problem = routes.projection.full if summed is None else summed.fleet.problem
        # By column, the graph's that it is, or is added to.
        self._firsts = np.arange(problem.column_count) if summed is None else summed.firsts
        wanted = with_bound_rows(problem)[0]
        is_closed = (routes.closed.rows >= 0) & (summed is None)
        to_bounds(script, full, problem, wanted.lower, np.where(is_closed, 0, wanted.upper))
        for k, network in enumerate(routes.networks):
            if summed is not None:
                self._orders.state_fleet(network, summed, routes.fleet_orders[k])
            else:
                (self._orders.state if network.links is None else self._state_links)(network)
        for order in self._orders.numbers.values() if (routes.closed.rows >= 0).any() else ():
            script.make("late", order)
        for reach in routes.reaches:
            self._orders.state_ways(reach)
        self.drop_zeros()

    def drop_zeros(self) -> None:
        lower, upper = self._script.bounds(self._full.columns)
        self._live = np.flatnonzero((lower != 0) | (upper != 0))

    def row_of(self, cut: Cut) -> int | None:
        """None if the checker does not bear it out."""
        key = _key(cut)
        if key not in self._rows:
            self._rows[key] = self._derived(cut)
        return self._rows[key]

    def can_prove(self, cut: Cut) -> bool:
        """It leaves no trace, as most cuts are never used."""
        if (key := _key(cut)) in self._rows:
            return self._rows[key] is not None
        take_back, known = self._script.mark(), len(self._rows)
        is_proven = self.row_of(cut) is not None
        take_back()
        while len(self._rows) > known:
            self._rows.popitem()
        return is_proven

    def projected(self) -> tuple[Places, list[list[Any]]]:
        """The places of the small LP, and the moves that merge its columns after the last cut."""
        full, routes, projection = self._full, self._routes, self._routes.projection
        owners = np.full(len(self._firsts), -1)
        owners[projection.columns] = np.arange(projection.problem.column_count)
        live = self._live[owners[self._firsts[self._live]] >= 0]
        owners, columns = owners[self._firsts[live]], projection.columns[0].copy()
        columns[owners[::-1]] = live[::-1]
        places = Places(full.columns[columns], projection.problem.row_count)
        weights = projection.weights
        sums = combined(projection.full, weights)
        for k in np.flatnonzero(sums.row_sizes | (self._summed is None)).tolist():
            own = weights[[k]]
            if own.nnz == 1 and own.data[0] == 1 and self._summed is None:
                places.rows[:, k] = full.rows[:, own.indices[0]]
                places.factors[:, k] = full.factors[:, own.indices[0]]
                continue
            entries = sums.by_row[[k]].toarray()[0, self._firsts[self._live]]
            for side, sign in enumerate((-1, 1)):
                places.rows[side, k] = self._row(sign * entries, self._sum(-sign * own))
                places.factors[side, k] = sign
        if not (is_second := columns[owners] != live).any():
            return places, []
        left_out = np.flatnonzero(routes.is_left_out | (self._summed is not None))
        merged = full.columns[np.array([columns[owners], live])[:, is_second]]
        limits = self._rows_within_one(np.unique(owners[is_second]))
        self._script.budget.check()
        return places, [
            ["drop", full.both_sides(left_out)],
            ["merge", *merged.tolist()],
            ["propagate", limits],
        ]

    def _rows_within_one(self, merged: Indices) -> list[int]:
        """They keep these columns of the small LP binary."""
        projection, graph, rows = self._routes.projection, self._routes.graph, []
        for ends, degrees in (graph.heads, graph.entering), (graph.tails, graph.leaving):
            for node in range(graph.size) if self._summed else ():
                is_at = ends[self._firsts[self._live]] == node
                rows.append(self._row(1.0 * is_at, self._sum(-degrees.weights[[node]])))
        edges = graph.heads[projection.columns[:, merged[projection.is_edge[merged]]]]
        cycles = (self.row_of(InsideCut(self._routes.networks[0], np.sort(two))) for two in edges.T)
        return rows + [row for row in cycles if row is not None]

    def _derived(self, cut: Cut) -> int | None:
        if cut.side == np.inf:
            return None
        entries, checker = 1.0 * cut.entries(self._firsts[self._live]), self._script.checker
        for row in self._of_set(cut, entries) if isinstance(cut, _SetCut) else self._of_times(cut):
            proven, own = checker.model.rows[row], np.zeros(len(checker.lower))
            own[proven.columns] = [a / proven.denominator for a in proven.numerators]
            # An arc is at most one, so this is the most by which the engine's row is higher.
            lack = np.maximum(0, entries - own[self._full.columns[self._live]]).sum()
            if proven.upper is not None and proven.upper + lack <= cut.side + _ROUND_OFF:
                return row
        return None

    def _of_times(self, cut: Cut) -> Iterator[int]:
        order = cut.reach.order if isinstance(cut, ReachCut) else getattr(cut, "order", None)
        if order is None or (stated := self._orders.stated(order)) is None:
            return
        make, (number, way) = self._script.make, stated
        if isinstance(cut, PathCut):
            yield make("path", number, self._orders.path(number, cut.arcs[::way]))
        elif isinstance(cut, DurationCut):
            yield make("duration", number)
        elif isinstance(cut, ReachCut):
            ends, nodes = (int(cut.start), int(cut.end)), np.flatnonzero(cut.is_in == (way > 0))
            yield make("reach", number, *ends[::way], nodes.tolist())

    def _of_set(self, cut: _SetCut, entries: Floats) -> Iterator[int]:
        script, network = self._script, cut.network
        graph, is_in = network.graph, cut.handle if isinstance(cut, Blossom) else cut.is_in
        nodes, order = np.flatnonzero(is_in), self._orders.numbers.get(network)
        ins, outs = graph.entering.weights, graph.leaving.weights
        if isinstance(cut, Blossom):
            teeth = [self.row_of(InsideCut(network, np.sort(two))) for two in cut.teeth.T]
            halves = {row: -0.5 for row in teeth if row is not None}
            yield self._row(entries, {**self._sum(-(ins + outs)[nodes] / 2), **halves})
        elif isinstance(cut, EnteringCut) and cut.both_ways:
            if (row := self.row_of(EnteringCut(network, cut.members, cut.visited))) is not None:
                # What is added to the plain cut is a sum of the nodes' balances.
                balances = cut.balances[:-1]
                weights = sparse.csr_array(-balances[None]) @ (ins - outs)
                yield self._row(entries, {**self._sum(weights), row: -1})
        elif order is None and network.links is None:
            return
        elif order is None:
            multipliers = self._of_flows(network, is_in)
            degrees = self._sum(-ins[nodes]) if isinstance(cut, InsideCut) else {}
            yield self._row(entries, {**multipliers, **degrees})
        elif isinstance(cut, InsideCut):
            yield script.make("inside", order, nodes.tolist())
        elif cut.visited is not None:
            yield script.make("entered", order, nodes.tolist(), cut.visited)
        elif (graph.entering.least[nodes] >= 1).all():
            row = script.make("inside", order, nodes.tolist())
            yield self._row(entries, {**self._sum(ins[nodes]), row: -1})
        else:
            for node in nodes[network.demands[nodes] > 0][:1].tolist():
                row = script.make("entered", order, nodes.tolist(), node)
                yield self._row(entries, {**self._sum(ins[[node]]), row: -1})

    def _row(self, entries: Floats, multipliers: Vector) -> int:
        at = np.flatnonzero(entries)
        terms = zip(self._full.columns[self._live[at]].tolist(), entries[at].tolist(), strict=True)
        return self._script.make("row", dict(terms), multipliers)

    def _sum(self, weights: sparse.csr_array) -> Vector:
        """Multipliers for all these lines of weights on the graph's rows together."""
        return self._full.summed(
            weights if self._summed is None else weights @ self._summed.weights
        )

    def _of_flows(self, network: Network, is_in: Any) -> Vector:
        """The set's balances and the links into it, over the most that one arc can carry."""
        assert network.inflows is not None
        nodes, live = np.flatnonzero(is_in), self._live
        most = network.capacities[nodes].max(initial=0) or 1.0
        arcs = live[is_in[network.graph.heads[live]] & ~is_in[network.tails[live]]]
        links = self._links[network][arcs]
        balances = self._full.multipliers(network.labels[nodes], 1 / network.inflows[nodes], most)
        return {**balances, **dict.fromkeys(links[links >= 0].tolist(), -1 / float(most))}

    def _state_links(self, network: Network) -> None:
        script, full, links = self._script, self._full, network.links
        assert links is not None
        self._links[network] = rows = np.full(len(network.tails), -1)
        script.make("imply", full.both_sides(np.unique(links.sources)))
        hold_flows(script, full, links)
        pairs = full.columns[np.c_[links.switches, links.flows]].tolist()
        rows[links.switches] = [script.make("link", arc, False, [flow]) for arc, flow in pairs]

    def link_rows(self) -> list[int]:
        """Those of the arcs that are off, to take their flows with them."""
        is_off = ~np.isin(np.arange(len(self._full.columns)), self._live)
        return [row for rows in self._links.values() for row in rows[is_off & (rows >= 0)].tolist()]


class ProvenSeparator(Separator):
    """It proposes only the cuts that the checker bears out."""

    def __init__(self, writer: CutWriter, routes: Routes, budget: Budget) -> None:
        super().__init__(routes, budget)
        self._writer = writer

    def cuts(self, columns: Indices, point: Floats) -> list[Cut]:
        return list(filter(self._writer.can_prove, super().cuts(columns, point)))


def _key(cut: Cut) -> Any:
    parts = (part for name, part in vars(cut).items() if name in cut.__dataclass_fields__)  # type: ignore[attr-defined]
    return type(cut), *(p.tobytes() if isinstance(p, np.ndarray) else p for p in parts)
