"""The Lagrangian subproblem: all blocks under multipliers on the linking rows. Compiled.

Each solution in a box costs at least the rows' constant plus each block's best value. A block under
a switch has a *case* for each value of the switch, and the switches are themselves the items of one
more block, which holds the row over them.
"""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from pyomo_rcf.proof.allowance import WAIVED_SHARE, firm_and_soft
from pyomo_rcf.proof.blocks.oracle import Items
from pyomo_rcf.proof.blocks.partition import Blocks
from pyomo_rcf.proof.problem import Floats, int32
from pyomo_rcf.proof.tolerances import EPSILON, LEAST_MARGIN

with suppress(ImportError):
    import cython

INF, EPS, _LEAST_MARGIN, _WAIVED_SHARE = math.inf, EPSILON, LEAST_MARGIN, WAIVED_SHARE


class Subproblem:
    def __init__(self, blocks: Blocks) -> None:
        problem, matrix = blocks.problem, blocks.priced_matrix
        count, cases = problem.column_count, 2 * len(blocks.kinds)
        self.costs, self.offset, self.rests = problem.cost, problem.offset, problem.lower
        self.is_integer = problem.integer.view(np.uint8)
        self.column_starts, self.rows = int32(matrix.indptr), int32(matrix.indices)
        self.entries = matrix.data
        firm, soft = firm_and_soft(problem)
        self.row_lower, self.row_upper = blocks.linking_lower - firm, blocks.linking_upper + firm
        self.soft, self.largest_cost = soft, abs(problem.cost).max(initial=0)
        self.weights, self.held_at = blocks.weights, blocks.held_at.astype(np.int8)
        self.block_starts, self.block_kinds = int32(blocks.starts), int32(blocks.kinds)
        self.block_switches, self.switch_weights = int32(blocks.switches), blocks.switch_weights
        self.capacities, self.first_switch = blocks.capacities, blocks.first_switch
        self.least_count, self.most_count = blocks.switch_row
        self.switch_count, self.switch_kind = count - blocks.first_switch, blocks.switch_kind
        self.oracles = blocks.oracles()

        # The box's free columns as items, case by case, and last the switches.
        # A block with a switch has two cases.
        sizes, is_twice = np.diff(blocks.starts), blocks.switches >= 0
        most = count + int(sizes[is_twice].sum())
        entries = matrix.nnz + int(np.diff(matrix.indptr[blocks.starts])[is_twice].sum())
        self.items, self.switches = Items(most), Items(self.switch_count)
        self.item_costs, self.item_entries = np.empty(most), np.empty(entries)
        self.item_columns, self.item_starts = np.zeros((2, most + 1), np.int32)
        self.item_rows = np.empty(entries, np.int32)
        self.case_starts, self.case_blocks, self.case_sides = np.zeros((3, cases + 1), np.int32)
        self.rooms, self.values, self.prices = np.zeros((3, cases))
        self.activity = np.zeros(problem.row_count)
        # By switch and its value: whether the box allows it, its blocks' worth, and its bound.
        self.is_allowed = np.zeros((self.switch_count, 2), np.uint8)
        self.totals, self.forced = np.zeros((2, self.switch_count, 2))
        self.chosen, self.free = np.zeros((2, self.switch_count), np.int32)
        self.case_count = self.free_count = 0
        self.constant = self.switch_room = 0.0
        # From `prove`, by column: the least cost once it leaves its lower or upper bound.
        self.if_up, self.if_down = np.empty(count), np.empty(count)

    def prove(
        self, multipliers: Floats, lower: Floats, upper: Floats, limit: float, is_exact: bool
    ) -> float:
        """The least cost in a box. Unless ``is_exact``, a threshold within the limit may be low."""
        with cython.nogil:
            bound = self._prove(multipliers, lower, upper, limit, is_exact)
        return bound

    def narrow(self, lower: Floats, upper: Floats, limit: float) -> None:
        """Hold each column at a bound if the last proof shows that leaving it passes the limit."""
        for j in range(len(lower)):
            low, high = lower[j], upper[j]
            # A continuous flow passes only with its switch, which holds it down.
            if low < high:
                upper[j] = low if self.if_up[j] > limit else high
                lower[j] = high if self.if_down[j] > limit else low
        self.items.work += len(lower)

    def load(self, lower: Floats, upper: Floats) -> None:
        self.constant = self.offset
        self.activity[:] = 0.0
        for j in range(self.first_switch):
            if lower[j] != 0:
                self.constant += self.costs[j] * lower[j]
                for e in range(self.column_starts[j], self.column_starts[j + 1]):
                    self.activity[self.rows[e]] += self.entries[e] * lower[j]
        for s in range(self.switch_count):
            self.is_allowed[s, 0] = lower[self.first_switch + s] <= 0
            self.is_allowed[s, 1] = upper[self.first_switch + s] >= 1
        k = case = 0
        for block in range(len(self.block_kinds)):
            first, last = self.block_starts[block], self.block_starts[block + 1]
            switch, load, for_sale = self.block_switches[block], 0.0, 0.0
            if switch >= 0 and not (self.is_allowed[switch, 0] or self.is_allowed[switch, 1]):
                continue
            for j in range(first, last):
                load += self.weights[j] * lower[j]
                for_sale -= min(self.weights[j], 0.0) * (upper[j] - lower[j])
                if lower[j] > self.rests[j] and self.held_at[j] >= 0:
                    self.is_allowed[switch, self.held_at[j]] = 0
            for side in range(1 + (switch >= 0)):
                if switch >= 0 and not self.is_allowed[switch, side]:
                    continue
                room = self.capacities[block] - side * self.switch_weights[block] - load
                for j in range(first, last):
                    if lower[j] < upper[j] and not self._is_held(j, side, room + for_sale):
                        self._add_item(k, j, upper[j] - lower[j])
                        k += 1
                self.case_blocks[case], self.case_sides[case] = block, side
                self.rooms[case], self.case_starts[case + 1] = room, k
                case += 1
        self.case_count = case
        for s in range(self.switch_count):
            self._add_item(k + s, self.first_switch + s, 1.0)
        self.items.work += 2 * self.first_switch + 4 * k

    def _is_held(self, column: int, side: int, room: float) -> bool:
        if self.held_at[column] == side:
            return True
        return self.weights[column] > max(room, 0.0) and self.is_integer[column] != 0

    def _add_item(self, k: int, column: int, width: float) -> None:
        self.item_columns[k], self.item_costs[k] = column, self.costs[column]
        self.items.weights[k], self.items.widths[k] = self.weights[column], width
        self.items.is_whole[k] = self.is_integer[column]
        at = self.item_starts[k]
        for e in range(self.column_starts[column], self.column_starts[column + 1]):
            self.item_rows[at], self.item_entries[at] = self.rows[e], self.entries[e]
            at += 1
        self.item_starts[k + 1] = at

    def price(self, multipliers: Floats) -> float:
        """Set the items' reduced costs, and return what the rows and the lower bounds add."""
        count = self.case_starts[self.case_count] + self.switch_count
        for k in range(count):
            cost = self.item_costs[k]
            for e in range(self.item_starts[k], self.item_starts[k + 1]):
                cost -= self.item_entries[e] * multipliers[self.item_rows[e]]
            self.items.costs[k] = cost
        total = self.constant
        for i in range(len(multipliers)):
            if multipliers[i] != 0:
                side = self.row_lower[i] if multipliers[i] > 0 else self.row_upper[i]
                total += multipliers[i] * (side - self.activity[i])
        self.items.work += (count + self.item_starts[count]) / 2.0 + len(multipliers)
        return total

    def solve_case(self, case: int) -> None:
        block, side = self.case_blocks[case], self.case_sides[case]
        first, last = self.case_starts[case], self.case_starts[case + 1]
        self.values[case] = self.oracles.best_of(
            self.block_kinds[block], self.items, first, last, self.rooms[case]
        )
        self.prices[2 * block + side] = self.items.price

    def choose(self) -> float:
        """Set the switches for the cases' values, and return what all blocks cost then."""
        total, first = 0.0, self.case_starts[self.case_count]
        for s in range(self.switch_count):
            self.totals[s, 0] = 0.0 if self.is_allowed[s, 0] else INF
            self.totals[s, 1] = self.items.costs[first + s] if self.is_allowed[s, 1] else INF
        for case in range(self.case_count):
            switch = self.block_switches[self.case_blocks[case]]
            if switch < 0:
                total += self.values[case]
            else:
                self.totals[switch, self.case_sides[case]] += self.values[case]
        k, settled, wanted = 0, 0.0, 0.0
        for s in range(self.switch_count):
            weight, off, on = (
                self.weights[self.first_switch + s],
                self.totals[s, 0],
                self.totals[s, 1],
            )
            self.chosen[s] = on < off
            wanted += weight * self.chosen[s]
            if max(off, on) == INF:
                total, settled = total + min(off, on), settled + weight * self.chosen[s]
                continue
            total += off
            self.free[k], self.switches.costs[k], self.switches.weights[k] = s, on - off, weight
            self.switches.widths[k], self.switches.is_whole[k] = 1.0, 1
            k += 1
        self.free_count, self.switch_room = k, self.most_count - settled
        # Of a row with two sides, keep the one that the switches would break.
        if wanted < self.least_count or self.most_count == INF > -self.least_count:
            self.switch_room = settled - self.least_count
            for at in range(k):
                self.switches.weights[at] *= -1
        total += self.oracles.best_of(self.switch_kind, self.switches, 0, k, self.switch_room)
        for at in range(k):
            self.chosen[self.free[at]] = self.switches.taken[at] > 0.5
        self.items.work += 4 * self.switch_count + self.case_count + self.switches.work
        self.switches.work = 0.0
        return total

    def is_chosen(self, case: int) -> bool:
        switch = self.block_switches[self.case_blocks[case]]
        return switch < 0 or self.chosen[switch] == self.case_sides[case]

    def _prove(
        self, multipliers: Floats, lower: Floats, upper: Floats, limit: float, is_exact: bool
    ) -> float:
        # NaN fails too. Below this size no product overflows.
        is_void = False
        for i in range(len(multipliers)):
            is_void |= not abs(multipliers[i]) < 1e100
        self.load(lower, upper)
        bound = self.price(multipliers)
        for case in range(self.case_count):
            self.solve_case(case)
        blocks = self.choose()
        bound += blocks - self._margin(multipliers, lower)
        bound -= self._charge(multipliers, bound)
        if blocks == INF and not is_void:
            return INF
        # A multiplier against an infinite side proves nothing.
        is_void |= not -INF < bound < INF
        self.if_up[:] = -INF if is_void else INF
        self.if_down[:] = -INF if is_void else INF
        if is_void or bound > limit:
            return -INF if is_void else bound
        for s in range(self.switch_count):
            for side in range(2):
                self.forced[s, side] = bound if self.totals[s, side] < INF else INF
        enough = _enough(bound, limit, is_exact)
        self.oracles.force_of(
            self.switch_kind, self.switches, 0, self.free_count, self.switch_room, enough, is_exact
        )
        for at in range(self.free_count):
            self.forced[self.free[at], 0] = _above(bound, self.switches.rises_down[at])
            self.forced[self.free[at], 1] = _above(bound, self.switches.rises_up[at])
        for s in range(self.switch_count):
            self.if_down[self.first_switch + s] = self.forced[s, 0]
            self.if_up[self.first_switch + s] = self.forced[s, 1]
        for case in range(self.case_count):
            self._force_case(case, bound, limit, is_exact)
        return bound

    def _margin(self, multipliers: Floats, lower: Floats) -> float:
        """More than the round-off in the reduced costs, and in the sums outside the oracles."""
        in_costs = in_sums = 0.0
        terms = len(multipliers) + self.case_count + self.switch_count + 8
        for k in range(self.case_starts[self.case_count] + self.switch_count):
            size = abs(self.item_costs[k])
            for e in range(self.item_starts[k], self.item_starts[k + 1]):
                size += abs(self.item_entries[e] * multipliers[self.item_rows[e]])
            steps = self.item_starts[k + 1] - self.item_starts[k] + 4
            in_costs += steps * size * self.items.widths[k]
        for j in range(self.first_switch):
            if lower[j] != 0:
                in_sums, terms = in_sums + abs(self.costs[j] * lower[j]), terms + 1
                for e in range(self.column_starts[j], self.column_starts[j + 1]):
                    in_sums += abs(self.entries[e] * multipliers[self.rows[e]] * lower[j])
        for i in range(len(multipliers)):
            if multipliers[i] != 0:
                side = self.row_lower[i] if multipliers[i] > 0 else self.row_upper[i]
                in_sums += abs(multipliers[i] * side)
        for case in range(self.case_count):
            in_sums += abs(self.values[case]) if self.values[case] < INF else 0.0
        for s in range(self.switch_count):
            in_sums += abs(self.items.costs[self.case_starts[self.case_count] + s])
        in_costs += terms * abs(self.offset)
        return EPS * in_costs + max(_LEAST_MARGIN, 2 * EPS * terms) * in_sums

    def _charge(self, multipliers: Floats, bound: float) -> float:
        """For the soft rows' allowances."""
        charge = -_WAIVED_SHARE * (abs(bound - self.offset) + self.largest_cost)
        for i in range(len(multipliers)):
            charge += abs(multipliers[i]) * self.soft[i]
        return max(charge, 0.0)

    def _force_case(self, case: int, bound: float, limit: float, is_exact: bool) -> None:
        """A column's threshold is the least over the cases of its block."""
        block, side = self.case_blocks[case], self.case_sides[case]
        first, last = self.case_starts[case], self.case_starts[case + 1]
        switch = self.block_switches[block]
        bound = bound if switch < 0 else self.forced[switch, side]
        if bound <= limit:
            enough, kind = _enough(bound, limit, is_exact), self.block_kinds[block]
            self.oracles.force_of(kind, self.items, first, last, self.rooms[case], enough, is_exact)
        k = first
        for j in range(self.block_starts[block], self.block_starts[block + 1]):
            # A column that this case holds down is no item of it.
            up, down = INF, 0.0
            if k < last and self.item_columns[k] == j:
                is_priced = bound <= limit and self.items.is_whole[k]
                up = self.items.rises_up[k] if is_priced else 0.0
                down = self.items.rises_down[k] if is_priced else 0.0
                k += 1
            self.if_up[j] = min(self.if_up[j], _above(bound, up))
            self.if_down[j] = min(self.if_down[j], _above(bound, down))


def _enough(bound: float, limit: float, is_exact: bool) -> float:
    """A rise that passes the limit. An exact threshold is also of use some way beyond."""
    return (2.0 if is_exact else 1.001) * (limit - bound) + 1e-12 * abs(limit) + 1e-300


def _above(bound: float, rise: float) -> float:
    """The sum, rounded down."""
    total = bound + rise
    return total if rise == 0 or total == INF else total - 2 * EPS * (abs(bound) + rise)
