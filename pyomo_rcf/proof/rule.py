"""The one safe rule: any multipliers in, valid bounds out. docs/method.md derives it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pyomo_rcf.proof.allowance import WAIVED_SHARE, firm_and_soft
from pyomo_rcf.proof.implied import Box
from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem, dot
from pyomo_rcf.proof.tolerances import EPSILON, HUGE_BOUND, LEAST_MARGIN, WIDE_BOUND

# Against a bound that nothing makes finite, a reduced cost below this share of its terms counts
# as zero. It is the rule's only assumption, and its use is reported.
DUAL_TOLERANCE = 1e-9
# A multiplier this far below the largest is the LP solver's noise.
_MULTIPLIER_NOISE = 1e-13

_NO_POSITIONS = np.empty(0, np.intp)


@dataclass(frozen=True, eq=False)
class Deduction:
    """Every feasible x costs at least ``bound + sum(slopes * (x - anchors))``, no term negative.

    The arrays run over the rule's columns. For a ray, "costs" means zero. If ``only`` is set, that
    one column has no finite anchor: its term may be negative, so nothing follows for the others,
    and its slope is known only to the relative ``slope_error``.
    """

    multipliers: Floats
    bound: float
    slopes: Floats
    anchors: Floats
    assumes_tolerance: bool
    only: int | None = None
    slope_error: float = 0.0


class SafeRule:
    """The rule on a box. Columns fixed at zero add nothing to any sum, so they are left out."""

    def __init__(self, problem: Problem, box: Box) -> None:
        kept = (box.lower != 0) | (box.upper != 0)
        self.columns = columns = np.flatnonzero(kept)
        self.lower, self.upper = box.lower[columns], box.upper[columns]
        self._cost, self._offset = problem.cost[columns], problem.offset
        matrix = problem.matrix if kept.all() else problem.matrix[:, columns]
        self._transposed = matrix.T
        magnitudes = problem.magnitudes if kept.all() else abs(matrix)

        has_lower, has_upper = problem.row_lower > -np.inf, problem.row_upper < np.inf
        firm, self._soft = firm_and_soft(problem)
        self._row_lower = np.where(has_lower, problem.row_lower - firm, 0)
        self._row_upper = np.where(has_upper, problem.row_upper + firm, 0)
        self._largest_cost = abs(self._cost).max(initial=0)
        self._least_multiplier = np.where(has_upper, -np.inf, 0)
        self._most_multiplier = np.where(has_lower, np.inf, 0)

        # A sum of k products is off by at most k * EPSILON times the sum of their sizes.
        self._column_error = EPSILON * (np.diff(matrix.indptr).max(initial=0) + 4)
        self._sum_error = max(LEAST_MARGIN, EPSILON * (len(columns) + problem.row_count + 8))
        # On narrow columns the errors of all reduced costs together cost one dot product.
        reach = np.maximum(abs(self.lower), abs(self.upper))
        self._wide = np.flatnonzero(reach > WIDE_BOUND)
        reach[self._wide] = 0
        self._row_error = self._column_error * (magnitudes @ reach)
        self._cost_error = self._column_error * dot(abs(self._cost), reach)
        self._wide_magnitudes = magnitudes[:, self._wide].T
        self._wide_norms = self._wide_magnitudes.sum(axis=1)

    def deduce(self, multipliers: Floats, ray: bool) -> Deduction | None:
        """What these multipliers prove, or None if they prove nothing."""
        y = np.minimum(np.maximum(multipliers, self._least_multiplier), self._most_multiplier)
        sizes = abs(y)
        # Also false for NaN. Below this size no product overflows.
        if not sizes.max(initial=0) < 1e100:
            return None
        slopes = -(self._transposed @ y)
        offset, error = 0.0, dot(sizes, self._row_error)
        if not ray:
            slopes += self._cost
            offset, error = self._offset, error + self._cost_error
        anchors = np.where(slopes > 0, self.lower, self.upper)
        assumes, unanchored = False, _NO_POSITIONS
        if len(self._wide):
            wide_error, assumes, unanchored = self._settle_wide(sizes, ray, slopes, anchors)
            error += wide_error
            if len(unanchored) > 1:
                return None
        sides = np.where(y > 0, self._row_lower, self._row_upper)
        total = offset + dot(y, sides) + dot(slopes, anchors)
        size = dot(sizes, abs(sides)) + dot(abs(slopes), abs(anchors))
        waived = 0.0 if ray else WAIVED_SHARE * (abs(total - offset) + self._largest_cost)
        error += max(0.0, dot(sizes, self._soft) - waived)
        bound = float(total - error - self._sum_error * size - 4 * EPSILON * abs(offset))
        if not math.isfinite(bound):
            return None
        if not len(unanchored):
            return Deduction(y, bound, slopes, anchors, assumes)
        only = int(unanchored[0])
        terms = abs(self._transposed[[only]]) @ sizes + (0 if ray else abs(self._cost[only]))
        slope_error = 4 * self._column_error * terms[0] / abs(slopes[only])
        return Deduction(y, bound, slopes, anchors, assumes, only, slope_error)

    def _settle_wide(
        self, sizes: Floats, ray: bool, slopes: Floats, anchors: Floats
    ) -> tuple[float, bool, Indices]:
        """Shrink the wide columns' slopes by their errors, and make their anchors finite."""
        wide = self._wide
        terms = self._wide_magnitudes @ sizes + (0 if ray else abs(self._cost[wide]))
        errors = self._column_error * terms
        slope, anchor = slopes[wide], anchors[wide]
        sure = abs(slope) > errors
        reach = np.maximum(abs(self.lower[wide]), abs(self.upper[wide]))
        distance = np.where(sure, abs(anchor), np.where(terms > 0, reach, 0))
        endless = np.isinf(distance)
        noise = DUAL_TOLERANCE * terms + _MULTIPLIER_NOISE * self._wide_norms * sizes.max(initial=0)
        assumed = endless & (abs(slope) <= noise)
        distance[endless] = 0
        slopes[wide] = np.where(sure & ~assumed, slope - np.copysign(errors, slope), 0)
        anchors[wide] = np.where(sure & ~endless, anchor, 0)
        return 2 * dot(errors, distance), bool(assumed.any()), wide[endless & ~assumed]


def farthest_values(deduction: Deduction, positions: Indices, limit: float, whole: Mask) -> Floats:
    """How far from its anchor each column can be in a solution that costs at most ``limit``."""
    slopes, anchors = deduction.slopes[positions], deduction.anchors[positions]
    steps = (limit - deduction.bound) / abs(slopes)
    reach = np.sign(slopes) * anchors
    reach += steps + (8 * EPSILON + deduction.slope_error) * (abs(steps) + abs(anchors))
    reach = np.where(abs(reach) < HUGE_BOUND, np.where(whole, np.floor(reach), reach), np.inf)
    return np.sign(slopes) * reach + 0.0
