"""Moves drawn at random, which no engine would write, against enumeration and real LPs."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import linprog

from pyomo_rcf.certificates.checker import Checker
from pyomo_rcf.certificates.exact_model import ExactModel, Row
from pyomo_rcf.certificates.proof import InvalidMove, Tree
from pyomo_rcf.certificates.trees.knapsack import Effort, Knapsack
from pyomo_rcf.certificates.trees.replay import Replay


def replay_of(cost, matrix, sides, lower, upper, integer, limit=10**6):
    def row(entries, low=None, high=None):
        return Row.of(
            {j: Fraction(a) for j, a in enumerate(np.asarray(entries).tolist()) if a}, low, high
        )

    rows = [row(entries, *ends) for entries, ends in zip(matrix, sides, strict=True)]
    model = ExactModel(1, row(cost), 0, rows, list(lower), list(upper), list(integer))
    outer = Checker(model, limit)
    return Replay(outer, Tree(list(range(len(cost))), list(range(len(rows))), [])), outer


def least_loss(items, capacity, ranges):
    """The continuous item, which is the last, takes what suits it best."""
    slopes, weights = (np.array([item[k] for item in items.values()]) for k in (0, 1))
    ends = np.array([item[2:4] for item in items.values()])
    points, best = np.array(list(itertools.product(*ranges)), float), np.inf
    if len(points):
        room = capacity - points @ weights[:-1]
        for last in (*ends[-1], np.clip(room / weights[-1], *ends[-1])):
            costs = points @ slopes[:-1] + last * slopes[-1]
            best = min(best, costs[last * weights[-1] <= room + 1e-9].min(initial=np.inf))
    return best - (slopes[:, None] * ends).min(axis=1).sum()


def test_a_knapsack_is_exact():
    random = np.random.default_rng(0)
    for seed in range(150):
        lows, widths = random.integers(-1, 2, 6).tolist(), random.choice([1, 1, 1, 4], 6).tolist()
        widths[-1] *= seed % 2
        weights = random.choice([-7, -2, 3, 4, 5, 9, 11], 6).tolist()
        slopes = (1000 * random.integers(-9, 5, 6)).tolist()
        ends = [(low, low + width) for low, width in zip(lows, widths, strict=True)]
        items = {j: (slopes[j], weights[j], *ends[j], j < 5) for j in range(6)}
        capacity, enough = (
            Fraction(int(random.integers(-20, 60)), 2),
            int(random.choice([9e3, 1e6])),
        )
        knapsack = Knapsack(items, capacity, enough, Effort())
        ranges = [range(low, high + 1) for low, high in ends[:-1]]
        found = [(knapsack.loss, ranges)]
        for j, leaves_lower in itertools.product(range(5), (True, False)):
            own = ranges[j][1:] if leaves_lower else ranges[j][:-1]
            loss = knapsack.loss_off(j, leaves_lower, enough)
            found.append((loss, [*ranges[:j], own, *ranges[j + 1 :]]))
        for loss, own in found:
            assert -1e-6 <= min(enough, least_loss(items, float(capacity), own)) - loss < 1


def optimum(checker, values):
    """With these values, over every whole value of the other integers."""
    model, count = checker.model, len(checker.lower)

    def dense(row):
        return np.bincount(row.columns, row.numerators, count) / row.denominator

    sides = [(dense(r), r.upper) for r in model.rows if r.upper is not None and r.columns]
    sides += [(-dense(r), -r.lower) for r in model.rows if r.lower is not None and r.columns]
    is_broken = any(not r.columns and not (r.lower or 0) <= 0 <= (r.upper or 0) for r in model.rows)
    bounds = [
        (values[j], values[j]) if j in values else ends
        for j, ends in enumerate(zip(checker.lower, checker.upper, strict=True))
    ]
    if (
        is_broken
        or checker.is_empty
        or any(not checker.lower[j] <= x <= checker.upper[j] for j, x in values.items())
    ):
        return np.inf
    matrix, ends = zip(*sides, (np.zeros(count), 0), strict=True)
    lp = linprog(
        dense(model.cost), matrix, np.array(ends, float), bounds=bounds, integrality=model.integer
    )
    return lp.fun + model.offset if lp.status == 0 else np.inf


@pytest.mark.parametrize("kind", ["substitute", "dominate", "whole", "merge"])
def test_a_reduction_leaves_each_solution_one_as_good(kind):
    """Columns 0 and 1 are the integers that it must not touch, and 2 and 3 are counts."""
    random, changed = np.random.default_rng(len(kind)), 0
    for seed in range(70):
        matrix = random.choice([0, 0, 0, 1, 1, -1, 2], (3, 7)) * random.choice([1, 1, 2], (3, 1))
        at = matrix @ random.integers(0, 2, 7) + random.choice([0, 0, 0, 0.5], 3) * (seed % 2)
        sides = [
            [(None, Fraction(b)), (Fraction(b), None), (Fraction(b),) * 2][random.integers(3)]
            for b in at
        ]
        upper = [1, 1, 1, 2, *random.choice([3, 3, 3, 3, 2.5], 3).tolist()]
        has_third = kind == "merge" and seed % 3 == 0
        upper[4] = 3 if has_third else upper[4]
        parts = matrix, sides, [0] * 7, map(Fraction, upper), np.arange(7) < 4 + has_third
        replay, outer = replay_of(random.integers(-2, 6, 7), *parts)
        columns = (4 + random.permutation(3)[: 1 + seed % 3]).tolist()
        arguments = {
            "substitute": [[int(random.integers(2, 7))], [int(random.integers(3))]],
            "merge": [[2, 2], [3, 4]] if has_third else [[2], [3]],
        }.get(kind, [columns])
        try:
            replay.make([kind, *arguments])
        except InvalidMove:
            continue
        inner = replay.checker
        if (inner.upper, inner.model.integer) != (outer.upper, outer.model.integer):
            changed += 1
            for values in {0: seed % 2, 1: 0}, {0: 1, 1: 1}:
                assert optimum(inner, values) <= optimum(outer, values) + 1e-5, seed
    assert changed >= 10


@pytest.mark.parametrize(
    "matrix, upper, named",
    [
        ([[1, 1, 0], [0, 1, 1], [1, 0, 1]], [1, 1, 1], [0, 1, 2]),
        ([[1, 1, 0]], [1, Fraction(1, 2), 1], [0]),
    ],
)
def test_columns_whose_optimum_is_a_half_are_not_made_whole(matrix, upper, named):
    replay, _ = replay_of([2, 1, 2], matrix, [(1, None)] * len(matrix), [0] * 3, upper, [False] * 3)
    replay.make(["whole", named])
    assert not any(replay.checker.model.integer)


def test_any_blocks_keep_every_solution():
    """Two switches, each over a knapsack of three items and a flow, with a row that joins them."""
    random, fixed = np.random.default_rng(0), 0
    points = np.array(list(itertools.product([0, 1], repeat=10)))
    for seed in range(200):
        matrix = np.zeros((7, 10), int)
        for s in range(2):
            matrix[s, [s, *range(2 + 4 * s, 5 + 4 * s)]] = (
                -random.integers(9),
                *random.integers(-1, 7, 3),
            )
            matrix[2 + s, [s, 5 + 4 * s, 4 + 4 * s]] = -2, 1, seed % 2
        matrix[4, :2], matrix[5:] = random.integers(-1, 3, 2), random.integers(-1, 3, (2, 10))
        lows = np.r_[[-99] * 4, random.integers(-1, 2), 1, 2]
        highs = np.r_[random.integers(3, size=2), 0, 0, random.integers(1, 3), 99, 5]
        cost, activity = random.integers(-6, 9, 10), points @ matrix.T
        is_solution = ((lows <= activity) & (activity <= highs)).all(axis=1)
        limit = int((points @ cost)[is_solution].min(initial=9) + seed % 3)
        sides = list(zip(lows.tolist(), highs.tolist(), strict=True))
        replay, _ = replay_of(cost, matrix, sides, [0] * 10, [1] * 10, [True] * 10, limit)

        def multipliers():
            return {i: random.choice([0, 0.5, 1, 2, -1]).item() for i in (5, 6)}

        for s in range(2):
            replay.make(["hold", s, seed % 7 == 0, {2 + s: -1}])
            flows = [4 + 4 * s, 5 + 4 * s]
            replay.make(["block", s, s, True, flows, flows])
        weights = dict(enumerate(random.integers(-5, 3, 2).tolist()))
        replay.make(["join", 4] if seed % 4 else ["switch_row", weights, multipliers()])
        for _ in range(2):
            replay.make(["block_bound", multipliers(), [*range(10)], [*range(10)]])
        checker, good = replay.checker, points[is_solution & (points @ cost <= limit)]
        assert ((checker.lower <= good) & (good <= checker.upper)).all(), seed
        assert not (checker.is_empty and len(good)), seed
        fixed += len(good) and np.equal(checker.lower, checker.upper).sum()
    assert fixed > 300
