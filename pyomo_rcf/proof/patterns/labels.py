"""The best paths of a relaxed diagram that meet the rows which it leaves out. Compiled."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from pyomo_rcf.proof.patterns.diagram import Diagram
from pyomo_rcf.proof.problem import Floats, Int32s

with suppress(ImportError):
    import cython

INF = math.inf
# With the latest at its node. To compare all would take quadratic time.
_MOST_COMPARED = 64


class Labels:
    """A label is a path from the root, with the room that it leaves in each row.

    Its *detour* is what its best way on costs more than the diagram's best. The least goes first.
    """

    def __init__(
        self, firsts: Int32s, uses: Int32s, values: Int32s, most_rows: int, most_labels: int
    ) -> None:
        """Each choice's uses begin at its first. A use has a row, the room that it takes, and the
        range of what the later layers take.
        """
        self.firsts, self.values = firsts, values
        self.rows, self.takes, self.least, self.most = uses
        self.rooms = np.empty((most_labels, most_rows), np.int32)
        self.arcs, self.parents, self.earlier, self.heap = np.empty((4, most_labels), np.int32)
        self.detours, self.work = np.empty(most_labels), 0.0

    def start(self, diagram: Diagram, prices: Floats, below: Floats, down: Int32s) -> None:
        """The searches that follow write their paths one after another, as `Paths` does."""
        self.starts, self.heads, self.choices = diagram.starts, diagram.heads, diagram.choices
        self.prices, self.below, self.down = prices, below, down
        # By node: the last label that was extended there.
        self.latest, self.found = np.full(len(below), -1, np.int32), 0

    def search(self, root: int, sides: Int32s, wanted: int, ends: Int32s, path: Int32s) -> float:
        """The least detour of a pattern. If the labels run out, a lower bound on that."""
        with cython.nogil:
            detour = self._search(root, sides, self.found + wanted, ends, path)
        return detour

    def _search(self, root: int, sides: Int32s, last: int, ends: Int32s, path: Int32s) -> float:
        self.width, self.count, self.waiting = len(sides), 1, 0
        self.rooms[0, : self.width], self.detours[0] = sides, 0.0
        label, node, least, most, self.dives = 0, root, INF, len(self.arcs) // 2, False
        first_found, stuck_label, stuck_node = self.found, 0, root
        while self.found < last:
            if self.count + self.starts[node + 1] - self.starts[node] > most:
                if self.dives or self.found > first_found:
                    break
                # This label gives the bound. The other half dive from it, for any pattern.
                least, stuck_label, stuck_node = self.detours[label], label, node
                self.dives, self.waiting, most, last = True, 0, len(self.arcs), self.found + 1
                continue
            if node == 0:
                least = min(least, self.detours[label])
                self._write(label, node, ends, path)
                # Further patterns are worth as many labels again.
                most = min(most, 2 * self.count)
            elif not self._is_dominated(label, node):
                for arc in range(self.starts[node], self.starts[node + 1]):
                    self._extend(label, node, arc)
            if self.waiting == 0:
                break
            label = self._pop()
            node = self.heads[self.arcs[label]]
        if self.dives and self.found == first_found:
            self._write(stuck_label, stuck_node, ends, path)
        self.work += self.count * (self.width + 30)
        return least

    def _is_dominated(self, label: int, node: int) -> bool:
        """By an earlier label at the node, which costs no more."""
        other, compared = self.latest[node], 0
        while other >= 0 and compared < _MOST_COMPARED:
            self.work, compared = self.work + 4, compared + 1
            for row in range(self.width):
                if self.rooms[other, row] < self.rooms[label, row]:
                    break
            else:
                return True
            other = self.earlier[other]
        self.earlier[label], self.latest[node] = self.latest[node], label
        return False

    def _extend(self, label: int, node: int, arc: int) -> None:
        choice, new = self.choices[arc], self.count
        total = self.prices[choice] + self.below[self.heads[arc]]
        if total == INF:
            return
        for row in range(self.width):
            self.rooms[new, row] = self.rooms[label, row]
        for use in range(self.firsts[choice], self.firsts[choice + 1]):
            room = self.rooms[new, self.rows[use]] - self.takes[use]
            if room < self.least[use]:
                return
            self.rooms[new, self.rows[use]] = min(room, self.most[use])
        self.detours[new] = self.detours[label] + (total - self.below[node])
        self.arcs[new], self.parents[new], at = arc, label, self.waiting
        while at > 0 and self._precedes(new, self.heap[(at - 1) // 2]):
            self.heap[at], at = self.heap[(at - 1) // 2], (at - 1) // 2
        self.heap[at], self.count, self.waiting = new, new + 1, self.waiting + 1

    def _precedes(self, label: int, other: int) -> bool:
        """Among ties the newer, which is nearer to the end."""
        if self.dives and self.parents[label] != self.parents[other]:
            return label > other
        if self.detours[label] == self.detours[other]:
            return label > other
        return self.detours[label] < self.detours[other]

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

    def _write(self, label: int, node: int, ends: Int32s, path: Int32s) -> None:
        size = start = ends[self.found]
        while label > 0:
            path[size], label = self.choices[self.arcs[label]], self.parents[label]
            size += self.values[path[size]] != 0
        for at in range((size - start) // 2):
            path[start + at], path[size - 1 - at] = path[size - 1 - at], path[start + at]
        while node > 0:
            path[size], node = self.choices[self.down[node]], self.heads[self.down[node]]
            size += self.values[path[size]] != 0
        self.found += 1
        ends[self.found] = size
