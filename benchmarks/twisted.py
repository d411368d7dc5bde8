"""Assignment and location models with what users add to them. docs/instances.md has the words."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from benchmarks.forms import minimising

_OVERTIME_PRICE, _MOST_OVERTIME = 0.8, 10
_BUDGETS, _BUDGET_A_JOB, _RADIUS_SHARE = 5, 10, 0.38


@dataclass(frozen=True, eq=False)
class Assignment:
    # By site and job.
    cost: np.ndarray
    weight: np.ndarray
    capacity: np.ndarray
    # For sites that have to be opened.
    opening: np.ndarray | None = None
    medians: int | None = None


def assignment(data: Assignment, form: tuple[str, ...]) -> pyo.ConcreteModel:
    sites, jobs = map(range, data.cost.shape)
    weight = data.weight
    if "decimals" in form:
        weight = np.round(np.random.default_rng(1).uniform(0.9, 1.1, weight.shape) * weight, 3)
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(sites, jobs, domain=pyo.Binary)
    costs = [_dot(data.cost, x.values())]
    if data.opening is not None:
        model.open = pyo.Var(sites, domain=pyo.Binary)
        costs.append(_dot(data.opening, model.open.values()))
    if "overtime" in form:
        model.extra = pyo.Var(sites, bounds=(0, _MOST_OVERTIME))
        costs.append(_OVERTIME_PRICE * sum(model.extra.values()))
    if "shortfall" in form:
        model.unmet = pyo.Var(jobs, domain=pyo.NonNegativeReals)
        costs.append(_dot(data.cost.max(axis=0), model.unmet.values()))

    @model.Constraint(jobs)
    def serve(_, job):
        unmet = model.unmet[job] if "shortfall" in form else 0
        return sum(x[site, job] for site in sites) + unmet == 1

    @model.Constraint(sites)
    def fits(_, site):
        room = float(data.capacity[site]) * (1 if data.opening is None else model.open[site])
        extra = model.extra[site] if "overtime" in form else 0
        return _dot(weight[site], (x[site, job] for job in jobs)) <= room + extra

    if "pair" in form:
        model.link = pyo.Constraint(x.index_set(), rule=lambda _, s, j: x[s, j] <= model.open[s])
    if data.medians is not None:
        model.count = pyo.Constraint(expr=sum(model.open.values()) == data.medians)
    return minimising(model, sum(costs), form)


def median(distance: np.ndarray, medians: int, form: tuple[str, ...]) -> pyo.ConcreteModel:
    nodes = range(len(distance))
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(nodes, nodes, domain=pyo.Binary)
    model.open = is_open = pyo.Var(nodes, domain=pyo.Binary)
    by_job = [[x[job, site] for site in nodes] for job in nodes]
    model.serve = pyo.Constraint(nodes, rule=lambda _, job: sum(by_job[job]) == 1)
    model.link = pyo.Constraint(x.index_set(), rule=lambda _, j, s: x[j, s] <= is_open[s])
    model.count = pyo.Constraint(expr=sum(is_open.values()) == medians)
    if "budgets" in form:
        uses, most = np.random.default_rng(1).integers(1, 20, (_BUDGETS, len(x))), _BUDGET_A_JOB
        model.budget = pyo.Constraint(
            range(_BUDGETS), rule=lambda _, k: _dot(uses[k], x.values()) <= most * len(nodes)
        )
    if "radius" in form:
        radius = _RADIUS_SHARE * float(distance.max())
        model.near = pyo.Constraint(nodes, rule=lambda _, j: _dot(distance[j], by_job[j]) <= radius)
    return minimising(model, _dot(distance, x.values()), form)


def _dot(numbers: np.ndarray, variables):
    return sum(a * var for a, var in zip(numbers.ravel().tolist(), variables, strict=True))
