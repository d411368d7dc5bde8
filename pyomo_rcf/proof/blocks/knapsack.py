"""The oracle for one row, ``weights @ x <= room``, with any real weights. Compiled.

An item that trades room against cost becomes pieces with a positive weight and a profit. So room
for sale is a piece too: the profit of not buying it. From the LP's optimum, the search flips the
whole pieces in the order of their reduced costs (Dembo and Hammer 1980), and keeps the undominated
states that can still win (Pisinger 1997). The continuous pieces fill what each state leaves.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_rcf.proof.blocks.oracle import Items, Oracle
from pyomo_rcf.proof.tolerances import EPSILON

INF, EPS = math.inf, EPSILON
# Equal ratios with real weights make a subset sum. After this many states its bound has to do.
_MOST_STATES = 20_000
# A search for each item can then take minutes. After this much work the LP's rises have to do.
_MOST_FORCING = 5e6


class Knapsack(Oracle):
    def __init__(self, later: Oracle | None, most: int) -> None:
        Oracle.__init__(self, later, most)
        # By piece. Taking one out adds its units to its item.
        self.weights, self.ratios, self.units, self.moves = np.empty((4, most + 1))
        self.owners, self.order, self.fills = np.empty((3, most + 1), np.int32)
        self.is_in = np.empty(most + 1, np.uint8)
        # Running sums over the continuous pieces, the best first.
        self.fill_weights, self.fill_profits = np.zeros((2, most + 2))
        # The states before and after a flip, and the trails that lead to them.
        self.loads, self.profits = np.empty((2, 2, 2 * _MOST_STATES + 2))
        self.trails = np.empty((2, 2 * _MOST_STATES + 2), np.int32)
        self.parents, self.flipped = np.empty((2, 2 * _MOST_STATES + 2), np.int32)
        self.count = self.whole_count = self.fill_count = self.ranked = self.trail = 0
        self.price = self.room = self.load = self.profit = self.fill_gain = 0.0
        self.found = self.ceiling = self.work = 0.0

    def best(self, items: Items, first: int, last: int, room: float) -> float:
        all_in = self._cut_into_pieces(items, first, last, room)
        if self.room < 0:
            return INF
        total = weight = 0.0
        for p in range(self.count):
            total += self.ratios[p] * self.weights[p]
            weight += self.weights[p]
        critical = self._relax(weight - self.room)
        self.price = items.price = self.ratios[critical] if critical >= 0 else 0.0
        self.load = self.profit = 0.0
        for p in range(self.count):
            self.load += self.weights[p] * self.is_in[p]
            self.profit += self.ratios[p] * self.weights[p] * self.is_in[p]
        self.found = self.ceiling = self.profit + self.price * (self.room - self.load)
        self.ranked = -1
        if critical >= 0 and items.is_whole[self.owners[critical]]:
            self._prepare_search(items)
            self.found = self._search(self.load, self.profit, -1, -INF, True)
            self._take(items, True)
        else:
            self._take(items, False)
            if critical >= 0:
                share = (self.room - self.load) / self.weights[critical]
                items.taken[self.owners[critical]] -= share * self.units[critical]
        items.work += last - first + 6 * self.count + self.work
        self.work = 0.0
        size = abs(all_in) + total + self.price * weight
        return all_in + total - self.found - 8 * EPS * (last - first + self.count + 4) * size

    def force(
        self, items: Items, first: int, last: int, room: float, enough: float, is_exact: bool
    ) -> None:
        is_infeasible = self.best(items, first, last, room) == INF
        best, loss = self.found, self.ceiling - self.found
        p = 0
        for k in range(first, last):
            items.rises_up[k] = items.rises_down[k] = 0.0
            while p < self.count and self.owners[p] < k:
                p += 1
            if is_infeasible or not items.is_whole[k]:
                continue
            cost, weight = items.costs[k], items.weights[k]
            reduced = cost + self.price * weight
            noise = 8 * EPS * (abs(cost) + self.price * abs(weight))
            items.rises_up[k] = max(0.0, reduced - loss - noise)
            items.rises_down[k] = max(0.0, -reduced - loss - noise)
            goes_up = items.taken[k] == 0
            known = items.rises_up[k] if goes_up else items.rises_down[k]
            if items.widths[k] != 1 or known >= enough or self.work > _MOST_FORCING:
                continue
            if self.ranked < 0:
                self._prepare_search(items)
            # Start from the LP's choice, with this item where the best choice does not have it.
            is_piece = p < self.count and self.owners[p] == k
            is_up = (self.is_in[p] != 0) == (weight > 0) if is_piece else not goes_up
            step = 1.0 * goes_up - 1.0 * is_up
            load, profit = self.load + step * weight, self.profit - step * cost
            found = self._search(load, profit, p if is_piece else -1, best - enough, is_exact)
            if goes_up:
                items.rises_up[k] = max(known, best - found - noise)
            else:
                items.rises_down[k] = max(known, best - found - noise)
        items.work += 2 * (last - first) + self.work
        self.work = 0.0

    def _cut_into_pieces(self, items: Items, first: int, last: int, room: float) -> float:
        """The cost with each item at its cheaper end. Sets the room with all pieces out."""
        value, p = 0.0, 0
        for k in range(first, last):
            cost, weight, left = items.costs[k], items.weights[k], items.widths[k]
            items.taken[k] = left * (cost < 0)
            if cost >= 0 and weight >= 0:
                continue
            value += cost * items.taken[k]
            room -= min(weight, 0.0) * left
            units = 1.0 if items.is_whole[k] else left
            # Pieces of 1, 2, 4 and so on give an integer each of its values.
            while left > 0 and (cost >= 0 or weight > 0):
                units = min(units, left)
                self.owners[p], self.ratios[p] = k, -cost / weight
                self.weights[p], self.units[p] = abs(weight) * units, -units if cost < 0 else units
                left, units, p = left - units, 2 * units, p + 1
        self.count, self.room = p, room
        return value

    def _relax(self, excess: float) -> int:
        """Take out the pieces of least ratio until the rest fit. Returns the last, or -1."""
        for p in range(self.count):
            self.is_in[p], self.order[p] = 1, p
        low, high, critical = 0, self.count, -1
        while excess > 0 and low < high:
            # Partition around a pivot, which ends between the two sides.
            middle = (low + high) // 2
            pivot, self.order[middle] = self.order[middle], self.order[high - 1]
            split, lighter = low, 0.0
            for at in range(low, high - 1):
                piece = self.order[at]
                ratio = self.ratios[piece]
                is_less = ratio <= self.ratios[pivot] if at % 2 else ratio < self.ratios[pivot]
                self.order[at], self.order[split] = self.order[split], piece
                lighter += self.weights[piece] * is_less
                split += is_less
            self.order[high - 1], self.order[split] = self.order[split], pivot
            if lighter >= excess:
                high = split
                continue
            for at in range(low, split + 1):
                self.is_in[self.order[at]] = 0
            excess -= lighter + self.weights[pivot]
            low, critical = split + 1, pivot
        return critical

    def _prepare_search(self, items: Items) -> None:
        """Part the whole pieces from the continuous ones, which leave the LP's load and profit."""
        self.whole_count = self.fill_count = self.ranked = 0
        self.fill_gain = self.load = self.profit = 0.0
        for p in range(self.count):
            gain = (self.ratios[p] - self.price) * self.weights[p]
            if items.is_whole[self.owners[p]]:
                self.order[self.whole_count], self.moves[self.whole_count] = p, abs(gain)
                self.whole_count += 1
                self.load += self.weights[p] * self.is_in[p]
                self.profit += self.ratios[p] * self.weights[p] * self.is_in[p]
                continue
            self.fill_gain += max(gain, 0.0)
            at = self.fill_count
            while at > 0 and self.ratios[self.fills[at - 1]] < self.ratios[p]:
                self.fills[at] = self.fills[at - 1]
                at -= 1
            self.fills[at] = p
            self.fill_count += 1
        for at in range(self.fill_count):
            weight, ratio = self.weights[self.fills[at]], self.ratios[self.fills[at]]
            self.fill_weights[at + 1] = self.fill_weights[at] + weight
            self.fill_profits[at + 1] = self.fill_profits[at] + ratio * weight

    def _next_piece(self, rank: int) -> int:
        """The whole piece of this rank by reduced cost. They are sorted only as far as needed."""
        if rank == self.ranked:
            least = rank
            for at in range(rank + 1, self.whole_count):
                least = at if self.moves[at] < self.moves[least] else least
            self.order[rank], self.order[least] = self.order[least], self.order[rank]
            self.moves[rank], self.moves[least] = self.moves[least], self.moves[rank]
            self.ranked += 1
            self.work += (self.whole_count - rank) / 2.0
        return self.order[rank]

    def _filled(self, room: float) -> float:
        """The most that the continuous pieces make of this room."""
        if room >= self.fill_weights[self.fill_count]:
            return self.fill_profits[self.fill_count]
        if room < 0:
            return -INF
        low, high = 0, self.fill_count
        while high - low > 1:
            middle = (low + high) // 2
            if self.fill_weights[middle] <= room:
                low = middle
            else:
                high = middle
        part = room - self.fill_weights[low]
        return self.fill_profits[low] + part * self.ratios[self.fills[low]]

    def _search(
        self, load: float, profit: float, skipped: int, floor: float, is_exact: bool
    ) -> float:
        """At least the floor, and at least the most profit that flips of the pieces can reach.

        Unless ``is_exact``, it stops at the first state above the floor.
        """
        price, room, now, count, used = self.price, self.room, 0, 1, 0
        ceiling = profit + price * (room - load) + self.fill_gain
        self.loads[0, 0], self.profits[0, 0], self.trails[0, 0], self.trail = load, profit, -1, -1
        best = max(floor, profit + self._filled(room - load))
        for rank in range(self.whole_count):
            piece = self._next_piece(rank)
            if piece == skipped:
                continue
            if ceiling - self.moves[rank] <= best or count == 0:
                break
            if used > _MOST_STATES or count > _MOST_STATES or not is_exact and best > floor:
                return ceiling - self.moves[rank]
            step = -self.weights[piece] if self.is_in[piece] else self.weights[piece]
            gain = step * self.ratios[piece]
            # A state must beat this, at the LP's price, to survive one more flip.
            needed = self.moves[rank] - price * room - self.fill_gain
            kept = old = new = 0
            richest = -INF
            while old < count or new < count:
                is_new = old == count or (
                    new < count and self.loads[now, new] + step < self.loads[now, old]
                )
                at = new if is_new else old
                new, old = new + is_new, old + 1 - is_new
                load = self.loads[now, at] + step * is_new
                profit = self.profits[now, at] + gain * is_new
                if profit <= richest or profit - price * load <= best + needed - self.moves[rank]:
                    continue
                richest, trail = profit, self.trails[now, at]
                if is_new:
                    self.parents[used], self.flipped[used], trail = trail, piece, used
                    used += 1
                    total = profit + self._filled(room - load)
                    if total > best:
                        best, self.trail = total, trail
                if profit - price * load > best + needed:
                    kept -= kept > 0 and self.loads[1 - now, kept - 1] == load
                    self.loads[1 - now, kept], self.profits[1 - now, kept] = load, profit
                    self.trails[1 - now, kept] = trail
                    kept += 1
            self.work += 6 * count + 4
            now, count = 1 - now, kept
        return best

    def _take(self, items: Items, has_searched: bool) -> None:
        """Move the items from their cheaper ends by the pieces that the best choice leaves out."""
        for p in range(self.count):
            if not self.is_in[p] and (not has_searched or items.is_whole[self.owners[p]]):
                items.taken[self.owners[p]] += self.units[p]
        if not has_searched:
            return
        trail, room = self.trail, self.room - self.load
        while trail >= 0:
            piece, trail = self.flipped[trail], self.parents[trail]
            sign = 1.0 if self.is_in[piece] else -1.0
            items.taken[self.owners[piece]] += sign * self.units[piece]
            room += sign * self.weights[piece]
        for at in range(self.fill_count):
            piece = self.fills[at]
            share = min(1.0, max(0.0, room / self.weights[piece]))
            items.taken[self.owners[piece]] += (1 - share) * self.units[piece]
            room -= self.weights[piece]
