"""The moves on a fleet whose rows may not bear them out, against enumeration."""

import itertools
from collections import Counter

import numpy as np

from pyomo_rcf.certificates.proof import InvalidMove
from tests.certificates.test_moves import replay_of

SIZE = OUTSIDE = 3
PAIRS = [
    a for a in itertools.permutations(range(4), 2) if a not in [(0, 2), (3, 1), (2, 3), (2, 0)]
]
VANS, TAILS, HEADS = np.array([(k, *pair) for k in range(2) for pair in PAIRS]).T
COUNT, BIG_M = len(VANS), 40
POINTS = (np.arange(2**COUNT)[:, None] >> np.arange(COUNT) & 1).astype(np.int8)
# By van and node.
INS, OUTS = (
    np.array([(ends == node) & (k == VANS) for k in range(2) for node in range(SIZE)], np.int8)
    for ends in (HEADS, TAILS)
)


def drawn(seed):
    """A replay, its `fleet` and `load`, and the arcs of all solutions."""
    random = np.random.default_rng(seed)
    steps = random.integers(1, 5, COUNT) * (random.random(COUNT) > 0.4 * (seed % 4 == 0))
    earliest = random.integers(0, 4, 2 * SIZE)
    latest = earliest + random.integers(0, 8, 2 * SIZE)
    weights, rooms = random.integers(0, 4, COUNT), random.integers(3, 9, 2)
    # In some, a van may end at a node, or a node may be visited twice.
    slack, most = (1 * (random.random(count) < 0.04) for count in (2 * SIZE, SIZE))
    tails, heads = (np.where(own < SIZE, VANS * SIZE + own, -1) for own in (TAILS, HEADS))
    orders, ins = np.eye(2 * SIZE + 1, 2 * SIZE), INS[:SIZE] + INS[SIZE:]
    on_arcs = np.vstack([INS - OUTS, ins, [weights * (k == VANS) for k in range(2)]])
    limits = [*((0, own) for own in slack.tolist()), *((0, 1 + own) for own in most.tolist())]
    limits += [(0, room) for room in rooms.tolist()]
    matrix = np.block(
        [
            [-BIG_M * np.eye(COUNT), orders[heads] - orders[tails]],
            [on_arcs, np.zeros((len(on_arcs), 2 * SIZE))],
            # A window opens only for a van that comes.
            [-earliest[:, None] * OUTS, orders[:-1]],
        ]
    )
    sides = [
        (int(q) - BIG_M if j < SIZE else None, None) for q, j in zip(steps, HEADS, strict=True)
    ]
    ends = [0] * (COUNT + 2 * SIZE), [1] * COUNT + latest.tolist()
    is_arc = np.arange(COUNT + 2 * SIZE) < COUNT
    sides += limits + [(0, None)] * 2 * SIZE
    replay, _ = replay_of(np.zeros(len(is_arc)), matrix, sides, *ends, is_arc)

    def nodes(way):
        degrees = (
            [{row: -1}, {row: -1, COUNT + k: 1, COUNT + SIZE + k: 1}][::way]
            for k, row in enumerate(range(COUNT + 2 * SIZE, COUNT + 3 * SIZE))
        )
        return [[int(random.integers(4)), *own] for own in degrees]

    def van(k):
        stops = [
            [COUNT + j, {COUNT + j: -1}, {len(sides) - 2 * SIZE + j: 1, len(sides) + 1: opens}, {}]
            for j, opens in list(enumerate(earliest.tolist()))[k * SIZE :][:SIZE]
        ]
        at = np.flatnonzero(k == VANS).tolist()
        return [stops, [[j, *PAIRS[j % len(PAIRS)], {j: 1} if HEADS[j] < SIZE else {}] for j in at]]

    claimed = dict(enumerate((weights + (random.random(COUNT) < 0.1)).tolist()))
    loads = [[claimed, {COUNT + 3 * SIZE + k: -1}] for k in range(2)]
    moves = [["fleet", True, nodes(1), [van(0), van(1)]]]
    moves.append(["load", 0, bool(seed % 2), nodes(-1 if seed % 2 else 1), loads])

    sums, (low, high) = POINTS @ on_arcs.T.astype(np.float32), np.array(limits).T
    chosen = POINTS[((low <= sums) & (sums <= high)).all(axis=1)]
    times = np.c_[earliest * (chosen @ OUTS.T), np.zeros(len(chosen))]
    for k in np.flatnonzero(HEADS < SIZE).tolist() * 12:
        arrival = np.where(chosen[:, k], times[:, tails[k]] + steps[k], 0)
        times[:, heads[k]] = np.maximum(times[:, heads[k]], arrival)
    return replay, moves, chosen[(times[:, :-1] <= latest).all(axis=1)]


def cuts_on(order, way):
    yield ["duration", order]
    for members in map(list, (*itertools.combinations(range(SIZE), 2), range(SIZE))):
        yield ["inside", order, members]
        yield ["entered", order, members, members[0]]
    for first, second in itertools.product(range(COUNT), range(len(PAIRS))):
        if HEADS[first] == TAILS[second] < SIZE:
            yield ["path", order, [first, second][::way]]


def test_every_cut_holds_for_every_solution():
    seen = Counter()
    for seed in range(120):
        replay, moves, chosen = drawn(seed)
        try:
            for move in moves:
                replay.make(move)
        except InvalidMove as error:
            seen[str(error)] += 1
            continue
        for move in (*cuts_on(0, 1), *cuts_on(1, -1 if seed % 2 else 1)):
            replay.make(move)
            if (row := replay.checker.model.rows[-1]).upper is not None:
                entries, side = np.array(row.numerators, int), row.upper * row.denominator
                assert (chosen[:, row.columns] @ entries <= side).all(), (seed, move)
                seen[move[0], move[1]] += side < entries[entries > 0].sum()
        for order in 0, 1:
            replay.make(["late", order])
        assert (chosen <= replay.checker.upper[:COUNT]).all(), seed
    assert len(seen) == 10 and min(seen.values()) > 3, seen
