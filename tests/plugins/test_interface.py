"""The solver as a part of Pyomo, and under backends that misbehave."""

import gc
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.util import NoFeasibleSolutionError, NoOptimalSolutionError
from pyomo.opt import SolverResults

from pyomo_rcf import RCFError
from pyomo_rcf.search.tasks import Tasks
from tests.modeling.test_models import solved
from tests.support import (
    partitioning,
    random_problem,
    real_solver,
    state,
    structure,
    values,
)

Condition = pyo.TerminationCondition


class Unlisted:
    """HiGHS behind a face that is in no table. `meddle` may change its results."""

    def __init__(self, meddle=lambda results: results):
        self.meddle, self.models, self.options_seen = meddle, [], []

    def solve(self, model, options, **arguments):
        self.models.append(model.clone())
        self.options_seen.append(options)
        return self.meddle(pyo.SolverFactory("highs").solve(model, options=options, **arguments))


@pytest.fixture
def knapsack():
    """Its LP optimum is fractional. The optimum is 23."""
    model = pyo.ConcreteModel()
    model.room = pyo.Param(initialize=10, mutable=True)
    model.x = x = pyo.Var(range(4), domain=pyo.Binary)
    model.fit = pyo.Constraint(expr=6 * x[0] + 5 * x[1] + 5 * x[2] + 3 * x[3] <= model.room)
    model.worth = pyo.Objective(expr=13 * x[0] + 10 * x[1] + 10 * x[2] + 5 * x[3] + 3, sense=-1)
    return model


@pytest.fixture
def only_the_root(monkeypatch):
    """Our other tasks would finish so small a model before the backend's first turn."""
    build = Tasks.__init__

    def root_alone(tasks, *given):
        build(tasks, *given)
        tasks.all = [tasks.root]

    monkeypatch.setattr(Tasks, "__init__", root_alone)


def test_a_changed_param_is_safe(knapsack):
    solver = pyo.SolverFactory("rcf")
    for room, worth in (10, 23), (11, 26), (3, 8), (19, 41):
        knapsack.room = room
        solver.solve(knapsack, warmstart=True)
        assert pyo.value(knapsack.worth) == worth
        assert not any(var.stale for var in knapsack.x.values())


def test_solutions_load_later_in_both_interfaces(knapsack):
    legacy = pyo.SolverFactory("rcf").solve(knapsack, load_solutions=False)
    new = SolverFactory("rcf").solve(knapsack, load_solutions=False)
    assert values(knapsack) == [None] * 4
    assert new.solution_loader.get_vars([knapsack.x[1]])[knapsack.x[1]] == 1
    knapsack.solutions.load_from(legacy)
    assert values(knapsack) == [0, 1, 1, 0]


def test_the_new_interface_raises_as_pyomos_own_do(knapsack):
    knapsack.room = -1
    with pytest.raises(NoOptimalSolutionError):
        SolverFactory("rcf").solve(knapsack)
    with pytest.raises(NoFeasibleSolutionError):
        SolverFactory("rcf").solve(knapsack, raise_exception_on_nonoptimal_result=False)


def test_a_calls_arguments_do_not_outlive_it(knapsack):
    backend = pyo.SolverFactory("highs", options={"random_seed": 4})
    solver = pyo.SolverFactory("rcf", backend=backend)
    assert (
        solver.solve(knapsack, timelimit=0).solver.termination_condition == Condition.maxTimeLimit
    )
    assert pyo.check_optimal_termination(solver.solve(knapsack, timelimit=9, warmstart=True))
    assert pyo.check_optimal_termination(solver.solve(knapsack, warmstart=True))
    assert dict(backend.options.items()) == {"random_seed": 4}
    assert backend.config.time_limit is None and backend.config.load_solutions


def test_a_new_style_backend(knapsack):
    results = SolverFactory("rcf", backend=SolverFactory("highs")).solve(knapsack)
    assert results.incumbent_objective == results.objective_bound == 23


