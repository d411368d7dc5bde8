"""What the builders share: the words that say how a model is written."""

from __future__ import annotations

import pyomo.environ as pyo

Form = tuple[str, ...]


def setting(form: Form, key: str) -> int:
    """From a word such as ``k=5``."""
    return int(dict(word.partition("=")[::2] for word in form)[key])


def minimising(model: pyo.ConcreteModel, cost, form: Form) -> pyo.ConcreteModel:
    if "total" in form:
        model.total = pyo.Var()
        model.sums_up = pyo.Constraint(expr=model.total == cost)
    model.cost = pyo.Objective(expr=model.total if "total" in form else cost)
    return model
