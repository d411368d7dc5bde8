"""From a point that misses one row alone to points that miss one other.

Each such point shows that its row cannot be dropped from a conflict (Belov and Marques-Silva 2011).
"""

from __future__ import annotations

import numpy as np

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.problem import Floats, Mask, Problem, ranges


def rotate(problem: Problem, point: Floats, is_needed: Mask, budget: Budget) -> None:
    """Marks the rows. Each step mends the one that is missed, by moving one column."""
    matrix, by_row = problem.matrix, problem.by_row
    allowed = problem.row_tolerances(point) / 2
    lower, upper = problem.row_lower - allowed, problem.row_upper + allowed
    missed = np.flatnonzero(problem.violations(point) > allowed)
    # Each is the row that is missed once a point's column has taken a step.
    waiting = [(int(missed[0]), point, 0, 0.0)] if len(missed) == 1 and len(point) else []
    is_met = np.isin(np.arange(problem.row_count), missed)
    while waiting:
        row, point, moved, step = waiting.pop()
        budget.check()
        is_needed[row], point = True, point.copy()
        point[moved] += step
        activity, own = matrix @ point, slice(*by_row.indptr[row : row + 2])
        columns = by_row.indices[own]
        side = np.clip(activity[row], problem.row_lower[row], problem.row_upper[row])
        steps = (side - activity[row]) / by_row.data[own]
        steps = np.where(
            problem.integer[columns], np.sign(steps) * np.ceil(abs(steps) - 1e-9), steps
        )
        fits = (problem.lower[columns] <= point[columns] + steps) & (
            point[columns] + steps <= problem.upper[columns]
        )
        columns, steps = columns[fits], steps[fits]
        sizes = np.diff(matrix.indptr)[columns]
        entries, owners = (
            ranges(matrix.indptr[columns], sizes),
            np.repeat(np.arange(len(columns)), sizes),
        )
        rows = matrix.indices[entries]
        after = activity[rows] + matrix.data[entries] * steps[owners]
        misses = (after < lower[rows]) | (after > upper[rows])
        is_alone = np.bincount(owners, misses, len(columns))[owners] == 1
        at = np.flatnonzero(misses & is_alone & ~is_met[rows])
        at = at[np.unique(rows[at], return_index=True)[1]]
        is_met[rows[at]] = True
        waiting += [(rows[k], point, columns[owners[k]], steps[owners[k]]) for k in at.tolist()]
