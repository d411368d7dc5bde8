"""The suite `fleets`: routes with an index for each vehicle. docs/instances.md has the words."""

from __future__ import annotations

import re
from itertools import permutations, product
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from benchmarks.forms import Form, minimising, setting
from benchmarks.routing import Places

_WEAK_BIG_M = 1e5


class Vehicle(NamedTuple):
    room: float
    # For each unit of the way, and for leaving the depot.
    rate: float = 1
    rent: float = 0


def _vehicles(form: Form, room: float) -> list[Vehicle]:
    kinds = [Vehicle(room, 1.2, 20), Vehicle(int(0.7 * room), 1, 10)]
    return [kinds[k % 2] if "mixed" in form else Vehicle(room) for k in range(setting(form, "k"))]


def fleet(text: str, form: Form) -> pyo.ConcreteModel:
    places, model = Places.read(text), pyo.ConcreteModel()
    length, demand, room = places.distance.tolist(), places.demand.tolist(), places.capacity
    vehicles, nodes = _vehicles(form, room), range(len(length))
    ks, stops = range(len(vehicles)), nodes[1:]
    arcs = product(nodes, nodes) if "loops" in form else permutations(nodes, 2)
    model.x = x = pyo.Var(list(arcs), ks, domain=pyo.Binary)
    visits = {(i, k): sum(x[i, j, k] for j in nodes if j != i) for i, k in product(nodes, ks)}
    if "loops" in form:
        model.no_loop = pyo.Constraint(nodes, ks, rule=lambda _, i, k: x[i, i, k] == 0)
    if "visits" in form:
        model.visit = pyo.Var(nodes, ks, domain=pyo.Binary)
        model.leaves = pyo.Constraint(nodes, ks, rule=lambda m, *at: visits[at] == m.visit[at])
        visits = model.visit

    @model.Constraint(nodes, ks)
    def passes(_, j, k):
        return sum(x[i, j, k] for i in nodes if i != j) == visits[j, k]

    model.serve = pyo.Constraint(stops, rule=lambda _, i: sum(visits[i, k] for k in ks) == 1)
    model.starts = pyo.Constraint(
        ks, rule=lambda _, k: visits[0, k] == 1 if "all" in form else visits[0, k] <= 1
    )
    loads, legs = [sum(demand[i] * visits[i, k] for i in stops) for k in ks], permutations(stops, 2)
    if "own" in form:
        model.carried = held = pyo.Var(stops, ks, bounds=lambda _, i, k: (0, vehicles[k].room))
        model.first = pyo.Constraint(
            stops, ks, rule=lambda _, i, k: held[i, k] >= demand[i] * visits[i, k]
        )

        @model.Constraint(list(legs), ks)
        def grows(_, i, j, k):
            return held[j, k] >= held[i, k] + demand[j] - 2 * room * (1 - x[i, j, k])
    else:
        model.fits = pyo.Constraint(ks, rule=lambda _, k: loads[k] <= vehicles[k].room)
        model.carried = held = pyo.Var(stops, bounds=lambda _, i: (demand[i], room))

        @model.Constraint(list(legs))
        def grows(_, i, j):
            return held[j] - held[i] >= demand[j] - room * (1 - sum(x[i, j, k] for k in ks))

    if "ordered" in form:
        model.by_load = pyo.Constraint(ks[1:], rule=lambda _, k: loads[k] <= loads[k - 1])
    cost = sum(vehicles[k].rate * length[i][j] * var for (i, j, k), var in x.items())
    return minimising(model, cost + sum(vehicles[k].rent * visits[0, k] for k in ks), form)


class Customers(NamedTuple):
    """Of one of Solomon's files. The first is the depot, and distances are cut to one decimal."""

    distance: list[list[float]]
    demand: list[float]
    opens: list[float]
    closes: list[float]
    service: list[float]
    room: int

    @classmethod
    def read(cls, text: str, count: int) -> Customers:
        (_, room), *lines = (
            list(map(float, line.split())) for line in re.findall(r"(?m)^ *\d[\d .\t]*", text)
        )
        _, east, north, *figures = np.array(lines[: count + 1]).T
        tenths = np.floor(10 * np.sqrt((east[:, None] - east) ** 2 + (north[:, None] - north) ** 2))
        return cls((tenths / 10).tolist(), *(own.tolist() for own in figures), int(room))


def windows(text: str, form: Form) -> pyo.ConcreteModel:
    data, model = Customers.read(text, setting(form, "n")), pyo.ConcreteModel()
    vehicles, home = _vehicles(form, data.room), len(data.demand)
    ks, stops, place = range(len(vehicles)), range(1, home), [*range(home), 0]
    tails, heads = [0, *stops], [*stops, home]
    model.x = x = pyo.Var([(i, j) for i in tails for j in heads if i != j], ks, domain=pyo.Binary)
    leaves = {(i, k): sum(x[i, j, k] for j in heads if j != i) for i, k in product(tails, ks)}
    enters = {(j, k): sum(x[i, j, k] for i in tails if i != j) for j, k in product(heads, ks)}
    model.serve = pyo.Constraint(stops, rule=lambda _, i: sum(leaves[i, k] for k in ks) == 1)
    model.starts = pyo.Constraint(ks, rule=lambda _, k: leaves[0, k] == 1)
    model.passes = pyo.Constraint(stops, ks, rule=lambda _, *at: enters[at] == leaves[at])
    model.ends = pyo.Constraint(ks, rule=lambda _, k: enters[home, k] == 1)

    @model.Constraint(ks)
    def fits(_, k):
        return sum(data.demand[i] * leaves[i, k] for i in stops) <= vehicles[k].room

    model.clock = clock = pyo.Var(
        range(home + 1),
        ks[:1] if "shared" in form else ks,
        bounds=lambda _, i, k: (data.opens[place[i]], data.closes[place[i]]),
    )

    @model.Constraint(list(x))
    def later(_, i, j, k):
        step, own = data.service[i] + data.distance[i][place[j]], 0 if "shared" in form else k
        tight = max(0, data.closes[i] + step - data.opens[place[j]])
        big_m = _WEAK_BIG_M if "bigm" in form else tight
        return clock[i, own] + step - big_m * (1 - x[i, j, k]) <= clock[j, own]

    cost = sum(vehicles[k].rate * data.distance[i][place[j]] * v for (i, j, k), v in x.items())
    return minimising(model, cost + sum(vehicles[k].rent * (1 - x[0, home, k]) for k in ks), form)


BUILDERS = {"fleet": fleet, "windows": windows}
