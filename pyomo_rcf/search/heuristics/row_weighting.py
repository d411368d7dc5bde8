"""Local search for set covering, in which a row weighs more the longer it stays uncovered.

After Gao, Yao, Weise and Li (2015), but on a core and with the duals as the first weights.
"""

from __future__ import annotations

import math
import random

import numpy as np

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.problem import Floats, Problem
from pyomo_rcf.search.heuristics.greedy import cheapest_of
from pyomo_rcf.search.state import SearchState

_COLUMNS_A_ROW = 10
# Of the mean dual: what each row starts with besides its own, and what it gains in a step.
_BASE, _RISE = 0.5, 0.05
_TABU_STEPS = 3
_STEPS_A_TURN, _STEPS_A_CORE_AND_ROW = 200, 100


class RowWeighting:
    @staticmethod
    def suits(problem: Problem) -> bool:
        is_covering = (problem.row_lower == 1).all() and np.isinf(problem.row_upper).all()
        is_plain = problem.binary.all() and (problem.matrix.data == 1).all()
        return bool(is_covering and is_plain and (problem.cost > 0).all())

    def __init__(self, problem: Problem, duals: Floats, state: SearchState, budget: Budget) -> None:
        self._problem, self._duals = problem, np.maximum(duals, 0)
        self._state, self._budget = state, budget
        self._random, self._cores = np.random.default_rng(0), 0
        self._walk: _Walk | None = None
        self._columns, self._value = np.empty(0, np.intp), math.inf

    def step(self) -> None:
        state, walk = self._state, self._walk
        if state.point is None:
            return
        is_spent = walk and walk.steps > _STEPS_A_CORE_AND_ROW * self._problem.row_count
        if walk is None or is_spent or state.value < self._value:
            self._walk = walk = self._walk_from(state.point)
        cover = walk.cheaper_cover(_STEPS_A_TURN)
        self._budget.work += _STEPS_A_TURN * walk.work_a_step
        if cover is not None:
            point = np.zeros(self._problem.column_count)
            point[self._columns[cover]] = 1
            state.consider(point)
        self._value = state.value

    def _walk_from(self, point: Floats) -> _Walk:
        """Many columns tie at the optimal duals, so each later core is from duals a little off."""
        problem, duals = self._problem, self._duals
        noise = self._random.uniform(-0.1, 0.1, len(duals)) * (self._cores > 0)
        prices = np.where(point > 0, -np.inf, problem.reduced_costs(duals * (1 + noise)))
        self._columns = cheapest_of(prices, _COLUMNS_A_ROW * problem.row_count)
        self._budget.work += problem.matrix.nnz / 100 + 2 * len(self._columns)
        self._cores += 1
        core = problem.with_columns(self._columns)
        return _Walk(core, duals, np.flatnonzero(point[self._columns]).tolist())


class _Walk:
    """It holds columns that cost less than the best cover, and swaps them until they cover."""

    def __init__(self, core: Problem, duals: Floats, cover: list[int]) -> None:
        by_column, by_row = core.matrix, core.by_row
        self._rows = [part.tolist() for part in np.split(by_column.indices, by_column.indptr[1:-1])]
        self._columns = np.split(by_row.indices.astype(np.intp), by_row.indptr[1:-1])
        self._cost, self._costs = core.cost, core.cost.tolist()
        mean = float(duals.mean()) or 1.0
        self._weights, self._rise = (duals + _BASE * mean).tolist(), _RISE * mean
        # The weight that a column would cover, and for each cost unit that which only it covers.
        self._gains = by_column.T @ np.array(self._weights)
        self._losses: dict[int, float] = {}
        # The sum of a row's columns names the one that is left.
        self._counts, self._sums = [0] * core.row_count, [0] * core.row_count
        self._open, self._dropped_at = set(range(core.row_count)), np.full(len(core.cost), -9)
        self._total, self.steps, self._random = 0.0, 0, random.Random(0)
        self.work_a_step = 20 + by_column.nnz / len(core.cost) + len(cover) / 20
        for column in cover:
            self._add(column)
        self._best = self._total * (1 - 1e-9)

    def cheaper_cover(self, steps: int) -> list[int] | None:
        found, losses = None, self._losses
        for _ in range(steps):
            self.steps += 1
            newest = None
            if self._open:
                options = self._columns[self._random.choice(list(self._open))]
                is_allowed = self._dropped_at[options] < self.steps - _TABU_STEPS
                merits = self._gains[options] / self._cost[options] * is_allowed
                self._add(newest := int(options[merits.argmax()]))
            while losses and self._total >= self._best:
                self._drop(self._least_needed(newest))
            if not self._open:
                found, self._best = list(losses), self._total * (1 - 1e-9)
            for row in self._open:
                self._weights[row] += self._rise
                self._gains[self._columns[row]] += self._rise
        return found

    def _least_needed(self, spared: int | None) -> int:
        losses = self._losses
        if spared is None or spared not in losses:
            return min(losses, key=losses.__getitem__)
        own, losses[spared] = losses[spared], math.inf
        column = min(losses, key=losses.__getitem__)
        losses[spared] = own
        return column

    def _add(self, column: int) -> None:
        counts, sums, weights, loss = self._counts, self._sums, self._weights, 0.0
        for row in self._rows[column]:
            if counts[row] == 0:
                loss += weights[row]
                self._gains[self._columns[row]] -= weights[row]
                self._open.remove(row)
            elif counts[row] == 1:
                self._losses[sums[row]] -= weights[row] / self._costs[sums[row]]
            counts[row] += 1
            sums[row] += column
        self._losses[column] = loss / self._costs[column]
        self._total += self._costs[column]

    def _drop(self, column: int) -> None:
        counts, sums, weights = self._counts, self._sums, self._weights
        for row in self._rows[column]:
            counts[row] -= 1
            sums[row] -= column
            if counts[row] == 0:
                self._gains[self._columns[row]] += weights[row]
                self._open.add(row)
            elif counts[row] == 1:
                self._losses[sums[row]] += weights[row] / self._costs[sums[row]]
        del self._losses[column]
        self._total -= self._costs[column]
        self._dropped_at[column] = self.steps
