"""The cost that breaking a proven bound would force, as high as its stored multipliers show."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_rcf.proof.bounds import LOWER, UPPER, NoSolution
from pyomo_rcf.proof.domain import Domain

_MOST_BISECTIONS = 8


def forced_cost(domain: Domain, side: int, column: int) -> float:
    """No solution that breaks this bound costs less.

    A solution either breaks a bound that holds below some level, and costs that level, or keeps
    all such bounds, and costs what the multipliers prove within them. Any level gives a floor.
    """
    holds_below = domain.holds_below
    best = float(holds_below[side, column])
    levels = np.unique(np.r_[holds_below[holds_below > best], math.inf])
    for _ in range(_MOST_BISECTIONS):
        if not len(levels) or best == math.inf:
            break
        middle = len(levels) // 2
        within = _cost_within(domain, side, column, holds_below >= levels[middle])
        best = max(best, min(within, float(levels[middle])))
        levels = levels[middle + 1 :] if within > levels[middle] else levels[:middle]
    return best


def _cost_within(domain: Domain, side: int, column: int, kept: np.ndarray) -> float:
    problem, reason = domain.problem, domain.bound_reasons[side, column]
    lower = np.where(kept[LOWER], domain.lower, problem.lower)
    upper = np.where(kept[UPPER], domain.upper, problem.upper)
    step = int(problem.integer[column])
    if side == UPPER:
        lower[column], upper[column] = domain.upper[column] + step, problem.upper[column]
    else:
        lower[column], upper[column] = problem.lower[column], domain.lower[column] - step
    broken = Domain(replace(problem, lower=lower, upper=upper), math.inf)
    try:
        broken.offer(reason.dense(problem), reason.method, reason.ray)
    except NoSolution:
        return math.inf
    return broken.bound
