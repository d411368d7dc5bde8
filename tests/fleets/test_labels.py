"""The oracle of routes, against brute force."""

from itertools import pairwise, permutations

import numpy as np
import pytest

from pyomo_rcf.proof.labelling import oracle
from pyomo_rcf.proof.labelling.ways import Ways
from pyomo_rcf.proof.problem import int32
from tests.fleets.models import routes_by_brute_force

SIZE = 6


def drawn(seed):
    """A clock with windows and no triangle inequality, and a load. Odd seeds have pairs."""
    random = np.random.default_rng(seed)
    tails, heads = np.array(
        [arc for arc in permutations(range(SIZE + 1), 2) if random.random() < 0.85]
    ).T
    steps = np.array(
        [random.integers(1, 20, len(tails)), random.integers(0, 6, SIZE + 1)[heads]], float
    )
    opens = np.r_[random.integers(0, 30, SIZE), 0]
    steps[:, heads == SIZE] -= np.array([[80], [random.integers(8, 30)]])
    latest = (
        np.array([opens + np.r_[random.integers(10, 50, SIZE), 0], np.r_[np.full(SIZE, 40), 0]])
        + 1e-6
    )
    # One pair may come in either order, and the other only in one.
    pairs = np.array(
        [[1, 1, 2, 2, 0, 0, 0], [0, 0, 2, 0, 0, 0, 0], [0, 0, 0, 2, 0, 0, 0]], np.int64
    )
    windows = np.array([opens, 0 * opens], float), latest
    ways = Ways(SIZE, tails, int32(tails), int32(heads), steps, *windows, *pairs * (seed % 2))
    costs = 1.0 * random.integers(1, 20, len(tails))
    prices = (
        costs - np.r_[random.integers(5, 18, SIZE), 0][tails] - random.integers(0, 2, len(tails))
    )
    return ways, costs, np.where(random.random(len(tails)) < 0.1, np.inf, prices)


def as_routes(paths):
    return {tuple(paths[1][start:end][::-1].tolist()) for start, end in pairwise(paths[0])}


@pytest.mark.parametrize("near", [1, 3, 8])
def test_the_best_the_thresholds_and_the_list(near, monkeypatch):
    monkeypatch.setattr(oracle, "NEAR", near)
    counts = []
    for seed in range(30):
        ways, costs, prices = drawn(seed)
        every = {tuple(route): prices[route].sum() for route in routes_by_brute_force(ways)}
        labels, least = oracle.RouteOracle(ways, costs), min(every.values())
        best, _ = labels.best(prices, 5)
        assert best == least if near >= SIZE else best <= least
        for arc, through in enumerate(labels.through_arcs()):
            assert through <= min(
                (own for route, own in every.items() if arc in route), default=np.inf
            )
        near_best = {route for route, price in every.items() if price <= least + 12}
        is_open = prices < np.inf
        assert as_routes(labels.within(least + 12, is_open, False, 10_000)) == near_best
        assert labels.within(least + 12, is_open, False, len(near_best) - 1) is None
        cheapest = {}
        for route in as_routes(labels.within(least + 12, is_open, True, 10_000)):
            assert cheapest.setdefault(frozenset(ways.heads[[*route]]), route) == route in near_best
        for route in map(list, near_best):
            assert costs[[*cheapest[frozenset(ways.heads[route])]]].sum() <= costs[route].sum()
        counts.append(len(near_best) - len(cheapest))
    assert sum(counts) > 20


def test_labels_that_run_out_prove_nothing(monkeypatch):
    monkeypatch.setattr(oracle, "MOST_LABELS", 12)
    ways, costs, prices = drawn(0)
    labels = oracle.RouteOracle(ways, costs)
    assert labels.best(prices, 5)[0] == labels.through_arcs().min() == -np.inf
    assert labels.within(0, prices < np.inf, True, 100) is None
