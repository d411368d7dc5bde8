"""Check a point against what the relaxation leaves out, without writing it into the model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from pyomo.core.expr import SumExpression, replace_expressions, value

from pyomo_rcf.modeling.components import sides_and_body, sos_items
from pyomo_rcf.modeling.extract import Relaxation
from pyomo_rcf.proof.tolerances import EPSILON

# Values by `id` of their variable. Any other variable has its own value.
Values = Mapping[int, Any]

# Nothing can mend a nonlinear row, so only round-off is excused.
_NONLINEAR_ROUND_OFF = 1e3 * EPSILON


def satisfies_left_out(relaxation: Relaxation, values: Values) -> bool:
    return (
        first_outside_domain(relaxation, values) is None
        and all(_sos_holds(sos, values) for sos in relaxation.sos_constraints)
        and all(holds(constraint, values) for constraint in relaxation.nonlinear_constraints)
    )


def first_outside_domain(relaxation: Relaxation, values: Values, slack: float = 0.0) -> Any:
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


def holds(constraint: Any, values: Values) -> bool:
    low, body, high = sides_and_body(constraint)
    terms = body.args if isinstance(body, SumExpression) else [body]
    try:
        numbers = [float(value(_substituted(term, values), exception=False)) for term in terms]
    except (ValueError, TypeError, ArithmeticError):
        return False
    total = sum(numbers)
    allowed = _NONLINEAR_ROUND_OFF * sum(map(abs, numbers))
    return (low is None or total >= low - allowed) and (high is None or total <= high + allowed)


def _substituted(term: Any, values: Values) -> Any:
    return replace_expressions(term, values, remove_named_expressions=True)


def _sos_holds(sos: Any, values: Values) -> bool:
    members = [var for var, _ in sorted(sos_items(sos), key=lambda item: item[1])]
    used = [place for place, var in enumerate(members) if values.get(id(var), var.value) != 0]
    return not used or used[-1] - used[0] < sos.level
