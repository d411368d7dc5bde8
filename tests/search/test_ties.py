"""What rcf.fix takes from a finished tree, against enumeration and dynamic programming."""

import pickle
import time
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from pyomo_rcf.search.deepening import Deepening
from tests.search.models import assignment, set_optima_with_each_column, set_optimum, sets
from tests.support import fix


@cache
def with_many_ties(seed):
    problem = assignment(seed)
    return replace(problem, cost=np.round(problem.cost / 6)) if seed % 4 < 2 else problem


def fixed_by_trees(result):
    return [var for var in result.fixed if "search tree" in result.explain(var)]


def test_every_optimum_of_an_assignment_model_stays():
    by_trees = with_ties = 0
    for problem in map(with_many_ties, range(40)):
        if problem.optimum is not None:
            result = fix(model := problem.model())
            problem.assert_keeps(model, result.cutoff)
            by_trees += (is_by_trees := bool(fixed_by_trees(result)))
            with_ties += is_by_trees and problem.cutoff(1) == problem.cutoff(0)
    assert by_trees > 6 and with_ties > 1


@pytest.mark.parametrize(("keep", "tolerance"), [("improving", 1e-6), ("ties", 0.1)])
def test_the_options_say_what_stays(keep, tolerance):
    for problem in map(with_many_ties, range(30)):
        if problem.optimum is not None:
            result = fix(model := problem.model(), keep=keep, tolerance=tolerance)
            slack = 0.99 * tolerance * abs(result.cutoff) * (keep == "ties")
            problem.assert_keeps(model, result.cutoff + problem.sign * slack, keep)


@pytest.mark.parametrize("is_partitioning", [False, True])
def test_every_optimum_of_a_set_model_stays(is_partitioning):
    by_trees = 0
    for seed in range(6):
        problem = sets(seed, is_partitioning, rows=10, columns=300)
        problem = replace(problem, cost=np.round(problem.cost / (1 + seed % 2 * 3)))
        result, optimum = fix(model := problem.model()), set_optimum(problem)
        is_used = set_optima_with_each_column(problem) == optimum
        for j, var in model.x.items():
            if var.fixed and var.value == 1:
                without = np.where(np.arange(len(is_used)) == j, np.inf, problem.cost)
                assert set_optimum(replace(problem, cost=without)) > optimum
            elif var.fixed:
                assert not is_used[j]
        by_trees += result.phases["trees"].fixed > 0 if "trees" in result.phases else 0
    assert by_trees > 1


def test_an_unfinished_tree_fixes_nothing(monkeypatch):
    monkeypatch.setattr(Deepening, "run", lambda tree, work: setattr(tree, "is_over", True))
    for problem in map(with_many_ties, range(12)):
        if problem.optimum is not None:
            result = fix(model := problem.model())
            problem.assert_keeps(model, problem.cutoff(0))
            assert not fixed_by_trees(result)


def test_a_certificate_and_a_pickle_keep_the_tree():
    models = (problem.model() for problem in map(with_many_ties, range(50)) if problem.optimum)
    model, result = next((m, r) for m in models if fixed_by_trees(r := fix(m)))
    names = [var.name for var in fixed_by_trees(result)]
    _, loaded = pickle.loads(pickle.dumps((model, result)))
    assert [var.name for var in fixed_by_trees(loaded)] == names
    result.revert(values=True)
    assert [var.name for var in fixed_by_trees(fix(model, certify=True))] == names


def test_countless_ties_end_the_search():
    problem = assignment(1, agents=5, jobs=30)
    result = fix(replace(problem, cost=1 + 0 * problem.cost).model())
    assert not result.fixed and result.phases["trees"].nodes < 1000


def test_the_phases_add_up_to_no_more_than_the_call():
    model, started = assignment(1, agents=5, jobs=30).model(), time.perf_counter()
    phases = fix(model).phases
    seconds = [phase.seconds for phase in phases.values()]
    assert "trees" in phases and min(seconds) >= 0 and sum(seconds) <= time.perf_counter() - started
