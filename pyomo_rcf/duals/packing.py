"""Fill many knapsacks at once, quickly and nearly always at their best. It only steers."""

from __future__ import annotations

from functools import cache

import numpy as np

from pyomo_rcf.proof.forced_costs import greedy_filling
from pyomo_rcf.proof.knapsacks import side_by_side
from pyomo_rcf.proof.problem import Floats, Indices, Mask

_HALF = 8


@cache
def _subsets(count: int) -> Floats:
    return (np.arange(2**count) >> np.arange(count)[:, None] & 1).astype(float)


class Packer:
    """The LP settles all but the most doubtful items. Each half of those is enumerated, and a
    table by weight joins the halves (Horowitz and Sahni 1974).
    """

    def __init__(self, owners: Indices, weights: Indices, rooms: Floats) -> None:
        is_item, order = side_by_side(owners, len(rooms))
        self._half = min(_HALF, is_item.shape[1] // 2)
        self._cells = np.empty(len(owners), np.intp)
        self._cells[order] = np.flatnonzero(is_item)
        self._slopes, self._weights = np.zeros(is_item.shape), np.zeros(is_item.shape, np.intp)
        self._weights.ravel()[self._cells] = weights
        self._rooms = np.maximum(rooms, 0).astype(np.intp)
        self._each = np.arange(len(rooms))[:, None]
        self.work = is_item.size / 40 + len(rooms) * 2**self._half / 50

    def best(self, slopes_of_items: Floats) -> Mask:
        slopes, weights, each, half = self._slopes, self._weights, self._each, self._half
        slopes.ravel()[self._cells] = slopes_of_items
        is_in, prices = greedy_filling(slopes, weights, self._rooms)
        # Among ties, the break item must be one of the doubtful.
        moves = abs(slopes + prices[:, None] * (weights - 1e-7))
        moves[slopes >= 0] = np.inf
        at = each, moves.argsort(axis=1)[:, : 2 * half]
        is_in[at], own = False, weights[at]
        left = np.minimum(self._rooms - (weights * is_in).sum(axis=1), own.sum(axis=1))
        left, subsets = left[:, None], _subsets(half)
        shape = len(left), 2, 2**half
        costs = (slopes[at].reshape(2 * len(left), half) @ subsets).reshape(shape)
        loads = (own.reshape(2 * len(left), half) @ subsets).astype(np.intp).reshape(shape)
        # Cell 0 is for a second half that is too heavy by itself.
        width = int(loads[:, 0, -1].max(initial=0)) + 2
        table, starts = np.full((len(left), width), np.inf), each * width + 1
        np.minimum.at(table.ravel(), (loads[:, 0] + starts).ravel(), costs[:, 0].ravel())
        np.minimum.accumulate(table, axis=1, out=table)
        spare = np.maximum(np.minimum(left - loads[:, 1], width - 2), -1)
        second = (table.take(spare + starts) + costs[:, 1]).argmin(axis=1)
        fits = loads[:, 0] <= spare[each, second[:, None]]
        first = np.where(fits, costs[:, 0], np.inf).argmin(axis=1)
        is_in[at] = np.concatenate([subsets.T[first], subsets.T[second]], axis=1)
        return is_in.take(self._cells)
