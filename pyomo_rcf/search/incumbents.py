"""Good solutions with no backend, to take a cutoff from."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

from pyomo_rcf.duals.root_node import RootNode
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.root import LpFailure
from pyomo_rcf.proof.problem import Floats, Problem
from pyomo_rcf.search.goal import Goal
from pyomo_rcf.search.heuristics.with_highs import candidates
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.search.trees.switches import SwitchTree


def good_points(problem: Problem, node: RootNode, budget: Budget) -> Iterator[Floats]:
    """The likeliest first. The caller checks them against the whole model."""
    if node.sifted is not None:
        state = SearchState(problem, Goal(1e-6, 0), budget)
        with suppress(LpFailure), budget.holding_back(0.5):
            tree = SwitchTree(node, state, budget)
            tree.dive()
            tree.search(200)
        if state.point is not None:
            yield state.point
    yield from candidates(node.problem, node.root, budget)
