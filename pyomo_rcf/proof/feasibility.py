"""Whether a point is a solution. A cutoff is only as true as this check."""

from __future__ import annotations

import numpy as np

from pyomo_rcf.proof.problem import Floats, Mask, Problem
from pyomo_rcf.proof.tolerances import SOLVER_FEASIBILITY

# An LP returns values such as 1e-17 for zero, which no relative test can excuse.
_VALUE_NOISE = 1e-15


def broken_rows(problem: Problem, point: Floats, from_lp: Mask) -> Mask:
    """The rows that a rounded point misses by more than round-off. A solution has none."""
    noise = _VALUE_NOISE * (problem.magnitudes @ from_lp)
    return problem.violations(point) > problem.round_off(point) + noise


def rounded(problem: Problem, point: Floats) -> Floats:
    whole = np.where(problem.integer, np.rint(point), point)
    return np.clip(whole, problem.lower, problem.upper) + 0.0


def is_within_tolerance(problem: Problem, point: Floats) -> bool:
    """Whether the point, once rounded, misses no row by more than a backend's own answer may."""
    point = rounded(problem, point)
    return bool((problem.violations(point) <= problem.row_tolerances(point)).all())


def resembles_solution(problem: Problem, point: Floats) -> bool:
    """Whether a solver might have printed this. It says what is worth mending, and no more."""
    tolerance, sizes = 10 * SOLVER_FEASIBILITY, np.maximum(1, abs(point))
    return bool(
        (abs(point - rounded(problem, point)) <= tolerance * sizes).all()
        and (problem.violations(point) <= tolerance * (1 + problem.magnitudes @ sizes)).all()
    )
