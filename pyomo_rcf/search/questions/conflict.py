"""Rows that have no solution together, and none of which can be dropped."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pyomo_rcf.lp.budget import OutOfTime
from pyomo_rcf.lp.highs import Outcome
from pyomo_rcf.lp.root import InfeasibleRelaxation, LpFailure, solve_root
from pyomo_rcf.proof.branches import BranchRule
from pyomo_rcf.proof.problem import Core, Floats, Indices, Problem
from pyomo_rcf.proof.tolerances import SOLVER_FEASIBILITY
from pyomo_rcf.search.questions.rotation import rotate
from pyomo_rcf.search.questions.series import Series

# A test that takes longer waits for the others, which mostly make it easier or needless.
_FIRST_SECONDS, _GROWTH = 1.0, 4
# Of the largest multiplier.
_NOISE = 1e-12


@dataclass(frozen=True, eq=False)
class Verdict:
    """On some rows. With neither a proof nor a solution, it is open."""

    is_infeasible: bool = False
    # By row of the whole problem, if the LP has a proof.
    ray: Floats | None = None
    solution: Floats | None = None


class Conflict:
    """From all rows down. Once `is_proven`, its rows have no solution at any point of the way."""

    def __init__(self, problem: Problem, series: Series) -> None:
        self._problem = problem.with_objective(np.zeros(problem.column_count))
        self._series, self._budget = series, series.budget
        self.rows: Indices = np.arange(problem.row_count)
        self.ray: Floats | None = None
        self.is_proven = self.is_minimal = self.has_solution = False

    def narrow(self) -> None:
        problem = self._problem
        is_empty = (problem.row_sizes == 0) & (
            problem.violations(0 * problem.cost) > SOLVER_FEASIBILITY
        )
        alone = np.flatnonzero(is_empty | (problem.row_lower > problem.row_upper))[:1]
        if (is_crossed := (problem.lower > problem.upper).any()) or len(alone):
            self.rows, self.is_proven, self.is_minimal = alone[: 1 - is_crossed], True, True
            return
        with suppress(OutOfTime):
            # Links are most of a model's rows, and seldom what it lacks.
            long = np.flatnonzero(problem.row_sizes > 2)
            for rows in [long] * (2 * len(long) < len(self.rows)) + [self.rows]:
                if self._takes(rows, self._by_lp(rows)):
                    self._filter(is_relaxed=True)
                    break
            else:
                verdict = self._by_search(self.rows, math.inf)
                self.has_solution = verdict.solution is not None
                self._takes(self.rows, verdict)
            if self.is_proven:
                self.is_minimal = self._filter(is_relaxed=False)

    def _takes(self, rows: Indices, verdict: Verdict) -> bool:
        if verdict.is_infeasible:
            self.is_proven, self.ray = True, verdict.ray
            self.rows = rows if verdict.ray is None else np.flatnonzero(verdict.ray)
        return verdict.is_infeasible

    def _filter(self, is_relaxed: bool) -> bool:
        """Try to drop rows, more at a time while that works. Says whether each was decided."""
        is_needed, seconds = np.zeros(self._problem.row_count, bool), _FIRST_SECONDS
        is_put_off, is_lost, size = is_needed.copy(), is_needed.copy(), 1
        while len(waiting := self.rows[~(is_needed | is_lost)[self.rows]]):
            self._budget.check()
            if is_put_off[waiting].all():
                is_put_off[:], seconds = False, _GROWTH * seconds
            dropped = self._in_order(waiting[~is_put_off[waiting]], is_relaxed)[:size]
            rest = np.setdiff1d(self.rows, dropped)
            verdict, started = self._by_lp(rest), self._budget.elapsed
            if not (is_relaxed or verdict.is_infeasible or self._is_whole(verdict.solution)):
                verdict = self._by_search(rest, seconds)
            if self._takes(rest, verdict):
                size *= 2
                continue
            size = max(1, len(dropped) // 2)
            if verdict.solution is not None:
                is_needed[dropped] |= len(dropped) == 1
                own, marks = self._problem.with_rows(self.rows), is_needed[self.rows]
                rotate(own.relaxed() if is_relaxed else own, verdict.solution, marks, self._budget)
                is_needed[self.rows] = marks
            elif len(dropped) == 1:
                is_late = self._budget.elapsed - started >= seconds / 2
                (is_put_off if is_late else is_lost)[dropped] = True
        return bool(is_needed[self.rows].all())

    def _in_order(self, rows: Indices, is_relaxed: bool) -> Indices:
        """Many small demands are easier to pack than a few large ones, so the LP keeps those.

        And a solution without the smallest is soon turned into one without any other.
        """
        if self.ray is None:
            return rows
        sides = np.where(self.ray > 0, self._problem.row_lower, self._problem.row_upper)[rows]
        needs = self.ray[rows] * sides
        keys = -needs if is_relaxed else np.where(needs > 0, needs, np.inf)
        return rows[np.argsort(keys, kind="stable")]

    def _is_whole(self, point: Floats | None) -> bool:
        return point is not None and not len(self._problem.fractional(point))

    def _part(self, rows: Indices) -> Core:
        """Without the columns that are in none of these rows."""
        own = self._problem.with_rows(rows)
        columns = np.flatnonzero(np.diff(own.matrix.indptr))
        others = np.clip(0, own.lower, own.upper)
        return Core(own.with_columns(columns), columns, rows, others, self._problem.row_count)

    def _by_lp(self, rows: Indices) -> Verdict:
        core = self._part(rows)
        if not len(core.columns):
            return Verdict(solution=core.fixed_values)
        try:
            with self._budget.phase("root"):
                return Verdict(
                    solution=core.full_point(solve_root(core.problem, self._budget).point)
                )
        except InfeasibleRelaxation as infeasible:
            problem = core.problem
            ray = (
                0 * problem.row_lower
                if infeasible.reason is None
                else infeasible.reason.dense(problem)
            )
            ray[
                (abs(ray) < _NOISE * abs(ray).max())
                | np.isinf(np.where(ray > 0, problem.row_lower, problem.row_upper))
            ] = 0
            used = problem.with_rows(np.flatnonzero(ray))
            box = used.lower.copy(), used.upper.copy()
            if BranchRule(used, math.inf).offer(ray[ray != 0], True, *box, math.inf) == math.inf:
                whole = np.zeros(self._problem.row_count)
                whole[rows] = ray
                return Verdict(True, whole)
        except LpFailure:
            pass
        return Verdict()

    def _by_search(self, rows: Indices, seconds: float) -> Verdict:
        core = self._part(rows)
        if not len(core.columns):
            return Verdict(solution=core.fixed_values)
        ending = self._series.solve(core.problem, seconds=seconds)
        if ending.solutions:
            return Verdict(solution=core.full_point(ending.solutions[0]))
        # With no costs, nothing is unbounded.
        return Verdict(ending.outcome in (Outcome.INFEASIBLE, Outcome.INFEASIBLE_OR_UNBOUNDED))
