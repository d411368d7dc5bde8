"""A search that also keeps what ties with its incumbent, so that `rcf.fix` can fix the rest."""

from __future__ import annotations

import math

import numpy as np

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.cutoff import limit_for
from pyomo_rcf.proof.hull import Hull
from pyomo_rcf.proof.problem import Core, Floats, Problem
from pyomo_rcf.search.goal import Goal
from pyomo_rcf.search.state import SearchState


class TiesState(SearchState):
    """Its bound speaks of the solutions outside the leaves that trees have set aside."""

    def __init__(self, problem: Problem, tolerance: float, budget: Budget) -> None:
        super().__init__(problem, Goal(1e-6, 0), budget)
        self._tolerance = tolerance
        self._leaves: list[tuple[float, Core, Floats, Floats]] = []

    @property
    def limit(self) -> float:
        if self.value == math.inf:
            return math.inf
        kept = limit_for(self._problem, self.value, "ties", self._tolerance)
        return self.snapped(math.nextafter(kept + self._round_off(kept), math.inf))

    def sets_aside(self, bound: float, core: Core, lower: Floats, upper: Floats) -> bool:
        self._leaves.append((bound, core, lower, upper))
        return True

    def hull(self) -> Hull | None:
        """None unless the trees have covered all solutions within the limit."""
        if self.point is None or not self.is_closed:
            return None
        lower, upper, limit = self.point.copy(), self.point.copy(), self.limit
        for bound, core, low, high in self._leaves:
            if bound <= limit:
                np.minimum(lower, core.full_point(low), out=lower)
                np.maximum(upper, core.full_point(high), out=upper)
        return Hull(lower, upper, limit_for(self._problem, self.value, "ties", self._tolerance))
