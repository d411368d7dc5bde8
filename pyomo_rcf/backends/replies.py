"""Read a backend's results, from either of Pyomo's interfaces, without changing the model."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from pyomo.contrib.solver.common import results as new
from pyomo.core.base import maximize
from pyomo.opt import SolutionStatus, SolverStatus, TerminationCondition

from pyomo_rcf.lp.highs import Outcome
from pyomo_rcf.modeling.components import import_suffixes
from pyomo_rcf.modeling.versions import loader_of, take_symbols

_OUTCOMES = {
    TerminationCondition.optimal: Outcome.OPTIMAL,
    TerminationCondition.globallyOptimal: Outcome.OPTIMAL,
    TerminationCondition.locallyOptimal: Outcome.OPTIMAL,
    TerminationCondition.infeasible: Outcome.INFEASIBLE,
    TerminationCondition.unbounded: Outcome.UNBOUNDED,
    TerminationCondition.infeasibleOrUnbounded: Outcome.INFEASIBLE_OR_UNBOUNDED,
    TerminationCondition.minFunctionValue: Outcome.CUT_OFF,
    TerminationCondition.maxTimeLimit: Outcome.OUT_OF_TIME,
    TerminationCondition.maxIterations: Outcome.OUT_OF_WORK,
    TerminationCondition.maxEvaluations: Outcome.OUT_OF_WORK,
    TerminationCondition.intermediateNonInteger: Outcome.OUT_OF_WORK,
}
_HOLDS_NO_SOLUTION = (Outcome.INFEASIBLE, Outcome.UNBOUNDED, Outcome.INFEASIBLE_OR_UNBOUNDED)

Pairs = list[tuple[Any, Any]]


@dataclass(frozen=True, eq=False)
class Reply:
    outcome: Outcome
    # In the solved model's own sense.
    bound: float | None = None
    value: float | None = None
    values: Pairs | None = None
    # By the suffix's name.
    suffixes: dict[str, Pairs] = field(default_factory=dict)
    # The backend's own results, in one form or the other.
    legacy: Any = None
    results: Any = None
    # Of the newer results, if they hold a solution.
    loader: Any = None


def read_new(model: Any, results: Any) -> Reply:
    condition = results.termination_condition
    outcome = _OUTCOMES.get(new.legacy_termination_condition_map[condition], Outcome.FAILED)
    if condition is new.TerminationCondition.locallyInfeasible:
        outcome = Outcome.FAILED
    bound, value = finite(results.objective_bound), finite(results.incumbent_objective)
    has_point = results.solution_status in (new.SolutionStatus.optimal, new.SolutionStatus.feasible)
    if outcome in _HOLDS_NO_SOLUTION or not has_point:
        return Reply(outcome, bound, results=results)
    loader, wanted = loader_of(model, results), import_suffixes(model)
    before = [list(suffix.items()) for suffix in wanted]
    try:
        if wanted:
            loader.load_import_suffixes()
        filled = {suffix.local_name: list(suffix.items()) for suffix in reversed(wanted)}
    finally:
        for suffix, items in zip(wanted, before, strict=True):
            suffix.clear()
            suffix.update(items)
    values = list(loader.get_vars().items())
    return Reply(outcome, bound, value, values, filled, results=results, loader=loader)


def read_legacy(model: Any, results: Any, default_value: float | None) -> Reply:
    details, problem = results.solver(0), results.problem
    condition = details.termination_condition
    is_stop = details.status == SolverStatus.aborted and condition != TerminationCondition.error
    outcome = _OUTCOMES.get(condition, Outcome.OUT_OF_WORK if is_stop else Outcome.FAILED)
    bound, value = finite(problem.lower_bound), finite(problem.upper_bound)
    if problem.sense == maximize:
        bound, value = value, bound
    solution = results.solution(0) if len(results.solution) else None
    symbols = take_symbols(model, results, solution)
    if (
        solution is None
        or outcome in _HOLDS_NO_SOLUTION
        or condition == TerminationCondition.intermediateNonInteger
        or solution.status in (SolutionStatus.infeasible, SolutionStatus.other)
        or not (len(solution.variable) or outcome is Outcome.OPTIMAL)
    ):
        return Reply(outcome, bound, legacy=results)
    found: dict[str, Pairs] = defaultdict(list)
    for entries in solution.variable, solution.constraint:
        for symbol, entry in entries.items():
            component = symbols.bySymbol.get(symbol, symbols.aliases.get(symbol))
            for key, number in entry.items() if component is not None else ():
                found[key[0].lower() + key[1:]].append((component, number))
    values = {id(var): (var, number) for var, number in found.pop("value", [])}
    if default_value is not None:
        for component in symbols.bySymbol.values():
            if component.is_variable_type():
                values.setdefault(id(component), (component, default_value))
    pairs = [pair for pair in values.values() if pair[0].is_variable_type()]
    return Reply(outcome, bound, value, pairs, dict(found), results)


def finite(number: Any) -> float | None:
    return float(number) if isinstance(number, int | float) and abs(number) < 1e20 else None
