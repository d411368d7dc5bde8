"""What blocks need of their columns: finite bounds, and whole values where those come free."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_rcf.proof.flow_bounds import flow_bounds
from pyomo_rcf.proof.implied import implied_box
from pyomo_rcf.proof.problem import Mask, Problem, rounded_inward, snapped
from pyomo_rcf.proof.tolerances import HUGE_BOUND


def is_unbounded(problem: Problem) -> Mask:
    return (problem.lower <= -HUGE_BOUND) | (problem.upper >= HUGE_BOUND)


def bounded(problem: Problem, dominance: bool) -> Problem:
    """With the missing bounds that rows imply, or beyond which a penalty column is of no use."""
    for step in "upper", "both", "upper":
        if not (is_missing := is_unbounded(problem)).any():
            break
        if step == "both":
            box = implied_box(problem, np.inf)
            lower, upper = rounded_inward(box.lower, box.upper, problem.integer)
            problem = replace(problem, lower=lower, upper=upper)
        else:
            may_lower = (is_missing | ~problem.integer) & dominance
            problem = replace(problem, upper=flow_bounds(problem, is_missing, may_lower).upper)
    return problem


def implied_integers(problem: Problem) -> Mask:
    """The integers, and the columns that some best completion of any integers has whole.

    Such a column has whole bounds. In its rows all else is a multiple of its entry. It has either
    one row, or rows with no other continuous column.
    """
    if problem.integer.all():
        return problem.integer
    rows, sizes, columns = problem.matrix.indices, abs(problem.matrix.data), problem.entry_columns
    is_whole = (problem.lower % 1 == 0) & (problem.upper % 1 == 0)
    is_continuous, units = ~problem.integer[columns], np.ones(problem.row_count)
    is_shared = (np.bincount(rows, is_continuous, len(units)) > 1)[rows]
    is_whole &= (np.diff(problem.matrix.indptr) <= 1) | (
        np.bincount(columns, is_shared, len(is_whole)) == 0
    )
    units[rows[is_continuous]] = sizes[is_continuous]
    steps = snapped(sizes / units[rows])
    is_broken = np.where(is_continuous, (steps != 1) | ~is_whole[columns], steps % 1 != 0)
    sides = snapped(np.array([problem.row_lower, problem.row_upper]) / units)
    is_bad = (np.bincount(rows, is_broken, len(units)) > 0) | (sides != np.rint(sides)).any(axis=0)
    return problem.integer | (is_whole & (np.bincount(columns, is_bad[rows], len(is_whole)) == 0))
