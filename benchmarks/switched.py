"""Location models in the ways that people write them. docs/instances.md has the words."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike

_BIG_M = 1e5


@dataclass(frozen=True, eq=False)
class Location:
    # The cost of serving all of a customer's demand, by customer and site.
    serving: np.ndarray
    demand: np.ndarray
    opening: np.ndarray
    medians: int | None = None
    capacity: np.ndarray | None = None


def build(data: Location, form: tuple[str, ...], capacity: ArrayLike | None) -> pyo.ConcreteModel:
    customers, sites = map(range, data.serving.shape)
    needs = data.demand if "units" in form else np.ones(len(customers))
    need, load = needs.tolist(), (data.demand / needs).tolist()
    price = (data.serving / needs[:, None]).tolist()
    model = pyo.ConcreteModel()
    domain = pyo.Binary if "binary" in form else pyo.NonNegativeReals
    model.x = x = pyo.Var(customers, sites, domain=domain)
    model.y = y = pyo.Var(sites, domain=pyo.Binary)

    def serve(_, i):
        served = sum(x[i, j] for j in sites)
        return served >= need[i] if "atleast" in form else served == need[i]

    model.serve = pyo.Constraint(customers, rule=serve)
    if "pair" in form or "bigm" in form:
        most = need if "pair" in form else [_BIG_M] * len(need)
        model.link = pyo.Constraint(
            customers, sites, rule=lambda _, i, j: x[i, j] <= most[i] * y[j]
        )
    if "sum" in form:
        model.link = pyo.Constraint(
            sites, rule=lambda _, j: sum(x[i, j] for i in customers) <= sum(need) * y[j]
        )
    if capacity is not None:
        room = np.broadcast_to(capacity, len(sites)).tolist()
        model.capacity = pyo.Constraint(
            sites, rule=lambda _, j: sum(load[i] * x[i, j] for i in customers) <= room[j] * y[j]
        )
    if data.medians is not None:
        model.medians = pyo.Constraint(expr=sum(y.values()) == data.medians)
    model.cost = pyo.Objective(
        expr=sum(rent * y[j] for j, rent in enumerate(data.opening.tolist()) if rent)
        + sum(price[i][j] * x[i, j] for i in customers for j in sites if price[i][j])
    )
    return model
