"""Turn a point that is feasible within tolerance into one that is feasible.

A solution that misses a row by 1e-7 can cost less than the optimum. As a cutoff it would be false.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_rcf.core.budget import Budget, OutOfTime
from pyomo_rcf.core.highs import LinearProgram, Outcome
from pyomo_rcf.core.problem import Floats, Mask, Problem
from pyomo_rcf.core.tolerances import HUGE_BOUND, SOLVER_FEASIBILITY

_MOST_REFINEMENTS = 4
# An LP returns values such as 1e-17 for zero, which no relative test can excuse.
_VALUE_NOISE = 1e-15


def rounded(problem: Problem, point: Floats) -> Floats:
    whole = np.where(problem.integer, np.rint(point), point)
    return np.clip(whole, problem.lower, problem.upper) + 0.0


def is_within_tolerance(problem: Problem, point: Floats) -> bool:
    """Whether the point, once rounded, misses no row by more than a backend's own answer may.

    The tolerance is absolute, as theirs is. It shrinks with a small row, and never grows.
    """
    point = rounded(problem, point)
    sizes = problem.magnitudes @ np.maximum(1, abs(point))
    allowed = SOLVER_FEASIBILITY * np.minimum(1, 10 * sizes) + problem.round_off(point)
    return bool((problem.violations(point) <= allowed).all())


def resembles_solution(problem: Problem, point: Floats) -> bool:
    """Whether a solver might have printed this. It says what is worth mending, and no more."""
    tolerance, sizes = 10 * SOLVER_FEASIBILITY, np.maximum(1, abs(point))
    return bool(
        (abs(point - rounded(problem, point)) <= tolerance * sizes).all()
        and (problem.violations(point) <= tolerance * (1 + problem.magnitudes @ sizes)).all()
    )


def made_feasible(
    problem: Problem, point: Floats, budget: Budget, held: Mask | None = None
) -> Floats | None:
    """The one check of a solution: every row holds to round-off, or the answer is None.

    It keeps the rounded integers and the held columns, and mends the rest with LPs if need be.
    """
    if not np.isfinite(point).all():
        return None
    point = rounded(problem, point)
    free = ~problem.integer if held is None else ~problem.integer & ~held
    noise = _VALUE_NOISE * (problem.magnitudes @ free)
    for attempt in range(_MOST_REFINEMENTS + 1):
        round_off, violations = problem.round_off(point), problem.violations(point)
        broken = violations > round_off + noise
        if not broken.any():
            return point
        if attempt == _MOST_REFINEMENTS or not noise[broken].all():
            break
        # Iterative refinement: magnify what is left until the LP's tolerance no longer hides it.
        zoom = 1 / min(1, violations[broken].max()) if attempt else 1.0
        step = _best_step(problem, point, free, zoom, round_off * bool(attempt) / 4, budget)
        if step is None:
            break
        point[free] += step / zoom
        point = np.clip(point, problem.lower, problem.upper)
    return None


def _best_step(
    problem: Problem, point: Floats, free: Mask, zoom: float, allowed: Floats, budget: Budget
) -> Floats | None:
    def magnified(distances: Floats) -> Floats:
        distances = zoom * distances
        return np.where(abs(distances) < HUGE_BOUND, distances, np.copysign(np.inf, distances))

    activity = problem.matrix @ point
    steps = replace(
        problem.with_columns(np.flatnonzero(free)),
        offset=0.0,
        row_lower=magnified(problem.row_lower - activity - allowed),
        row_upper=magnified(problem.row_upper - activity + allowed),
        lower=magnified(problem.lower - point)[free],
        upper=magnified(problem.upper - point)[free],
    )
    lp = LinearProgram(steps, budget, long_running=True)
    outcome = lp.solve()
    if outcome is Outcome.OUT_OF_TIME:
        raise OutOfTime
    return lp.point() if outcome is Outcome.OPTIMAL else None
