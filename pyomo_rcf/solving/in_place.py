"""Solve the user's own model with the backend, fixed first where that is possible."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.common.config import ConfigDict
from pyomo.core.base import Objective, Suffix, Var
from pyomo.core.expr import value
from pyomo.core.kernel.objective import objective as kernel_objective

from pyomo_rcf.backends.backend import Backend
from pyomo_rcf.backends.replies import Pairs
from pyomo_rcf.errors import RCFError
from pyomo_rcf.fixing.analyser import analyse
from pyomo_rcf.fixing.incumbent import values_outside
from pyomo_rcf.fixing.options import transformation_options
from pyomo_rcf.lp.highs import Outcome
from pyomo_rcf.lp.scaling import Units
from pyomo_rcf.modeling.changes import Changes
from pyomo_rcf.modeling.checks import Values, breaks_a_row, first_outside_domain
from pyomo_rcf.modeling.components import active, import_suffixes, is_kernel, set_values
from pyomo_rcf.modeling.extract import ExtractedModel
from pyomo_rcf.proof.feasibility import resembles_solution
from pyomo_rcf.search.goal import Goal
from pyomo_rcf.solving.solved import Solved

_SHARE_LEFT_AFTER_FIXING = 0.7
_STOPS = Outcome.OUT_OF_TIME, Outcome.OUT_OF_WORK
_OBJECTIVE = "_rcf_objective"


@dataclass(frozen=True)
class Handover:
    reason: str
    fixes: bool = False
    # The model is not read. The backend gets the user's own options, and has the last word.
    as_written: bool = False
    # What stopped our reader may mislead the backend: HiGHS drops all rows for one infinite entry.
    is_suspect: bool = False


@dataclass(frozen=True, eq=False)
class _Found:
    values: Pairs
    cost: float
    suffixes: dict[str, Pairs]


def solve_in_place(
    model: Any,
    relaxation: ExtractedModel | None,
    backend: Backend,
    handover: Handover,
    config: ConfigDict,
    keywords: Mapping[str, Any],
) -> Solved:
    """The model is left as it was, values too. The solution comes back in the result."""
    objectives = active(model, Objective)
    objective = objectives[0] if len(objectives) == 1 else None
    sign = 1 if objective is None else int(objective.sense)
    is_lp = bool(relaxation and relaxation.is_whole_model and not relaxation.problem.integer.any())
    units = Units(sign)
    if relaxation:
        scaled = Units.of(relaxation.problem, sign, backend.settings.gap > 0)
        units = scaled if scaled.scale > 1 else units
    misreads = sign < 0 and backend.dialect.only_minimises and not is_lp
    is_restated = not handover.as_written and (units.scale > 1 or misreads)
    goal = backend.settings.goal(
        units, units.cost(sign * relaxation.problem.offset) if relaxation else 0
    )
    warm = backend.is_warm
    if warm and misreads and not is_restated:
        backend.log.say("The backend gets no start, because it misreads that of a maximisation.")
        warm = False

    def priced(values: Pairs, suffixes: dict[str, Pairs]) -> _Found:
        values = [(var, number) for var, number in values if not var.fixed]
        undo.callback(set_values, [var for var, _ in values], [var.value for var, _ in values])
        set_values([var for var, _ in values], [number for _, number in values])
        cost = 0.0 if objective is None else value(objective, exception=False)
        return _Found(values, math.inf if cost is None else units.cost(cost), suffixes)

    with ExitStack() as undo:
        variables = list(model.component_data_objects(Var, descend_into=True))
        undo.callback(set_values, variables, [var.value for var in variables])
        bound, known, found = -math.inf, None, None
        if handover.fixes and relaxation is not None:
            lp_bound, incumbent = _fix(model, relaxation, backend, config, undo)
            bound = bound if lp_bound is None else units.cost(lp_bound)
            known = None if incumbent is None else priced(incumbent, {})
        if is_restated and objective is not None:
            objective.deactivate()
            undo.callback(objective.activate)
            _add_objective(model, units.scale * (sign * objective.expr - units.shift), undo)
        elif not objectives and not backend.interface.holds(model):
            # Without one, some interfaces return no solution.
            _add_objective(model, 0, undo)
        if relaxation is not None and relaxation.problem.integer.any():
            _mute_unfilled_suffixes(model, backend, undo)
        sense = 1 if is_restated else sign
        with backend.budget.phase("backend"):
            reply = backend.solve(
                model,
                goal,
                warm=warm or bool(known),
                sense=sense,
                keywords=keywords,
                as_written=handover.as_written,
            )
        given = {id(var): number for var, number in reply.values or ()}
        is_refuted = handover.is_suspect and given and breaks_a_row(model, given)
        if reply.values is not None and not is_refuted and _is_solution(relaxation, given):
            idle = values_outside(relaxation) if relaxation else []
            values = {id(var): (var, number) for var, number in (*idle, *reply.values)}
            factor = sign / units.scale if is_restated else 1
            found = priced(list(values.values()), _in_users_units(reply.suffixes, factor))

    if is_lp or objective is None:
        outcome = (
            Outcome.FAILED if not found and reply.outcome is Outcome.OPTIMAL else reply.outcome
        )
        best, bound = found, found.cost if found and outcome is Outcome.OPTIMAL else -math.inf
    else:
        reported = None if reply.bound is None else sense * reply.bound
        claimed = math.inf if reply.value is None else sense * reply.value
        outcome, best, bound = _verdict(reply.outcome, reported, claimed, found, known, bound, goal)
        # Its gap may be set where we cannot read it. The bound shows how wide that was.
        has_other_gap = handover.as_written and backend.is_listed
        is_disputed = reply.outcome is Outcome.OPTIMAL and outcome is Outcome.FAILED
        if has_other_gap and is_disputed and best is not None:
            outcome = Outcome.OPTIMAL
    has_bound = objective is not None and math.isfinite(bound)
    solved = Solved(outcome, bound=units.objective(bound) if has_bound else None, is_in_place=True)
    if best is None:
        return solved
    total = None if objective is None or best.cost == math.inf else units.objective(best.cost)
    loader = reply.loader if best is found and not is_restated else None
    return replace(
        solved, values=best.values, objective=total, suffixes=best.suffixes, loader=loader
    )


def _verdict(
    outcome: Outcome,
    reported: float | None,
    claimed: float,
    found: _Found | None,
    known: _Found | None,
    lp_bound: float,
    goal: Goal,
) -> tuple[Outcome, _Found | None, float]:
    """How the solve ended, its best solution and its bound, from what the backend says."""
    if outcome is Outcome.UNBOUNDED:
        return outcome, None, -math.inf
    most = goal.cutoff + goal.noise_at(goal.cutoff)
    wanted = [one for one in (found, known) if one is not None and one.cost <= most]
    best = min(
        wanted, key=lambda one: one.cost - (one is found) * goal.noise_at(one.cost), default=None
    )
    is_optimal = outcome is Outcome.OPTIMAL and found is not None
    if best is None:
        if goal.cutoff < math.inf and (
            is_optimal or outcome in (Outcome.INFEASIBLE, Outcome.CUT_OFF)
        ):
            return Outcome.CUT_OFF, None, goal.cutoff
        if outcome in _STOPS:
            bound = max(lp_bound, min(goal.cutoff, -math.inf if reported is None else reported))
            return Outcome.CUT_OFF if goal.is_target_met(math.inf, bound) else outcome, None, bound
        return Outcome.FAILED if outcome is Outcome.OPTIMAL else outcome, None, -math.inf
    if reported is None and is_optimal and found is not None:
        reported = goal.bound_behind(found.cost)
    bound = min(lp_bound, best.cost)
    if reported is not None and (is_optimal or outcome in _STOPS):
        bound = max(
            bound,
            goal.credible_bound(reported, max(best.cost, claimed if best is found else -math.inf)),
        )
        bound = min(bound, best.cost)
    if is_optimal and goal.is_proven(min(best.cost, claimed), bound):
        return Outcome.OPTIMAL, best, bound
    if goal.is_target_met(best.cost, bound):
        return Outcome.CUT_OFF, best, bound
    return outcome if outcome in _STOPS else Outcome.FAILED, best, bound


def _fix(
    model: Any, relaxation: ExtractedModel, backend: Backend, config: ConfigDict, undo: ExitStack
) -> tuple[float | None, Pairs | None]:
    """Narrow the model's bounds until ``undo`` ends. Returns the LP bound and an incumbent."""
    options, analysis = transformation_options(), None
    options.method = config.method if config.strategy == "paper" else "auto"
    options.workers = config.workers
    # If the relaxation is infeasible, the backend says so in its own terms.
    with suppress(RCFError), backend.budget.holding_back(_SHARE_LEFT_AFTER_FIXING):
        analysis = analyse(model, options, backend.budget, relaxation=relaxation)
    if analysis is None:
        return None, None
    if (domain := analysis.domain) is not None:
        # Bounds keep every row and column in the backend's sight, and so in its suffixes.
        changes = Changes(model, relaxation, "bounds")
        undo.callback(changes.restore_values)
        undo.callback(changes.undo)
        changes.apply(*analysis.bounds())
        backend.log.say(f"Fixed {domain.fixed_count:,} integer variables.")
    incumbent = analysis.incumbent
    return analysis.root_bound, None if incumbent is None else incumbent.items(relaxation)


