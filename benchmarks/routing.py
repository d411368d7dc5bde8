"""Tours, vehicle routes and Steiner trees from TSPLIB files. docs/instances.md has the words."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from scipy import sparse
from scipy.sparse.csgraph import connected_components, shortest_path

from benchmarks.forms import minimising

_WEAK_BIG_M = 10_000
_NEIGHBOURS, _TERMINAL_EVERY = 7, 5


@dataclass(frozen=True, eq=False)
class Places:
    """The first is the depot."""

    distance: np.ndarray
    demand: np.ndarray | None = None
    capacity: float | None = None

    @classmethod
    def at(cls, points: np.ndarray, *loads) -> Places:
        east, north = (points[:, None] - points).T
        return cls((np.hypot(east, north) + 0.5).astype(int), *loads)

    @classmethod
    def read(cls, text: str) -> Places:
        head, *parts = re.split(r"(\w+)_SECTION", text.replace("EOF", ""))
        sections = {
            name: np.array(numbers.strip(": \n").split(), float)
            for name, numbers in zip(parts[::2], parts[1::2], strict=True)
        }
        sizes = {name: int(size) for name, size in re.findall(r"(\w+) *: *(\d+)\s", head)}
        count = sizes["DIMENSION"]
        if "EDGE_WEIGHT" in sections:
            return cls(sections["EDGE_WEIGHT"].reshape(count, count).astype(int))
        loads = (sections["DEMAND"][1::2], sizes["CAPACITY"]) if "DEMAND" in sections else ()
        return cls.at(sections["NODE_COORD"].reshape(count, 3)[:, 1:], *loads)


def tour(places: Places, form: tuple[str, ...]) -> pyo.ConcreteModel:
    count = len(places.distance)
    model = _visiting(places, range(count), form)
    if "flow" in form:
        ship(model, np.ones(count), count - 1)
        return model
    big_m = _WEAK_BIG_M if "bigm" in form else count
    domain = pyo.Integers if "integer" in form else pyo.Reals
    model.order = order = pyo.Var(range(count), domain=domain, bounds=(0, count - 1))

    @model.Constraint([arc for arc in model.x if all(arc)])
    def later(_, tail, head):
        return order[head] >= order[tail] + 1 - big_m * (1 - model.x[tail, head])

    return model


def vehicles(places: Places, form: tuple[str, ...]) -> pyo.ConcreteModel:
    customers, most = range(1, len(places.distance)), places.capacity
    model, demand = _visiting(places, customers, form), places.demand.tolist()
    if "flow" in form:
        ship(model, places.demand, most)
        return model
    model.carried = carried = pyo.Var(customers, bounds={i: (demand[i], most) for i in customers})

    @model.Constraint([arc for arc in model.x if all(arc)])
    def grows(_, tail, head):
        return carried[head] >= carried[tail] + demand[head] - most * (1 - model.x[tail, head])

    return model


def steiner(places: Places, form: tuple[str, ...]) -> pyo.ConcreteModel:
    count = len(places.distance)
    is_arc = np.zeros((count, count), bool)
    nearest = places.distance.argsort(axis=1, kind="stable")[:, : 1 + _NEIGHBOURS]
    np.put_along_axis(is_arc, nearest, True, axis=1)
    model = _with_arcs(places, is_arc | is_arc.T, form)
    is_terminal = np.arange(count) % _TERMINAL_EVERY == 0
    ship(model, 1.0 * is_terminal, int(is_terminal[1:].sum()))
    return model


BUILDERS = {"tour": tour, "vehicles": vehicles, "steiner": steiner}


def _with_arcs(places: Places, is_arc: np.ndarray, form: tuple[str, ...]) -> pyo.ConcreteModel:
    model, lengths = pyo.ConcreteModel(), places.distance.tolist()
    arcs = [(i, j) for i, j in np.argwhere(is_arc).tolist() if i != j]
    model.x = pyo.Var(arcs, domain=pyo.Binary)
    return minimising(model, sum(lengths[i][j] * model.x[i, j] for i, j in arcs), form)


def _visiting(places: Places, visited: range, form: tuple[str, ...]) -> pyo.ConcreteModel:
    model = _with_arcs(places, np.ones(places.distance.shape, bool), form)
    x, nodes = model.x, range(len(places.distance))
    model.leave = pyo.Constraint(
        visited, rule=lambda _, i: sum(x[i, j] for j in nodes if j != i) == 1
    )
    model.enter = pyo.Constraint(
        visited, rule=lambda _, j: sum(x[i, j] for i in nodes if i != j) == 1
    )
    return model


def ship(model: pyo.ConcreteModel, demand: np.ndarray, most: float) -> None:
    model.flow = flow = pyo.Var(list(model.x), domain=pyo.NonNegativeReals)
    model.link = pyo.Constraint(list(model.x), rule=lambda _, *a: flow[a] <= most * model.x[a])
    terms: list[list] = [[] for _ in demand]
    for (tail, head), var in flow.items():
        terms[tail].append(-var)
        terms[head].append(var)
    model.balance = pyo.Constraint(
        range(1, len(demand)), rule=lambda _, i: sum(terms[i]) == float(demand[i])
    )


def solve_with_subtour_rows(model: pyo.ConcreteModel, places: Places, solve) -> bool:
    """What an expert would write: drop the order or flow rows, and add a row for each set of nodes
    that a solution leaves short. ``solve`` says whether it reached an optimum.
    """
    count, x = len(places.distance), model.x
    is_tree = not hasattr(model, "enter")
    demand = np.ones(count) if places.demand is None else places.demand
    if is_tree:
        demand = np.arange(count) % _TERMINAL_EVERY == 0
    for name in "later", "grows", "link", "balance":
        model.del_component(name)
    model.subtours = pyo.ConstraintList()
    while solve():
        used = np.array([arc for arc, var in x.items() if (var.value or 0) > 0.5], int).reshape(
            -1, 2
        )
        inner = used[used.all(axis=1)].T
        graph = sparse.csr_matrix((np.ones(inner.shape[1]), tuple(inner)), (count, count))
        labels, rows = connected_components(graph, directed=False)[1], len(model.subtours)
        sets = labels == np.unique(labels[1:])[:, None]
        if is_tree:
            # For each terminal, the nodes from which it is reached.
            sets = np.isfinite(shortest_path(graph.T, indices=np.flatnonzero(demand)[1:]))
        for is_in in np.unique(sets, axis=0):
            needed = int(np.ceil(demand[is_in].sum() / (places.capacity or count)))
            if (is_in[used[:, 1]] & ~is_in[used[:, 0]]).sum() >= needed:
                continue
            if is_tree:
                row = sum(x[i, j] for i, j in x if is_in[j] and not is_in[i]) >= needed
            else:
                row = sum(x[i, j] for i, j in x if is_in[j] and is_in[i]) <= is_in.sum() - needed
            model.subtours.add(row)
        if len(model.subtours) == rows:
            return True
    return False
