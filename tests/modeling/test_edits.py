"""The model changes while fixings are in force."""

import itertools
import logging

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pk
import pytest
from pyomo.repn import generate_standard_repn

from pyomo_rcf import RCFError, result_of, verify_certificate
from tests.support import fix, real_solver, state, structure, values

COUNT = 7


def roster():
    model = pyo.ConcreteModel()
    model.wage = pyo.Param(range(COUNT), initialize=lambda _, j: 2 + 3 * j, mutable=True)
    model.need = pyo.Param(initialize=3, mutable=True)
    model.shifts = x = pyo.Var(range(COUNT), domain=pyo.Integers, bounds=(0, 1))
    x[1].setub(3)
    model.cover = pyo.Constraint(expr=sum(x.values()) >= model.need)
    model.rules = pyo.Constraint(pyo.Any)
    model.rules["late"], model.rules["early"] = x[5] + x[6] <= 1, x[0] + x[1] <= 3
    model.cost = pyo.Objective(expr=pyo.sum_product(model.wage, x))
    return model


def enumerated(model):
    ranges = ([v.value] if v.fixed else range(v.lb, v.ub + 1) for v in model.shifts.values())
    points = np.array(list(itertools.product(*ranges))).reshape(-1, COUNT)

    def at_points(expression):
        terms = generate_standard_repn(expression)
        columns = [var.index() for var in terms.linear_vars]
        return points[:, columns] @ terms.linear_coefs + terms.constant

    for row in model.component_data_objects(pyo.Constraint, active=True):
        points = points if row.lb is None else points[at_points(row.body) >= row.lb]
        points = points if row.ub is None else points[at_points(row.body) <= row.ub]
    costs = at_points(model.cost.expr).tolist()
    return (min if model.cost.sense == pyo.minimize else max)(costs, default=None)


def random_edit(random, step):
    """A function that makes the same edit in any model."""
    j, k = random.choice(COUNT, 2, replace=False).tolist()
    number, row = int(random.integers(-9, 25)), random.choice(["late", "early"])

    def on_row(action):
        return lambda m: row in m.rules and action(m)

    edits = [
        lambda m: m.wage[j].set_value(number),
        lambda m: m.need.set_value(1 + number % 5),
        lambda m: m.shifts[j].fix(number % 2),
        lambda m: m.shifts[j].unfix(),
        lambda m: m.shifts[j].setub(4 + number % 2) if j == 1 else m.shifts[j].setub(2),
        lambda m: m.rules.add(step, m.shifts[j] + m.shifts[k] <= 1),
        lambda m: m.rules.add(step, m.shifts[j] + m.shifts[k] >= 1),
        lambda m: m.cost.set_sense(-m.cost.sense),
        on_row(lambda m: m.rules[row].deactivate()),
        on_row(lambda m: m.rules.__delitem__(row)),
    ]
    return edits[random.integers(len(edits))]


@pytest.mark.parametrize("seed", range(40))
def test_random_edits_between_fix_solve_and_revert(seed):
    """The twin gets the same edits, and never meets the package."""
    random, model, twin = np.random.default_rng(seed), roster(), roster()
    for step in range(10):
        for k in range(random.integers(3)):
            edit = random_edit(random, f"{step}.{k}")
            edit(model), edit(twin)
        right, action, latest = enumerated(twin), random.integers(5), result_of(model)
        if action == 0 and latest:
            while result_of(model):
                result_of(model).revert()
            assert structure(model) == structure(twin)
        elif action == 1 or right is None:
            results = pyo.SolverFactory("rcf").solve(model)
            assert pyo.check_optimal_termination(results) == (right is not None)
            assert right is None or pyo.value(model.cost) == right
        else:
            if action == 2 and latest:
                latest.refix(right)
            else:
                fix(model, method="strong", apply_as=random.choice(["fix", "fix", "bounds"]))
            assert not result_of(model).is_stale()
            assert enumerated(model) == right
    while result_of(model):
        result_of(model).revert()
    assert structure(model) == structure(twin)


def test_stale_fixings_go_with_one_warning(caplog):
    model = roster()
    before, first = structure(model), fix(model, cutoff=30)
    second = fix(model)
    pyo.SolverFactory("rcf").solve(model)
    assert result_of(model) is second and not first.is_stale()
    model.wage[6] = -4
    held = state(model)
    assert first.is_stale() and second.is_stale() and state(model) == held
    with caplog.at_level(logging.WARNING, "pyomo_rcf"):
        for _ in range(2):
            pyo.SolverFactory("rcf").solve(model)
    assert len(caplog.records) == 1 and "released" in caplog.text
    assert structure(model) == before and pyo.value(model.cost) == 3


def test_a_users_fix_at_our_own_value_is_the_users():
    model = roster()
    result = fix(model)
    assert result.fixed[model.shifts[6]] == 0
    model.shifts[6].fix()
    model.wage[6] = -50
    pyo.SolverFactory("rcf").solve(model)
    assert model.shifts[6].fixed and pyo.value(model.cost) == 12


