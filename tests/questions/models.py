"""Small models of every kind, each with its best solutions by enumeration."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pyomo.environ as pyo

from benchmarks.spellings import routing
from tests.fleets.models import best_solutions, fleet
from tests.patterns.models import Blocked
from tests.routes.enumeration import solutions
from tests.search.models import assignment
from tests.structure.switched import switched
from tests.support import FAMILIES, partitioning


@dataclass(frozen=True)
class Truth:
    """The integers of the cheapest solutions by name, in the units of a minimisation."""

    build: object
    costs: np.ndarray
    values: dict
    sign: int = 1


def _dense(problem):
    points, costs = problem.solutions
    order = np.argsort(costs, kind="stable")
    values = {f"x[{j}]": points[order, j].round() for j in np.flatnonzero(problem.integer)}
    return Truth(problem.model, costs[order], values, problem.sign)


def _routing(words, seed):
    build = partial(routing, words, 5, seed)
    found = solutions(build(), most=10_000)
    return Truth(
        build, found.costs, dict(zip(found.names, found.points.T, strict=True)), found.sign
    )


def _fleet(spelling, seed):
    build = partial(fleet, spelling, seed)
    return Truth(build, *best_solutions(build(), 45))


KINDS = {
    **{family.__name__: lambda seed, own=family: _dense(own(seed)) for family in FAMILIES},
    "partitioning": lambda seed: _dense(partitioning(seed, rows=5, columns=14)),
    "assignment": lambda seed: _dense(assignment(seed)),
    "links": lambda seed: _dense(switched(seed, "big M", None)),
    "capacities": lambda seed: _dense(switched(seed, "capacity", "integer switch")),
    "closed sites": lambda seed: _dense(switched(seed, "closed sum", "negative cost")),
    "blocks": lambda seed: _dense(Blocked("all different", seed, items=4, blocks=3).dense()),
    **{
        words: partial(_routing, words)
        for words in ("order tour", "flow tour", "loads vehicles", "times prizes", "flow tree")
    },
}


@cache
def truth(kind, seed):
    return KINDS[kind](seed) if kind in KINDS else _fleet(kind, seed)


def assert_is_solution(model, values, objective):
    for var, value in values.items():
        var.set_value(value, skip_validation=True)
        assert not var.is_integer() or value == round(value)
        assert (var.lb is None or value >= var.lb - 1e-6) and (
            var.ub is None or value <= var.ub + 1e-6
        )
    for row in model.component_data_objects(pyo.Constraint, active=True):
        assert row.slack() >= -1e-6 * (1 + abs(row.body())), row.name
    assert abs(pyo.value(model.cost) - objective) <= 1e-9 * (1 + abs(objective))


def packing(weights, room, bins, prices=None):
    model, items = pyo.ConcreteModel("packing"), range(len(weights))
    model.room = pyo.Param(initialize=room, mutable=True)
    model.x = x = pyo.Var(items, range(bins), domain=pyo.Binary)
    model.used = pyo.Var(range(bins), domain=pyo.Binary)
    model.serve = pyo.Constraint(items, rule=lambda m, i: sum(x[i, :]) == 1)
    model.fits = pyo.Constraint(
        range(bins),
        rule=lambda m, k: sum(weights[i] * x[i, k] for i in items) <= m.room * m.used[k],
    )
    model.cost = pyo.Objective(
        expr=pyo.sum_product(prices or [1] * bins, model.used, index=range(bins))
    )
    return model
