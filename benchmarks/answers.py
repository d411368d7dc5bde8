"""Check a run's solution against its model, and the runs of a model against each other."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

# Recorded optima are rounded, and so are the values in CBC's solution file.
_RELATIVE, _ABSOLUTE = 1e-6, 1e-5


def holds_solution(model: pyo.ConcreteModel) -> bool:
    """By Pyomo's own expressions, so that a mistake in our reading cannot hide one."""
    for row in model.component_data_objects(pyo.Constraint, active=True):
        linear = generate_standard_repn(row.body)
        if any(var.value is None or math.isinf(var.value) for var in linear.linear_vars):
            return False
        pairs = zip(linear.linear_coefs, linear.linear_vars, strict=True)
        if not _is_within(row.lb, [linear.constant, *(a * x.value for a, x in pairs)], row.ub):
            return False
    return all(
        _is_within(var.lb, [var.value], var.ub)
        and (var.is_continuous() or abs(var.value - round(var.value)) <= _ABSOLUTE)
        for var in model.component_data_objects(pyo.Var)
        if var.value is not None
    )


def _is_within(lower: float | None, terms: Sequence[float], upper: float | None) -> bool:
    total, slack = sum(terms), _ABSOLUTE + _RELATIVE * sum(map(abs, terms))
    return (lower is None or total >= lower - slack) and (upper is None or total <= upper + slack)


def _is_below(value: float, other: float) -> bool:
    return value < other - _RELATIVE * max(1, abs(value))


def faults(runs: Sequence[dict], optimum: float | None) -> Iterator[str]:
    """What is wrong with the runs of one model. Their figures are those of a minimisation."""
    values = {f"`{run['run']}`": run["objective"] for run in runs if run["objective"] is not None}
    if optimum is not None:
        values = {"the index": optimum}
    source = min(values, key=values.__getitem__, default=None)
    for run in runs:
        name, value = f"`{run['instance']}`, `{run['run']}`", run["objective"]
        # To call a solution optimal is to claim its value as a bound.
        claims = run["bound"], value if run["optimal"] else None
        bound = max((claim for claim in claims if claim is not None), default=-math.inf)
        if run["broken"]:
            yield f"{name}: its values are no solution"
        elif None not in (optimum, value) and _is_below(value, optimum):
            yield f"{name}: {value:.9g} is better than the optimum, {optimum:.9g}"
        elif bound == math.inf:
            yield f"{name}: it says that there is no optimum"
        elif source and _is_below(values[source], bound):
            yield f"{name}: it proves {bound:.9g}, but {source} has {values[source]:.9g}"
