"""The moves on a graph with any steps, windows, degrees and precedences, against enumeration."""

import itertools
from collections import Counter

import numpy as np

from tests.certificates.test_moves import replay_of

SIZE = OUTSIDE = 4
# Without three of its arcs, the graph has few enough sets of them.
ARCS = [a for a in itertools.permutations(range(SIZE + 1), 2) if a not in [(0, 1), (4, 2), (3, 4)]]
TAILS, HEADS = np.array(ARCS).T
POINTS = (np.arange(2 ** len(ARCS))[:, None] >> np.arange(len(ARCS)) & 1).astype(np.int8)
# The arcs into each node and then the outside, and those out of them.
DEGREES = np.array([ends == k for ends in (HEADS, TAILS) for k in range(SIZE + 1)], np.int8)
COUNTS = POINTS @ DEGREES.T
POINTS, COUNTS = (own[(COUNTS <= 2).all(axis=1)] for own in (POINTS, COUNTS))
BIG_M = 40


def drawn(seed):
    """A replay that has made `order` and `ways`, and the arcs of all solutions."""
    random, count = np.random.default_rng(seed), len(ARCS)
    steps = random.integers(1, 4, count) - 2 * (random.random(count) < 0.15 * (seed % 4 == 0))
    has_row = (HEADS < OUTSIDE) & (random.random(count) < (0.9 if seed % 5 == 0 else 1))
    earliest = random.integers(0, 5, SIZE) - 6 * (seed % 7 == 0)
    latest = earliest + random.integers(1, 12, SIZE)
    kinds = [(1, 1)] * 9 + [(0, 1), (0, 1), (0, 1), (1, 2)]
    counts = np.array(kinds)[random.integers(len(kinds), size=len(DEGREES))]
    counts[OUTSIDE :: SIZE + 1] = [(0, random.integers(1, 3)) for _ in range(2)]
    # A node that may be left out has as many arcs in as out.
    optional = np.flatnonzero(random.random(SIZE) < 0.5 * (seed % 3 == 0))
    balances = DEGREES[SIZE + 1 + optional] - DEGREES[optional]
    counts[optional] = counts[SIZE + 1 + optional] = 0, 1
    pairs = [random.permutation(SIZE)[:2].tolist() for _ in range(3)]
    # A gap below zero is no precedence.
    gaps = random.choice([0, 1, -3, -BIG_M, -BIG_M], len(pairs))

    orders = np.eye(SIZE + 1, SIZE)
    matrix = np.block(
        [
            [-BIG_M * np.eye(count), orders[HEADS] - orders[TAILS]],
            [DEGREES, np.zeros((len(DEGREES), SIZE))],
            *([np.zeros(count), orders[b] - orders[a]] for a, b in pairs),
            [balances, np.zeros((len(optional), SIZE))],
        ]
    )
    sides = [(int(q) - BIG_M if has else None, None) for q, has in zip(steps, has_row, strict=True)]
    sides += [*counts.tolist(), *((int(gap), None) for gap in gaps), *[(0, 0)] * len(optional)]
    ends = [0] * count + earliest.tolist(), [1] * count + latest.tolist()
    is_arc = np.arange(count + SIZE) < count
    replay, _ = replay_of(np.zeros(count + SIZE), matrix, sides, *ends, is_arc)
    into, out_of = count + np.arange(len(DEGREES)).reshape(2, -1)
    nodes = [
        [count + k, int(random.integers(4)), {int(into[k]): -1}, {int(out_of[k]): -1}]
        for k in range(SIZE)
    ]
    for row, k in enumerate(optional.tolist(), len(sides) - len(optional)):
        # The sum of these two rows is that of the arcs out.
        nodes[k][3] = {int(into[k]): -1, row: -1}
    replay.make(["order", True, nodes, [[k, *arc, {k: 1}] for k, arc in enumerate(ARCS)]])
    precedences = [[*pair, {count + len(DEGREES) + k: 1}] for k, pair in enumerate(pairs)]
    replay.make(["ways", 0, precedences, {int((into, out_of)[seed % 2][OUTSIDE]): -1}])

    chosen = POINTS[((counts[:, 0] <= COUNTS) & (counts[:, 1] >= COUNTS)).all(axis=1)]
    chosen = chosen[~(chosen @ balances.T).any(axis=1)]
    times = np.tile(np.r_[earliest, 0], (len(chosen), 1))
    for _ in range(1 + (latest - earliest).max() + SIZE):
        for k in np.flatnonzero(has_row):
            arrival = np.where(chosen[:, k], times[:, TAILS[k]] + steps[k], -BIG_M)
            times[:, HEADS[k]] = np.maximum(times[:, HEADS[k]], arrival)
        for (a, b), gap in zip(pairs, gaps, strict=True):
            times[:, b] = np.maximum(times[:, b], times[:, a] + gap)
    return replay, chosen[(times[:, :SIZE] <= latest).all(axis=1)], random


def moves_on(random):
    yield ["duration", 0]
    for size in 1, 2, 2, 3:
        members = random.permutation(SIZE)[:size].tolist()
        way = [OUTSIDE] * random.integers(2) + members + [OUTSIDE] * random.integers(2)
        yield ["inside", 0, members]
        yield ["entered", 0, members, members[0]]
        if len(set(way)) > 1 and set(itertools.pairwise(way)) <= set(ARCS):
            yield ["path", 0, [ARCS.index(arc) for arc in itertools.pairwise(way)]]
    for start, end in itertools.product(range(SIZE + 1), repeat=2):
        for count in range(4):
            nodes = [end] * (count < 3) + random.permutation(SIZE + 1)[:count].tolist()
            yield ["reach", 0, start, end, nodes]


def test_every_cut_holds_for_every_solution():
    cutting = Counter()
    for seed in range(300):
        replay, chosen, random = drawn(seed)
        for move in moves_on(random):
            replay.make(move)
            if (row := replay.checker.model.rows[-1]).upper is not None:
                entries, side = np.array(row.numerators, int), row.upper * row.denominator
                assert (chosen[:, row.columns] @ entries <= side).all(), (seed, move)
                kind = move[0] + " between nodes" * (move[0] == "reach" and max(move[2:4]) < SIZE)
                cutting[kind] += bool(len(chosen) and side < entries[entries > 0].sum())
        replay.make(["late", 0])
        assert (chosen <= replay.checker.upper[: len(ARCS)]).all(), seed
    assert len(cutting) == 6 and min(cutting.values()) > 20, cutting
