"""A small model of each kind, with its data in other units. Its rows are often met exactly."""

import itertools
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo


@dataclass(frozen=True)
class Units:
    # Added to every time, and the size of one unit of a time or a load.
    day: float = 0.0
    step: float = 1.0
    # By how much the data misses each capacity and deadline, as if by round-off.
    miss: float = 0.0


UNITS = {
    "unix time": Units(day=1.7e9, step=0.1),
    "millions": Units(step=1e6),
    "tenths": Units(step=0.1),
    "tenths of millions": Units(step=1e6 + 0.1),
    "round-off": Units(step=0.7, miss=4e-8),
}


def _start(seed):
    model, random = pyo.ConcreteModel(), np.random.default_rng(seed)
    model.rows = pyo.ConstraintList()
    return model, lambda low, high, *shape: random.integers(low, high, shape).tolist()


def _arcs(model, size, visited):
    model.x = pyo.Var(list(itertools.permutations(range(size), 2)), domain=pyo.Binary)
    for i in visited:
        model.rows.add(sum(model.x[i, :]) == 1)
        model.rows.add(sum(model.x[:, i]) == 1)


def windows(seed, units):
    (model, draw), size, step = _start(seed), 7, units.step
    way, opens = draw(1, 5, size, size), draw(0, 6, size)
    _arcs(model, size, range(1, size))
    first = [units.day + step * time for time in opens]
    model.t = pyo.Var(range(1, size), bounds=lambda _, i: (first[i], first[i] + 2 * step))
    for i, j in itertools.permutations(range(1, size), 2):
        room = 12 * step * (1 - model.x[i, j]) - units.miss
        model.rows.add(model.t[j] - units.day >= model.t[i] - units.day + step * way[i][j] - room)
    cost = sum((way[i][j] + 9 * (i == 0)) * x for (i, j), x in model.x.items())
    model.cost = pyo.Objective(expr=cost)
    return model


def loads(seed, units):
    (model, draw), size, step = _start(seed), 7, units.step
    way, need = draw(1, 20, size, size), [step * q for q in draw(1, 4, size)]
    _arcs(model, size, range(1, size))
    most = 5 * step - units.miss
    model.carried = pyo.Var(range(1, size), bounds=lambda _, i: (need[i], most))
    for i, j in itertools.permutations(range(1, size), 2):
        model.rows.add(
            model.carried[j] >= model.carried[i] + need[j] - 5 * step * (1 - model.x[i, j])
        )
    cost = sum((way[i][j] + 20 * (i == 0)) * x for (i, j), x in model.x.items())
    model.cost = pyo.Objective(expr=cost)
    return model


def network(seed, units):
    (model, draw), size, step = _start(seed), 6, units.step
    way, need = draw(1, 20, size, size), [step * q for q in draw(0, 3, size)]
    _arcs(model, size, ())
    model.flow = pyo.Var(list(model.x), domain=pyo.NonNegativeReals)
    for arc, x in model.x.items():
        model.rows.add(model.flow[arc] <= (3 * step - units.miss) * x)
    for i in range(1, size):
        model.rows.add(sum(model.flow[:, i]) - sum(model.flow[i, :]) == need[i])
    model.cost = pyo.Objective(expr=sum(way[i][j] * x for (i, j), x in model.x.items()))
    return model


def assignment(seed, units):
    """Its two budgets are linking rows."""
    (model, draw), sites, jobs, step = _start(seed), range(4), range(18), units.step
    weight, price = draw(1, 5, 3, len(sites), len(jobs)), draw(1, 30, len(sites), len(jobs))
    model.x = x = pyo.Var(sites, jobs, domain=pyo.Binary)
    for j in jobs:
        model.rows.add(sum(x[:, j]) == 1)
    for i in sites:
        model.rows.add(
            sum(step * weight[0][i][j] * x[i, j] for j in jobs) <= 10 * step - units.miss
        )
    for uses in weight[1:]:
        model.rows.add(sum(step * uses[i][j] * x[i, j] for i, j in x) <= 39 * step - units.miss)
    model.cost = pyo.Objective(expr=sum(price[i][j] * x[i, j] for i, j in x))
    return model


def location(seed, units):
    (model, draw), sites, customers, step = _start(seed), range(6), range(12), units.step
    need, price = draw(1, 4, len(customers)), draw(1, 9, len(sites), len(customers))
    model.open = pyo.Var(sites, domain=pyo.Binary)
    model.x = x = pyo.Var(sites, customers, domain=pyo.NonNegativeReals)
    for j in customers:
        model.rows.add(sum(x[:, j]) == step * need[j])
    for i in sites:
        model.rows.add(sum(x[i, :]) <= step * sum(need) / 2 * model.open[i])
    model.rows.add(sum(model.open.values()) * step <= 2 * step - units.miss)
    model.rows.add(sum(x.values()) <= step * sum(need) - units.miss)
    model.cost = pyo.Objective(expr=sum(price[i][j] / step * x[i, j] for i, j in x))
    return model


def covering(seed, units):
    (model, draw), count, step = _start(seed), 64, units.step
    price, uses = draw(5, 30, count), draw(1, 4, count)
    model.x = x = pyo.Var(range(count), domain=pyo.Binary)
    for members in draw(0, count, 24, 9):
        model.rows.add(sum(step * x[j] for j in set(members)) >= step + units.miss)
    model.rows.add(sum(step * uses[j] * x[j] for j in x) <= 13 * step - units.miss)
    model.cost = pyo.Objective(expr=sum(price[j] * x[j] for j in x))
    return model


def schedule(seed, units):
    """No structure of ours: one machine, with whole batches and deadlines."""
    (model, draw), jobs, step = _start(seed), range(5), units.step
    length, worth = draw(1, 4, len(jobs)), draw(3, 20, len(jobs))
    model.start = start = pyo.Var(jobs, bounds=(units.day, None))
    model.made = pyo.Var(jobs, domain=pyo.Integers, bounds=(0, 2 - units.miss))
    model.x = pyo.Var(list(itertools.combinations(jobs, 2)), domain=pyo.Binary)
    ends = [start[i] + step * length[i] * model.made[i] for i in jobs]
    for i, due in enumerate(draw(3, 10, len(jobs))):
        model.rows.add(ends[i] <= units.day + step * due - units.miss)
    for (i, j), x in model.x.items():
        model.rows.add(ends[i] <= start[j] + 10 * step * (1 - x))
        model.rows.add(ends[j] <= start[i] + 10 * step * x)
    model.cost = pyo.Objective(expr=sum(worth[i] * model.made[i] for i in jobs), sense=pyo.maximize)
    return model


KINDS = windows, loads, network, assignment, location, covering, schedule
