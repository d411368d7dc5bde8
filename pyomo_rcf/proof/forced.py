"""Fix the integers that single rows leave one value, each with its row as the reason."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_rcf.proof.domain import Domain
from pyomo_rcf.proof.links import grouped
from pyomo_rcf.proof.presolve import MOST_ROUNDS, RowBounds, reduction, row_bounds
from pyomo_rcf.proof.problem import Problem
from pyomo_rcf.proof.reasons import Reason

PRESOLVE = "presolve"


def forced_bounds(given: Problem) -> list[RowBounds]:
    """Round by round. Each rests on the given bounds and on the earlier rounds alone."""
    core, rounds = given.whole(), []
    for _ in range(MOST_ROUNDS):
        problem = core.problem
        if not len((bounds := row_bounds(problem)).rows) and (problem.lower < problem.upper).all():
            break
        lower, upper = bounds.box(problem)
        is_fixed = problem.integer & (lower == upper)
        if not is_fixed.any() or (found := reduction(problem, ~is_fixed)) is None:
            break
        bounds, inner = found
        if len(bounds.rows):
            rows, columns = core.rows[bounds.rows], core.columns[bounds.columns]
            rounds.append(replace(bounds, rows=rows, columns=columns))
        core = core.then(inner)
    return rounds


def fix_by_rows(domain: Domain, rounds: list[RowBounds]) -> None:
    """The domain's problem starts with the given rows. These bounds hold under any limit."""
    for bounds in rounds:
        columns, values, is_upper = bounds.columns, bounds.values, bounds.slopes > 0
        lower, upper = domain.lower[columns], domain.upper[columns]
        is_new = (lower <= values) & (values <= upper) & (lower < upper)
        for at in grouped(np.flatnonzero(is_new), 2 * bounds.rows + (bounds.signs > 0)):
            reason = Reason(PRESOLVE, True, bounds.rows[at[:1]], -bounds.signs[at[:1]])
            domain._move(reason, columns[at], is_upper[at], values[at], np.full(len(at), np.inf))
        domain._view = None
        domain._follow_links(columns[is_new])
