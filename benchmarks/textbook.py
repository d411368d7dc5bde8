"""Seeded textbook models on which fixing has little to offer."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pyomo.environ as pyo

from pyomo_rcf.backends.compact import compact_model
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.modeling.extract import extract


def lot_sizing(model, random, items=8, periods=12):
    demand = random.integers(20, 100, (items, periods)).tolist()
    keys = list(np.ndindex(items, periods))
    model.on, model.make, model.stock = _binary(keys), _amount(keys), _amount(keys)
    for i, t in keys:
        before = model.stock[i, t - 1] if t else 0
        model.rows.add(before + model.make[i, t] - model.stock[i, t] == demand[i][t])
        model.rows.add(model.make[i, t] <= sum(demand[i][t:]) * model.on[i, t])
    for t in range(periods):
        model.rows.add(sum(model.make[:, t]) <= 90 * items)
    return sum(300 * model.on[key] + 2 * model.stock[key] for key in keys)


def unit_commitment(model, random, units=15, hours=24):
    most, price = random.integers(50, 300, units).tolist(), random.uniform(15, 40, units).tolist()
    keys = list(np.ndindex(units, hours))
    model.on, model.starts, model.power = _binary(keys), _binary(keys), _amount(keys)
    for g, t in keys:
        model.rows.add(model.power[g, t] <= most[g] * model.on[g, t])
        model.rows.add(model.power[g, t] >= 0.4 * most[g] * model.on[g, t])
        model.rows.add(model.starts[g, t] >= model.on[g, t] - (model.on[g, t - 1] if t else 0))
        recent = range(max(0, t - 3), t + 1)
        model.rows.add(sum(model.starts[g, s] for s in recent) <= model.on[g, t])
    for t in range(hours):
        model.rows.add(sum(model.power[:, t]) == round(sum(most) * (0.55 + 0.25 * np.sin(t / 4))))
    return sum(
        price[g] * model.power[g, t] + most[g] * (3 * model.on[g, t] + 9 * model.starts[g, t])
        for g, t in keys
    )


def job_shop(model, random, jobs=6, machines=5):
    times, pairs = random.integers(1, 30, (jobs, machines)).tolist(), combinations(range(jobs), 2)
    keys, horizon = [(*pair, k) for pair in pairs for k in range(machines)], sum(map(sum, times))
    model.start, model.end = _amount(list(np.ndindex(jobs, machines))), pyo.Var()
    model.first = _binary(keys)
    for j in range(jobs):
        route = random.permutation(machines).tolist()
        for k, later in zip(
            route, [*(model.start[j, k] for k in route[1:]), model.end], strict=True
        ):
            model.rows.add(model.start[j, k] + times[j][k] <= later)
    for i, j, k in keys:
        for a, b, is_off in (i, j, 1 - model.first[i, j, k]), (j, i, model.first[i, j, k]):
            model.rows.add(model.start[a, k] + times[a][k] <= model.start[b, k] + horizon * is_off)
    return model.end


def fixed_charge(model, random, size=9):
    keys, amounts = list(np.ndindex(size, size)), random.integers(10, 50, size)
    supply, demand = (
        amounts.tolist(),
        random.permutation(amounts + np.arange(size) % 3 - 1).tolist(),
    )
    model.on, model.ship = _binary(keys), _amount(keys)
    for k in range(size):
        model.rows.add(sum(model.ship[k, :]) <= supply[k] + 2)
        model.rows.add(sum(model.ship[:, k]) == demand[k])
    for i, j in keys:
        model.rows.add(model.ship[i, j] <= min(supply[i] + 2, demand[j]) * model.on[i, j])
    return _priced(model.on, random, 100, 300) + _priced(model.ship, random, 1, 9)


def knapsacks(model, random, items=70, rows=4):
    model.take, weights = _binary(range(items)), random.integers(1, 1000, (rows, items))
    for row in weights.tolist():
        model.rows.add(pyo.sum_product(dict(enumerate(row)), model.take) <= sum(row) // 2)
    gains = weights.mean(axis=0).round() + random.integers(0, 500, items)
    return -pyo.sum_product(dict(enumerate(gains.tolist())), model.take)


def bin_packing(model, random, items=24, bins=11):
    sizes, keys = random.integers(20, 60, items).tolist(), list(np.ndindex(items, bins))
    model.put, model.used = _binary(keys), _binary(range(bins))
    for i in range(items):
        model.rows.add(sum(model.put[i, :]) == 1)
    for k in range(bins):
        load = sum(sizes[i] * model.put[i, k] for i in range(items))
        model.rows.add(load <= 110 * model.used[k])
    return sum(model.used.values())


def independent_set(model, random, nodes=90):
    model.take = _binary(range(nodes))
    for i, j in combinations(range(nodes), 2):
        if random.random() < 0.1:
            model.rows.add(model.take[i] + model.take[j] <= 1)
    return -_priced(model.take, random, 10, 40)


def rostering(model, random, people=18, days=14):
    keys = list(np.ndindex(people, days, 3))
    model.works = works = _binary(keys)
    for day, shift in np.ndindex(days, 3):
        model.rows.add(sum(works[:, day, shift]) >= (5, 4, 2)[shift])
    for p, day in np.ndindex(people, days):
        model.rows.add(sum(works[p, day, :]) <= 1)
        model.rows.add(works[p, day, 2] + works[p, (day + 1) % days, 0] <= 1)
        model.rows.add(sum(sum(works[p, (day + k) % days, :]) for k in range(6)) <= 4)
    return _priced(works, random, 1, 10)


KINDS = {
    kind.__name__: kind
    for kind in (
        *(lot_sizing, unit_commitment, job_shop, fixed_charge),
        *(knapsacks, bin_packing, independent_set, rostering),
    )
}


@dataclass(frozen=True)
class Textbook:
    name: str
    # Any but zero seeds a shuffle of the columns and rows.
    order: int = 0

    def build(self) -> pyo.ConcreteModel:
        model = pyo.ConcreteModel()
        model.rows = pyo.ConstraintList()
        model.cost = pyo.Objective(expr=KINDS[self.name](model, np.random.default_rng(0)))
        if not self.order:
            return model
        problem, random = extract(model, Budget()).problem, np.random.default_rng(self.order)
        problem = problem.with_columns(random.permutation(problem.column_count))
        return compact_model(problem.with_rows(random.permutation(problem.row_count)))


def _binary(keys):
    return pyo.Var(keys, domain=pyo.Binary)


def _amount(keys):
    return pyo.Var(keys, domain=pyo.NonNegativeReals)


def _priced(variables, random, least, most):
    return sum(int(random.integers(least, most)) * var for var in variables.values())
