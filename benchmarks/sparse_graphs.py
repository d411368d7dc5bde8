"""Routes and trees on graphs with a few arcs for each node. docs/instances.md has the words."""

from __future__ import annotations

import numpy as np
import pyomo.environ as pyo

from benchmarks.routing import ship

_NEIGHBOURS, _TO_THE_DEPOT = 4, 30
_OPENS_EVERY, _WINDOW = 5, 25
_CAPACITY, _MOST_DEMAND = 100, 25
_TERMINAL_EVERY, _PRECEDENCE_EVERY = 5, 10


def street(words: list[str], size: int) -> pyo.ConcreteModel:
    """Each stop has arcs to the next few on both sides, and to the depot, which is node 0."""
    random, stops = np.random.default_rng(0), range(1, size)
    inner = [
        (i, j)
        for i in stops
        for j in range(max(1, i - _NEIGHBOURS), min(size, i + _NEIGHBOURS + 1))
        if i != j
    ]
    far = {arc: int(random.integers(1, 10)) for arc in inner}
    far |= {
        arc: _TO_THE_DEPOT + int(random.integers(10)) for i in stops for arc in ((0, i), (i, 0))
    }
    if "symmetric" in words:
        far = {arc: far[min(arc), max(arc)] for arc in far}
    model = _with_arcs(far)
    x, rows, ends = model.x, model.rows, {}
    for i, j in far:
        ends.setdefault((i, "out"), []).append(x[i, j])
        ends.setdefault((j, "in"), []).append(x[i, j])
    for (node, _), arcs in ends.items():
        if node or "precedences" in words:
            rows.add(sum(arcs) == 1)
    demand = random.integers(1, 1 + _MOST_DEMAND, size).tolist()
    if "flow" in words:
        ship(model, demand, _CAPACITY)
        return model
    steps, bounds = dict.fromkeys(inner, 1), dict.fromkeys(stops, (1, size))
    if "windows" in words:
        steps, bounds = far, {i: (_OPENS_EVERY * i, _OPENS_EVERY * i + _WINDOW) for i in stops}
    elif "loads" in words:
        steps = {(i, j): demand[j] for i, j in inner}
        bounds = {i: (demand[i], _CAPACITY) for i in stops}
    model.order = order = pyo.Var(stops, bounds=bounds)
    for i, j in inner:
        big_m = steps[i, j] + bounds[i][1] - bounds[j][0]
        rows.add(order[j] >= order[i] + steps[i, j] - max(big_m, 1) * (1 - x[i, j]))
    for i in stops[:-_NEIGHBOURS:_PRECEDENCE_EVERY] if "precedences" in words else ():
        rows.add(order[i] + 1 <= order[i + _NEIGHBOURS])
    return model


def grid(width: int) -> pyo.ConcreteModel:
    """A Steiner tree from one corner."""
    random, size = np.random.default_rng(0), width * width
    edges = [(i, i + 1) for i in range(size) if (i + 1) % width]
    edges += [(i, i + width) for i in range(size - width)]
    lengths = random.integers(1, 21, len(edges)).tolist()
    model = _with_arcs(
        {arc: far for edge, far in zip(edges, lengths, strict=True) for arc in (edge, edge[::-1])}
    )
    is_terminal = random.integers(_TERMINAL_EVERY, size=size) == 0
    ship(model, 1.0 * is_terminal, int(is_terminal[1:].sum()))
    return model


def _with_arcs(far: dict[tuple[int, int], int]) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel()
    model.x, model.rows = pyo.Var(list(far), domain=pyo.Binary), pyo.ConstraintList()
    model.cost = pyo.Objective(expr=sum(length * model.x[arc] for arc, length in far.items()))
    return model
