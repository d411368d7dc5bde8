"""Public instances as Pyomo models. docs/instances.md describes the data folder."""

from __future__ import annotations

import csv
import gzip
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from benchmarks import fleets, packing, rosters, routing, switched, twisted

_TWISTED_SUITES = ("twists",), ("sourced",)
_FROM_TEXT = packing.BUILDERS | rosters.BUILDERS | fleets.BUILDERS


@dataclass(frozen=True)
class Instance:
    name: str
    format: str
    path: Path
    optimum: float
    solution: Path | None
    suites: tuple[str, ...]
    # How the model is written, and in the suite "switched" the capacity of every site.
    form: tuple[str, ...] = ()
    capacity: float | None = None
    # Any but zero seeds a shuffle of an MPS file's columns.
    order: int = 0

    def build(self) -> pyo.ConcreteModel:
        if self.format == "mps":
            return _mps(self.path, self.order)
        if self.format in routing.BUILDERS:
            return routing.BUILDERS[self.format](self.places(), self.form)
        if self.format in _FROM_TEXT:
            return _FROM_TEXT[self.format](_text(self.path), self.form)
        # Some files leave the capacity to the reader, and hold that word in its place.
        numbers = map(float, _text(self.path).replace("capacity", "inf").strip("\0").split())
        if self.format == "centre":
            data = _median_data(numbers)
            return packing.centre(data.serving, data.medians, self.form)
        if self.suites[:1] in _TWISTED_SUITES and self.format == "median":
            data = _median_data(numbers)
            return twisted.median(data.serving, data.medians, self.form)
        if self.suites[:1] in _TWISTED_SUITES:
            return twisted.assignment(_ASSIGNMENT_READERS[self.format](numbers), self.form)
        if self.form:
            return switched.build(_LOCATION_READERS[self.format](numbers), self.form, self.capacity)
        return _TEXT_READERS[self.format](numbers)

    def places(self) -> routing.Places:
        return routing.Places.read(_text(self.path))

    def published_values(self) -> dict[str, float] | None:
        """The published solution by column name. Columns that it omits are zero."""
        if self.solution is None:
            return None
        lines = (line.partition("#")[0].split() for line in _text(self.solution).splitlines())
        return {words[0]: float(words[1]) for words in lines if words}

    def cutoff(self, above: float) -> float:
        return self.optimum + above * abs(self.optimum)

    def is_optimum(self, value: float | None) -> bool:
        # Published optima are rounded.
        return value is not None and abs(value - self.optimum) <= 1e-6 * max(1, abs(self.optimum))


def read_index(folder: Path) -> list[Instance]:
    """The instances of index.csv, and those of the other lists that are there."""
    instances = []
    for stem in "index", "switched", "models", "mixed", "indexed":
        table = folder / f"{stem}.csv"
        lines = table.read_text("utf-8-sig").splitlines() if table.exists() else []
        instances += [
            Instance(
                row["name"],
                row.get("format") or row.get("builder", "mps"),
                folder / row["path"],
                float(row["optimum"]),
                folder / row["solution"] if row.get("solution") else None,
                tuple(row.get("suites", row.get("suite", stem)).split()),
                tuple(row.get("form", "").split()),
                float(row["capacity"]) if row.get("capacity") else None,
            )
            for row in csv.DictReader(lines)
        ]
    return instances


def _text(path: Path) -> str:
    data = path.read_bytes()
    return (gzip.decompress(data) if path.suffix == ".gz" else data).decode("utf-8-sig")


def _take(numbers: Iterator[float], count: int) -> list[float]:
    return list(islice(numbers, count))


def _counts(numbers: Iterator[float], count: int) -> list[int]:
    return [int(number) for number in islice(numbers, count)]


def _dot(coefficients, variables) -> LinearExpression:
    terms = zip(coefficients, variables, strict=True)
    return LinearExpression([MonomialTermExpression(term) for term in terms if term[0]])


def _finite(bound: float) -> float | None:
    return bound if abs(bound) < np.inf else None


