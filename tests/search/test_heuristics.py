"""Each heuristic alone reaches the optimum of most small models, and never passes it."""

from dataclasses import replace

import numpy as np
import pytest

from pyomo_rcf.search.heuristics.diving import DivesInCores, DivesUnderSwitches, Rounding
from pyomo_rcf.search.heuristics.greedy import Greedy, greedy_points
from pyomo_rcf.search.heuristics.neighbourhoods import Neighbourhoods
from pyomo_rcf.search.heuristics.repair import Repair
from pyomo_rcf.search.heuristics.rins import Rins
from pyomo_rcf.search.heuristics.row_weighting import RowWeighting
from pyomo_rcf.search.heuristics.small_cores import SmallCores
from tests.blocks.models import KINDS, TWISTS, Twisted
from tests.search.models import at_the_block_root, at_the_root, set_optimum, sets


def share_within(pairs, gap=1e-9):
    found, optima = np.array(pairs).T
    assert len(found) >= 8 and (found >= optima - 1e-7 * abs(optima)).all()
    return np.mean(found <= optima + gap * abs(optima))


@pytest.mark.parametrize("kind", ["repair", "dive", "rins"])
def test_solutions_from_blocks(kind):
    pairs, kinds = [], list(KINDS.values())
    for seed, twist in enumerate(TWISTS[:15] * 2):
        case = Twisted(seed, (twist, *kinds[seed % 4]))
        if case.optimum is None or (start := at_the_block_root(case.model())) is None:
            continue
        state, search = start[1], (Repair if kind == "repair" else DivesUnderSwitches)(*start)
        for _ in range(6 if kind == "repair" else 30):
            if kind == "repair" or state.point is None:
                search.step(None)
        if kind == "rins":
            search = Rins(*start)
            for _ in range(25):
                search.step()
        pairs.append((state.value, case.sign * case.optimum))
    assert share_within(pairs, 0.15) > 0.8
    assert share_within(pairs) > (0.3 if kind == "dive" else 0.75)


@pytest.mark.parametrize("kind", ["row weighting", "covering cores", "partitioning cores"])
def test_improving_a_poor_solution(kind):
    pairs = []
    for seed in range(16):
        problem = sets(seed, kind == "partitioning cores")
        node, state, budget = at_the_root(problem)
        singles = np.flatnonzero(np.diff(node.problem.matrix.indptr) == 1)
        firsts = np.unique(node.problem.matrix[:, singles].indices, return_index=True)[1]
        assert state.consider(1.0 * np.isin(np.arange(len(problem.cost)), singles[firsts]))
        search = Neighbourhoods(node, state, budget)
        if kind == "row weighting":
            search = RowWeighting(node, state, budget)
        for _ in range(30):
            search.step()
        pairs.append((state.value, set_optimum(problem)))
    assert share_within(pairs) >= 0.5 and share_within(pairs, 0.1) == 1


@pytest.mark.parametrize("kind", [Greedy, DivesInCores, Rounding, SmallCores])
def test_first_solutions(kind):
    pairs = []
    for seed in range(10):
        problem = sets(seed, seed % 2)
        node, state, budget = at_the_root(problem)
        search = kind(node, state, budget)
        for _ in range(30):
            if state.point is None and not getattr(search, "is_over", False):
                search.step(None)
        pairs.append((state.value, set_optimum(problem)))
    assert share_within(pairs, 0.3) > 0.7


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_a_solution_among_the_first_or_last_columns_is_found(order):
    random, rows = np.random.default_rng(0), 60
    planted = np.eye(rows)[random.permutation(rows)].reshape(-1, 6, rows).sum(axis=1)
    others = [random.permutation(rows) < 6 for _ in range(390)]
    matrix, cost = np.vstack([planted, others]).T, np.r_[np.full(10, 9.0), np.ones(390)]
    dense = replace(sets(0, True, rows), matrix=matrix[:, order], cost=cost[order])
    node, state, budget = at_the_root(dense)
    assert 90 in map(state.consider, greedy_points(node.problem, node.lp.root.duals, budget))
