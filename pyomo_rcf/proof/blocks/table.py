"""The oracle for a knapsack whose whole items have small whole weights. Compiled.

It searches the same pieces in the same order as `Knapsack`, but keeps its states in a table by
load. That is several times faster where profits follow the weights, and states are many.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_rcf.proof.blocks.knapsack import Knapsack
from pyomo_rcf.proof.blocks.oracle import Oracle

INF = math.inf
# A search that needs more goes to the list of states.
_MOST_CELLS = 400_000


class Table(Knapsack):
    def __init__(self, later: Oracle | None, most: int) -> None:
        Knapsack.__init__(self, later, most)
        # A layer has, by load, the most profit from the pieces searched so far.
        self.cells = np.empty(_MOST_CELLS)
        self.starts, self.pieces = np.zeros((2, most + 3), np.int64)

    def _search(
        self, load: float, profit: float, skipped: int, floor: float, is_exact: bool
    ) -> float:
        ceiling = profit + self.price * (self.room - load) + self.fill_gain
        best = max(floor, profit + self._filled(self.room - load))
        # Of the pieces that stay as they are.
        room, kept = self.room - load, profit
        self.cells[0], self.starts[1], layer, best_layer, best_cell = 0.0, 1, 0, 0, 0
        for rank in range(self.whole_count):
            piece = self._next_piece(rank)
            if piece == skipped:
                continue
            if ceiling - self.moves[rank] <= best:
                break
            if not is_exact and best > floor:
                return ceiling - self.moves[rank]
            size = self.starts[layer + 1] - self.starts[layer]
            if self.starts[layer + 1] + size + self.weights[piece] > _MOST_CELLS:
                return Knapsack._search(self, load, profit, skipped, floor, is_exact)
            weight, gain = int(self.weights[piece]), self.ratios[piece] * self.weights[piece]
            room, kept = room + weight * self.is_in[piece], kept - gain * self.is_in[piece]
            # No load above the whole room is ever read.
            size = int(min(size + weight, self.room + 1))
            layer += 1
            self.pieces[layer], self.starts[layer + 1] = piece, self.starts[layer] + size
            self._add_layer(layer, weight, gain)
            if room < 0:
                continue
            most = int(min(room, size - 1))
            least = min(most, max(0.0, room - self.fill_weights[self.fill_count] - 1))
            for cell in range(int(least), most + 1):
                total = kept + self.cells[self.starts[layer] + cell] + self._filled(room - cell)
                if total > best:
                    best, best_layer, best_cell = total, layer, cell
            self.work += size / 8.0 + most - least + 8
        self._trace(best_layer, best_cell)
        return best

    def _add_layer(self, layer: int, weight: int, profit: float) -> None:
        old, new, end = self.starts[layer - 1], self.starts[layer], self.starts[layer + 1]
        had, size = new - old, end - new
        for cell in range(min(weight, size)):
            self.cells[new + cell] = self.cells[old + min(cell, had - 1)]
        for cell in range(weight, had):
            with_it, without = self.cells[old + cell - weight] + profit, self.cells[old + cell]
            self.cells[new + cell] = with_it if with_it > without else without
        without = self.cells[new - 1]
        for cell in range(max(weight, had), size):
            with_it = self.cells[old + cell - weight] + profit
            self.cells[new + cell] = with_it if with_it > without else without

    def _trace(self, layer: int, cell: int) -> None:
        """Leave the trail of the flips that give a cell its profit."""
        self.trail = -1
        while layer > 0:
            piece, old, new = self.pieces[layer], self.starts[layer - 1], self.starts[layer]
            is_in = self.cells[new + cell] > self.cells[old + min(cell, new - old - 1)]
            weight = int(self.weights[piece])
            cell = min(cell - is_in * weight, new - old - 1)
            if is_in != self.is_in[piece]:
                self.parents[self.trail + 1], self.flipped[self.trail + 1] = self.trail, piece
                self.trail += 1
            layer -= 1
