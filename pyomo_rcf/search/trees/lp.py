"""Branch and bound on a core's LP, with fixing in every node and an LP that shrinks with it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.root import Root
from pyomo_rcf.proof.problem import Core
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.search.trees.base import Node, Tree
from pyomo_rcf.search.trees.node_lp import NodeLP, Solved
from pyomo_rcf.search.trees.splits import Pseudocosts, Split, diving_split

_REBUILD_BELOW = 0.5
_WORTH_REBUILDING = 150


@dataclass(frozen=True, eq=False)
class _Node(Node):
    lp: NodeLP
    parent: Solved | None = None
    split: Split | None = None
    side: int = 0


class LpTree(Tree[_Node]):
    """Without pseudocosts it dives."""

    def __init__(
        self,
        core: Core,
        root: Root | None,
        limit: float,
        state: SearchState,
        budget: Budget,
        costs: Pseudocosts | None,
    ) -> None:
        super().__init__(limit, state, budget)
        self.costs, problem = costs, core.problem
        lp = NodeLP(core, self.limit, budget)
        if root is not None and problem.column_count:
            lp.start_from(root.basis.in_core(core), root.point[core.columns])
        self._open = [_Node(problem.lower.copy(), problem.upper.copy(), -math.inf, 1.0, lp)]

    def _children(self, node: _Node) -> list[_Node]:
        limit, lp, parent = self.limit, node.lp, node.parent
        lower, upper = node.lower.copy(), node.upper.copy()
        live = np.count_nonzero(lower < upper)
        if parent and 0 < live < _REBUILD_BELOW * len(lower) - _WORTH_REBUILDING:
            assert parent.point is not None
            lp = lp.narrowed(lower, upper, limit, parent.point)
            lower, upper = lp.problem.lower.copy(), lp.problem.upper.copy()
        solved = lp.solve(lower, upper, limit)
        if self.costs and parent and node.split and math.isfinite(min(solved.value, limit)):
            # A node that is cut off shows only part of its rise.
            gain = (min(solved.value, limit) - parent.value) * (1.5 if solved.value > limit else 1)
            self.costs.record(node.split, node.side, gain)
        bound = max(solved.bound, node.bound)
        if solved.point is None:
            self._give_up(bound, lp.core, lower, upper)
            return []
        point = np.minimum(np.maximum(solved.point, lower), upper)
        doubts = abs(point - np.rint(point)) * lp.problem.integer
        if not len(fractional := (doubts > 1e-6).nonzero()[0]):
            self._state.consider(lp.core.full_point(point))
            # Behind a big-M, the least fraction can be worth much.
            fractional = doubts.nonzero()[0]
        if bound > self.limit or not len(fractional):
            self._give_up(bound, lp.core, lower, upper)
            return []
        if self._state.has_no_use_for(bound, lp.core, lower, upper):
            return []
        split = (self.costs.best_split if self.costs else diving_split)(lp, point, fractional)
        children = []
        for side in 1 - split.first_side, split.first_side:
            child = _Node(
                lower.copy(), upper.copy(), bound, node.share / 2, lp, solved, split, side
            )
            split.apply(side, lp, child.lower, child.upper)
            children.append(child)
        return children
