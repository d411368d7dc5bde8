"""Each heuristic alone reaches the optimum of most small models, and never passes it."""

from dataclasses import replace

import numpy as np
import pytest

from pyomo_rcf.lp.pricing import Lagrangian
from pyomo_rcf.duals.volume import volume_duals
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.modeling.extract import extract
from pyomo_rcf.search.forecast import Forecast
from pyomo_rcf.search.goal import Goal
from pyomo_rcf.search.heuristics.beams import Beams
from pyomo_rcf.search.heuristics.diving import dive, quick_dive
from pyomo_rcf.search.heuristics.greedy import greedy_points
from pyomo_rcf.search.heuristics.neighbourhoods import Neighbourhoods
from pyomo_rcf.search.heuristics.reassigning import Reassigning
from pyomo_rcf.search.heuristics.rough import rough_points
from pyomo_rcf.search.heuristics.row_weighting import RowWeighting
from pyomo_rcf.search.knapsack_root import KnapsackRoot
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.structure.switches import with_links
from tests.search.models import assignment, at_the_root, set_optimum, sets
from tests.structure.switched import SPELLINGS, switched


def share_within(pairs, gap=1e-9):
    found, optima = np.array(pairs).T
    assert len(found) >= 8 and (found >= optima - 1e-7 * abs(optima)).all()
    return np.mean(found <= optima + gap * abs(optima))


def test_reassigning():
    pairs = []
    for problem in map(assignment, range(40)):
        if problem.optimum is not None:
            node, state, budget = at_the_root(problem)
            if Reassigning.suits(node):
                search = Reassigning(node, state, budget)
                for _ in range(10):
                    search.step()
                pairs.append((state.value, problem.optimum))
    assert share_within(pairs) > 0.85


@pytest.mark.parametrize("kind", ["row weighting", "covering cores", "partitioning cores"])
def test_improving_a_poor_solution(kind):
    pairs = []
    for seed in range(8):
        problem = sets(seed, kind == "partitioning cores")
        node, state, budget = at_the_root(problem)
        singles = np.flatnonzero(np.diff(node.problem.matrix.indptr) == 1)
        firsts = np.unique(node.problem.matrix[:, singles].indices, return_index=True)[1]
        assert state.consider(1.0 * np.isin(np.arange(len(problem.cost)), singles[firsts]))
        assert RowWeighting.suits(node.problem) == (kind != "partitioning cores")
        search = Neighbourhoods(node, state, budget)
        if kind == "row weighting":
            search = RowWeighting(node.problem, node.root.duals, state, budget)
        for _ in range(30):
            search.step()
        pairs.append((state.value, set_optimum(problem)))
    assert share_within(pairs) >= 0.5 and share_within(pairs, 0.1) == 1


@pytest.mark.parametrize("kind", ["greedy", "dive", "quick dive"])
def test_first_solutions(kind):
    pairs = []
    for seed in range(10):
        problem = sets(seed, seed % 2)
        node, state, budget = at_the_root(problem)
        if kind == "greedy":
            for point in greedy_points(node.problem, node.root.duals, budget):
                state.consider(point)
        elif kind == "dive":
            dive(node.problem.whole(), node, state, budget, 1e6)
        else:
            quick_dive(node, state, budget)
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
    assert 90 in map(state.consider, greedy_points(node.problem, node.root.duals, budget))


def test_switches_from_rough_duals():
    pairs = []
    for seed, spelling in enumerate(SPELLINGS * 2):
        dense, budget = switched(seed, spelling, None), Budget()
        problem = extract(dense.model(), budget).problem
        if dense.optimum is None or (strong := with_links(problem, dominance=True)) is None:
            continue
        lagrangian = Lagrangian.of(strong.problem, strong)
        state = SearchState(problem, Goal(0, 0), budget)
        for point in rough_points(lagrangian, volume_lp.pricing, budget), budget):
            state.consider(point)
        pairs.append((state.value, dense.optimum))
    assert share_within(pairs, 0.2) > 0.5


def test_beams():
    pairs = []
    for problem in map(assignment, range(40)):
        if problem.optimum is not None and (start := at_the_root(problem))[0].knapsacks:
            node, state, budget = start
            root = KnapsackRoot(node, Forecast(node.problem, node.root), budget)
            beams = Beams(root, state, budget)
            for _ in range(6):
                beams.step()
            pairs.append((state.value, problem.optimum))
    assert share_within(pairs) > 0.85
