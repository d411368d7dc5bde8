"""Round the sides of rows of integers. Each row alone keeps exactly its solutions."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_rcf.proof.problem import Problem, common

# Whole numbers are exact up to here, and so are their sums.
_LARGEST = 2.0**40


def with_rounded_rows(problem: Problem) -> Problem:
    """``3 x + 6 z <= 13.7 y`` becomes ``3 x + 6 z <= 12 y``, for a binary ``y``."""
    matrix = problem.by_row.copy()
    rows, sizes = np.repeat(np.arange(problem.row_count), problem.row_sizes), abs(matrix.data)
    signs = 1.0 * np.isinf(problem.row_lower) - np.isinf(problem.row_upper)
    sides = np.where(signs > 0, problem.row_upper, -problem.row_lower)
    largest = np.zeros(problem.row_count)
    np.maximum.at(largest, rows, sizes)
    # A row's one largest entry may be a capacity.
    at = np.flatnonzero((sizes == largest[rows]) & problem.binary[matrix.indices])
    switches = common(rows[at], at, problem.row_count, -1).astype(np.intp)
    sizes[switches[switches >= 0]] = 0
    is_odd = (sizes != np.rint(sizes)) | (sizes > _LARGEST)
    steps = np.zeros(problem.row_count, np.int64)
    np.gcd.at(steps, rows, np.where(is_odd, 0, sizes).astype(np.int64))
    is_whole = problem.is_discrete_row & (np.bincount(rows, is_odd, len(steps)) == 0)
    own = np.flatnonzero(is_whole & (signs != 0) & (steps > 0) & (abs(sides) < _LARGEST))
    switches, signs, steps = switches[own], signs[own], steps[own]
    entries = np.where(switches >= 0, signs * matrix.data[switches], 0)
    off, on = (
        steps * np.floor((side + problem.allowances[own]) / steps)
        for side in (sides[own], sides[own] - entries)
    )
    matrix.data[switches[switches >= 0]] = (signs * (off - on))[switches >= 0]
    matrix.eliminate_zeros()
    lower, upper = problem.row_lower.copy(), problem.row_upper.copy()
    upper[own[signs > 0]], lower[own[signs < 0]] = off[signs > 0], -off[signs < 0]
    return replace(problem, matrix=matrix.tocsc(), row_lower=lower, row_upper=upper)
