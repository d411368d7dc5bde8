"""The diagram's oracle and the check of copies, against brute force."""

import numpy as np
import pytest
from scipy import sparse

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.patterns import left_out
from pyomo_rcf.proof.patterns.diagram import joined
from pyomo_rcf.proof.patterns.layers import Layers, TooWide
from pyomo_rcf.proof.patterns.merging import Copies, merged
from pyomo_rcf.proof.patterns.rule import PatternRule
from pyomo_rcf.proof.problem import Problem
from pyomo_rcf.structure.patterns.compiler import with_rows_put_back
from pyomo_rcf.structure.patterns.spans import Spans
from tests.patterns.models import patterns

SIZE, ROWS = 6, 4


def two_copies(seed, unit=1.0):
    random = np.random.default_rng(seed)
    rows = random.integers(-4, 7, (ROWS, SIZE)) * (random.random((ROWS, SIZE)) < 0.7) * unit
    lower = 1.0 * random.integers(-1, 2, SIZE)
    upper = lower + random.integers(0, 4, SIZE)
    most = rows @ (lower + upper) / 2 // unit * unit + random.integers(-1, 4, ROWS) * unit
    return Problem(
        np.tile(random.normal(size=SIZE), 2),
        3.0,
        sparse.csc_array(np.kron(np.eye(2), rows)),
        np.full(2 * ROWS, -np.inf),
        np.tile(most, 2),
        np.tile(lower, 2),
        np.tile(upper, 2),
        np.ones(2 * SIZE, bool),
    ), patterns(rows, most, lower, upper)


def as_copies(problem):
    claimed = Copies(np.arange(2 * SIZE).reshape(2, -1), np.arange(2 * ROWS).reshape(2, -1))
    return merged(problem, [claimed], np.zeros(problem.row_count, bool), bool)


def rule_for(found, seed=0, share=1.0, unit=1, most_cells=10**6):
    """Its diagram has this share of the rows, in this unit. Labels have the rest."""
    random = np.random.default_rng(seed)
    layers = Layers.of(found, 0, random.permutation(SIZE))
    draws, diagram = random.random(len(layers.sides)), layers.chain()
    for rows in draws < share / 2, (share / 2 <= draws) & (draws < share):
        diagram = layers.only(rows).coarser(unit).refine(diagram, 10**5, most_cells, bool)
    rest = left_out.LeftOut([layers.only((draws >= share) | (unit > 1))], np.array([True]))
    return PatternRule(found, joined([diagram]), rest)


def listed(rule, limit):
    return {tuple(pattern[1:]) for pattern in rule.listed(limit)[1].toarray().T}


@pytest.mark.parametrize("narrow", [{}, {"share": 0.5}, {"share": 0}, {"unit": 3}])
@pytest.mark.parametrize("unit", [1, 0.1, 1e-3, 1e6])
def test_the_bound_the_thresholds_and_the_list(unit, narrow):
    counts = []
    for seed in range(25):
        problem, every = two_copies(seed, unit)
        found = as_copies(problem)
        rule, lower, upper = (
            rule_for(found, seed, **narrow),
            found.problem.lower,
            found.problem.upper.copy(),
        )
        upper[1 + seed % SIZE] = max(upper[1 + seed % SIZE] - 1, lower[1 + seed % SIZE])
        every = every[(every <= upper[1:]).all(axis=1)]
        costs, lower = every @ problem.cost[:SIZE], lower.copy()
        bound = rule.offer(np.array([0.7]), lower, upper)
        least = 3 + 2 * costs.min(initial=np.inf)
        assert bound <= least and bound == pytest.approx(least)
        counts.append(len(every))
        if len(every):
            assert listed(rule, np.inf) == set(map(tuple, every))
            assert rule.cheap_patterns(0).toarray()[1:, 0] @ problem.cost[:SIZE] == pytest.approx(
                costs.min()
            )
            assert {tuple(own[1:]) for own in rule.cheap_patterns(9).toarray().T} <= set(
                map(tuple, every)
            )
            near = every[costs <= costs.min() + 1.5]
            assert listed(rule, bound + 1.5) == set(map(tuple, near))
            for own, end in zip(rule.thresholds(), (problem.lower, problem.upper), strict=True):
                off = np.where(every != end[:SIZE], costs[:, None], np.inf).min(axis=0)
                off += least - costs.min()
                assert (own[1:] <= off).all() and (narrow or own[1:] == pytest.approx(off))
            arcs = rule.narrow(bound + 1.5)
            assert (lower[1:] <= near.min(axis=0)).all() and (upper[1:] >= near.max(axis=0)).all()
            assert narrow or (np.r_[lower[1:], -upper[1:]] == np.c_[near, -near].min(axis=0)).all()
            thin = with_rows_put_back(found, rule.diagram.part(arcs), rule.left_out, Budget())
            assert not thin.left_out.count
            assert listed(thin, thin.offer(np.zeros(1), lower, upper) + 1.5) == set(
                map(tuple, near)
            )
    assert min(counts) == 0 and np.median(counts) > 5


