"""Rows that have no solution together, and none of which can be dropped."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from pyomo_rcf.lp.budget import OutOfTime
from pyomo_rcf.proof.problem import Floats, Indices, Problem, is_among
from pyomo_rcf.proof.whole_rows import with_rounded_rows
from pyomo_rcf.search.questions.series import Series
from pyomo_rcf.search.questions.trials import Trials, Verdict

# A search that takes longer waits for the others, which mostly make it easier or needless.
# Each that does leaves more time for the next.
_FIRST_SECONDS, _GROWTH = 0.75, 1.5


class Conflict:
    """From all rows down. Once `is_proven`, its rows have no solution at any point of the way."""

    def __init__(self, given: Problem, series: Series) -> None:
        self.problem = with_rounded_rows(given.with_objective(np.zeros(given.column_count)))
        self._trials, self._budget = Trials(self.problem, series), series.budget
        self.rows: Indices = np.arange(given.row_count)
        # By row of the problem, if the LP of these rows has no solution either.
        self.ray: Floats | None = None
        self.is_proven = self.is_minimal = self.has_solution = False

    def narrow(self) -> None:
        problem, trials = self.problem, self._trials
        if problem.is_plainly_infeasible():
            is_crossed = (problem.lower > problem.upper).any()
            self.rows = problem.impossible_rows()[: 0 if is_crossed else 1]
            self.is_proven = self.is_minimal = True
            return
        with suppress(OutOfTime):
            # Links are most of a model's rows, and seldom what it lacks.
            long = np.flatnonzero(problem.row_sizes > 2)
            tries = [long] * (2 * len(long) < len(self.rows)) + [self.rows]
            if not any(self._takes(rows, trials.by_lp(rows)) for rows in tries):
                verdict = trials.by_search(self.rows, math.inf)
                self.has_solution = verdict.solution is not None
                self._takes(self.rows, verdict)
            self.is_minimal = self.is_proven and self._filter()
            if self.ray is not None and (ray := trials.clearest_ray(self.rows)) is not None:
                self.ray = ray

    def _takes(self, rows: Indices, verdict: Verdict) -> bool:
        if verdict.is_infeasible:
            self.is_proven, self.ray = True, verdict.ray
            self.rows = rows if verdict.ray is None else np.flatnonzero(verdict.ray)
        return verdict.is_infeasible

    def _filter(self) -> bool:
        """Try to drop rows, more at a time while that works. Says whether each was decided."""
        is_needed, is_put_off, is_lost = np.zeros((3, self.problem.row_count), bool)
        size, seconds, was_needed = 1, _FIRST_SECONDS, False
        while len(waiting := self.rows[~(is_needed | is_lost)[self.rows]]):
            self._budget.check()
            if is_put_off[waiting].all():
                is_put_off[:] = False
            dropped = self._trials.in_order(waiting[~is_put_off[waiting]])[:size]
            rest, started = self.rows[~is_among(self.rows, dropped)], self._budget.elapsed
            verdict = self._tried(rest, dropped, was_needed, seconds)
            was_needed = len(dropped) == 1 and verdict.solution is not None
            size = 2 * size if self._takes(rest, verdict) else max(1, len(dropped) // 2)
            is_needed[dropped] |= was_needed
            if len(dropped) == 1 and not verdict:
                is_late = self._budget.elapsed - started >= seconds / 4
                (is_put_off if is_late else is_lost)[dropped] = True
                seconds *= _GROWTH if is_late else 1
        return bool(is_needed[self.rows].all())

    def _tried(self, rest: Indices, dropped: Indices, was_needed: bool, seconds: float) -> Verdict:
        """The cheapest trial first. After a row that is needed, the next mostly is too."""
        trials = self._trials
        if was_needed and (verdict := trials.by_walk(self.rows, dropped[0])):
            return verdict
        if (verdict := trials.by_lp(rest)) or (len(dropped) > 1 and self.ray is not None):
            return verdict
        if len(dropped) == 1 and not was_needed:
            verdict = trials.by_walk(self.rows, dropped[0])
        return verdict or trials.by_search(rest, seconds)
