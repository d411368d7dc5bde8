"""The rule with each block's patterns as the paths of a decision diagram, which copies share."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from pyomo_rcf.certificates.checker import Checker, Consequence
from pyomo_rcf.certificates.exact_model import Row
from pyomo_rcf.certificates.meter import FRACTION, Meter
from pyomo_rcf.certificates.proof import InvalidMove, Vector
from pyomo_rcf.certificates.trees.reductions import sides_of

# By step above the column's least value, and by node: the node in the next layer, or -1.
Layer = list[list[int]]
# A row's layers with their whole entries. The most that they add up to over the steps is its side.
Terms = tuple[tuple[int, int], ...]

_MOST_VALUES, _MOST_ARCS = 1_000, 8_000_000
# Floats blur decimals by less than this share. With the blur, hardly two states would be equal.
_BLUR, _DECIMALS = Fraction(1, 10**12), 6


@dataclass(frozen=True, eq=False)
class Diagram:
    """In each solution, each copy's values are a path from node 0 of the first layer."""

    copies: list[list[int]]
    least: list[int]
    layers: list[Layer]

    @classmethod
    def over(cls, checker: Checker, copies: list[list[int]]) -> Diagram:
        """With no rows."""
        if not (copies and copies[0]) or any(len(own) != len(copies[0]) for own in copies):
            raise InvalidMove(
                "the copies of a diagram have no variables, or differ in their number"
            )
        checker.meter.spend(len(copies) * len(copies[0]), 10)
        least, layers = [], []
        for columns in zip(*copies, strict=True):
            ends: list[Any] = [own[j] for j in columns for own in (checker.lower, checker.upper)]
            is_whole = all(checker.model.integer[j] for j in columns) and None not in ends
            if not is_whole or (count := int(max(ends) - min(ends)) + 1) > _MOST_VALUES:
                raise InvalidMove("a variable of a diagram is no integer with few values")
            checker.meter.spend(count, 3)
            checker.meter.keep(3 * count + len(columns))
            least.append(int(min(ends)))
            layers.append([[0] for _ in range(count)])
        return cls(copies, least, layers)

    @property
    def size(self) -> int:
        return sum((len(layer[0]) + 10) * len(layer) for layer in self.layers)

    def refined(self, checker: Checker, rows: list[list[int]]) -> Diagram:
        """By what the rows of every copy have in common, each with its loosest side."""
        checker.meter.spend(len(rows) * len(self.layers), 2)
        common, *others = (
            dict(self._sides(checker, *own)) for own in zip(self.copies, rows, strict=True)
        )
        for own in others:
            common = {
                terms: max(side, own[terms]) for terms, side in common.items() if terms in own
            }
        layers = _meeting(self.layers, common, checker.meter)
        return self if layers is None else replace(self, layers=_reduced(layers, checker.meter))

    def _sides(
        self, checker: Checker, columns: list[int], rows: list[int]
    ) -> Iterator[tuple[Terms, int]]:
        """Any other column is taken at its most lenient bound."""
        places, meter = {j: k for k, j in enumerate(columns)}, checker.meter
        for i in rows:
            meter.spend(len(checker.model.rows[i].columns) + 5, 15)
            for row in sides_of(checker.model.rows[i]):
                entries = [*zip(row.columns, row.numerators, strict=True)]
                ends: list[Any] = [
                    self.least[places[j]]
                    if j in places
                    else (checker.lower if a > 0 else checker.upper)[j]
                    for j, a in entries
                ]
                if None not in ends:
                    taken = checker.sum_of_products(zip(row.numerators, ends, strict=True))
                    terms = tuple(sorted((places[j], a) for j, a in entries if j in places))
                    yield self._in_decimals(row, terms, taken, meter)

    def _in_decimals(self, row: Row, terms: Terms, taken: Any, meter: Meter) -> tuple[Terms, int]:
        """The side gains what the rounding of the entries can add."""
        below = row.denominator
        assert row.upper is not None
        room = row.upper * below - taken
        for unit in (10**power for power in range(_DECIMALS + 1) if below > 1):
            meter.spend(len(terms) + 1, 2 * FRACTION, below.bit_length(), below.bit_length())
            nearest = [(k, a * unit, (2 * a * unit + below) // (2 * below)) for k, a in terms]
            if all(abs(whole * below - a) <= _BLUR * abs(a) for _, a, whole in nearest):
                errors = (
                    max(0, whole * below - a) * (len(self.layers[k]) - 1) for k, a, whole in nearest
                )
                return tuple((k, whole) for k, _, whole in nearest), (
                    room * unit + sum(errors)
                ) // below
        return terms, math.floor(room)


def _meeting(layers: list[Layer], rows: dict[Terms, int], meter: Meter) -> list[Layer] | None:
    """The paths that meet the rows, unless that takes too many arcs.

    A state is a node and, for the rest of each open row, the most that it may add up to.
    """
    # By rest: its first layer, that entry, the rest after it, and the range of its sum.
    rests, numbers = [(-1, 0, 0, 0, 0)], dict[tuple[int, int, int], int]()
    opening: list[list[tuple[int, int]]] = [[] for _ in layers]
    for terms, side in rows.items():
        rest = 0
        meter.note(side)
        for k, entry in reversed(terms):
            key, term, (low, high) = (k, entry, rest), entry * (len(layers[k]) - 1), rests[rest][3:]
            if (rest := numbers.setdefault(key, len(rests))) == len(rests):
                meter.note(term)
                rests.append((*key, low + min(term, 0), high + max(term, 0)))
        opening[max(0, rests[rest][0])].append((rest, side))
    meter.hold(8 * len(rests))

    new_layers, arcs, active = [], 0, list[int]()
    states: dict[tuple[int, ...], int] = {(0,): 0}
    for k, layer in enumerate(layers):
        if (arcs := arcs + len(states) * len(layer)) > _MOST_ARCS:
            return None
        active += [rest for rest, _ in opening[k]]
        meter.spend((len(states) + 1) * len(layer), 3 * len(active) + 12)
        meter.hold(arcs + len(states) * (len(layer) + 1) * (len(active) + 4) // 3, meter.longest)
        moves = [rests[rest][1:3] if rests[rest][0] == k else (0, rest) for rest in active]
        active = list(dict.fromkeys(rest for _, rest in moves))
        places, sides = (
            {rest: at for at, rest in enumerate(active, 1)},
            tuple(side for _, side in opening[k]),
        )
        loosest, found, new_layer = (
            [0, *(rests[rest][4] for rest in active)],
            dict[tuple[int, ...], int](),
            [],
        )
        for step, heads in enumerate(layer):
            uses = [(entry * step, places[rest], rests[rest][3]) for entry, rest in moves]
            new_layer.append(children := [-1] * len(states))
            for number, (node, *rooms) in enumerate(states):
                if heads[node] >= 0:
                    new = [heads[node], *loosest[1:]]
                    for room, (taken, place, low) in zip((*rooms, *sides), uses, strict=True):
                        if (room := room - taken) < new[place]:
                            new[place] = room
                            if room < low:
                                break
                    else:
                        children[number] = found.setdefault(tuple(new), len(found))
        new_layers.append(new_layer)
        states = found
    return new_layers


def _reduced(layers: list[Layer], meter: Meter) -> list[Layer]:
    """Without the nodes that have no way down, and with those merged that have the same arcs."""
    reduced, numbers = [], [0, -1]
    for layer in reversed(layers):
        meter.spend((len(layer[0]) + 10) * len(layer), 4)
        dead, known = (-1,) * len(layer), dict[tuple[int, ...], int]()
        nodes = zip(*(map(numbers.__getitem__, heads) for heads in layer), strict=True)
        numbers = [-1 if node == dead else known.setdefault(node, len(known)) for node in nodes] + [
            -1
        ]
        reduced.append([*map(list, zip(*(known or [dead]), strict=True))])
        meter.keep((len(known) + 3) * len(layer) // 2)
    return reduced[::-1]


def thinned(checker: Checker, diagrams: list[Diagram], multipliers: Vector) -> list[Diagram]:
    """Each copy loses at least its best path. What is left of the room thins and bounds them."""
    found = checker.consequence(multipliers, False)
    if checker.is_empty or found is None or found.unanchored:
        return diagrams
    room = math.floor(found.room)
    passes = [_passes(checker, own, found, max(0, room) + 1) for own in diagrams]
    gap = room - sum(below[0][0] * count for own in passes for _, below, count in own)
    if gap < 0:
        checker.is_empty = True
        return diagrams
    return [_within(checker, *pair, gap, found.bits) for pair in zip(diagrams, passes, strict=True)]


# By layer: the loss of each step, and the least loss below each node. Then how many copies have it.
Pass = tuple[tuple[tuple[int, ...], ...], list[list[int]], int]


def _passes(checker: Checker, diagram: Diagram, found: Consequence, too_much: int) -> list[Pass]:
    """Copies with the same losses share one. A step out of bounds loses too much."""
    lower: list[Any] = checker.lower
    upper: list[Any] = checker.upper
    counts: dict[tuple[tuple[int, ...], ...], int] = {}
    checker.meter.spend(len(diagram.copies) * (sum(map(len, diagram.layers)) + 5), 10, found.bits)
    for columns in diagram.copies:
        losses = tuple(
            tuple(
                slope * (x - (lower if slope > 0 else upper)[j])
                if lower[j] <= x <= upper[j]
                else too_much
                for x in range(least, least + len(layer))
            )
            for j, least, layer in zip(columns, diagram.least, diagram.layers, strict=True)
            for slope in [found.slopes.get(j, 0)]
        )
        counts[losses] = counts.get(losses, 0) + 1
    passes = []
    for losses, count in counts.items():
        checker.meter.spend(size := diagram.size, 2, found.bits)
        checker.meter.keep(size // 2, found.bits)
        below = [[0, too_much]]
        for layer, own in zip(diagram.layers[::-1], losses[::-1], strict=True):
            ways = (
                [loss + below[-1][head] for head in heads]
                for loss, heads in zip(own, layer, strict=True)
            )
            below.append([*map(min, zip(*ways, strict=True)), too_much])
        passes.append((losses, below[::-1], count))
    return passes


def _within(checker: Checker, diagram: Diagram, passes: list[Pass], gap: int, bits: int) -> Diagram:
    """The arcs on a path that some copy can take."""
    kept = [[[-1] * len(heads) for heads in layer] for layer in diagram.layers]
    for losses, below, _ in passes:
        checker.meter.spend(diagram.size, 3, bits)
        # By node that such a path reaches: the most that it may still lose.
        rooms = {0: below[0][0] + gap}
        for k, layer in enumerate(diagram.layers):
            above, rooms, least = rooms, {}, below[k + 1]
            for loss, heads, own in zip(losses[k], layer, kept[k], strict=True):
                for node, room in above.items():
                    if (room := room - loss) >= least[head := heads[node]] and head >= 0:
                        own[node], rooms[head] = head, max(room, rooms.get(head, 0))
    for k, layer in enumerate(kept):
        steps = [step for step, heads in enumerate(layer) if max(heads) >= 0]
        for columns in diagram.copies:
            checker.bound(columns[k], -1, diagram.least[k] + steps[0])
            checker.bound(columns[k], 1, diagram.least[k] + steps[-1])
    return replace(diagram, layers=_reduced(kept, checker.meter))
