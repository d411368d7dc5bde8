"""Conflicts, against enumeration and against HiGHS alone."""

from dataclasses import replace
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_rcf import RCFError, why_infeasible
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.modeling.extract import extract
from pyomo_rcf.proof.whole_rows import with_rounded_rows
from pyomo_rcf.search.questions.conflict import Conflict
from pyomo_rcf.search.questions.trials import Trials, Verdict
from tests.questions.models import KINDS, packing, truth
from tests.search.models import assignment
from tests.support import random_problem, real_solver, state

TOO_WIDE_FOR_HIGHS = "badly_scaled", "big_m", "loosely_bounded"


def asked(model, **options):
    before, found = state(model), why_infeasible(model, **options)
    assert state(model) == before and found.is_proven
    return found


@pytest.mark.parametrize("seed", range(24))
def test_against_enumeration(seed):
    problem = random_problem(seed, 5, 7, continuous=seed % 3 // 2, general=1, feasible=False)

    def has_solution(rows):
        own = problem.matrix[rows], problem.row_lower[rows], problem.row_upper[rows]
        return (
            replace(problem, matrix=own[0], row_lower=own[1], row_upper=own[2]).optimum is not None
        )

    if problem.optimum is not None:
        with pytest.raises(RCFError, match="is feasible"):
            why_infeasible(problem.model())
        return
    found = asked(problem.model())
    rows = np.array([row.index() - 1 for row in found.constraints])
    assert found.is_minimal and not has_solution(rows)
    assert all(has_solution(rows[rows != dropped]) for dropped in rows)


def highs_solves(model, rows):
    """Pyomo drops a variable that is in no row, and its bounds with it."""
    for row in model.component_data_objects(pyo.Constraint):
        row.activate() if any(row is own for own in rows) else row.deactivate()
    results = SolverFactory("highs").solve(
        model, load_solutions=False, raise_exception_on_nonoptimal_result=False
    )
    return results.termination_condition.name == "convergenceCriteriaSatisfied"


def assert_is_conflict(model, found):
    model.cost.expr, rows = 0, found.constraints
    assert found.is_minimal and not highs_solves(model, rows)
    assert all(
        highs_solves(model, rows[:k] + rows[k + 1 :]) for k in range(len(rows)) if len(rows) > 1
    )


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in TOO_WIDE_FOR_HIGHS])
def test_every_kind_with_a_budget_below_its_optimum(kind):
    known = truth(kind, 1)
    model = known.build()
    most = known.costs[0] - 0.01 * (1 + abs(known.costs[0]))
    model.too_little = pyo.Constraint(expr=known.sign * model.cost.expr <= most)
    assert_is_conflict(model, asked(model))


@pytest.mark.parametrize("credit", [0, None])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_budget_that_only_whole_numbers_exceed(credit, sign, monkeypatch):
    monkeypatch.setattr(Trials, "by_walk", lambda *_: Verdict())
    model = pyo.ConcreteModel()
    model.x, model.loan = pyo.Var(range(6), domain=pyo.Binary), pyo.Var(bounds=(0, credit))
    model.pair = pyo.Constraint(
        [(0, 1), (1, 2), (0, 2), (3, 4), (4, 5), (3, 5)],
        rule=lambda m, i, j: m.x[i] + m.x[j] >= 1,
    )
    model.limit = pyo.Constraint(expr=model.loan <= 1e5 * model.x[0])
    spent = 1e6 * sum(model.x.values()) - model.loan
    model.budget = pyo.Constraint(expr=spent <= 3.5e6 if sign > 0 else -spent >= -3.5e6)
    model.cost = pyo.Objective(expr=0)
    found = asked(model)
    assert len(found.constraints) == (8 if credit is None else 7)
    assert_is_conflict(model, found)


def test_the_shortfall():
    model = packing([20, 10] * 10 + [25, 15], 100, 3)
    found = asked(model)
    assert "the 3 rows of `fits` hold 300, and the 19 rows of `serve` need 310." in str(found)
    assert len(str(found).splitlines()) < 7
    assert {var.name for var, side in found.bounds if side == "upper"} == {
        f"used[{k}]" for k in range(3)
    }
    assert_is_conflict(model, found)


