"""The solver's answers against enumeration."""

import io
from dataclasses import replace
from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition

from tests.modeling.test_models import disjunctive, everyday, objective, piecewise, solved
from tests.support import (
    loosely_bounded,
    mixed,
    partition_optimum,
    partitioning,
    random_problem,
    real_solver,
    state,
    structure,
    values,
)

Condition = pyo.TerminationCondition


@pytest.fixture(params=["highs", "highs object", "appsi_highs", "cbc", "glpk"])
def backend(request):
    return "highs" if request.param == "highs" else real_solver(request.param.split()[0])


def solve(model, backend, **options):
    return pyo.SolverFactory("rcf", backend=backend, rel_gap=0).solve(model, **options)


def assert_optimal(problem, model, results, optimum):
    assert pyo.check_optimal_termination(results)
    point = np.array(values(model), float)
    activity = problem.matrix @ point
    assert (activity >= problem.row_lower - 1e-6).all()
    assert (activity <= problem.row_upper + 1e-6).all()
    assert (point[problem.integer] % 1 == 0).all()
    for reported in pyo.value(model.cost), results.problem.lower_bound, results.problem.upper_bound:
        assert reported == pytest.approx(problem.sign * optimum, abs=1e-5)


def test_small_models(backend):
    problems = [random_problem(seed, feasible=seed % 2) for seed in range(30)]
    problems += [mixed(seed) for seed in range(5)] + [loosely_bounded(3 * s) for s in range(5)]
    assert {problem.optimum is None for problem in problems} == {True, False}
    for problem in problems:
        model = problem.model()
        before = state(model)
        results = solve(model, backend)
        assert structure(model) == before[0]
        if problem.optimum is None:
            assert results.solver.termination_condition == Condition.infeasible
            assert state(model) == before
        else:
            assert_optimal(problem, model, results, problem.optimum)


@cache
def hard_to_guess(seed):
    """Each column covers an even number of rows but the dear single ones, and the rows are odd."""
    problem = partitioning(seed, rows=11, columns=900)
    is_odd = problem.matrix.sum(axis=0) % 2 == 1
    return replace(problem, cost=problem.cost + (12 + 5 * seed) * is_odd + 0.37 * (seed % 3 == 0))


def test_wide_models_that_take_several_rounds(backend):
    rounds = []
    for seed in range(4):
        problem, log = hard_to_guess(seed), io.StringIO()
        model = problem.model()
        results = solve(model, backend, tee=log, workers=1 + seed % 2)
        assert_optimal(problem, model, results, partition_optimum(problem))
        rounds.append([line for line in log.getvalue().splitlines() if line.startswith("round")])
    assert max(map(len, rounds)) >= 3
    for word in "guess", "columns", "incumbent", "bound", "gap", "time":
        assert all(word in line for lines in rounds for line in lines)


def test_a_wide_model_with_no_integer_solution(backend):
    problem = partitioning(0, rows=7, columns=400)
    even = problem.matrix.sum(axis=0) % 2 == 0
    model = replace(problem, upper=even.astype(float)).model()
    assert solve(model, backend).solver.termination_condition == Condition.infeasible


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("total, condition", [(4, Condition.unbounded), (3, Condition.infeasible)])
def test_an_unbounded_relaxation(backend, sense, total, condition):
    model = pyo.ConcreteModel()
    model.n = pyo.Var(range(2), domain=pyo.Integers, bounds=(0, 3))
    model.free = pyo.Var()
    model.even = pyo.Constraint(expr=2 * model.n[0] + 2 * model.n[1] == total)
    model.cost = pyo.Objective(expr=model.free + model.n[0], sense=sense)
    assert solve(model, backend).solver.termination_condition == condition


@pytest.mark.parametrize(
    "build", [everyday, lambda: disjunctive("gdp.hull"), lambda: piecewise("DCC")]
)
def test_models_as_people_write_them(backend, build):
    model = build()
    before = structure(model)
    assert pyo.check_optimal_termination(solve(model, backend))
    assert objective(model) == pytest.approx(solved(build()))
    assert structure(model) == before


