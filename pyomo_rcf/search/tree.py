"""Depth-first branch and bound over any relaxation. Only a rule of `proof` closes a node."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.threads import on_own_thread
from pyomo_rcf.proof.problem import Floats
from pyomo_rcf.search.branching import Branching, Split
from pyomo_rcf.search.relaxations.base import Recipe, Relaxation, Solved
from pyomo_rcf.search.state import SearchState

# A node that is cut off shows only part of its rise.
_HIDDEN_RISE = 1.5
# A search for solutions alone finds most of them this soon.
FEW_NODES = 30


@dataclass(frozen=True, eq=False)
class Node:
    """One side of a split of its parent's box, which it shares with its sibling."""

    relaxation: Relaxation
    lower: Floats
    upper: Floats
    # Proven for the node's solutions within the limit.
    bound: float = -math.inf
    # Of the tree, as if both sides of each branch were equal.
    share: float = 1.0
    parent: Solved | None = None
    split: Split | None = None
    side: int = 0

    @classmethod
    def atop(cls, relaxation: Relaxation) -> Node:
        return cls(relaxation, relaxation.core.problem.lower, relaxation.core.problem.upper)


@dataclass(frozen=True, eq=False)
class Branch:
    """A node in a form that can go to another process."""

    recipe: Recipe
    lower: Floats
    upper: Floats
    bound: float
    share: float
    split: Split | None
    side: int

    def node(self, budget: Budget) -> Node:
        relaxation, parent = self.recipe(budget)
        own = self.lower, self.upper, self.bound, self.share
        return Node(relaxation, *own, parent, self.split, self.side)


class Tree:
    """Searches for the solutions that cost at most the limit, and beat the incumbent."""

    def __init__(
        self, top: Node, limit: float, state: SearchState, budget: Budget, branching: Branching
    ) -> None:
        self._limit, self._state, self._budget, self._branching = limit, state, budget, branching
        self._open = [top]
        # Another way to split the top: it gets that, solved, and the limit.
        self.opening: Callable[[Node, float], list[Node] | None] | None = None
        # The least bound of the nodes that only a backend can close.
        self.left_over, self.closed_share, self.nodes = math.inf, 0.0, 0

    @property
    def limit(self) -> float:
        return min(self._limit, self._state.limit)

    @property
    def is_open(self) -> bool:
        return bool(self._open)

    @property
    def is_stuck(self) -> bool:
        return self.left_over <= self.limit and self.left_over < math.inf

    @property
    def bound(self) -> float:
        bounds = (node.bound for node in self._open)
        return min([self.left_over, self._state.beyond(self.limit), *bounds])

    @property
    def next_node(self) -> Node | None:
        return self._open[-1] if self._open else None

    def give_away(self) -> Branch | None:
        """The largest open node that is worth a search, unless it is the only one."""
        for k, node in enumerate(self._open[:-1]):
            parent = node.parent if node.bound <= self.limit else None
            if parent and (recipe := node.relaxation.recipe(parent, self.limit)):
                del self._open[k]
                own = node.lower, node.upper, node.bound, node.share
                return Branch(recipe, *own, node.split, node.side)
        return None

    def search(self, goes_on: Callable[[], bool]) -> None:
        def run() -> None:
            while self._open and not self._state.is_done and goes_on():
                self._budget.check()
                node = self._open[-1]
                children = self._children(node) if node.bound <= self.limit else []
                self._open[-1:] = children
                self.closed_share += 0 if children else node.share

        on_own_thread(run, self._budget)

    def _children(self, node: Node) -> list[Node]:
        """Together they hold the node's solutions within the limit. The last is searched first."""
        state, limit, relaxation, parent = self._state, self.limit, node.relaxation, node.parent
        lower, upper = node.lower.copy(), node.upper.copy()
        if node.split is not None:
            node.split.apply(node.side, relaxation, lower, upper)
        if (lower > upper).any():
            return []
        self.nodes += 1
        self._budget.charge(0, 0, 1, 0.0)
        if parent is not None:
            relaxation, lower, upper = relaxation.narrowed(lower, upper, limit, parent)
        solved = relaxation.solve(lower, upper, limit, parent)
        if parent and node.split and math.isfinite(rise := min(solved.value, limit) - parent.value):
            rise *= _HIDDEN_RISE if solved.value > limit else 1
            self._branching.record(node.split, node.side, rise)
        bound, cost = max(solved.bound, node.bound), None
        if solved.point is not None and solved.is_whole:
            whole = relaxation.solution(solved.point)
            cost = None if whole is None else state.consider(whole)
        if bound > self.limit or bound == math.inf:
            return []
        if (
            cost is not None
            and state.wants_ties
            and (parts := relaxation.split_off(solved, lower, upper))
        ):
            state.sets_aside(bound, relaxation.core, *parts[:2], is_leaf=True)
            return [Node(relaxation, lower, upper, bound, node.share, parts[2])]
        if state.sets_aside(bound, relaxation.core, lower, upper, is_leaf=cost is not None):
            return []
        if self.opening is not None and self.nodes == 1 and solved.point is not None:
            nodes = self.opening(
                Node(relaxation, lower, upper, bound, node.share, solved), self.limit
            )
            if nodes is not None:
                return nodes
        if halves := relaxation.halves(solved, lower, upper):
            return [Node(relaxation, *own[:2], bound, node.share / 2, own[2]) for own in halves]
        columns, values = relaxation.candidates(solved, lower, upper)
        if len(columns):
            split = self._branching.split(relaxation, solved, columns, values)
            sides, share = (1 - split.first_side, split.first_side), node.share / 2
            return [Node(relaxation, lower, upper, bound, share, solved, split, s) for s in sides]
        if (other := relaxation.exact(lower, upper, self.limit)) is not None:
            return [replace(Node.atop(other), bound=bound, share=node.share)]
        if not state.sets_aside(bound, relaxation.core, lower, upper, is_leaf=True):
            self.left_over = min(self.left_over, bound)
        return []
