"""What the plan says, in the model's names, and when blocks give way to the backend."""

import io

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_rcf.search.deepening import Deepening
from tests.blocks.models import Twisted
from tests.search.models import assignment
from tests.support import fix, partitioning


@pytest.mark.parametrize(
    ("words", "text"),
    [
        (
            ["overtime"],
            "6 linking rows (serve), 3 knapsacks (fits) with extra capacity at a price (extra);",
        ),
        (["switches"], "3 knapsacks (fits), 3 switches (open) over 18 flows (x);"),
        (["side row"], "7 linking rows (serve, side), 3 knapsacks (fits);"),
        (["subtotals", "total"], "3 knapsacks (fits); 4 variables presolved (defined);"),
        (["copies"], "3 knapsacks (fits); 9 variables presolved (twin);"),
        (["equality with slack"], "3 knapsacks (defines); 3 variables presolved (defined);"),
    ],
)
def test_both_routes_follow_one_plan_and_show_it(words, text):
    case, log = Twisted(1, words), io.StringIO()
    plan = SolverFactory("rcf").solve(case.model(), tee=log).extra_info.plan
    assert text in plan and f"Plan: {plan}\n" in log.getvalue()
    assert pyo.SolverFactory("rcf").solve(case.model()).solver.plan == plan
    assert (result := fix(case.model())).plan == plan and plan in str(result)


def test_it_says_what_stood_in_the_way():
    assert "no blocks, because no row is a knapsack" in fix(partitioning(0).model()).plan
    model = Twisted(1, []).model()
    model.spare = pyo.Var(range(30), domain=pyo.Binary)
    model.few = pyo.Constraint(expr=sum(model.spare.values()) <= 9)
    assert "because most columns (spare) are in no knapsack" in fix(model).plan


def test_a_reason_names_the_block():
    model = (case := Twisted(3, ["switches", "total"])).model()
    result = fix(model, cutoff=case.optimum)
    reasons = "".join(result.explain(var) for var in result.fixed)
    assert "Its own knapsack is fits[" in reasons and "Its switch is open[" in reasons


def test_the_lp_bound_is_there_even_if_no_lp_was_needed():
    problem = assignment(1)
    result = fix(problem.model())
    assert "classic" not in result.phases and "block bound" in str(result)
    relaxed = problem.lp(problem.cost, problem.lower, problem.upper).fun + problem.offset
    assert result.lp_bound == pytest.approx(problem.sign * relaxed)


def centres(seed, count=9):
    """Choose two of the points, so that none is far from both."""
    points = np.random.default_rng(seed).uniform(0, 100, (count, 2))
    far, nodes = np.linalg.norm(points[:, None] - points, axis=2), range(count)
    model = pyo.ConcreteModel()
    model.x, model.y = (pyo.Var(*sets, domain=pyo.Binary) for sets in ([nodes, nodes], [nodes]))
    model.radius, model.rows = pyo.Var(domain=pyo.NonNegativeReals), pyo.ConstraintList()
    for i in nodes:
        model.rows.add(sum(model.x[i, j] for j in nodes) == 1)
        model.rows.add(sum(float(far[i, j]) * model.x[i, j] for j in nodes) <= model.radius)
        for j in nodes:
            model.rows.add(model.x[i, j] <= model.y[j])
    model.rows.add(sum(model.y.values()) == 2)
    model.cost = pyo.Objective(expr=model.radius)
    return model, np.minimum(far[:, None], far).max(axis=2).min()


@pytest.mark.parametrize("seed", range(3))
def test_blocks_under_a_largest_sum(seed):
    model, optimum = centres(seed)
    results = SolverFactory("rcf").solve(model, rel_gap=0)
    assert "over the blocks" in results.extra_info.plan
    assert results.incumbent_objective == pytest.approx(optimum)
    fix(model := centres(seed)[0])
    assert SolverFactory("highs").solve(model).incumbent_objective == pytest.approx(optimum)


def test_a_tree_that_is_stuck_hands_over_its_core(monkeypatch):
    monkeypatch.setattr(Deepening, "run", lambda tree, work: setattr(tree, "is_over", True))
    handed_over = 0
    for seed in range(24):
        if (case := Twisted(seed, ["switches", "overtime", "total"])).optimum is not None:
            results = SolverFactory("rcf").solve(case.model(), rel_gap=0)
            assert results.incumbent_objective == pytest.approx(case.optimum)
            handed_over += "guesses" in results.extra_info.phases
    assert handed_over > 3