def _add_objective(model: Any, expression: Any, undo: ExitStack) -> None:
    setattr(
        model, _OBJECTIVE, (kernel_objective if is_kernel(model) else Objective)(expr=expression)
    )
    undo.callback(delattr, model, _OBJECTIVE)


def _mute_unfilled_suffixes(model: Any, backend: Backend, undo: ExitStack) -> None:
    """Some interfaces raise when a MILP is asked for its duals."""
    for suffix in import_suffixes(model):
        if not backend.interface.fills_for_milp(suffix.local_name):
            undo.callback(setattr, suffix, "direction", suffix.direction)
            suffix.direction = int(suffix.direction) & int(Suffix.EXPORT)


def _is_solution(relaxation: ExtractedModel | None, values: Values) -> bool:
    if relaxation is None:
        return True
    if (var := first_outside_domain(relaxation, values, slack=1e-6)) is not None:
        raise RCFError(
            f"The backend took variable '{var.name}' for continuous, and returned "
            f"{values[id(var)]:g}, which is not in its domain. Write it with an integer variable, "
            "as in 5 * n for steps of 5."
        )
    problem = relaxation.problem
    point = np.array([values.get(id(var)) for var in relaxation.variables], float)
    # A writer leaves out a variable that no row or cost depends on.
    point = np.where(np.isnan(point), np.clip(0, problem.lower, problem.upper), point)
    return resembles_solution(problem, point)


def _in_users_units(suffixes: dict[str, Pairs], factor: float) -> dict[str, Pairs]:
    prices = {"dual", "rc"} if factor != 1 else set()
    return {
        name: [(key, number * factor) for key, number in items] if name in prices else items
        for name, items in suffixes.items()
    }
