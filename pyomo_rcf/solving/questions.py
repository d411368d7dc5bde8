"""What if, and why there is no solution: from a model to the searches, and back."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from pyomo.core.base import Component, Var
from pyomo.core.base.indexed_component import IndexedComponent

from pyomo_rcf.backends.backend import Backend
from pyomo_rcf.errors import RCFError
from pyomo_rcf.lp.budget import OutOfTime
from pyomo_rcf.lp.highs import Outcome
from pyomo_rcf.lp.scaling import row_factors, with_scaled_rows
from pyomo_rcf.modeling.components import root_of
from pyomo_rcf.modeling.validation import require_concrete, single_objective
from pyomo_rcf.proof.problem import Floats
from pyomo_rcf.report.clash import Clash, clash_of
from pyomo_rcf.report.what_if import Alternative, WhatIf
from pyomo_rcf.search.questions.conflict import Conflict
from pyomo_rcf.search.questions.flips import Flips
from pyomo_rcf.search.questions.series import Ending
from pyomo_rcf.solving.dispatch import Request, asking
from pyomo_rcf.solving.on_cores import Solving
from pyomo_rcf.solving.solved import Values

_NO_OPTIMUM = {
    Outcome.INFEASIBLE: "has no solution. why_infeasible(model) says why",
    Outcome.INFEASIBLE_OR_UNBOUNDED: "is infeasible or unbounded. why_infeasible(model) says which",
    Outcome.UNBOUNDED: "is unbounded. Bound its variables",
    Outcome.CUT_OFF: "has no solution within the backend's cutoff. Leave that out",
    Outcome.FAILED: "was not solved by the backend. Try another",
}


def what_if(model: Any, variables: Any, backend: Backend, request: Request) -> WhatIf:
    require_concrete(model)
    binaries, objective = list(_binaries(model, variables)), single_objective(model)
    sign, first = int(objective.sense), Ending(Outcome.OUT_OF_TIME)
    with suppress(OutOfTime), asking("what_if", model, backend, request) as solving:
        first = solving.series.solve(solving.problem, scope=solving.scope)
        if first.solutions:
            return _flipped(solving, binaries, first)
        if first.outcome in _NO_OPTIMUM:
            raise RCFError(f"Model '{model.name}' {_NO_OPTIMUM[first.outcome]}.")
    bound = solving.units.objective(first.bound) if first.bound > -math.inf else -sign * math.inf
    found = WhatIf(None, False, sign, objective.name)
    found.update((var, Alternative(None, None, bound)) for var in binaries)
    return found


def _binaries(model: Any, given: Any) -> Iterator[Any]:
    """Of a variable, an indexed one, a slice, or any collection of those."""
    if getattr(given, "is_variable_type", bool)() and not getattr(given, "is_indexed", bool)():
        if (
            not (given.is_integer() and given.has_lb() and given.has_ub())
            or given.lb < 0
            or given.ub > 1
        ):
            raise RCFError(
                f"Variable '{given.name}' is not binary, so it has no one other value. "
                "Pass only binaries."
            )
        if given.fixed:
            raise RCFError(f"Variable '{given.name}' is fixed. Unfix it, or leave it out.")
        if root_of(given) is not root_of(model):
            raise RCFError(
                f"Variable '{given.name}' is not of model '{model.name}'. Pass that model's own."
            )
        yield given
    elif (
        isinstance(given, str | bytes)
        or not isinstance(given, Iterable)
        or _is_other_component(given)
    ):
        name = getattr(given, "name", given)
        raise RCFError(f"what_if takes binary variables, such as model.open, and not {name!r}.")
    else:
        for member in given.values() if isinstance(given, Mapping | IndexedComponent) else given:
            yield from _binaries(model, member)


def _is_other_component(given: Any) -> bool:
    return isinstance(given, Component) and given.ctype is not Var


def _flipped(solving: Solving, binaries: list[Any], first: Ending) -> WhatIf:
    relaxation, best = solving.relaxation, first.solutions[0]
    places = {id(var): j for j, var in enumerate(relaxation.variables)}
    columns = np.array([places[id(var)] for var in binaries if id(var) in places], np.intp)
    flips = Flips(solving.problem, columns, first)
    flips.solve(solving.series, solving.scope)
    is_optimal, sign = first.outcome is Outcome.OPTIMAL, relaxation.sign
    found = WhatIf(solving.objective(best), is_optimal, sign, relaxation.objective.name)

    def with_value(var: Any, value: int, solution: Floats) -> Values:
        return [*solving.values(solution), (var, value)]

    ends = zip(flips.solutions, flips.bounds.tolist(), strict=True)
    for var in binaries:
        if id(var) in places:
            value, (solution, bound) = 1 - int(best[places[id(var)]]), next(ends)
        else:
            # No row and no cost has it.
            value = 1 - int(np.clip(round(var.value or 0), var.lb, var.ub))
            solution, bound = (best, first.bound) if var.lb <= value <= var.ub else (None, math.inf)
        found[var] = own = Alternative(value, None, solving.units.objective(bound))
        if solution is not None:
            own.objective, own._values = (
                solving.objective(solution),
                partial(with_value, var, value, solution),
            )
            own.bound = sign * min(sign * own.bound, sign * own.objective)
    return found


def why_infeasible(model: Any, backend: Backend, request: Request) -> Clash:
    with suppress(OutOfTime), asking("why_infeasible", model, backend, request, False) as solving:
        relaxation, conflict = solving.relaxation, Conflict(solving.problem, solving.series)
        conflict.narrow()
        is_late = backend.budget.seconds_left <= 0
        if conflict.has_solution:
            raise RCFError(f"Model '{model.name}' is feasible, so no constraints clash. Solve it.")
        if not (conflict.is_proven or is_late):
            raise RCFError(f"Model '{model.name}' {_NO_OPTIMUM[Outcome.FAILED]}.")
        if conflict.is_proven:
            why = "the time limit came before the set was minimal"
            why = why if is_late else "the backend left some tests open"
            problem, ray = conflict.problem, conflict.ray
            if (factors := row_factors(relaxation.problem, shrink=False)) is not None:
                problem = with_scaled_rows(problem, 1 / factors)
                ray = None if ray is None else ray * factors
            why_not = None if conflict.is_minimal else why
            return clash_of(relaxation, problem, conflict.rows, ray, why_not)
    return Clash()
