"""Multipliers for blocks: where the steps start, what they aim at, and when to stop."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pyomo_rcf.duals.subgradient import Subgradient
from pyomo_rcf.lp.budget import SECOND, Budget
from pyomo_rcf.lp.scaling import row_scales
from pyomo_rcf.proof.blocks.partition import Blocks
from pyomo_rcf.proof.blocks.rule import BlockRule
from pyomo_rcf.proof.problem import Floats, Mask, Problem

# The compiled loops count passes over one item.
_WORK_A_PASS = 1 / 500
# A run takes this much work at most, and near a time limit this share of what is left.
_LONGEST_RUN, _SHARE_OF_TIME_LEFT = 0.2 * SECOND, 0.2
# At worst.
_THRESHOLDS_OF_A_BLOCK = 0.02 * SECOND
_STEPS_A_ROUND, _MOST_ROUNDS = 20, 80
# The first level as a share of the bound. As shares of that, the last, and other starts' first.
_FIRST_REACH, _LAST_REACH, _FROM_THE_LP, _WHEN_WARM = 0.05, 5e-4, 0.1, 0.004
# A level that the steps come this near is raised, and one that stays this far off is lowered.
_NEAR, _FAR = 0.7, 0.3


@dataclass(frozen=True, eq=False)
class Ascended:
    """The value only steers: the multipliers are what can prove it."""

    multipliers: Floats
    value: float
    # The mean of the subproblem's optima. If exact, it is one of them, and breaks no row.
    mean: Floats
    is_exact: bool


class Ascent:
    def __init__(self, blocks: Blocks, budget: Budget) -> None:
        self.rule, self._budget, self._charged = BlockRule(blocks), budget, 0.0
        problem, matrix = blocks.problem, blocks.priced_matrix
        least, most, is_slack = _multiplier_bounds(blocks)
        self.scales = row_scales(matrix, (problem.upper - problem.lower) * ~is_slack)
        reaches = abs(matrix).T @ (1 / self.scales)
        reaches[blocks.weights < 0] = reaches[blocks.first_switch :] = np.inf
        self.steps = Subgradient(self.rule.subproblem, self.scales, least, most, reaches)
        budget.work += 600 + problem.matrix.nnz / 40

    @property
    def has_time_for_thresholds(self) -> bool:
        """Exact ones take a search for each item, with no look at the clock."""
        knapsacks = np.count_nonzero(self.rule.blocks.rows >= 0)
        return bool(knapsacks * _THRESHOLDS_OF_A_BLOCK < SECOND * self._budget.seconds_left)

    def run(
        self, start: Floats, lower: Floats, upper: Floats, limit: float, aim: float, steps: int
    ) -> Ascended:
        """Step towards a bound of ``aim``, and stop once it passes the limit."""
        multipliers, left = start.copy(), SECOND * self._budget.seconds_left
        self.steps.longest = min(_LONGEST_RUN, _SHARE_OF_TIME_LEFT * left) / _WORK_A_PASS
        value = self.steps.run(multipliers, lower, upper, limit, aim, steps)
        work, self._charged = self.rule.work - self._charged, self.rule.work
        self._budget.spend(20 + _WORK_A_PASS * work)
        return Ascended(multipliers, value, np.array(self.steps.mean), self.steps.is_exact)


class RootAscent:
    """Rounds of steps towards a level, as no optimum is known to aim at."""

    def __init__(
        self,
        ascent: Ascent,
        given: Floats | None = None,
        is_warm: bool = False,
        within: Problem | None = None,
    ) -> None:
        """It starts from the LP's duals if they are given, or warm from an earlier ascent's.

        The bounds of the problem ``within`` count too.
        """
        self.ascent, blocks, problem = ascent, ascent.rule.blocks, ascent.rule.blocks.problem
        start = first_multipliers(problem) if given is None else given[blocks.core.rows]
        start = start * blocks.is_linking
        self.lower, self.upper = problem.lower.copy(), problem.upper.copy()
        if within is not None:
            np.maximum(self.lower, within.lower[blocks.core.columns], out=self.lower)
            np.minimum(self.upper, within.upper[blocks.core.columns], out=self.upper)
        self.is_feasible = ascent.rule.propagate(self.lower, self.upper)
        ascent.steps.radius = float(abs(start * ascent.scales).mean()) / 10
        self.best = ascent.run(start, self.lower, self.upper, math.inf, 0.0, 1)
        typical = float(np.median(abs(problem.cost * (problem.upper - problem.lower))))
        self.reach = _FIRST_REACH * max(abs(self.best.value - problem.offset), typical) or 1.0
        self._highest, self._rounds = self.reach, 0
        self.reach *= 1 if given is None else _WHEN_WARM if is_warm else _FROM_THE_LP

    @property
    def is_settled(self) -> bool:
        is_over = not self.is_feasible or self.best.is_exact or self.best.value == math.inf
        return is_over or self._rounds >= _MOST_ROUNDS or self.reach < _LAST_REACH * self._highest

    def improve(self) -> None:
        last, box = self.best, (self.lower, self.upper)
        aim = last.value + self.reach
        self.best = self.ascent.run(last.multipliers, *box, math.inf, aim, _STEPS_A_ROUND)
        gain = (self.best.value - last.value) / self.reach
        self.reach *= 2 if gain > _NEAR else 1 if gain > _FAR else 0.5
        self._highest, self._rounds = max(self._highest, self.reach), self._rounds + 1

    def settled(self) -> Floats:
        """The best multipliers, on the rows of the problem that the blocks partition."""
        while not self.is_settled:
            self.improve()
        return self.ascent.rule.blocks.core.full_multipliers(self.best.multipliers)


def first_multipliers(problem: Problem) -> Floats:
    """A row that asks for something gets the least price at which a column supplies it."""
    needs = np.where(problem.row_lower > 0, 1.0, np.where(problem.row_upper < 0, -1.0, 0))
    matrix, columns = problem.matrix, problem.entry_columns
    supplied = np.maximum(0, matrix.data * needs[matrix.indices])
    shares = np.bincount(columns, supplied > 0, problem.column_count)
    with np.errstate(divide="ignore", invalid="ignore"):
        prices = np.where(supplied > 0, (problem.cost / shares)[columns] / supplied, np.inf)
    least = np.full(problem.row_count, np.inf)
    np.minimum.at(least, matrix.indices, prices)
    least = np.where(problem.row_lower == problem.row_upper, least, np.maximum(least, 0))
    return needs * np.where(np.isfinite(least), least, 0)


def _multiplier_bounds(blocks: Blocks) -> tuple[Floats, Floats, Mask]:
    """A slack that can make up for any violation of its row caps the multiplier at its price."""
    problem, matrix = blocks.problem, blocks.priced_matrix
    least = np.where(np.isfinite(blocks.linking_upper), -np.inf, 0)
    most = np.where(np.isfinite(blocks.linking_lower), np.inf, 0)
    is_slack = (np.diff(problem.matrix.indptr) == 1) & (np.diff(matrix.indptr) == 1)
    is_slack &= ~problem.integer & (blocks.held_at < 0) & (problem.cost >= 0)
    if len(at := np.flatnonzero(is_slack)):
        rows, entries = matrix.indices[matrix.indptr[at]], matrix.data[matrix.indptr[at]]
        low, high = problem.activity_range()
        short, over = (problem.row_lower - low)[rows], (high - problem.row_upper)[rows]
        reach = abs(entries) * (problem.upper - problem.lower)[at]
        is_slack[at] = is_wide = reach >= 0.999 * np.where(entries > 0, short, over)
        prices = problem.cost[at] / entries
        np.minimum.at(most, rows, np.where(is_wide & (entries > 0), prices, np.inf))
        np.maximum.at(least, rows, np.where(is_wide & (entries < 0), prices, -np.inf))
    return least, most, is_slack
