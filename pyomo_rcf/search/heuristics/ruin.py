"""Take strings of nodes out of the routes, and put each back where it fits best. Compiled.

After Christiaens and Vanden Berghe (2020). The last node is the depot, and ends every route.
"""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

import numpy as np

with suppress(ImportError):
    import cython

INF = math.inf
# A ruin then takes out a dozen nodes or so, about as many as a greedy repair can place well.
_MOST_STRINGS = 4
# So that greed does not always end alike: the share of the better places that are passed over, and
# of the rounds that begin a route. One more route often pays, but never for its first node.
_BLINKS, _NEW_ROUTES = 0.02, 0.05
# In place of the next node, for one that is in no route.
_ABSENT = -1
# A round tries to place this many of the nodes that are in no route. Each may retime a whole one.
_MOST_ABSENT = 300


class Ruin:
    def __init__(self, tables: Any) -> None:
        self.costs, self.arcs, self.absences = tables.costs, tables.arcs, tables.absences
        self.firsts, self.heads = tables.firsts, tables.heads
        self.before, self.after, self.near = tables.before, tables.after, tables.near
        self.steps, self.earliest, self.latest = tables.steps, tables.earliest, tables.latest
        self.starts, self.rows, self.entries = tables.starts, tables.rows, tables.entries
        self.precedences, self.partners, self.turns = (
            tables.precedences,
            tables.partners,
            tables.turns,
        )
        self.row_lower, self.row_upper = tables.row_lower, tables.row_upper
        self.depot, self.penalty = len(tables.absences), tables.penalty
        size, height = self.depot + 1, len(tables.row_lower)
        # Each has the state on trial, the current one and the best.
        self.nexts, self.lasts = np.full((2, 3, size), _ABSENT, np.intp)
        self.activities = np.zeros((3, height))
        # By order: the earliest arrival, and the latest from which the rest of the route is kept.
        self.arrivals = np.tile(tables.earliest, (3, 1, 1))
        self.deadlines = np.tile(tables.latest, (3, 1, 1))
        self.removed, self.is_removed, self.is_spared = np.zeros((3, size), np.intp)
        self.ranks, self.keys = tables.ranks, np.zeros(size)
        self.total = self.best = INF
        self.seed, self.count, self.work = 1, 0, 0.0
        # The best place so far for a node, and how many side rows are broken.
        self.left = self.right = self.broken = 0
        self.is_building = True
        self._copy(1, 0)

    def restart(self) -> None:
        self._copy(2, 1)
        self._copy(2, 0)
        self.total = self.best

    def anneal(self, rounds: int, temperature: float, most_work: float) -> int:
        """Returns how many rounds it got through."""
        done, end = 0, self.work + most_work
        with cython.nogil:
            while done < rounds and self.work < end:
                done += 1
                self._ruin()
                self._recreate()
                total = self._total()
                self.is_building = self.is_building and total < self.total
                # The slack has a mean of about one, and a long tail.
                draw = self._draw()
                if total < self.total + temperature * draw / (1.25 - draw):
                    self.total = total
                    self._copy(0, 1)
                    if total < self.best:
                        self.best = total
                        self._copy(0, 2)
                else:
                    self._copy(1, 0)
        return done

    def _at(self, tail: int, head: int) -> int:
        """The place of a pair of nodes in the tables."""
        low, high = self.firsts[tail], self.firsts[tail + 1]
        if high - low > self.depot:
            return low + head
        self.work += 1
        while low < high:
            middle = (low + high) // 2
            if self.heads[middle] == head:
                return middle
            if self.heads[middle] < head:
                low = middle + 1
            else:
                high = middle
        return self.firsts[self.depot + 1] + head

    def _draw(self) -> float:
        self.seed = self.seed * 48271 % 2147483647
        return self.seed / 2147483647.0

    def _below(self, count: int) -> int:
        self.seed = self.seed * 48271 % 2147483647
        return self.seed % count

    def _ruin(self) -> None:
        seed, strings, self.count = self._below(self.depot), 1 + self._below(_MOST_STRINGS), 0
        # The nodes go back at random, or by one of the limits to a route. Then each string is
        # from another route, so that they can trade nodes.
        self.ranking = self._below(self.ranks.shape[0] + 1)
        first = seed if self.depot > _MOST_ABSENT else 0
        for k in range(first, first + self.depot):
            node = k if k < self.depot else k - self.depot
            self.is_removed[node] = self.is_spared[node] = 0
            is_wanted = self.nexts[0, node] == _ABSENT and self.absences[node] > 0
            if is_wanted and self.count < _MOST_ABSENT:
                self._list(node)
        # While nodes are still coming in, their gain would hide any harm that a ruin does.
        if self.is_building and self.count:
            strings = 0
        for k in range(self.near.shape[1]):
            node = self.near[seed, k]
            if self.nexts[0, node] == _ABSENT:
                self._list(node)
            elif strings > 0 and not self.is_spared[node]:
                if self.ranking:
                    self._spare_route(node)
                # A string reaches no farther than a node's neighbours.
                length, strings = 1 + self._below(self.before.shape[1]), strings - 1
                for _ in range(self._below(length)):
                    node = node if self.lasts[0, node] == self.depot else self.lasts[0, node]
                self._remove(node, length)
        for k in range(self.depot):
            node = self.partners[k]
            if node >= 0 and self.is_removed[k] and self.nexts[0, node] != _ABSENT:
                self._remove(node, 1)

    def _spare_route(self, node: int) -> None:
        while self.lasts[0, node] != self.depot:
            node = self.lasts[0, node]
        while node != self.depot:
            self.is_spared[node], node = 1, self.nexts[0, node]

    def _list(self, node: int) -> None:
        if self.is_removed[node]:
            return
        at = self.count
        self.keys[node] = self.ranks[self.ranking - 1, node] if self.ranking else self._draw()
        while at > 0 and self.keys[self.removed[at - 1]] > self.keys[node]:
            self.removed[at], at = self.removed[at - 1], at - 1
        self.removed[at], self.is_removed[node], self.count = node, 1, self.count + 1

    def _remove(self, node: int, length: int) -> None:
        last = self.lasts[0, node]
        self._use(last, node, -1.0)
        while length > 0 and node != self.depot:
            following = self.nexts[0, node]
            self._use(node, following, -1.0)
            self._list(node)
            self.nexts[0, node], node, length = _ABSENT, following, length - 1
        self._join(last, node)
        self._retime(node, last)

    def _recreate(self) -> None:
        # In some rounds the optional nodes come in whether they pay or not, so that groups can.
        bonus = 0.4 * self.penalty * (self._draw() < 0.2)
        for k in range(self.count):
            node = self.removed[k]
            # A delivery goes first. Its pickup alone would stay on board to the route's end.
            node = self.partners[node] if self.turns[node] < 0 else node
            if self.nexts[0, node] != _ABSENT:
                continue
            self.least, self.left = max(self.absences[node], bonus * (k < 5)), _ABSENT
            self._place_among_others(node)
            if k == 0 and self._draw() < _NEW_ROUTES:
                self._try(self.depot, node, self.depot)
            if self.left == _ABSENT:
                self._try_near(node)
            if self.left != _ABSENT and not self._insert(node):
                self.least, self.left = self.penalty, _ABSENT
                self._try(self.depot, node, self.depot)
                self._insert(node)

    def _try_near(self, node: int) -> None:
        for at in range(self.before.shape[1]):
            last, following = self.before[node, at], self.after[node, at]
            if self.nexts[0, last] != _ABSENT:
                self._try(last, node, self.nexts[0, last])
            if self.nexts[0, following] != _ABSENT:
                self._try(self.lasts[0, following], node, following)
        self._try(self.depot, node, self.depot)
        if self.left == _ABSENT or self.left == self.right:
            self._try_all(node)

    def _insert(self, node: int) -> bool:
        """At the best place so far, and its partner on the same route. Says whether both fit."""
        if self.left == _ABSENT:
            return False
        self._use(self.left, self.right, -1.0)
        self._join(self.left, node)
        self._join(node, self.right)
        self._retime(node, node)
        partner, other = self.partners[node], node
        if partner < 0 or self.nexts[0, partner] != _ABSENT:
            return True
        self.least, self.left = self.penalty, _ABSENT
        while other != self.depot:
            self._try(self.lasts[0, other], partner, other)
            other = self.lasts[0, other]
        other = node if self.turns[node] == 0 else self.depot
        while other != self.depot:
            self._try(other, partner, self.nexts[0, other])
            other = self.nexts[0, other]
        if self._insert(partner):
            return True
        self._remove(node, 1)
        return False

    def _try_all(self, node: int) -> None:
        """On each side of the nodes that it has an arc to."""
        is_full = self.firsts[node + 1] - self.firsts[node] > self.depot
        for at in range(self.firsts[node], self.firsts[node + 1]):
            other = self.heads[at]
            if other < self.depot and self.nexts[0, other] != _ABSENT:
                self._try(other, node, self.nexts[0, other])
                if self.lasts[0, other] == self.depot or not is_full:
                    self._try(self.lasts[0, other], node, other)

    def _place_among_others(self, node: int) -> None:
        """If there are precedences, the first order is the position in a route."""
        self.behind, self.ahead_of = -INF, INF
        self.work += self.precedences.shape[1] // 4
        for k in range(self.precedences.shape[1]):
            first, second = self.precedences[0, k], self.precedences[1, k]
            if second == node and self.nexts[0, first] != _ABSENT:
                self.behind = max(self.behind, self.arrivals[0, 0, first])
            if first == node and self.nexts[0, second] != _ABSENT:
                self.ahead_of = min(self.ahead_of, self.arrivals[0, 0, second])

    def _try(self, last: int, node: int, following: int) -> None:
        into, onward = self._at(last, node), self._at(node, following)
        direct = self._at(last, following)
        cost = self.costs[into] + self.costs[onward] - self.costs[direct]
        self.work += 1
        # Only a row that is broken now can make up for a higher cost.
        if cost >= self.least and self.broken == 0:
            return
        if (
            self.precedences.shape[1]
            and not self.behind <= self.arrivals[0, 0, last] < self.ahead_of
        ):
            return
        for k in range(self.steps.shape[0]):
            arrival = max(self.earliest[k, node], self.arrivals[0, k, last] + self.steps[k, into])
            if arrival > min(
                self.latest[k, node],
                self.deadlines[0, k, following] - self.steps[k, onward],
            ):
                return
        gone, first, second = self.arcs[direct], self.arcs[into], self.arcs[onward]
        if gone + first + second > 0:
            broken = self.broken
            cost += self._add(gone, -1.0) + self._add(first, 1.0) + self._add(second, 1.0)
            self._add(second, -1.0)
            self._add(first, -1.0)
            self._add(gone, 1.0)
            self.broken, self.work = broken, self.work + 5
        if cost < self.least and (self.left == _ABSENT or self._draw() > _BLINKS):
            self.least, self.left, self.right = cost, last, following

    def _join(self, last: int, following: int) -> None:
        self.nexts[0, last], self.lasts[0, following] = following, last
        self._use(last, following, 1.0)

    def _use(self, last: int, following: int, sign: float) -> None:
        self._add(self.arcs[self._at(last, following)], sign)

    def _add(self, arc: int, sign: float) -> float:
        """To the side rows. Returns the change of their penalty."""
        change = 0.0
        for e in range(self.starts[arc], self.starts[arc + 1]):
            before = self._miss(self.rows[e])
            self.activities[0, self.rows[e]] += sign * self.entries[e]
            after = self._miss(self.rows[e])
            change, self.broken = change + after - before, self.broken + (after > 0) - (before > 0)
        return change

    def _miss(self, row: int) -> float:
        miss = max(
            self.activities[0, row] - self.row_upper[row],
            self.row_lower[row] - self.activities[0, row],
        )
        return self.penalty * (0.5 + miss) if miss > 1e-9 else 0.0

    def _retime(self, first: int, last: int) -> None:
        """The arrivals from one node on, and the deadlines from another back."""
        for k in range(self.steps.shape[0]):
            node = first
            while node != self.depot:
                other = self.lasts[0, node]
                time = self.arrivals[0, k, other] + self.steps[k, self._at(other, node)]
                self.arrivals[0, k, node] = max(self.earliest[k, node], time)
                node, self.work = self.nexts[0, node], self.work + 2
            node = last
            while node != self.depot:
                other = self.nexts[0, node]
                time = self.deadlines[0, k, other] - self.steps[k, self._at(node, other)]
                self.deadlines[0, k, node] = min(self.latest[k, node], time)
                node = self.lasts[0, node]

    def _total(self) -> float:
        total = 0.0
        for row in range(len(self.row_lower)):
            total += self._miss(row)
        for node in range(self.depot):
            if self.nexts[0, node] == _ABSENT:
                total += self.absences[node]
                continue
            total += self.costs[self._at(node, self.nexts[0, node])]
            if self.lasts[0, node] == self.depot:
                total += self.costs[self._at(self.depot, node)]
            for k in range(self.steps.shape[0]):
                total += self.penalty * (
                    self.arrivals[0, k, node] > self.deadlines[0, k, node] + 1e-9
                )
        self.work += self.depot
        return total

    def _copy(self, source: int, target: int) -> None:
        self.broken = 0
        for node in range(self.depot):
            self.nexts[target, node], self.lasts[target, node] = (
                self.nexts[source, node],
                self.lasts[source, node],
            )
        for k in range(self.steps.shape[0]):
            for node in range(self.depot):
                self.arrivals[target, k, node] = self.arrivals[source, k, node]
                self.deadlines[target, k, node] = self.deadlines[source, k, node]
        for row in range(len(self.row_lower)):
            self.activities[target, row] = self.activities[source, row]
            self.broken += self._miss(row) > 0
