"""What is certified verifies, and what verifies is true by enumeration."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_rcf import RCFError, result_of, verify_certificate
from pyomo_rcf.certificates import certifier
from pyomo_rcf.lp import highs
from pyomo_rcf.proof import domain
from tests.modeling.test_models import disjunctive, everyday, piecewise
from tests.support import FAMILIES, METHODS, fix, partition_optimum, partitioning, random_problem


def by_name(component_map):
    return {var.name: value for var, value in component_map.items()}


def assert_verifies(result, fresh, path):
    result.write_certificate(path)
    verified = verify_certificate(fresh, path)
    assert verified.no_solution == (result.status == "no_improving_solution")
    if not verified.no_solution:
        assert by_name(verified.fixed) == by_name(result.fixed)
        assert by_name(verified.tightened) == by_name(result.tightened)
    return verified


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("keep", ["ties", "improving"])
def test_every_method_is_certified_and_loses_nothing(family, keep, tmp_path):
    certified = plain = 0
    for seed in range(15):
        problem = family(seed)
        if problem.optimum is None:
            continue
        model, cutoff = problem.model(), problem.cutoff(seed % 4)
        options = dict(method=METHODS[seed % 5], cutoff=cutoff, keep=keep, tighten_continuous=True)
        result = fix(model, certify=True, **options)
        problem.assert_keeps(model, cutoff, keep)
        assert_verifies(result, problem.model(), tmp_path / "proof.json")
        certified += len(result.fixed)
        plain += len(fix(problem.model(), **options).fixed)
    # A grid of tenths cannot be proven for unbounded variables, which costs a few.
    assert certified >= (0.9 if keep == "improving" else 1) * plain > 0


@pytest.mark.parametrize(
    "built", [everyday, lambda: disjunctive("gdp.hull"), lambda: piecewise("DCC")]
)
def test_models_as_people_write_them(built, tmp_path):
    result = fix(built(), method="strong", certify=True)
    assert assert_verifies(result, built(), tmp_path / "proof.json.gz").fixed
    assert result.refused == 0


@pytest.mark.parametrize("keep", ["ties", "improving"])
def test_refix_is_certified_too(keep, tmp_path):
    grown = 0
    for seed in range(12):
        problem = random_problem(seed)
        model = problem.model()
        result = fix(model, method="strong", cutoff=problem.cutoff(8), keep=keep, certify=True)
        before = len(result.fixed)
        verified = assert_verifies(result.refix(problem.cutoff(0)), problem.model(), tmp_path / "p")
        assert verified.cutoff == problem.cutoff(0)
        problem.assert_keeps(model, verified.cutoff, keep)
        grown += len(result.fixed) > before or verified.no_solution
    assert grown >= 6


def test_threads_executors_and_copies(tmp_path):
    problem = partitioning(0)
    options = dict(method="strong", cutoff=partition_optimum(problem), certify=True)
    with ThreadPoolExecutor(2) as pool:
        for extra in {"workers": 2}, {"executor": pool}:
            model = problem.model()
            fix(model, **options, **extra)
            for twin in model.clone(), pickle.loads(pickle.dumps(model)):
                verified = assert_verifies(result_of(twin), problem.model(), tmp_path / "p")
                assert len(verified.fixed) > 200


def with_free_variables():
    """No row bounds ``u`` or ``v``, and their exact duals are thirds and sevenths."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), domain=pyo.Binary)
    model.u, model.v = u, v = pyo.Var(), pyo.Var()
    model.first = pyo.Constraint(expr=3 * u + 7 * v >= 10 * model.x[0] + 1)
    model.second = pyo.Constraint(expr=3 * u - 7 * v >= 10 * model.x[1] - 0.1 * model.x[2])
    model.cost = pyo.Objective(expr=u + 0.1 * v + model.x[2])
    return model


def test_a_dual_that_rests_on_round_off_is_repaired(tmp_path):
    assert fix(with_free_variables(), cutoff=0.5).assumes_dual_tolerance
    result = fix(with_free_variables(), cutoff=0.5, certify=True)
    assert (len(result.fixed), result.repaired, result.refused) == (3, 3, 0)
    assert not result.assumes_dual_tolerance
    assert_verifies(result, with_free_variables(), tmp_path / "p")


