"""The root of blocks: subgradient steps on the linking rows' multipliers."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

from pyomo_rcf.duals.ascent import RootAscent
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.root import InfeasibleRelaxation, LpFailure, solve_root
from pyomo_rcf.proof.problem import Core, Floats
from pyomo_rcf.search.plan import Plan
from pyomo_rcf.search.relaxations.base import Solved
from pyomo_rcf.search.relaxations.blocks import BlockRelaxation
from pyomo_rcf.search.roots import TreeRoot
from pyomo_rcf.search.tree import Node


class BlockRoot(TreeRoot):
    def __init__(self, plan: Plan, budget: Budget, earlier: Floats | None = None) -> None:
        assert plan.decomposition is not None
        self.decomposition, self.adds_rows = plan.decomposition, plan.strong is not None
        self.problem, self.bound = self.decomposition.whole, -math.inf
        step = plan.grid.step if plan.grid else 0.0
        self.relaxation = BlockRelaxation(self.decomposition.blocks, self.problem, budget, step)
        is_warm = earlier is not None and len(earlier) == self.problem.row_count
        earlier = earlier if is_warm else None
        if not is_warm and plan.strong is None:
            # Without links the LP is quick, and its duals save most of the steps.
            with suppress(InfeasibleRelaxation, LpFailure):
                earlier = solve_root(self.problem, budget).duals
        self.ascent = RootAscent(self.relaxation.ascent, earlier, is_warm, plan.normal.problem)

    @property
    def ended(self) -> Floats | None:
        """The multipliers, unless they ran away."""
        best = self.ascent.best
        return (
            self.relaxation.core.full_multipliers(best.multipliers)
            if best.value < math.inf
            else None
        )

    def relaxed_solution(self) -> Floats | None:
        best = self.ascent.best
        return self.relaxation.core.full_point(best.mean) if best.is_exact else None

    def normal_multipliers(self) -> Floats:
        return self.ascent.settled()

    def improve(self, limit: float) -> bool:
        if goes_on := not (self.ascent.is_settled or self.ascent.best.value > limit):
            self.ascent.improve()
        return goes_on

    def core(self, limit: float) -> Core | None:
        node = self.node(limit)
        return None if node is None else self.relaxation.restricted(node.lower, node.upper)

    def prove_bound(self) -> float:
        """Of the best multipliers so far."""
        rule, ascent, bound = self.relaxation.ascent.rule, self.ascent, math.inf
        if ascent.is_feasible:
            bound = rule.offer(ascent.best.multipliers, ascent.lower, ascent.upper, -math.inf)
        self.bound, self.relaxation.origin = max(self.bound, bound), ascent.best.value
        return self.bound

    def whole_node(self) -> Node:
        best, ascent = self.ascent.best, self.ascent
        parent = Solved(self.bound, best.value, best.mean, False, best.multipliers)
        return Node(self.relaxation, ascent.lower, ascent.upper, self.bound, 1.0, parent)

    def node(self, limit: float) -> Node | None:
        rule, ascent = self.relaxation.ascent.rule, self.ascent
        lower, upper = ascent.lower.copy(), ascent.upper.copy()
        if self.bound > limit or rule.offer(ascent.best.multipliers, lower, upper, limit) > limit:
            return None
        return replace(self.whole_node(), lower=lower, upper=upper)
