"""Each arc's threshold, and every route within a gap, by the cheapest ways home. Compiled."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

import numpy as np

from pyomo_rcf.proof.problem import Floats, Int32s

with suppress(ImportError):
    import cython

INF = math.inf
# By node where its labels start, and their pending pairs, first orders and costs.
Front = tuple[Int32s, Any, Floats, Floats]


class Listing:
    """A *front* has labels by node and pending pairs, with a rising order and a falling cost."""

    def __init__(self, ways: Any, prices: Floats, back: Front) -> None:
        """``back`` is the front of the reversed ways."""
        self.size, self.starts, self.heads = ways.size, ways.starts, ways.heads
        self.steps, self.earliest, self.latest = ways.steps, ways.earliest, ways.latest
        self.prices, self.work = prices, 0.0
        self.toggles, self.opens, self.closes = ways.toggles, ways.opens, ways.closes
        self.back_starts, self.back_pending, self.back_orders, self.back_costs = back

    def through_arcs(
        self, starts: Int32s, pending: Any, orders: Floats, costs: Floats, least: Floats
    ) -> None:
        """With the front of the ways: the least price of a route through each arc."""
        with cython.nogil:
            for tail in range(self.size + 1):
                for arc in range(self.starts[tail], self.starts[tail + 1]):
                    head, least[arc] = self.heads[arc], INF
                    for at in range(
                        starts[tail], starts[tail + 1] if self.prices[arc] < INF else 0
                    ):
                        order = max(orders[at] + self.steps[0, arc], self.earliest[0, head])
                        rest = self._home(head, pending[at], order)
                        if rest == INF and pending[at] == pending[starts[tail + 1] - 1]:
                            break
                        least[arc] = min(least[arc], costs[at] + self.prices[arc] + rest)
                        self.work += 10

    def _home(self, node: int, pending: int, order: float) -> float:
        """From an arrival at the node, with the pairs that are pending before it."""
        low, high = self.back_starts[node], self.back_starts[node + 1]
        while low < high:
            middle = (low + high) // 2
            own = self.back_pending[middle]
            if own < pending or (own == pending and self.back_orders[middle] <= -order):
                low = middle + 1
            else:
                high = middle
        if low == self.back_starts[node] or self.back_pending[low - 1] != pending:
            return INF
        return self.back_costs[low - 1]

    def within(self, gap: float, costs: Floats, drops_dearer: bool, most: int) -> bool:
        """Routes with no node twice, and a price within the gap. Says whether the labels sufficed.

        With ``drops_dearer``, a route may stand for those with its nodes that cost no less.
        """
        self.gap, self.arc_costs, self.drops_dearer = gap, costs, drops_dearer
        self.nodes, self.arcs, self.parents, self.alike = np.empty((4, most), np.int32)
        self.sums, self.costs = np.empty((2, most))
        self.pending = np.empty(most, np.int64)
        self.orders = np.empty((most, self.steps.shape[0]))
        self.visits = np.empty((most, self.size // 32 + 1), np.uint32)
        self.table = np.zeros(2 ** math.ceil(math.log2(most)), np.int32)
        with cython.nogil:
            self.nodes[0], self.sums[0], self.costs[0], self.count = self.size, 0.0, 0.0, 1
            self.orders[0, :], self.visits[0, :], self.pending[0], label = 0.0, 0, 0, 0
            # All labels with as many nodes are made before any of them is extended.
            while label < self.count and self.count + len(self.heads) < most:
                node = self.nodes[label]
                if node >= 0 and (node < self.size or label == 0):
                    for arc in range(self.starts[node], self.starts[node + 1]):
                        self._extend(label, arc)
                    self.work += 30 + 5 * (self.starts[node + 1] - self.starts[node])
                label += 1
        return label == self.count

    def _extend(self, label: int, arc: int) -> None:
        head, new, total = self.heads[arc], self.count, self.sums[label] + self.prices[arc]
        if total == INF or self.visits[label, head // 32] >> head % 32 & 1:
            return
        for k in range(self.steps.shape[0]):
            order = max(self.orders[label, k] + self.steps[k, arc], self.earliest[k, head])
            if order > self.latest[k, head]:
                return
            self.orders[new, k] = order if head < self.size else 0.0
        pending = self.pending[label]
        if pending & self.opens[head] or ~pending & self.closes[head]:
            return
        if not total + self._home(head, pending, self.orders[new, 0]) <= self.gap:
            return
        self.pending[new] = pending ^ self.toggles[head]
        key, bit = head, 1
        for word in range(self.visits.shape[1]):
            self.visits[new, word] = self.visits[label, word]
            if word == head // 32:
                self.visits[new, word] |= bit << head % 32
            key = (key + self.visits[new, word]) * 1000003
            key = (key ^ key >> 21) * 40503 & 0x7FFFFFFF
        self.sums[new] = total if head < self.size else 0.0
        self.nodes[new], self.costs[new] = head, self.costs[label] + self.arc_costs[arc]
        at = (key ^ key >> 13) & (len(self.table) - 1)
        other, self.work = self.table[at] if self.drops_dearer else 0, self.work + 60
        while other > 0:
            if self._dominates(other, new):
                return
            if self._dominates(new, other):
                self.nodes[other] = -1
            other = self.alike[other]
        self.alike[new], self.table[at] = self.table[at], new
        self.arcs[new], self.parents[new], self.count = arc, label, new + 1

    def _dominates(self, label: int, other: int) -> bool:
        if self.nodes[label] != self.nodes[other] or self.costs[label] > self.costs[other]:
            return False
        for word in range(self.visits.shape[1]):
            if self.visits[label, word] != self.visits[other, word]:
                return False
        for k in range(self.steps.shape[0]):
            if self.orders[label, k] > self.orders[other, k]:
                return False
        return self.sums[label] <= self.sums[other]

    def trace(self, labels: Int32s, ends: Int32s, path: Int32s) -> bool:
        """The arcs of these. Says whether there was room."""
        size = 0
        for number in range(len(labels)):
            label = labels[number]
            while label > 0:
                if size == len(path):
                    return False
                path[size], label, size = self.arcs[label], self.parents[label], size + 1
            ends[number + 1] = size
        return True
