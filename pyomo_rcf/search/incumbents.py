"""Good solutions with no backend, to take a cutoff from. The more one would fix, the more work."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from pyomo_rcf.duals.root_node import RootNode
from pyomo_rcf.lp.budget import SECOND, Budget
from pyomo_rcf.lp.root import LpFailure
from pyomo_rcf.proof.branches import BranchRule
from pyomo_rcf.proof.hull import Hull
from pyomo_rcf.proof.problem import Core, Floats, Problem
from pyomo_rcf.search.forecast import Forecast
from pyomo_rcf.search.goal import Goal
from pyomo_rcf.search.heuristics.diving import quick_dive
from pyomo_rcf.search.heuristics.with_highs import (
    candidates,
    first_points,
    is_integral,
    search_small_cores,
)
from pyomo_rcf.search.schedule import Schedule, suits_own_trees
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.search.ties import TiesState
from pyomo_rcf.search.trees.base import Tree
from pyomo_rcf.search.trees.lp import LpTree
from pyomo_rcf.search.trees.splits import Pseudocosts
from pyomo_rcf.search.trees.switches import SwitchTree

_FOR_AN_INCUMBENT, _FOR_A_HULL, _WORK_AN_ENTRY = 6 * SECOND, 20 * SECOND, 10
# Where little will be fixed: a look, and the most for a tree that is well on its way to the end.
_QUICK_LOOK, _SMALL_TREE = 0.008 * SECOND, 0.08 * SECOND
# Searching cores pays if the first has at most this share of the columns.
_SMALL_CORE = 0.08
_SWITCH_NODES = 200
# A second look is for where a better solution would leave under this share of the columns.
_HOPELESS, _SECOND_LOOK = 0.7, 0.03 * SECOND


def good_points(
    problem: Problem, node: RootNode, budget: Budget, is_thorough: bool, ties: float | None
) -> Iterator[tuple[Floats, Hull | None]]:
    """The likeliest first. The caller checks them against the whole model.

    With a tolerance for ``ties``, a point may come with the hull of all that are as good.
    """
    if is_integral(node.problem, node.root.point):
        yield node.root.point, None
    state, forecast = SearchState(problem, Goal(1e-6, 0), budget), Forecast(node.problem, node.root)
    if ties is not None and suits_own_trees(node, forecast):
        state = TiesState(problem, ties, budget)
    with suppress(LpFailure), budget.holding_back(0.5):
        _search(node, forecast, state, budget, is_thorough)
    if state.point is not None:
        yield state.point, state.hull() if isinstance(state, TiesState) else None
    yield from ((point, None) for point in first_points(node.problem, budget))
    yield from ((point, None) for point in candidates(node.problem, node.root, budget))


def _search(
    node: RootNode, forecast: Forecast, state: SearchState, budget: Budget, is_thorough: bool
) -> None:
    if node.sifted is not None:
        switches = SwitchTree(node, state, budget)
        switches.dive()
        switches.search(_SWITCH_NODES)
    elif suits_own_trees(node, forecast):
        rule, bounds = BranchRule(node.problem, math.inf), (node.problem.lower, node.problem.upper)
        state.raise_bound(rule.offer(node.root.duals, False, *bounds, math.inf))
        schedule = Schedule(node, forecast, state, budget, lambda *_: None)
        for_size = _WORK_AN_ENTRY * node.problem.matrix.nnz
        most = _FOR_A_HULL if isinstance(state, TiesState) else _FOR_AN_INCUMBENT
        schedule.run(most + for_size, _FOR_AN_INCUMBENT + for_size)
    elif forecast.first_size <= forecast.size_for(_SMALL_CORE):
        search_small_cores(forecast, state, budget)
    else:
        _take_a_quick_look(node, forecast, state, budget)
        if is_thorough and not state.is_done:
            for point in candidates(node.problem, node.root, budget):
                if state.consider(point) is not None:
                    break


def _take_a_quick_look(
    node: RootNode, forecast: Forecast, state: SearchState, budget: Budget
) -> None:
    problem, root, costs = node.problem, node.root, Pseudocosts(node.problem)

    def branch(core: Core, work: float) -> Tree[Any]:
        tree, started = LpTree(core, root, math.inf, state, budget, costs), budget.work
        tree.search(lambda: budget.work - started < work + tree.closed_share * _SMALL_TREE)
        return tree

    quick_dive(node, state, budget)
    state.raise_bound(branch(problem.whole(), _QUICK_LOOK).bound)
    if state.point is None or state.is_done:
        return
    hoped_for = root.objective + (state.value - root.objective) / 4
    if forecast.columns_left(hoped_for) < _HOPELESS * forecast.height:
        # Search where the LP and the solution disagree.
        agrees = problem.integer & (abs(state.point - root.point) < 1e-6)
        ends = (np.where(agrees, state.point, own) for own in (problem.lower, problem.upper))
        branch(problem.restricted(*ends), _SECOND_LOOK)
