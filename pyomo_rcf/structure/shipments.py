"""Propose whole shipments for a point in which they were flows."""

from __future__ import annotations

import numpy as np

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.highs import LinearProgram, Outcome
from pyomo_rcf.proof.feasibility import resembles_solution, rounded
from pyomo_rcf.proof.normal_form import NormalForm
from pyomo_rcf.proof.problem import Floats


def whole_point(normal: NormalForm, point: Floats, budget: Budget) -> Floats:
    """In the given columns. Split flows give way to a vertex, which costs no more. Not checked."""
    problem, given = normal.problem, normal.given_point(point)
    is_split = normal.has_flows and len(normal.given.fractional(given))
    if not (is_split and resembles_solution(problem, point)):
        return given
    box = np.where(problem.integer, rounded(problem, point), [problem.lower, problem.upper])
    core = problem.restricted(*box)
    lp = LinearProgram(core.problem, budget, long_running=True)
    budget.work += problem.matrix.nnz
    is_solved = lp.solve() is Outcome.OPTIMAL
    return normal.given_point(core.full_point(lp.point())) if is_solved else given
