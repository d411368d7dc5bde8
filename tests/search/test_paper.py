"""``strategy="paper"``: inside SCIP's tree, and by restarts."""

from copy import deepcopy
from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition
from scipy.optimize import LinearConstraint, milp

from pyomo_rcf import RCFError
from pyomo_rcf.search import paper
from tests.solving.test_answers import assert_optimal
from tests.support import (
    METHODS,
    Dense,
    mixed,
    random_problem,
    real_solver,
    state,
    structure,
)

# Leaves SCIP a tree to search on models small enough for a test.
PLAIN_SCIP = {
    "separating/maxrounds": 0,
    "separating/maxroundsroot": 0,
    "presolving/maxrestarts": 0,
    "propagating/redcost/freq": -1,
    "propagating/rootredcost/freq": -1,
}


@pytest.fixture(params=["scip_direct", "highs", "cbc", "glpk"])
def backend(request):
    solver = real_solver(request.param)
    return solver if request.param == "cbc" else request.param


@cache
def knapsacks(seed, columns=70):
    """Two rows: a gap far below 1%, and a tree all the same."""
    random = np.random.default_rng(seed)
    matrix = random.integers(5, 60, (2, columns)).astype(float)
    cost = -(matrix.sum(0) * 5 + random.integers(0, 150, columns))
    zeros, capacity = np.zeros(columns), np.floor(matrix.sum(1) / 3)
    sides = np.full(2, -np.inf), capacity
    return Dense(cost, 7.0, matrix, *sides, zeros, zeros + 1, zeros == 0, [1, -1][seed % 2])


@cache
def knapsack_optimum(problem):
    """Enumerates the pairs of weights."""
    best = np.zeros(problem.row_upper.astype(int) + 1)
    for (first, second), cost in zip(problem.matrix.T.astype(int), problem.cost, strict=True):
        best[first:, second:] = np.minimum(best[first:, second:], best[:-first, :-second] + cost)
    return best[-1, -1] + problem.offset


def legacy(backend, **options):
    return pyo.SolverFactory("rcf", backend=backend, strategy="paper", rel_gap=0, **options)


def in_tree(model, **options):
    real_solver("scip_direct")
    solver = SolverFactory("rcf", backend="scip_direct", strategy="paper", rel_gap=0)
    return solver.solve(model, **{"backend_options": PLAIN_SCIP, **options})


def test_small_models(backend):
    problems = [random_problem(seed, feasible=seed % 2) for seed in range(16)]
    problems += [mixed(seed) for seed in range(4)]
    assert {problem.optimum is None for problem in problems} == {True, False}
    for problem in problems:
        model = problem.model()
        before = structure(model)
        results = legacy(backend).solve(model)
        assert structure(model) == before
        if problem.optimum is None:
            assert results.solver.termination_condition == pyo.TerminationCondition.infeasible
        else:
            assert_optimal(problem, model, results, problem.optimum)


def test_models_with_a_tree(backend):
    for seed, method in enumerate(METHODS):
        problem = knapsacks(seed)
        model = problem.model()
        results = legacy(backend, method=method).solve(model)
        assert_optimal(problem, model, results, knapsack_optimum(problem))


def test_an_unbounded_model(backend):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(2), domain=pyo.NonNegativeIntegers)
    model.row = pyo.Constraint(expr=model.x[0] - model.x[1] <= 1)
    model.cost = pyo.Objective(expr=-model.x[0])
    results = legacy(backend).solve(model)
    assert results.solver.termination_condition == pyo.TerminationCondition.unbounded


@pytest.mark.parametrize("method", ["arcf", "strong"])
def test_the_handler_tightens_bounds_in_one_tree(method, monkeypatch):
    scip = pytest.importorskip("pyomo_rcf.backends.scip")
    trees, pass_problem = [], scip._pass_problem
    monkeypatch.setattr(scip, "_pass_problem", lambda *a: trees.append(1) or pass_problem(*a))
    tightened = 0
    for seed in range(6):
        problem = knapsacks(seed)
        results = in_tree(problem.model(), method=method)
        optimum = problem.sign * knapsack_optimum(problem)
        assert results.incumbent_objective == results.objective_bound == pytest.approx(optimum)
        tightened += results.extra_info.phases["backend"].fixed
    assert tightened > 50 and len(trees) == 6


