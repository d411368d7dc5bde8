"""Prove a graph's cuts to the checker, and bring its model to the graph's small LP."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_rcf.certificates.proof import Vector
from pyomo_rcf.certificates.writing.reducing import hold_flows, to_bounds
from pyomo_rcf.certificates.writing.script import Places, Script
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.problem import Floats, Indices
from pyomo_rcf.proof.routes.blossoms import Blossom
from pyomo_rcf.proof.routes.cuts import Cut, EnteringCut, InsideCut
from pyomo_rcf.proof.routes.duration import DurationCut
from pyomo_rcf.proof.routes.graph import combined
from pyomo_rcf.proof.routes.network import Network
from pyomo_rcf.proof.routes.orders import Order
from pyomo_rcf.proof.routes.paths import PathCut
from pyomo_rcf.proof.routes.reach import Reach, ReachCut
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
        self._orders: dict[Network, int] = {}
        self._links: dict[Network, Indices] = {}
        problem = routes.projection.full
        wanted = with_bound_rows(problem)[0]
        lower, upper = wanted.lower, np.where(routes.closed.rows >= 0, 0, wanted.upper)
        to_bounds(script, full, problem, lower, upper)
        for network in routes.networks:
            (self._state_order if network.links is None else self._state_links)(network)
        for order in self._orders.values() if (routes.closed.rows >= 0).any() else ():
            script.make("late", order)
        for reach in routes.reaches:
            self._state_ways(reach)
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
        """The places of the small LP, and the moves that merge its edges once all cuts are made."""
        script, full, projection = self._script, self._full, self._routes.projection
        is_live = np.isin(projection.columns, self._live)
        arcs = np.where(is_live[0], *projection.columns)
        places = Places(full.columns[arcs], projection.problem.row_count)
        weights = projection.weights
        sums = combined(projection.full, weights)
        for k in range(len(sums.row_lower)):
            own = weights[[k]]
            if own.nnz == 1 and own.data[0] == 1:
                places.rows[:, k] = full.rows[:, own.indices[0]]
                places.factors[:, k] = full.factors[:, own.indices[0]]
                continue
            entries = sums.by_row[[k]].toarray()[0, self._live]
            for side, sign in enumerate((-1, 1)):
                places.rows[side, k] = self._row(sign * entries, self._sum(-sign * own))
                places.factors[side, k] = sign
        if not (is_pair := projection.is_edge & is_live.all(axis=0)).any():
            return places, []
        network, pairs = self._routes.networks[0], projection.columns[:, is_pair]
        graph = self._routes.graph
        cycles = [self.row_of(InsideCut(network, np.sort(two))) for two in graph.heads[pairs].T]
        left_out = full.both_sides(np.flatnonzero(self._routes.is_left_out))
        script.budget.check()
        return places, [
            ["drop", left_out],
            ["merge", *full.columns[pairs].tolist()],
            ["propagate", [row for row in cycles if row is not None]],
        ]

    def _derived(self, cut: Cut) -> int | None:
        if cut.side == np.inf:
            return None
        entries, checker = 1.0 * cut.entries(self._live), self._script.checker
        for row in self._of_set(cut, entries) if isinstance(cut, _SetCut) else self._of_times(cut):
            proven, own = checker.model.rows[row], np.zeros(len(checker.lower))
            own[proven.columns] = [a / proven.denominator for a in proven.numerators]
            # An arc is at most one, so this is the most by which the engine's row is higher.
            lack = np.maximum(0, entries - own[self._full.columns[self._live]]).sum()
            if proven.upper is not None and proven.upper + lack <= cut.side + _ROUND_OFF:
                return row
        return None

    def _stated(self, order: Order) -> tuple[Network, int]:
        """The network under which the checker has it, and -1 if that runs the other way."""
        network = next(own for own in self._orders if own.labels is order.columns)
        return network, network.sign * order.sign

    def _of_times(self, cut: Cut) -> Iterator[int]:
        make = self._script.make
        if isinstance(cut, PathCut):
            network, way = self._stated(cut.order)
            yield make("path", self._orders[network], self._full.columns[cut.arcs[::way]].tolist())
        elif isinstance(cut, DurationCut):
            yield make("duration", self._orders[self._stated(cut.order)[0]])
        elif isinstance(cut, ReachCut):
            network, way = self._stated(cut.reach.order)
            ends, nodes = (int(cut.start), int(cut.end)), np.flatnonzero(cut.is_in == (way > 0))
            yield make("reach", self._orders[network], *ends[::way], nodes.tolist())

    def _of_set(self, cut: _SetCut, entries: Floats) -> Iterator[int]:
        script, network = self._script, cut.network
        graph, is_in = network.graph, cut.handle if isinstance(cut, Blossom) else cut.is_in
        nodes, order = np.flatnonzero(is_in), self._orders.get(network)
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
        """Multipliers for all these lines of weights together."""
        rows, at = np.unique(weights.indices, return_inverse=True)
        return self._full.multipliers(rows, 1.0 * np.bincount(at, weights.data, len(rows)))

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

    def _state_order(self, network: Network) -> None:
        full, graph, labels = self._full, network.graph, self._labels(network)
        ins, outs = graph.entering.weights, graph.leaving.weights
        nodes = [
            [labels[k], load, self._sum(-ins[[k]]), self._sum(-outs[[k]])]
            for k, load in enumerate(network.loads.tolist())
        ]
        at = np.flatnonzero(graph.is_arc)
        steps = self._rises(network, graph.tails[at], graph.heads[at], network.sources[at])
        arcs = [[j, *step] for j, step in zip(full.columns[at].tolist(), steps, strict=True)]
        self._orders[network] = len(self._orders)
        self._script.make("order", network.sign > 0, nodes, arcs)

    def _state_ways(self, reach: Reach) -> None:
        network, way = self._stated(reach.order)
        (firsts, seconds), rows = reach.precedences[::way], reach.one_route_rows[:1]
        pairs = self._rises(network, firsts, seconds, reach.precedence_rows)
        by_route = self._full.multipliers(rows, -np.ones(len(rows)))
        self._script.make("ways", self._orders[network], pairs, by_route)

    def _labels(self, network: Network) -> list[int | None]:
        columns = self._full.columns
        return [None if j < 0 else int(columns[j]) for j in network.labels.tolist()] + [None]

    def _rises(
        self, network: Network, tails: Indices, heads: Indices, sources: Indices
    ) -> list[list[Any]]:
        """Each tail and head, with the multiplier that cancels their orders in the row, exactly."""
        labels, rows = self._labels(network), self._script.checker.model.rows

        def multiplier(tail: int, head: int, source: int) -> Vector:
            for j, sign in (labels[head], network.sign), (labels[tail], -network.sign):
                if source >= 0 and j in (row := rows[source]).columns:
                    above, below = row.denominator, row.numerators[row.columns.index(j)] * sign
                    return {source: Fraction(above, below) if above % below else above // below}
            return {}

        parts = tails, heads, np.where(sources < 0, -1, self._full.rows[0, sources])
        return [
            [tail, head, multiplier(tail, head, source)]
            for tail, head, source in zip(*(part.tolist() for part in parts), strict=True)
        ]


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
