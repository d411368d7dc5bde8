"""Move one column at a time to mend a broken row, and weigh the rows that stay broken. Compiled.

The moves are those of Lin, Zou and Cai (2024).
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_rcf.proof.problem import Floats, Problem, int32

INF = math.inf
# A row's miss counts in units of its entries, and this much more, or a small one would stay.
_FOR_ANY_MISS = 0.05
# What a row's weight gains, as a share of its first, if no move in it is a gain. With more, the
# walk forgets the prices that it was given.
_RISE = 0.01
# A move is not undone for up to this many steps. With fewer, a full bin trades the same items.
_TABU_STEPS = 10
# Of a long row's columns.
_MOST_CANDIDATES = 60
_ROUND_OFF = 1e-9


class Walk:
    def __init__(self, problem: Problem) -> None:
        by_column, by_row = problem.matrix, problem.by_row
        self.column_starts, self.rows = int32(by_column.indptr), int32(by_column.indices)
        self.row_starts, self.columns = int32(by_row.indptr), int32(by_row.indices)
        self.column_entries, self.row_entries = by_column.data, by_row.data
        self.integer, widths = problem.integer.astype(np.uint8), problem.upper - problem.lower
        widths = np.where(problem.integer | np.isinf(widths), 1, widths)
        self.units = (problem.magnitudes @ widths + _ROUND_OFF) / np.maximum(1, problem.row_sizes)
        self.broken, self.places = np.zeros((2, problem.row_count), np.int64)
        self.rises_from, self.falls_from = np.zeros((2, problem.column_count), np.int64)
        self.steps, self.work, self.seed = 0, 0.0, 1

    def aim(
        self,
        point: Floats,
        lower: Floats,
        upper: Floats,
        least: Floats,
        most: Floats,
        activity: Floats,
        weights: Floats,
    ) -> None:
        """The point moves in place, within its bounds, until the rows lie between their sides."""
        self.point, self.lower, self.upper = point, lower, upper
        self.least, self.most, self.activity = least, most, activity
        self.first_weights, self.weights, self.count = weights, weights.copy(), 0
        for row in range(len(self.least)):
            self.places[row] = -1
            self._file(row)

    def search(self, most_work: float) -> None:
        """Until no row is broken, or it has read about so many entries."""
        self.work = 0.0
        while self.count and self.work < most_work:
            self.steps += 1
            self._mend(self.broken[self._drawn(self.count)])

    def _drawn(self, count: int) -> int:
        self.seed = self.seed * 48271 % 2147483647
        return self.seed % count

    def _mend(self, row: int) -> None:
        side = self.least[row] if self.activity[row] < self.least[row] else self.most[row]
        first, size = self.row_starts[row], self.row_starts[row + 1] - self.row_starts[row]
        best, most, tried, best_step = -1, -INF, 0, 0.0
        start = self._drawn(size) if size else 0
        for k in range(size):
            e = first + (start + k) % size
            j, step = self.columns[e], (side - self.activity[row]) / self.row_entries[e]
            if self.steps < (self.rises_from[j] if step > 0 else self.falls_from[j]):
                continue
            if self.integer[j]:
                whole = abs(step) - _ROUND_OFF
                step = (whole // 1 + 1) * (1 if step > 0 else -1)
            step = min(max(step, self.lower[j] - self.point[j]), self.upper[j] - self.point[j])
            if step == 0:
                continue
            gain, tried = self._gain(j, step), tried + 1
            if gain > most:
                best, most, best_step = j, gain, step
            if tried == _MOST_CANDIDATES:
                break
        self.work += 5 + size
        if most <= 0:
            self.weights[row] += _RISE * self.first_weights[row]
        if best >= 0:
            self._move(best, best_step)

    def _miss(self, row: int, value: float) -> float:
        miss = max(self.least[row] - value, value - self.most[row]) / self.units[row]
        return miss + _FOR_ANY_MISS if miss > _ROUND_OFF else 0.0

    def _gain(self, column: int, step: float) -> float:
        gain = 0.0
        for e in range(self.column_starts[column], self.column_starts[column + 1]):
            i = self.rows[e]
            after = self._miss(i, self.activity[i] + step * self.column_entries[e])
            gain += self.weights[i] * (self._miss(i, self.activity[i]) - after)
        self.work += 2 * (self.column_starts[column + 1] - self.column_starts[column])
        return gain

    def _move(self, column: int, step: float) -> None:
        self.point[column] += step
        free_from = self.steps + 2 + self._drawn(_TABU_STEPS)
        if step > 0:
            self.falls_from[column] = free_from
        else:
            self.rises_from[column] = free_from
        for e in range(self.column_starts[column], self.column_starts[column + 1]):
            self.activity[self.rows[e]] += step * self.column_entries[e]
            self._file(self.rows[e])

    def _file(self, row: int) -> None:
        """Among the broken rows, or not."""
        is_broken = self._miss(row, self.activity[row]) > 0
        if is_broken and self.places[row] < 0:
            self.broken[self.count], self.places[row] = row, self.count
            self.count += 1
        elif not is_broken and self.places[row] >= 0:
            self.count -= 1
            last = self.broken[self.count]
            self.broken[self.places[row]], self.places[last] = last, self.places[row]
            self.places[row] = -1
