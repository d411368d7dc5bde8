"""Choose the one row over the switches that stays in the subproblem."""

from __future__ import annotations

import numpy as np

from pyomo_rcf.proof.blocks.partition import Blocks
from pyomo_rcf.proof.blocks.rule import with_implied_switch_row
from pyomo_rcf.proof.problem import Floats, Indices

# For a fit of the weights to a size for each job and a unit for each knapsack.
_FITTING_ROUNDS = 6


def with_switch_row(blocks: Blocks, assignments: Indices) -> Blocks:
    """The model's own equality, or else that the open sites hold the demand, or else its budget."""
    problem, first = blocks.problem, blocks.first_switch
    if (count := problem.column_count - first) < 2:
        return blocks
    rows = problem.matrix.indices[problem.matrix.indptr[first] :]
    sizes = np.bincount(rows, minlength=problem.row_count)
    own = np.flatnonzero((sizes == problem.row_sizes) & (2 * sizes > count))
    equalities = own[problem.row_lower[own] == problem.row_upper[own]]
    if not len(equalities) and blocks.weights.any():
        implied = with_implied_switch_row(blocks, _demands(blocks, assignments))
        if implied is not blocks:
            return implied
    return blocks.keeping([*equalities, *own][0]) if len(own) else blocks


def _demands(blocks: Blocks, assignments: Indices) -> Floats:
    """By row: how much room a unit of it takes, whichever unit each knapsack measures in."""
    problem, first = blocks.problem, blocks.first_switch
    at = np.flatnonzero((assignments[:first] >= 0) & (blocks.weights[:first] > 0))
    rows, owners, logs = assignments[at], blocks.owners[at], np.log(blocks.weights[at])
    per_row, per_owner = np.bincount(rows, minlength=problem.row_count), np.bincount(owners)
    sizes = np.zeros(problem.row_count)
    for _ in range(_FITTING_ROUNDS):
        units = np.bincount(owners, logs - sizes[rows]) / np.maximum(per_owner, 1)
        sizes = np.bincount(rows, logs - units[owners], len(sizes)) / np.maximum(per_row, 1)
    return np.where((per_row > 0) & (problem.row_lower > 0), np.exp(sizes), 0)
