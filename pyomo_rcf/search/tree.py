"""Depth-first branch and bound over any relaxation. Only a rule of `proof` closes a node."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.threads import on_own_thread
from pyomo_rcf.proof.problem import Core, Floats
from pyomo_rcf.search.branching import Branching, in_support, on_free_integer
from pyomo_rcf.search.relaxations.base import Recipe, Relaxation, Solved
from pyomo_rcf.search.relaxations.decisions import Decision, Disjunction
from pyomo_rcf.search.relaxations.listener import Listener

# A node that is cut off shows only part of its rise.
_HIDDEN_RISE = 1.5
# A search for solutions alone finds most of them this soon.
FEW_NODES = 30
# Between a whole point's value and the cost of its solution.
_ROUND_OFF = 1e-8


class State(Protocol):
    """What a tree searches for. `SearchState` says what each of these means."""

    @property
    def limit(self) -> float: ...

    @property
    def is_done(self) -> bool: ...

    @property
    def wants_solutions(self) -> bool: ...

    @property
    def wants_ties(self) -> bool: ...

    @property
    def keeps_ties(self) -> bool: ...

    @property
    def lists_solutions(self) -> bool: ...

    def has_listed(self, relaxation: Relaxation, lower: Floats, upper: Floats) -> bool: ...

    def beyond(self, limit: float) -> float: ...

    def is_tie(self, value: float) -> bool: ...

    def consider(self, point: Floats) -> float | None: ...

    def sets_aside(
        self, bound: float, relaxation: Relaxation, lower: Floats, upper: Floats, is_leaf: bool
    ) -> bool: ...


@dataclass(frozen=True, eq=False)
class Node:
    """Its parent's box, which it shares with its sibling, and the decisions that narrow it."""

    relaxation: Relaxation
    lower: Floats
    upper: Floats
    # Proven for the node's solutions within the limit.
    bound: float = -math.inf
    # Of the tree, as if both sides of each branch were equal.
    share: float = 1.0
    parent: Solved | None = None
    decisions: tuple[Decision, ...] = ()

    @classmethod
    def atop(cls, relaxation: Relaxation) -> Node:
        return cls(relaxation, relaxation.core.problem.lower, relaxation.core.problem.upper)

    def child(self, decisions: tuple[Decision, ...], share: float) -> Node:
        own = self.bound, share * self.share, self.parent, decisions
        return Node(self.relaxation, self.lower, self.upper, *own)

    def decided(self, listener: Listener | None = None) -> tuple[Floats, Floats, Solved | None]:
        """A box of its own, and the parent to start from."""
        lower, upper, parent = self.lower.copy(), self.upper.copy(), self.parent
        for decision in self.decisions:
            parent = self.relaxation.decide(decision, lower, upper, parent, listener)
        return lower, upper, parent


@dataclass(frozen=True, eq=False)
class Branch:
    """A node in a form that can go to another process."""

    recipe: Recipe
    lower: Floats
    upper: Floats
    bound: float
    share: float
    decisions: tuple[Decision, ...]

    def node(self, budget: Budget) -> Node:
        relaxation, parent = self.recipe(budget)
        own = self.lower, self.upper, self.bound, self.share
        return Node(relaxation, *own, parent, self.decisions)


