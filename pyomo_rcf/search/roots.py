"""Where trees start: a relaxation's root, narrowed for each limit."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from pyomo_rcf.duals.ascent import RootAscent
from pyomo_rcf.duals.root_node import SIMPLEX_COPES_BELOW, RootNode, solve_root_node
from pyomo_rcf.lp.budget import SECOND, Budget
from pyomo_rcf.lp.root import InfeasibleRelaxation, LpFailure, solve_root
from pyomo_rcf.proof.branches import BranchRule
from pyomo_rcf.proof.nested_rows import presolved
from pyomo_rcf.proof.problem import Core, Floats
from pyomo_rcf.search.cut_root import CutRoot
from pyomo_rcf.search.forecast import Forecast
from pyomo_rcf.search.plan import Plan
from pyomo_rcf.search.relaxations.base import Solved
from pyomo_rcf.search.relaxations.blocks import BlockRelaxation
from pyomo_rcf.search.relaxations.lp import LpRelaxation
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.search.tree import Node

# The first limit is this share of the way to an incumbent, but within these shares of the bound.
_FIRST_SHARE, _FIRST_GAP, _WIDEST_FIRST_GAP = 0.1, 1e-4, 3e-3
# The work after which blocks with side rows, or with no solution, are held against the LP.
_TRIAL, _TRIAL_AN_ENTRY = 0.1 * SECOND, 5
# Blocks that bring less of the gain over the LP are only faster, the more so the larger the LP.
_STRONGER, _WORK_A_ROW_AND_ENTRY = 0.1, 0.02


class LpRoot:
    """The cores of its nodes lead back to ``problem``. ``bound`` is proven."""

    def __init__(self, node: RootNode, budget: Budget) -> None:
        problem = node.problem
        self.lp, self.problem, self._budget = node, problem, budget
        self.forecast, self._rule = Forecast(problem, node.root), BranchRule(problem, math.inf)
        box = problem.lower, problem.upper
        self.bound = self._rule.offer(node.root.duals, False, *box, math.inf)

    def node(self, limit: float) -> Node | None:
        """None if the root alone shows that no solution is within the limit."""
        problem, root = self.problem, self.lp.root
        self._budget.work += problem.matrix.nnz / 50
        lower, upper = problem.lower.copy(), problem.upper.copy()
        if self._rule.offer(root.duals, False, lower, upper, limit) > limit:
            return None
        return Node.atop(LpRelaxation(presolved(problem, lower, upper), limit, self._budget, root))

    def next_step(self, last: float | None, ceiling: float) -> float:
        """How far to raise the last limit, while the trees are too small to tell."""
        forecast = self.forecast
        if last is None:
            return forecast.limit_for(forecast.first_size) - self.lp.root.objective
        return forecast.limit_for(2 * max(forecast.first_size, forecast.columns_left(last))) - last


class BlockRoot:
    def __init__(self, plan: Plan, budget: Budget, earlier: Floats | None = None) -> None:
        assert plan.decomposition is not None
        self._plan, self._budget, self.decomposition = plan, budget, plan.decomposition
        self.problem, self.bound = self.decomposition.whole, -math.inf
        step = plan.grid.step if plan.grid else 0.0
        self.relaxation = BlockRelaxation(self.decomposition.blocks, self.problem, budget, step)
        self.has_lost_to_lp = False
        self._lp: tuple[float, Floats | None] | None = None
        is_warm = earlier is not None and len(earlier) == self.problem.row_count
        if not is_warm:
            # Without links the LP is quick, and its duals save most of the steps.
            self._lp = self._solved_lp(sifts=False) if plan.strong is None else None
            earlier = self._lp[1] if self._lp else None
        self.ascent = RootAscent(self.relaxation.ascent, earlier, is_warm)

    @property
    def ended(self) -> Floats | None:
        """The multipliers, unless they ran away."""
        best = self.ascent.best
        return (
            self.relaxation.core.full_multipliers(best.multipliers)
            if best.value < math.inf
            else None
        )

    @property
    def point(self) -> Floats | None:
        """A relaxed solution that may be a true one."""
        best = self.ascent.best
        return self.relaxation.core.full_point(best.mean) if best.is_exact else None

    @property
    def has_split_jobs(self) -> bool:
        found = self.decomposition
        return not found.blocks.problem.integer[found.assignments >= 0].any()

    def improve(self, limit: float) -> bool:
        """Take a step, unless the multipliers are as good as they get or need to be."""
        if goes_on := not (self.ascent.is_settled or self.ascent.best.value > limit):
            self.ascent.improve()
        return goes_on

    def core(self, limit: float) -> Core | None:
        """For a backend. None if no solution is within the limit."""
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

    def next_step(self, last: float | None, ceiling: float) -> float:
        size = abs(self.bound - self.problem.offset) or self.ascent.reach / _FIRST_GAP
        first = _FIRST_SHARE * (ceiling - self.bound) if ceiling < math.inf else _FIRST_GAP * size
        return max(min(first, _WIDEST_FIRST_GAP * size), 0 if last is None else last - self.bound)

    def loses_to_lp(self, state: SearchState, spent: float) -> bool:
        """Subgradient steps can stall where a simplex does not, as on a makespan or on balances."""
        problem, entries = self.problem, self.problem.matrix.nnz
        is_safe = state.point is not None and not self.decomposition.side_rows
        if is_safe or spent < _TRIAL + _TRIAL_AN_ENTRY * entries:
            return False
        with self._budget.phase("root"):
            # Sifting is slow if the multipliers run away, as they do with no solution.
            sifts = state.point is not None and problem.row_count * entries > SIMPLEX_COPES_BELOW
            self._lp = self._lp or self._solved_lp(sifts)
        gain, gap = self.bound - self._lp[0], state.bound - self._lp[0]
        is_slow = spent > _WORK_A_ROW_AND_ENTRY * problem.row_count * entries
        self.has_lost_to_lp = gap < 0 or (is_slow and gain < _STRONGER * gap)
        return self.has_lost_to_lp

    def _solved_lp(self, sifts: bool) -> tuple[float, Floats | None]:
        plan, budget = self._plan, self._budget
        try:
            node = solve_root_node(plan.normal.problem, plan.strong, budget) if sifts else None
            root = node.root if node else solve_root(self.problem, budget)
        except (InfeasibleRelaxation, LpFailure) as failure:
            return math.inf if isinstance(failure, InfeasibleRelaxation) else -math.inf, None
        return root.objective, root.duals


OwnRoot = BlockRoot | CutRoot
TreeRoot = LpRoot | OwnRoot


def own_root(plan: Plan, budget: Budget, earlier: Any = None) -> OwnRoot | None:
    """None if the plan's relaxation is the LP. It starts from where an ``earlier`` one ended."""
    if plan.routes is not None:
        return CutRoot(plan.routes, budget, earlier)
    return None if plan.decomposition is None else BlockRoot(plan, budget, earlier)
