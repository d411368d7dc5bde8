import pyomo.environ as pyo
import pytest

from pyomo_rcf import RCFError
from tests.support import fix, partition_optimum, partitioning, values


def start(model, *numbers):
    for var, number in zip(model.x.values(), numbers, strict=True):
        var.set_value(number, skip_validation=True)


def test_current_values_give_the_cutoff_after_rounding(cover):
    start(cover, 1 - 1e-7, 0, 1, 1e-7, 0)
    result = fix(cover)
    assert result.cutoff == 4
    assert [result.incumbent[var] for var in cover.x.values()] == [1, 0, 1, 0, 0]


@pytest.mark.parametrize("numbers", [(1, 0, 0, 0, 0), (2, 0, 0, 0, 0), (1, None, 1, 0, 0)])
def test_infeasible_or_missing_values_are_passed_over(cover, numbers):
    start(cover, *numbers)
    assert fix(cover).cutoff == 3


@pytest.mark.parametrize("kind", ["nonlinear", "sos"])
def test_left_out_rows_are_checked(cover, kind):
    if kind == "sos":
        cover.apart = pyo.SOSConstraint(rule=lambda m: [m.x[0], m.x[1]], sos=1)
    else:
        cover.apart = pyo.Constraint(expr=cover.x[0] * cover.x[1] <= 0)
    start(cover, 1, 1, 0, 0, 0)
    with fix(cover) as result:
        assert result.cutoff is None or result.cutoff >= 4
    start(cover, 1, 0, 1, 0, 0)
    assert fix(cover).cutoff == 4


def test_a_nonlinear_row_that_cannot_be_evaluated_is_not_satisfied(cover):
    cover.y = pyo.Var(initialize=-1)
    cover.root = pyo.Constraint(expr=pyo.sqrt(cover.y) >= cover.x[0])
    assert fix(cover).status == "no_incumbent"
    cover.y.value = 4
    assert fix(cover).incumbent[cover.y] == 4


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("scale", [1e6, 1e8, 1e10])
def test_a_solution_within_tolerance_gives_no_false_cutoff(scale, given):
    model = pyo.ConcreteModel()
    model.s = pyo.Var(domain=pyo.NonNegativeReals)
    model.a, model.b = pyo.Var(domain=pyo.Binary), pyo.Var(domain=pyo.Binary)
    model.link = pyo.Constraint(expr=model.s >= model.a / scale)
    model.one = pyo.Constraint(expr=model.a + model.b >= 1)
    model.cost = pyo.Objective(expr=scale * model.s + model.a + 1.5 * model.b)
    if given:
        model.s.value, model.a.value, model.b.value = 0, 1, 0
    result = fix(model, method="strong")
    assert result.cutoff == pytest.approx(2) or result.cutoff == 1.5
    assert result.fixed.get(model.b, 1) == 1 and result.fixed.get(model.a, 0) == 0


def test_a_nearly_closed_big_m_switch_is_closed():
    model = pyo.ConcreteModel()
    model.open = pyo.Var(domain=pyo.Binary)
    model.open.set_value(5e-7, skip_validation=True)
    model.flow = pyo.Var(bounds=(5, None), initialize=5)
    model.link = pyo.Constraint(expr=model.flow <= 1e7 * model.open)
    model.cost = pyo.Objective(expr=100 * model.open + model.flow)
    assert fix(model).cutoff == 105


def test_only_fixed_variables_change_value_until_the_incumbent_is_loaded():
    problem = partitioning(1, columns=2000)
    model = problem.model()
    result = fix(model, method="classic")
    assert all(var.value == result.fixed.get(var) for var in model.x.values())
    assert -result.cutoff >= partition_optimum(problem)
    result.load_incumbent()
    assert pyo.value(model.cost) == result.cutoff
    assert (problem.matrix @ values(model) == 1).all()


def test_loading_releases_the_fixings_that_exclude_the_incumbent(cover):
    start(cover, 1, 0, 1, 0, 0)
    result = fix(cover, method="strong", keep="improving")
    assert result.fixed[cover.x[2]] == 0
    result.load_incumbent()
    assert values(cover) == [1, 0, 1, 0, 0]
    assert not cover.x[2].fixed and cover.x[2] not in result.fixed and cover.x[4].fixed


def test_a_given_cutoff_has_no_incumbent(cover):
    result = fix(cover, cutoff=4)
    assert result.incumbent is None
    with pytest.raises(RCFError, match="no incumbent"):
        result.load_incumbent()
