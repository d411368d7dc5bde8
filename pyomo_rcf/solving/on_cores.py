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
from pyomo_rcf.search.solve import Round, Search
from pyomo_rcf.solving.history import History
from pyomo_rcf.solving.optimality import certificate_of
from pyomo_rcf.solving.solved import Solved, round_line


def solve_on_cores(
    model: Any,
    relaxation: ExtractedModel,
    backend: Backend,
    arrays: Any,
    config: ConfigDict,
    history: History,
) -> Solved:
    units = Units.of(relaxation.problem, relaxation.sign, backend.settings.gap > 0)
    problem = units.problem(relaxation.problem)
    goal = backend.settings.goal(units, problem.offset)

    def report(step: Round) -> None:
        backend.log.say(round_line(step, units, backend.budget.elapsed))

    with backend.budget.phase("root"):
        is_paper = config.strategy == "paper"
        earlier = None if is_paper else history.recalled(relaxation.variables)
        old = earlier.plan if earlier else None
        check = backend.budget.check
        try:
            plan = Plan(NormalForm.of(problem))
            if not is_paper:
                ones = units.entries(relaxation.problem, relaxation.ones)
                scope = replace(ALL, is_certified=config.certify, ones=ones)
                plan = plan_for(problem, True, old, check, scope)
        except OutOfTime:
            return Solved(Outcome.OUT_OF_TIME)
    text = None if is_paper else announced(plan, relaxation)
    if text is not None:
        backend.log.say(f"Plan: {text}")
    search = _search_for(plan, goal, backend, arrays, config, report, earlier)
    outcome = search.run(_start(relaxation) if backend.is_warm else None)
    state = search.state
    if not is_paper:
        history.keep(search.memory(), relaxation.variables)
    if outcome in (Outcome.INFEASIBLE, Outcome.UNBOUNDED):
        return Solved(outcome, plan=text)
    bound = units.objective(state.bound) if math.isfinite(state.bound) else None
    if state.solution is None:
        return Solved(outcome, bound=bound, plan=text)
    values = [*zip(relaxation.variables, state.solution.tolist(), strict=True)]
    objective = relaxation.sign * relaxation.problem.objective(state.solution)
    bound = objective if state.bound == state.value else bound
    values += values_outside(relaxation)
    solved = Solved(outcome, values, objective, bound, plan=text)
    if outcome is not Outcome.OPTIMAL:
        return solved
    if config.certify:
        proof = certificate_of(model, relaxation, search, units, values)
        solved = replace(solved, certificate=proof)
    return replace(solved, closed_by=state.proved_by)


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
