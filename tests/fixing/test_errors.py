"""Bad input is an error that names its cause. Bad luck is a status. Neither changes the model."""

import logging

import highspy
import pyomo.environ as pyo
import pytest
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.gdp import Disjunction

from pyomo_rcf import RCFError, result_of
from pyomo_rcf.lp.budget import Budget
from tests.support import METHODS, fix, partition_optimum, partitioning, state

NAN = float("nan")


def with_param(model, value, use):
    model.p = pyo.Param(mutable=True, domain=pyo.Any)
    if value is not None:
        model.p = value
    use(model.p)


def add_row(model, expression):
    model.bad = pyo.Constraint(expr=expression)


def add_logic(model):
    model.b = pyo.BooleanVar(range(2))
    model.logic = pyo.LogicalConstraint(expr=model.b[0].implies(model.b[1]))


def add_sos_suffix(model):
    model.sosno = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.sosno[model.x[0]] = 1


FAULTS = [
    (lambda m: m.cost.deactivate(), "no active objective"),
    (lambda m: m.add_component("other", pyo.Objective(expr=m.x[0])), "'cost', 'other'"),
    (lambda m: m.cost.set_value(m.x[0] * m.x[1]), "'cost' is not linear"),
    (lambda m: add_row(m, NAN * m.x[0] + m.x[1] <= 1), "'bad'.*NaN"),
    (lambda m: add_row(m, float("inf") * m.x[0] + m.x[1] <= 1), "'bad'.*infinite"),
    (lambda m: m.cost.set_value(m.cost.expr + NAN), "'cost'.*NaN"),
    (lambda m: m.x[2].fix(None), r"'two'.*'x\[2\]' has no value"),
    (lambda m: m.x[2].fix(NAN, skip_validation=True), r"'two'.*'x\[2\]' is NaN"),
    (lambda m: with_param(m, None, lambda p: add_row(m, p * m.x[0] <= 1)), "'bad'.*'p' has no"),
    (lambda m: with_param(m, None, lambda p: add_row(m, m.x[0] <= p)), "'bad'.*'p' has no"),
    (lambda m: with_param(m, NAN, lambda p: add_row(m, m.x[0] <= p)), "'bad'.*'p' is NaN"),
    (lambda m: with_param(m, NAN, lambda p: add_row(m, p * m.x[0] ** 2 <= 1)), "'p' is NaN"),
    (lambda m: with_param(m, NAN, m.x[1].setub), r"'x\[1\]' has a bound"),
    (lambda m: with_param(m, None, m.x[1].setub), r"'x\[1\]' has a bound"),
    (
        lambda m: m.add_component("d", Disjunction(expr=[[m.x[0] == 0], [m.x[1] == 0]])),
        "Disjunction 'd'.*gdp.bigm",
    ),
    (add_logic, "'logic'.*logical_to_linear"),
    (add_sos_suffix, "'sosno'.*SOSConstraint"),
    (lambda m: add_row(m, sum(m.x.values()) <= 1), "infeasible.*'bad'"),
    (lambda m: (m.x[0].fix(0), add_row(m, m.x[0] >= 1)), "infeasible.*'bad'"),
    (lambda m: with_param(m, 2, lambda p: add_row(m, (p, m.x[0], 1))), "infeasible.*'bad'"),
    (lambda m: (m.x[0].setlb(0.2), m.x[0].setub(0.8)), r"infeasible.*'x\[0\]'"),
]


@pytest.mark.parametrize("spoil, message", FAULTS)
def test_a_bad_model_is_named_and_untouched(cover, spoil, message):
    spoil(cover)
    before = repr(state(cover))
    with pytest.raises(RCFError, match=message):
        fix(cover, cutoff=4)
    assert repr(state(cover)) == before
    assert result_of(cover) is None


