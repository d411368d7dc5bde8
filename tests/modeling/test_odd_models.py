"""What our reader has no row or column for ends as it does with the backend alone."""

import math
import subprocess
import sys

import pyomo.environ as pyo
import pytest

from pyomo_rcf import RCFError
from pyomo_rcf.modeling import extract
from tests.backends.test_conformance import alone, under_rcf
from tests.support import BACKENDS, fix, real_solver, state

Condition = pyo.TerminationCondition
# One of each way to give a solver a model.
SOME = ["highs", "cbc", "glpk", "scip_persistent", "gurobi_direct", "gurobi_direct_v2"]


def crates():
    """The optimum is 20. Nothing uses `spare` yet, and `rcf.fix` fixes `dear`."""
    model = pyo.ConcreteModel()
    model.take = take = pyo.Var(range(4), domain=pyo.Binary)
    model.dear, model.spare = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(1, 9))
    model.zero = pyo.Param(initialize=0, mutable=True)
    model.endless = pyo.Param(initialize=math.inf, mutable=True)
    model.fit = pyo.Constraint(expr=6 * take[0] + 5 * take[1] + 5 * take[2] + 3 * take[3] <= 10)
    worth = 13 * take[0] + 10 * take[1] + 10 * take[2] + 5 * take[3] - 50 * model.dear
    model.goal = pyo.Objective(expr=worth, sense=pyo.maximize)
    return model


def with_row(rule, gain=0):
    model = crates()
    model.row = pyo.Constraint(rule=rule)
    if gain:
        model.goal.expr += gain * model.spare
    return model


def idle(model):
    return model.dear + model.zero * model.spare <= 1


def ending(solve, name, model):
    real_solver(name)
    try:
        results = solve(name, model, load_solutions=False)
    except Exception as error:
        return type(error)
    if not pyo.check_optimal_termination(results):
        return results.solver.termination_condition
    model.solutions.load_from(results)
    return round(pyo.value(model.goal), 4)


def make_empty_integer(model):
    model.spare.domain, model.spare.bounds = pyo.Integers, (0.2, 0.8)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda m: m.take[0].fix(0.5, skip_validation=True),
        lambda m: m.take[3].fix(2, skip_validation=True),
        lambda m: m.spare.fix(10, skip_validation=True),
        lambda m: m.spare.setlb(10),
        lambda m: (m.spare.setlb(10), m.row.deactivate()),
        make_empty_integer,
    ],
)
@pytest.mark.parametrize("name", SOME)
def test_a_variable_with_no_valid_value(name, spoil):
    model = with_row(idle)
    spoil(model)
    expected = ending(alone, name, model.clone())
    assert ending(under_rcf, name, model.clone()) == expected
    assert model.dear in fix(model, method="classic", cutoff=5).fixed
    if name != "scip_persistent" or not isinstance(expected, type):
        assert ending(alone, name, model) == expected


def test_a_fixed_value_outside_the_block_that_is_solved():
    model = crates()
    model.take[0].fix(0.5, skip_validation=True)
    model.part = pyo.Block()
    model.part.row = pyo.Constraint(expr=(1 + model.zero) * model.take[0] + model.dear >= 1)
    model.part.goal = pyo.Objective(expr=model.dear)
    assert "'take[0]' is fixed outside" in pyo.SolverFactory("rcf").solve(model.part).solver.plan


def test_a_fixed_value_within_the_tolerance_stays_with_us():
    model = crates()
    model.take[1].fix(1 + 5e-9, skip_validation=True)
    model.spare.fix(9 + 5e-7, skip_validation=True)
    assert "the whole model" not in under_rcf("highs", model).solver.plan


@pytest.mark.parametrize(
    "rule",
    [
        idle,
        lambda m: m.dear + 0 * m.spare <= 1,
        lambda m: m.dear + m.spare - m.spare <= 1,
        lambda m: m.dear + (0.1 + 0.2 - 0.3) * m.spare <= 1,
        lambda m: m.spare + m.dear <= m.endless,
        lambda m: m.spare <= m.endless + m.dear,
    ],
)
def test_a_variable_that_no_row_holds_gets_a_value(rule):
    model = with_row(rule)
    before = state(model)
    result = fix(model)
    alone("highs", model)
    assert model.dear.fixed and 1 <= model.spare.value <= 9
    result.revert(values=True)
    assert state(model) == before
    under_rcf("highs", model)
    assert 1 <= model.spare.value <= 9


