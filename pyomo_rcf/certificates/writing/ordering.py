"""State a graph's orders to the checker: those of its nodes, or of a fleet's vehicles."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import numpy as np

from pyomo_rcf.certificates.proof import Vector
from pyomo_rcf.certificates.writing.script import Places, Script
from pyomo_rcf.proof.problem import Indices
from pyomo_rcf.proof.routes.fleet import Fleet, Summed
from pyomo_rcf.proof.routes.graph import Graph
from pyomo_rcf.proof.routes.network import Network
from pyomo_rcf.proof.routes.orders import Order, has_no_cycles
from pyomo_rcf.proof.routes.reach import Reach


class OrderWriter:
    """``full`` has the places of the normal form."""

    def __init__(self, script: Script, full: Places) -> None:
        self._script, self._full = script, full
        self.numbers: dict[Network, int] = {}
        self._shortest: dict[int, Indices] = {}
        # The number of a fleet's order that allows no cycle, and its direction.
        self._clock: tuple[int, int] | None = None

    def stated(self, order: Order) -> tuple[int, int] | None:
        """Its number, and -1 if the checker has it the other way round."""
        found = (own for own in self.numbers if own.labels is order.columns)
        return next(((self.numbers[own], own.sign * order.sign) for own in found), None)

    def path(self, number: int, arcs: Indices) -> list[int]:
        """Of the arcs that each stands for, the one with the shortest step."""
        return self._full.columns[self._shortest[number][arcs] if self._shortest else arcs].tolist()

    def state(self, network: Network) -> None:
        graph, labels = network.graph, self._labels(network.labels)
        nodes = [[j, *node] for j, node in zip(labels, self._nodes(network), strict=False)]
        arcs = self._arcs(labels, network, np.flatnonzero(graph.is_arc), network.sources)
        self._make(network, "order", network.sign > 0, nodes, arcs)

    def state_ways(self, reach: Reach) -> None:
        if (stated := self.stated(reach.order)) is None:
            return
        (number, way), rows = stated, reach.one_route_rows[:1]
        labels, sign = self._labels(reach.order.columns), way * reach.order.sign
        firsts, seconds = reach.precedences[::way]
        pairs = self._rises(labels, sign, firsts, seconds, reach.precedence_rows)
        self._script.make("ways", number, pairs, self._full.multipliers(rows, -np.ones(len(rows))))

    def state_fleet(self, network: Network, summed: Summed, order: Order) -> None:
        """The network is that of one of the fleet's orders, over the sum of the vehicles."""
        fleet, way = summed.fleet, network.sign * order.sign
        self._shortest[len(self.numbers)] = shortest = summed.firsts.copy()
        longest_first = np.argsort(-order.steps, kind="stable")
        shortest[summed.firsts[longest_first]] = longest_first
        nodes = self._nodes(network, fleet.graph if way > 0 else fleet.graph.reversed())
        arcs = [np.flatnonzero(fleet.vehicles == k) for k in range(fleet.count)]
        if (order.columns >= 0).any():
            vehicles = [self._vehicle(network, fleet, order, k, own) for k, own in enumerate(arcs)]
            self._make(network, "fleet", network.sign > 0, nodes, vehicles)
            if self._clock is None and has_no_cycles(order):
                self._clock = self.numbers[network], way
        elif self._clock is not None:
            limits = [self._limit(fleet, order.rows[own[0]], own) for own in arcs]
            self._make(network, "load", self._clock[0], way != self._clock[1], nodes, limits)

    def _make(self, network: Network, *move: Any) -> None:
        self.numbers[network] = len(self.numbers)
        self._script.make(*move)

    def _nodes(self, network: Network, graph: Graph | None = None) -> list[list[Any]]:
        graph, summed = graph or network.graph, self._full.summed
        ins, outs = graph.entering.weights, graph.leaving.weights
        loads = enumerate(network.loads.tolist())
        return [[load, summed(-ins[[k]]), summed(-outs[[k]])] for k, load in loads]

    def _vehicle(
        self, network: Network, fleet: Fleet, order: Order, number: int, arcs: Indices
    ) -> list[Any]:
        size, way = fleet.graph.size, network.sign * order.sign
        columns = order.columns[number * size :][:size]
        labels, problem, stops = self._labels(columns), fleet.problem, []
        ends = np.array([fleet.graph.heads, fleet.graph.tails])[::way]
        is_on_visits = (problem.row_sizes > 2) & (abs(problem.matrix).sign() @ ~problem.binary == 1)
        for node, j in enumerate(columns.tolist()):
            balance = self._full.summed(-way * fleet.apart.entering.weights[[number * size + node]])
            rows = (
                problem.matrix.indices[slice(*problem.matrix.indptr[j : j + 2])] if j >= 0 else []
            )
            rows = self._full.both_sides(np.array([i for i in rows if is_on_visits[i]], np.intp))
            near = [self._full.columns[arcs[own[arcs] == node]].tolist() for own in ends]
            by_end = (self._on_visit(labels[node], s * network.sign, rows, near) for s in (1, -1))
            stops.append([labels[node], balance, *by_end])
        return [stops, self._arcs(labels, network, arcs, order.rows, ends[::-1])]

    def _on_visit(self, j: int | None, sign: int, rows: list[int], near: list[list[int]]) -> Vector:
        """For a row that bounds the column by a multiple of the arcs in, or of the arcs out."""
        model = self._script.checker.model
        for i in rows:
            row = model.rows[i]
            entries = dict(zip(row.columns, row.numerators, strict=True))
            for own_row, arcs in enumerate(near, len(model.rows)):
                if arcs and j in entries and all(arc in entries for arc in arcs):
                    y = Fraction(row.denominator, sign * entries[j])
                    if (row.lower if y > 0 else row.upper) is not None:
                        return {i: y, own_row: -y * entries[arcs[0]] / row.denominator}
        return {}

    def _limit(self, fleet: Fleet, source: int, arcs: Indices) -> list[Vector]:
        """A vehicle's weights in its capacity row, of which the largest is one."""
        entries = fleet.problem.by_row[[source]].toarray()[0, arcs]
        sign = np.sign(entries.sum())
        unit = max(1.0, abs(entries).max())
        weights = zip(
            self._full.columns[arcs].tolist(), (sign * entries / unit).tolist(), strict=True
        )
        return [
            {j: weight for j, weight in weights if weight > 0},
            self._full.multipliers(np.array([source]), np.array([-sign / unit])),
        ]

    def _labels(self, columns: Indices) -> list[int | None]:
        return [None if j < 0 else int(self._full.columns[j]) for j in columns.tolist()] + [None]

    def _arcs(
        self,
        labels: list[int | None],
        network: Network,
        arcs: Indices,
        sources: Indices,
        ends: Indices | None = None,
    ) -> list[list[Any]]:
        tails, heads = (network.graph.tails, network.graph.heads) if ends is None else ends
        steps = self._rises(labels, network.sign, tails[arcs], heads[arcs], sources[arcs])
        return [
            [j, *step] for j, step in zip(self._full.columns[arcs].tolist(), steps, strict=True)
        ]

    def _rises(
        self, labels: list[int | None], sign: int, tails: Indices, heads: Indices, sources: Indices
    ) -> list[list[Any]]:
        """Each tail and head, with the multiplier that cancels their orders in the row, exactly."""
        rows = self._script.checker.model.rows

        def multiplier(tail: int, head: int, source: int) -> Vector:
            for j, way in (labels[head], sign), (labels[tail], -sign):
                if source >= 0 and j in (row := rows[source]).columns:
                    above, below = row.denominator, row.numerators[row.columns.index(j)] * way
                    return {source: Fraction(above, below) if above % below else above // below}
            return {}

        parts = tails, heads, np.where(sources < 0, -1, self._full.rows[0, sources])
        return [
            [tail, head, multiplier(tail, head, source)]
            for tail, head, source in zip(*(part.tolist() for part in parts), strict=True)
        ]
