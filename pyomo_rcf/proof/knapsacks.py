"""A second rule, on top of the first: knapsack rows that share no column are solved exactly.

The safe rule shows that each solution costs at least ``bound + sum(slopes * (x - anchors))``, where
no term is negative. If a knapsack cannot hold all items whose anchor is one, its terms sum to at
least the cheapest way to take enough weight out, which dynamic programming finds.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyomo_rcf.proof.problem import Floats, Indices, Problem
from pyomo_rcf.proof.rule import Deduction, SafeRule

# The largest weight is scaled to at most this, so that the tables stay small.
_FINEST = 512
# Far above the round-off of adding up a table's costs, none of which is negative.
_MARGIN = 1 - 1e-9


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
        is_coarse = weights.max() <= _FINEST and not (weights % 1).any()
        # A power of two scales exactly. Rounding the weights down only admits more.
        scale = 1.0 if is_coarse else 2.0 ** np.floor(np.log2(_FINEST / weights.max()))
        capacity = int(side * scale * (1 + 1e-9) + 1e-6)
        found.append(Knapsack(row, columns, (weights * scale).astype(np.intp), capacity))
        is_taken[columns] = True
    return found


def _removal_costs(weights: list[int], costs: list[float], most: int) -> Floats:
    """At ``[k, w]``, the least cost of items among the first ``k`` that weigh ``w`` or more."""
    pad = max(weights, default=0)
    table = np.full((len(weights) + 1, pad + most + 1), np.inf)
    table[:, : pad + 1] = 0
    for k, (weight, cost) in enumerate(zip(weights, costs, strict=True)):
        before = table[k]
        taken = before[pad - weight : pad - weight + most + 1] + cost
        np.minimum(before[pad:], taken, out=table[k + 1, pad:])
    return table[:, pad:]


def sharpened(deduction: Deduction, rule: SafeRule, knapsacks: list[Knapsack]) -> Deduction:
    """A deduction in which each term holds by itself, and no longer their sum."""
    slopes, anchors, bound = deduction.slopes.copy(), deduction.anchors.copy(), deduction.bound
    for knapsack in knapsacks:
        # The rule leaves out the columns that are fixed at zero.
        at = np.minimum(np.searchsorted(rule.columns, knapsack.columns), len(slopes) - 1)
        is_kept = rule.columns[at] == knapsack.columns
        at, weights = at[is_kept], knapsack.weights[is_kept]
        room, is_free = (
            knapsack.capacity - int(weights @ rule.lower[at]),
            rule.lower[at] < rule.upper[at],
        )
        if room < 0 or not is_free.any():
            continue
        at, weights = at[is_free], weights[is_free]
        if_out, if_in = np.minimum(_forced_costs(slopes[at], weights, room), 1e100) * _MARGIN
        least = min(if_out[0], if_in[0])
        rises = np.maximum(0, np.maximum(if_in, if_out) * _MARGIN - least)
        slopes[at], anchors[at] = np.where(if_in > if_out, rises, -rises), if_in <= if_out
        bound = float(np.nextafter(bound + least, -np.inf))
    return replace(deduction, bound=bound, slopes=slopes, anchors=anchors, uses_knapsacks=True)


def _forced_costs(slopes: Floats, weights: Indices, room: int) -> Floats:
    """The least sum of the knapsack's terms with each item out, and with it in."""
    is_wanted = slopes < 0
    own, costs = weights[is_wanted], -slopes[is_wanted]
    excess = int(own.sum()) - room
    most = max(0, excess + int(weights.max()))
    forward = _removal_costs(own.tolist(), costs.tolist(), most)
    backward = _removal_costs(own[::-1].tolist(), costs[::-1].tolist(), most)[::-1]
    forced = np.array(
        [
            np.full(len(slopes), forward[-1, max(0, excess)]),
            slopes + forward[-1, np.maximum(0, excess + weights)],
        ]
    )
    # The items before one take out some weight, and those after it the rest.
    before = np.arange(max(0, excess) + 1)
    for side, needed in enumerate([excess - own, np.full(len(own), excess)]):
        after = np.take_along_axis(backward[1:], np.maximum(0, needed[:, None] - before), 1)
        least = (forward[:-1, : len(before)] + after).min(axis=1)
        forced[side, is_wanted] = least if side else least + costs
    return forced
