"""Check what the relaxation leaves out, without writing into the model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from pyomo.core.base import Constraint
from pyomo.core.expr import SumExpression, identify_variables, replace_expressions, value

from pyomo_rcf.errors import RCFError
from pyomo_rcf.modeling.components import (
    active,
    all_variables,
    parent_of,
    sides_and_body,
    sos_items,
)
from pyomo_rcf.modeling.extract import ExtractedModel, domains
from pyomo_rcf.proof.tolerances import EPSILON, SOLVER_FEASIBILITY

# Values by `id` of their variable. Any other variable has its own value.
Values = Mapping[int, Any]

# Nothing can mend a nonlinear row, so only round-off is excused.
_NONLINEAR_ROUND_OFF = 1e3 * EPSILON


def satisfies_left_out(relaxation: ExtractedModel, values: Values) -> bool:
    return (
        first_outside_domain(relaxation, values) is None
        and all(_sos_holds(sos, values) for sos in relaxation.sos_constraints)
        and all(holds(constraint, values) for constraint in relaxation.nonlinear_constraints)
    )


def first_outside_domain(relaxation: ExtractedModel, values: Values, slack: float = 0.0) -> Any:
    """A variable whose domain has gaps, with its value in one of them."""
    gapped = [relaxation.variables[j] for j in np.flatnonzero(relaxation.gapped)]
    for var in (*gapped, *relaxation.left_out_variables()):
        number = values.get(id(var))
        if number is None or var.is_integer() or var.is_continuous() or number in var.domain:
            continue
        nearest = round(number, 5)
        if not (abs(number - nearest) <= slack and nearest in var.domain):
            return var
    return None


def disputed_variable(model: Any, relaxation: ExtractedModel) -> str | None:
    """What is wrong with a variable that has no column. Some solvers mind, and some do not."""
    found = [*all_variables(model), *relaxation.maybe_idle]
    if parent_of(model) is not None:
        for row in relaxation.objective, *active(model, Constraint):
            found += identify_variables(getattr(row, "body", row))
    columns = set(map(id, relaxation.variables))
    variables = [var for var in found if id(var) not in columns]
    try:
        lower, upper, integer, _ = domains(variables)
    except RCFError:
        return "a variable has a bound with no value"
    lower, upper = lower - SOLVER_FEASIBILITY, upper + SOLVER_FEASIBILITY
    is_fixed = np.array([var.fixed for var in variables], bool)
    at = np.array([var.value if var.fixed else None for var in variables], float)
    with np.errstate(invalid="ignore"):
        is_off = (at < lower) | (at > upper) | integer & (abs(at - at.round()) > SOLVER_FEASIBILITY)
    for j in np.flatnonzero(is_off)[:1]:
        return f"variable '{variables[j].name}' is fixed outside its domain or bounds"
    for j in np.flatnonzero(~is_fixed & (np.where(integer, np.ceil(lower), lower) > upper))[:1]:
        return f"the bounds of variable '{variables[j].name}' admit no value"
    return None


def holds(constraint: Any, values: Values) -> bool:
    miss, size = _miss(constraint, values)
    return miss <= _NONLINEAR_ROUND_OFF * size


def breaks_a_row(model: Any, values: Values) -> bool:
    """By more than any solver's tolerance. For a model that could not be read into arrays."""
    misses = (_miss(constraint, values) for constraint in active(model, Constraint))
    return any(miss > 10 * SOLVER_FEASIBILITY * (1 + size) for miss, size in misses)


def _miss(constraint: Any, values: Values) -> tuple[float, float]:
    """How far the row is from holding, and the size of its terms. NaN if it has no value."""
    try:
        low, body, high = sides_and_body(constraint)
        terms = body.args if isinstance(body, SumExpression) else [body]
        numbers = [float(value(_substituted(term, values), exception=False)) for term in terms]
    except (ValueError, TypeError, ArithmeticError):
        return math.nan, math.nan
    total = sum(numbers)
    below = -math.inf if low is None else low - total
    above = -math.inf if high is None else total - high
    return max(below, above), sum(map(abs, numbers))


def _substituted(term: Any, values: Values) -> Any:
    return replace_expressions(term, values, remove_named_expressions=True)


def _sos_holds(sos: Any, values: Values) -> bool:
    members = [var for var, _ in sorted(sos_items(sos), key=lambda item: item[1])]
    used = [place for place, var in enumerate(members) if values.get(id(var), var.value) != 0]
    return not used or used[-1] - used[0] < sos.level
