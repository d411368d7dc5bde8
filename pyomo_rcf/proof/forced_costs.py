"""What it costs to fit the items into a knapsack, and to force each of them out or in.

The arrays have a row for each knapsack, padded with one or more items of no slope and no weight.
A choice ``x`` costs ``slopes @ x``, less the least that this could be with no capacity. For any
price of at least zero on the room, that is

    base + the sum of |slope + price * weight| over the items that go against its sign
         + price * the room left over

and only the base can be negative. So a table over the few items for which that sum is nearest to
zero is exact, up to the cheapest way of moving one of the others (Dembo and Hammer 1980).
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pyomo_rcf.proof.problem import Floats, Indices, Mask
from pyomo_rcf.proof.tolerances import EPSILON

_IN_TABLE = 32


def greedy_filling(slopes: Floats, weights: Indices, rooms: Indices) -> tuple[Mask, Floats]:
    """The items that the LP takes whole, and its price of room: that of the next item."""
    ratios, each = np.minimum(slopes, 0) / np.maximum(weights, 1e-9), np.arange(len(rooms))
    at = each[:, None], ratios.argsort(axis=1)
    fits = (weights[at].cumsum(axis=1) <= rooms[:, None]) & (ratios[at] < 0)
    is_in = np.empty_like(fits)
    is_in[at] = fits
    return is_in, -ratios[each, at[1][each, fits.argmin(axis=1)]]


def forced_costs(slopes: Floats, weights: Indices, rooms: Indices) -> tuple[Floats, Floats, Floats]:
    """Floors on the cost: of any choice, of those without each item, and of those with it."""
    prices, each = greedy_filling(slopes, weights, rooms)[1], np.arange(len(rooms))[:, None]
    reduced, is_wanted = slopes + prices[:, None] * weights, slopes < 0
    is_in, moves = reduced < 0, abs(reduced)
    # An item that gains nothing never makes a choice cheaper, so only forcing it can move it.
    ranked = np.where(is_wanted, moves, np.inf)
    order = ranked.argsort(axis=1)
    count = min(_IN_TABLE, int(is_wanted.sum(axis=1).max()))
    other_move = ranked[each, order[:, [count]]]
    at = each, order[:, :count]
    own, own_reduced = weights[at] * is_wanted[at], reduced[at] * is_wanted[at]
    left = rooms - (weights * is_in).sum(axis=1) + (own * is_in[at]).sum(axis=1)
    heaviest = int(weights.max())
    # More room than the table's items can use only adds to the cost.
    left = np.minimum(left, own.sum(axis=1) + heaviest)
    by_room, table_out, table_in = _tables(own_reduced, own, left, prices, heaviest)

    least = np.minimum(by_room[:, [heaviest]], other_move)
    shifted = by_room[each, heaviest + np.where(is_in, weights, -weights)]
    moved = np.maximum(least, moves + np.minimum(shifted, other_move))
    if_out, if_in = np.where(is_in, moved, least), np.where(is_in, least, moved)
    for costs, in_table, against in (if_out, table_out, is_in), (if_in, table_in, ~is_in):
        exact = np.minimum(in_table, other_move + (moves * against)[at])
        costs[at] = np.where(is_wanted[at], exact, costs[at])
    if_in[weights > rooms[:, None]] = np.inf

    gains = -np.minimum(slopes, 0).sum(axis=1)
    size = gains + prices * (rooms + (weights * is_wanted).sum(axis=1) + heaviest)
    noise = 4 * EPSILON * (slopes.shape[1] + _IN_TABLE) * size
    base = (gains + (reduced * is_in).sum(axis=1) - prices * rooms - noise)[:, None]
    least, if_out, if_in = (np.maximum(0, base + costs) for costs in (least, if_out, if_in))
    return least[:, 0], if_out, if_in


def _tables(
    reduced: Floats, weights: Indices, rooms: Indices, prices: Floats, heaviest: int
) -> tuple[Floats, Floats, Floats]:
    """Least costs: for each room within ``heaviest`` of its own, and with each item out and in."""
    (height, count), most = reduced.shape, max(int(rooms.max()), heaviest)
    width = most + heaviest + 1
    # The first rows go forward through the items and the last backward. Forward, all rooms are
    # shifted to end in the same cell.
    spare = np.arange(width) - np.r_[most - rooms, np.zeros(height)][:, None]
    table = np.empty((count + 1, 2 * height, heaviest + width))
    table[:, :, :heaviest] = np.inf
    cells, windows = table[:, :, heaviest:], sliding_window_view(table, width, axis=2)
    cells[0] = np.where(spare < 0, np.inf, np.r_[prices, prices][:, None] * spare)
    starts, each = heaviest - np.r_[weights, weights[:, ::-1]].T, np.arange(2 * height)
    costs = np.r_[reduced, reduced[:, ::-1]].T[:, :, None]
    cost_in, cost_out = np.maximum(costs, 0), np.maximum(-costs, 0)
    without, with_it = np.empty((2, count, 2 * height, width))
    for k in range(count):
        np.add(windows[k, each, starts[k]], cost_in[k], out=with_it[k])
        np.add(cells[k], cost_out[k], out=without[k])
        np.minimum(with_it[k], without[k], out=cells[k + 1])
    # The items up to one take some of the room, and those after it the rest.
    after = cells[:count, height:, most::-1][::-1]
    if_out, if_in = (
        (upto[:, :height, : most + 1] + after).min(axis=2).T for upto in (without, with_it)
    )
    return cells[count, :height, most - heaviest :], if_out, if_in
