"""A first good solution: round up what the LP likes best, and solve it again."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

import numpy as np

from pyomo_rcf.duals.root_node import RootNode
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.highs import LinearProgram, Outcome
from pyomo_rcf.lp.root import LpFailure
from pyomo_rcf.lp.sifting import SiftedLP
from pyomo_rcf.proof.branches import BranchRule
from pyomo_rcf.proof.problem import Floats, Problem
from pyomo_rcf.search.branching import Branching
from pyomo_rcf.search.heuristics.flows import cheapest_flows
from pyomo_rcf.search.heuristics.repair import with_switches_settled
from pyomo_rcf.search.relaxations.blocks import BlockRelaxation
from pyomo_rcf.search.relaxations.lp import LpRelaxation
from pyomo_rcf.search.roots import LpRoot
from pyomo_rcf.search.scheduler import SLICE
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.search.tree import Node, Tree

# The share of the doubtful columns to round at once, so that a dive takes a few dozen LPs.
_BATCH = 0.1


def rounded_to_free_side(problem: Problem, point: Floats) -> Floats:
    """Round each integer in the direction in which fewer rows can break."""
    sides = np.isfinite(problem.row_upper) * 1.0 - np.isfinite(problem.row_lower)
    locks = problem.matrix.sign().T @ sides
    return np.where(problem.integer, np.rint(point - 0.499999 * np.sign(locks)), point)


class Rounding:
    """Each step rounds up many columns, or after a failure one, or that one down."""

    def __init__(self, root: LpRoot, state: SearchState, budget: Budget) -> None:
        self._problem, self._point = problem, point = root.lp.problem, root.lp.root.point
        self._lower, self._upper = problem.lower.copy(), problem.upper.copy()
        self._lp, self._state = LinearProgram(problem, budget), state
        self._lp.start_from(root.lp.root.basis, point >= problem.upper)
        self._failures, self.is_over = 0, False

    def step(self, node: Node | None = None) -> None:
        lp, point, lower, upper = self._lp, self._point, self._lower, self._upper
        doubtful, failures = self._problem.fractional(point), self._failures
        if not len(doubtful) or failures > 2:
            self.is_over = True
            self._state.consider(rounded_to_free_side(self._problem, point))
            return
        count = 1 if failures else 1 + int(_BATCH * len(doubtful))
        at = np.sort(doubtful[np.argsort(-(point[doubtful] % 1), kind="stable")[:count]])
        low, high = np.ceil(point[at]), upper[at]
        if failures == 2:
            low, high = lower[at], np.floor(point[at])
        lp.set_bounds(at, low, high)
        if lp.solve() is Outcome.OPTIMAL:
            lower[at], upper[at], self._point, self._failures = low, high, lp.point(), 0
            self.is_over = lp.objective() > self._state.limit
        else:
            lp.set_bounds(at, lower[at], upper[at])
            self._failures += 1 + (count == 1 and not failures)


class Dives:
    """Each backtracks for longer than the last. This kind starts from the root as it is."""

    def __init__(self, root: Any, state: SearchState, budget: Budget) -> None:
        self._root, self._state, self._budget, self._attempts = root, state, budget, 0
        self._tree: Tree | None = None

    def step(self, node: Node | None = None) -> None:
        state, budget, tree = self._state, self._budget, self._tree
        if tree and tree.is_open and tree.nodes < self._attempts * self._root.problem.row_count:
            end = budget.work + SLICE
            tree.search(lambda: state.point is None and budget.work < end)
            return
        self._attempts += 1
        self._tree = None
        if (top := self._top(node)) is not None:
            self._tree = Tree(top, math.inf, state.rival(math.inf), budget, Branching())

    def _top(self, node: Node | None) -> Node | None:
        return self._root.node(math.inf)


class DivesInCores(Dives):
    def _top(self, node: Node | None) -> Node | None:
        root, forecast = self._root, self._root.forecast
        if self._attempts == 1 and root.lp.priced is not None:
            dive_with_pricing(root.lp, root.lp.priced, self._state, self._budget)
            return None
        core = forecast.core(forecast.limit_for(forecast.first_size * 3 << self._attempts))
        return Node.atop(LpRelaxation(core, math.inf, self._budget, root.lp.root))


class DivesUnderSwitches(Dives):
    """Settle the switches of a relaxed solution of blocks, and use the LP. Later, free them."""

    def _top(self, node: Node | None) -> Node | None:
        node = node or self._root.whole_node()
        relaxation, parent = node.relaxation, node.parent
        if not isinstance(relaxation, BlockRelaxation) or parent is None or parent.point is None:
            return None
        problem, first = relaxation.blocks.problem, relaxation.blocks.first_switch
        point, is_open = with_switches_settled(relaxation.blocks, parent.point, self._attempts)
        lower, upper = problem.lower.copy(), problem.upper.copy()
        if self._attempts < 3:
            lower[first:] = upper[first:] = point[first:]
            upper[:first] = np.where(is_open, upper, lower)[:first]
        core = relaxation.restricted(lower, upper)
        if core.problem.integer.any():
            return Node.atop(LpRelaxation(core, math.inf, self._budget))
        if (flows := cheapest_flows(core, self._budget)) is not None:
            self._state.consider(flows)
        return None


def dive_with_pricing(node: RootNode, lp: SiftedLP, state: SearchState, budget: Budget) -> None:
    """On a very wide model, the columns that fit the last rows are not among the cheap ones."""
    problem, point = node.problem, node.root.point
    lower, upper, rule = problem.lower.copy(), problem.upper.copy(), BranchRule(problem, math.inf)
    with suppress(LpFailure):
        while len(doubtful := problem.fractional(point)):
            fractions = point[doubtful] % 1
            count = 1 + int(_BATCH * fractions.sum())
            is_used = np.zeros(problem.row_count, bool)
            for j in doubtful[np.argsort(-fractions, kind="stable")[:count]].tolist():
                rows = problem.matrix.indices[slice(*problem.matrix.indptr[j : j + 2])]
                if not is_used[rows].any():
                    is_used[rows], lower[j] = True, math.ceil(point[j])
            rule.close_full_rows(lower, upper)
            lp.narrow(lower, upper)
            if (relaxed := lp.solve(lower, upper).point) is None:
                return
            point = relaxed
        state.consider(point)