def test_every_timeout_reports_a_true_bound_and_incumbent(backend, time_is_up):
    """The clock runs out at its n-th reading, for ever larger n."""
    readings, seen = [], set()
    time_is_up(lambda _: readings.append(None) or len(readings) >= allowed)
    for seed in 1, 2:
        problem = hard_to_guess(seed)
        optimum, allowed, is_optimal = partition_optimum(problem), 10, False
        while not is_optimal:
            readings.clear()
            model = problem.model()
            results = SolverFactory("rcf", backend=backend, rel_gap=0).solve(
                model,
                time_limit=1e4,
                load_solutions=False,
                raise_exception_on_nonoptimal_result=False,
            )
            is_optimal = results.solution_status.name == "optimal"
            assert is_optimal or results.termination_condition is TerminationCondition.maxTimeLimit
            bound, incumbent = results.objective_bound, results.incumbent_objective
            assert bound is None or problem.sign * bound <= optimum + 1e-6
            assert incumbent is None or problem.sign * incumbent >= optimum - 1e-6
            seen.add((bound is not None, is_optimal))
            allowed *= 1.7
    assert seen == {(False, False), (True, False), (True, True)}


@pytest.mark.parametrize("name", ["highs", "cbc", "glpk"])
def test_a_real_timeout(name, instant_root):
    """A market split problem: its LP bound is zero, and no solver finishes it in a second."""
    real_solver(name)
    weights = np.random.default_rng(0).integers(100, size=(6, 50)).tolist()
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(50), domain=pyo.Binary)
    model.miss = pyo.Var(range(6), domain=pyo.NonNegativeReals)
    model.split = pyo.ConstraintList()
    for miss, row in zip(model.miss.values(), weights, strict=True):
        model.split.add(sum(w * model.x[j] for j, w in enumerate(row)) + miss == sum(row) // 2)
    model.score = pyo.Objective(expr=100 - sum(model.miss.values()), sense=pyo.maximize)
    results = solve(model, name, timelimit=1)
    assert results.solver.termination_condition == Condition.maxTimeLimit
    assert results.problem.upper_bound == pytest.approx(100, abs=0.01)
    if results.problem.lower_bound is not None:
        assert results.problem.lower_bound == pytest.approx(pyo.value(model.score))


@pytest.mark.parametrize("gaps", [{"rel_gap": 0.03}, {"rel_gap": 0, "abs_gap": 15}])
def test_gaps_are_met_for_the_whole_model(backend, gaps):
    for seed in range(4):
        problem = replace(hard_to_guess(seed), offset=-150.0)
        optimum = partition_optimum(hard_to_guess(seed)) - 150
        results = SolverFactory("rcf", backend=backend, **gaps).solve(problem.model())
        value, bound = (
            problem.sign * results[key] for key in ("incumbent_objective", "objective_bound")
        )
        assert bound - 1e-6 <= optimum <= value + 1e-6
        assert value - bound <= max(gaps["rel_gap"] * abs(value), gaps.get("abs_gap", 0)) + 1e-6


def test_sos_rows_are_solved_in_place():
    model = piecewise("SOS2")
    before = structure(model)
    results = solve(model, real_solver("cbc"))
    assert pyo.check_optimal_termination(results)
    assert objective(model) == pytest.approx(solved(piecewise("DCC")))
    assert results.problem.lower_bound <= results.problem.upper_bound == pytest.approx(4)
    assert structure(model) == before


@pytest.mark.parametrize("sense", [1, -1])
def test_nonlinear_rows_are_solved_in_place(cover, sense):
    real_solver("scip_direct")
    cover.apart = pyo.Constraint(expr=cover.x[0] * cover.x[1] <= 0)
    cover.cost.set_value(sense * cover.cost.expr)
    cover.cost.sense = sense
    cover.x.set_values({0: 0, 1: 1, 2: 1, 3: 0, 4: 0})
    before = structure(cover)
    results = solve(cover, "scip_direct")
    assert results.problem.lower_bound == results.problem.upper_bound == sense * 4
    assert values(cover) == [1, 0, 1, 0, 0] and structure(cover) == before


def test_a_pure_lp_keeps_its_duals(backend, cover):
    cover.x.domain = pyo.UnitInterval
    cover.two.set_value(sum(cover.x.values()) >= 1.5)
    cover.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = solve(cover, backend)
    assert (results.problem.lower_bound, pyo.value(cover.cost)) == (2, 2)
    assert cover.dual[cover.two] == pytest.approx(2)
