"""An objective that is the largest of several sums. A limit on it is a capacity for each."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_rcf.proof.blocks.bounding import is_unbounded
from pyomo_rcf.proof.cutoff import objective_grid
from pyomo_rcf.proof.problem import Floats, Indices, Problem
from pyomo_rcf.proof.propagation import Propagator
from pyomo_rcf.proof.tolerances import LEAST_MARGIN

# Of a step. No sum lies in between, and round-off must not take a capacity below its level.
_SPARE = 0.01


@dataclass(frozen=True, eq=False)
class LargestSum:
    """One column has a cost, and eases each of its rows as it gets dearer. The others are integers.

    So its best value for any of those is a whole number of steps, which is its *level*.
    """

    problem: Problem
    column: int
    rows: Indices
    # Of the column, towards higher costs.
    step: float

    @classmethod
    def of(cls, problem: Problem) -> LargestSum | None:
        if len(priced := np.flatnonzero(problem.cost)) != 1:
            return None
        column, sign = int(priced[0]), np.sign(problem.cost[priced[0]])
        at = slice(*problem.matrix.indptr[column : column + 2])
        rows, entries = problem.matrix.indices[at], sign * problem.matrix.data[at]
        sides = problem.row_lower[rows], problem.row_upper[rows]
        eased, others = np.where(entries > 0, sides, sides[::-1])
        is_bounded_integer = np.delete(problem.integer & ~is_unbounded(problem), column)
        if len(rows) < 2 or np.isfinite(others).any() or not is_bounded_integer.all():
            return None
        if problem.integer[column]:
            return cls(problem, column, rows, float(sign))
        # Its best value is a sum of multiples of these.
        own = problem.by_row[rows]
        terms = own.data / np.repeat(entries, np.diff(own.indptr))
        parts = np.r_[terms[own.indices != column], eased / entries]
        parts = np.r_[parts, problem.lower[column], problem.upper[column]]
        parts = np.unique(parts[np.isfinite(parts)])
        ones = np.ones(len(parts))
        grid = objective_grid(
            replace(problem, cost=parts, offset=0.0, lower=0 * ones, upper=ones, integer=ones > 0)
        )
        return None if grid is None else cls(problem, column, rows, float(sign * grid.step))

    def cost_at(self, level: int) -> float:
        """Rounded down."""
        cost = float(self.problem.cost[self.column]) * self.step * level
        return self.problem.offset + cost - LEAST_MARGIN * abs(cost)

    def level_of(self, cost: float) -> float:
        return (cost - self.problem.offset) / float(self.problem.cost[self.column] * self.step)

    def at_level(self, level: int) -> Problem | None:
        """With no costs. Unless it has a solution, all cost at least what the next level does."""
        problem, column = self.problem, self.column
        lower, upper = problem.lower.copy(), problem.upper.copy()
        value = (level + _SPARE * (not problem.integer[column])) * self.step
        lower[column] = upper[column] = np.clip(value, lower[column], upper[column])
        fixed = replace(problem, cost=0 * problem.cost, offset=0.0, lower=lower, upper=upper)
        return replace(fixed) if Propagator(fixed).narrow(lower, upper) else None

    def at_least_cost(self, point: Floats) -> Floats:
        """With the column as low as the others allow. It is not checked."""
        problem, column, point = self.problem, self.column, point.copy()
        point[column], own = 0, problem.by_row[self.rows]
        entries = self.step * own[:, [column]].toarray()[:, 0]
        sides = np.where(entries > 0, problem.row_lower[self.rows], problem.row_upper[self.rows])
        level = math.ceil(((sides - own @ point) / entries).max(initial=-1e18) - 1e-9)
        point[column] = np.clip(level * self.step, problem.lower[column], problem.upper[column])
        return point
