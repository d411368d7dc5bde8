"""Where trees start: a relaxation's root, narrowed for each limit."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import replace

from pyomo_rcf.duals.ascent import K, RootAscent
from pyomo_rcf.duals.root_node import RootNode
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.branches import BranchRule
from pyomo_rcf.proof.problem import Core, Floats, Problem
from pyomo_rcf.search.forecast import Forecast
from pyomo_rcf.search.plan import Plan
from pyomo_rcf.search.relaxations.base import Solved
from pyomo_rcf.search.relaxations.blocks import BlockRelaxation
from pyomo_rcf.search.relaxations.lp import LpRelaxation
from pyomo_rcf.search.tree import Node
from pyomo_rcf.structure.decomposition import Decomposition

# The first limit is this share of the bound above it, or this share of the way to an incumbent.
_FIRST_GAP, _FIRST_SHARE = 1e-4, K("FS", 0.1)


class TreeRoot(ABC):
    """The cores of its nodes lead back to ``problem``. ``bound`` is proven."""

    problem: Problem
    bound: float

    @abstractmethod
    def node(self, limit: float) -> Node | None:
        """None if the root alone shows that no solution is within the limit."""

    @abstractmethod
    def next_step(self, last: float | None, ceiling: float) -> float:
        """How far to raise the last limit, while the trees are too small to tell."""


class LpRoot(TreeRoot):
    def __init__(self, node: RootNode, budget: Budget) -> None:
        self.lp, self.problem, self._budget = node, node.problem, budget
        self.forecast = Forecast(node.problem, node.root)
        self._rule, bounds = (
            BranchRule(self.problem, math.inf),
            (self.problem.lower, self.problem.upper),
        )
        self.bound = self._rule.offer(node.root.duals, False, *bounds, math.inf)

    def node(self, limit: float) -> Node | None:
        problem, root = self.problem, self.lp.root
        self._budget.work += problem.matrix.nnz / 50
        lower, upper = problem.lower.copy(), problem.upper.copy()
        if self._rule.offer(root.duals, False, lower, upper, limit) > limit:
            return None
        return Node.atop(LpRelaxation(problem.restricted(lower, upper), limit, self._budget, root))

    def next_step(self, last: float | None, ceiling: float) -> float:
        forecast = self.forecast
        if last is None:
            return forecast.limit_for(forecast.first_size) - self.lp.root.objective
        return forecast.limit_for(2 * max(forecast.first_size, forecast.columns_left(last))) - last


class BlockRoot(TreeRoot):
    def __init__(self, plan: Plan, budget: Budget) -> None:
        assert plan.decomposition is not None
        self.decomposition: Decomposition = plan.decomposition
        self.problem, self.bound = self.decomposition.whole, -math.inf
        self.relaxation = BlockRelaxation(self.decomposition.blocks, self.problem, budget)
        self.relaxation.grid_step = plan.grid.step if plan.grid else 0.0
        self.ascent = RootAscent(self.relaxation.ascent)

    def prove_bound(self) -> float:
        """Of the best multipliers so far."""
        rule, ascent = self.relaxation.ascent.rule, self.ascent
        bound = math.inf
        if ascent.is_feasible:
            bound = rule.offer(ascent.best.multipliers, ascent.lower, ascent.upper, -math.inf)
        self.bound = max(self.bound, bound)
        self.relaxation.origin = ascent.best.value
        return self.bound

    def whole_node(self) -> Node:
        best, ascent = self.ascent.best, self.ascent
        parent = Solved(self.bound, best.value, best.mean, False, best.multipliers)
        return Node(self.relaxation, ascent.lower, ascent.upper, self.bound, 1.0, parent)

    def node(self, limit: float) -> Node | None:
        node, rule = self.whole_node(), self.relaxation.ascent.rule
        lower, upper = node.lower.copy(), node.upper.copy()
        is_empty = (
            self.bound > limit
            or rule.offer(self.ascent.best.multipliers, lower, upper, limit) > limit
        )
        return None if is_empty else replace(node, lower=lower, upper=upper)

    def core(self, limit: float) -> Core | None:
        """For a backend: the solutions within the limit, with the links that the root needs."""
        if (node := self.node(limit)) is None:
            return None
        return self.relaxation.restricted(node.lower, node.upper)

    def next_step(self, last: float | None, ceiling: float) -> float:
        least = _FIRST_GAP * abs(self.bound - self.problem.offset) or self.ascent.reach
        first = _FIRST_SHARE * (ceiling - self.bound) if ceiling < math.inf else least
        return max(
            min(first, 30 * least), 0.0 if last is None else K("GR", 1.0) * (last - self.bound)
        )
