"""Good solutions with no backend, to take a cutoff from. The more one would fix, the more work."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress

from pyomo_rcf.duals.root_node import RootNode
from pyomo_rcf.lp.budget import SECOND, Budget
from pyomo_rcf.lp.root import LpFailure
from pyomo_rcf.proof.problem import Floats, Problem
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
from pyomo_rcf.search.trees.lp import LpTree
from pyomo_rcf.search.trees.splits import Pseudocosts
from pyomo_rcf.search.trees.switches import SwitchTree

_LEAST_WORK, _WORK_AN_ENTRY = 1.5 * SECOND, 10
# Where little will be fixed: a look, and the most for a tree that is well on its way to the end.
_QUICK_LOOK, _SMALL_TREE = 0.008 * SECOND, 0.08 * SECOND
# Searching cores pays if the first has at most this share of the columns.
_SMALL_CORE = 0.08
_SWITCH_NODES = 200


def good_points(problem: Problem, node: RootNode, budget: Budget) -> Iterator[Floats]:
    """The likeliest first. The caller checks them against the whole model."""
    if is_integral(node.problem, node.root.point):
        yield node.root.point
    state, forecast = SearchState(problem, Goal(1e-6, 0), budget), Forecast(node.problem, node.root)
    with suppress(LpFailure), budget.holding_back(0.5):
        _search(node, forecast, state, budget)
    if state.point is not None:
        yield state.point
    yield from first_points(node.problem, budget)
    yield from candidates(node.problem, node.root, budget)


def _search(node: RootNode, forecast: Forecast, state: SearchState, budget: Budget) -> None:
    if node.sifted is not None:
        switches = SwitchTree(node, state, budget)
        switches.dive()
        switches.search(_SWITCH_NODES)
    elif suits_own_trees(node, forecast):
        schedule = Schedule(node, forecast, state, budget, lambda *_: None)
        schedule.run(_LEAST_WORK + _WORK_AN_ENTRY * node.problem.matrix.nnz, needs_proof=False)
    elif forecast.first_size <= forecast.size_for(_SMALL_CORE):
        search_small_cores(forecast, state, budget)
    else:
        problem, started = node.problem, budget.work
        quick_dive(node, state, budget)
        tree = LpTree(problem.whole(), node.root, math.inf, state, budget, Pseudocosts(problem))
        tree.search(lambda: budget.work - started < _QUICK_LOOK + tree.closed_share * _SMALL_TREE)
