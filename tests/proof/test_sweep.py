"""The sweep over jobs against enumeration, under any multipliers, branch, order and limit."""

import math
from dataclasses import replace

import numpy as np
import pytest

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.modeling.extract import extract
from pyomo_rcf.proof.branches import BranchRule
from pyomo_rcf.proof.sweep import sweep
from tests.search.models import assignment, at_the_root


def with_job_rows_of_at_least_one(dense, jobs=4):
    """Some jobs pay to be done twice."""
    lower, upper = dense.row_lower.copy(), dense.row_upper.copy()
    lower[:jobs], upper[:jobs] = 1, np.inf
    return replace(dense, cost=abs(dense.cost) - 8, row_lower=lower, row_upper=upper)


def branches(dense, seed, share_fixed=0.0):
    """The jobs of random branches, each with the branch's solutions and their costs."""
    if dense.optimum is None or not (node := at_the_root(dense)[0]).knapsacks:
        return
    random, (points, costs) = np.random.default_rng(seed), dense.solutions
    points = points[:, [var.index() for var in extract(dense.model(), Budget()).variables]]
    rule, count = BranchRule(node.problem, math.inf), len(dense.cost)
    for noise in 0, 0.1, 1, 10:
        duals = node.root.duals + noise * random.normal(size=len(node.root.duals))
        duals[[knapsack.row for knapsack in node.knapsacks]] = 0
        is_fixed, point = random.random(count) < share_fixed, random.choice(points)
        lower, upper = np.where(is_fixed, point, 0), np.where(is_fixed, point, 1)
        inside = ((points >= lower) & (points <= upper)).all(axis=1)
        jobs = rule.jobs(duals, lower, upper, node.knapsacks, random.random(count))
        yield jobs, points[inside], costs[inside]


def swept_within(jobs, limit, width=10**6, may_drop=False):
    return sweep(jobs, limit, width, may_drop, lambda _: None)


@pytest.mark.parametrize("allows_twice", [False, True])
def test_no_solution_within_the_limit_costs_less_than_its_bounds(allows_twice):
    checked = excluded = 0
    for seed in range(60):
        dense = assignment(seed, jobs=4)
        dense = with_job_rows_of_at_least_one(dense) if allows_twice else dense
        for jobs, points, costs in branches(dense, seed, 0.15):
            limit = np.sort(costs)[min(seed % 4, len(costs) - 1)] + 1e-9
            swept, kept = swept_within(jobs, limit), costs <= limit
            with_item = np.where(points[kept][:, jobs.columns], costs[kept, None], np.inf).min(0)
            assert swept.least <= costs.min() + 1e-9
            assert (swept.with_item <= with_item + 1e-9).all()
            checked += 1
            excluded += (swept.with_item > limit).any()
    assert checked > 100 and excluded > 30


def test_it_is_exact_where_all_rows_are_jobs_or_small_knapsacks():
    checked = 0
    for seed in range(60):
        dense = assignment(seed, jobs=4)
        if seed % 5 == 0 or abs(dense.matrix).max() > 100:
            continue
        for jobs, points, costs in branches(dense, seed):
            swept = swept_within(jobs, costs.min() + 5)
            assert swept.least == pytest.approx(costs.min(), abs=1e-7)
            assert (points[np.isclose(costs, costs.min())] == swept.point).all(axis=1).any()
            assert swept_within(jobs, costs.min() - 0.01).point is None
            checked += 1
    assert checked > 60


def test_too_many_states_end_a_proof_but_not_a_search():
    jobs, points, costs = next(branches(assignment(3, jobs=4), 3))
    assert swept_within(jobs, costs.max(), width=2) is None
    found = swept_within(jobs, costs.max(), width=2, may_drop=True).point
    assert (points == found).all(axis=1).any()
