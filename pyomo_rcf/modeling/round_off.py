"""Take out of a problem the entries that only round-off in the user's data has left."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_rcf.proof.problem import Problem
from pyomo_rcf.proof.tolerances import ROUND_OFF_ENTRY, SOLVER_FEASIBILITY


def without_round_off(problem: Problem) -> Problem:
    """Rows in very small units are scaled up later, and so would these entries be.

    What is left of large numbers, as in ``2e-7 * x <= 0``, is as large as those units. It is taken
    for round-off if it is alone in its row, and never reaches the tolerance.
    """
    if abs(problem.matrix.data).min(initial=1) > SOLVER_FEASIBILITY:
        return problem
    sizes = problem.magnitudes @ np.maximum(1, problem.reach)
    is_void = (problem.row_sizes == 1) & (sizes <= SOLVER_FEASIBILITY)
    matrix = problem.matrix.copy()
    matrix.data[(abs(matrix.data) < ROUND_OFF_ENTRY) | is_void[matrix.indices]] = 0
    matrix.eliminate_zeros()
    return replace(problem, matrix=matrix)
