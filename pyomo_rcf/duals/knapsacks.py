"""Multipliers for a subproblem that keeps the knapsack rows, by deflected subgradient steps."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pyomo_rcf.duals.volume import row_scales, violations
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.domain import Domain
from pyomo_rcf.proof.knapsacks import Knapsack
from pyomo_rcf.proof.problem import Floats, Indices, Problem, dot
from pyomo_rcf.proof.reasons import KNAPSACK

_STEPS_A_ROUND, _MOST_ROUNDS = 20, 12
# A round has paid if it closes this share of the gap, or fixes this share of the free columns.
_PAYS = 0.04
_DEFLECTION, _SHORTENING = 0.6, 0.9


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
        self._capacities = np.array([*(knapsack.capacity for knapsack in knapsacks), 0])
        self._least = np.where(np.isfinite(problem.row_upper) & ~is_kept, -np.inf, 0)
        self._most = np.where(np.isfinite(problem.row_lower) & ~is_kept, np.inf, 0)
        self._scales = np.where(is_kept, np.inf, row_scales(problem, np.ones(count)))
        self._transposed = problem.matrix.T

    def ascend(
        self, duals: Floats, lower: Floats, upper: Floats, limit: float, aim: float, steps: int
    ) -> Ascent:
        """Step towards a bound of ``aim``, and stop once it passes the limit."""
        problem, is_free = self.problem, lower < upper
        rooms = self._capacities - np.bincount(
            self._owners, self._weights * lower, len(self._capacities)
        )
        best, bound = duals, -math.inf
        direction, total, length = np.zeros(len(duals)), np.zeros(len(lower)), 1.0
        for step in range(1, steps + 1):
            self._budget.check()
            duals = np.minimum(np.maximum(duals, self._least), self._most)
            slopes = problem.cost - self._transposed @ duals
            point = np.where(slopes < 0, upper, lower)
            point[self._crowded_out(slopes, ((slopes < 0) & is_free).nonzero()[0], rooms)] = 0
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

    def _crowded_out(self, slopes: Floats, wanted: Indices, rooms: Floats) -> list[int]:
        """The cheapest items to leave out, by one table over all knapsacks that are too full."""
        self._budget.work += 100 + len(slopes) / 50
        owners = self._owners[wanted]
        excess = np.bincount(owners, self._weights[wanted], len(rooms)) - np.maximum(0, rooms)
        if not len(full := (excess > 0).nonzero()[0]):
            return []
        wanted = wanted[excess[owners] > 0]
        wanted = wanted[np.argsort(self._owners[wanted], kind="stable")]
        places = np.searchsorted(full, self._owners[wanted])
        ranks = np.arange(len(wanted)) - np.searchsorted(places, places)
        shape, needs = (ranks.max() + 1, len(full)), excess[full].astype(np.intp)
        items, weights, costs = np.zeros(shape, np.intp), np.zeros(shape, np.intp), np.zeros(shape)
        items[ranks, places], weights[ranks, places] = wanted, self._weights[wanted]
        costs[ranks, places] = -slopes[wanted]
        # The knapsacks lie side by side, each with a cell for every weight up to its excess.
        sizes = needs + 1
        starts = sizes.cumsum() - sizes
        sources = np.arange(sizes.sum()) - np.repeat(weights, sizes, 1)
        np.maximum(sources, np.repeat(starts, sizes), out=sources)
        table, is_taken = np.full(sizes.sum(), np.inf), np.empty(sources.shape, bool)
        table[starts] = 0
        for source, cost, taken in zip(sources, np.repeat(costs, sizes, 1), is_taken, strict=True):
            cost += table[source]
            np.less(cost, table, out=taken)
            np.minimum(table, cost, out=table)
        self._budget.work += 60 + 3 * len(items) + 3 * len(full) + sources.size / 200
        dropped = []
        for place, cell in enumerate((starts + needs).tolist()):
            rank = len(items)
            while len(before := is_taken[:rank, cell].nonzero()[0]):
                rank = before[-1]
                dropped.append(items[rank, place])
                cell = sources[rank, cell]
        return dropped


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