def _mps(path: Path, order: int) -> pyo.ConcreteModel:
    highs = highspy.Highs()
    highs.silent()
    if highs.readModel(str(path)) == highspy.HighsStatus.kError:
        raise ValueError(f"HiGHS cannot read {path}")
    lp = highs.getLp()
    if lp.sense_ != highspy.ObjSense.kMinimize:
        raise ValueError(f"{path} is no minimisation")
    model = pyo.ConcreteModel()
    model.x = pyo.Var(lp.col_names_)
    x = list(model.x.values())
    for var, low, high, kind in zip(x, lp.col_lower_, lp.col_upper_, lp.integrality_, strict=True):
        if kind == highspy.HighsVarType.kInteger:
            var.domain = pyo.Binary if (low, high) == (0, 1) else pyo.Integers
        var.bounds = _finite(float(low)), _finite(float(high))
    # Pyomo numbers the columns as it meets them in the rows, so those are shuffled too.
    shuffled = np.random.default_rng(order).permutation if order else np.arange
    columns, rows = shuffled(lp.num_col_), shuffled(lp.num_row_)
    x, costs = [x[j] for j in columns], np.asarray(lp.col_cost_)[columns]
    model.cost = pyo.Objective(expr=_dot(costs.tolist(), x) + lp.offset_)
    entries = lp.a_matrix_
    matrix = sparse.csc_array(
        (entries.value_, entries.index_, entries.start_), shape=(lp.num_row_, lp.num_col_)
    )[:, columns].tocsr()
    model.rows, sides = pyo.ConstraintList(), [*zip(lp.row_lower_, lp.row_upper_, strict=True)]
    for i in rows:
        low, high = sides[i]
        span = slice(matrix.indptr[i], matrix.indptr[i + 1])
        if span.start < span.stop:
            body = _dot(matrix.data[span].tolist(), [x[j] for j in matrix.indices[span]])
            model.rows.add(body == low if low == high else (_finite(low), body, _finite(high)))
    return model


def _set_model(costs: list[float], members: list[list[int]], most: int | None) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(costs)), domain=pyo.Binary)
    model.cost = pyo.Objective(expr=_dot(costs, model.x.values()))
    model.rows = pyo.ConstraintList()
    for columns in members:
        cover = sum(model.x[j] for j in columns)
        model.rows.add(cover == 1 if most == 1 else cover >= 1)
    return model


def _partitioning(numbers: Iterator[float]) -> pyo.ConcreteModel:
    rows, columns = _counts(numbers, 2)
    costs, members = [], [[] for _ in range(rows)]
    for j in range(columns):
        costs.append(next(numbers))
        for i in _counts(numbers, int(next(numbers))):
            members[i - 1].append(j)
    return _set_model(costs, members, most=1)


def _covering(numbers: Iterator[float]) -> pyo.ConcreteModel:
    rows, columns = _counts(numbers, 2)
    costs = _take(numbers, columns)
    members = [[j - 1 for j in _counts(numbers, int(next(numbers)))] for _ in range(rows)]
    return _set_model(costs, members, most=None)


def _assignment_data(numbers: Iterator[float]) -> twisted.Assignment:
    sites, jobs = _counts(numbers, 2)
    cost, weight = np.reshape(_take(numbers, 2 * sites * jobs), (2, sites, jobs))
    return twisted.Assignment(cost, weight, np.array(_take(numbers, sites)))


def _single_source_data(numbers: Iterator[float]) -> twisted.Assignment:
    sites, jobs = _counts(numbers, 2)
    capacity, opening = np.reshape(_take(numbers, 2 * sites), (sites, 2)).T
    weight = np.broadcast_to(_take(numbers, jobs), (sites, jobs))
    cost = np.reshape(_take(numbers, sites * jobs), (sites, jobs))
    return twisted.Assignment(cost, weight, capacity, opening)


