"""What a solve leaves for the next. Nothing in it is believed until it is checked again."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.floor import Floor
from pyomo_rcf.proof.problem import Floats
from pyomo_rcf.search.branching import Pseudocosts
from pyomo_rcf.search.completion import turned_round
from pyomo_rcf.search.plan import Plan
from pyomo_rcf.search.relaxations.decisions import Bound
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.search.tree import Node

# Multipliers are a good start unless the costs have moved by more than this share in all.
_NEAR = 0.2
# Of a bound. One that meets the limit but for this round-off is to close the gap.
_ROUND_OFF = 1e-10
# Each of the solution's columns that got dearer leaves nearly a whole tree to search.
_MOST_DEARER = 1


@dataclass(frozen=True, eq=False)
class Lessons:
    """From the trees."""

    costs: Pseudocosts
    # From the root's bound to the best solution.
    gap: float
    work: float
    nodes: int


@dataclass(frozen=True, eq=False)
class Memory:
    plan: Plan
    # Over the plan's given columns.
    solution: Floats | None
    bound: float
    # Where the root ended, in its own form.
    root: Any = None
    lessons: Lessons | None = None
    proved_by: str = "rcf"
    leeway: float = 0.0

    def for_plan(self, plan: Plan) -> Memory:
        """Without what would be a poor start for the new plan."""
        old, new = self.plan.normal.problem, plan.normal.problem
        is_alike = old.matrix.shape == new.matrix.shape and self.plan.steps == plan.steps
        if is_alike and abs(new.cost - old.cost).sum() <= _NEAR * abs(old.cost).sum():
            return self
        return replace(self, root=None, lessons=None)

    def floor(self, plan: Plan) -> Floor | None:
        return Floor.of(self.plan.normal.problem, self.bound, plan.normal.problem)

    def recall(self, plan: Plan, state: SearchState, budget: Budget) -> None:
        """The solution if it still is one, and the bound that `Floor` proves from the old one."""
        problem = plan.normal.problem
        if self.solution is not None:
            state.consider(plan.normal.own_point(self.solution))
        if plan.routes is not None and plan.routes.summed is None and state.point is not None:
            for point in turned_round(plan.routes, state.point, budget):
                state.consider(point)
        if (floor := self.floor(plan)) is not None:
            state.leeway = self.leeway + _ROUND_OFF * abs(floor.base - problem.offset)
            state.raise_bound(floor.within(problem.lower, problem.upper), self.proved_by)

    def opening(self, plan: Plan, point: Floats | None) -> Opening | None:
        """Around the earlier solution, or one that cost the same."""
        if self.lessons is None or point is None or (floor := self.floor(plan)) is None:
            return None
        if plan.routes is not None and plan.routes.summed is not None:
            return None
        if plan.routes is not None:
            sums = plan.routes.projection.columns
            floor, point = floor.on_sums(sums), point[sums].max(axis=0)
        return None if floor is None else Opening(floor, point, self.lessons.nodes)


@dataclass(frozen=True, eq=False)
class Opening:
    """A better solution takes a column that got cheaper, or drops one that got dearer.

    So the top of a tree has one branch for each of those, and the floor closes the rest.
    """

    floor: Floor
    # The earlier solution, over the columns of the tree.
    point: Floats
    most_branches: int

    def __call__(self, top: Node, limit: float) -> list[Node] | None:
        """Together they hold the node's solutions within the limit. None if that does not pay."""
        core, floor = top.relaxation.core, self.floor
        changes = np.zeros(len(core.fixed_values))
        changes[floor.columns] = floor.changes
        changes, point = changes[core.columns], self.point[core.columns]
        is_free = core.problem.integer & (top.lower < top.upper)
        cheaper = np.flatnonzero(is_free & (changes < 0) & (point == top.lower))
        dearer = np.flatnonzero(is_free & (changes > 0) & (point == top.upper))
        dearer = dearer[np.argsort(-changes[dearer], kind="stable")]
        for count in range(_MOST_DEARER + 1) if len(cheaper) <= self.most_branches else ():
            nodes, lower, upper = [], top.lower.copy(), top.upper.copy()
            for j in (columns := np.r_[dearer[:count], cheaper]).tolist():
                is_up = bool(changes[j] < 0)
                decision = Bound(np.array([j]), point[j] + is_up - 0.5, is_up)
                rest = replace(top, lower=lower.copy(), upper=upper.copy())
                nodes.append(rest.child((decision,), 1 / len(columns)))
                lower[j] = upper[j] = point[j]
            if floor.within(core.full_point(lower), core.full_point(upper)) > limit:
                return nodes
        return None
