"""Deflected subgradient steps on the linking rows' multipliers. Compiled. It only steers."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from pyomo_rcf.proof.blocks.subproblem import Subproblem
from pyomo_rcf.proof.problem import Floats

with suppress(ImportError):
    import cython

INF = math.inf
# The last direction's weight beside a subgradient of the same length (Sherali and Ulular 1989).
_DEFLECTION = 0.85
# Of the step after one that gains nothing, and of the radius after the steps have left it.
_SHORTENING, _WIDENING = 0.9, 1.5


class Subgradient:
    """Steps are measured in the rows' ``scales``, and keep between ``least`` and ``most``.

    Within ``radius`` of a centre, no reduced cost falls by more than the radius times the column's
    reach. So the dearer columns are left out until the steps leave that box.
    """

    def __init__(
        self, subproblem: Subproblem, scales: Floats, least: Floats, most: Floats, reaches: Floats
    ) -> None:
        self.subproblem, self.scales, self.least, self.most = subproblem, scales, least, most
        self.reaches, self.radius, self.is_exact = reaches, INF, False
        # In passes over an item. A run then returns for the clock and for Ctrl-C.
        self.longest = INF
        self.trial, self.centre, self.slope, self.direction = np.zeros((4, len(scales)))
        self.mean, self.screened = np.zeros((2, len(reaches)))
        self.is_solved = np.zeros(len(subproblem.values), np.uint8)

    def run(
        self, best: Floats, lower: Floats, upper: Floats, limit: float, aim: float, steps: int
    ) -> float:
        """Improve the multipliers in place by Polyak steps, and return their value."""
        with cython.nogil:
            return self._run(self.subproblem, best, lower, upper, limit, aim, steps)

    def _run(
        self,
        sub: Subproblem,
        best: Floats,
        lower: Floats,
        upper: Floats,
        limit: float,
        aim: float,
        steps: int,
    ) -> float:
        for i in range(len(best)):
            self.trial[i], self.direction[i] = min(max(best[i], self.least[i]), self.most[i]), 0.0
        self.mean[:], self.is_exact = 0.0, False
        self._screen(sub, lower, upper)
        bound, length, shares, distance, end = -INF, 1.0, 0.0, 0.0, sub.items.work + self.longest
        for step in range(1, steps + 1):
            value = self._evaluate(sub)
            # Later optima count for more in the mean.
            norm, shares = self._add_choice(sub, step), shares + step
            self.is_exact = norm == 0 and value < INF
            if value > bound or self.is_exact:
                bound = value
                for i in range(len(best)):
                    best[i] = self.trial[i]
            else:
                length *= _SHORTENING
            if self.is_exact:
                self.mean[:], shares = 0.0, 1.0
                self._add_choice(sub, 1.0)
            if self.is_exact or value > limit or value == INF or sub.items.work > end:
                break
            distance = self._step(norm, length * (aim - value))
            if distance > self.radius:
                self.radius = _WIDENING * max(self.radius, distance / 4)
                self._screen(sub, lower, upper)
            elif step == steps:
                self.radius = min(self.radius, max(self.radius / 2, 2 * distance), 10 * distance)
        for j in range(len(lower)):
            self.mean[j] = lower[j] * (j < sub.first_switch) + self.mean[j] / shares
        return bound

    def _step(self, norm: float, rise: float) -> float:
        """Move as far as the direction promises this rise. Returns the distance from the centre."""
        old = length = distance = 0.0
        for i in range(len(self.trial)):
            old += self.direction[i] ** 2
        kept = _DEFLECTION * (norm / old) ** 0.5 if old > 0 else 0.0
        for i in range(len(self.trial)):
            self.direction[i] = way = kept * self.direction[i] + self.slope[i]
            if self.trial[i] < self.most[i] if way > 0 else self.trial[i] > self.least[i]:
                length += way * way
        for i in range(len(self.trial)):
            move = rise / length * self.direction[i] / self.scales[i] if length > 0 else 0.0
            self.trial[i] = min(max(self.trial[i] + move, self.least[i]), self.most[i])
            distance = max(distance, abs(self.trial[i] - self.centre[i]) * self.scales[i])
        return distance

    def _screen(self, sub: Subproblem, lower: Floats, upper: Floats) -> None:
        for i in range(len(self.trial)):
            self.centre[i] = self.trial[i]
        for j in range(len(lower)):
            cost = sub.costs[j]
            if lower[j] < upper[j]:
                for e in range(sub.column_starts[j], sub.column_starts[j + 1]):
                    cost -= sub.entries[e] * self.trial[sub.rows[e]]
            self.screened[j] = lower[j] if cost > self.radius * self.reaches[j] else upper[j]
        sub.items.work += 3 * len(lower)
        sub.load(lower, self.screened)

    def _evaluate(self, sub: Subproblem) -> float:
        """A case has the LP's bound at its last price of room, until its switch would choose it."""
        value = sub.price(self.trial)
        for case in range(sub.case_count):
            self.is_solved[case] = sub.is_chosen(case)
            if self.is_solved[case]:
                sub.solve_case(case)
                continue
            price = sub.prices[2 * sub.case_blocks[case] + sub.case_sides[case]]
            floor = -price * sub.rooms[case]
            for k in range(sub.case_starts[case], sub.case_starts[case + 1]):
                cost = sub.items.costs[k] + price * sub.items.weights[k]
                floor += min(cost, 0.0) * sub.items.widths[k]
            sub.values[case] = floor
        while True:
            blocks, is_settled = sub.choose(), True
            for case in range(sub.case_count):
                if not self.is_solved[case] and sub.is_chosen(case):
                    floor, self.is_solved[case] = sub.values[case], 1
                    sub.solve_case(case)
                    is_settled &= sub.values[case] <= floor
            if is_settled or blocks == INF:
                return value + blocks

    def _add_choice(self, sub: Subproblem, share: float) -> float:
        """Add the subproblem's optimum to the mean. Returns its subgradient's squared length."""
        for i in range(len(self.slope)):
            self.slope[i] = sub.activity[i]
        first_switch, norm = sub.case_starts[sub.case_count], 0.0
        for s in range(sub.switch_count):
            sub.items.taken[first_switch + s] = sub.chosen[s]
        for case in range(sub.case_count + 1):
            last = first_switch + sub.switch_count
            if case < sub.case_count:
                last = sub.case_starts[case + sub.is_chosen(case)]
            for k in range(sub.case_starts[case], last):
                if sub.items.taken[k] != 0:
                    self.mean[sub.item_columns[k]] += share * sub.items.taken[k]
                    for e in range(sub.item_starts[k], sub.item_starts[k + 1]):
                        self.slope[sub.item_rows[e]] += sub.item_entries[e] * sub.items.taken[k]
        for i in range(len(self.slope)):
            side, at = min(max(self.slope[i], sub.row_lower[i]), sub.row_upper[i]), self.trial[i]
            side = sub.row_lower[i] if at > 0 else sub.row_upper[i] if at < 0 else side
            slope = (side - self.slope[i]) / self.scales[i]
            is_blocked = at >= self.most[i] if slope > 0 else at <= self.least[i]
            self.slope[i] = 0.0 if is_blocked or abs(slope) < 1e-9 else slope
            norm += self.slope[i] ** 2
        sub.items.work += 6 * len(self.slope)
        return norm
