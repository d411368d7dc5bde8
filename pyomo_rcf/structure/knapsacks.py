"""Find the knapsack rows of an assignment model."""

from __future__ import annotations

import numpy as np

from pyomo_rcf.proof.knapsacks import Knapsack, proven_knapsacks
from pyomo_rcf.proof.problem import Problem

# One knapsack alone has nearly no LP gap, and a few among other rows close little of theirs.
_FEWEST, _LEAST_SHARE = 2, 0.5
_FEWEST_ITEMS = 3


def knapsacks_of(problem: Problem) -> list[Knapsack]:
    """Rows of unequal weights that share no column, and together have most columns."""
    matrix, sizes = problem.matrix, problem.row_sizes
    is_bounded = np.isfinite(problem.upper - problem.lower).all()
    if not (problem.integer.all() and is_bounded) or problem.is_set_model:
        return []
    sums, squares = (np.bincount(matrix.indices, matrix.data**k, len(sizes)) for k in (1, 2))
    rows = np.flatnonzero((squares * sizes > sums**2 * (1 + 1e-9)) & (sizes >= _FEWEST_ITEMS))
    if not 0 < sizes[rows].sum() < 4 * problem.column_count:
        return []
    # A budget row over all columns must not displace the others.
    found = proven_knapsacks(problem, rows[np.argsort(sizes[rows], kind="stable")])
    items = sum(len(knapsack.columns) for knapsack in found)
    return found if len(found) >= _FEWEST and items >= _LEAST_SHARE * problem.column_count else []
