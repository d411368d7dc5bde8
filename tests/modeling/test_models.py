"""Models as people write them, solved by real solvers before and after fixing."""

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from tests.support import METHODS, fix, random_problem, real_solver, state, structure

SOLVERS = ["highs", "appsi_highs", "cbc", "glpk"]


def everyday():
    model = pyo.ConcreteModel()
    model.price = pyo.Param(range(4), initialize=dict(enumerate([9, 4, -30, 1])), mutable=True)
    model.most = pyo.Param(initialize=6, mutable=True)
    model.plant = pyo.Block(range(2))
    model.plant[0].inner = pyo.Block()
    model.plant[0].inner.n = pyo.Var(range(4), domain=pyo.Integers, bounds=(-2, model.most))
    model.n = pyo.Reference(model.plant[0].inner.n)
    model.plant[1].hidden = pyo.Var(domain=pyo.Binary)
    model.plant[1].never = pyo.Constraint(expr=model.n[0] >= 100)
    model.plant[1].deactivate()
    model.unused = pyo.Var(domain=pyo.Binary)
    model.rate = pyo.Var(initialize=2)
    model.rate.fix()
    model.free = pyo.Var()
    model.huge = pyo.Var(domain=pyo.Integers, bounds=(0, 1e18))
    model.usage = pyo.Expression(expr=model.rate * model.n[0] + model.n[1] + model.n[3])
    model.range = pyo.Constraint(expr=pyo.inequality(1, model.usage + 1, model.most + 2.5))
    model.again = pyo.Reference(model.range)
    model.define = pyo.Constraint(expr=model.free == model.usage / 4 - model.huge)
    model.either = pyo.Constraint(expr=model.n[2] + model.plant[1].hidden >= -1)
    model.open = pyo.Constraint(expr=model.n[0] <= float("inf"))
    revenue = sum(model.price[j] * model.n[j] for j in range(4))
    profit = revenue - model.free - 7 * model.huge - 45 * model.plant[1].hidden + 100
    model.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    return model


def disjunctive(transformation):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), bounds=(0, 50))
    model.mode = Disjunction(
        range(3), rule=lambda m, j: [[m.x[j] == 1 + j], [m.x[j] >= 20], [m.x[j] >= 40]]
    )
    model.cost = pyo.Objective(expr=sum(model.x.values()))
    pyo.TransformationFactory(transformation).apply_to(model)
    return model


def piecewise(representation):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 4))
    model.y = pyo.Var()
    model.extra = pyo.Var(domain=pyo.Binary)
    model.curve = pyo.Piecewise(
        model.y,
        model.x,
        pw_pts=[0, 1, 2, 3, 4],
        f_rule=[9, 2, 7, 1, 30],
        pw_constr_type="EQ",
        pw_repn=representation,
    )
    model.least = pyo.Constraint(expr=model.x + model.extra >= 1.5)
    model.cost = pyo.Objective(expr=model.y + model.x + 20 * model.extra)
    return model


def objective(model):
    return pyo.value(next(model.component_data_objects(pyo.Objective, active=True)))


def solved(model, name="highs"):
    pyo.assert_optimal_termination(real_solver(name).solve(model))
    return objective(model)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "build",
    [
        everyday,
        lambda: disjunctive("gdp.bigm"),
        lambda: disjunctive("gdp.hull"),
        lambda: piecewise("DCC"),
        lambda: piecewise("INC"),
    ],
)
def test_the_optimum_survives_and_revert_is_exact(build, method):
    best, model = solved(build()), build()
    before = state(model)
    result = fix(model, method=method, tighten_continuous=method == "strong")
    assert result.fixed or (method != "strong" and result.complete)
    assert solved(model) == pytest.approx(best)
    result.revert(values=True)
    assert state(model) == before


@pytest.mark.parametrize("apply_as", ["fix", "bounds"])
@pytest.mark.parametrize("name", SOLVERS)
def test_real_solvers_find_the_enumerated_optimum(name, apply_as):
    for seed in range(12):
        problem = random_problem(seed)
        model = problem.model()
        fix(model, method=METHODS[seed % 4], cutoff=problem.cutoff(seed % 3), apply_as=apply_as)
        assert solved(model, name) == pytest.approx(problem.sign * problem.optimum)


@pytest.mark.parametrize("apply_as", ["fix", "bounds"])
@pytest.mark.parametrize("name", SOLVERS)
def test_a_model_with_every_variable_fixed_solves(name, apply_as):
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(4), domain=pyo.Binary)
    model.round_off = pyo.Constraint(expr=0.1 * x[1] + 0.2 * x[2] == 0.3)
    model.other = pyo.Constraint(expr=x[1] + x[3] <= 1)
    model.cost = pyo.Objective(expr=-5 * x[0] + x[1] + x[2] + x[3])
    result = fix(model, method="strong", cutoff=-3, apply_as=apply_as)
    assert len(result.fixed) == 4
    assert sum(var.fixed for var in x.values()) == (3 if apply_as == "fix" else 0)
    assert solved(model, name) == -3