def test_options_reach_us_or_the_backend(knapsack):
    backend = Unlisted()
    solver = pyo.SolverFactory("rcf", backend=backend, backend_options={"presolve": "off"})
    solver.options["rel_gap"] = 0
    solver.solve(knapsack, options={"random_seed": 3})
    assert backend.options_seen == [{"presolve": "off", "random_seed": 3}]


def test_the_backend_gets_a_compact_minimisation(only_the_root):
    backend, problem = Unlisted(), partitioning(1, rows=30, columns=3000)
    model = replace(problem, row_upper=problem.row_upper + 1, offset=5.0).model()
    optimum = solved(model)
    results = pyo.SolverFactory("rcf", backend=backend, rel_gap=0).solve(model, warmstart=True)
    assert [pyo.value(model.cost), results.problem.upper_bound] == pytest.approx([optimum] * 2)
    assert backend.models
    for core in backend.models:
        assert len(core.x) < 1500 and core.cost.sense == pyo.minimize


@pytest.mark.parametrize(
    "options, message",
    [
        ({"backend": "no_such_solver"}, "'no_such_solver' is not available"),
        ({"backend": 3}, "backend="),
        ({"rel_gap": -1}, "rel_gap"),
        ({"strategy": "luck"}, "strategy"),
        ({"gap": 1}, "Unknown option 'gap'"),
    ],
)
@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
def test_bad_options_are_refused_before_the_model_is_read(factory, options, message, capfd):
    with pytest.raises(RCFError, match=message):
        factory("rcf").solve(None, **options)
    assert capfd.readouterr() == ("", "")


def test_availability_is_the_backends():
    assert pyo.SolverFactory("rcf").available()
    assert not pyo.SolverFactory("rcf", backend="no_such_solver").available(exception_flag=False)
    assert not SolverFactory("rcf", backend="no_such_solver").available()


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
@pytest.mark.parametrize("in_place", [False, True])
def test_a_crash_leaves_the_model_as_it_was(knapsack, error, in_place, only_the_root):
    class Crashing:
        def solve(self, model, **arguments):
            raise error

    knapsack.dear = pyo.Var(domain=pyo.Binary)
    knapsack.worth.expr -= 100 * knapsack.dear
    if in_place:
        knapsack.apart = pyo.Constraint(expr=knapsack.x[0] * knapsack.x[1] <= 0)
    before = state(knapsack)
    with pytest.raises(error):
        pyo.SolverFactory("rcf", backend=Crashing()).solve(knapsack)
    assert state(knapsack) == before


def without_solution(condition):
    def meddle(_):
        results = SolverResults()
        results.solver.termination_condition = condition
        results.problem.lower_bound = 1e9
        return results

    return meddle


def all_ones(results):
    for entry in results.solution(0).variable.values():
        entry["Value"] = 1
    return results


@pytest.mark.parametrize(
    "meddle",
    [
        all_ones,
        *map(without_solution, [Condition.unknown, Condition.error, Condition.optimal]),
        without_solution(Condition.infeasibleOrUnbounded),
    ],
)
def test_an_unclear_answer_proves_nothing(knapsack, meddle, only_the_root):
    results = pyo.SolverFactory("rcf", backend=Unlisted(meddle)).solve(knapsack)
    assert results.solver.termination_condition == Condition.unknown
    assert results.problem.upper_bound >= 23
    assert values(knapsack) == [None] * 4


def test_a_backends_own_gap_shows_in_the_bound(only_the_root):
    for seed in range(10):
        problem = random_problem(seed, columns=12, general=0)
        backend = real_solver("cbc")
        backend.options["allow"] = 30
        results = SolverFactory("rcf", backend=backend, rel_gap=0).solve(problem.model())
        assert problem.sign * results.objective_bound <= problem.optimum + 1e-6


def test_a_start_survives_a_backend_that_finds_nothing(knapsack, only_the_root):
    knapsack.x.set_values({0: 1, 1: 0, 2: 0, 3: 0})
    backend = Unlisted(without_solution(Condition.error))
    results = pyo.SolverFactory("rcf", backend=backend).solve(knapsack, warmstart=True)
    assert (results.problem.lower_bound, pyo.value(knapsack.worth)) == (16, 16)
    assert results.solver.termination_condition == Condition.unknown


