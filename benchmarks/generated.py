"""Seeded models of any size. docs/instances.md says how each kind is drawn."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from benchmarks import switched
from pyomo_rcf.backends.compact import compact_model
from pyomo_rcf.proof.problem import Problem


@dataclass(frozen=True)
class Generated:
    """Named like "covering-300x100000x6", "d-20x200" or "location-100x1000x300"."""

    name: str

    def build(self) -> pyo.ConcreteModel:
        kind, _, shape = self.name.partition("-")
        sizes = map(int, shape.split("x"))
        if kind in ("location", "sourced"):
            data, form = location(*sizes), "pair" if kind == "location" else "binary"
            return switched.build(data, (form,), data.capacity)
        if kind in ("c", "d"):
            return compact_model(assignment(*sizes, kind))
        return compact_model(sets(*sizes, kind == "partitioning"))


def sets(rows: int, columns: int, entries: int, is_partitioning: bool, seed: int = 0) -> Problem:
    """To partition, each row also has a dear column of its own, so that there is a solution."""
    random = np.random.default_rng(seed)
    members = np.sort(random.integers(rows - entries + 1, size=(columns, entries))) + range(entries)
    cost, starts = random.integers(1, 101, columns).astype(float), entries * np.arange(columns + 1)
    matrix = sparse.csc_array((np.ones(members.size), members.ravel(), starts), (rows, columns))
    if is_partitioning:
        matrix = sparse.csc_array(sparse.hstack([matrix, sparse.identity(rows)]))
        cost = np.r_[cost, np.full(rows, 100)]
    return _binary(cost, matrix, np.ones(rows), np.full(rows, 1 if is_partitioning else np.inf))


def assignment(agents: int, jobs: int, kind: str, seed: int = 0) -> Problem:
    """The types "c" and "d" of Chu and Beasley (1997). In "d", the light jobs are dear."""
    random, shape = np.random.default_rng(seed), (agents, jobs)
    if kind == "c":
        weights, cost = random.integers(5, 26, shape), random.integers(10, 51, shape)
    else:
        weights = random.integers(1, 101, shape)
        cost = 111 - weights + random.integers(-10, 11, shape)
    once = sparse.hstack([sparse.identity(jobs)] * agents)
    matrix = sparse.csc_array(sparse.vstack([once, sparse.block_diag(weights[:, None])]))
    capacity = np.floor(0.8 * weights.sum(axis=1) / agents)
    sides = np.r_[np.ones(jobs), np.full(agents, -np.inf)], np.r_[np.ones(jobs), capacity]
    return _binary(cost.ravel().astype(float), matrix, *sides)


def location(sites: int, customers: int, room: int, seed: int = 0) -> switched.Location:
    """After Cornuejols, Sridharan and Thizy (1991). Sites hold ``room`` percent of the demand."""
    random = np.random.default_rng(seed)
    places, demand = random.random((sites + customers, 2)), random.integers(5, 36, customers) * 1.0
    sizes = random.integers(10, 161, sites)
    capacity = np.round(sizes * room / 100 * demand.sum() / sizes.sum())
    opening = np.round(
        random.uniform(0, 90, sites) + random.uniform(100, 110, sites) * capacity**0.5
    )
    serving = 10 * np.linalg.norm(places[sites:, None] - places[:sites], axis=2) * demand[:, None]
    return switched.Location(serving, demand, opening, capacity=capacity)


def _binary(cost, matrix, row_lower, row_upper) -> Problem:
    bounds = np.zeros(len(cost)), np.ones(len(cost)), np.ones(len(cost), bool)
    return Problem(cost, 0.0, matrix, row_lower, row_upper, *bounds)
