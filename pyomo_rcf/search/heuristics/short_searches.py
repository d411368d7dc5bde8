"""Solutions of a model that our own trees do not suit."""

from __future__ import annotations

import math

import numpy as np

from pyomo_rcf.duals.root_node import RootNode
from pyomo_rcf.lp.budget import SECOND, Budget
from pyomo_rcf.proof.problem import Core
from pyomo_rcf.search import prospects
from pyomo_rcf.search.branching import Pseudocosts
from pyomo_rcf.search.forecast import Forecast
from pyomo_rcf.search.heuristics.diving import quick_dive
from pyomo_rcf.search.heuristics.sub_mips import candidates, growing_cores, search_small_cores
from pyomo_rcf.search.relaxations.lp import LpRelaxation
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.search.tree import Node, Tree

# A look, and the most for a tree that is well on its way to the end.
_QUICK_LOOK, _SMALL_TREE = 0.005 * SECOND, 0.01 * SECOND
# About what it takes Pyomo to hand a solver the model. A cutoff that pays earns this many times it.
_WORK_AN_ENTRY, _REWARD = 3, 3
# Shares of the columns: HiGHS searches cores if the first is small, and up to the largest.
_SMALL_CORE, _LARGEST_CORE = 0.08, 0.25
# It may try the small ones alone if a good cutoff would fix this share.
_VERY_TELLING = 0.85
# A second look is for where a better solution would leave under this share of the columns.
_HOPELESS = 0.7


def search_in_step(node: RootNode, state: SearchState, budget: Budget) -> None:
    """Work that stays small beside any solver's, unless what it finds shows that more will pay."""
    forecast, costs = Forecast(node.problem, node.root), Pseudocosts(node.problem)
    state.set_cutoff(prospects.worst_that_pays(node))
    if node.sifted is not None and node.problem.integer.mean() < 0.5:
        _take_a_quick_look(node, forecast, state, budget)
        return
    quick_dive(node, state, budget)
    started, work = budget.work, _QUICK_LOOK + _WORK_AN_ENTRY * node.problem.matrix.nnz

    def goes_on() -> bool:
        return budget.work - started < work * (1 if state.point is None else _REWARD)

    for core, size in growing_cores(forecast):
        _tree(node, core, state, budget, costs).search(goes_on)
        if not goes_on() or forecast.columns_left(state.limit) <= size:
            break
    if prospects.hoped_share(node) > _VERY_TELLING:
        search_small_cores(forecast, state, budget, _SMALL_CORE)


def search_thoroughly(node: RootNode, state: SearchState, budget: Budget, by_highs: bool) -> None:
    forecast = Forecast(node.problem, node.root)
    if forecast.first_size <= forecast.size_for(_SMALL_CORE):
        search_small_cores(forecast, state, budget, _LARGEST_CORE)
        return
    _take_a_quick_look(node, forecast, state, budget)
    if by_highs and not state.is_done:
        for point in candidates(node.problem, node.root, budget):
            if state.consider(point) is not None:
                break


def _tree(
    node: RootNode, core: Core, state: SearchState, budget: Budget, costs: Pseudocosts
) -> Tree:
    top = Node.atop(LpRelaxation(core, state.limit, budget, node.root))
    return Tree(top, math.inf, state, budget, costs)


def _take_a_quick_look(
    node: RootNode, forecast: Forecast, state: SearchState, budget: Budget
) -> None:
    problem, root, costs = node.problem, node.root, Pseudocosts(node.problem)

    def branch(core: Core) -> Tree:
        tree = _tree(node, core, state, budget, costs)
        end = budget.work + _QUICK_LOOK
        tree.search(lambda: budget.work < end + tree.closed_share * _SMALL_TREE)
        return tree

    quick_dive(node, state, budget)
    state.raise_bound(branch(problem.whole()).bound)
    if state.point is None or state.is_done:
        return
    hoped_for = root.objective + (state.value - root.objective) / 4
    if forecast.columns_left(hoped_for) < _HOPELESS * forecast.height:
        # Search where the LP and the solution disagree.
        agrees = problem.integer & (abs(state.point - root.point) < 1e-6)
        ends = (np.where(agrees, state.point, own) for own in (problem.lower, problem.upper))
        branch(problem.restricted(*ends))