def test_an_interface_that_frees_and_fixes_again_keeps_nothing_fixed():
    model, solver = roster(), real_solver("appsi_highs")
    before = structure(model)
    solver.update_config.treat_fixed_vars_as_params = False
    with fix(model) as result:
        solver.solve(model)
        assert result.fixed and not result.is_stale()
    assert structure(model) == before


def test_a_solve_for_another_objective_keeps_nothing_fixed():
    model = roster()
    model.late = pyo.Objective(expr=model.shifts[6] - model.shifts[0])
    model.late.deactivate()
    before = structure(model)
    with fix(model):
        model.cost.deactivate(), model.late.activate()
        real_solver("highs").solve(model)
        model.late.deactivate(), model.cost.activate()
    assert structure(model) == before


def test_loading_and_reverting_values_spare_the_users_fix():
    model = roster()
    result = fix(model)
    model.shifts[6].fix(1)
    result.load_incumbent()
    assert values(model) == [1, 2, 0, 0, 0, 0, 1]
    result.revert(values=True)
    assert values(model) == [None] * 6 + [1]


def test_deleted_components():
    model = roster()
    model.spare = pyo.Var(range(2), domain=pyo.Binary)
    model.few = pyo.Constraint(range(1), rule=lambda m, _: m.spare[0] + m.spare[1] <= 1)
    model.cost.expr += 99 * sum(model.spare.values())
    result = fix(model)
    model.cost.expr = pyo.sum_product(model.wage, model.shifts)
    del model.few, model.spare[0], model.rules["late"]
    result.load_incumbent()
    assert "was fixed" in result.explain(model.shifts[6]) and "shifts" in result._repr_html_()
    assert model.shifts[6] in result.refix(12).fixed
    result.revert(values=True)
    assert not any(var.fixed for var in model.component_data_objects(pyo.Var))


@pytest.mark.parametrize(
    "edit",
    [
        lambda m: m.most.set_value(0),
        lambda m: m.one.deactivate(),
        lambda m: m.side.setub(0),
        lambda m: m.side.fix(1),
    ],
)
def test_an_edit_of_what_the_relaxation_leaves_out(edit):
    model = roster()
    model.most, model.side = pyo.Param(initialize=5, mutable=True), pyo.Var(bounds=(0, 1))
    model.both = pyo.Constraint(expr=model.shifts[0] * model.shifts[1] - model.side <= model.most)
    model.one = pyo.SOSConstraint(var=model.shifts, index=[0, 6], sos=1)
    result = fix(model)
    model.side.value = 0.5
    assert result.fixed and not result.is_stale()
    edit(model)
    assert result.is_stale()


def test_fixings_of_a_block_do_not_bind_the_model_around_it():
    model = pyo.ConcreteModel()
    model.part = pyo.Block()
    model.part.transfer_attributes_from(roster())
    assert fix(model.part).fixed
    model.senior = pyo.Constraint(expr=model.part.shifts[6] >= 1)
    assert pyo.check_optimal_termination(pyo.SolverFactory("rcf").solve(model))
    assert pyo.value(model.part.cost) == 27


def kernel_roster():
    model = pk.block()
    model.wage = pk.parameter_list(pk.parameter(2 + 3 * j) for j in range(COUNT))
    model.shifts = pk.variable_list(pk.variable(domain=pk.Binary) for _ in range(COUNT))
    model.extra = pk.variable(domain=pk.NonNegativeIntegers)
    model.cover = pk.constraint(sum(model.shifts) + model.extra >= 3)
    model.late = pk.constraint(model.shifts[5] + model.shifts[6] <= 1)
    wages = sum(w * x for w, x in zip(model.wage, model.shifts, strict=True))
    model.cost = pk.objective(wages + 9 * model.extra)
    return model


def test_a_kernel_model(tmp_path):
    model = kernel_roster()
    result = fix(model, cutoff=17, certify=True, method="strong")
    assert result.fixed[model.shifts[6]] == 0 and model.extra.ub == 1 and not model.late.active
    assert "cover" in result.explain(model.shifts[6]) and "shifts" in result._repr_html_()
    result.write_certificate(tmp_path / "proof.json")
    assert len(verify_certificate(kernel_roster(), tmp_path / "proof.json").fixed) == len(
        result.fixed
    )
    with pytest.raises(RCFError, match="not part of"):
        result.explain(kernel_roster().extra)
    clone = model.clone()
    result_of(clone).revert()
    assert not any(x.fixed for x in clone.shifts) and clone.late.active and model.shifts[6].fixed
    model.wage[6].value = -1
    pyo.SolverFactory("rcf").solve(model)
    assert pyo.value(model.cost) == 6 and model.extra.ub is None
