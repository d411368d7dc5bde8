"""From a cutoff to the limit: the most that a solution which must be kept can cost."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from pyomo_rcf.proof.problem import Problem, dot
from pyomo_rcf.proof.tolerances import EPSILON

_LARGEST_DENOMINATOR = 10**6
_ON_GRID = 1e-9


@dataclass(frozen=True)
class Grid:
    """All objective values lie within ``noise`` of ``origin + k * step`` for a whole ``k``."""

    origin: float
    step: float
    noise: float

    def below(self, value: float) -> float:
        """The highest cost of a solution that is better than ``value``."""
        position = (value - self.origin) / self.step
        if abs(position - round(position)) <= self._round_off(value):
            position = round(position)
        return self.origin + (math.ceil(position) - 1) * self.step + self.noise

    def at_or_below(self, value: float) -> float:
        """The highest cost of a solution that costs at most ``value``."""
        position = (value - self.origin) / self.step
        return self.origin + math.floor(position + self._round_off(value)) * self.step + self.noise

    def at_or_above(self, bound: float) -> float:
        """The lowest cost of a solution that costs at least ``bound``."""
        position = (bound - self.origin) / self.step
        return self.origin + math.ceil(position - self._round_off(bound)) * self.step

    def _round_off(self, value: float) -> float:
        spread = self.noise + 1e3 * EPSILON * (abs(value) + abs(self.origin))
        return min(0.1, _ON_GRID + spread / self.step)


def objective_grid(problem: Problem) -> Grid | None:
    constant = problem.lower == problem.upper
    priced = (problem.cost != 0) & ~constant
    if not problem.integer[priced].all():
        return None
    origin = problem.objective(np.where(constant, problem.lower, 0))
    costs = np.unique(abs(problem.cost[priced]))
    if not len(costs):
        return Grid(origin, max(1.0, abs(origin)), 0.0)
    denominator = 1
    while (off_grid := _off_grid(costs * denominator)).any():
        fraction = Fraction(costs[off_grid][0] * denominator).limit_denominator(
            _LARGEST_DENOMINATOR // denominator
        )
        if fraction.denominator == 1:
            return None
        denominator *= fraction.denominator
    if costs[-1] * denominator > 1e12:
        return None
    step = int(np.gcd.reduce(np.rint(costs * denominator).astype(np.int64))) / denominator
    # Costs such as 0.1 are on the grid only up to round-off, which adds up over a solution.
    reach = np.minimum(np.maximum(abs(problem.lower), abs(problem.upper)), 1e6)
    is_exact = not (costs % 1).any() and origin % 1 == 0
    noise = 0.0 if is_exact else 16 * EPSILON * (dot(abs(problem.cost), reach) + abs(origin))
    return Grid(origin, step, float(noise)) if noise < step / 100 else None


def _off_grid(values: np.ndarray) -> np.ndarray:
    return abs(values - np.rint(values)) > 8 * EPSILON * values


def limit_for(problem: Problem, cutoff: float, keep: str, tolerance: float) -> float:
    return limits_for(problem, [cutoff], keep, tolerance)[0]


def limits_for(
    problem: Problem, cutoffs: Iterable[float], keep: str, tolerance: float
) -> list[float]:
    if keep == "ties":
        return [cutoff + tolerance * max(1.0, abs(cutoff)) for cutoff in cutoffs]
    grid = objective_grid(problem)
    return list(cutoffs if grid is None else map(grid.below, cutoffs))
