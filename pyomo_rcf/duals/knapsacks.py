"""Multipliers for a subproblem that keeps the knapsack rows, by deflected subgradient steps."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pyomo_rcf.duals.packing import Packer
from pyomo_rcf.duals.volume import row_scales, violations
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.domain import Domain
from pyomo_rcf.proof.knapsacks import Knapsack, owners_and_weights, proven_knapsacks
from pyomo_rcf.proof.problem import Core, Floats, Problem, dot
from pyomo_rcf.proof.reasons import KNAPSACK

_STEPS_A_ROUND, _MOST_ROUNDS = 20, 12
# A round has paid if it closes this share of the gap, or fixes this share of the free columns.
_PAYS = 0.04
_DEFLECTION, _SHORTENING = 0.7, 0.9
_WORK_A_STEP = 70


@dataclass(frozen=True, eq=False)
class Ascent:
    """The bound only steers: the multipliers are what can prove it."""

    duals: Floats
    bound: float
    # The mean of the subproblem's optima, and one that breaks no row.
    mean: Floats
    solution: Floats | None = None


class KnapsackLagrangian:
    def __init__(self, problem: Problem, knapsacks: list[Knapsack], budget: Budget) -> None:
        self.problem, self.knapsacks, self._budget = problem, knapsacks, budget
        count, is_kept = problem.column_count, np.zeros(problem.row_count, bool)
        self.owners, self._weights = owners_and_weights(knapsacks, count)
        is_kept[[knapsack.row for knapsack in knapsacks]] = True
        self._capacities = np.array([knapsack.capacity for knapsack in knapsacks])
        self._least = np.where(np.isfinite(problem.row_upper) & ~is_kept, -np.inf, 0)
        self._most = np.where(np.isfinite(problem.row_lower) & ~is_kept, np.inf, 0)
        self._scales = np.where(is_kept, np.inf, row_scales(problem, np.ones(count)))
        self._transposed, self.is_priced = problem.matrix.T, ~is_kept

    def within(self, core: Core) -> KnapsackLagrangian:
        rows = np.flatnonzero(~self.is_priced[core.rows])
        return KnapsackLagrangian(core.problem, proven_knapsacks(core.problem, rows), self._budget)

    def centred(self, lp_duals: Floats) -> Floats:
        """Price each row halfway to its second best column. At the LP's own duals all that it
        takes are tied, and the first steps would go nowhere.
        """
        problem, is_priced = self.problem, self.is_priced
        by_row, starts = problem.by_row, problem.by_row.indptr[:-1]
        shares = np.maximum(problem.reduced_costs(lp_duals), 0)
        shares /= np.maximum(1, problem.magnitudes.T @ is_priced)
        rows = np.repeat(np.arange(problem.row_count), problem.row_sizes)
        ranked = shares[by_row.indices][np.lexsort((shares[by_row.indices], rows))]
        at = np.flatnonzero(is_priced & (problem.row_sizes > 1))
        duals = lp_duals.copy()
        duals[at] += np.sign(by_row.data[starts[at]]) * ranked[starts[at] + 1] / 2
        return np.clip(duals, self._least, self._most)

    def ascend(
        self, duals: Floats, lower: Floats, upper: Floats, limit: float, aim: float, steps: int
    ) -> Ascent:
        """Step towards a bound of ``aim``, and stop once it passes the limit."""
        problem, owners, count = self.problem, self.owners, len(self.knapsacks)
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
        return Ascent(best, bound, total / step)


def tighten_by_knapsacks(
    domain: Domain, lagrangian: KnapsackLagrangian, duals: Floats, budget: Budget
) -> None:
    """Offer better and better multipliers for as long as that pays."""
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
