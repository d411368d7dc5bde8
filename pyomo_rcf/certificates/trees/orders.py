"""Cuts from order rows: with an arc on, the order of its head is a step above that of its tail."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from pyomo_rcf.certificates.checker import Checker
from pyomo_rcf.certificates.exact_model import Exact, Row, exact
from pyomo_rcf.certificates.proof import InvalidMove, Number

Multipliers = dict[int, Number]
# Each round passes the nodes' windows on by one arc. Few reach from a depot to all that matters.
_ROUNDS = 3


@dataclass(frozen=True)
class _Arc:
    column: int
    tail: int
    head: int
    step: Exact | None


class Order:
    """Nodes count from zero, and the next number stands for the outside, whose order is zero."""

    def __init__(self, checker: Checker, sign: int, nodes: list[Any], arcs: list[Any]) -> None:
        """A node is its column, its load, and multipliers for its arcs in and for those out.

        An arc is its binary, its tail, its head, and multipliers for its step.
        """
        self._checker, self._size = checker, len(nodes)
        columns = [*(node[0] for node in nodes), None]
        own = [*(arc[0] for arc in arcs), *(j for j in columns if j is not None)]
        if len(set(own)) < len(own) or not all(self._is_arc(*arc[:3]) for arc in arcs):
            raise InvalidMove("the arcs are no distinct binaries between two nodes")
        self._into: list[list[_Arc]] = [[] for _ in columns]
        self._out_of: list[list[_Arc]] = [[] for _ in columns]
        for j, tail, head, multipliers in arcs:
            terms: dict[Any, Exact] = {columns[tail]: sign, columns[head]: -sign}
            lacks_column = any(columns[end] is None and end < self._size for end in (tail, head))
            terms.pop(None, None)
            take_back = checker.mark()
            checker.bound(j, -1, 1)
            most = None if lacks_column else checker.most(Row.of(terms, None, None), multipliers)
            take_back()
            arc = _Arc(j, tail, head, None if most is None else -most)
            self._into[head].append(arc)
            self._out_of[tail].append(arc)

        ins, outs = [], []
        for (_, _, by_in, by_out), into, out_of in zip(
            nodes, self._into, self._out_of, strict=False
        ):
            ins.append(self._degrees(into, out_of, by_in, by_out))
            outs.append(self._degrees(out_of, into, by_out, by_in))
        self._has_single_entries = all(is_single for is_single, _ in ins)
        self._has_paths = self._has_single_entries and all(is_single for is_single, _ in outs)
        self._is_fed = [is_fed for _, is_fed in ins]
        self._loads = [max(0, exact(node[1])) for node in nodes]
        # By head, the inner arcs that raise the order by its load, with their tails as entries.
        self._steps = [
            self._as_row([arc for arc in own if self._is_step(arc)]) for own in self._into[:-1]
        ]
        self._all_into = [self._as_row(own) for own in self._into[:-1]]
        earliest = self._earliest(columns, sign, self._into, self._is_fed)
        latest = self._earliest(columns, -sign, self._out_of, [is_fed for _, is_fed in outs])
        self._times = earliest, latest
        self._arcs = {arc.column: arc for own in self._into for arc in own}
        self._capacity: Exact | None = None
        if self._has_paths and nodes and None not in earliest and None not in latest:
            starts = (first - load for first, load in zip(earliest, self._loads, strict=False))
            self._capacity = -min(latest[:-1]) - min(starts)

    def inside(self, nodes: list[int]) -> Row:
        """The steps within a set form paths, each of which carries at most the capacity."""
        members, capacity = set(nodes), self._capacity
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
            for j in self._checker.live.entries(self._all_into[k])[0]:
                terms[j] = terms.get(j, 0) - 1
        is_fed = self._has_single_entries and all(self._is_fed[k] for k in members)
        side = 0 if is_fed and self._loads[visited] > 0 else None
        return Row.of({j: a for j, a in terms.items() if a}, None, side)

    def path(self, columns: list[int]) -> Row:
        """Not all arcs of a late path are on. One that skips a node of it counts too."""
        arcs = [self._arcs[j] for j in columns]
        nodes = [arcs[0].tail, *(arc.head for arc in arcs)]
        ranks = {node: rank for rank, node in enumerate(nodes) if node < self._size}
        is_path = [arc.tail for arc in arcs] == nodes[:-1] and self._size not in nodes[1:-1]
        is_path &= len(ranks) == len(nodes) - nodes.count(self._size)
        skips = [
            arc.column
            for node, rank in ranks.items()
            for arc in self._out_of[node]
            if ranks.get(arc.head, 0) > rank + 1
        ]
        is_cut = is_path and self._has_paths and self._is_late(arcs)
        columns = [*dict.fromkeys(columns + skips)]
        return Row(columns, [1] * len(columns), 1, None, len(arcs) - 1 if is_cut else None)

    def late_arcs(self) -> list[int]:
        return [j for j, arc in self._arcs.items() if self._is_late([arc])]

    def _is_late(self, arcs: list[_Arc]) -> bool:
        earliest, negated_latest = self._times
        time = earliest[arcs[0].tail]
        for arc in arcs:
            arrival = None if time is None or arc.step is None else time + arc.step
            time = max((t for t in (arrival, earliest[arc.head]) if t is not None), default=None)
        end = negated_latest[arcs[-1].head]
        return time is not None and end is not None and time > -end

    def _within(self, members: set[int]) -> list[int]:
        entries = self._checker.live.entries
        return [
            j
            for k in sorted(members)
            for j, tail in zip(*entries(self._steps[k]), strict=True)
            if tail in members
        ]

    def _is_arc(self, j: int, tail: int, head: int) -> bool:
        return self._checker.is_binary(j) and tail != head

    def _is_step(self, arc: _Arc) -> bool:
        """Without paths, a cycle of steps of zero could feed a node that has a load."""
        if arc.step is None or arc.tail == self._size:
            return False
        return arc.step >= self._loads[arc.head] and (self._has_paths or arc.step > 0)

    @staticmethod
    def _as_row(arcs: list[_Arc]) -> Row:
        return Row([arc.column for arc in arcs], [arc.tail for arc in arcs], 1)

    def _degrees(
        self, near: list[_Arc], far: list[_Arc], own: Multipliers, other: Multipliers
    ) -> tuple[bool, bool]:
        """Whether at most one near arc is on, and whether one is if a far one is."""

        def is_at_most(side: int, plus: list[_Arc], minus: list[_Arc], by: Multipliers) -> bool:
            columns = [arc.column for arc in (*plus, *minus)]
            most = self._checker.most(Row(columns, [1] * len(plus) + [-1] * len(minus), 1), by)
            return most is not None and most <= side

        negated = {i: -y for i, y in own.items()}
        balance = {i: other.get(i, 0) - own.get(i, 0) for i in (*own, *other)}
        is_fed = is_at_most(-1, [], near, negated) or is_at_most(0, far, near, balance)
        return is_at_most(1, near, [], own), is_fed

    def _earliest(
        self, columns: list[Any], sign: int, arcs: list[list[_Arc]], is_fed: list[bool]
    ) -> list[Any]:
        """By node, the least of its order times the sign, if it has an arc that is on."""
        ends: list[Any] = self._checker.lower if sign > 0 else self._checker.upper
        times: list[Any] = [
            None if j is None or ends[j] is None else sign * ends[j] for j in columns
        ]
        times[-1] = 0
        for k in [k for k in range(self._size) if is_fed[k] and arcs[k]] * _ROUNDS:
            ways: list[Any] = [(times[arc.tail + arc.head - k], arc.step) for arc in arcs[k]]
            if all(None not in way for way in ways):
                first = min(time + step for time, step in ways)
                times[k] = first if times[k] is None else max(first, times[k])
        return times
