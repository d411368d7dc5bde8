"""Short searches for solutions alone: on the columns of least reduced cost, or near a solution."""

from __future__ import annotations

import math

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.search.branching import Pseudocosts
from pyomo_rcf.search.relaxations.lp import LpRelaxation
from pyomo_rcf.search.roots import LpRoot
from pyomo_rcf.search.scheduler import SLICE
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.search.tree import FEW_NODES, Node, Tree

# A neighbourhood's size follows what a few nodes can finish, by this factor a step.
_RESIZING = 1.06


def search_neighbourhood(top: Node, own: SearchState, budget: Budget, costs: Pseudocosts) -> float:
    """Returns the factor for the size of the next one."""
    tree = Tree(top, math.inf, own, budget, costs)
    tree.search(lambda: tree.nodes < FEW_NODES)
    return 1 / _RESIZING if tree.is_open else _RESIZING


class SmallCores:
    """Each has twice the columns of the last, until one holds all that the incumbent leaves."""

    def __init__(self, root: LpRoot, state: SearchState, budget: Budget) -> None:
        self._root, self._state, self._budget = root, state, budget
        self._costs, self._size, self.is_over = Pseudocosts(root.problem), 0, False
        self._tree: Tree | None = None

    def step(self, node: Node | None = None) -> None:
        forecast, state, budget = self._root.forecast, self._state, self._budget
        if self._tree is None:
            limit = forecast.limit_for(max(forecast.first_size, 2 * self._size))
            self._size, core = forecast.columns_left(limit), forecast.core(limit)
            top = Node.atop(LpRelaxation(core, state.limit, budget, self._root.lp.root))
            self._tree = Tree(top, math.inf, state.rival(state.limit), budget, self._costs)
        tree, end = self._tree, budget.work + SLICE
        tree.search(lambda: budget.work < end)
        if not tree.is_open or tree.nodes > FEW_NODES:
            self._tree, self.is_over = None, forecast.columns_left(state.limit) <= self._size
