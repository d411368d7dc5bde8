"""Shorten the rows' spans in an order of columns, by moving one column at a time. Compiled."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.problem import Indices, int32

with suppress(ImportError):
    import cython


class Spans:
    def __init__(self, members: sparse.csr_array) -> None:
        """Each row has two columns or more."""
        by_column, (height, width) = members.tocsc(), members.shape
        self.row_starts, self.columns = int32(members.indptr), int32(members.indices)
        self.column_starts, self.rows = int32(by_column.indptr), int32(by_column.indices)
        # By row: its first and its last column. By gap: what changes there.
        self.firsts, self.lasts = np.zeros((2, height), np.int32)
        self.crossings, self.slopes = np.zeros((2, width + 1), np.int32)

    def shortened(self, places: Indices, sweeps: int) -> Indices:
        """Each column's place, after at most so many sweeps."""
        self.places = np.array(places, np.int32)
        with cython.nogil:
            for row in range(len(self.firsts)):
                self._find_ends(row, -1)
            for _ in range(sweeps):
                saved = 0
                for column in range(len(self.places)):
                    saved += self._move(column)
                if saved == 0:
                    break
        return np.asarray(self.places)

    def _find_ends(self, row: int, without: int) -> None:
        first = last = -1
        for k in range(self.row_starts[row], self.row_starts[row + 1]):
            if (column := self.columns[k]) != without:
                first = column if first < 0 or self.places[column] < self.places[first] else first
                last = column if last < 0 or self.places[column] > self.places[last] else last
        self.firsts[row], self.lasts[row] = first, last

    def _move(self, column: int) -> int:
        """It is taken out, and put into the gap where it lengthens the rows least."""
        old, count = self.places[column], len(self.places)
        self.crossings[:], self.slopes[:] = 0, 0
        for other in range(count):
            self.places[other] -= self.places[other] > old
        for k in range(self.column_starts[column], self.column_starts[column + 1]):
            row = self.rows[k]
            if self.firsts[row] == column or self.lasts[row] == column:
                self._find_ends(row, column)
            first, last = self.places[self.firsts[row]], self.places[self.lasts[row]]
            # Its own rows are as long in any gap between their ends, and longer further out.
            self.crossings[first + 1] -= 1
            self.crossings[last + 1] += 1
            self.slopes[0] -= 1
            self.slopes[first] += 1
            self.slopes[last + 1] += 1
        for row in range(len(self.firsts)):
            self.crossings[self.places[self.firsts[row]] + 1] += 1
            self.crossings[self.places[self.lasts[row]] + 1] -= 1
        best = total = slope = least = at_old = 0
        for gap in range(count):
            total, slope = total + slope + self.crossings[gap], slope + self.slopes[gap]
            at_old = total if gap == old else at_old
            if total < least or (total == least and gap == old):
                best, least = gap, total
        for other in range(count):
            self.places[other] += self.places[other] >= best
        self.places[column] = best
        for k in range(self.column_starts[column], self.column_starts[column + 1]):
            row = self.rows[k]
            self.firsts[row] = column if best < self.places[self.firsts[row]] else self.firsts[row]
            self.lasts[row] = column if best > self.places[self.lasts[row]] else self.lasts[row]
        return at_old - least