class Tree:
    """Searches for the solutions that cost at most the limit, and beat the incumbent."""

    def __init__(
        self,
        top: Node,
        limit: float,
        state: State,
        budget: Budget,
        branching: Branching,
        listener: Listener | None = None,
    ) -> None:
        self._limit, self._state, self._budget, self._branching = limit, state, budget, branching
        self._open, self._listener = [top], listener
        # Another way to split the top: it gets that, solved, and the limit.
        self.opening: Callable[[Node, float], list[Node] | None] | None = None
        # The way to split a node that stays open with no fractional column.
        self.last_resort: Callable[[Core, Solved, Floats, Floats], Disjunction | None] = in_support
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
                return Branch(recipe, *own, node.decisions)
        return None

    def search(self, goes_on: Callable[[], bool]) -> None:
        def run() -> None:
            while self._open and not self._state.is_done and goes_on():
                self._budget.check()
                node = self._open[-1]
                solved = self._solved(node) if node.bound <= self.limit else None
                self._open[-1:] = children = self._children(solved) if solved else []
                if not children:
                    self._end(node)

        on_own_thread(run, self._budget)

    def _end(self, leaf: Node) -> None:
        self.closed_share += leaf.share
        if self._listener:
            self._listener.leaf()

    def _solved(self, node: Node) -> Node | None:
        """The node as its children share it, with its own solve as the parent. None if empty."""
        limit, relaxation, listener = self.limit, node.relaxation, self._listener
        lower, upper, parent = node.decided(listener)
        if (lower > upper).any():
            return None
        self.nodes += 1
        self._budget.charge(0, 0, 1, 0.0)
        if parent is not None:
            relaxation, lower, upper = relaxation.narrowed(lower, upper, limit, parent, listener)
        solved = relaxation.solve(lower, upper, limit, parent, listener)
        if parent and math.isfinite(rise := min(solved.value, limit) - parent.value):
            rise *= _HIDDEN_RISE if solved.value > limit else 1
            for decision in node.decisions:
                self._branching.record(node.relaxation.core, decision, rise)
        return Node(relaxation, lower, upper, max(solved.bound, node.bound), node.share, solved)

    def _children(self, node: Node) -> list[Node]:
        """Together they hold the node's solutions within the limit. The last is searched first."""
        state, relaxation, solved, cost = self._state, node.relaxation, node.parent, None
        core, bound, box = relaxation.core, node.bound, (node.lower, node.upper)
        assert solved is not None
        if solved.point is not None and solved.is_whole and state.wants_solutions:
            if state.is_tie(solved.value):
                cost = solved.value
            elif (whole := relaxation.solution(solved.point)) is not None:
                cost = state.consider(whole)
        if bound > self.limit or bound == math.inf:
            return []
        is_best = cost is not None and cost - solved.value <= _ROUND_OFF * (1 + abs(cost))
        if is_best and state.has_listed(relaxation, *box):
            return []
        if solved.is_whole and state.wants_ties and (split := relaxation.around(solved, *box)):
            return self._set_apart(node, split)
        # One that has few columns on is soon told apart from the rest of its node.
        support = (
            in_support(core, solved, *box)
            if state.keeps_ties and relaxation.has_short_points
            else None
        )
        is_leaf = cost is not None and not (
            support or relaxation.lists_early or state.lists_solutions
        )
        if state.sets_aside(bound, relaxation, *box, is_leaf=is_leaf):
            return []
        if support:
            return self._sides(node, support)
        opens = self.nodes == 1 and solved.point is not None
        if opens and self.opening and (nodes := self.opening(node, self.limit)) is not None:
            return nodes
        if split := self._branching.disjunction(relaxation, solved, *box):
            return self._sides(node, split)
        if (other := relaxation.exact(*box, self.limit)) is not None:
            return [replace(Node.atop(other), bound=bound, share=node.share)]
        if state.lists_solutions and (split := on_free_integer(core, solved, *box)):
            return self._sides(node, split)
        if state.sets_aside(bound, relaxation, *box, is_leaf=True):
            return []
        if split := self.last_resort(core, solved, *box):
            return self._sides(node, split)
        self.left_over = min(self.left_over, bound)
        return []

    def _sides(self, node: Node, split: Disjunction, share_above: float = 0.5) -> list[Node]:
        sides = [node.child((split.below,), 1 - share_above), node.child(split.above, share_above)]
        if self._listener:
            self._listener.split(node.relaxation.core, node.upper, split)
        return sides if split.is_above_first or self._listener else sides[::-1]

    def _set_apart(self, node: Node, split: Disjunction) -> list[Node]:
        """The side above holds a whole point alone, so the state may take it with no solve."""
        rest, alone = self._sides(node, split, share_above=0.0)
        lower, upper, _ = alone.decided()
        if not self._state.sets_aside(node.bound, node.relaxation, lower, upper, is_leaf=True):
            return [rest, alone]
        self._end(alone)
        return [rest]
