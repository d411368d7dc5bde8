"""Multipliers for a subproblem that keeps the knapsack rows, by deflected subgradient steps."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pyomo_rcf.duals.packing import Packer
from pyomo_rcf.duals.volume import row_scales, violations
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.domain import Domain
from pyomo_rcf.proof.knapsacks import Knapsack
from pyomo_rcf.proof.problem import Floats, Problem, dot
from pyomo_rcf.proof.reasons import KNAPSACK

_STEPS_A_ROUND, _MOST_ROUNDS = 20, 12
# A round has paid if it closes this share of the gap, or fixes this share of the free columns.
_PAYS = 0.04
_DEFLECTION, _SHORTENING = 0.6, 0.9
_WORK_A_STEP = 120


@dataclass(frozen=True, eq=False)
class Ascent:
    """The bound only steers: the multipliers are what can prove it."""

    duals: Floats
    bound: float
    # Over the free columns: the mean of the subproblem's optima, and one that breaks no row.
    mean: Floats
    solution: Floats | None


class KnapsackLagrangian:
    def __init__(self, problem: Problem, knapsacks: list[Knapsack], budget: Budget) -> None:
        self.problem, self.knapsacks, self._budget = problem, knapsacks, budget
        count, is_kept = problem.column_count, np.zeros(problem.row_count, bool)
        # A column in no knapsack is in a last one, where it weighs nothing.
        self._owners, self._weights = np.full(count, len(knapsacks)), np.zeros(count, np.intp)
        for k, knapsack in enumerate(knapsacks):
            self._owners[knapsack.columns], self._weights[knapsack.columns] = k, knapsack.weights
            is_kept[knapsack.row] = True
        self._capacities = np.array([knapsack.capacity for knapsack in knapsacks])
        self._least = np.where(np.isfinite(problem.row_upper) & ~is_kept, -np.inf, 0)
        self._most = np.where(np.isfinite(problem.row_lower) & ~is_kept, np.inf, 0)
        self._scales = np.where(is_kept, np.inf, row_scales(problem, np.ones(count)))
        self._transposed = problem.matrix.T

    def ascend(
        self, duals: Floats, lower: Floats, upper: Floats, limit: float, aim: float, steps: int
    ) -> Ascent:
        """Step towards a bound of ``aim``, and stop once it passes the limit."""
        problem, owners, count = self.problem, self._owners, len(self.knapsacks)
        taken = np.bincount(owners, self._weights * lower, count + 1)[:count]
        items = np.flatnonzero((lower < upper) & (owners < count))
        packer = Packer(owners[items], self._weights[items], self._capacities - taken)
        best, bound = duals, -math.inf
        direction, total, length = np.zeros(len(duals)), np.zeros(len(lower)), 1.0
        for step in range(1, steps + 1):
            self._budget.check()
            duals = np.minimum(np.maximum(duals, self._least), self._most)
            slopes = problem.cost - self._transposed @ duals
            point = np.where(slopes < 0, upper, lower)
            point[items] = packer.best(slopes[items])
            self._budget.work += _WORK_A_STEP + len(slopes) / 50 + packer.work
            total += point
            slope = violations(problem, problem.matrix @ point, duals)
            if (value := problem.objective(point) + dot(duals, slope)) > bound:
                best, bound = duals, value
            else:
                length *= _SHORTENING
            slope /= self._scales
            if not slope.any():
                return Ascent(duals, value, total / step, point)
            direction = _DEFLECTION * direction + slope
            if value > limit or not (norm := dot(direction, direction)):
                break
            duals = duals + length * (aim - value) / norm * direction / self._scales
        return Ascent(best, bound, total / step, None)


def tighten_by_knapsacks(
    domain: Domain, lagrangian: KnapsackLagrangian, duals: Floats, budget: Budget
) -> Floats:
    """Offer better and better multipliers for as long as that pays. Returns the last."""
    reach, misses = 1.0, 0
    for _ in range(_MOST_ROUNDS):
        budget.check()
        bound, free = domain.bound, np.count_nonzero(domain.free_integers)
        gap = domain.limit - bound
        aim = bound + reach * 1.1 * gap
        duals = lagrangian.ascend(
            duals, domain.lower, domain.upper, domain.limit, aim, _STEPS_A_ROUND
        ).duals
        domain.offer(duals, KNAPSACK, knapsacks=lagrangian.knapsacks)
        has_fixed = np.count_nonzero(domain.free_integers) < (1 - _PAYS) * free
        if not has_fixed and domain.bound - bound < _PAYS * gap:
            reach, misses = reach / 3, misses + 1
        if misses > 2 or not domain.free_integers.any():
            break
    return duals
