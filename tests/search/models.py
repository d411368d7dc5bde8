"""Small models of the kinds that our own trees and heuristics take."""

from functools import cache

import numpy as np

from pyomo_rcf.duals.root_node import solve_root_node
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.modeling.extract import extract
from pyomo_rcf.proof.normal_form import NormalForm
from pyomo_rcf.search.block_root import BlockRoot
from pyomo_rcf.search.goal import Goal
from pyomo_rcf.search.plan import Plan, plan_for
from pyomo_rcf.search.roots import LpRoot
from pyomo_rcf.search.state import SearchState
from tests.support import Dense


@cache
def assignment(seed, agents=3, jobs=5):
    """Some have optional jobs, weights in the millions or in fractions, >= rows, or a side row."""
    random = np.random.default_rng(seed)
    weights = random.integers(3, 20, (agents, jobs)).astype(float)
    cost = (random.integers(1, 30, (agents, jobs)) if seed % 2 else 25 - weights).astype(float)
    cost += random.integers(0, 4, cost.shape) * random.choice([1, 0.37])
    capacity = np.floor(weights.sum(axis=1) * random.uniform(0.9, 1.4) / agents)
    unit = random.choice([1, 1, 0.125, 2**20 + 1])
    is_optional, direction = seed % 3 == 0, random.choice([1, -1], (agents, 1))
    # Large weights have no common unit, so that no table holds them.
    weights = weights * unit + (unit > 1) * np.random.default_rng(seed).integers(-999, 999, jobs)
    own = np.kron(np.eye(agents), np.ones(jobs)) * weights.ravel() * direction
    sides = np.sort(np.c_[np.full(agents, -np.inf), capacity * unit] * direction)
    matrix = np.vstack([np.tile(np.eye(jobs), agents), own])
    lower = np.r_[np.full(jobs, -np.inf if is_optional else 1), sides[:, 0]]
    upper = np.r_[np.ones(jobs), sides[:, 1]]
    if seed % 5 == 0:
        matrix = np.vstack([matrix, random.integers(1, 6, cost.size)])
        lower, upper = np.r_[lower, -np.inf], np.r_[upper, 3 * jobs]
    bounds = np.zeros(cost.size), np.ones(cost.size), np.ones(cost.size, bool)
    cost = cost.ravel() * (-1 if is_optional else 1)
    return Dense(cost, 7.0, matrix, lower, upper, *bounds, sign=int(random.choice([1, -1])))


def sets(seed, is_partitioning, rows=11, columns=400):
    """The costs grow with the columns' sizes, so that the LP is fractional."""
    random = np.random.default_rng(seed)
    matrix = (random.random((rows, columns)) < 0.3).astype(float)
    matrix[random.integers(rows, size=columns), np.arange(columns)] = 1
    matrix[:, :rows] = np.eye(rows)
    cost = 10 * matrix.sum(axis=0) + random.integers(5, 25, columns) * random.choice([1, 0.731])
    sides = np.ones(rows), np.full(rows, 1 if is_partitioning else np.inf)
    bounds = np.zeros(columns), np.ones(columns), np.ones(columns, bool)
    return Dense(cost, 0.0, matrix, *sides, *bounds, sign=int(random.choice([1, -1])))


def set_optimum(problem):
    return _least_by_rows(problem)[0][-1]


def set_optima_with_each_column(problem):
    least, masks = _least_by_rows(problem)
    return problem.cost + least[(len(least) - 1) & ~masks]


def _least_by_rows(problem):
    """By dynamic programming over the subsets of the rows. Also each column's subset."""
    rows = len(problem.matrix)
    masks = (problem.matrix.T @ 2 ** np.arange(rows)).astype(int)
    least = np.zeros(2**rows)
    for left in range(1, 2**rows):
        fits = masks & (left & -left) > 0
        fits &= np.isinf(problem.row_upper[0]) | (masks & ~left == 0)
        least[left] = (problem.cost[fits] + least[left & ~masks[fits]]).min(initial=np.inf)
    return least, masks


def at_the_root(dense):
    problem, budget = extract(dense.model(), Budget()).problem, Budget()
    root = LpRoot(solve_root_node(problem, None, budget), budget)
    return root, SearchState(Plan(NormalForm.of(problem)), Goal(0, 1e-9), budget), budget


def at_the_block_root(model):
    """None if the model has no blocks."""
    plan, budget = plan_for(extract(model, Budget()).problem, dominance=True), Budget()
    if plan.decomposition is None:
        return None
    root = BlockRoot(plan, budget)
    root.ascent.settled()
    root.prove_bound()
    return root, SearchState(plan, Goal(0, 1e-9), budget), budget
