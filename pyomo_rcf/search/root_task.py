"""The first task: solve the root of the plan's relaxation."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import chain
from typing import Any

from pyomo_rcf.duals.root_node import solve_root_node
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.root import InfeasibleRelaxation, LpFailure, UnboundedRelaxation
from pyomo_rcf.proof.domain import Domain
from pyomo_rcf.proof.problem import Floats
from pyomo_rcf.search.block_root import BlockRoot
from pyomo_rcf.search.cut_root import CutRoot
from pyomo_rcf.search.heuristics.flows import with_all_switches_on
from pyomo_rcf.search.heuristics.greedy import greedy_points
from pyomo_rcf.search.pattern_root import PatternRoot
from pyomo_rcf.search.plan import Plan, Step
from pyomo_rcf.search.proving import Report
from pyomo_rcf.search.roots import LpRoot, TreeRoot
from pyomo_rcf.search.route_root import RouteRoot
from pyomo_rcf.search.scheduler import Task
from pyomo_rcf.search.state import SearchState

# Past this share of a time limit, a first solution comes before the best multipliers.
_HURRY_FROM = 0.1


def root_of(
    plan: Plan,
    budget: Budget,
    earlier: Any = None,
    workers: int = 1,
    on_first_duals: Callable[[Floats], None] | None = None,
) -> TreeRoot:
    """It starts from where an ``earlier`` one ended."""
    if plan.relaxation is Step.CUTS:
        assert plan.routes is not None
        return CutRoot(plan.routes, budget, earlier)
    if plan.relaxation is Step.ROUTES:
        assert plan.routes is not None
        return RouteRoot(plan.routes, budget)
    if plan.relaxation is Step.PATTERNS:
        return PatternRoot(plan, budget)
    if plan.relaxation is Step.BLOCKS:
        return BlockRoot(plan, budget, earlier)
    node = solve_root_node(plan.normal.problem, plan.strong, budget, on_first_duals, earlier)
    return LpRoot(node, budget, workers)


class RootTask(Task):
    phase = "root"

    def __init__(
        self, plan: Plan, state: SearchState, budget: Budget, report: Report, workers: int
    ) -> None:
        self._plan, self._state, self._budget, self._report = plan, state, budget, report
        self._workers, self.is_essential = workers, plan.has_tree
        # The root once there is one, and where an earlier solve's ended.
        self.begun: TreeRoot | None = None
        self.earlier: Any = None
        self.failure: Exception | None = None

    @property
    def root(self) -> TreeRoot:
        assert self.begun is not None
        return self.begun

    @property
    def is_solved(self) -> bool:
        return self.is_over and self.bound > -math.inf

    @property
    def guides_heuristics(self) -> bool:
        is_hurried = self.begun is not None and self._budget.share_used > _HURRY_FROM
        return self.is_solved or (is_hurried and not self.is_over)

    def run(self, work: float) -> None:
        state, budget, end = self._state, self._budget, self._budget.work + work
        try:
            root = self.begun = self.begun or root_of(
                self._plan, budget, self.earlier, self._workers, self._hurry
            )
        except (InfeasibleRelaxation, UnboundedRelaxation, LpFailure) as failure:
            self.failure, self.is_over = failure, True
            return
        while (goes_on := root.improve(state.limit)) and budget.work < end:
            pass
        state.raise_bound(root.prove_bound())
        self.is_essential &= root.is_near_its_end
        if not goes_on:
            self.bound, self.is_over = root.bound, True
            if (point := root.relaxed_solution()) is not None:
                state.consider(point)
            self._report(math.inf, 0)

    def _hurry(self, multipliers: Floats) -> None:
        """If the root LP may not end in time, take a bound and a solution from rough duals."""
        strong, budget = self._plan.strong, self._budget
        if budget.share_used < _HURRY_FROM:
            return
        problem = strong.problem if strong else self._plan.normal.problem
        unlimited = Domain(problem, math.inf)
        unlimited.offer(multipliers, "classic")
        self._state.raise_bound(unlimited.bound)
        with budget.phase("heuristics"):
            points = greedy_points(problem, multipliers, budget)
            if strong is not None:
                points = chain(points, with_all_switches_on(strong, budget))
            for point in points:
                self._state.consider(point)
                self._report(math.inf, 0)
