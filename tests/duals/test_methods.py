"""Each method fixes what its definition says."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_rcf.duals.probing import witnesses
from pyomo_rcf.proof import reasons
from tests.duals import paper
from tests.support import fix, fixed_columns, partition_optimum, partitioning, random_problem


def cases(count):
    """A problem, a cutoff in its model's sense, and the limit that goes with it."""
    for seed in range(count):
        if seed % 3 == 0:
            problem = partitioning(seed, rows=7, columns=45)
            best = partition_optimum(problem) + seed % 7
        else:
            problem = random_problem(
                seed, columns=9 - 4 * (seed % 6 == 1), continuous=seed % 6 == 1
            )
            best = problem.sign * problem.cutoff(seed % 2)
        yield problem, problem.sign * best, best + 1e-6 * max(1, abs(best))


def test_exact_is_theorem_1():
    beyond_classic = 0
    for problem, cutoff, limit in cases(30):
        result = fix(problem.model(), method="exact", cutoff=cutoff)
        assert result.complete
        assert fixed_columns(result) == paper.theorem_1(problem, limit)
        beyond_classic += result.phases["exact"].fixed
    assert beyond_classic > 10


def test_arcf_reaches_the_optimum_of_the_papers_milp():
    beyond_classic = 0
    for problem, cutoff, limit in cases(36):
        result = fix(problem.model(), method="arcf", cutoff=cutoff)
        assert result.complete
        assert len(result.fixed) >= paper.a_rcf_optimum(problem, limit)
        beyond_classic += result.phases["arcf"].fixed
    assert beyond_classic > 10


def test_strong_is_the_fixpoint_of_probing():
    for problem, cutoff, limit in cases(24):
        model = problem.model()
        assert fix(model, method="strong", cutoff=cutoff, apply_as="bounds").complete
        expected = np.transpose(paper.probing_fixpoint(problem, limit))
        assert [list(var.bounds) for var in model.x.values()] == expected.tolist()


def test_each_method_fixes_what_the_one_before_does():
    for problem, cutoff, _ in cases(24):
        fixed = [
            fixed_columns(fix(problem.model(), method=method, cutoff=cutoff))
            for method in ("classic", "arcf", "exact", "strong")
        ]
        for weaker, stronger in itertools.pairwise(fixed):
            assert weaker.items() <= stronger.items()


def beside(entries, add):
    """As if the store held this many more."""

    def crowded(store, item):
        store._entries += entries
        add(store, item)
        store._entries -= entries

    return crowded


@pytest.mark.parametrize("method", ["exact", "strong"])
def test_full_stores_cost_no_fixings(method, monkeypatch):
    problem = partitioning(2, rows=12, columns=400)
    cutoff = partition_optimum(problem) + 20
    roomy = fix(problem.model(), method=method, cutoff=cutoff)
    for module, store in (witnesses, witnesses.Witnesses), (reasons, reasons.ReasonStore):
        monkeypatch.setattr(store, "add", beside(module.MOST_STORED_ENTRIES - 50, store.add))
    cramped = fix(problem.model(), method=method, cutoff=cutoff)
    assert fixed_columns(cramped) == fixed_columns(roomy)
    stored = set(cramped._analysis.domain.threshold_reasons.ravel()) - {None}
    assert sum(len(reason.rows) > reasons.HEAVIEST_ROWS for reason in stored) <= 3
    assert len(cramped.refix(cutoff - 20).fixed) > len(roomy.fixed)


def test_strong_bounds_a_free_integer_from_both_sides():
    model = pyo.ConcreteModel()
    model.n = pyo.Var(domain=pyo.Integers)
    model.y = pyo.Var()
    model.t = pyo.Var()
    model.same = pyo.Constraint(expr=model.y == model.n)
    model.above = pyo.Constraint(expr=model.t >= model.y - 1000.4)
    model.below = pyo.Constraint(expr=model.t >= 1000.4 - model.y)
    model.cost = pyo.Objective(expr=model.t)
    result = fix(model, method="strong", cutoff=2.5)
    assert result.tightened[model.n] == (998, 1002)


def test_an_unbounded_basic_variable_is_reported(cover):
    cover.y = pyo.Var(range(2))
    cover.free = pyo.Constraint(expr=0.3 * cover.y[0] - 0.7 * cover.y[1] == cover.cost.expr)
    cover.cost.expr = 0.3 * cover.y[0] - 0.7 * cover.y[1]
    result = fix(cover, method="classic", cutoff=4)
    assert result.fixed[cover.x[4]] == 0
    assert result.assumes_dual_tolerance and "round-off" in str(result)


def test_implied_bounds_spare_the_assumption(cover):
    cover.total = pyo.Var()
    cover.sum = pyo.Constraint(expr=cover.total == 0.1 * cover.cost.expr)
    cover.cost.expr = cover.total
    result = fix(cover, method="classic", cutoff=0.4)
    assert result.fixed[cover.x[4]] == 0
    assert not result.assumes_dual_tolerance


def test_a_tiny_true_cost_is_not_taken_for_round_off():
    model = pyo.ConcreteModel()
    model.open = pyo.Var(domain=pyo.Binary)
    model.flow = pyo.Var(domain=pyo.NonNegativeReals)
    model.link = pyo.Constraint(expr=model.flow <= 1e11 * model.open)
    model.cost = pyo.Objective(expr=5 * model.open - 1e-10 * model.flow)
    fix(model, method="strong", cutoff=0)
    assert not model.open.fixed or model.open.value == 1


def test_auto_stops_where_probing_does_not_pay():
    problem = random_problem(5, columns=300, rows=80, general=0)
    result = fix(problem.model(), cutoff=problem.sign * 1e5)
    assert (result.status, result.complete) == ("work_limit", False)
    strong = fix(problem.model(), method="strong", cutoff=problem.sign * 1e5)
    assert result.phases["auto"].iterations < strong.phases["strong"].iterations


def test_strong_needs_few_lps_where_most_reduced_costs_are_zero(cover):
    cover.idle = pyo.Var(range(200), domain=pyo.Binary)
    cover.pair = pyo.Constraint(range(100), rule=lambda m, k: m.idle[k] <= m.idle[k + 100])
    cover.link = pyo.Constraint(range(100, 200), rule=lambda m, k: m.idle[k] <= m.x[4])
    result = fix(cover, method="strong", cutoff=4)
    assert len(result.fixed) == 203 and result.phases["strong"].lps < 15
