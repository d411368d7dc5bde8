"""A row's whole-numbered knapsack admits all that the row does, and little more."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

from pyomo_rcf.proof.knapsacks import proven_knapsacks
from pyomo_rcf.proof.problem import Problem

POINTS = np.array(list(itertools.product([0, 1], repeat=7)))


def admitted(weights, side):
    row = sparse.csc_array(np.array([weights], float)), np.array([-np.inf]), np.array([float(side)])
    problem = Problem(np.zeros(7), 0.0, *row, np.zeros(7), np.ones(7), np.ones(7, bool))
    (knapsack,) = proven_knapsacks(problem, np.array([0]))
    return POINTS @ knapsack.weights <= knapsack.capacity


@pytest.mark.parametrize("unit", ["1", "1/10", "1/3", "7/1000000000", "15000", "1048577"])
def test_weights_with_a_common_unit_are_exact(unit):
    for random in map(np.random.default_rng, range(40)):
        counts = random.integers(1, 60, 7)
        most = int(counts[:3].sum())
        found = admitted([int(count) * Fraction(unit) for count in counts], most * Fraction(unit))
        assert (found == (POINTS @ counts <= most)).all()


def test_other_weights_are_rounded_down():
    for random in map(np.random.default_rng, range(200)):
        weights = random.random(7) * 10.0 ** random.integers(-6, 9)
        loads, side = POINTS @ weights, weights[:3].sum()
        found = admitted(weights, side)
        assert found[loads <= side].all() and not found[loads > side + 0.02 * weights.max()].any()
