"""Good solutions with no backend, to take a cutoff from. The more one would fix, the more work."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from pyomo_rcf.duals.root_node import RootNode, solve_root_node
from pyomo_rcf.lp.budget import SECOND, Budget
from pyomo_rcf.lp.root import InfeasibleRelaxation, LpFailure
from pyomo_rcf.proof.hull import Hull
from pyomo_rcf.proof.normal_form import NormalForm
from pyomo_rcf.proof.problem import Core, Floats
from pyomo_rcf.search.branching import Pseudocosts
from pyomo_rcf.search.forecast import Forecast
from pyomo_rcf.search.goal import Goal
from pyomo_rcf.search.heuristics.diving import quick_dive
from pyomo_rcf.search.heuristics.sub_mips import candidates, first_points, search_small_cores
from pyomo_rcf.search.plan import Plan
from pyomo_rcf.search.relaxations.lp import LpRelaxation
from pyomo_rcf.search.roots import BlockRoot, LpRoot, OwnRoot, TreeRoot
from pyomo_rcf.search.schedule import Schedule, tells_columns_apart
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.search.ties import TiesState
from pyomo_rcf.search.tree import Node, Tree

_FOR_AN_INCUMBENT, _FOR_A_HULL, _WORK_AN_ENTRY = 6 * SECOND, 20 * SECOND, 10
# Where little will be fixed: a look, and the most for a tree that is well on its way to the end.
_QUICK_LOOK, _SMALL_TREE = 0.008 * SECOND, 0.08 * SECOND
# Searching cores pays if the first has at most this share of the columns.
_SMALL_CORE = 0.08
# A second look is for where a better solution would leave under this share of the columns.
_HOPELESS, _SECOND_LOOK = 0.7, 0.03 * SECOND


def good_points(
    plan: Plan,
    lp: Callable[[], RootNode],
    own_root: OwnRoot | None,
    budget: Budget,
    is_thorough: bool,
    ties: float | None,
) -> Iterator[tuple[Floats, Hull | None]]:
    """The likeliest first. The caller checks them against the whole model.

    ``lp`` solves the given problem's LP, once. With a tolerance for ``ties``, a point may come with
    the hull of all that are as good.
    """
    if own_root is None and not len(lp().problem.fractional(lp().root.point)):
        yield lp().root.point, None
    state = own = SearchState(Plan(NormalForm.of(plan.normal.given)), Goal(1e-6, 0), budget)
    with suppress(LpFailure, InfeasibleRelaxation), budget.holding_back(0.5):
        if (root := own_root or _lp_root(plan, lp(), budget)) is not None:
            state = SearchState(plan, Goal(1e-6, 0), budget)
            state = state if ties is None else TiesState(plan, ties, budget)
            for_size = _WORK_AN_ENTRY * root.problem.matrix.nnz
            most = _FOR_AN_INCUMBENT if ties is None else _FOR_A_HULL
            schedule = Schedule(plan, root, state, budget, lambda *_: None)
            schedule.run(most + for_size, _FOR_AN_INCUMBENT + for_size)
        if root is None or (isinstance(root, BlockRoot) and root.has_lost_to_lp):
            _search(lp(), own, budget, is_thorough)
    if (state := min(state, own, key=lambda state: state.value)).solution is not None:
        yield state.solution, state.hull() if isinstance(state, TiesState) else None
    yield from ((point, None) for point in first_points(lp().problem, budget))
    yield from ((point, None) for point in candidates(lp().problem, lp().root, budget))


def _lp_root(plan: Plan, node: RootNode, budget: Budget) -> TreeRoot | None:
    """None unless our own tree is to run on the LP."""
    if not plan.has_tree:
        return None
    if plan.normal.problem is not plan.normal.given:
        node = solve_root_node(plan.normal.problem, plan.strong, budget)
    return root if tells_columns_apart(root := LpRoot(node, budget)) else None


def _search(node: RootNode, state: SearchState, budget: Budget, is_thorough: bool) -> None:
    forecast = Forecast(node.problem, node.root)
    if forecast.first_size <= forecast.size_for(_SMALL_CORE):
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

    def branch(core: Core, work: float) -> Tree:
        top = Node.atop(LpRelaxation(core, state.limit, budget, root))
        tree, started = Tree(top, math.inf, state, budget, costs), budget.work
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