def _capacitated_median_data(numbers: Iterator[float]) -> twisted.Assignment:
    _, _, nodes, medians, capacity = _counts(numbers, 5)
    _, east, north, demand = np.reshape(_take(numbers, 4 * nodes), (nodes, 4)).T
    cost = np.floor(np.sqrt((east[:, None] - east) ** 2 + (north[:, None] - north) ** 2))
    weight = np.broadcast_to(demand, cost.shape)
    return twisted.Assignment(cost, weight, np.full(nodes, capacity), np.zeros(nodes), medians)


def _assignment(numbers: Iterator[float]) -> pyo.ConcreteModel:
    data = _assignment_data(numbers)
    agents, jobs = map(range, data.cost.shape)
    costs, weights, capacity = (a.tolist() for a in (data.cost.ravel(), data.weight, data.capacity))
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(agents, jobs, domain=pyo.Binary)
    model.cost = pyo.Objective(expr=_dot(costs, x.values()))
    model.assign = pyo.Constraint(jobs, rule=lambda _, j: sum(x[i, j] for i in agents) == 1)
    model.capacity = pyo.Constraint(
        agents, rule=lambda _, i: _dot(weights[i], [x[i, j] for j in jobs]) <= capacity[i]
    )
    return model


def _location_model(customers: range, sites: range, share_domain) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(customers, sites, domain=share_domain)
    model.y = y = pyo.Var(sites, domain=pyo.Binary)
    model.serve = pyo.Constraint(customers, rule=lambda _, i: sum(x[i, j] for j in sites) == 1)
    model.link = pyo.Constraint(customers, sites, rule=lambda _, i, j: x[i, j] <= y[j])
    return model


def _median_data(numbers: Iterator[float]) -> switched.Location:
    nodes, edges, medians = _counts(numbers, 3)
    lengths = np.zeros((nodes, nodes))
    for _ in range(edges):
        i, j, length = _counts(numbers, 3)
        lengths[i - 1, j - 1] = lengths[j - 1, i - 1] = length
    return switched.Location(shortest_path(lengths), np.ones(nodes), np.zeros(nodes), medians)


def _median(numbers: Iterator[float]) -> pyo.ConcreteModel:
    data = _median_data(numbers)
    nodes = range(len(data.demand))
    model = _location_model(nodes, nodes, pyo.Binary)
    model.medians = pyo.Constraint(expr=sum(model.y.values()) == data.medians)
    model.cost = pyo.Objective(expr=_dot(data.serving.ravel().tolist(), model.x.values()))
    return model


def _facility_data(numbers: Iterator[float]) -> switched.Location:
    sites, customers = _counts(numbers, 2)
    capacity, opening = np.reshape(_take(numbers, 2 * sites), (sites, 2)).T
    rows = np.reshape(_take(numbers, customers * (1 + sites)), (customers, 1 + sites))
    return switched.Location(rows[:, 1:], rows[:, 0], opening, capacity=capacity)


def _facilities(numbers: Iterator[float]) -> pyo.ConcreteModel:
    data = _facility_data(numbers)
    customers, sites = map(range, data.serving.shape)
    capacity, opening, demand, serving = (
        np.ravel(array).tolist()
        for array in (data.capacity, data.opening, data.demand, data.serving)
    )
    model = _location_model(customers, sites, pyo.UnitInterval)
    x, y = model.x, model.y
    model.capacity = pyo.Constraint(
        sites, rule=lambda _, j: _dot(demand, [x[i, j] for i in customers]) <= capacity[j] * y[j]
    )
    model.cost = pyo.Objective(expr=_dot(opening, y.values()) + _dot(serving, x.values()))
    return model


_ASSIGNMENT_READERS = {
    "gap": _assignment_data,
    "single_source": _single_source_data,
    "capacitated_median": _capacitated_median_data,
}
_LOCATION_READERS = {"pmed": _median_data, "cap": _facility_data}
_TEXT_READERS = {
    "spp": _partitioning,
    "scp": _covering,
    "gap": _assignment,
    "pmed": _median,
    "cap": _facilities,
}
