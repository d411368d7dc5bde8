import pickle

import highspy
import pyomo.environ as pyo
import pytest

from pyomo_rcf import RCFError, Status, result_of
from tests.support import fix, fixed_columns, state, structure, values


def test_the_result_reports_in_the_models_sense(cover):
    cover.cost.set_value(10 - cover.cost.expr)
    cover.cost.sense = pyo.maximize
    result = fix(cover, method="strong", cutoff=6)
    assert (result.lp_bound, result.cutoff, result.complete) == (7, 6, True)
    assert result.status is Status.OK
    assert fixed_columns(result) == {0: 1, 3: 0, 4: 0}
    assert list(result.phases) == ["read", "root", "classic", "strong", "apply"]
    assert sum(phase.fixed for phase in result.phases.values()) == 3
    assert "fixed 3 of 5" in str(result)


def test_the_tolerance_allows_for_rounded_output(cover):
    assert 2 not in fixed_columns(fix(cover.clone(), method="strong", cutoff=4 - 2e-6))
    assert 2 in fixed_columns(fix(cover, method="strong", cutoff=4 - 2e-6, tolerance=1e-8))


def test_revert_keeps_the_solution_and_the_link_to_a_param(cover):
    cover.most = pyo.Param(initialize=50, mutable=True)
    cover.n = pyo.Var(domain=pyo.Integers, bounds=(0, cover.most), initialize=7)
    cover.cost.expr += cover.n
    before, old_values = structure(cover), values(cover)
    result = fix(cover, cutoff=5)
    assert cover.n.ub == 2
    pyo.SolverFactory("highs").solve(cover)
    result.revert()
    assert structure(cover) == before and pyo.value(cover.cost) == 3
    cover.most = 60
    assert cover.n.ub == 60
    result.revert(values=True)
    assert values(cover) == old_values


def test_with_reverts_after_an_error(cover):
    before = structure(cover)
    with pytest.raises(ZeroDivisionError), fix(cover, cutoff=4):
        assert cover.x[4].fixed
        raise ZeroDivisionError
    assert structure(cover) == before and result_of(cover) is None


@pytest.mark.parametrize("by_token", [True, False])
def test_reverse(cover, by_token):
    before = structure(cover)
    result = fix(cover, cutoff=4)
    token = result if by_token else True
    clone = pyo.TransformationFactory("rcf.fix").create_using(cover, reverse=token)
    assert structure(clone) == before != structure(cover)
    with pytest.raises(RCFError, match="reverse="):
        fix(clone, reverse=result)
    fix(cover, reverse=token)
    assert structure(cover) == before


def test_results_stack(cover):
    before = structure(cover)
    first = fix(cover, cutoff=9)
    between = structure(cover)
    second = fix(cover, cutoff=3)
    with pytest.raises(RCFError, match="latest"):
        first.refix(4)
    second.revert()
    assert structure(cover) == between != before and result_of(cover) is first
    fix(cover, cutoff=3)
    first.revert()
    assert structure(cover) == before and result_of(cover) is None


def test_refix_needs_no_lp(cover, monkeypatch):
    before = state(cover)
    result = fix(cover, method="strong", cutoff=20)
    assert not result.fixed
    monkeypatch.delattr(highspy, "Highs")
    assert fixed_columns(result.refix(4)) == {0: 1, 3: 0, 4: 0}
    assert result.cutoff == 4 and cover.x[3].fixed
    result.revert(values=True)
    assert state(cover) == before


def test_refix_narrows_a_general_integer(cover):
    cover.n = pyo.Var(domain=pyo.NonNegativeIntegers)
    cover.cost.expr += 2 * cover.n
    result = fix(cover, method="classic", cutoff=24)
    assert [result.refix(cutoff).tightened[cover.n][1] for cutoff in (24, 10, 6)] == [10, 3, 1]


@pytest.mark.parametrize(
    "cutoff, message", [(5, "worse"), (2, "No solution attains"), (None, "finite number")]
)
def test_a_bad_refix_changes_nothing(cover, cutoff, message):
    result = fix(cover, cutoff=4)
    before = state(cover)
    with pytest.raises(RCFError, match=message):
        result.refix(cutoff)
    assert state(cover) == before and result.cutoff == 4


def test_refix_can_prove_that_nothing_improves(cover):
    assert fix(cover, cutoff=9, keep="improving").refix(3).status == "no_improving_solution"


def test_refix_after_revert_is_refused(cover):
    with fix(cover, cutoff=9) as result:
        pass
    with pytest.raises(RCFError, match="reverted"):
        result.refix(4)


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_has_a_result_of_its_own(cover, copy):
    before = structure(cover)
    assert fix(cover, method="strong", cutoff=9).fixed[cover.x[4]] == 0
    fixed, other = structure(cover), copy(cover)
    assert result_of(other).fixed[other.x[4]] == 0
    assert result_of(other).refix(4).fixed[other.x[3]] == 0
    result_of(other).revert()
    assert structure(other) == before and structure(cover) == fixed
    assert len(result_of(cover).fixed) == 1


def test_create_using_leaves_the_original(cover):
    before = state(cover)
    clone = pyo.TransformationFactory("rcf.fix").create_using(cover, cutoff=4)
    assert result_of(clone).fixed[clone.x[4]] == 0
    assert state(cover) == before and result_of(cover) is None