@pytest.mark.parametrize("backend", ["highs", "cbc", "glpk", "gurobi_direct"])
def test_integrality_counts(backend):
    model = packing([6, 1, 6, 6, 1], 10, 2)
    found = asked(model, backend=real_solver(backend))
    assert [row.name for row in found.constraints] == [
        "serve[0]",
        "serve[2]",
        "serve[3]",
        "fits[0]",
        "fits[1]",
    ]


def test_bounds_and_fixed_values(cover):
    for j in range(4):
        cover.x[j].fix(0)
    found = asked(cover)
    assert found.constraints == [cover.two] and "4 fixed values of `x`" in str(found)
    assert [var.name for var, side in found.bounds if side == "upper"] == ["x[4]"]
    cover.x[4].fix(0)
    assert asked(cover).constraints == [cover.two]
    cover.x.unfix()
    cover.x[2].bounds = 0.25, 0.75
    found = asked(cover)
    assert not found.constraints and [(var.name, side) for var, side in found.bounds] == [
        ("x[2]", "lower"),
        ("x[2]", "upper"),
    ]


def test_it_needs_no_objective_and_names_stay_text(cover):
    cover.del_component("cost")
    cover.add_component("<i>few", pyo.Constraint(expr=sum(cover.x.values()) <= 1))
    found = asked(cover)
    assert len(found.constraints) == 2 and "<i>" not in found._repr_html_()


def test_a_time_limit(time_is_up, monkeypatch):
    seen, takes, model = [], Conflict._takes, packing([6, 1, 6, 6, 1], 10, 2)
    monkeypatch.setattr(Conflict, "_takes", lambda *given: seen.append(takes(*given)) or seen[-1])
    time_is_up(lambda _: any(seen))
    found = asked(model, time_limit=100)
    assert not found.is_minimal and "before the set was minimal" in str(found)
    assert not highs_solves(model, found.constraints)
    found = why_infeasible(model, time_limit=100)
    assert not (found.is_proven or found.constraints) and "time limit" in str(found)


def test_the_log_points_to_it(capsys):
    pyo.SolverFactory("rcf").solve(packing([6, 6, 6], 10, 2), tee=True, load_solutions=False)
    assert "why_infeasible" in capsys.readouterr().out


def test_a_capacity_that_whole_items_cannot_fill():
    found = asked(packing([4, 6] * 6 + [2], 21.7, 3))
    assert "can use: the 3 rows of `fits` hold 60, and the 13 rows of `serve` need 62" in str(found)


@pytest.mark.parametrize("seed", range(6))
def test_tight_assignments(seed):
    """Their searches have the multipliers' objective."""
    problem = assignment(6 * seed + 1, agents=3, jobs=12)
    is_job = np.arange(len(problem.matrix)) < 12
    sides = np.array([problem.row_lower, problem.row_upper]) * np.where(is_job, 1, 0.4)
    model = replace(problem, row_lower=sides[0], row_upper=sides[1]).model()
    assert_is_conflict(model, asked(model))


def test_without_compiled_loops(monkeypatch):
    monkeypatch.setattr("pyomo_rcf.compiled.is_compiled", lambda: False)
    model = packing([6, 1, 6, 6, 1, 3], 9, 2)
    assert_is_conflict(model, asked(model))


def test_a_variable_that_is_fixed_outside_its_bounds_is_named(cover):
    cover.x[1].fix(3, skip_validation=True)
    with pytest.raises(RCFError, match=r"'x\[1\]' is fixed outside"):
        why_infeasible(cover)


@pytest.mark.parametrize("seed", range(30))
def test_rounded_rows_keep_their_solutions(seed):
    random, dense = np.random.default_rng(seed), random_problem(seed, columns=6, rows=8)
    matrix = dense.matrix * random.choice([1, 2, 3], (8, 1))
    matrix[:, -1] = random.choice([0, -21.5, 19.25, 3], 8)
    sides = np.array([dense.row_lower, dense.row_upper]) + random.choice([0, 0.5, -0.25], 8)
    dense = replace(dense, matrix=matrix, row_lower=sides[0], row_upper=sides[1])
    given = extract(dense.model(), Budget()).problem
    rounded = with_rounded_rows(given)
    assert not rounded.has_the_solutions_of(given)
    for point in np.array([*product(*map(np.arange, given.lower, given.upper + 1))]):
        assert ((given.violations(point) > 0) == (rounded.violations(point) > 0)).all()
