"""Where fixing cannot pay, `rcf.fix` gives up early. What the user knows gets the full engine."""

import logging
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from tests.plugins.test_interface import lot_sizing
from tests.search.models import set_optima_with_each_column, set_optimum, sets
from tests.support import Dense, fix, state


def unit_costs():
    problem = sets(0, False, rows=40, columns=120)
    return replace(problem, cost=np.ones(120)).model()


def tall():
    random, model = np.random.default_rng(0), sets(0, False, rows=20, columns=70).model()
    for _ in range(60):
        model.rows.add(sum(model.x[j] for j in random.choice(70, 4, replace=False)) <= 3)
    return model


def no_solution_nearby():
    """Even weights cannot meet an odd side, so every solution takes the one dear column."""
    random, ones = np.random.default_rng(0), np.ones(80)
    weights, cost = 2.0 * random.integers(5, 50, 80), random.uniform(1, 9, 80)
    weights[0], cost[0] = 1, 1000
    sides = np.array([301.0])
    return Dense(cost, 0.0, weights[None], sides, sides, 0 * ones, ones, ones > 0).model()


@pytest.mark.parametrize(
    "build, words, lps",
    [
        (lambda: lot_sizing(0), "of the variables are integers", 0),
        (tall, "more rows than variables", 0),
        (unit_costs, "even a cutoff next to the LP bound", 1),
        (no_solution_nearby, "a short search found no solution", 100),
    ],
)
@pytest.mark.parametrize("time_limit", [None, 1000])
def test_it_says_why_it_gave_up_and_changes_nothing(build, words, lps, time_limit, caplog):
    model = build()
    before, result = state(model), fix(model, time_limit=time_limit)
    assert result.status == "no_incumbent" and state(model) == before
    assert [line for line in str(result).splitlines() if words in line and "Gave up" in line]
    assert words in result.explain(next(model.component_data_objects(pyo.Var)))
    assert sum(phase.lps for phase in result.phases.values()) <= lps
    assert not [record for record in caplog.records if record.levelno > logging.INFO]


def test_a_result_that_gave_up_still_answers():
    model = lot_sizing(0)
    pyo.SolverFactory("highs").solve(solved := model.clone())
    result, optimum = fix(model), pyo.value(solved.cost)
    assert result.cutoff is None and result.lp_bound <= optimum
    assert result.fixable_at(0) == 30
    result.load_incumbent()
    assert pyo.value(model.cost) >= optimum * (1 - 1e-4)
    assert result.refix(optimum).cutoff == optimum and result.status in ("ok", "work_limit")
    result.revert()
    assert not any(var.fixed for var in model.component_data_objects(pyo.Var))


def by_trees(result):
    return result.phases["trees"].fixed if "trees" in result.phases else 0


@pytest.mark.parametrize("is_partitioning", [False, True])
def test_a_cutoff_gets_the_trees_and_keeps_what_is_as_good(is_partitioning):
    fixed = 0
    for seed in range(6):
        problem = sets(seed, is_partitioning, rows=10, columns=300)
        cutoff = set_optimum(problem) + seed % 3
        fixed += by_trees(fix(model := problem.model(), cutoff=problem.sign * cutoff))
        is_used = set_optima_with_each_column(problem) <= cutoff
        assert not any(is_used[j] and var.fixed and not var.value for j, var in model.x.items())
    assert fixed > 20


def test_a_tree_shows_that_nothing_improves_on_the_optimum():
    problem = sets(0, True, rows=10, columns=300)
    result = fix(problem.model(), cutoff=problem.sign * set_optimum(problem), keep="improving")
    assert result.status == "no_improving_solution" and result.phases["trees"].nodes


@pytest.mark.parametrize("keep", ["ties", "improving"])
def test_a_poor_solution_in_the_model_is_a_start_unless_it_is_to_be_beaten(keep):
    problem = sets(0, True, rows=10, columns=300)
    model = problem.model()
    model.x.set_values({j: int(j < 10) for j in model.x})
    poor, result = pyo.value(model.cost), fix(model, keep=keep)
    assert result.cutoff == pytest.approx(
        problem.sign * set_optimum(problem) if keep == "ties" else poor
    )
    assert (len(result.fixed) > 280) == (keep == "ties")
