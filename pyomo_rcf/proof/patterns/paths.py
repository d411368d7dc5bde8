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
    """An arc's *excess* is what the best path through it costs more than the best of its kind."""

    def __init__(self, diagram: Diagram, column_count: int) -> None:
        self.tails, self.heads, self.roots = diagram.tails, diagram.heads, diagram.roots
        self.columns, self.values = diagram.columns, diagram.values
        # By node: the least cost down to the end, and from the root less the root's own.
        self.below, self.above = np.empty((2, diagram.node_count))
        self.down, self.up, self.firsts = np.full((3, diagram.node_count), -1, np.int32)
        for arc in range(len(self.tails) - 1, -1, -1):
            self.firsts[self.tails[arc]] = arc
        self.is_live = np.zeros(len(diagram.tails), np.uint8)
        # By column: the range of its live arcs, and the best of those that are not zero.
        self.least, self.most, self.excess = np.empty((3, column_count))
        self.best_arcs, self.stack = np.zeros((2, column_count + 1), np.int32)
        self.sums = np.zeros(column_count + 1)

    def price(self, costs: Floats, lower: Floats, upper: Floats) -> None:
        """The other methods use these costs and this box."""
        self.costs, self.lower, self.upper = costs, lower, upper
        with cython.nogil:
            self.below[:] = INF
            self.below[0] = 0.0
            for arc in range(len(self.tails) - 1, -1, -1):
                total = self._cost(arc) + self.below[self.heads[arc]]
                if total < self.below[self.tails[arc]]:
                    self.below[self.tails[arc]], self.down[self.tails[arc]] = total, arc

    def _cost(self, arc: int) -> float:
        column, value = self.columns[arc], self.values[arc]
        is_allowed = self.lower[column] <= value <= self.upper[column]
        return self.costs[column] * value if is_allowed else INF

    def spread(self, gaps: Floats) -> None:
        """An arc is live if its excess is within its column's gap. Each kind must have a path."""
        with cython.nogil:
            self.above[:] = INF
            self.least[:] = INF
            self.most[:] = -INF
            self.excess[:] = INF
            for kind in range(len(self.roots)):
                self.above[self.roots[kind]] = -self.below[self.roots[kind]]
                self.up[self.roots[kind]] = -1
            for arc in range(len(self.tails)):
                head, column, value = self.heads[arc], self.columns[arc], self.values[arc]
                total = self.above[self.tails[arc]] + self._cost(arc)
                if total < self.above[head]:
                    self.above[head], self.up[head] = total, arc
                total += self.below[head]
                self.is_live[arc] = total <= gaps[column] and total < INF
                if self.is_live[arc]:
                    self.least[column] = min(self.least[column], value)
                    self.most[column] = max(self.most[column], value)
                    if value != 0 and total < self.excess[column]:
                        self.excess[column], self.best_arcs[column] = total, arc

    def trace(self, arcs: Int32s, starts: Int32s, path: Int32s) -> None:
        """The best path through each arc, as its arcs that are not zero. Below a root, after
        `spread`.
        """
        size = 0
        for k in range(len(arcs)):
            arc = arcs[k]
            while arc >= 0:
                path[size], size = arc, size + (self.values[arc] != 0)
                arc = self.up[self.tails[arc]]
            for at in range((size - starts[k]) // 2):
                path[starts[k] + at], path[size - 1 - at] = (
                    path[size - 1 - at],
                    path[starts[k] + at],
                )
            node = self.heads[arcs[k]]
            while node > 0:
                arc = self.down[node]
                path[size], size = arc, size + (self.values[arc] != 0)
                node = self.heads[arc]
            starts[k + 1] = size

    def within(self, gap: float, starts: Int32s, path: Int32s) -> int:
        """As `trace`, for all paths with at most this excess. Returns their number, or -1 if the
        arrays are too short.
        """
        with cython.nogil:
            count = self._within(gap, starts, path)
        return count

    def _within(self, gap: float, starts: Int32s, path: Int32s) -> int:
        count = size = 0
        for kind in range(len(self.roots)):
            depth, node = 0, self.roots[kind]
            self.stack[0], self.sums[0] = self.firsts[node] - 1, -self.below[node]
            while depth >= 0:
                self.stack[depth] += 1
                arc = self.stack[depth]
                node = self.heads[self.stack[depth - 1]] if depth else self.roots[kind]
                if not 0 <= arc < len(self.tails) or self.tails[arc] != node:
                    depth -= 1
                    continue
                total, node = self.sums[depth] + self._cost(arc), self.heads[arc]
                if not total + self.below[node] <= gap or total + self.below[node] == INF:
                    continue
                if node > 0:
                    depth += 1
                    self.stack[depth], self.sums[depth] = self.firsts[node] - 1, total
                    continue
                if count + 1 == len(starts) or size + depth + 1 >= len(path):
                    return -1
                for at in range(depth + 1):
                    path[size], size = self.stack[at], size + (self.values[self.stack[at]] != 0)
                count += 1
                starts[count] = size
        return count
