"""The other half of a proof of optimality: that its solution is one, and what it costs."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.core.base import Constraint, SOSConstraint

from pyomo_rcf.certificates.checker import Checker
from pyomo_rcf.certificates.exact_model import Row, exact
from pyomo_rcf.certificates.grid import snapped
from pyomo_rcf.certificates.proof import CHECK_THE_MODEL, Vector
from pyomo_rcf.errors import RCFError, shortened
from pyomo_rcf.modeling.components import active

# Floats cannot hold a third. A row may be missed by this share of its terms, for each term, and by
# this much of a continuous variable.
_ROUND_OFF, _NOISE = Fraction(1, 2**50), Fraction(1, 2**46)
_LEAST_TERMS = 8


def checked_optimum(
    model: Any,
    checker: Checker,
    variables: list[Any],
    constraints: list[Any],
    values: Vector,
    title: str,
) -> list[Any]:
    """The solution, objective, gap and violation, once no solution is within the limit."""

    def refusal(component: Any, fault: str) -> RCFError:
        return RCFError(
            f"{title} fails: its solution {fault} '{shortened(component.name)}'. {CHECK_THE_MODEL}"
        )

    read, limit, meter = checker.model, checker.limit, checker.meter
    known = set(map(id, constraints))
    for other in (*active(model, Constraint), *active(model, SOSConstraint)):
        if id(other) not in known:
            raise refusal(other, "cannot be checked against the nonlinear or SOS constraint")
    point = [exact(values.get(j, 0)) for j in range(len(variables))]
    bits = meter.lcm({x.denominator for x in point}).bit_length()
    longest = max((x.numerator.bit_length() for x in point), default=0)
    meter.spend(read.size, 2, bits + longest, bits)
    for var, x, low, high, is_integer in zip(
        variables, point, read.lower, read.upper, read.integer, strict=True
    ):
        is_outside = (low is not None and x < low) or (high is not None and x > high)
        if is_outside or (x % 1 if is_integer else not (var.is_continuous() or x in var.domain)):
            raise refusal(var, "is outside the domain of")

    def terms(row: Row) -> list[Any]:
        return [a * point[j] for j, a in zip(row.columns, row.numerators, strict=True) if point[j]]

    violation = Fraction(0)
    for constraint, row in zip(constraints, read.rows, strict=False):
        total = sum(terms(row))
        total = total if row.denominator == 1 else Fraction(total, row.denominator)
        miss = max(0 if row.lower is None else row.lower - total, 0)
        if miss := max(0 if row.upper is None else total - row.upper, miss):
            entries = zip(row.columns, row.numerators, strict=True)
            allowed = _NOISE * sum(abs(a) for j, a in entries if not read.integer[j])
            allowed += (
                _ROUND_OFF * (len(row.columns) + _LEAST_TERMS) * sum(abs(t) for t in terms(row))
            )
            if miss * row.denominator > allowed:
                raise refusal(constraint, "breaks the constraint")
            violation = max(violation, Fraction(miss))
    cost = Fraction(sum(terms(read.cost)), read.cost.denominator) + read.offset
    solution = ComponentMap((var, values.get(j, 0)) for j, var in enumerate(variables))
    return [solution, read.sign * cost, max(Fraction(0), cost - snapped(read, limit)[1]), violation]