@pytest.mark.parametrize(
    "rule, expected",
    [
        (lambda m: m.spare <= m.endless + m.take[0], 29),
        (lambda m: m.spare >= m.take[0] - m.endless, 29),
        (lambda m: m.spare + m.take[0] - math.inf <= 3, 29),
        (lambda m: m.spare <= 2 * (m.endless + m.take[0]), 29),
        (lambda m: m.spare >= m.endless + m.take[0], Condition.infeasible),
        (lambda m: m.spare == m.take[0] - m.endless, Condition.infeasible),
    ],
)
def test_an_infinite_constant(rule, expected):
    assert ending(alone, "gurobi", with_row(rule, 1)) == expected
    for name in "highs", "glpk":
        assert ending(under_rcf, name, with_row(rule, 1)) == expected
    if expected == 29:
        assert fix(with_row(rule, 1)).cutoff == 29
    else:
        with pytest.raises(RCFError, match="infeasible.*'row'"):
            fix(with_row(rule, 1))


def test_conditions_in_a_process_that_has_read_none():
    """Pyomo's own reader fails only once in a process, and then misreads."""
    script = """
import pyomo.environ as pyo
from tests.modeling.test_odd_models import fix, with_row
import pyomo_rcf

m = with_row(lambda m: m.spare <= pyo.Expr_if(m.zero >= 1, 3, 4) + m.dear)
m.goal.expr += pyo.Expr_if(m.zero == 0, m.spare, -m.spare)
m.spare.setlb(pyo.Expr_if(m.zero, 2, 0))
for m.zero in 0, 1:
    assert "whole model" not in pyo.SolverFactory("rcf").solve(m).solver.plan
    print(pyo.value(m.goal))
m.varies = pyo.Constraint(expr=pyo.Expr_if(m.spare >= 5, m.dear, 0) <= 1)
print(*fix(m).left_out)
"""
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert ran.stdout.split() == ["24.0", "18.0", "varies"]


def test_the_backend_gets_what_our_reader_fails_on(monkeypatch):
    monkeypatch.setattr(extract._RowReader, "read", lambda *_: [][0])
    model = crates()
    assert "our reader failed" in under_rcf("highs", model).solver.plan
    assert pyo.value(model.goal) == 20
    with pytest.raises(RCFError, match="cannot be read: IndexError"):
        fix(model)


def test_an_infinite_entry_gives_no_false_optimum():
    def build():
        return with_row(lambda m: m.spare <= m.endless * m.take[0], gain=1)

    # HiGHS alone drops every row.
    assert ending(under_rcf, "highs", build()) in (27, Condition.unknown)
    assert ending(under_rcf, "gurobi", build()) == ending(alone, "gurobi", build())


def test_a_nan_is_refused_under_any_backend():
    model = with_row(lambda m: m.spare <= m.zero + m.dear)
    model.zero = math.nan
    with pytest.raises(RCFError, match="'zero' is NaN"):
        under_rcf("highs", model)


@pytest.mark.parametrize("kind", ["LP", "LP with no objective", "unbounded too", "nearly feasible"])
@pytest.mark.parametrize("name", BACKENDS)
def test_infeasible_is_never_unknown(name, kind):
    model = with_row(lambda m: sum(m.take.values()) >= 3.5)
    if "LP" in kind:
        model.take.domain = model.dear.domain = pyo.UnitInterval
    if kind == "LP with no objective":
        model.goal.deactivate()
    elif kind == "unbounded too":
        model.spare.setub(None)
        model.goal.expr += model.spare
    elif kind == "nearly feasible":
        model.row.set_value(model.spare >= 9 + 1e-5)
    assert ending(under_rcf, name, model) == Condition.infeasible
