"""Bisect on the largest of several sums. Each guess asks only whether there is a solution."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

from pyomo_rcf.lp.budget import SECOND, Budget
from pyomo_rcf.proof.cover import Cover
from pyomo_rcf.proof.largest_sum import LargestSum
from pyomo_rcf.proof.normal_form import NormalForm
from pyomo_rcf.proof.problem import Core
from pyomo_rcf.proof.tolerances import SOLVER_FEASIBILITY
from pyomo_rcf.search.goal import Goal
from pyomo_rcf.search.plan import ALL, Plan, plan_for
from pyomo_rcf.search.proving import Prover, own_prover
from pyomo_rcf.search.scheduler import Scheduler, Task
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.search.turns import HeldTurns
from pyomo_rcf.structure.switches import with_links

TasksOf = Callable[[Plan, Prover], list[Task]]


class _Question:
    """Has a core with no costs any solution? Its patterns say, or else HiGHS."""

    def __init__(self, core: Core, outer: Budget, tasks_of: TasksOf, proves: bool) -> None:
        self.core, self._outer, self._proves = core, outer, proves
        self._budget = budget = Budget(outer.seconds_left)
        budget.shares_by_clock, goal = outer.shares_by_clock, Goal(0, SOLVER_FEASIBILITY)
        plan = Plan(NormalForm.of(core.problem))
        if core.problem.column_count:
            plan = plan_for(core.problem, True, None, outer.check, ALL)
        self.state = SearchState(plan, goal, budget)
        prover = own_prover(plan, self.state, budget, goal)
        # One that proves would get a turn without end.
        self._highs = HeldTurns(prover, proves=False)
        tasks = tasks_of(plan.rival, prover) if plan.rival else []
        # The backend has its share anyway, so the patterns get a long head start on HiGHS.
        self.turns = Scheduler(tasks, self._highs, self.state, budget, SECOND)
        outer.work += self._highs.delay

    @property
    def is_answered(self) -> bool:
        return self.state.point is not None or self.state.bound > 0 or self._highs.is_over

    def run(self, work: float) -> None:
        highs, before = self._highs, self._budget.work + self._highs.spent
        self.turns.run(
            lambda: not self.is_answered and self._budget.work + highs.spent < before + work
        )
        self._outer.work += self._budget.work + highs.spent - before
        highs.tell()
        if highs.answer is not None:
            highs.prover.take(highs.core, highs.limit, highs.answer, self._proves)


class Bisection(Task):
    """The guesses rise from the bound in growing steps, and at most half way to the incumbent."""

    phase = "guesses"

    def __init__(
        self, largest: LargestSum, prover: Prover, tasks_of: TasksOf, proves: bool
    ) -> None:
        """Unless it ``proves``, HiGHS's verdicts only steer."""
        self._largest, self._prover = largest, prover
        self._tasks_of, self._proves = tasks_of, proves
        self._level, self._stride = 0, 0
        self._question: _Question | None = None

    @property
    def is_ready(self) -> bool:
        return self._prover.state.bound > -math.inf

    def run(self, work: float) -> None:
        if self._question is None:
            self._guess()
        if (question := self._question) is not None:
            question.run(work)
            if question.is_answered:
                self.close()
                self._learn(question)

    def close(self) -> None:
        if self._question is not None:
            self._question.turns.close()
            self._question = None

    def _guess(self) -> None:
        state, budget, largest = self._prover.state, self._prover.budget, self._largest
        low = math.ceil(largest.level_of(max(state.bound, self.bound)) - SOLVER_FEASIBILITY)
        room = largest.level_of(state.limit) - low
        self._level = low + int(min(self._stride, max(room, 0) / 2))
        if self._level > 2**52 or (room < 0 and self.bound >= largest.cost_at(low)):
            self.is_over = True
            return
        self._level -= room < 0
        budget.spend(largest.problem.matrix.nnz / 10)
        if (own := largest.at_level(self._level)) is None:
            self._rule_out("rcf")
            return
        box, cover, self._upper = (own.lower, own.upper), self._cover, own.upper
        core = own.restricted(*box) if cover is None else cover.relaxation(own, *box)
        self._question = _Question(core, budget, self._tasks_of, self._proves)

    @cached_property
    def _cover(self) -> Cover | None:
        problem = self._largest.problem
        strong = with_links(problem, False, self._prover.budget.check)
        return None if strong is None else Cover.of(problem, strong, self._largest.rows)

    def _learn(self, question: _Question) -> None:
        state, own, value = self._prover.state, question.state, self._prover.state.value
        if own.solution is None:
            self._rule_out(own.proved_by if own.bound > 0 else None)
        else:
            largest, point = self._largest, question.core.full_point(own.solution)
            if self._cover is not None:
                sizes = largest.problem.magnitudes[largest.rows].sum(axis=0)
                point = self._cover.completed(point, self._upper, sizes)
            state.consider_given(largest.at_least_cost(point))
            # Else the solution holds only within a tolerance, and would be found again.
            self.is_over = state.value == value and value > self._largest.cost_at(self._level + 1)
        self._prover.report(self._largest.cost_at(self._level), len(question.core.columns))

    def _rule_out(self, proved_by: str | None) -> None:
        self.bound, self._stride = self._largest.cost_at(self._level + 1), 2 * self._stride + 1
        if proved_by is not None:
            self._prover.state.raise_bound(self.bound, proved_by)
