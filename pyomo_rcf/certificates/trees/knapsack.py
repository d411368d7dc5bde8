"""What one row costs the columns that would each rather sit at a bound, exactly."""

from __future__ import annotations

import math
from bisect import bisect_left
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

from pyomo_rcf.certificates import limits
from pyomo_rcf.certificates.exact_model import Exact
from pyomo_rcf.certificates.meter import FRACTION, Meter

# A column's reduced cost, its weight, its bounds, and whether it is an integer.
Item = tuple[int, int, Exact, Exact, bool]
# A cost, the weight that it takes off the row, and the column of which it is one unit, or -1.
_Piece = tuple[Exact, Exact, int]


@dataclass
class Effort:
    """What the knapsacks of one tree share."""

    meter: Meter = field(default_factory=Meter)
    # The length of the costs at present.
    bits: int = 0
    # The searches that had to stop at the limit.
    cut_short: int = 0


class Knapsack:
    """``loss`` is the least cost of moving items off their cheaper ends until the row holds.

    A loss may be too low, never too high, and one of ``enough`` stands for that or more.
    """

    def __init__(
        self, items: dict[int, Item], capacity: Exact, enough: int, effort: Effort
    ) -> None:
        self.items, self._effort, self._excess = items, effort, -capacity
        # Sums of continuous items' bounds are over this denominator.
        below = effort.meter.lcm(
            {end.denominator for item in items.values() if not item[4] for end in item[2:4]}
        )
        self._bits = effort.bits + below.bit_length(), below.bit_length()
        self._each = 6 if below == 1 else 3 * FRACTION
        self._spend(len(items) + 10)
        # What one unit of each helpful move costs and brings, its range, and its column.
        self._options: list[Any] = []
        for j, (slope, weight, low, high, is_whole) in items.items():
            if slope > 0 or (slope == 0 and weight > 0):
                self._excess += weight * low
                weight = -weight
            else:
                self._excess += weight * high
            if weight > 0 and low < high:
                self._options.append((abs(slope), weight, high - low, is_whole, j))
        self._flips: list[tuple[Any, Exact, Exact, int]] | None = None
        self.loss = self._least(self._excess, -1, enough)

    def loss_off(self, j: int, leaves_lower: bool, enough: int) -> int:
        """The same once an integer has moved a unit or more off its lower or its upper bound."""
        slope, weight, low, high, _ = self.items[j]
        if low == high:
            return enough
        if leaves_lower != (slope > 0 or (slope == 0 and weight > 0)):
            return self._least(self._excess, j, enough)
        excess = self._excess + (weight if leaves_lower else -weight)
        return min(enough, abs(slope) + self._least(excess, j, enough - abs(slope)))

    def _spend(self, turns: int) -> None:
        self._effort.meter.spend(turns, self._each, *self._bits)

    def _prepare(self) -> None:
        """Find a price for the row. Each piece then costs its reduced cost to flip."""
        pieces = sum(option[2].bit_length() + 1 if option[3] else 1 for option in self._options)
        self._spend(2 * pieces + 10)
        self._effort.meter.keep(4 * pieces, self._bits[0] + self._effort.meter.longest)
        # Two ratios of integers differ by at least one over the product of their denominators.
        shift = 2 * max((weight for _, weight, *_ in self._options), default=1).bit_length()
        self._options.sort(key=lambda option: (option[0] << shift) // option[1])
        left, price, unit = self._excess, 0, 1
        whole: list[_Piece] = []
        fills: list[_Piece] = []
        for cost, weight, width, is_whole, j in self._options:
            if left > 0:
                price, unit = cost, weight
            left -= weight * width
            if not is_whole:
                fills.append((cost * width, weight * width, j))
                continue
            # One unit, and then 1, 2, 4 and so on, so that the rest can take any value too.
            whole.append((cost, weight, j))
            width, units = width - 1, 1
            while width > 0:
                units = min(units, width)
                whole.append((cost * units, weight * units, -1))
                width, units = width - units, 2 * units
        self._price, self._unit, self._fills, self._flips = price, unit, fills, []
        self._all_weight = self._excess - left
        self._fill_costs = [0, *accumulate(piece[0] for piece in fills)]
        self._fill_weights = [0, *accumulate(piece[1] for piece in fills)]
        self._fill_gain = sum(min(0, cost * unit - price * weight) for cost, weight, _ in fills)
        self._cost: Exact = 0
        self._weight: Exact = 0
        self._taken: dict[int, _Piece] = {}
        for cost, weight, j in whole:
            if (reduced := cost * unit - price * weight) < 0:
                self._cost, self._weight = self._cost + cost, self._weight + weight
                self._taken[j], cost, weight = (cost, weight, j), -cost, -weight
            self._flips.append((abs(reduced), cost, weight, j))
        self._flips.sort()

    def _least(self, excess: Exact, held: int, best: int) -> int:
        """Of taking this much off the row, without one unit of the column ``held``."""
        if excess <= 0 or best <= 0:
            return min(0, best)
        if self._flips is None:
            self._prepare()
        assert self._flips is not None
        if excess > self._all_weight:
            return best
        price, unit, cost, weight = self._price, self._unit, self._cost, self._weight
        meter = self._effort.meter
        if held >= 0 and held in self._taken:
            cost, weight = cost - self._taken[held][0], weight - self._taken[held][1]
        # A state is the excess that it leaves, and its cost. By the price, it leads to nothing
        # cheaper than ``(cost * unit + price * excess + fill_gain) / unit``.
        states = [(excess - weight if self._fills else math.ceil(excess) - weight, cost)]
        floor = cost * unit + price * states[0][0] + self._fill_gain
        if not isinstance(states[0][0], int):
            self._each = 3 * FRACTION
        self._spend(5)
        best, visited = self._best_of(states, best), 0
        for reduced, cost, weight, j in self._flips:
            if floor + reduced >= best * unit or not states:
                break
            if j == held >= 0:
                continue
            if (visited := visited + len(states)) > limits.MOST_STATES:
                self._effort.cut_short += 1
                limits.check_long_searches(self._effort.cut_short)
                return max(0, (floor + reduced) // unit)
            self._spend(len(states) + 5)
            meter.hold(6 * len(states), self._bits[0] + meter.longest)
            most = best * unit - self._fill_gain - reduced
            states = [state for state in states if state[1] * unit + price * state[0] < most]
            flipped = [(left - weight, paid + cost) for left, paid in states]
            best, cheapest, merged = self._best_of(flipped, best), None, sorted(states + flipped)
            states = []
            for state in merged:
                if cheapest is None or state[1] < cheapest:
                    states.append(state)
                    cheapest = state[1]
        return best

    def _best_of(self, states: list[tuple[Exact, Exact]], best: int) -> int:
        """The continuous pieces take off what each state leaves, the cheapest first."""
        weights = self._fill_weights
        for left, cost in states:
            if left > weights[-1]:
                break
            if left > 0:
                k = bisect_left(weights, left) - 1
                price, weight, _ = self._fills[k]
                cost += self._fill_costs[k] + (left - weights[k]) * price // weight
            if cost < best:
                best = math.floor(cost)
        return best