def test_what_cannot_be_repaired_is_not_fixed(tmp_path, monkeypatch):
    monkeypatch.setattr(certifier, "repaired", lambda *_: None)
    model = with_free_variables()
    result = fix(model, method="classic", cutoff=0.5, certify=True)
    assert (len(result.fixed), result.repaired, result.refused) == (0, 0, 3)
    assert "3 refused" in str(result) and not any(var.fixed for var in model.x.values())
    assert_verifies(result, with_free_variables(), tmp_path / "p")


def test_the_checker_catches_a_faulty_engine(monkeypatch):
    farthest = domain.farthest_values
    monkeypatch.setattr(
        domain,
        "farthest_values",
        lambda found, at, limit, whole: farthest(found, at, (limit + found.bound) / 2, whole),
    )
    refused = 0
    for seed in range(15):
        problem = random_problem(seed)
        model, cutoff = problem.model(), problem.cutoff(3)
        refused += fix(model, method="strong", cutoff=cutoff, certify=True).refused
        problem.assert_keeps(model, cutoff)
    assert refused > 5


def test_noisy_duals_are_still_certified(tmp_path, monkeypatch):
    random, duals = np.random.default_rng(0), highs.LinearProgram.duals
    monkeypatch.setattr(
        highs.LinearProgram,
        "duals",
        lambda lp: None if (y := duals(lp)) is None else y + random.normal(0, 0.05, len(y)),
    )
    for seed in range(10):
        problem = random_problem(seed)
        result = fix(problem.model(), method="strong", cutoff=problem.cutoff(1), certify=True)
        assert_verifies(result, problem.model(), tmp_path / "p")


def test_a_forged_claim_verifies_only_if_it_is_true(tmp_path):
    random, path, verdicts = np.random.default_rng(0), tmp_path / "p", []
    for seed in range(40):
        problem = replace(random_problem(seed), loose_bound=[None, np.inf][seed % 2])
        cutoff, keep = problem.cutoff(2), ["ties", "improving"][seed % 3 == 0]
        options = dict(method="strong", cutoff=cutoff, keep=keep, certify=True)
        fix(problem.model(), **options).write_certificate(path)
        text = path.read_text()
        for _ in range(5 * bool(json.loads(text)["steps"])):
            document = json.loads(text)
            step = document["steps"][random.integers(len(document["steps"]))]
            j, side = random.integers(8), random.choice(["lower", "upper"])
            value = int(random.integers(problem.lower[j], problem.upper[j] + 1))
            step.setdefault(str(side), {})[f"x[{j}]"] = value
            path.write_text(json.dumps(document))
            try:
                verify_certificate(problem.model(), path)
            except RCFError as error:
                assert "fails at step" in str(error)
                verdicts.append(False)
                continue
            verdicts.append(True)
            forged = problem.model()
            (forged.x[j].setlb if side == "lower" else forged.x[j].setub)(value)
            problem.assert_keeps(forged, cutoff, keep)
    assert 30 < sum(verdicts) < len(verdicts) - 30


def test_the_last_bit_counts(cover, tmp_path):
    path, model = tmp_path / "p", cover.clone()
    fix(cover, method="classic", cutoff=4, tolerance=0, certify=True).write_certificate(path)
    document = json.loads(path.read_text())
    # With this dual, x[3] = 1 costs exactly 9.
    document["steps"] = [{"method": "classic", "multipliers": {"two": 2}, "upper": {"x[3]": 0}}]
    path.write_text(json.dumps({**document, "cutoff": np.nextafter(9, 0)}))
    assert verify_certificate(model, path).limit == 9 - Fraction(1, 2**49)
    path.write_text(json.dumps({**document, "cutoff": 9}))
    with pytest.raises(RCFError, match=r"step 1.*'x\[3\]' <= 0"):
        verify_certificate(model, path)


@pytest.mark.parametrize(
    "unit, cutoff, limit", [(1, 11, 10), (1, 10.4, 10), (0.1, 0.1 * 3, 0.2), (1 / 3, 2, 5 / 3)]
)
def test_the_objective_grid_is_proven(cover, unit, cutoff, limit, tmp_path):
    cover.cost.expr = unit * sum(c * cover.x[j] for j, c in enumerate([1, 1, 3, 8, 9]))
    result = fix(cover.clone(), cutoff=cutoff, keep="improving", certify=True)
    assert float(assert_verifies(result, cover, tmp_path / "p").limit) == pytest.approx(limit)
