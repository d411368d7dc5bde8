"""How guess, then prove spends its effort."""

import numpy as np

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.highs import Outcome, solve_milp
from pyomo_rcf.modeling.extract import extract
from pyomo_rcf.search.forecast import Forecast
from pyomo_rcf.search.goal import Goal
from pyomo_rcf.search.guessing import Search
from pyomo_rcf.search.heuristics.sub_mips import solve_guess
from pyomo_rcf.search.plan import plan_for
from tests.support import Dense, partition_optimum, partitioning

NO_GAP = Goal(0, 0)


def arrays(problem):
    return extract(problem.model(), Budget()).problem


def test_a_core_that_took_many_probes_gets_a_longer_search():
    # A market split: no search of a few hundred nodes ends it.
    matrix = np.random.default_rng(0).integers(100, size=(4, 30)).astype(float)
    halves, zeros = matrix.sum(axis=1) // 2, np.zeros(30)
    core = arrays(Dense(zeros + 1, 0.0, matrix, halves, halves, zeros, zeros + 1, zeros == 0))
    nodes = {}
    for probes in 0, 5000:
        budget = Budget()
        assert solve_guess(core, budget, NO_GAP, None, probes).outcome is Outcome.OUT_OF_WORK
        nodes[probes] = budget.current.nodes
    assert nodes[0] < 500 < nodes[5000]


def test_a_small_core_in_hand_counts_for_more_than_the_forecast(monkeypatch):
    monkeypatch.setattr(Forecast, "share_left", lambda *_: 1.0)
    rounds, sizes = [], []

    def backend(core, cutoff, start):
        sizes.append(core.column_count)
        return solve_milp(core, Budget(), {"mip_rel_gap": 0})

    problem = partitioning(10, columns=900)
    search = Search(
        plan_for(arrays(problem), True), Budget(), NO_GAP, backend, False, 1, rounds.append
    )
    assert search.run(None) is Outcome.OPTIMAL
    assert search.state.value == partition_optimum(problem)
    assert any(step.columns and step.incumbent <= step.guess for step in rounds)
    assert sizes and max(sizes) < 900 / 2
