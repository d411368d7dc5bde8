"""When a solve may stop, in the units of the minimisation that is solved."""

from __future__ import annotations

import math
from dataclasses import dataclass

from pyomo_rcf.proof.tolerances import SOLVER_FEASIBILITY


@dataclass(frozen=True)
class Goal:
    relative_gap: float
    absolute_gap: float
    # Solutions that cost more are of no interest.
    cutoff: float = math.inf
    # Stop at a solution this good, or at a bound this high. Neither proves anything.
    target: float = -math.inf
    bound_target: float = math.inf
    # The objective's constant, which counts in the relative gap but brings no noise.
    constant: float = 0.0

    def gap_at(self, value: float) -> float:
        return max(self.absolute_gap, self.relative_gap * abs(value))

    def noise_at(self, value: float) -> float:
        """Two solvers' values for one solution differ by what their tolerance lets through."""
        return SOLVER_FEASIBILITY * max(1, abs(value - self.constant)) + 1e-13 * abs(self.constant)

    def is_proven(self, value: float, bound: float) -> bool:
        """Whether a backend's bound bears out its "optimal". Some divide the gap by the bound."""
        gap = self.gap_at(value) / (1 - min(0.5, self.relative_gap))
        return value - bound <= gap + self.noise_at(value)

    def is_target_met(self, value: float, bound: float) -> bool:
        is_good = value < math.inf and value <= self.target + self.noise_at(value) / 100
        return is_good or self.bound_target <= bound < math.inf

    def bound_behind(self, value: float) -> float:
        """What "optimal" stands for if a backend that was set this goal reports no bound."""
        may_have_stopped = self.is_target_met(value, -math.inf) or self.bound_target < math.inf
        return -math.inf if may_have_stopped else value - self.gap_at(value)

    def credible_bound(self, bound: float, best: float) -> float:
        """A backend's bound, unless it contradicts a solution."""
        if not math.isfinite(bound) or bound > best + self.noise_at(bound):
            return -math.inf
        return min(bound, best)
