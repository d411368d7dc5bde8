"""A second rule, on top of the first: knapsack rows that share no column are solved exactly.

The safe rule shows that each solution costs at least ``bound + sum(slopes * (x - anchors))``, where
no term is negative. If a knapsack cannot hold all items whose anchor is one, its terms sum to at
least the cheapest way to take enough weight out, which dynamic programming finds.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyomo_rcf.proof.forced_costs import forced_costs
from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem
from pyomo_rcf.proof.rule import Deduction, SafeRule

# The largest weight is scaled to at most this, so that the tables stay small.
_FINEST = 512
# Far above the round-off of adding up a table's costs, none of which is negative.
_MARGIN = 1 - 1e-9
# Knapsacks whose tables are filled together.
_AT_ONCE = 16


@dataclass(frozen=True, eq=False)
class Knapsack:
    """Each solution has ``weights @ x[columns] <= capacity``, in whole numbers."""

    row: int
    columns: Indices
    weights: Indices
    capacity: int


def proven_knapsacks(problem: Problem, rows: Indices) -> list[Knapsack]:
    """Those of the rows that are knapsacks, and share no column with an earlier one."""
    found, is_taken, by_row = [], np.zeros(problem.column_count, bool), problem.by_row
    for row in rows.tolist():
        span = slice(by_row.indptr[row], by_row.indptr[row + 1])
        columns, weights, side = by_row.indices[span], by_row.data[span], problem.row_upper[row]
        if (weights < 0).all():
            weights, side = -weights, -problem.row_lower[row]
        is_knapsack = (weights > 0).all() and problem.binary[columns].all()
        if not is_knapsack or is_taken[columns].any() or not 0 <= side < weights.sum():
            continue
        # Rounding the weights down only admits more, and the capacity's margin is the wider.
        scale = _scale_for(weights)
        whole = (weights * scale * (1 + 1e-11)).astype(np.intp)
        found.append(Knapsack(row, columns, whole, int(side * scale * (1 + 1e-9) + 1e-4)))
        is_taken[columns] = True
    return found


def _scale_for(weights: Floats) -> float:
    """The least that makes all weights whole, as for tenths or thousands, or else the finest."""
    shares, tops = weights / weights.max(), np.arange(1, _FINEST + 1)
    for some in shares[:4], shares:
        scaled = tops[:, None] * some
        tops = tops[(abs(scaled - np.rint(scaled)) <= 1e-12 * scaled).all(axis=1)]
    return float((tops[0] if len(tops) else _FINEST) / weights.max())


def owners_and_weights(knapsacks: list[Knapsack], column_count: int) -> tuple[Indices, Indices]:
    """By column. A column in no knapsack is in a last one, where it weighs nothing."""
    owners, weights = np.full(column_count, len(knapsacks)), np.zeros(column_count, np.intp)
    for k, knapsack in enumerate(knapsacks):
        owners[knapsack.columns], weights[knapsack.columns] = k, knapsack.weights
    return owners, weights


def side_by_side(owners: Indices, count: int) -> tuple[Mask, Indices]:
    """A row for each owner: which cells hold an item, and the items of those cells in turn."""
    sizes = np.bincount(owners, minlength=count)
    return np.arange(sizes.max(initial=0) + 1) < sizes[:, None], np.argsort(owners, kind="stable")


def sharpened(deduction: Deduction, rule: SafeRule, knapsacks: list[Knapsack]) -> Deduction:
    """A deduction in which each term holds by itself, and no longer their sum."""
    slopes, anchors, bound = deduction.slopes.copy(), deduction.anchors.copy(), deduction.bound
    for first in range(0, len(knapsacks), _AT_ONCE):
        group = knapsacks[first : first + _AT_ONCE]
        columns = np.concatenate([knapsack.columns for knapsack in group])
        weights = np.concatenate([knapsack.weights for knapsack in group])
        owners = np.repeat(np.arange(len(group)), [len(knapsack.columns) for knapsack in group])
        # The rule leaves out the columns that are fixed at zero.
        at = np.minimum(np.searchsorted(rule.columns, columns), len(slopes) - 1)
        is_kept = rule.columns[at] == columns
        rooms = np.array([knapsack.capacity for knapsack in group])
        rooms -= np.bincount(owners, weights * rule.lower[at] * is_kept, len(group)).astype(np.intp)
        is_free = is_kept & (rule.lower[at] < rule.upper[at]) & (rooms[owners] >= 0)
        at, (is_item, _) = at[is_free], side_by_side(owners[is_free], len(group))
        own_slopes, own_weights = np.zeros(is_item.shape), np.zeros(is_item.shape, np.intp)
        own_slopes[is_item], own_weights[is_item] = slopes[at], weights[is_free]
        least, if_out, if_in = forced_costs(own_slopes, own_weights, np.maximum(rooms, 0))
        least *= _MARGIN
        rises = np.minimum(np.maximum(if_in, if_out), 1e100) * _MARGIN**2 - least[:, None]
        rises, stays_out = np.maximum(0, rises[is_item]), (if_in > if_out)[is_item]
        slopes[at], anchors[at] = np.where(stays_out, rises, -rises), ~stays_out
        bound = float(np.nextafter(bound + least.sum() * _MARGIN, -np.inf))
    return replace(deduction, bound=bound, slopes=slopes, anchors=anchors, uses_knapsacks=True)
