"""The diagram's oracle and the check of copies, against brute force."""

import numpy as np
import pytest
from scipy import sparse

from pyomo_rcf.proof.patterns.diagram import MOST_CELLS, TooWide, diagram_of, joined
from pyomo_rcf.proof.patterns.merging import Copies, merged
from pyomo_rcf.proof.patterns.rule import PatternRule
from pyomo_rcf.proof.problem import Problem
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
    return merged(problem, [claimed], np.zeros(problem.row_count, bool), lambda: None)


def rule_for(found, seed=0, most_cells=MOST_CELLS):
    order = np.random.default_rng(seed).permutation(SIZE)
    parts = [diagram_of(found, k, order, most_cells, bool) for k in range(len(found.kinds))]
    return PatternRule(found, joined(parts))


def listed(rule, limit):
    return {tuple(pattern[1:]) for pattern in rule.listed(limit)[1].toarray().T}


@pytest.mark.parametrize("unit", [1, 0.1, 1e-3, 1e6])
def test_the_bound_the_thresholds_and_the_list(unit):
    counts = []
    for seed in range(40):
        problem, every = two_copies(seed, unit)
        found = as_copies(problem)
        rule, lower, upper = rule_for(found, seed), found.problem.lower, found.problem.upper.copy()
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
            arcs = rule.narrow(bound + 1.5)
            assert (lower[1:] == near.min(axis=0)).all() and (upper[1:] == near.max(axis=0)).all()
            thin = PatternRule(found, rule.diagram.part(arcs))
            assert listed(thin, thin.offer(np.zeros(1), lower, upper) + 1.5) == set(
                map(tuple, near)
            )
    assert min(counts) == 0 and np.median(counts) > 5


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
