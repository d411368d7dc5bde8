"""A search that also keeps what ties with its incumbent, so that `rcf.fix` can fix the rest."""

from __future__ import annotations

import math

import numpy as np

from pyomo_rcf.lp.budget import SECOND, Budget
from pyomo_rcf.proof.cutoff import limit_for
from pyomo_rcf.proof.hull import Hull
from pyomo_rcf.proof.problem import Core, Floats
from pyomo_rcf.search.goal import Goal
from pyomo_rcf.search.plan import Plan
from pyomo_rcf.search.state import SearchState

# Once the incumbent is proven optimal, its ties get this many times the work of the proof.
_TIES_TO_PROOF, _LEAST_FOR_TIES = 6, 0.1 * SECOND
# After this many ties, a leaf keeps its whole box.
_MOST_TOLD_APART = 12


class TiesState(SearchState):
    """Its bound speaks of the solutions outside the leaves that trees have set aside."""

    def __init__(self, plan: Plan, tolerance: float, budget: Budget) -> None:
        super().__init__(plan, Goal(1e-6, 0), budget)
        self._tolerance, self._normal_box = tolerance, plan.normal_box
        self._leaves: list[tuple[float, Core, Floats, Floats]] = []
        self._boxed_point: Floats | None = None
        self._started, self._ends_at = budget.work, math.inf

    @property
    def is_done(self) -> bool:
        work = self._budget.work
        if self._ends_at == math.inf and self.bound > self.limit_below(self.value):
            self._ends_at = work + _LEAST_FOR_TIES + _TIES_TO_PROOF * (work - self._started)
        return self.is_closed or work > self._ends_at

    @property
    def limit(self) -> float:
        if self.value == math.inf:
            return math.inf
        kept = limit_for(self._problem, self.value, "ties", self._tolerance)
        return self.snapped(math.nextafter(kept + self._round_off(kept), math.inf))

    @property
    def wants_ties(self) -> bool:
        limit = self.limit
        return sum(leaf[0] <= limit for leaf in self._leaves[-_MOST_TOLD_APART:]) < _MOST_TOLD_APART

    def sets_aside(
        self, bound: float, core: Core, lower: Floats, upper: Floats, is_leaf: bool
    ) -> bool:
        if is_aside := is_leaf or self._adds_nothing(bound, core, lower, upper):
            self._leaves.append((bound, core, lower, upper))
        return is_aside

    def _adds_nothing(self, bound: float, core: Core, lower: Floats, upper: Floats) -> bool:
        """Ties can be countless. Skip a node that holds nothing better, and no new value."""
        if self.point is None or bound <= self.limit_below(self.value):
            return False
        low, high = self._box()
        lower, upper = self._normal_box(core, lower, upper)
        is_new = (lower < low) | (upper > high)
        return not is_new[self._problem.integer[self._normal.columns]].any()

    def hull(self) -> Hull | None:
        """None unless the trees have covered all solutions within the limit."""
        if self.point is None or not self.is_closed:
            return None
        limit = limit_for(self._problem, self.value, "ties", self._tolerance)
        return Hull(*self._normal.given_bounds(*self._box()), limit)

    def _box(self) -> tuple[Floats, Floats]:
        """Around the incumbent and the leaves that are within its limit."""
        assert self.point is not None
        if self._boxed_point is not self.point:
            self._boxed_point, self._boxed_leaves = self.point, 0
            self._lower, self._upper = self.point.copy(), self.point.copy()
        limit = self.limit
        for bound, core, lower, upper in self._leaves[self._boxed_leaves :]:
            if bound <= limit:
                lower, upper = self._normal_box(core, lower, upper)
                np.minimum(self._lower, lower, out=self._lower)
                np.maximum(self._upper, upper, out=self._upper)
        self._boxed_leaves = len(self._leaves)
        return self._lower, self._upper
