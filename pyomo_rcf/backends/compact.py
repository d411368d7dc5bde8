"""Hand a core to the backend: as a compact Pyomo model."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.common.errors import ApplicationError
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base import (
    Binary,
    ConcreteModel,
    Constraint,
    ConstraintList,
    Integers,
    Objective,
    Var,
)
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from pyomo_rcf.backends.backend import Backend
from pyomo_rcf.lp.highs import Answer, Outcome, constant_answer
from pyomo_rcf.modeling.changes import plain
from pyomo_rcf.modeling.components import set_values
from pyomo_rcf.proof.problem import Floats, Problem
from pyomo_rcf.search.goal import Goal


def solve_core(backend: Backend, core: Problem, goal: Goal, start: Floats | None) -> Answer:
    if not core.column_count:
        return constant_answer(core)
    if core.is_plainly_infeasible():
        return Answer(Outcome.INFEASIBLE)
    with PauseGC():
        model = compact_model(core)
    variables = list(model.x.values())
    if start is not None:
        set_values(variables, [None if math.isnan(value) else value for value in start.tolist()])
    try:
        reply = backend.solve(model, goal, warm=start is not None)
    except ApplicationError:
        # A program may crash on our start or cutoff, and do well without.
        if start is None and goal.cutoff == math.inf:
            raise
        reply = backend.solve(model, replace(goal, cutoff=math.inf), warm=False)
    bound = -math.inf if reply.bound is None else reply.bound
    if reply.values is None:
        return Answer(reply.outcome, bound)
    # A column with no cost and no row never reaches the solver.
    point = np.clip(0, core.lower, core.upper)
    for var, value in reply.values:
        if var.parent_component() is model.x and value is not None:
            point[var.index()] = value
    if reply.bound is None and reply.outcome is Outcome.OPTIMAL and backend.is_listed:
        bound = goal.bound_behind(core.objective(point))
    return Answer(reply.outcome, bound, (point,))


def try_options(backend: Backend) -> None:
    """A backend that was not needed still gets to refuse its options, on a trivial model."""
    has_options = backend.settings.others or backend.surroundings.options
    if has_options and backend.last_reply is None and not backend.dialect.ignores_bad_options:
        model = ConcreteModel("rcf_trial")
        model.x = Var(domain=Binary)
        model.row, model.cost = Constraint(expr=model.x >= 1), Objective(expr=model.x)
        backend.log.for_backend.clear()
        backend.solve(model, Goal(0, 0), warm=False)
        backend.last_reply = None


def compact_model(core: Problem) -> ConcreteModel:
    """A minimisation with no constant, which every backend reads the same way."""
    model = ConcreteModel("rcf_core")
    model.x = Var(range(core.column_count))
    variables = list(model.x.values())
    columns = zip(variables, core.lower.tolist(), core.upper.tolist(), core.integer, strict=True)
    for var, low, high, is_integer in columns:
        if is_integer:
            var.domain = Binary if (low, high) == (0, 1) else Integers
        if var.domain is not Binary:
            var.bounds = plain(low), plain(high)

    def linear(coefficients: Floats, positions: Any) -> LinearExpression:
        terms = zip(
            coefficients.tolist(), map(variables.__getitem__, positions.tolist()), strict=True
        )
        return LinearExpression([MonomialTermExpression(term) for term in terms])

    priced = np.flatnonzero(core.cost) if core.cost.any() else np.zeros(1, int)
    cost = linear(core.cost[priced], priced)
    if core.offset:
        # As a column, the constant counts in the backend's relative gap as it does in ours.
        model.one = Var(bounds=(1, 1))
        cost = cost + core.offset * model.one
    model.cost = Objective(expr=cost)
    model.rows = ConstraintList()
    rows = core.matrix.tocsr()
    for i, (low, high) in enumerate(
        zip(core.row_lower.tolist(), core.row_upper.tolist(), strict=True)
    ):
        span = slice(rows.indptr[i], rows.indptr[i + 1])
        body = linear(rows.data[span], rows.indices[span])
        if body.nargs():
            model.rows.add((body, low) if low == high else (plain(low), body, plain(high)))
    return model
