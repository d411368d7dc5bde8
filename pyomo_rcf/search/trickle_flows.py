"""Stop a trickle flow in a backend's answer, such as ``flow <= 1e7 * open`` with ``open = 5e-7``.

Branching on that integer is exact, where the backend's tolerance is not.
"""

from __future__ import annotations

import numpy as np

from pyomo_rcf.proof.feasibility import rounded
from pyomo_rcf.proof.problem import Core, Floats, Problem

# With entries this far apart in a row, an integer's tolerance is a whole unit of another column.
_TRICKLE_RATIO = 1e5


def may_trickle(problem: Problem) -> bool:
    matrix = problem.magnitudes
    if matrix.data.max(initial=0) < _TRICKLE_RATIO * matrix.data.min(initial=np.inf):
        return False
    least = np.full(problem.row_count, np.inf)
    np.minimum.at(least, matrix.indices, matrix.data)
    is_integer = np.repeat(problem.integer, np.diff(matrix.indptr))
    return bool((is_integer & (matrix.data >= _TRICKLE_RATIO * least[matrix.indices])).any())


def split_at_trickle(problem: Problem, core: Core, point: Floats) -> list[Core]:
    """Cores that together hold all of this one's solutions. The point's own comes last."""
    part = core.problem
    whole = rounded(part, point)
    broken = part.violations(whole) > part.round_off(whole)
    weights = broken @ part.magnitudes
    # A backend may print the rounded value, so a large entry in a broken row is suspect anyway.
    scores = (abs(point - whole) + 1e-12) * (weights + 1e-12)
    j = int(np.where(part.integer & (part.lower < part.upper), scores, -1).argmax())
    value, column, parts = whole[j], core.columns[j], []
    for low, high in (part.lower[j], value - 1), (value + 1, part.upper[j]), (value, value):
        if low <= high:
            lower, upper = core.full_bounds()
            lower[column], upper[column] = low, high
            parts.append(problem.restricted(lower, upper))
    return parts
