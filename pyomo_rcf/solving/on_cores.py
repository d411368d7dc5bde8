"""Solve a linear model on cores: put a search together from the strategy and the backend."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.common.config import ConfigDict

from pyomo_rcf.backends import compact
from pyomo_rcf.backends.backend import Backend
from pyomo_rcf.fixing.incumbent import values_outside
from pyomo_rcf.fixing.plan_text import announced
from pyomo_rcf.lp.budget import OutOfTime
from pyomo_rcf.lp.held import HeldMilp
from pyomo_rcf.lp.highs import Answer, Outcome
from pyomo_rcf.lp.scaling import Units, row_factors, with_scaled_rows
from pyomo_rcf.lp.threads import cpu_count
from pyomo_rcf.modeling.extract import ExtractedModel
from pyomo_rcf.proof.normal_form import NormalForm
from pyomo_rcf.proof.problem import Floats, Problem
from pyomo_rcf.search.goal import Goal
from pyomo_rcf.search.memory import Memory
from pyomo_rcf.search.paper import InTree, Restarts, Watcher
from pyomo_rcf.search.plan import ALL, Plan, plan_for
from pyomo_rcf.search.proving import Solver
from pyomo_rcf.search.questions.next_best import copies_in, next_best
from pyomo_rcf.search.questions.series import Ending, Series, ending_of
from pyomo_rcf.search.solve import Round, Search
from pyomo_rcf.solving.history import History
from pyomo_rcf.solving.optimality import certificate_of
from pyomo_rcf.solving.solved import Listing, Solved, Values, round_line
from pyomo_rcf.structure.interchangeable import Interchangeable


class Solving:
    """A model's arrays in the units of a search, and the searches of one call."""

    def __init__(
        self,
        relaxation: ExtractedModel,
        backend: Backend,
        arrays: Any,
        config: ConfigDict,
        is_alone: bool = False,
    ) -> None:
        """If the backend ``is_alone``, it has settings that we do not know."""
        self.relaxation, self._config = relaxation, config
        self._backend, self._arrays = backend, arrays
        self.units = units = Units.of(relaxation.problem, relaxation.sign, backend.settings.gap > 0)
        self.problem = units.problem(relaxation.problem)
        self.goal = backend.settings.goal(units, self.problem.offset)
        self.scope = replace(ALL, ones=units.entries(relaxation.problem, relaxation.ones))

        def search_for(plan: Plan, goal: Goal, earlier: Memory | None) -> Search:
            auto = config({"strategy": "auto"})
            return _search_for(plan, goal, backend, arrays, auto, lambda _: None, earlier)

        # A target is for one solve.
        goal = replace(self.goal, target=-math.inf, bound_target=math.inf)
        self.series = Series(search_for, goal, backend.budget, is_alone)

    def values(self, solution: Floats) -> Values:
        pairs = zip(self.relaxation.variables, solution.tolist(), strict=True)
        return [*pairs, *values_outside(self.relaxation)]

    def objective(self, solution: Floats) -> float:
        return self.relaxation.sign * self.relaxation.problem.objective(solution)

    def solve(self, model: Any, history: History, count: int) -> Solved:
        backend, config, relaxation = self._backend, self._config, self.relaxation

        def report(step: Round) -> None:
            backend.log.say(round_line(step, self.units, backend.budget.elapsed))

        is_planned = config.strategy != "paper" and not self.series.is_always_alone
        earlier = history.recalled(relaxation.variables) if is_planned else None
        try:
            with backend.budget.phase("root"):
                plan, copies = self._plan(is_planned, earlier, is_list=count > 1)
        except OutOfTime:
            return Solved(Outcome.OUT_OF_TIME)
        text = announced(plan, relaxation) if is_planned else None
        if text is not None:
            backend.log.say(f"Plan: {text}")
        search = _search_for(plan, self.goal, backend, self._arrays, config, report, earlier)
        state, found = search.state, list[Floats]()
        state.found = None if copies is None else found
        outcome = search.run(_start(relaxation) if backend.is_warm else None)
        if is_planned:
            history.keep(search.memory(), relaxation.variables)
        if outcome in (Outcome.INFEASIBLE, Outcome.UNBOUNDED):
            return Solved(outcome, plan=text)
        bound = self.units.objective(state.bound) if math.isfinite(state.bound) else None
        if state.solution is None:
            return Solved(outcome, bound=bound, plan=text)
        values, objective = self.values(state.solution), self.objective(state.solution)
        bound = objective if state.bound == state.value else bound
        solved = Solved(outcome, values, objective, bound, plan=text)
        if outcome is Outcome.OPTIMAL:
            solved = replace(solved, closed_by=state.proved_by)
        if outcome is Outcome.OPTIMAL and config.certify:
            proof = certificate_of(model, relaxation, search, self.units, values)
            solved = replace(solved, certificate=proof)
        if copies is None:
            return solved
        first = ending_of(search, outcome, found)
        return self._with_list(solved, next_best(search, first, count, self.series, copies))

    def _plan(
        self, is_planned: bool, earlier: Memory | None, is_list: bool
    ) -> tuple[Plan, Interchangeable | None]:
        """A list needs the copies of a structure, even if the search does not use that."""
        plain = Plan(NormalForm.of(self.problem))
        plain = replace(plain, steps=()) if self.series.is_always_alone else plain
        if not (is_planned or is_list):
            return plain, None
        scope, check = (
            replace(self.scope, is_certified=self._config.certify),
            self._backend.budget.check,
        )
        plan = plan_for(self.problem, True, earlier.plan if earlier else None, check, scope)
        return plan if is_planned else plain, copies_in(plan) if is_list else None

    def _with_list(self, solved: Solved, listed: Ending) -> Solved:
        # Within a gap, the first that was found need not be the best.
        best, variables = listed.solutions[0], self.relaxation.variables
        changes = [
            [(variables[j], float(own[j])) for j in np.flatnonzero(own != best).tolist()]
            for own in listed.solutions[1:]
        ]
        objectives = list(map(self.objective, listed.solutions))
        listing = Listing(objectives, changes, self.units.objective(listed.bound))
        solved = replace(solved, values=self.values(best), objective=objectives[0])
        return replace(solved, outcome=listed.outcome, listing=listing)