@pytest.mark.parametrize(
    "options, message",
    [
        ({"cutoff": 2.9}, "cutoff 2.9.*'cost'.*LP bound is 3"),
        ({"cutoff": NAN}, "(?s)cutoff.*finite"),
        ({"method": "best"}, "(?s)method.*classic"),
        ({"tolerance": -1}, "tolerance"),
        ({"time_limit": NAN}, "time_limit"),
        ({"workers": 0}, "workers"),
        ({"executor": 3}, "executor"),
        ({"cutof": 3}, "'cutof'.*cutoff"),
        ({"reverse": "yes"}, "reverse="),
    ],
)
def test_a_bad_option_is_named(cover, options, message):
    before = state(cover)
    with pytest.raises(RCFError, match=message):
        fix(cover, **options)
    assert state(cover) == before


@pytest.mark.parametrize("entry", ["apply_to", "create_using"])
@pytest.mark.parametrize("model, message", [(pyo.AbstractModel(), "abstract"), (3, "not int")])
def test_only_concrete_models_are_taken(entry, model, message):
    with pytest.raises(RCFError, match=message):
        getattr(pyo.TransformationFactory("rcf.fix"), entry)(model)


def make_unbounded(model):
    model.free = pyo.Var()
    model.cost.expr += model.free


@pytest.mark.parametrize(
    "change, options, status",
    [
        (make_unbounded, {}, "unbounded_relaxation"),
        (lambda m: add_row(m, 2 * sum(m.x.values()) == 5), {}, "no_incumbent"),
        (lambda m: setattr(m.x, "domain", pyo.UnitInterval), {}, "no_integer_variables"),
        (lambda m: m.x.fix(1), {}, "no_integer_variables"),
        (lambda m: None, {"time_limit": 0}, "time_limit"),
        (lambda m: None, {"cutoff": 3, "keep": "improving"}, "no_improving_solution"),
    ],
)
def test_bad_luck_is_a_logged_status(cover, change, options, status, caplog, capfd):
    change(cover)
    before = state(cover)
    with caplog.at_level(logging.WARNING, "pyomo_rcf"):
        result = fix(cover, **options)
    assert result.status == status
    assert result.complete == (status == "no_improving_solution")
    assert status in caplog.text and status in str(result)
    assert not result.fixed and state(cover) == before
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("method", ["arcf", "exact", "strong"])
def test_what_is_proven_in_time_is_applied(method, monkeypatch):
    def seconds_left(budget):
        return -1 if method in budget.phases and budget.phases[method].lps else 100

    problem = partitioning(0, columns=600)
    cutoff = partition_optimum(problem) + 20
    classic = fix(problem.model(), method="classic", cutoff=cutoff)
    monkeypatch.setattr(Budget, "seconds_left", property(seconds_left))
    result = fix(problem.model(), method=method, cutoff=cutoff, time_limit=100)
    assert (result.status, result.complete) == ("time_limit", False)
    assert len(result.fixed) >= len(classic.fixed) > 0


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "owner, name, call",
    [
        (highspy.Highs, "run", 1),
        (VarData, "fix", 2),
        (VarData, "setub", 1),
        (ConstraintData, "deactivate", 1),
        (logging.Logger, "log", 1),
    ],
)
def test_an_interrupt_leaves_the_model_as_it_was(cover, method, owner, name, call, monkeypatch):
    cover.n = pyo.Var(domain=pyo.NonNegativeIntegers)
    cover.cost.expr += 0.4 * cover.n
    cover.pair = pyo.ConstraintList()
    cover.pair.add(cover.x[3] + cover.x[4] <= 1)
    original, calls = getattr(owner, name), []

    def interrupting(*arguments, **keywords):
        calls.append(original(*arguments, **keywords))
        if len(calls) == call:
            raise KeyboardInterrupt
        return calls[-1]

    before = state(cover)
    monkeypatch.setattr(owner, name, interrupting)
    with pytest.raises(KeyboardInterrupt):
        fix(cover, method=method, cutoff=4)
    assert state(cover) == before
    assert result_of(cover) is None