@pytest.mark.parametrize("most", [1, 6, 14, 30])
def test_too_few_labels_only_lower_the_bound(most, monkeypatch):
    monkeypatch.setattr(left_out, "MOST_LABELS", most)
    is_low = []
    for seed in range(40):
        problem, every = two_copies(seed)
        rule = rule_for(found := as_copies(problem), seed, share=0)
        bound = rule.offer(np.zeros(1), found.problem.lower, found.problem.upper)
        least = 3 + 2 * (every @ problem.cost[:SIZE]).min(initial=np.inf)
        assert bound <= least and (bound == np.inf or rule.cheap_patterns(0).shape[1])
        is_low.append(bound < least - 1e-6)
    assert any(is_low)


def test_a_sweep_leaves_no_column_that_a_move_would_serve():
    def spans(members, order):
        return sum(np.ptp(np.argsort(order)[row > 0]) for row in members)

    for seed in range(10):
        random = np.random.default_rng(seed)
        members = np.array([random.permutation(9) < random.integers(2, 5) for _ in range(8)]) * 1.0
        order = np.argsort(Spans(sparse.csr_array(members)).shortened(random.permutation(9), 99))
        moved = (np.insert(np.delete(order, a), b, order[a]) for a in range(9) for b in range(9))
        assert min(spans(members, other) for other in moved) == spans(members, order)


@pytest.mark.parametrize("unit", [np.pi, 1e12 / 7])
def test_entries_that_are_rounded_lose_no_pattern(unit):
    for seed in range(20):
        problem, every = two_copies(seed, unit)
        rule = rule_for(found := as_copies(problem), seed)
        if len(every):
            rule.offer(np.zeros(1), found.problem.lower, found.problem.upper)
            assert listed(rule, np.inf) >= set(map(tuple, every))


@pytest.mark.parametrize("part", ["cost", "lower", "upper", "entries"])
def test_copies_that_differ_in_one_number_are_not_merged(part):
    problem = two_copies(1)[0]
    assert len(as_copies(problem).kinds) == 1
    problem = two_copies(1)[0]
    (problem.matrix.data if part == "entries" else getattr(problem, part))[-1] -= 1
    assert len(as_copies(problem).kinds) == 2


def test_copies_get_the_loosest_of_their_sides():
    problem = two_copies(1)[0]
    problem.row_upper[ROWS] += 5
    (kind,) = as_copies(problem).kinds
    assert kind.most[0] == pytest.approx(problem.row_upper[ROWS], abs=1e-5)


def test_a_diagram_beyond_its_cells_is_declined_and_a_long_list_too():
    found = as_copies(two_copies(1)[0])
    with pytest.raises(TooWide):
        rule_for(found, most_cells=12)
    rule = rule_for(found)
    rule.offer(np.zeros(1), found.problem.lower, found.problem.upper)
    assert rule.listed(np.inf, most=2) is None
