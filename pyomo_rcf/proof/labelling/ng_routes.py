"""The cheapest routes by labels that remember only near nodes. Compiled.

Those are the ng-routes of Baldacci, Mingozzi and Roberti (2011), and every true route is one.
"""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

import numpy as np

from pyomo_rcf.proof.problem import Floats, Int32s, Mask

with suppress(ImportError):
    import cython

INF = math.inf
# Lists of the labels with the same node and pending pairs.
_BUCKETS = 2**16
# About a second. A run cannot look at the clock.
_MOST_WORK = 3e8


class NgRoutes:
    """A label is a path from the outside. Its memory has a bit for each of its node's near nodes.

    Labels are extended in the sequence of their first order, so only earlier ones can dominate.
    Those must have the same *pending* pairs, of which the path has one node.
    """

    def __init__(self, ways: Any, near: Int32s, is_used: Mask, most: int) -> None:
        """Only the orders that are used count. `trace` adds those that a route breaks."""
        self.size, self.starts, self.heads = ways.size, ways.starts, ways.heads
        self.steps, self.earliest, self.latest = ways.steps, ways.earliest, ways.latest
        self.near, self.is_used, self.work = near, is_used, 0.0
        self.toggles, self.opens, self.closes = ways.toggles, ways.opens, ways.closes
        self.dues, self.has_pairs = ways.dues, bool(ways.toggles.any())
        self.pending = np.empty(most, np.int64)
        bits = np.zeros((self.size + 1,) * 2, np.int32)
        bits[np.arange(self.size)[:, None], near] = 1 << np.arange(near.shape[1])
        self.bits, self.everything = bits, (1 << near.shape[1]) - 1
        self.nodes, self.arcs, self.parents, self.memories = np.empty((4, most), np.int32)
        self.heap, self.earlier, self.kept, self.home_arcs = np.empty((4, most), np.int32)
        self.costs, self.totals = np.empty((2, most))
        self.orders = np.empty((most, len(is_used)))
        # By node and memory: the least cost of a kept label that remembers no more.
        self.least = np.empty((self.size + 1, self.everything + 1))
        self.open_starts = np.zeros(self.size + 2, np.int32)
        self.latest_kept = np.zeros(_BUCKETS if self.has_pairs else self.size + 1, np.int32)
        self.open_arcs = np.empty(len(self.heads) + 1, np.int32)

    def run(self, prices: Floats, is_quick: bool) -> bool:
        """Says whether there was room. A quick run lets any cheaper label dominate, and may err."""
        self.prices, self.is_quick = prices, is_quick
        self.has_others = self.has_pairs or (not is_quick and np.count_nonzero(self.is_used) > 1)
        with cython.nogil:
            has_room = self._run()
        return has_room

    def _run(self) -> bool:
        count = 0
        for node in range(self.size + 1):
            for arc in range(self.starts[node], self.starts[node + 1]):
                self.open_arcs[count] = arc
                count += self.prices[arc] < INF
            self.open_starts[node + 1] = count
        self.least[:, :], self.latest_kept[:] = INF, -1
        self.nodes[0], self.memories[0], self.costs[0], self.heap[0] = self.size, 0, 0.0, 0
        for k in range(len(self.is_used)):
            self.orders[0, k] = self.earliest[k, self.size]
        self.count, self.waiting, self.kept_count, self.pending[0] = 1, 1, 0, 0
        while self.waiting > 0:
            label = self._pop()
            node = self.nodes[label]
            if self._is_dominated(label):
                continue
            most = self.count + self.open_starts[node + 1] - self.open_starts[node]
            if most >= len(self.nodes) or self.work + 40 * self.count > _MOST_WORK:
                self.work += 40 * self.count
                return False
            self._keep(label)
            for at in range(self.open_starts[node], self.open_starts[node + 1]):
                self._extend(label, self.open_arcs[at])
            self.work += 60 + 4 * (self.open_starts[node + 1] - self.open_starts[node])
        self.work += 40 * self.count + self.size * self.everything // 4
        return True

    def _extend(self, label: int, arc: int) -> None:
        tail, head, new = self.nodes[label], self.heads[arc], self.count
        if self.memories[label] & self.bits[tail, head]:
            return
        cost = self.costs[label] + self.prices[arc]
        if head < self.size and cost >= self.least[head, 0] and not self.has_others:
            return
        for k in range(len(self.is_used)):
            if self.is_used[k]:
                own = max(self.orders[label, k] + self.steps[k, arc], self.earliest[k, head])
                if own > self.latest[k, head]:
                    return
                self.orders[new, k] = own
        self.pending[new] = self.pending[label]
        if self.has_pairs and not self._keeps_pairs(new, head):
            return
        if head == self.size:
            if cost < self.totals[self.kept_count - 1]:
                self.totals[self.kept_count - 1], self.home_arcs[self.kept_count - 1] = cost, arc
            return
        memory, old, place = self.bits[head, tail], self.memories[label], 0
        while old:
            memory |= self.bits[head, self.near[tail, place]] if old & 1 else 0
            old, place = old >> 1, place + 1
        self.nodes[new], self.memories[new], self.costs[new] = head, memory, cost
        if not self._is_dominated(new):
            self.arcs[new], self.parents[new], at = arc, label, self.waiting
            while at > 0 and self._precedes(new, self.heap[(at - 1) // 2]):
                self.heap[at], at = self.heap[(at - 1) // 2], (at - 1) // 2
            self.heap[at], self.count, self.waiting = new, new + 1, self.waiting + 1

    def _keeps_pairs(self, label: int, node: int) -> bool:
        pending, bit = self.pending[label], 0
        if pending & self.opens[node] or ~pending & self.closes[node]:
            return False
        self.pending[label] = pending = pending ^ self.toggles[node]
        self.work += 10
        while pending:
            if pending & 1 and (node == self.size or self.orders[label, 0] > self.dues[node, bit]):
                return False
            pending, bit = pending >> 1, bit + 1
        return True

    def _bucket(self, label: int) -> int:
        if not self.has_pairs:
            return self.nodes[label]
        return (self.pending[label] % 65521 * 509 + self.nodes[label]) % len(self.latest_kept)

    def _is_dominated(self, label: int) -> bool:
        node, memory = self.nodes[label], self.everything if self.is_quick else self.memories[label]
        if self.costs[label] < self.least[node, memory]:
            return False
        if not self.has_others:
            return True
        other = self.latest_kept[self._bucket(label)]
        while other >= 0:
            self.work += 4
            if (
                self.costs[other] <= self.costs[label]
                and self.memories[other] & ~memory == 0
                and self.pending[other] == self.pending[label]
                and self.nodes[other] == node
            ):
                for k in range(1, len(self.is_used)):
                    if self.is_used[k] and self.orders[other, k] > self.orders[label, k]:
                        break
                else:
                    return True
            other = self.earlier[other]
        return False

    def _keep(self, label: int) -> None:
        node, cost, bucket = self.nodes[label], self.costs[label], self._bucket(label)
        self.earlier[label], self.latest_kept[bucket] = self.latest_kept[bucket], label
        self.kept[self.kept_count], self.totals[self.kept_count] = label, INF
        self.kept_count += 1
        own = memory = self.everything if self.is_quick else self.memories[label]
        while memory <= self.everything:
            self.least[node, memory] = min(cost, self.least[node, memory])
            memory = (memory + 1) | own

    def _precedes(self, label: int, other: int) -> bool:
        if self.orders[label, 0] == self.orders[other, 0]:
            return self.costs[label] < self.costs[other]
        return self.orders[label, 0] < self.orders[other, 0]

    def _pop(self) -> int:
        self.waiting -= 1
        first, moved, at = self.heap[0], self.heap[self.waiting], 0
        while 2 * at + 1 < self.waiting:
            child = 2 * at + 1
            if child + 1 < self.waiting and self._precedes(self.heap[child + 1], self.heap[child]):
                child += 1
            if self._precedes(moved, self.heap[child]):
                break
            self.heap[at], at = self.heap[child], child
        self.heap[at] = moved
        return first

    def trace(self, chosen: Int32s, ends: Int32s, path: Int32s) -> int:
        """The arcs of the routes that these kept labels end. Returns how many had room."""
        size = 0
        for number in range(len(chosen)):
            label, path[size] = self.kept[chosen[number]], self.home_arcs[chosen[number]]
            size += 1
            while label > 0 and size + 1 < len(path):
                path[size], label, size = self.arcs[label], self.parents[label], size + 1
            if size + 1 >= len(path):
                return number
            for k in range(len(self.is_used)):
                own = 0.0
                for at in range(size - 1, ends[number] - 1, -1):
                    head = self.heads[path[at]]
                    own = max(own + self.steps[k, path[at]], self.earliest[k, head])
                    self.is_used[k] |= own > self.latest[k, head]
            ends[number + 1] = size
        return len(chosen)
