"""No method loses a solution that `keep` promises."""

import numpy as np
import pytest

from pyomo_rcf.duals.methods import METHODS as REGISTERED
from pyomo_rcf.lp.highs import LinearProgram
from tests.support import FAMILIES, METHODS, fix, mixed, random_problem, state


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("family", FAMILIES)
def test_every_promised_solution_survives(family, method):
    moved = 0
    for seed in range(8 if family is mixed else 30):
        problem = family(seed)
        if problem.optimum is None:
            continue
        for keep in "ties", "improving":
            model, cutoff = problem.model(), problem.cutoff(seed % 4)
            result = fix(model, method=method, cutoff=cutoff, keep=keep, tighten_continuous=True)
            problem.assert_keeps(model, cutoff, keep)
            if result.status == "no_improving_solution":
                assert problem.sign * cutoff == pytest.approx(problem.optimum)
            moved += len(result.fixed) + len(result.tightened)
    assert moved > 10


@pytest.mark.parametrize("family", FAMILIES)
def test_a_found_incumbent_is_a_solution(family):
    for seed in range(8 if family is mixed else 25):
        problem = family(seed)
        if problem.optimum is None:
            continue
        model = problem.model()
        result = fix(model)
        if result.status == "no_incumbent":
            assert family.__name__ in ("big_m", "badly_scaled")
            continue
        assert problem.sign * result.cutoff >= problem.optimum - 1e-9 * abs(problem.cost).max()
        problem.assert_keeps(model, result.cutoff)


@pytest.mark.parametrize("family", FAMILIES)
def test_refix_keeps_every_promised_solution(family):
    gained = 0
    for seed in range(8 if family is mixed else 25):
        problem = family(seed)
        if problem.optimum is None:
            continue
        model = problem.model()
        result = fix(model, method=METHODS[seed % 5], cutoff=problem.cutoff(30))
        for rank in 10, 3, 0:
            result.refix(problem.cutoff(rank))
            problem.assert_keeps(model, result.cutoff)
        gained += result.phases["refix"].fixed
    assert gained > 0


@pytest.mark.parametrize("family", FAMILIES)
def test_arbitrary_multipliers_are_safe(family, monkeypatch):
    random = np.random.default_rng(0)

    def reckless(job):
        duals = job.root.duals
        for _ in range(60):
            noise = random.normal(size=len(duals)) * 10.0 ** random.integers(-12, 3)
            multipliers = duals * random.choice([1, 1, 0, -1, 1e9]) + noise * (1 + abs(duals))
            if random.random() < 0.2:
                multipliers[random.integers(len(duals))] = random.choice([np.nan, np.inf, 1e300])
            job.domain.offer(multipliers, "reckless", ray=random.random() < 0.3)

    monkeypatch.setitem(REGISTERED, "strong", reckless)
    gained = 0
    for seed in range(8 if family is mixed else 30):
        problem = family(seed)
        if problem.optimum is None:
            continue
        model, cutoff = problem.model(), problem.cutoff(seed % 3)
        result = fix(model, method="strong", cutoff=cutoff, tighten_continuous=True)
        problem.assert_keeps(model, cutoff)
        gained += len(result.fixed)
    assert gained > 0


@pytest.mark.parametrize("method", METHODS)
def test_an_inaccurate_lp_costs_fixings_only(method, monkeypatch):
    random = np.random.default_rng(1)

    def blurred(read):
        def wrapper(lp):
            exact = read(lp)
            return None if exact is None else exact + random.normal(0, 0.3, len(exact))

        return wrapper

    for name in "duals", "ray":
        monkeypatch.setattr(LinearProgram, name, blurred(getattr(LinearProgram, name)))
    for seed in range(20):
        problem = random_problem(seed)
        model = problem.model()
        fix(model, method=method, cutoff=problem.cutoff(0))
        problem.assert_keeps(model, problem.cutoff(0))


@pytest.mark.parametrize("method", METHODS)
def test_two_runs_agree(method):
    first, second = (random_problem(3, columns=40, rows=15).model() for _ in range(2))
    results = [fix(model, method=method) for model in (first, second)]
    assert state(first) == state(second)
    assert results[0].phases[method].iterations == results[1].phases[method].iterations
