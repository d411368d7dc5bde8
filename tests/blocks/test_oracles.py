"""The compiled oracles and propagation, against brute force."""

import itertools
import math

import numpy as np
import pytest
from scipy import sparse

from pyomo_rcf.proof.blocks.partition import COLUMNS, KNAPSACK, TABLE, Proposal, partitioned
from pyomo_rcf.proof.blocks.rule import BlockRule
from pyomo_rcf.proof.problem import Problem
from pyomo_rcf.proof.propagation import Propagator

_BLOCKS, _ITEMS = 2, 4


def drawn(seed, kind, has_switches, has_continuous):
    """A linking row, a row over the switches, and a knapsack for each block."""
    random, count = np.random.default_rng(seed), _BLOCKS * (_ITEMS + 1)
    is_switch = np.arange(count) % (_ITEMS + 1) == _ITEMS
    is_continuous = (np.arange(count) % (_ITEMS + 1) == 0) & has_continuous
    weights = random.integers(1, 12, count) * random.choice([1, 1, 1, 1, -1], count).astype(float)
    if kind == KNAPSACK:
        weights *= random.uniform(0.9, 1.1, count) * 10.0 ** (seed % 3 * 3)
    matrix, rooms = np.zeros((2 + _BLOCKS, count)), np.zeros(_BLOCKS)
    matrix[0], matrix[1] = random.integers(-3, 4, count), is_switch * random.integers(1, 3, count)
    for block, at in enumerate(np.split(np.arange(count), _BLOCKS)):
        # A room that some items fill exactly.
        rooms[block] = weights[at] @ random.integers(0, 2, len(at)) + abs(weights[at[1]])
        matrix[2 + block, at] = weights[at]
        if has_switches:
            matrix[2 + block, at[-1]], rooms[block] = -abs(rooms[block]) - 1, 0
    lower, upper = np.zeros(count), np.ones(count)
    lower[2], upper[1], upper[is_continuous] = -(seed % 2), 1 + seed % 3, 2.5
    sides = np.r_[1, -np.inf, [-np.inf] * _BLOCKS], np.r_[4, 2, rooms]
    cost = random.uniform(-9, 4, count).round(seed % 2 * 8) + 9 * is_switch
    problem = Problem(cost, 3.0, sparse.csc_array(matrix), *sides, lower, upper, ~is_continuous)
    switches = np.flatnonzero(is_switch) if has_switches else np.empty(0, np.intp)
    rows = 2 + np.arange(_BLOCKS * (kind != COLUMNS))
    own = switches[: len(rows)] if has_switches else np.full(len(rows), -1)
    blocks = partitioned(problem, None, Proposal(switches, rows[:0], rows, rows > 0, own))
    return blocks.keeping(1) if has_switches and seed % 2 else blocks


def brute_force(blocks, multipliers, lower, upper):
    """The subproblem's points and values. A continuous column takes its best value for the rest."""
    problem, matrix = blocks.problem, blocks.problem.matrix.toarray()
    ends = zip(lower, upper, problem.integer, strict=True)
    ranges = [np.arange(low, high + 1) if whole else [0.0] for low, high, whole in ends]
    points, prices = np.array(list(itertools.product(*ranges))), problem.cost - multipliers @ matrix
    own = np.flatnonzero(~blocks.is_linking)
    for j in np.flatnonzero(~problem.integer):
        low, high = np.full(len(points), lower[j]), np.full(len(points), upper[j])
        for row in own[matrix[own, j] != 0]:
            end = (problem.row_upper[row] - points @ matrix[row]) / matrix[row, j]
            low, high = (
                (low, end.clip(low, high)) if matrix[row, j] > 0 else (end.clip(low, high), high)
            )
        points[:, j] = high if prices[j] < 0 else low
    rows = np.r_[own, [1] * math.isfinite(blocks.switch_row[1])].astype(int)
    slack = 1e-12 * abs(matrix[rows]).sum(axis=1)
    points = points[(points @ matrix[rows].T <= problem.row_upper[rows] + slack).all(axis=1)]
    at = multipliers != 0
    sides = np.where(multipliers > 0, problem.row_lower, problem.row_upper)
    return points, points @ prices + multipliers[at] @ sides[at] + problem.offset


@pytest.mark.parametrize("has_continuous", [False, True])
@pytest.mark.parametrize("has_switches", [False, True])
@pytest.mark.parametrize("kind", [COLUMNS, KNAPSACK, TABLE])
def test_bounds_and_thresholds_are_exact(kind, has_switches, has_continuous):
    fixed = 0
    for seed in range(30):
        blocks, random = (
            drawn(seed, kind, has_switches, has_continuous),
            np.random.default_rng(seed),
        )
        problem, rule = blocks.problem, BlockRule(blocks)
        assert kind in blocks.kinds
        multipliers = np.zeros(problem.row_count)
        multipliers[0], lower, upper = random.normal(), problem.lower.copy(), problem.upper.copy()
        held = random.choice(np.flatnonzero(problem.integer), seed % 3, replace=False)
        lower[held] = upper[held] = random.integers(0, 2, len(held))
        points, values = brute_force(blocks, multipliers, lower, upper)
        least = values.min(initial=math.inf)
        limit = min(least, 0 if least == math.inf else least) + random.uniform(0, 8)
        bound = rule.subproblem.prove(multipliers, lower, upper, limit, True)
        assert least - 1e-4 <= bound <= least + 1e-11
        if least == math.inf:
            continue
        for thresholds, ends in zip(rule.thresholds(), (lower, upper), strict=True):
            for j in np.flatnonzero(problem.integer & (lower < upper)):
                forced = values[points[:, j] != ends[j]].min(initial=math.inf)
                assert thresholds[j] <= forced + 1e-11
                # A wider integer is priced in pieces, which may only err low.
                if upper[j] - lower[j] == 1:
                    assert thresholds[j] >= min(forced, limit) - 1e-4
        box = lower.copy(), upper.copy()
        rule.subproblem.prove(multipliers, *box, limit, False)
        rule.subproblem.narrow(*box, limit)
        kept = points[values <= limit]
        assert ((box[0] <= kept) & (kept <= box[1])).all()
        fixed += (box[0] > lower).sum() + (box[1] < upper).sum()
    assert fixed > 30


@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf, 1e200])
def test_senseless_multipliers_prove_nothing(value):
    blocks = drawn(0, TABLE, True, False)
    box = blocks.problem.lower.copy(), blocks.problem.upper.copy()
    multipliers = np.r_[value, np.zeros(blocks.problem.row_count - 1)]
    assert BlockRule(blocks).subproblem.prove(multipliers, *box, 0.0, True) == -math.inf


def test_propagation_keeps_every_solution():
    verdicts, moved = set(), 0
    for seed in range(80):
        problem, random = drawn(seed, TABLE, seed % 2, False).problem, np.random.default_rng(seed)
        lower, upper = problem.lower.copy(), problem.upper.copy()
        held = random.choice(len(lower), 5, replace=False)
        lower[held] = upper[held] = random.integers(0, 2, len(held))
        points = np.array(list(itertools.product(*map(np.arange, lower, upper + 1))))
        loads, free = points @ problem.matrix.toarray().T, (upper - lower).sum()
        points = points[((problem.row_lower <= loads) & (loads <= problem.row_upper)).all(axis=1)]
        verdicts.add((Propagator(problem).narrow(lower, upper), len(points) > 0))
        assert ((lower <= points) & (points <= upper)).all()
        moved += (upper - lower).sum() < free
    assert (False, True) not in verdicts and (False, False) in verdicts and moved > 20
