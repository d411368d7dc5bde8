"""Our own trees, against enumeration and dynamic programming."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_rcf.duals import root_node
from pyomo_rcf.lp.budget import Budget, OutOfTime
from pyomo_rcf.search.branching import Pseudocosts
from pyomo_rcf.search.relaxations.lp import LpRelaxation
from pyomo_rcf.search.tree import Node, Tree
from tests.search.models import assignment, at_the_block_root, at_the_root, set_optimum, sets
from tests.support import FAMILIES, big_m, fix, needs_pyomo


def solve(problem, **options):
    return SolverFactory("rcf", rel_gap=0, **options).solve(
        problem.model(), load_solutions=False, raise_exception_on_nonoptimal_result=False
    )


def assert_proves(results, optimum):
    assert results.solution_status.name == "optimal"
    assert results.incumbent_objective == pytest.approx(optimum, abs=1e-9)
    assert results.objective_bound == pytest.approx(optimum, abs=1e-5)


@pytest.mark.parametrize("first", range(0, 90, 30))
def test_assignment_models(first, weak_bounds):
    in_trees = 0
    for problem in map(assignment, range(first, first + 30)):
        results = solve(problem)
        if problem.optimum is None:
            assert results.termination_condition.name == "provenInfeasible"
            assert sum(phase.nodes for phase in results.extra_info.phases.values()) < 400
        else:
            assert_proves(results, problem.sign * problem.optimum)
        in_trees += "trees" in results.extra_info.phases
    assert in_trees > 15


@pytest.mark.parametrize("is_partitioning", [False, True])
@pytest.mark.parametrize("is_sifted", [False, True])
def test_set_models(is_partitioning, is_sifted, monkeypatch):
    if is_sifted:
        monkeypatch.setattr(root_node, "is_very_wide", lambda _: True)
    in_trees = 0
    for seed in range(12):
        problem = sets(seed, is_partitioning)
        results = solve(problem)
        assert_proves(results, problem.sign * set_optimum(problem))
        in_trees += bool({"trees", "heuristics"} & set(results.extra_info.phases))
    assert in_trees > 5


@pytest.mark.parametrize("family", [*FAMILIES, assignment], ids=lambda family: family.__name__)
def test_the_bound_holds_at_every_node(family):
    for dense in map(family, range(12)):
        if dense.optimum is None:
            continue
        if family is assignment:
            root, state, budget = at_the_block_root(dense.model())
            top = root.whole_node()
        else:
            root, state, budget = at_the_root(dense)
            top = Node.atop(LpRelaxation(root.problem.whole(), math.inf, budget, root.lp.root))
        tree = Tree(top, math.inf, state, budget, Pseudocosts(root.problem))
        slack = 1e-9 * abs(dense.cost).max()
        while tree.is_open:
            tree.search(lambda tree=tree, before=tree.nodes: tree.nodes == before)
            assert min(tree.bound, state.value) <= dense.optimum + slack
        assert tree.is_stuck or state.value == pytest.approx(dense.optimum, abs=slack)


def test_a_whole_point_that_leaves_its_node_open_is_branched_on():
    def searched(**hooks):
        root, state, budget = at_the_root(big_m(0))
        top = Node.atop(LpRelaxation(root.problem.whole(), math.inf, budget, root.lp.root))
        tree = Tree(top, math.inf, state, budget, Pseudocosts(root.problem))
        vars(tree).update(hooks)
        tree.search(lambda: True)
        return tree.is_stuck, state.value

    assert searched(last_resort=lambda *_: None)[0]
    assert searched() == (False, pytest.approx(big_m(0).optimum))


def test_rough_duals_give_a_true_bound_and_solution(monkeypatch):
    def too_late(*_):
        raise OutOfTime

    monkeypatch.setattr(root_node, "is_very_wide", lambda _: True)
    monkeypatch.setattr(root_node, "SiftedLP", too_late)
    monkeypatch.setattr(Budget, "share_used", 0.9)
    for seed in range(6):
        problem = replace(sets(seed, seed % 2), sign=1)
        results, optimum = solve(problem), set_optimum(problem)
        assert "trees" not in results.extra_info.phases
        assert 0.8 * optimum < results.objective_bound <= optimum + 1e-9
        assert optimum - 1e-9 <= results.incumbent_objective < 1.5 * optimum


@needs_pyomo(6, 9, 3)
def test_a_backends_node_limit_ends_our_trees_too():
    problem = assignment(2, agents=10, jobs=50)
    results = solve(problem, backend_options={"mip_max_nodes": 1})
    assert results.termination_condition.name == "iterationLimit"
    assert problem.sign * results.objective_bound < problem.sign * results.incumbent_objective


@pytest.mark.parametrize("keep", ["ties", "improving"])
def test_knapsack_fixings_keep_their_promise_and_have_reasons(keep):
    explained = beyond_plain = 0
    for seed in range(60):
        problem = assignment(seed)
        if problem.optimum is None:
            continue
        model, cutoff = problem.model(), problem.cutoff(seed % 4)
        with fix(model, cutoff=cutoff, keep=keep, method="classic") as by_lp:
            plain = len(by_lp.fixed)
        with fix(model, cutoff=cutoff, keep=keep) as result:
            problem.assert_keeps(model, cutoff, keep)
            explained += any("Its own knapsack is rows[" in result.explain(v) for v in result.fixed)
            beyond_plain += len(result.fixed) > plain
            if result.status == "no_improving_solution":
                assert problem.sign * cutoff == pytest.approx(problem.optimum)
                continue
            result.refix(problem.cutoff(0))
            problem.assert_keeps(model, problem.cutoff(0), keep)
    assert explained > 10 and beyond_plain > 0


def test_a_wide_model_is_fixed_from_an_optimal_cutoff():
    for seed in range(6):
        problem = sets(seed, seed % 2)
        model, optimum = problem.model(), problem.sign * set_optimum(problem)
        result = fix(model)
        assert result.cutoff == pytest.approx(optimum, rel=0.02) and len(result.fixed) > 200
        pyo.SolverFactory("highs", options={"mip_rel_gap": 0}).solve(model)
        assert np.isclose(pyo.value(model.cost), optimum)
