"""Every kind of block under every twist, on both routes, against enumeration."""

import numpy as np
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_rcf import RCFError, compiled
from tests.blocks.models import KINDS, TWISTS, Twisted
from tests.support import fix

_SEEDS = 2
# With a binding total, more overtime than needed can be best, which the enumeration does not try.
_COMBINED = [twist for twist in TWISTS if twist not in ("bounded total", "paid overtime", "steps")]


def check(case):
    """Says whether blocks ran."""
    results = SolverFactory("rcf", rel_gap=0).solve(
        case.model(), load_solutions=False, raise_exception_on_nonoptimal_result=False
    )
    if case.optimum is None:
        assert results.termination_condition.name == "provenInfeasible"
        try:
            assert fix(case.model()).status == "no_incumbent"
        except RCFError as error:
            assert "infeasible" in str(error)
        return False
    assert results.solution_status.name == "optimal"
    assert results.incumbent_objective == pytest.approx(case.optimum, rel=1e-9)
    assert results.objective_bound == pytest.approx(case.optimum, rel=1e-6)
    model = case.model()
    with fix(model) as result:
        # A cutoff of our own needs a solution that holds to round-off.
        if result.cutoff is not None or not case.has("exact fit"):
            assert case.sign * (result.cutoff - case.optimum) >= -1e-9 * abs(case.optimum)
            case.assert_keeps(model, result.cutoff)
    keep = "improving" if case.seed % 2 else "ties"
    with fix(model, cutoff=case.cutoff(4), keep=keep) as result:
        case.assert_keeps(model, case.cutoff(4), keep)
        if result.status != "no_improving_solution":
            result.refix(case.cutoff(1))
            case.assert_keeps(model, case.cutoff(1), keep)
    return "a tree over the blocks" in results.extra_info.plan


@pytest.mark.parametrize("twist", TWISTS)
def test_one_twist(twist):
    first = 1000 * TWISTS.index(twist)
    kinds = enumerate(list(KINDS.values()) * _SEEDS, first)
    assert np.mean([check(Twisted(seed, (twist, *kind))) for seed, kind in kinds]) >= 0.5


@pytest.mark.parametrize("kind", KINDS)
def test_three_twists_at_once_in_deep_trees(kind, weak_bounds):
    random = np.random.default_rng(len(kind))
    twists = (random.choice(_COMBINED, 3, replace=False).tolist() for _ in range(8 * _SEEDS))
    cases = (Twisted(seed, (*own, *KINDS[kind])) for seed, own in enumerate(twists))
    assert np.mean([check(case) for case in cases]) >= 0.5


@pytest.mark.parametrize("kind", KINDS)
def test_without_compiled_loops(kind, monkeypatch, caplog):
    monkeypatch.setattr(compiled, "is_compiled", lambda: False)
    assert not any(
        check(Twisted(seed, (twist, *KINDS[kind]))) for seed, twist in enumerate(TWISTS[:4])
    )
    caplog.clear()
    assert compiled.MISSING in fix(Twisted(0, KINDS[kind]).model()).plan
    assert [compiled.MISSING in record.getMessage() for record in caplog.records] == [True]


@pytest.mark.parametrize(
    ("seed", "words"),
    [
        (224, ("subtotals", "complements", "millions")),
        (274, ("shortfall", "millions", "switches", "pairs", "count")),
        (369, ("total", "whole load", "periods", "switches")),
    ],
)
def test_a_load_that_fits_only_within_the_tolerance_is_left_to_the_backend(seed, words):
    assert check(Twisted(seed, ("exact fit", *words)))
