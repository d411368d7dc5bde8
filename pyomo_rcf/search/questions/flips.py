"""For each of some binaries, the best solution in which it has its other value."""

from __future__ import annotations

import math

import numpy as np

from pyomo_rcf.lp.highs import Outcome
from pyomo_rcf.proof.problem import Floats, Indices, Problem
from pyomo_rcf.search.plan import Scope
from pyomo_rcf.search.questions.series import Ending, Series

# Under a time limit, a solve gets this many times its even share, as most need far less.
_SHARES = 3


class Flips:
    """Each solution that is met counts for all the columns that it flips."""

    def __init__(self, problem: Problem, columns: Indices, first: Ending) -> None:
        self._problem, self._columns, self._memory = problem, columns, first.memory
        self._others = 1 - first.solutions[0][columns]
        self.values, self.bounds = (
            np.full(len(columns), math.inf),
            np.full(len(columns), first.bound),
        )
        self.bounds[(problem.lower == problem.upper)[columns]] = math.inf
        self.solutions: list[Floats | None] = [None] * len(columns)
        self._least_seconds = np.zeros(len(columns))
        self._take(first)

    def solve(self, series: Series, scope: Scope) -> None:
        budget, goal, waiting = series.budget, series.goal, list(range(len(self._columns)))
        while waiting and budget.seconds_left > 0:
            k = waiting.pop(0)
            value, bound = self.values[k], self.bounds[k]
            if bound == math.inf or (value < math.inf and value - bound <= goal.gap_at(value)):
                continue
            lower, upper = self._problem.lower.copy(), self._problem.upper.copy()
            lower[self._columns[k]] = upper[self._columns[k]] = self._others[k]
            problem = self._problem.with_bounds(lower, upper)
            seconds = max(
                _SHARES * budget.seconds_left / (1 + len(waiting)), self._least_seconds[k]
            )
            ending = series.solve(problem, self.solutions[k], None, seconds, scope, self._memory)
            self._take(ending)
            self.bounds[k] = max(self.bounds[k], ending.bound)
            if ending.outcome is Outcome.OUT_OF_TIME:
                self._least_seconds[k] = _SHARES * seconds
                waiting.append(k)

    def _take(self, ending: Ending) -> None:
        for solution in ending.solutions:
            value = self._problem.objective(solution)
            is_better = (solution[self._columns] == self._others) & (value < self.values)
            for k in np.flatnonzero(is_better).tolist():
                self.values[k], self.solutions[k] = value, solution
