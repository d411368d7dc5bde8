"""Where probes run, and how far they push: all that `exact` and `strong` differ in."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_rcf.lp.root import Root
from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem
from pyomo_rcf.proof.tolerances import ON_BOUND

# An end farther from the root than this is probed here instead, where the LP is still accurate.
_FARTHEST_PUSH = 1e7
_LONGEST_STRETCH = 1e4


class WholeLP:
    """All rows and bounds. Each end of each integer range is probed."""

    method = "strong"
    takes_any_dual = True

    def __init__(self, problem: Problem, root: Root) -> None:
        self.problem = problem
        self.origin, self.origin_cost = root.point, root.objective

    def bounds(self, columns: Indices, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The LP's bounds on these columns, given the domain's."""
        return lower, upper

    def targets(self, columns: Indices, lower: Floats, upper: Floats) -> Floats:
        """The value to push each column down to, and up to. NaN where there is no probe."""
        center = np.rint(self.origin[columns])
        ends = (
            np.maximum(lower, center - _FARTHEST_PUSH),
            np.minimum(upper, center + _FARTHEST_PUSH),
        )
        return np.where(self.problem.integer[columns] & (lower < upper), ends, np.nan)

    def stretch(self, cost: float, limit: float) -> float:
        """How many times its distance from the origin a witness of this cost can be moved out."""
        return 1.0


class TangentCone(WholeLP):
    """Only the rows and bounds active at the root, so that every dual is optimal for the root."""

    method = "exact"
    takes_any_dual = False

    def __init__(self, problem: Problem, root: Root) -> None:
        super().__init__(problem, root)
        self._is_active = np.array(active_bounds(problem, root.point))
        row_at_lower, row_at_upper = active_sides(problem, root.point)
        self.problem = replace(
            problem,
            row_lower=np.where(row_at_lower, problem.row_lower, -np.inf),
            row_upper=np.where(row_at_upper, problem.row_upper, np.inf),
        )

    def bounds(self, columns: Indices, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        kept = self._is_active[:, columns] | (lower == upper)
        return np.where(kept[0], lower, -np.inf), np.where(kept[1], upper, np.inf)

    def targets(self, columns: Indices, lower: Floats, upper: Floats) -> Floats:
        movable = self._is_active[::-1, columns] & self.problem.integer[columns] & (lower < upper)
        return np.where(movable, [upper - 1, lower + 1], np.nan)

    def stretch(self, cost: float, limit: float) -> float:
        room, used = limit - self.origin_cost, cost - self.origin_cost
        return 1.0 if used >= room else room / max(used, room / _LONGEST_STRETCH)


def active_bounds(problem: Problem, point: Floats) -> tuple[Mask, Mask]:
    near = ON_BOUND * (1 + abs(point))
    return point - problem.lower <= near, problem.upper - point <= near


def active_sides(problem: Problem, point: Floats) -> tuple[Mask, Mask]:
    activity = problem.matrix @ point
    near = ON_BOUND * (1 + problem.magnitudes @ abs(point))
    is_equality = problem.row_lower == problem.row_upper
    return (
        (activity - problem.row_lower <= near) | is_equality,
        (problem.row_upper - activity <= near) | is_equality,
    )
