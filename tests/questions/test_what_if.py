"""Each binary at its other value, against enumeration."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure

from pyomo_rcf import RCFError, what_if
from pyomo_rcf.search.questions.flips import Flips
from tests.questions.models import KINDS, assert_is_solution, packing, truth
from tests.support import fix, real_solver, state


def binaries_of(model, known):
    variables = map(model.find_component, known.values)
    return [var for var in variables if var.bounds == (0, 1)][:12]


def check(kind, seed, is_complete=True, **options):
    known = truth(kind, seed)
    model = known.build()
    before, binaries = state(model), binaries_of(model, known)
    if not len(known.costs):
        with pytest.raises(RCFError, match="why_infeasible"):
            what_if(model, binaries)
        return None
    found, noise = (
        what_if(model, binaries, rel_gap=0, abs_gap=0, **options),
        1e-7 * abs(known.costs).max(),
    )
    assert state(model) == before and len(found) == len(binaries)
    assert known.sign * found.objective == pytest.approx(known.costs[0], abs=noise)
    is_optimum = known.costs <= known.costs[0] + noise
    for var in binaries:
        own, values = found[var], known.values[var.name]
        is_optimum &= values != own.value
        best = known.costs[values == own.value].min(initial=math.inf)
        assert known.sign * own.bound <= best + noise
        if own.objective is not None:
            assert own.solution[var] == own.value
            assert_is_solution(model, own.solution, own.objective)
        if is_complete:
            assert (own.objective is None) == (own.solution is None) == (best == math.inf)
            for value in own.bound, own.objective:
                assert value is None or known.sign * value == pytest.approx(best, abs=noise)
    assert is_optimum.any()
    return found


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind(kind):
    for seed in range(2):
        check(kind, seed)


@pytest.mark.parametrize("backend", ["cbc", "glpk", "scip_direct", "gurobi_persistent"])
def test_any_backend(backend):
    for kind in "mixed", "links":
        check(kind, 1, backend=real_solver(backend))


def test_at_a_time_limit_the_bounds_hold(time_is_up, monkeypatch):
    seen, take = [], Flips._take
    monkeypatch.setattr(Flips, "_take", lambda *given: seen.append(take(*given)))
    time_is_up(lambda _: len(seen) > 1)
    found = check("assignment", 1, is_complete=False, time_limit=100)
    assert any(own.objective != own.bound for own in found.values())


def test_with_no_time_it_knows_nothing(cover, time_is_up):
    time_is_up(lambda _: True)
    found = what_if(cover, cover.x, time_limit=100)
    assert {(own.objective, own.bound) for own in found.values()} == {(None, -math.inf)}
    assert "time limit" in str(found)


def test_the_table_and_the_plot(cover):
    cover.add_component("<b>$spare$", spare := pyo.Var(domain=pyo.Binary))
    cover.never = pyo.Constraint(expr=cover.x[4] <= 0)
    found = what_if(cover, [cover.x[:], spare])
    rows = [line.split() for line in str(found).splitlines()[2:]]
    assert rows[1:] == [
        ["x[1]", "0", "4", "+1", "4"],
        ["x[2]", "1", "4", "+1", "4"],
        ["x[0]", "0", "5", "+2", "5"],
        ["x[3]", "1", "9", "+6", "9"],
        ["x[4]", "1", "no", "solution"],
    ]
    assert found[spare].objective == 3 and "<b>" not in found._repr_html_()
    axes = found.plot(Figure().subplots())
    assert np.unique([bar.get_width() for bar in axes.patches]).tolist() == [0, 1, 2, 6]
    assert not any(label.get_parse_math() for label in axes.get_yticklabels())


def test_bad_input():
    model = packing([3, 4], 5, 2)
    model.share, model.count = pyo.Var(bounds=(0, 1)), pyo.Var(domain=pyo.Integers, bounds=(0, 2))
    model.used[1].fix(1)
    before = state(model)
    for variables, words in [
        (model.share, "'share' is not binary"),
        ([model.x, model.count], "'count' is not binary"),
        (model.used, r"'used\[1\]' is fixed"),
        (packing([1], 1, 1).x, "not of model 'packing'"),
        ("x", "takes binary variables"),
        (model.fits, "not 'fits'"),
        (None, "takes binary variables"),
    ]:
        with pytest.raises(RCFError, match=words):
            what_if(model, variables)
    with pytest.raises(RCFError, match="Unknown option 'limit'"):
        what_if(model, model.x, limit=3)
    assert state(model) == before


def test_fixings_in_force_are_refused(cover):
    with fix(cover, cutoff=4), pytest.raises(RCFError, match="revert"):
        what_if(cover, cover.x[1])
