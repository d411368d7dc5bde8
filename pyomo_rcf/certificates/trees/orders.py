"""Cuts from order rows: with an arc on, the order of its head is a step above that of its tail."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from typing import Any

from pyomo_rcf.certificates.checker import Checker
from pyomo_rcf.certificates.exact_model import Exact, Row, exact
from pyomo_rcf.certificates.meter import FRACTION
from pyomo_rcf.certificates.proof import InvalidMove, Vector
from pyomo_rcf.certificates.trees.reductions import FREE_ROW
from pyomo_rcf.certificates.trees.ways import UNKNOWN, Arc, Direction, Time, Ways, plus

# The least of a node's order and of that negated, if it has an arc that is on.
Window = tuple[Time, Time]


class Labels:
    """By node, the column whose value times the sign is its order, or None."""

    def __init__(self, checker: Checker, sign: int, columns: list[int | None]) -> None:
        self._checker, self._sign, self._columns = checker, sign, [*columns, None]

    def with_steps(self, arcs: list[Any]) -> list[Arc]:
        """Each is a binary, its tail, its head, and multipliers for its step."""
        checker, found = self._checker, []
        checker.meter.keep(10 * (len(self._columns) + len(arcs)))
        own = [*(arc[0] for arc in arcs), *(j for j in self._columns if j is not None)]
        are_arcs = all(checker.is_binary(j) and tail != head for j, tail, head, _ in arcs)
        if len(set(own)) < len(own) or not are_arcs:
            raise InvalidMove("the arcs are no distinct binaries between two nodes")
        for j, tail, head, multipliers in arcs:
            take_back = checker.mark()
            checker.bound(j, -1, 1)
            found.append(Arc(j, tail, head, self.least_rise(tail, head, multipliers)))
            take_back()
        return found

    def least_rise(self, tail: int, head: int, multipliers: Vector) -> Time:
        ends = {end: self._columns[end] for end in (tail, head) if end != len(self._columns) - 1}
        if None in ends.values() or tail == head:
            return UNKNOWN
        terms: dict[Any, Exact] = {
            j: self._sign * (1 if end == tail else -1) for end, j in ends.items()
        }
        most = self._checker.most(Row.of(terms, None, None), multipliers)
        return UNKNOWN if most is None else -most

    def window(self, node: int, by_earliest: Vector, by_latest: Vector) -> Window:
        outside = len(self._columns) - 1
        return self.least_rise(outside, node, by_earliest), self.least_rise(
            node, outside, by_latest
        )


def by_ends(arcs: list[Arc], size: int) -> tuple[list[list[Arc]], list[list[Arc]]]:
    """By node and then for the outside, the arcs in and the arcs out."""
    entering: list[list[Arc]] = [[] for _ in range(size + 1)]
    leaving: list[list[Arc]] = [[] for _ in range(size + 1)]
    for arc in arcs:
        entering[arc.head].append(arc)
        leaving[arc.tail].append(arc)
    return entering, leaving


def is_at_most(checker: Checker, side: int, added: list[Arc], taken: list[Arc], by: Vector) -> bool:
    """Of the arcs that are on, the count of the added ones less that of the taken ones."""
    columns = [arc.column for arc in (*added, *taken)]
    most = checker.most(Row(columns, [1] * len(added) + [-1] * len(taken), 1), by)
    return most is not None and most <= side


class Order:
    """Nodes count from zero, and the next number stands for the outside, whose order is zero."""

    @classmethod
    def of_columns(cls, checker: Checker, sign: int, nodes: list[Any], arcs: list[Any]) -> Order:
        """Each node begins with its column."""
        labels = Labels(checker, sign, [node[0] for node in nodes])
        steps, windows = (
            labels.with_steps(arcs),
            [labels.window(k, {}, {}) for k in range(len(nodes))],
        )
        return cls(checker, [node[1:] for node in nodes], steps, windows, labels)

    def __init__(
        self,
        checker: Checker,
        nodes: list[Any],
        arcs: list[Arc],
        windows: list[Window],
        labels: Labels | None = None,
    ) -> None:
        """A node is its load, and multipliers for its arcs in and for those out."""
        self._checker, self._size, self._labels = checker, len(nodes), labels
        self._meter, self._extent = checker.meter, len(nodes) + len(arcs) + 10
        entering, leaving = by_ends(arcs, len(nodes))
        ins, outs = [], []
        for (_, by_in, by_out), into, out_of in zip(nodes, entering, leaving, strict=False):
            ins.append(self._degrees(into, out_of, by_in, by_out))
            outs.append(self._degrees(out_of, into, by_out, by_in))
        self._has_single_entries = all(is_single for is_single, *_ in ins)
        self.has_paths = self._has_single_entries and all(is_single for is_single, *_ in outs)
        self._loads = [max(0, exact(node[0])) for node in nodes]
        firsts, lasts = ([window[end] for window in windows] for end in (0, 1))
        self._note([*self._loads, *firsts, *lasts, *(arc.step for arc in arcs)])
        self._along = _direction(leaving, firsts, ins)
        turned = [[arc.turned() for arc in own] for own in entering]
        self._against = _direction(turned, lasts, outs)
        # By head, the inner arcs that raise the order by its load, with their tails as entries.
        self._steps = [
            self._as_row([arc for arc in own if self._is_step(arc)]) for own in entering[:-1]
        ]
        self._all_into = [self._as_row(own) for own in entering[:-1]]
        self._arcs = {arc.column: arc for own in entering for arc in own}
        self._capacity: Exact | None = None
        earliest: list[Any] = self._along.earliest[:-1]
        negated_latest: list[Any] = self._against.earliest[:-1]
        if self.has_paths and nodes and UNKNOWN not in earliest + negated_latest:
            starts = (first - load for first, load in zip(earliest, self._loads, strict=True))
            self._capacity = -min(negated_latest) - min(starts)
        self._ways: Ways | None = None

    def _note(self, times: list[Any]) -> None:
        """All later sums are of these, and so over their common denominator."""
        meter, known = self._meter, [time for time in times if isinstance(time, int | Fraction)]
        common = meter.lcm({time.denominator for time in known})
        meter.note(common * max((abs(time.numerator) for time in known), default=1))
        # The units of a turn that adds and compares times.
        self._each = 10 if common == 1 else 4 * FRACTION
        meter.spend(self._extent, 3 * self._each)
        meter.keep(self._extent, 2 * meter.longest)

    def inside(self, nodes: list[int]) -> Row:
        """The steps within a set form paths, each of which carries at most the capacity."""
        members, capacity = set(nodes), self._capacity
        self._meter.spend(len(members), self._each)
        loads, paths = [self._loads[k] for k in members], 0
        if capacity is not None and capacity > 0:
            paths = math.ceil(Fraction(sum(min(load, capacity) for load in loads)) / capacity)
        elif self._has_single_entries:
            paths = int(any(loads))
        columns = self._within(members)
        side = len(members) - paths if self._has_single_entries else None
        return Row(columns, [1] * len(columns), 1, None, side)

    def entered(self, nodes: list[int], visited: int) -> Row:
        """The way to a node with a load comes from outside any set that holds it."""
        members = {*nodes, visited}
        terms: dict[int, Exact] = dict.fromkeys(self._within(members), 1)
        for k in members - {visited}:
            entering = self._checker.live.entries(self._all_into[k])[0]
            self._meter.spend(len(entering), 2)
            for j in entering:
                terms[j] = terms.get(j, 0) - 1
        is_fed = self._has_single_entries and all(self._along.is_fed[k] for k in members)
        side = 0 if is_fed and self._loads[visited] > 0 else None
        return self._checker.row_of({j: a for j, a in terms.items() if a}, None, side)

    def path(self, columns: list[int]) -> Row:
        """Not all arcs of a late path are on. One that skips a node of it counts too, and so does
        one beside an arc of it whose step is no shorter.
        """
        arcs = [self._arcs[j] for j in columns]
        nodes = [arcs[0].tail, *(arc.head for arc in arcs)]
        ranks = {node: rank for rank, node in enumerate(nodes) if node < self._size}
        is_path = [arc.tail for arc in arcs] == nodes[:-1] and self._size not in nodes[1:-1]
        is_path &= len(ranks) == len(nodes) - nodes.count(self._size)
        self._meter.spend(len(arcs), self._each)
        self._meter.spend(sum(len(self._along.leaving[node]) for node in ranks))
        skips = [
            arc.column
            for node, rank in ranks.items()
            for arc in self._along.leaving[node]
            if ranks.get(arc.head, 0) > rank + 1
        ]
        self._meter.spend(sum(len(self._along.leaving[arc.tail]) for arc in arcs), 2)
        beside = [
            (other, arc)
            for arc in arcs
            for other in self._along.leaving[arc.tail]
            if other.head == arc.head
        ]
        self._meter.spend(len(beside), self._each)
        columns = [other.column for other, arc in beside if other.step >= arc.step]
        is_cut = is_path and self.has_paths and self._is_late(arcs)
        columns = [*dict.fromkeys(columns + skips)]
        return Row(columns, [1] * len(columns), 1, None, len(arcs) - 1 if is_cut else None)

    def has_no_cycles(self) -> bool:
        self._meter.spend(self._extent, 3 * self._each)
        inner = (arc for arc in self._open(self._arcs.values()) if self._size not in arc[1:3])
        return all(self._rise(arc) > 0 or self._is_late([arc]) for arc in inner)

    def late_arcs(self) -> list[int]:
        self._meter.spend(self._extent, 2 * self._each)
        return [j for j, arc in self._arcs.items() if self._is_late([arc])]

    def duration(self) -> Row:
        """The rises of the arcs that are on add up to the orders at which routes start and end."""
        along, against = self._along, self._against
        self._meter.spend(self._extent, self._each)
        # By node, what an arc in adds and an arc out takes: its order, moved to this side.
        gains: list[Time] = []
        for k, (is_fed, is_left) in enumerate(zip(along.is_fed, against.is_fed, strict=True)):
            end = 0 if is_fed and is_left else against.earliest[k] if is_fed else along.earliest[k]
            if end is UNKNOWN or not (self.has_paths and (is_fed or is_left)):
                return FREE_ROW
            gains.append(end if is_fed else -end)
        gains.append(0)
        terms: dict[int, Any] = {}
        for arc in self._open(self._arcs.values()):
            if (rise := self._rise(arc)) is UNKNOWN:
                return FREE_ROW
            terms[arc.column] = rise + gains[arc.head] - gains[arc.tail]
        return self._checker.row_of(terms, None, 0)

    def find_ways(self, precedences: list[Any], by_route: Vector) -> None:
        """A precedence is two nodes and multipliers. ``by_route`` shows that there is one route."""
        both = [self._along, self._against]
        self._meter.spend(self._extent, 10)
        self._meter.keep(self._extent + len(precedences))
        labels = self._labels
        pairs = [(a, b) for a, b, by in precedences if labels and labels.least_rise(a, b, by) >= 0]
        is_one_route = any(
            all(own.is_fed) and is_at_most(self._checker, 1, own.leaving[-1], [], by_route)
            for own in both
        )
        both = [replace(own, leaving=list(map(self._open, own.leaving))) for own in both]
        inner = [pair for pair in pairs if self._size not in pair]
        self._ways = (
            Ways(both, inner, is_one_route, self._meter, self._each) if self.has_paths else None
        )

    def reach(self, start: int, end: int, nodes: list[int]) -> Row:
        """The way from the start to the end enters each set that holds the end alone."""
        members, arcs = set(nodes), self._ways.between(start, end) if self._ways else None
        if arcs is None or start in members or end not in members:
            return FREE_ROW
        self._meter.spend(len(arcs))
        columns = [j for j, tail, head, _ in arcs if head in members and tail not in members]
        return Row(columns, [-1] * len(columns), 1, None, -1)

    def _open(self, arcs: Iterable[Arc]) -> list[Arc]:
        return [arc for arc in arcs if self._checker.upper[arc.column]]

    def _is_late(self, arcs: list[Arc]) -> bool:
        earliest = self._along.earliest
        time = earliest[arcs[0].tail]
        for arc in arcs:
            time = max(plus(time, arc.step), earliest[arc.head])
        return plus(time, self._against.earliest[arcs[-1].head]) > 0

    def _within(self, members: set[int]) -> list[int]:
        steps = [self._checker.live.entries(self._steps[k]) for k in sorted(members)]
        self._meter.spend(sum(len(columns) + 10 for columns, _ in steps))
        return [j for own in steps for j, tail in zip(*own, strict=True) if tail in members]

    def _rise(self, arc: Arc) -> Time:
        """Its step, or what the windows of its ends say."""
        return max(arc.step, plus(self._along.earliest[arc.head], self._against.earliest[arc.tail]))

    def _is_step(self, arc: Arc) -> bool:
        """Without paths, a cycle of steps of zero could feed a node that has a load."""
        if arc.tail == self._size:
            return False
        load = self._loads[arc.head]
        rise = arc.step if arc.step >= load else self._rise(arc)
        return rise >= load and (self.has_paths or rise > 0)

    @staticmethod
    def _as_row(arcs: list[Arc]) -> Row:
        return Row([arc.column for arc in arcs], [arc.tail for arc in arcs], 1)

    def _degrees(
        self, near: list[Arc], far: list[Arc], own: Vector, other: Vector
    ) -> tuple[bool, bool, bool]:
        """Whether at most one near arc is on, whether one is if a far one is, and in any case."""
        checker = self._checker
        is_entered = is_at_most(checker, -1, [], near, {i: -y for i, y in own.items()})
        balance = {i: other.get(i, 0) - own.get(i, 0) for i in (*own, *other)}
        is_fed = is_entered or is_at_most(checker, 0, far, near, balance)
        return is_at_most(checker, 1, near, [], own), is_fed, is_entered


def _direction(leaving: list[list[Arc]], earliest: list[Time], degrees: list[Any]) -> Direction:
    found = Direction(leaving, [*earliest, 0], *([own[k] for own in degrees] for k in (1, 2)))
    found.narrow()
    return found
