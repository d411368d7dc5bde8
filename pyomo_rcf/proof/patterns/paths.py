"""The passes over a diagram: best patterns, thresholds, and all patterns within a gap. Compiled."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from pyomo_rcf.proof.patterns.diagram import Diagram
from pyomo_rcf.proof.problem import Floats, Int32s

with suppress(ImportError):
    import cython

INF = math.inf


class Paths:
    """A path's *excess* is what it costs more than the best of its kind. It is written as its
    choices that are not zero.
    """

    def __init__(self, diagram: Diagram, values: Int32s) -> None:
        self.starts, self.tails, self.heads = diagram.starts, diagram.tails, diagram.heads
        self.choices, self.roots, self.values = diagram.choices, diagram.roots, values
        # By node: the least cost down to the end, and from the root less its kind's best.
        self.below, self.above = np.zeros((2, diagram.node_count))
        self.down, self.up = np.full((2, diagram.node_count), -1, np.int32)
        self.is_live = np.zeros(len(diagram.heads), np.uint8)
        # By choice: the least excess of a path with it, and that path's arc.
        self.excess, self.sums = np.zeros((2, len(values) + 1))
        self.best_arcs, self.stack = np.zeros((2, len(values) + 1), np.int32)

    def price(self, prices: Floats) -> None:
        """The other methods use these prices of the choices."""
        self.prices = prices
        with cython.nogil:
            for node in range(len(self.below) - 1, 0, -1):
                least, best = INF, -1
                for arc in range(self.starts[node], self.starts[node + 1]):
                    total = prices[self.choices[arc]] + self.below[self.heads[arc]]
                    best, least = arc if total < least else best, min(total, least)
                self.below[node], self.down[node] = least, best

    def spread(self, bests: Floats, gap: float) -> None:
        """An arc is live if it is on a path whose excess is within the gap."""
        with cython.nogil:
            self.above[:], self.excess[:], self.is_live[:] = INF, INF, 0
            for kind in range(len(self.roots)):
                self.above[self.roots[kind]] = -bests[kind]
            for arc in range(len(self.heads)):
                head, choice = self.heads[arc], self.choices[arc]
                total = self.above[self.tails[arc]] + self.prices[choice]
                excess = total + self.below[head]
                if excess <= gap and excess < INF:
                    self.is_live[arc] = 1
                    if total < self.above[head]:
                        self.above[head], self.up[head] = total, arc
                    if excess < self.excess[choice]:
                        self.excess[choice], self.best_arcs[choice] = excess, arc

    def trace(self, arcs: Int32s, starts: Int32s, path: Int32s) -> None:
        """The best path through each arc. Below a root, after `spread`."""
        size = 0
        for k in range(len(arcs)):
            arc = arcs[k]
            while arc >= 0:
                size, arc = self._append(arc, path, size), self.up[self.tails[arc]]
            for at in range((size - starts[k]) // 2):
                first, last = starts[k] + at, size - 1 - at
                path[first], path[last] = path[last], path[first]
            node = self.heads[arcs[k]]
            while node > 0:
                size, node = self._append(self.down[node], path, size), self.heads[self.down[node]]
            starts[k + 1] = size

    def _append(self, arc: int, path: Int32s, size: int) -> int:
        path[size] = self.choices[arc]
        return size + (self.values[self.choices[arc]] != 0)

    def within(self, bests: Floats, gap: float, starts: Int32s, path: Int32s) -> int:
        """All paths with at most this excess. Returns their number, or -1 if there is no room."""
        with cython.nogil:
            count = self._within(bests, gap, starts, path)
        return count

    def _within(self, bests: Floats, gap: float, starts: Int32s, path: Int32s) -> int:
        count = size = 0
        for kind in range(len(self.roots)):
            depth = 0
            self.stack[0], self.sums[0] = self.starts[self.roots[kind]] - 1, -bests[kind]
            while depth >= 0:
                self.stack[depth] += 1
                arc = self.stack[depth]
                node = self.heads[self.stack[depth - 1]] if depth else self.roots[kind]
                if arc == self.starts[node + 1]:
                    depth -= 1
                    continue
                total, node = self.sums[depth] + self.prices[self.choices[arc]], self.heads[arc]
                if not total + self.below[node] <= gap or total + self.below[node] == INF:
                    continue
                if node > 0:
                    depth += 1
                    self.stack[depth], self.sums[depth] = self.starts[node] - 1, total
                    continue
                if count + 1 == len(starts) or size + depth + 1 >= len(path):
                    return -1
                for at in range(depth + 1):
                    size = self._append(self.stack[at], path, size)
                count += 1
                starts[count] = size
        return count
