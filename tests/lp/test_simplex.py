"""Our own dual simplex method, against HiGHS."""

import numpy as np
import pytest

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.dense import DenseLP
from pyomo_rcf.lp.highs import Outcome
from pyomo_rcf.modeling.extract import extract
from tests.search.models import sets
from tests.support import random_problem


@pytest.mark.parametrize(
    "family", [lambda seed: random_problem(seed, 12, 7), lambda seed: sets(seed, seed % 2, 9, 40)]
)
@pytest.mark.parametrize("most_kept", [0, 10_000])
def test_it_follows_changing_bounds_and_goes_back_to_a_snapshot(family, most_kept, monkeypatch):
    monkeypatch.setattr("pyomo_rcf.lp.dense._MOST_KEPT", most_kept)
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
                lp.restore(first)
            lp.hold(lower[order], upper[order])
            outcomes.add(outcome := lp.solve(is_exact=True))
            first, expected = first or lp.snapshot(), dense.lp(dense.cost, lower, upper)
            assert outcome is (Outcome.INFEASIBLE if expected.status else Outcome.OPTIMAL)
            if not expected.status:
                assert dense.cost[order] @ lp.point() == pytest.approx(expected.fun, abs=1e-7)
                assert relaxation.problem.violations(lp.point()).max() < 1e-7
    assert len(outcomes) == 2
