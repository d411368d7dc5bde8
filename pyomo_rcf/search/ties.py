"""A search that also keeps what ties with its incumbent, so that `rcf.fix` can fix the rest."""

from __future__ import annotations

import math
from itertools import islice
from typing import Any

import numpy as np

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.cutoff import limit_for
from pyomo_rcf.proof.hull import Hull
from pyomo_rcf.proof.problem import Core, Floats
from pyomo_rcf.proof.tolerances import SOLVER_FEASIBILITY
from pyomo_rcf.search.goal import Goal
from pyomo_rcf.search.plan import Plan
from pyomo_rcf.search.relaxations.base import Relaxation
from pyomo_rcf.search.scheduler import HEAD_START
from pyomo_rcf.search.state import SearchState

# A cutoff is to be as good as the default tolerance for ties.
GOAL = Goal(SOLVER_FEASIBILITY, 0)
# Once the incumbent is proven optimal, its ties get this many times the work of the proof.
_TIES_TO_PROOF = 6
# After this many ties, a leaf keeps its whole box.
_MOST_TOLD_APART = 12


class TiesState(SearchState):
    """Its bound speaks of the solutions outside the leaves that trees have set aside."""

    _is_workers, _leaves_told, keeps_ties = False, 0, True

    def __init__(
        self, plan: Plan, tolerance: float, budget: Budget, kept: float | None = None
    ) -> None:
        """With a limit ``kept``, it keeps all solutions within that, whatever it finds."""
        super().__init__(plan, GOAL, budget)
        self._kept = kept
        self._tolerance, self._normal_box = tolerance, plan.normal_box
        self._leaves: list[tuple[float, Core | None, Floats, Floats]] = []
        self._boxed_up_to = math.nan
        self._started, self._ends_at = budget.work, math.inf

    @property
    def is_done(self) -> bool:
        if self._is_workers:
            return False
        work = self._budget.work
        if self._ends_at == math.inf and self.bound > self.limit_below(self.value):
            self._ends_at = work + HEAD_START + _TIES_TO_PROOF * (work - self._started)
        if self._kept is not None and self._limit_for(self.value) < self.limit_below(self._kept):
            # Under a loose cutoff there are mostly too many solutions.
            self._ends_at = min(self._ends_at, work + HEAD_START + (work - self._started) / 4)
        return self.is_closed or work > self._ends_at

    def _limit_for(self, value: float) -> float:
        return (
            limit_for(self._problem, value, "ties", self._tolerance) if value < math.inf else value
        )

    @property
    def _wanted(self) -> float:
        return self._limit_for(self.value) if self._kept is None else self._kept

    @property
    def limit(self) -> float:
        wanted = self._wanted
        return self.snapped(math.nextafter(wanted + self._round_off(wanted), math.inf))

    @property
    def wants_ties(self) -> bool:
        # A master's leaves, which have no core, are told apart in another way.
        limit, latest = self.limit, (leaf for leaf in reversed(self._leaves) if leaf[1] is not None)
        return sum(leaf[0] <= limit for leaf in islice(latest, _MOST_TOLD_APART)) < _MOST_TOLD_APART

    def is_tie(self, value: float) -> bool:
        return self.point is not None and value > self.limit_below(self.value)

    def sets_aside(
        self, bound: float, relaxation: Relaxation, lower: Floats, upper: Floats, is_leaf: bool
    ) -> bool:
        may_be_better = self.point is None or bound <= self.limit_below(self.value)
        if not is_leaf and self._kept is None and may_be_better:
            return False
        leaf = relaxation.leaf(lower, upper)
        if is_aside := is_leaf or self._adds_nothing(*leaf):
            self._leaves.append((bound, *leaf))
        return is_aside

    def _adds_nothing(self, core: Core | None, lower: Floats, upper: Floats) -> bool:
        """Ties can be countless. Skip a node that holds nothing better, and no new value."""
        low, high = self._box()
        lower, upper = self._normal_box(core, lower, upper)
        is_new = (lower < low) | (upper > high)
        return not is_new[self._problem.integer[self._normal.columns]].any()

    def for_worker(self) -> SearchState:
        other = super().for_worker()
        assert isinstance(other, TiesState)
        other._is_workers, other._leaves_told = True, len(self._leaves)
        return other

    def findings(self) -> Any:
        leaves, self._leaves_told = self._leaves[self._leaves_told :], len(self._leaves)
        return super().findings(), leaves

    def take_findings(self, findings: Any) -> None:
        super().take_findings(findings[0])
        self._leaves += findings[1]

    @property
    def free_count(self) -> int:
        """The columns that the leaves so far would not fix."""
        lower, upper = self._box()
        return int(np.count_nonzero(lower < upper))

    @property
    def has_none(self) -> bool:
        """Whether the trees have shown that no solution is within the limit."""
        return self.is_closed and bool((self._box()[0] == math.inf).any())

    def hull(self) -> Hull | None:
        """None unless the trees have covered all solutions within the limit, and there are some."""
        if not self.is_closed or self.has_none:
            return None
        return Hull(*self._normal.given_bounds(*self._box()), self._wanted)

    def _box(self) -> tuple[Floats, Floats]:
        """Around the incumbent and the leaves, as far as they are within the limit."""
        limit = self.limit
        if self._boxed_up_to != limit:
            self._boxed_up_to, self._boxed_leaves = limit, 0
            self._lower = np.full(len(self._normal.columns), math.inf)
            self._upper = -self._lower
        if self.point is not None and self.value <= limit:
            np.minimum(self._lower, self.point, out=self._lower)
            np.maximum(self._upper, self.point, out=self._upper)
        for bound, core, lower, upper in self._leaves[self._boxed_leaves :]:
            if bound <= limit:
                lower, upper = self._normal_box(core, lower, upper)
                np.minimum(self._lower, lower, out=self._lower)
                np.maximum(self._upper, upper, out=self._upper)
        self._boxed_leaves = len(self._leaves)
        return self._lower, self._upper
