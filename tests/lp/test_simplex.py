"""Our own dual simplex method, against HiGHS."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import generated
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.dense import DenseLP
from pyomo_rcf.lp.highs import LinearProgram, Outcome
from pyomo_rcf.modeling.extract import extract
from tests.search.models import sets
from tests.support import random_problem


@pytest.mark.parametrize(
    "family", [lambda seed: random_problem(seed, 12, 7), lambda seed: sets(seed, seed % 2, 9, 40)]
)
@pytest.mark.parametrize("keeps_inverse", [False, True])
def test_it_follows_changing_bounds_and_goes_back_to_a_snapshot(family, keeps_inverse):
    outcomes = set()
    for seed in range(15):
        dense, random = family(seed), np.random.default_rng(seed)
        relaxation = extract(dense.model(), Budget())
        order = [var.index() for var in relaxation.variables]
        lp, first = DenseLP(relaxation.problem, Budget()), None
        for count in 0, 2, 6, 1, 4:
            lower, upper = dense.lower.copy(), dense.upper.copy()
            held = random.choice(len(lower), count, replace=False)
            lower[held] = upper[held] = random.integers(lower[held], upper[held] + 1)
            if first is not None and count < 2:
                first.inverse = first.inverse if keeps_inverse else None
                lp.restore(first)
            lp.hold(lower[order], upper[order])
            outcomes.add(outcome := lp.solve(is_exact=True))
            first, expected = first or lp.snapshot(), dense.lp(dense.cost, lower, upper)
            assert outcome is (Outcome.INFEASIBLE if expected.status else Outcome.OPTIMAL)
            if not expected.status:
                assert dense.cost[order] @ lp.point() == pytest.approx(expected.fun, abs=1e-7)
                assert relaxation.problem.violations(lp.point()).max() < 1e-7
    assert len(outcomes) == 2


def test_it_takes_in_columns():
    for seed in range(15):
        problem, random = generated.sets(12, 150, 3, False), np.random.default_rng(seed)
        problem = problem.with_columns(random.permutation(150))
        # So that the first columns have a solution.
        problem = replace(
            problem, row_lower=np.minimum(problem.row_lower, problem.matrix[:, :20].sum(axis=1))
        )
        lp, upper = (
            DenseLP(problem.with_columns(np.arange(20)), Budget(), np.full(12, 150.0)),
            np.ones(150),
        )
        for first in range(20, 150, 26):
            lp.add_columns(problem.with_columns(np.arange(first, first + 26)))
            upper[shut := 20 + random.choice(first + 6, 5)] = random.integers(2, size=5)
            lp.set_bounds(shut, np.zeros(5), upper[shut])
            own = replace(problem, upper=upper * (np.arange(150) < first + 26))
            expected = LinearProgram(own, Budget())
            assert lp.solve(is_exact=True) is expected.solve() is Outcome.OPTIMAL
            assert lp.objective() == pytest.approx(expected.objective())


def test_a_deep_branch_keeps_only_its_latest_inverses():
    lp = DenseLP(generated.sets(300, 600, 3, False), Budget())
    snapshots = [lp.snapshot() for _ in range(60)]
    is_kept = [snapshot.inverse is not None for snapshot in snapshots]
    assert is_kept == sorted(is_kept) and 0 < sum(is_kept) < 40
