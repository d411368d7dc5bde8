"""Vehicles with their own arcs. A node's order is that of the one vehicle that visits it."""

from __future__ import annotations

from typing import Any

from pyomo_rcf.certificates.checker import Checker
from pyomo_rcf.certificates.exact_model import Row, exact
from pyomo_rcf.certificates.meter import FRACTION
from pyomo_rcf.certificates.proof import InvalidMove
from pyomo_rcf.certificates.trees.orders import Labels, Order, Window, by_ends, is_at_most
from pyomo_rcf.certificates.trees.ways import UNKNOWN, Arc


class Fleet:
    """A node has at most one arc in and one out that is on, and both are of the same vehicle."""

    def __init__(self, checker: Checker, sign: int, nodes: list[Any], vehicles: list[Any]) -> None:
        """A vehicle is a stop for each node, and its arcs."""
        self._checker, self._size = checker, len(nodes)
        self._vehicles: list[list[Arc]] = []
        windows = []
        for stops, arcs in vehicles:
            if len(stops) != len(nodes):
                raise InvalidMove("the nodes are not the fleet's")
            labels = Labels(checker, sign, [stop[0] for stop in stops])
            self._vehicles.append(own := labels.with_steps(arcs))
            ends = zip(stops, *by_ends(own, len(nodes)), strict=False)
            windows.append([self._window(labels, k, *at) for k, at in enumerate(ends)])
        columns = [arc.column for own in self._vehicles for arc in own]
        if len(set(columns)) < len(columns):
            raise InvalidMove("two vehicles share an arc")
        self.clock = self._order(nodes, self._vehicles, windows)

    def load(self, is_turned: bool, nodes: list[Any], limits: list[Any]) -> Order:
        """What the weights of a route's arcs add up to so far, along the arcs or against them.

        Each vehicle has weights by column, and multipliers for the most that they add up to.
        """
        checker, size, vehicles, windows = self._checker, self._size, [], list[list[Window]]()
        if len(nodes) != size:
            raise InvalidMove("the nodes are not the fleet's")
        has_no_cycles = self.clock.has_no_cycles()
        for arcs, (weights, multipliers) in zip(self._vehicles, limits, strict=True):
            checker.meter.spend(len(arcs) + size, 2 * FRACTION)
            checker.meter.keep(10 * (len(arcs) + size))
            terms = {arc.column: max(0, exact(weights.get(arc.column, 0))) for arc in arcs}
            room = checker.most(checker.row_of(terms, None, None), multipliers)
            arcs = [arc.turned() if is_turned else arc for arc in arcs]
            if has_no_cycles and room is not None:
                vehicles.append(
                    [Arc(j, a, b, terms[j] - room * (b == size)) for j, a, b, _ in arcs]
                )
                windows.append([(0, -room)] * size)
            else:
                vehicles.append([arc._replace(step=UNKNOWN) for arc in arcs])
                windows.append([(UNKNOWN, UNKNOWN)] * size)
        return self._order(nodes, vehicles, windows)

    def _window(
        self, labels: Labels, node: int, stop: list[Any], into: list[Arc], out_of: list[Arc]
    ) -> Window:
        """After its column, a stop has multipliers for its balance and for each end of its window.

        Those may use two more rows, which say that one arc in and one arc out are on.
        """
        checker, (_, balance, *by_end) = self._checker, stop
        is_left = is_at_most(checker, 0, into, out_of, balance)
        if not (
            is_left and is_at_most(checker, 0, out_of, into, {i: -y for i, y in balance.items()})
        ):
            raise InvalidMove("a vehicle need not leave each node that it enters")
        take_back = checker.mark()
        for arcs in into, out_of:
            checker.add_row(Row([arc.column for arc in arcs], [1] * len(arcs), 1, 1, 1))
        window = labels.window(node, *by_end)
        take_back()
        return window

    def _order(
        self, nodes: list[Any], vehicles: list[list[Arc]], windows: list[list[Window]]
    ) -> Order:
        """A node's window holds those of all vehicles that can enter it."""
        self._checker.meter.spend(len(nodes) * (len(vehicles) + 1), 2 * FRACTION)
        served = [{arc.head for arc in arcs} for arcs in vehicles]

        def hull(node: int) -> Window:
            found = [own[node] for own, heads in zip(windows, served, strict=True) if node in heads]
            earliest, negated_latest = map(min, zip(*found or [(0, 0)], strict=True))
            return earliest, negated_latest

        arcs = [arc for own in vehicles for arc in own]
        order = Order(self._checker, nodes, arcs, list(map(hull, range(self._size))))
        if not order.has_paths:
            raise InvalidMove("a node may be visited twice")
        return order
