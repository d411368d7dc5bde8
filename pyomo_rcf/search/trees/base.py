"""What all trees share: the stack of open nodes, and the bound that follows from it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.threads import on_own_thread
from pyomo_rcf.proof.problem import Core, Floats
from pyomo_rcf.search.state import SearchState


@dataclass(frozen=True, eq=False)
class Node:
    lower: Floats
    upper: Floats
    # Proven for the node's solutions within the limit.
    bound: float
    # Of the tree, as if both sides of each branch were equal.
    share: float


N = TypeVar("N", bound=Node)


class Tree(Generic[N]):
    """Searches for the solutions that cost at most the limit, and beat the incumbent."""

    def __init__(self, limit: float, state: SearchState, budget: Budget) -> None:
        self._limit, self._state, self._budget = limit, state, budget
        self._open: list[N] = []
        # The least bound of the nodes that only a backend can close.
        self._left_over, self.closed_share, self.nodes = math.inf, 0.0, 0

    @property
    def limit(self) -> float:
        return min(self._limit, self._state.limit)

    @property
    def is_open(self) -> bool:
        return bool(self._open)

    @property
    def is_stuck(self) -> bool:
        return self._left_over < math.inf

    @property
    def bound(self) -> float:
        bounds = (node.bound for node in self._open)
        return min([self._left_over, self._state.beyond(self.limit), *bounds])

    def search(self, goes_on: Callable[[], bool]) -> None:
        def run() -> None:
            while self._open and not self._state.is_done and goes_on():
                self._budget.check()
                node, children = self._open[-1], []
                if node.bound <= self.limit and (node.lower <= node.upper).all():
                    self.nodes += 1
                    self._budget.charge(0, 0, 1, 0.0)
                    children = self._children(node)
                self._open[-1:] = children
                self.closed_share += 0 if children else node.share

        on_own_thread(run, self._budget)

    def _children(self, node: N) -> list[N]:
        """Together they hold the node's solutions within the limit. The last is searched first."""
        raise NotImplementedError

    def _give_up(self, bound: float, core: Core, lower: Floats, upper: Floats) -> None:
        """For a node with nothing to branch on."""
        is_open = bound <= self.limit and bound < math.inf
        if is_open and not self._state.sets_aside(bound, core, lower, upper):
            self._left_over = min(self._left_over, bound)
