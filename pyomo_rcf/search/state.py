"""Where a solve stands: its best solution, its bound, and what would close the gap."""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from typing import Any

from pyomo_rcf.lp.budget import Budget, OutOfTime
from pyomo_rcf.lp.repair import made_feasible
from pyomo_rcf.proof.feasibility import is_within_tolerance, rounded
from pyomo_rcf.proof.problem import Floats
from pyomo_rcf.search.goal import Goal
from pyomo_rcf.search.plan import Plan
from pyomo_rcf.structure.shipments import whole_point

# The latest solutions are mostly the best.
_MOST_FOUND = 20


class SearchState:
    """Points are those of the plan's normal form. Each is checked in the given problem."""

    _heir: SearchState | None = None
    _told = math.inf
    # Beside the gap, for the round-off in a bound that earlier solves have handed down.
    leeway = 0.0
    # A tree makes a solution of each whole point, and offers it to `consider`.
    wants_solutions = True
    # Its leaves are to hold every solution within the limit, and not just the best.
    keeps_ties = False
    # Each solution within the limit is to be offered, and not just kept in a leaf.
    lists_solutions = False
    # If it is a list, it gets each solution that is checked.
    found: list[Floats] | None = None

    def __init__(self, plan: Plan, goal: Goal, budget: Budget) -> None:
        self._normal, self._grid, self._goal, self._budget = plan.normal, plan.grid, goal, budget
        self._problem = plan.normal.given
        # The best solution, in the normal form's columns and in the given ones.
        self.point: Floats | None = None
        self.solution: Floats | None = None
        self.value, self._bound = math.inf, -math.inf
        # Whose bound that is: "rcf" or "backend".
        self.proved_by = "rcf"
        self.set_cutoff(goal.cutoff)

    @property
    def bound(self) -> float:
        return min(self._bound, self.value)

    def size(self, value: float) -> float:
        """Without the objective's constant."""
        return abs(value - self._problem.offset)

    @property
    def limit(self) -> float:
        """Solutions that cost more than this do not beat the best one by the gap."""
        return self.limit_below(self.value)

    @property
    def is_closed(self) -> bool:
        return self._bound >= self.beyond(self.limit)

    @property
    def is_done(self) -> bool:
        return self.is_closed or self._goal.is_target_met(self.value, self.bound)

    def rival(self, cutoff: float) -> SearchState:
        """For a heuristic: with no solution yet, and a bound of its own. We get what it finds."""
        other = SearchState.__new__(SearchState)
        vars(other).update(vars(self), point=None, value=math.inf, _bound=-math.inf, _heir=self)
        other.set_cutoff(cutoff)
        return other

    def set_cutoff(self, cutoff: float) -> None:
        """From here on, solutions that cost more are of no interest."""
        self._most = self.snapped(cutoff + self._round_off(cutoff))

    def limit_below(self, value: float) -> float:
        if value == math.inf:
            return self._most
        # Without a grid, a tie and round-off cannot be told apart.
        target = value - max(self._goal.gap_at(value), 0 if self._grid else self._round_off(value))
        return min(self._most, self._grid.below(target) if self._grid else target - self.leeway)

    def _round_off(self, value: float) -> float:
        return 1e-9 * self.size(value) + 1e-15 * abs(value)

    def snapped(self, limit: float) -> float:
        """The lowest limit that admits the same solutions."""
        if self._grid is None or limit == math.inf:
            return limit
        return self._grid.at_or_below(limit)

    def beyond(self, limit: float) -> float:
        """The least that a solution which exceeds a snapped limit can cost."""
        if self._grid is None or limit == math.inf:
            return limit
        return self._grid.at_or_above(limit + self._grid.step / 2)

    def _rounded_up(self, bound: float) -> float:
        return self._grid.at_or_above(bound) if self._grid and math.isfinite(bound) else bound

    def raise_bound(self, bound: float, proved_by: str = "rcf") -> None:
        if (bound := self._rounded_up(bound)) > self._bound:
            self._bound, self.proved_by = bound, proved_by

    @property
    def wants_ties(self) -> bool:
        """Whether it is worth telling a solution apart from the rest of its node."""
        return False

    def is_tie(self, value: float) -> bool:
        """Whether a whole point of this value is a leaf as it is, and needs no completion."""
        return False

    def has_listed(self, relaxation: Any, lower: Floats, upper: Floats) -> bool:
        """Whether a node whose best solution was just offered holds no other that counts."""
        return False

    def sets_aside(
        self, bound: float, relaxation: Any, lower: Floats, upper: Floats, is_leaf: bool
    ) -> bool:
        """Whether a node that is within the limit may stay unsearched."""
        return False

    def consider(self, point: Floats) -> float | None:
        """Keep the point if it is the best solution yet. Returns its true cost, if it has one."""
        return self.consider_given(whole_point(self._normal, point, self._budget))

    def consider_given(self, point: Floats, is_backends: bool = False) -> float | None:
        """The same for a point of the given problem."""
        problem = self._problem
        try:
            solution = made_feasible(problem, point, self._budget)
        except OutOfTime:
            solution = None
        # Data such as 3 * 0.333333 == 1 has solutions only within the backend's tolerance.
        if solution is None and is_backends and is_within_tolerance(problem, point):
            solution = rounded(problem, point)
        return None if solution is None else self.take(solution)

    def take(self, solution: Floats) -> float:
        """As `consider`, for a checked solution of the given problem."""
        value = self._problem.objective(solution)
        if self.found is not None:
            self.found[:] = [*self.found[1 - _MOST_FOUND :], solution]
        for state in filter(None, (self, self._heir)):
            if value <= state._most:
                state._keep(solution, value)
        return value

    def _keep(self, solution: Floats, value: float) -> None:
        if value < self.value:
            self.point, self.solution = self._normal.own_point(solution), solution
            self.value = value

    def for_worker(self) -> SearchState:
        """A copy that only finds things. When the search ends is for this one to say."""
        other = copy.copy(self)
        other._goal = replace(self._goal, target=-math.inf, bound_target=math.inf)
        other._bound, other._told = -math.inf, self.value
        other.found = None
        del other._budget
        return other

    def on_budget(self, budget: Budget) -> SearchState:
        self._budget = budget
        return self

    @property
    def has_news(self) -> bool:
        return self.value < self._told

    def findings(self) -> Any:
        """A worker's, since it was last asked."""
        found, self._told = self.solution if self.has_news else None, self.value
        return found

    def take_findings(self, findings: Any) -> None:
        if findings is not None:
            self.take(findings)