@pytest.mark.parametrize("name", SOLVERS)
def test_fractional_bounds_of_integers_are_rounded(name):
    model = pyo.ConcreteModel()
    model.n = pyo.Var(domain=pyo.Integers, bounds=(-2.5, 0.1 * 29.999999999999996))
    model.row = pyo.Constraint(expr=model.n >= -7)
    model.cost = pyo.Objective(expr=model.n, sense=pyo.maximize)
    assert fix(model, cutoff=-100).tightened[model.n] == (-2, 3)
    assert solved(model, name) == 3


def test_sos_members_get_bounds_and_cbc_reads_them(cover):
    cover.one = pyo.SOSConstraint(var=cover.x, index=None, sos=2)
    cover.curve = piecewise("SOS2")
    cover.curve.cost.deactivate()
    result = fix(cover, cutoff=4)
    assert len(result.left_out) == 2 and "2 nonlinear or SOS" in str(result)
    assert result.fixed[cover.x[4]] == 0
    assert (cover.x[4].fixed, cover.x[4].bounds) == (False, (0, 0))
    assert solved(cover, "cbc") == 3


def test_nonlinear_rows_are_left_out_and_constant_ones_deactivated(cover):
    cover.apart = pyo.Constraint(expr=cover.x[0] * cover.x[1] <= 0)
    cover.constant = pyo.Constraint(expr=cover.x[3] * cover.x[4] <= 0)
    before = structure(cover)
    with fix(cover, method="strong", cutoff=4) as result:
        assert result.left_out == [cover.apart, cover.constant]
        assert not cover.x[2].fixed
        assert (cover.apart.active, cover.constant.active) == (True, False)
    assert structure(cover) == before


def test_a_stepped_domain_is_relaxed_and_left_alone(cover):
    cover.steps = pyo.RangeSet(0, 10, 5)
    cover.size = pyo.Var(domain=cover.steps, initialize=1)
    cover.enough = pyo.Constraint(expr=cover.size >= 1)
    cover.cost.expr += cover.size
    cover.x.set_values({0: 1, 1: 1, 2: 0, 3: 0, 4: 0})
    assert fix(cover).status == "no_incumbent"
    cover.size.value = 5
    result = fix(cover, tighten_continuous=True)
    assert (result.lp_bound, result.cutoff) == (4, 8)
    assert cover.size.bounds == (0, 10) and cover.x[4].fixed


def test_a_block_may_use_variables_outside_it(cover):
    cover.part = pyo.Block()
    cover.part.one = pyo.Constraint(expr=cover.x[3] + cover.x[4] >= 1)
    cover.part.cost = pyo.Objective(expr=cover.x[3] + 5 * cover.x[4])
    result = fix(cover.part, method="strong")
    assert {var.index(): value for var, value in result.fixed.items()} == {3: 1, 4: 0}


def test_a_model_with_no_rows():
    for method in METHODS:
        model = pyo.ConcreteModel()
        model.n = pyo.Var(range(2), domain=pyo.NonNegativeIntegers)
        model.cost = pyo.Objective(expr=2 * model.n[0] + 9 * model.n[1])
        result = fix(model, method=method, cutoff=5)
        assert result.complete
        assert (result.tightened[model.n[0]], result.fixed[model.n[1]]) == ((0, 2), 0)


def test_continuous_bounds_move_only_on_request_and_stay_apart(cover):
    cover.slack = pyo.Var(bounds=(0, 100))
    cover.cost.expr += 1e4 * cover.slack
    with fix(cover, cutoff=3):
        assert cover.slack.bounds == (0, 100)
    result = fix(cover, cutoff=3, tighten_continuous=True)
    assert 1e-3 <= cover.slack.ub <= 2e-3
    assert cover.slack in result.tightened and cover.slack not in result.fixed


@pytest.mark.parametrize("ours_first", [True, False])
def test_the_users_own_highs_is_undisturbed(cover, ours_first):
    import highspy

    highspy.Highs.resetGlobalScheduler(True)
    try:
        for _ in range(2):
            if ours_first:
                assert fix(cover.clone(), method="arcf").complete
            results = pyo.SolverFactory("highs").solve(cover.clone(), options={"threads": 3})
            assert pyo.check_optimal_termination(results)
            ours_first = True
    finally:
        highspy.Highs.resetGlobalScheduler(True)


def test_a_link_reads_the_same_however_it_is_written():
    def fixed(link):
        model = pyo.ConcreteModel()
        model.x, model.y = pyo.Var(bounds=(0, 9.0)), pyo.Var(range(2), domain=pyo.Binary)
        model.y[1].fix(1)
        model.rows = pyo.ConstraintList()
        for row in link(model.x, 4, model.y[0]), link(model.x, 3, model.y[1]), model.x >= 2:
            model.rows.add(row)
        model.cost = pyo.Objective(expr=8 * model.y[0] - model.x)
        result = fix(model, method="classic", cutoff=5)
        return result.lp_bound, len(result.fixed)

    assert fixed(lambda x, m, y: x <= m * y) == fixed(lambda x, m, y: x - m * y <= 0)
    assert fixed(lambda x, m, y: m * y >= x)[0] == pytest.approx(2)
