"""Fill many knapsacks at once, quickly and nearly always at their best. It only steers."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import as_strided

from pyomo_rcf.proof.forced_costs import greedy_filling
from pyomo_rcf.proof.knapsacks import side_by_side
from pyomo_rcf.proof.problem import Floats, Indices, Mask

_HALF = 16
# A cell is a whole number: a cost in its high bits, and the items that give it in its low ones.
_LARGEST_COST, _NEVER = 2.0**36, 2**61
_BITS = 1 << np.arange(_HALF, dtype=np.int64)


class Packer:
    """The LP settles all but the most doubtful items. Each half of those gets a table by weight."""

    def __init__(self, owners: Indices, weights: Indices, rooms: Floats) -> None:
        is_item, order = side_by_side(owners, len(rooms))
        self._cells = np.empty(len(owners), np.intp)
        self._cells[order] = np.flatnonzero(is_item)
        self._slopes, self._weights = np.zeros(is_item.shape), np.zeros(is_item.shape, np.intp)
        self._weights.ravel()[self._cells] = weights
        self._rooms = np.maximum(rooms, 0).astype(np.intp)
        self._each = np.arange(len(rooms))[:, None]
        self.work = 0.0

    def best(self, slopes_of_items: Floats) -> Mask:
        slopes, weights = self._slopes, self._weights
        slopes.ravel()[self._cells] = slopes_of_items
        is_in, prices = greedy_filling(slopes, weights, self._rooms)
        is_wanted, prices = slopes < 0, prices[:, None]
        self.work = 40 + slopes.size / 30
        if not prices.any():
            return is_in.take(self._cells)
        # Among ties, the items that do not fit come first.
        moves = np.where(is_wanted, abs(slopes + prices * (weights - 1e-7 * is_in)), np.inf)
        half = min(_HALF, (int(is_wanted.sum(axis=1).max()) + 1) // 2)
        at = self._each, moves.argsort(axis=1)[:, : 2 * half]
        is_in[at] = False
        own = weights[at] * is_wanted[at]
        left = np.minimum(self._rooms - (weights * is_in).sum(axis=1), own.sum(axis=1))
        is_in[at] = self._by_tables(np.minimum(slopes[at], 0), own, left)
        return is_in.take(self._cells)

    def _by_tables(self, slopes: Floats, weights: Indices, rooms: Indices) -> Mask:
        height, half = len(rooms), slopes.shape[1] // 2
        weights = weights.reshape(-1, half)
        costs = (slopes * (_LARGEST_COST / -slopes.min())).astype(np.int64).reshape(-1, half)
        keys = ((costs << _HALF) + _BITS[:half]).T[:, :, None]
        width, pad = int(min(rooms.max(), weights.sum(axis=1).max())) + 1, int(weights.max())
        table, each = np.zeros((2 * height, pad + width), np.int64), np.arange(2 * height)
        table[:, :pad], cells = _NEVER, table[:, pad:]
        windows = as_strided(table, (2 * height, pad + 1, width), (*table.strides, table.itemsize))
        for starts, key in zip(pad - weights.T, keys, strict=True):
            taken = windows[each, starts]
            taken += key
            np.minimum(cells, taken, out=cells)
        self.work += 30 + half * (6 + cells.size / 600)
        rest = np.maximum(np.minimum(rooms[:, None] - np.arange(width), width - 1), -1)
        seconds = table[each[1::2, None], pad + rest]
        split = self._each, (cells[::2] + seconds).argmin(axis=1)[:, None]
        chosen = np.concatenate([cells[::2][split], seconds[split]], axis=1)
        return (chosen[:, :, None] & _BITS[:half]).reshape(height, -1) > 0
