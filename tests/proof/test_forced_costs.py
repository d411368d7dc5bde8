"""The knapsack tables and the packer, against enumeration and a plain table."""

import itertools

import numpy as np
import pytest

from pyomo_rcf.duals.packing import Packer
from pyomo_rcf.proof import forced_costs as module


def knapsacks(seed, most_items):
    """Gains that follow the weights are the hard kind, and whole ones tie."""
    random = np.random.default_rng(seed)
    shape = 4, int(random.integers(1, most_items + 1))
    weights = random.integers(0, random.choice([4, 30, 200]), shape)
    slopes = random.normal(-2, 5, shape) - random.choice([0, 1, 3]) * weights
    slopes = (slopes.round() if seed % 2 else slopes) * random.choice([1e-4, 1, 1e7])
    rooms = (weights.sum(axis=1) * random.uniform(0, 1.1, 4)).astype(np.intp)
    return np.pad(slopes, ((0, 0), (0, 1))), np.pad(weights, ((0, 0), (0, 1))), rooms


def enumerated(slopes, weights, room):
    choices = np.array(list(itertools.product([0, 1], repeat=len(slopes))))
    choices = choices[choices @ weights <= room]
    costs = choices @ slopes - np.minimum(slopes, 0).sum()
    forced = [np.where(choices == side, costs[:, None], np.inf).min(axis=0) for side in (0, 1)]
    return np.hstack([costs.min(), *forced])


@pytest.mark.parametrize("in_table", [0, 1, 3, 32])
def test_floors_hold_for_any_table_and_are_exact_if_it_has_all_items(in_table, monkeypatch):
    monkeypatch.setattr(module, "_IN_TABLE", in_table)
    for seed in range(150):
        slopes, weights, rooms = knapsacks(seed, 9)
        floors = np.column_stack(module.forced_costs(slopes, weights, rooms))
        for own, *knapsack in zip(floors, slopes, weights, rooms, strict=True):
            truth, size = enumerated(*knapsack), abs(knapsack[0]).sum()
            assert (own <= truth + 1e-15 * size).all(), seed
            if in_table == 32:
                assert own == pytest.approx(truth, abs=1e-9 * size), seed


def least_by_table(slopes, weights, room):
    table = np.zeros(room + 1)
    for slope, weight in zip(slopes, weights, strict=True):
        if weight <= room:
            table[weight:] = np.minimum(table[weight:], table[: room + 1 - weight] + slope)
    return table[-1]


def test_long_knapsacks_are_nearly_always_solved_exactly():
    floors_met = packed_best = total = 0
    for seed in range(40):
        slopes, weights, rooms = knapsacks(seed, 120)
        floors = module.forced_costs(slopes, weights, rooms)[0] + np.minimum(slopes, 0).sum(axis=1)
        packer = Packer(np.repeat(np.arange(4), slopes.shape[1]), weights.ravel(), rooms)
        chosen = packer.best(slopes.ravel()).reshape(slopes.shape)
        best = np.array(list(map(least_by_table, slopes, weights, rooms)))
        noise = 1e-9 * abs(slopes).sum(axis=1)
        assert (floors <= best + 1e-6 * noise).all(), seed
        floors_met += (floors >= best - noise).sum()
        fits = (chosen * weights).sum(axis=1) <= rooms
        packed_best += (fits & ((chosen * slopes).sum(axis=1) <= best + noise)).sum()
        total += len(rooms)
    assert min(floors_met, packed_best) > 0.9 * total
