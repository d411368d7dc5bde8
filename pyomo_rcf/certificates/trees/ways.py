"""When a route can be at each node, and which arcs lie on its way from one node to another."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from pyomo_rcf.certificates.exact_model import Exact
from pyomo_rcf.certificates.meter import Meter

# The only float is `UNKNOWN`, which is below every number.
Time = Exact | float
UNKNOWN = -math.inf


class Arc(NamedTuple):
    """If it is on, the order of its head is at least the step above that of its tail."""

    column: int
    tail: int
    head: int
    step: Time

    def turned(self) -> Arc:
        return Arc(self.column, self.head, self.tail, self.step)


def plus(time: Time, step: Time) -> Time:
    return UNKNOWN if time is UNKNOWN or step is UNKNOWN else time + step


@dataclass(eq=False)
class Direction:
    """A graph along its arcs, or against them with its order negated. The last node is outside."""

    leaving: list[list[Arc]]
    # By node: the least of its order, if it has an arc that is on.
    earliest: list[Time]
    # By inner node: an arc enters it if one leaves it, and an arc enters it in any case.
    is_fed: list[bool]
    is_entered: list[bool]

    def narrow(self) -> None:
        """Steps above zero allow no cycle, so a node that is fed lies on a path from some start."""
        outside = len(self.is_fed)
        starts = {outside, *(k for k, is_fed in enumerate(self.is_fed) if not is_fed)}
        starts.update(arc.head for own in self.leaving[:-1] for arc in own if arc.step <= 0)
        times = self.arrivals(starts, lambda node, _: node not in starts)
        self.earliest = [times.get(k, own) for k, own in enumerate(self.earliest)]

    def arrivals(self, starts: set[int], admits: Callable[[int, Time], bool]) -> dict[int, Time]:
        """The earliest at the starts, and at each inner node that a path from them can reach.

        An arc from one inner node to another that is admitted must have a step above zero.
        """
        times, outside = {k: self.earliest[k] for k in starts}, len(self.is_fed)
        queue = sorted((time, k) for k, time in times.items())
        while queue:
            time, tail = heapq.heappop(queue)
            for _, _, head, step in self.leaving[tail] if time == times[tail] else ():
                arrival = max(plus(time, step), self.earliest[head])
                if arrival < times.get(head, math.inf) and head < outside and admits(head, arrival):
                    times[head] = arrival
                    heapq.heappush(queue, (arrival, head))
        return times


class Ways:
    """For a graph in which a node has at most one arc in and one out that is on.

    Of each pair in ``precedences``, the first node's order is no higher than the second's.
    """

    def __init__(
        self,
        directions: list[Direction],
        precedences: list[tuple[int, int]],
        is_one_route: bool,
        meter: Meter,
        each: int,
    ) -> None:
        """``each`` is the work of following one arc."""
        self._meter, self._each = meter, each
        self._extent = len(precedences) + sum(len(own) + 1 for own in directions[0].leaving)
        self._directions, self._is_one_route = directions, is_one_route
        self._outside = len(directions[0].is_fed)
        self._has_no_cycles = all(
            arc.step > 0 or arc.head == self._outside
            for own in directions[0].leaving[:-1]
            for arc in own
        )
        self._before: list[dict[int, list[int]]] = [{}, {}]
        for first, second in precedences:
            self._before[0].setdefault(second, []).append(first)
            self._before[1].setdefault(first, []).append(second)
        self._reached: dict[tuple[int, int], dict[int, Time]] = {}
        self._between: dict[tuple[int, int], list[Arc] | None] = {}

    def between(self, start: int, end: int) -> list[Arc] | None:
        """The arcs that a path from the start to the end may take. None if it need not exist."""
        if (start, end) not in self._between:
            self._between[start, end] = None
            self._meter.spend(self._outside)
            if self._has_no_cycles and self._is_joined(start, end):
                arrivals, negated_latest = self._reach(0, start), self._reach(1, end)
                self._meter.spend(self._extent, self._each // 2)
                self._between[start, end] = arcs = [
                    arc
                    for tail, time in arrivals.items()
                    for arc in self._directions[0].leaving[tail]
                    if arc.head in negated_latest and tail != end and arc.head != start
                    if plus(plus(time, arc.step), negated_latest[arc.head]) <= 0
                ]
                self._meter.keep(len(arcs))
        return self._between[start, end]

    def _is_joined(self, start: int, end: int) -> bool:
        along, against = self._directions
        inner = {start, end} - {self._outside}
        if start == end or not all(along.is_entered[k] or against.is_entered[k] for k in inner):
            return False
        if len(inner) == 1:
            return all((along if end in inner else against).is_fed)
        return self._is_one_route and start not in self._reach(0, end)

    def _reach(self, which: int, start: int) -> dict[int, Time]:
        """The order grows on the way, so it passes no node that precedes the start."""
        if (which, start) not in self._reached:
            self._meter.spend(self._extent, self._each)
            self._meter.keep(3 * self._outside, self._meter.longest)
            barred, frontier = {start}, {start}
            while frontier:
                before = {k for node in frontier for k in self._before[which].get(node, ())}
                frontier = before - barred
                barred |= before
            negated_latest = self._directions[1 - which].earliest
            self._reached[which, start] = self._directions[which].arrivals(
                {start}, lambda k, time: k not in barred and plus(time, negated_latest[k]) <= 0
            )
        return self._reached[which, start]
