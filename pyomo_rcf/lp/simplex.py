"""A dual simplex method for small LPs whose bounds change in every node. Compiled. It only steers.

It solves ``min costs @ x`` over ``matrix @ x = 0``, where the last columns are the rows' slacks.
All bounds are finite, so any basis is dual feasible once each other column is at its cheaper end.
The basis inverse is a dense array, which a node can copy and come back to.
"""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from pyomo_rcf.proof.problem import Floats, Int32s

with suppress(ImportError):
    import cython

INF = math.inf
# For rows and costs that are scaled to about one.
_FEASIBLE, _DUAL_FEASIBLE, _LEAST_PIVOT, _NOISE = 1e-9, 1e-10, 1e-7, 1e-13
_PIVOTS_AN_INVERSION = 2000
_OPTIMAL, _CUT_OFF, _INFEASIBLE, _UNFINISHED = range(4)
# What becomes of a column at its dearer end.
_FLIP, _LEAVE_OUT, _KEEP = range(3)
# Devex weights only grow, and say little beyond this.
_STALE_NORM = 1e6


class DualSimplex:
    def __init__(
        self,
        starts: Int32s,
        rows: Int32s,
        entries: Floats,
        costs: Floats,
        lower: Floats,
        upper: Floats,
    ) -> None:
        self.starts, self.rows, self.entries = starts, rows, entries
        self.costs, self.lower, self.upper = costs, lower, upper
        height, width = int(rows[len(rows) - 1]) + 1, len(costs)
        # Transposed: line i is what a unit in row i adds to the basic columns.
        self.height, self.inverse = height, np.empty((height + 3, height))
        self.lines, self.pivot_row = np.zeros(height + 4, np.int32), np.zeros(height + 3)
        self.values, self.reduced, self.alphas, self.norms = np.zeros((4, width))
        self.duals, self.weights, self.basics = np.zeros((3, height))
        self.column, self.products, self.flips = np.zeros((3, height))
        self.places, self.active, self.candidates = np.zeros((3, width), np.int32)
        self.basic = np.zeros(height, np.int32)
        self.active_count = self.pivots = self.iterations = 0
        self.objective = self.work = 0.0

    def invert(self, wanted: Int32s) -> None:
        """Start from a basis with these columns, as far as they are independent."""
        with cython.nogil:
            self._invert(wanted)

    def solve(self, stop_above: float, most: int) -> int:
        with cython.nogil:
            self.iterations = 0
            return self._solve(stop_above, most, _FLIP)

    def solve_in_two_phases(self, most: int) -> int:
        """For new columns: without those that price out, and then by the primal method."""
        with cython.nogil:
            self.iterations = 0
            if self._solve(INF, most, _LEAVE_OUT) != _OPTIMAL:
                return _UNFINISHED
            return self._primal(most)

    def _invert(self, wanted: Int32s) -> None:
        first_slack, count = len(self.costs) - self.height, len(wanted)
        self.inverse[:, :], self.weights[:], self.flips[:] = 0.0, 1.0, 0.0
        for k in range(count):
            self.candidates[k] = wanted[k]
            if wanted[k] >= first_slack:
                self.flips[wanted[k] - first_slack] = 1.0
        for i in range(self.height):
            self.inverse[i, i], self.basic[i] = -1.0, first_slack + i
        for k in range(count):
            if self.candidates[k] >= first_slack:
                continue
            self._solve_column(self.candidates[k])
            row, largest = -1, 1e3 * _LEAST_PIVOT
            for i in range(self.height):
                if self.flips[i] == 0 and abs(self.column[i]) > largest:
                    row, largest = i, abs(self.column[i])
            if row >= 0:
                for i in range(self.height):
                    self.pivot_row[i] = self.inverse[i, row]
                self._pivot(row, self.candidates[k])
                self.flips[row] = 1.0
        self.pivots = 0

    def _solve(self, stop_above: float, most: int, way: int) -> int:
        outcome = _UNFINISHED
        if self.pivots > _PIVOTS_AN_INVERSION:
            self._invert(self.basic)
        self._refresh(way)
        while self.iterations < most:
            row = self._leaving()
            if row < 0 or self.objective > stop_above:
                outcome = _OPTIMAL if row < 0 else _CUT_OFF
                break
            self.iterations += 1
            leaving = self.basic[row]
            sign = 1.0 if self.basics[row] > self.upper[leaving] else -1.0
            end = self.upper[leaving] if sign > 0 else self.lower[leaving]
            self._price_row(row)
            at = self._entering(sign, abs(self.basics[row] - end))
            if at < 0:
                for i in range(self.height):
                    self.pivot_row[i] *= sign
                outcome = _INFEASIBLE
                break
            j, alpha = self.active[at], self.alphas[at]
            self._solve_column(j)
            if abs(self.column[row] - alpha) > 1e-6 * abs(alpha):
                self._invert(self.basic)
                self._refresh(way)
                continue
            self._exchange(row, at, end)
        for i in range(self.height):
            self.values[self.basic[i]] = self.basics[i]
        return outcome

    def _primal(self, most: int) -> int:
        """From a feasible point, with Harris's ratio test and Devex weights (1973)."""
        outcome = _UNFINISHED
        self._refresh(_KEEP)
        self.norms[:] = 1.0
        while self.iterations < most:
            at, steepest = -1, 0.0
            for k in range(self.active_count):
                j = self.active[k]
                gain = -self.reduced[k] if self.values[j] == self.lower[j] else self.reduced[k]
                if gain > 10 * _DUAL_FEASIBLE and gain * gain > steepest * self.norms[j]:
                    at, steepest = k, gain * gain / self.norms[j]
            if at < 0:
                outcome = _OPTIMAL
                break
            self.iterations, j = self.iterations + 1, self.active[at]
            self._solve_column(j)
            sign = 1.0 if self.reduced[at] < 0 else -1.0
            if (row := self._blocking(sign, self.upper[j] - self.lower[j])) < 0:
                self.flips[:] = 0.0
                self._flip(at)
                self._subtract(self.flips)
                continue
            leaving, alpha = self.basic[row], self.column[row]
            self._price_row(row)
            if abs(self.alphas[at] - alpha) > 1e-6 * abs(alpha):
                break
            norm = self.norms[j] / (alpha * alpha)
            for k in range(self.active_count):
                own = norm * self.alphas[k] * self.alphas[k]
                self.norms[self.active[k]] = max(own, self.norms[self.active[k]])
            self.norms[leaving] = max(norm, 1.0)
            if norm > _STALE_NORM:
                self.norms[:] = 1.0
            self._exchange(
                row, at, self.lower[leaving] if sign * alpha > 0 else self.upper[leaving]
            )
        for i in range(self.height):
            self.values[self.basic[i]] = self.basics[i]
        return outcome

    def _blocking(self, sign: float, reach: float) -> int:
        """The row that stops the entering column before it has gone so far, or -1."""
        row, largest = -1, _LEAST_PIVOT
        for i in range(self.height):
            j, rate = self.basic[i], sign * self.column[i]
            room = self.basics[i] - self.lower[j] if rate > 0 else self.upper[j] - self.basics[i]
            self.products[i] = room = max(room, 0.0)
            if abs(rate) > _LEAST_PIVOT and room + _FEASIBLE / 2 < reach * abs(rate):
                reach = (room + _FEASIBLE / 2) / abs(rate)
        for i in range(self.height):
            if abs(self.column[i]) > largest and self.products[i] <= reach * abs(self.column[i]):
                row, largest = i, abs(self.column[i])
        return row

    def _price_row(self, row: int) -> None:
        for i in range(self.height):
            self.pivot_row[i] = self.inverse[i, row]
        for k in range(self.active_count):
            j, alpha = self.active[k], 0.0
            for e in range(self.starts[j], self.starts[j + 1]):
                alpha += self.entries[e] * self.pivot_row[self.rows[e]]
            self.alphas[k] = alpha
            self.work += 3 * (self.starts[j + 1] - self.starts[j]) + 8

    def _exchange(self, row: int, at: int, end: float) -> None:
        """The row's column leaves for this end, and the active one at this place enters."""
        j, leaving, alpha = self.active[at], self.basic[row], self.alphas[at]
        dual_step, step = self.reduced[at] / alpha, (self.basics[row] - end) / alpha
        self.objective += self.reduced[at] * step
        for k in range(self.active_count):
            self.reduced[k] -= dual_step * self.alphas[k]
        for i in range(self.height):
            self.duals[i] += dual_step * self.pivot_row[i]
            self.basics[i] -= step * self.column[i]
        self.basics[row], self.values[leaving] = self.values[j] + step, end
        self.active[at], self.reduced[at] = leaving, -dual_step
        if self.lower[leaving] == self.upper[leaving]:
            self.active_count -= 1
            self.active[at] = self.active[self.active_count]
            self.reduced[at] = self.reduced[self.active_count]
        self._pivot(row, j)

    def _refresh(self, way: int) -> None:
        """From the inverse: the duals, the nonbasic columns that can move, and the point."""
        self.places[:], self.flips[:], self.basics[:] = -1, 0.0, 0.0
        for i in range(self.height):
            self.places[self.basic[i]], self.column[i] = i, self.costs[self.basic[i]]
        for i in range(self.height):
            dual = 0.0
            for k in range(self.height):
                dual += self.inverse[i, k] * self.column[k]
            self.duals[i] = dual
        self.active_count, self.objective = 0, 0.0
        for j in range(len(self.costs)):
            if self.places[j] >= 0:
                continue
            is_up = self.values[j] >= self.upper[j]
            if self.lower[j] < self.upper[j]:
                reduced = self.costs[j]
                for e in range(self.starts[j], self.starts[j + 1]):
                    reduced -= self.entries[e] * self.duals[self.rows[e]]
                self.active[self.active_count], self.reduced[self.active_count] = j, reduced
                pays_up = reduced < (10 * _DUAL_FEASIBLE if is_up else -10 * _DUAL_FEASIBLE)
                self.active_count += way != _LEAVE_OUT or pays_up == is_up
                is_up = pays_up if way == _FLIP else is_up
            self.values[j] = self.upper[j] if is_up else self.lower[j]
            if self.values[j] != 0:
                self.objective += self.costs[j] * self.values[j]
                for e in range(self.starts[j], self.starts[j + 1]):
                    self.flips[self.rows[e]] += self.entries[e] * self.values[j]
        self._subtract(self.flips)
        for i in range(self.height):
            self.objective += self.costs[self.basic[i]] * self.basics[i]
        self.work += 2 * self.height**2 + 4 * len(self.costs)

    def _leaving(self) -> int:
        """By dual steepest edge (Forrest and Goldfarb 1992), or -1 if the point is feasible."""
        row, steepest = -1, 0.0
        for i in range(self.height):
            j = self.basic[i]
            miss = max(self.lower[j] - self.basics[i], self.basics[i] - self.upper[j])
            if miss > _FEASIBLE and miss * miss > steepest * self.weights[i]:
                row, steepest = i, miss * miss / self.weights[i]
        return row

    def _entering(self, sign: float, slope: float) -> int:
        """Harris's ratio test, which flips the columns that it can pass. A place in `active`."""
        count, reach = 0, INF
        for k in range(self.active_count):
            j, alpha, self.candidates[count] = self.active[k], self.alphas[k], k
            count += (sign if self.values[j] == self.lower[j] else -sign) * alpha > _LEAST_PIVOT
        self.flips[:], entering = 0.0, -1
        while count > 0 and entering < 0:
            reach, passed, largest, kept = INF, 0.0, 0.0, 0
            for c in range(count):
                k = self.candidates[c]
                if abs(self.reduced[k]) + _DUAL_FEASIBLE < reach * abs(self.alphas[k]):
                    reach = (abs(self.reduced[k]) + _DUAL_FEASIBLE) / abs(self.alphas[k])
            for c in range(count):
                k = self.candidates[c]
                if abs(self.reduced[k]) <= reach * abs(self.alphas[k]):
                    j, alpha = self.active[k], abs(self.alphas[k])
                    passed += alpha * (self.upper[j] - self.lower[j])
                    if alpha > largest:
                        entering, largest = k, alpha
            if passed >= slope - _FEASIBLE or entering < 0:
                break
            for c in range(count):
                k = self.candidates[c]
                if abs(self.reduced[k]) <= reach * abs(self.alphas[k]):
                    self._flip(k)
                else:
                    self.candidates[kept], kept = k, kept + 1
            self.work += 6 * count
            count, slope, entering = kept, slope - passed, -1
        self._subtract(self.flips)
        return entering

    def _flip(self, k: int) -> None:
        j = self.active[k]
        step = self.lower[j] + self.upper[j] - 2 * self.values[j]
        self.values[j] = self.upper[j] if step > 0 else self.lower[j]
        self.objective += step * self.reduced[k]
        for e in range(self.starts[j], self.starts[j + 1]):
            self.flips[self.rows[e]] += step * self.entries[e]

    def _subtract(self, terms: Floats) -> None:
        """Let the basic columns make up for these terms in the rows."""
        for i in range(self.height):
            if terms[i] != 0:
                term = terms[i]
                for k in range(self.height):
                    self.basics[k] -= term * self.inverse[i, k]
                self.work += self.height

    def _solve_column(self, j: int) -> None:
        self.column[:] = 0.0
        for e in range(self.starts[j], self.starts[j + 1]):
            entry, i = self.entries[e], self.rows[e]
            for k in range(self.height):
                self.column[k] += entry * self.inverse[i, k]

    def _pivot(self, row: int, j: int) -> None:
        """Update the inverse and the squared lengths of its rows, in one pass."""
        pivot, length, height, count = self.column[row], 0.0, self.height, 0
        self.products[:], self.column[row], self.pivot_row[height:] = 0.0, pivot - 1, 0.0
        for i in range(height):
            self.column[i] /= pivot
            self.lines[count], length = i, length + self.pivot_row[i] ** 2
            count += abs(self.pivot_row[i]) > _NOISE
        # Four lines at a time keep the loop off the memory bus. Spare lines fill the last four.
        for i in range(3):
            self.lines[count + i] = height + i
        for at in range(0, count, 4):
            a, b, c, d = self.lines[at], self.lines[at + 1], self.lines[at + 2], self.lines[at + 3]
            p, q, r, s = self.pivot_row[a], self.pivot_row[b], self.pivot_row[c], self.pivot_row[d]
            for k in range(height):
                w, x = self.inverse[a, k], self.inverse[b, k]
                y, z, share = self.inverse[c, k], self.inverse[d, k], self.column[k]
                self.products[k] += (p * w + q * x) + (r * y + s * z)
                self.inverse[a, k], self.inverse[b, k] = w - p * share, x - q * share
                self.inverse[c, k], self.inverse[d, k] = y - r * share, z - s * share
        for k in range(height):
            ratio = self.column[k]
            change = ratio * (ratio * length - 2 * self.products[k])
            self.weights[k] = max(1e-6, self.weights[k] + change)
        self.weights[row], self.basic[row] = length / (pivot * pivot), j
        self.pivots += 1
        self.work += (30 + count / 2.0) * height
