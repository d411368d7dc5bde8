"""Turn a point that is feasible within tolerance into one that is feasible.

A solution that misses a row by 1e-7 can cost less than the optimum. As a cutoff it would be false.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_rcf.lp.budget import Budget, OutOfTime
from pyomo_rcf.lp.highs import LinearProgram, Outcome
from pyomo_rcf.proof.feasibility import broken_rows, rounded
from pyomo_rcf.proof.problem import Floats, Mask, Problem
from pyomo_rcf.proof.tolerances import HUGE_BOUND

_MOST_REFINEMENTS = 4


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
    can_be_mended = problem.magnitudes @ free > 0
    for attempt in range(_MOST_REFINEMENTS + 1):
        broken = broken_rows(problem, point, free)
        if not broken.any():
            return point
        if attempt == _MOST_REFINEMENTS or not can_be_mended[broken].all():
            break
        round_off, violations = problem.round_off(point), problem.violations(point)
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