@pytest.mark.parametrize("gap", [0.0005, 0.002])
def test_a_stop_at_a_gap_has_a_true_bound(backend, gap):
    for seed in range(4):
        problem = knapsacks(seed)
        solver = SolverFactory("rcf", backend=backend, strategy="paper", rel_gap=gap)
        results = solver.solve(problem.model())
        bound, value = (
            problem.sign * number
            for number in (results.objective_bound, results.incumbent_objective)
        )
        assert bound <= knapsack_optimum(problem) <= value <= bound + gap * abs(bound) + 1


def test_cbc_stopping_at_a_gap_after_its_own_restart_is_no_proof():
    for seed in range(5):
        problem = knapsacks(seed)
        solver = SolverFactory("rcf", backend=real_solver("cbc"), strategy="paper", rel_gap=0.005)
        bound = solver.solve(problem.model()).objective_bound
        assert problem.sign * bound <= knapsack_optimum(problem)


def test_a_node_limit_has_a_true_bound():
    problem = knapsacks(0, columns=120)
    results = in_tree(
        problem.model(),
        backend_options={**PLAIN_SCIP, "limits/totalnodes": 3},
        raise_exception_on_nonoptimal_result=False,
    )
    assert results.termination_condition is TerminationCondition.iterationLimit
    assert results.objective_bound <= knapsack_optimum(problem) <= results.incumbent_objective


@cache
def too_hard():
    """With its LP bound, and the cost of a solution."""
    random = np.random.default_rng(0)
    matrix = random.integers(1, 1000, (30, 250)).astype(float)
    cost, zeros = -(matrix.mean(0) + 500 * random.random(250)).round(), np.zeros(250)
    sides = np.full(30, -np.inf), matrix.sum(1) / 4
    rows = LinearConstraint(matrix, *sides)
    known = milp(cost, constraints=rows, integrality=1, bounds=(0, 1), options={"node_limit": 1})
    problem = Dense(cost, 0.0, matrix, *sides, zeros, zeros + 1, zeros == 0)
    return problem, milp(cost, constraints=rows, bounds=(0, 1)).fun, known.fun


def test_the_time_limit_has_a_true_bound(backend, instant_root):
    problem, relaxed, known = too_hard()
    results = legacy(backend).solve(problem.model(), timelimit=1.5)
    assert results.solver.termination_condition == pyo.TerminationCondition.maxTimeLimit
    assert relaxed - 1 <= results.problem.lower_bound <= known


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
def test_a_failure_in_the_handler_comes_out_of_the_tree(error, monkeypatch):
    def fail(*_):
        raise error

    monkeypatch.setattr(paper, "run_method", fail)
    model = knapsacks(0).model()
    before = state(model)
    with pytest.raises(error):
        in_tree(model)
    assert state(model) == before


def test_a_bad_option_for_scip_is_named(cover):
    with pytest.raises(RCFError, match="no/such"):
        in_tree(cover, backend_options={"no/such": 1})


def columns_by_call(model):
    solver, columns = real_solver("highs"), []
    solve = solver.solve
    solver.solve = lambda core, **options: columns.append(len(core.x)) or solve(core, **options)
    assert pyo.check_optimal_termination(legacy(solver).solve(model))
    return columns


def test_restarts_get_fewer_columns():
    calls = [columns_by_call(knapsacks(seed, columns=120).model()) for seed in (0, 2)]
    assert all(columns[0] == 120 and columns == sorted(columns)[::-1] for columns in calls)
    assert any(columns[-1] < 60 for columns in calls)


def test_a_restart_that_would_fix_little_is_skipped():
    problem = deepcopy(knapsacks(0, columns=30))
    # Every reduced cost is zero.
    problem.cost[:], problem.row_upper[:] = -2 * problem.matrix[0], [300.5, np.inf]
    problem.cost[0] += 1e-3
    assert columns_by_call(problem.model()) == [30]
