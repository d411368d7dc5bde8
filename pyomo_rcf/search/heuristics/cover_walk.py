"""Hold columns that cost less than the best cover, and swap them until they cover. Compiled."""

from __future__ import annotations

import math

import numpy as np

from pyomo_rcf.proof.problem import Floats, Indices, Problem, int32

INF = math.inf
# Of the mean dual: what each row starts with besides its own, and what it gains in a step.
_BASE, _RISE = 0.5, 0.05
# A dropped column stays out this long, or the walk would go back and forth.
_TABU_STEPS = 3


class CoverWalk:
    def __init__(self, core: Problem, duals: Floats, cover: Indices) -> None:
        by_column, by_row, self.costs = core.matrix, core.by_row, core.cost
        self.column_starts, self.rows = int32(by_column.indptr), int32(by_column.indices)
        self.row_starts, self.columns = int32(by_row.indptr), int32(by_row.indices)
        mean = float(duals.mean()) or 1.0
        self.weights, self.rise = duals + _BASE * mean, _RISE * mean
        # The open weight that a column would cover, or if it is held, what only it covers.
        self.scores = by_column.T @ (duals + _BASE * mean)
        # The sum of a row's held columns names the one that is left.
        self.counts, self.sums = np.zeros((2, core.row_count), np.int64)
        self.open_rows, self.open_places = np.arange(core.row_count) + np.zeros((2, 1), np.int64)
        self.moved_at, self.held, self.held_places = np.full((3, core.column_count), -9, np.int64)
        self.cover = np.zeros(core.column_count, np.uint8)
        self.open_count, self.held_count, self.steps = core.row_count, 0, 0
        self.total = self.work = 0.0
        for column in cover:
            self._add(column)
        self.best = self.total * (1 - 1e-9)

    def finds_cheaper_cover(self, draws: Floats, most_work: float) -> bool:
        """A step for each random number from 0 to 1, within the work. It goes in `cover`."""
        has_found, end = False, self.work + most_work
        for k in range(len(draws)):
            if self.work > end:
                break
            self.steps += 1
            newest, pick = -1, int(draws[k] * self.open_count)
            if self.open_count:
                newest = self._most_wanted(self.open_rows[pick])
                self._add(newest)
            while self.held_count and self.total >= self.best:
                self._drop(self._least_needed(newest))
            if not self.open_count:
                has_found, self.best = True, self.total * (1 - 1e-9)
                self.cover[:] = 0
                for at in range(self.held_count):
                    self.cover[self.held[at]] = 1
            for at in range(self.open_count):
                self.weights[self.open_rows[at]] += self.rise
                self._spread(self.open_rows[at], self.rise)
        return has_found

    def _most_wanted(self, row: int) -> int:
        wanted, most = self.columns[self.row_starts[row]], 0.0
        for e in range(self.row_starts[row], self.row_starts[row + 1]):
            j = self.columns[e]
            age = self.steps - self.moved_at[j]
            if age > _TABU_STEPS and self.scores[j] > most * self.costs[j]:
                wanted, most = j, self.scores[j] / self.costs[j]
        return wanted

    def _least_needed(self, spared: int) -> int:
        needed, least = self.held[0], INF
        for at in range(self.held_count):
            j = self.held[at]
            if self.scores[j] < least * self.costs[j] and j != spared:
                needed, least = j, self.scores[j] / self.costs[j]
        self.work += self.held_count
        return needed

    def _add(self, column: int) -> None:
        for e in range(self.column_starts[column], self.column_starts[column + 1]):
            row = self.rows[e]
            if self.counts[row] == 0:
                self._spread(row, -self.weights[row])
                self.scores[column] += self.weights[row]
                self.open_count -= 1
                last, place = self.open_rows[self.open_count], self.open_places[row]
                self.open_rows[place], self.open_places[last] = last, place
            elif self.counts[row] == 1:
                self.scores[self.sums[row]] -= self.weights[row]
            self.counts[row] += 1
            self.sums[row] += column
        self.held[self.held_count], self.held_places[column] = column, self.held_count
        self.held_count += 1
        self.total += self.costs[column]

    def _drop(self, column: int) -> None:
        for e in range(self.column_starts[column], self.column_starts[column + 1]):
            row = self.rows[e]
            self.counts[row] -= 1
            self.sums[row] -= column
            if self.counts[row] == 0:
                self._spread(row, self.weights[row])
                self.scores[column] -= self.weights[row]
                self.open_rows[self.open_count], self.open_places[row] = row, self.open_count
                self.open_count += 1
            elif self.counts[row] == 1:
                self.scores[self.sums[row]] += self.weights[row]
        self.held_count -= 1
        last, place = self.held[self.held_count], self.held_places[column]
        self.held[place], self.held_places[last] = last, place
        self.total -= self.costs[column]
        self.moved_at[column] = self.steps
        self.work += 6 * (self.column_starts[column + 1] - self.column_starts[column])

    def _spread(self, row: int, weight: float) -> None:
        for e in range(self.row_starts[row], self.row_starts[row + 1]):
            self.scores[self.columns[e]] += weight
        self.work += self.row_starts[row + 1] - self.row_starts[row]
