"""The rule with some rows kept whole: what they cost comes on top of what the multipliers prove."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from pyomo_rcf.certificates.checker import Checker, Consequence
from pyomo_rcf.certificates.exact_model import Exact, Row
from pyomo_rcf.certificates.meter import FRACTION
from pyomo_rcf.certificates.proof import InvalidMove, Vector
from pyomo_rcf.certificates.trees.knapsack import Effort, Item, Knapsack

# Losses are rounded down to whole multiples of one over the scale, so it must be this fine.
_FINE = 2**60
_NO_ROW = Row([], [], 1, None, 0)


@dataclass(frozen=True, eq=False)
class _Block:
    switch: int | None
    # The knapsack as ``<=``, without the switch, and its side for each value of the switch.
    row: Row
    capacities: tuple[Exact, Exact]
    # For each value of the switch, the flows that it holds down, and to what.
    held: tuple[dict[int, Exact], dict[int, Exact]]
    flows: Row


class Blocks:
    """Blocks share no column. Several may have one switch, and one row may join the switches."""

    def __init__(self, checker: Checker) -> None:
        self._checker, self._effort = checker, Effort(checker.meter)
        self._under: dict[int | None, list[_Block]] = {}
        self._owners: dict[int, _Block] = {}
        self._switch_rows, self._count = [_NO_ROW], 0

    def add(self, switch: int | None, row: Row | None, held: Any) -> None:
        """``row`` is read as ``<=``. ``held`` has the flows for each value of a binary switch."""
        row, checker = row or _NO_ROW, self._checker
        entries = dict(zip(*checker.live.entries(row), strict=True))
        if row.upper is None or switch in self._owners:
            raise InvalidMove("a block lacks its side, or its switch is in a block")
        side, opened = row.upper * row.denominator, 0 if switch is None else entries.pop(switch, 0)
        flows = [*{**held[0], **held[1]}]
        knapsack = Row(list(entries), list(entries.values()), 1)
        block = _Block(switch, knapsack, (side, side - opened), held, Row(flows, flows, 1))
        self._under.setdefault(switch, []).append(block)
        self._count += 1
        for j in {*entries, *flows}:
            is_bounded = checker.lower[j] is not None and checker.upper[j] is not None
            if j in self._owners or j in self._under or not is_bounded:
                raise InvalidMove("a column of a block is in another, a switch, or unbounded")
            self._owners[j] = block

    def join(self, sides: list[Row]) -> None:
        if any(j not in self._under for row in sides for j in self._checker.live.entries(row)[0]):
            raise InvalidMove("the row over the switches has other columns")
        self._switch_rows = sides or [_NO_ROW]

    def most(self, weights: dict[int, Exact], multipliers: Vector) -> Exact | None:
        """How high these terms over the switches can add up, with no costs and no whole items."""
        found = self._checker.consequence(multipliers, True, _FINE)
        if found is None or found.unanchored or self._checker.is_empty:
            return None
        if not weights.keys() <= self._under.keys():
            return None
        losses = self._losses(found, max(0, math.floor(found.room)) + 1, relaxed=True)[0]
        self._checker.meter.spend(len(losses) + 1, 4 * FRACTION, found.bits)
        gains = (
            max(weights.get(switch, 0) * found.scale * value - loss for value, loss in own.items())
            for switch, own in losses.items()
        )
        total = self._checker.sum_of_products(((1, gain) for gain in gains), found.bits)
        self._checker.meter.spend(1, FRACTION, found.bits, found.bits)
        return self._checker.meter.checked(Fraction(found.room + total, found.scale))

    def tighten(self, multipliers: Vector, downs: list[int], ups: list[int]) -> None:
        """Try to hold these integers at their lower bounds, and those at their upper ones."""
        checker = self._checker
        self._follow_switches()
        found = checker.consequence(multipliers, False, _FINE)
        if checker.is_empty or found is None or found.unanchored:
            return
        enough = max(0, math.floor(found.room) + 1)
        losses, cases = self._losses(found, enough, relaxed=False)
        # What is left once each switch takes its better value, and the knapsacks over the switches.
        spare = enough - sum(min(own.values()) for own in losses.values())
        joined = [self._joined(row, losses, spare) for row in self._switch_rows]
        if (left := spare - max(knapsack.loss for knapsack in joined)) <= 0:
            checker.is_empty = True
            return
        lefts: dict[tuple[Any, int], int] = {}

        def left_with(switch: Any, value: int) -> int:
            if len(losses[switch]) == 1:
                return left
            if (switch, value) not in lefts:
                off = (knapsack.loss_off(switch, value == 1, spare) for knapsack in joined)
                lefts[switch, value] = spare - max(off)
            return lefts[switch, value]

        def stays(j: int, at_lower: bool) -> bool:
            if j in losses:
                return len(losses[j]) == 1 or left_with(j, int(at_lower)) <= 0
            block, slope = self._owners.get(j), found.slopes.get(j, 0)
            rise = max(0, slope if at_lower else -slope)
            if block is None:
                return rise >= left
            for value in losses[block.switch]:
                knapsack, is_held = cases.get((block, value)), j in block.held[value]
                if (room := left_with(block.switch, value)) <= 0 or (is_held and at_lower):
                    continue
                if is_held or knapsack is None or j not in knapsack.items:
                    if is_held or rise < room:
                        return False
                elif knapsack.loss_off(j, at_lower, knapsack.loss + room) < knapsack.loss + room:
                    return False
            return True

        checker.meter.spend(len(downs) + len(ups), 20, found.bits)
        proven = [
            (j, outward, end)
            for outward, columns, ends in ((1, downs, checker.lower), (-1, ups, checker.upper))
            for j in columns
            if checker.model.integer[j] and (end := ends[j]) is not None and stays(j, outward > 0)
        ]
        for claim in proven:
            checker.bound(*claim)
        self._follow_switches()

    def _follow_switches(self) -> None:
        checker = self._checker
        checker.meter.spend(self._count, 5)
        for switch, blocks in self._under.items():
            if switch is not None and (value := checker.lower[switch]) == checker.upper[switch]:
                for block in blocks:
                    held = block.held[value == 1]
                    flows = checker.live.entries(block.flows)[0] if held else ()
                    checker.meter.spend(len(flows), 4)
                    for j in flows:
                        if j in held and checker.upper[j] != held[j]:
                            checker.bound(j, 1, held[j])

    def _losses(
        self, found: Consequence, enough: int, relaxed: bool
    ) -> tuple[dict[Any, dict[int, int]], dict[tuple[_Block, int], Knapsack]]:
        """By switch and its value, and the knapsacks by block and that value."""
        checker, slopes, losses, cases = self._checker, found.slopes, {}, {}
        lower: list[Any] = checker.lower
        upper: list[Any] = checker.upper
        integer, entries = checker.model.integer, checker.live.entries
        self._effort.bits = found.bits
        checker.meter.spend(self._count, 60, found.bits)
        for switch, blocks in self._under.items():
            values = range(1) if switch is None else range(lower[switch], upper[switch] + 1)
            rise = slopes.get(switch, 0) if switch is not None and len(values) == 2 else 0
            own = {value: rise * value - min(rise, 0) for value in values}
            for block, value in ((block, value) for block in blocks for value in values):
                held, forgone = block.held[value], []
                loss: Exact = 0
                flows = entries(block.flows)[0] if held else ()
                checker.meter.spend(len(flows), 5, found.bits)
                for j in flows:
                    if j in held and (slope := slopes.get(j, 0)) < 0:
                        forgone.append((slope, lower[j] - upper[j]))
                    if lower[j] > held.get(j, lower[j]):
                        loss += enough
                loss += checker.sum_of_products(forgone, found.bits) if forgone else 0
                if block.row.columns or block.capacities[value] < 0:
                    items: dict[int, Item] = {
                        j: (
                            slopes.get(j, 0),
                            weight,
                            lower[j],
                            lower[j] if j in held else upper[j],
                            integer[j] and not relaxed,
                        )
                        for j, weight in zip(*entries(block.row), strict=True)
                    }
                    knapsack = Knapsack(items, block.capacities[value], enough, self._effort)
                    cases[block, value], loss = knapsack, loss + knapsack.loss
                own[value] += math.floor(loss)
            losses[switch] = own
        return losses, cases

    def _joined(self, row: Row, losses: dict[Any, dict[int, int]], enough: int) -> Knapsack:
        self._checker.meter.spend(len(row.columns) + 10 * len(losses))
        weights = dict(zip(row.columns, row.numerators, strict=True))
        items: dict[int, Item] = {
            switch: (
                own[max(own)] - own[min(own)],
                weights.get(switch, 0),
                min(own),
                max(own),
                True,
            )
            for switch, own in losses.items()
            if switch is not None
        }
        assert row.upper is not None
        return Knapsack(items, row.upper * row.denominator, enough, self._effort)