def _start(relaxation: ExtractedModel) -> Floats | None:
    point = np.array([var.value for var in relaxation.variables], float)
    is_given = np.isfinite(point)
    return np.where(is_given, point, np.nan) if is_given.any() else None


def _search_for(
    plan: Plan,
    goal: Goal,
    backend: Backend,
    arrays: Any,
    config: ConfigDict,
    report: Any,
    earlier: Memory | None,
) -> Search:
    def solve(
        core: Problem, cutoff: float, start: Floats | None, gap: float | None = None, **more: Any
    ) -> Answer:
        wanted = replace(goal, cutoff=cutoff, relative_gap=gap or goal.relative_gap)
        if arrays is not None:
            is_whole = core is plan.normal.given
            return arrays.solve_core(backend, core, wanted, start, is_whole=is_whole, **more)
        if start is not None and np.isnan(start).any() and not backend.dialect.takes_partial_start:
            start = None
        return compact.solve_core(backend, with_scaled_rows(core, row_factors(core)), wanted, start)

    def solve_watched(
        watcher: Watcher, core: Problem, cutoff: float, start: Floats | None
    ) -> Answer:
        return solve(core, cutoff, start, watcher=watcher)

    def solve_to_gap(gap: float, core: Problem, cutoff: float, start: Floats | None) -> Answer:
        return solve(core, cutoff, start, gap)

    def hold(core: Problem, cutoff: float, start: Floats | None) -> HeldMilp:
        return arrays.hold(backend, core, replace(goal, cutoff=cutoff), start)

    can_hold = hasattr(arrays, "hold")
    solver = Solver(solve, hold if can_hold else None, bool(backend.dialect.time_limit))
    common = plan, backend.budget, goal, solver, report
    if config.strategy == "auto":
        cores = max(min(config.workers, cpu_count()), backend.settings.cores)
        return Search(*common, config.workers, cores, earlier)
    if arrays is not None and arrays.TAKES_WATCHER:
        in_tree = InTree(*common, method=config.method, workers=config.workers)
        in_tree.solve_watched = solve_watched
        return in_tree
    restarts = Restarts(*common, method=config.method, workers=config.workers)
    restarts.solve_to_gap = solve_to_gap if backend.dialect.relative_gap else None
    return restarts
