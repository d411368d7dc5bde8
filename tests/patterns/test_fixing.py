"""`rcf.fix` and certificates by patterns, against enumeration and HiGHS."""

from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_rcf import verify_certificate
from pyomo_rcf.structure.patterns import compiler
from tests.certificates.test_proofs import assert_verifies, by_name
from tests.patterns.models import TRAPS, Blocked
from tests.patterns.test_solving import triplets
from tests.support import fix

VERSION_4 = Path(__file__).parent / "version_4.json"
# Few enough to enumerate, and with one more linking row enough to be split.
ITEMS = {"general integers": 3, "fairness": 5, "linking entry by copy": 5}


@pytest.mark.parametrize("arcs", [None, 60])
@pytest.mark.parametrize("trap", sorted(set(TRAPS) - {"penalties"}))
def test_every_solution_within_the_cutoff_stays(trap, arcs, monkeypatch, tmp_path):
    if arcs:
        monkeypatch.setattr(compiler, "MOST_ARCS", arcs)
    by_patterns = 0
    for seed in range(3):
        case = Blocked(trap, seed, ITEMS.get(trap, 4), blocks=3).dense()
        if case.optimum is None:
            continue
        keep = "improving" if seed == 2 else "ties"
        options = {"cutoff": case.cutoff(2 * seed), "keep": keep} if seed else {}
        result = fix(model := case.model(), certify=bool(arcs) == bool(seed), **options)
        by_patterns += "patterns" in result.phases
        if bool(arcs) == bool(seed):
            assert_verifies(result, case.model(), tmp_path / "p")
        if result.status != "no_improving_solution":
            case.assert_keeps(model, result.cutoff, keep)
    assert by_patterns


def roster(seed=0, staff=6, days=10, hours=(8, 10)):
    """Each has wishes, a quota of nights, and a band of hours. It maximises."""
    random, model = np.random.default_rng(seed), pyo.ConcreteModel()
    people, days, shifts = range(staff), range(days), range(2)
    model.x = x = pyo.Var(people, days, shifts, domain=pyo.Binary)
    model.short, model.rules = (
        pyo.Var(days, shifts, domain=pyo.NonNegativeReals),
        pyo.ConstraintList(),
    )
    for p in people:
        on = [sum(x[p, d, :]) for d in days]
        for d in days:
            model.rules.add(on[d] <= 1)
        for d in days[2:]:
            model.rules.add(on[d - 1] <= on[d - 2] + on[d])
            model.rules.add(on[d - 2] + on[d] <= 1 + on[d - 1])
            model.rules.add(x[p, d - 1, 1] + x[p, d, 0] <= 1)
        model.rules.add(sum(x[p, :, 1]) <= 2 + p % 2)
        worked = sum(hours[s] * x[p, d, s] for d in days for s in shifts)
        model.rules.add((4.5 * hours[0], worked, 6.5 * hours[0]))
    model.cover = pyo.Constraint(
        days, shifts, rule=lambda m, d, s: sum(x[:, d, s]) + m.short[d, s] >= random.integers(1, 4)
    )
    wishes = sum(int(random.integers(-3, 4)) * var for var in x.values())
    model.joy = pyo.Objective(
        expr=1e6 * (wishes - 9 * sum(model.short.values())), sense=pyo.maximize
    )
    return model


def by_highs(model):
    results = SolverFactory("highs").solve(
        model, rel_gap=0, load_solutions=False, raise_exception_on_nonoptimal_result=False
    )
    return -np.inf if results.incumbent_objective is None else results.incumbent_objective


def test_a_roster_loses_what_no_good_pattern_uses_and_is_told_why():
    model, best = roster(), by_highs(roster())
    result = fix(model, cutoff=best - 1e6)
    assert len(result.fixed) > 2 * len(fix(roster(), cutoff=best - 1e6, method="classic").fixed)
    texts = {var.index(): result.explain(var) for var in result.fixed}
    by_duals = [at for at, text in texts.items() if "each block's patterns priced" in text]
    assert len(by_duals) == result.phases["patterns"].fixed > 0
    for at in by_duals[:: len(by_duals) // 2]:
        assert "must meet rules[" in texts[at] and "cover[" in texts[at]
        (other := roster()).x[at].fix(1 - result.fixed[model.x[at]])
        claimed = float(texts[at].split("'joy' is ")[1].split()[0])
        assert by_highs(other) <= claimed + 1 < best - 1e6 + 1
    assert by_highs(model) == pytest.approx(best)


@pytest.mark.parametrize(
    "seed, hours, arcs", [(0, (8, 10), None), (1, (0.7, 0.9), None), (2, (8, 10), 9000)]
)
def test_certificates_lose_nothing(seed, hours, arcs, monkeypatch, tmp_path):
    def build():
        return roster(seed, hours=hours)

    if arcs:
        monkeypatch.setattr(compiler, "MOST_ARCS", arcs)
    best = by_highs(build())
    plain, result = (fix(build(), cutoff=best - 3e6, certify=own) for own in (False, True))
    for own in plain, result:
        own.refix(best)
    assert by_name(result.fixed) == by_name(plain.fixed) and result.phases["patterns"].fixed
    assert_verifies(result, build(), tmp_path / "p")
    solver = SolverFactory("rcf", certify=True, rel_gap=0)
    solver.solve(build())
    solver.write_certificate(tmp_path / "p")
    verified = verify_certificate(build(), tmp_path / "p")
    assert verified.objective == pytest.approx(best) and verified.gap < 1e-6
    assert "pattern_bound" in (tmp_path / "p").read_text()


def test_a_stored_certificate_of_version_4_still_verifies():
    verified = verify_certificate(triplets(3), VERSION_4)
    assert (verified.objective, verified.gap) == (3e6, 0)


@pytest.mark.parametrize("options", [{}, {"cutoff": 8e6}])
def test_interchangeable_bins_are_sent_to_the_solver(options):
    result = fix(triplets(), **options)
    assert not result.fixed and 'Use SolverFactory("rcf"), which needs only one' in str(result)


def test_without_ties_the_bins_are_proved_optimal():
    result = fix(triplets(), keep="improving")
    assert (result.status, result.cutoff) == ("no_improving_solution", 8e6)