@pytest.mark.parametrize("mutable", [False, True])
def test_variables_with_zero_coefficients_get_values(knapsack, mutable):
    knapsack.idle, knapsack.zero = pyo.Var(bounds=(2, 5)), pyo.Param(initialize=0, mutable=mutable)
    knapsack.worth.expr += knapsack.zero * knapsack.idle
    pyo.SolverFactory("rcf").solve(knapsack)
    assert (knapsack.idle.value, pyo.value(knapsack.worth)) == (2, 23)


def test_a_model_with_no_objective_goes_to_the_backend(knapsack):
    knapsack.worth.deactivate()
    knapsack.some = pyo.Constraint(expr=knapsack.x[1] + knapsack.x[2] == 2)
    before = structure(knapsack)
    assert pyo.check_optimal_termination(pyo.SolverFactory("rcf").solve(knapsack))
    assert values(knapsack) == [0, 1, 1, 0] and structure(knapsack) == before


@pytest.mark.parametrize("value, condition", [(0, Condition.optimal), (1, Condition.infeasible)])
def test_a_model_that_the_modeller_fixed_whole(knapsack, value, condition):
    knapsack.x.fix(value)
    assert pyo.SolverFactory("rcf").solve(knapsack).solver.termination_condition == condition


@pytest.mark.parametrize("seed", range(3))
def test_highs_searches_a_model_that_fixing_cannot_help_as_it_does_alone(seed):
    alone = SolverFactory("highs")
    alone.solve(lot_sizing(seed), rel_gap=0)
    phases = SolverFactory("rcf", rel_gap=0).solve(lot_sizing(seed)).extra_info.phases
    assert phases["backend"].iterations == alone._solver_model.getInfo().simplex_iteration_count


def lot_sizing(seed, items=3, periods=10):
    demand = np.random.default_rng(seed).integers(20, 100, (items, periods)).tolist()
    model, index = pyo.ConcreteModel(), list(np.ndindex(items, periods))
    model.setup = setup = pyo.Var(index, domain=pyo.Binary)
    model.make = make = pyo.Var(index, domain=pyo.NonNegativeReals)
    model.stock = stock = pyo.Var(index, domain=pyo.NonNegativeReals)
    model.rows = pyo.ConstraintList()
    for i, t in index:
        model.rows.add((stock[i, t - 1] if t else 0) + make[i, t] - stock[i, t] == demand[i][t])
        model.rows.add(make[i, t] - sum(demand[i][t:]) * setup[i, t] <= 0)
    for t in range(periods):
        model.rows.add(sum(make[:, t]) <= 100 * items)
    model.cost = pyo.Objective(expr=sum(400 * setup[key] + 2 * stock[key] for key in index))
    return model


def test_the_duals_of_an_lp_need_no_suffix_in_the_new_interface(knapsack):
    knapsack.x.domain = pyo.UnitInterval
    loader = SolverFactory("rcf").solve(knapsack, load_solutions=False).solution_loader
    assert loader.get_duals()[knapsack.fit] == pytest.approx(2)
    assert loader.get_reduced_costs()[knapsack.x[3]] == pytest.approx(-1)


@pytest.mark.parametrize("in_place", [False, True])
def test_optimal_with_a_loose_bound_is_no_proof(knapsack, in_place, only_the_root):
    def loosened(results):
        results.problem.lower_bound -= 5 * (results.problem.sense == pyo.minimize)
        results.problem.upper_bound += 5 * (results.problem.sense == pyo.maximize)
        return results

    solver = pyo.SolverFactory("rcf", backend=Unlisted(loosened))
    results = solver.solve(knapsack, options={"random_seed": 1} if in_place else {})
    assert results.solver.termination_condition == Condition.unknown
    assert results.problem.lower_bound == 23 < results.problem.upper_bound


def test_the_collector_is_left_as_it_was():
    before, model = gc.get_threshold(), partitioning(0, columns=30).model()
    pyo.SolverFactory("rcf").solve(model)
    with pytest.raises(RCFError):
        pyo.TransformationFactory("rcf.fix").apply_to(model, method="luck")
    assert gc.get_threshold() == before
