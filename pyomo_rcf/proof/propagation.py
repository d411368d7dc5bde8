"""Narrow integers to what single rows leave them room for. Compiled. All bounds are finite."""

from __future__ import annotations

import numpy as np

from pyomo_rcf.proof.problem import Floats, Problem, int32

_MOST_PASSES = 8


class Propagator:
    def __init__(self, problem: Problem) -> None:
        matrix, self.is_integer = problem.matrix, problem.integer.view(np.uint8)
        self.starts, self.rows = int32(matrix.indptr), int32(matrix.indices)
        self.entries, self.work = matrix.data, 0.0
        # This is far more than the round-off below.
        slack = 2 * problem.row_tolerances(problem.reach)
        self.row_lower, self.row_upper = problem.row_lower - slack, problem.row_upper + slack
        # How far each row may rise from its least activity, and fall from its most.
        self.room_up, self.room_down = np.empty((2, problem.row_count))
        # By row, a bit for each pass of the last call in which it moved a bound or failed.
        self.passes, self.bit = np.zeros(problem.row_count, np.uint8), 0

    def narrow(self, lower: Floats, upper: Floats) -> bool:
        """In place. Says whether the box may still hold a solution."""
        self.passes[:] = 0
        for number in range(_MOST_PASSES):
            self.bit = 1 << number
            self.work += 2 * len(lower) + len(self.entries)
            if not self._measure(lower, upper):
                return False
            if self._tighten(lower, upper) == 0:
                break
        return True

    def _measure(self, lower: Floats, upper: Floats) -> bool:
        for i in range(len(self.room_up)):
            self.room_up[i], self.room_down[i] = self.row_upper[i], -self.row_lower[i]
        for j in range(len(lower)):
            if lower[j] > upper[j]:
                return False
            if lower[j] != 0 or upper[j] != 0:
                for e in range(self.starts[j], self.starts[j + 1]):
                    low, high = self.entries[e] * lower[j], self.entries[e] * upper[j]
                    self.room_up[self.rows[e]] -= min(low, high)
                    self.room_down[self.rows[e]] += max(low, high)
        for i in range(len(self.room_up)):
            if self.room_up[i] < 0 or self.room_down[i] < 0:
                self.passes[i] |= self.bit
                return False
        return True

    def _tighten(self, lower: Floats, upper: Floats) -> int:
        moved = 0
        for j in range(len(lower)):
            low, high = lower[j], upper[j]
            if low == high or not self.is_integer[j]:
                continue
            for e in range(self.starts[j], self.starts[j + 1]):
                size, i = abs(self.entries[e]), self.rows[e]
                rising = self.room_up[i] if self.entries[e] > 0 else self.room_down[i]
                falling = self.room_down[i] if self.entries[e] > 0 else self.room_up[i]
                if rising < size * (upper[j] - low):
                    upper[j], moved = low + rising // size, moved + 1
                    self.passes[i] |= self.bit
                if falling < size * (high - lower[j]):
                    lower[j], moved = high - falling // size, moved + 1
                    self.passes[i] |= self.bit
        return moved
