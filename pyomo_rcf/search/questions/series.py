"""One solve after another, each of a problem that is much like the last."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from pyomo_rcf.lp.budget import Budget, OutOfTime
from pyomo_rcf.lp.highs import Outcome
from pyomo_rcf.proof.normal_form import NormalForm
from pyomo_rcf.proof.problem import Floats, Problem
from pyomo_rcf.search.goal import Goal
from pyomo_rcf.search.memory import Memory
from pyomo_rcf.search.plan import ALL, Plan, Scope, narrowed, plan_for
from pyomo_rcf.search.solve import Search


@dataclass(frozen=True, eq=False)
class Ending:
    outcome: Outcome
    # On the problem's solutions. It is infinite if there are none.
    bound: float = -math.inf
    # Those that were met, best first.
    solutions: tuple[Floats, ...] = ()
    work: float = 0.0
    memory: Memory | None = None


@dataclass(eq=False)
class Series:
    """Each time that the backend wins again, it gets twice as many solves to itself."""

    search_for: Callable[[Plan, Goal, Memory | None], Search]
    goal: Goal
    budget: Budget
    # We know too little of the backend's settings to step in.
    is_always_alone: bool = False
    _solves_alone = _wins = 0

    def learn_from(self, search: Search) -> None:
        self._wins = (self._wins + 1) * search.backend_has_won
        has_tree = search.plan.has_tree or search.plan.rival is not None
        # Our tree may lose once by chance. Without one, our tasks seldom win at all.
        self._solves_alone = max(0, 2 ** (self._wins - 1) - 1) if has_tree else 16**self._wins - 1

    def solve(
        self,
        problem: Problem,
        start: Floats | None = None,
        goal: Goal | None = None,
        seconds: float = math.inf,
        scope: Scope = ALL,
        wider: Memory | None = None,
        bound: float = -math.inf,
    ) -> Ending:
        """``wider`` is of a problem that differs only by wider bounds on some integers.

        With a known ``bound``, a solution that reaches it needs no proof.
        """
        if problem.is_plainly_infeasible():
            return Ending(Outcome.INFEASIBLE, math.inf)
        if not problem.column_count:
            return Ending(Outcome.OPTIMAL, problem.offset, (problem.cost,))
        is_alone = self.is_always_alone or self._solves_alone > 0 or not problem.integer.any()
        with self.budget.part(seconds):
            try:
                plan = Plan(NormalForm.of(problem), steps=()) if is_alone else None
                plan = plan or (narrowed(wider.plan, problem) if wider else None)
                plan = plan or plan_for(problem, True, None, self.budget.check, scope)
            except OutOfTime:
                return Ending(Outcome.OUT_OF_TIME)
            search = self.search_for(
                plan, goal or self.goal, wider and replace(wider, solution=None)
            )
            search.state.found = found = list[Floats]()
            if wider is not None:
                search.state.raise_bound(wider.bound, wider.proved_by)
            search.state.raise_bound(bound)
            outcome = search.run(start)
        if is_alone:
            # Where it does not finish alone, our tasks may.
            self._solves_alone = (self._solves_alone - 1) * (outcome is not Outcome.OUT_OF_TIME)
        else:
            self.learn_from(search)
        return ending_of(search, outcome, found)


def ending_of(search: Search, outcome: Outcome, found: list[Floats]) -> Ending:
    state, problem = search.state, search.plan.normal.given
    found = found if state.solution is None else [state.solution, *found]
    bound = math.inf if outcome is Outcome.INFEASIBLE else state.bound
    best_first = tuple(sorted(found, key=problem.objective))
    return Ending(outcome, bound, best_first, search.work, search.memory())
