"""The suite `bins`: packing, a makespan, colouring and centres. docs/instances.md has the words."""

from __future__ import annotations

from collections import Counter
from itertools import cycle, islice

import numpy as np
import pyomo.environ as pyo

from benchmarks.forms import Form, minimising, setting

# A bin's room as a share of the file's, and its price.
_SIZES = (1, 10), (0.8, 9), (1.5, 14)
_SHARE_IN_CONFLICT = 0.2


def _assigning(items, places, wanted: list[int] | None = None) -> pyo.ConcreteModel:
    """Each item goes to one place, or else at least so many of it are made."""
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(items, places, domain=pyo.NonNegativeIntegers if wanted else pyo.Binary)

    @model.Constraint(items)
    def serve(_, i):
        count = sum(x[i, k] for k in places)
        return count >= wanted[i] if wanted else count == 1

    return model


def bins(text: str, form: Form) -> pyo.ConcreteModel:
    _, room, *weights = (int(float(word)) for word in text.split())
    counts = Counter(weights) if "rolls" in form else Counter()
    weights = list(counts) or weights
    offers = [*islice(cycle(_SIZES if "sizes" in form else [(1, 1)]), setting(form, "k"))]
    items, places = range(len(weights)), range(len(offers))
    model = _assigning(items, places, list(counts.values()))
    x, model.used = model.x, pyo.Var(places, domain=pyo.Binary)
    used = model.used

    @model.Constraint(places)
    def fits(_, k):
        return sum(weights[i] * x[i, k] for i in items) <= int(offers[k][0] * room) * used[k]

    if "pair" in form:
        model.link = pyo.Constraint(items, places, rule=lambda _, i, k: x[i, k] <= used[k])
    if "ordered" in form:
        model.in_turn = pyo.Constraint(places[1:], rule=lambda _, k: used[k] <= used[k - 1])
    if "conflicts" in form:
        draws = np.random.default_rng(1).random((len(items),) * 2)
        pairs = [*map(tuple, np.argwhere(np.tril(draws < _SHARE_IN_CONFLICT, -1)).tolist())]
        model.apart = pyo.Constraint(pairs, places, rule=lambda _, i, j, k: x[i, k] + x[j, k] <= 1)
    return minimising(model, sum(offers[k][1] * used[k] for k in places), form)


def makespan(text: str, form: Form) -> pyo.ConcreteModel:
    lengths = [int(float(word)) for word in text.split()[2:]]
    machines = range(setting(form, "k"))
    model = _assigning(range(len(lengths)), machines)
    model.end = pyo.Var(domain=pyo.NonNegativeReals)

    @model.Constraint(machines)
    def fits(_, k):
        return sum(length * model.x[j, k] for j, length in enumerate(lengths)) <= model.end

    return minimising(model, model.end, form)


def colouring(text: str, form: Form) -> pyo.ConcreteModel:
    lines = (line.split() for line in text.splitlines() if line.startswith("e "))
    edges = np.unique(np.sort([[int(words[1]), int(words[2])] for words in lines]), axis=0)
    colours = range(setting(form, "k"))
    model = _assigning(np.unique(edges).tolist(), colours)
    model.used = pyo.Var(colours, domain=pyo.Binary)

    @model.Constraint([*map(tuple, edges.tolist())], colours)
    def apart(_, i, j, k):
        return model.x[i, k] + model.x[j, k] <= model.used[k]

    return minimising(model, sum(model.used.values()), form)


def centre(distance: np.ndarray, count: int, form: Form) -> pyo.ConcreteModel:
    nodes = range(len(distance))
    model = _assigning(nodes, nodes)
    model.open = pyo.Var(nodes, domain=pyo.Binary)
    model.longest = pyo.Var(domain=pyo.NonNegativeReals)
    model.link = pyo.Constraint(nodes, nodes, rule=lambda m, i, j: m.x[i, j] <= m.open[j])
    model.count = pyo.Constraint(expr=sum(model.open.values()) == count)

    @model.Constraint(nodes)
    def within(_, i):
        ways = enumerate(distance[i].tolist())
        return sum(length * model.x[i, j] for j, length in ways) <= model.longest

    return minimising(model, model.longest, form)


BUILDERS = {"bins": bins, "makespan": makespan, "colouring": colouring}
