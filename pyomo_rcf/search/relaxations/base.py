"""What the tree asks of a relaxation."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.problem import Core, Floats, Indices, Mask
from pyomo_rcf.search.forecast import TINY
from pyomo_rcf.search.relaxations.decisions import Decision, Disjunction
from pyomo_rcf.search.relaxations.listener import Listener

# A sum nearer than this to a whole number moves the bound too little to be branched on.
CLEARLY_FRACTIONAL = 0.02
# A node takes another round of steps or cuts while the last went this share of the way to go.
_GO_ON = 0.2
# A new relaxation pays once it has this share of the columns, unless it saves only a tiny number.
_REBUILD_BELOW = 0.25


def pays_to_go_on(gain: float, way: float) -> bool:
    return gain > _GO_ON * abs(way)


def pays_to_rebuild(is_live: Mask) -> bool:
    return bool(np.count_nonzero(is_live) < _REBUILD_BELOW * len(is_live) - TINY)


@dataclass(frozen=True, eq=False)
class Solved:
    # Proven, unlike the value.
    bound: float
    value: float
    # An optimum or a mean of optima, unless the node is closed.
    point: Floats | None = None
    # The point may be a solution, and then none in the node is better.
    is_whole: bool = False
    # What the node's children start from: a basis or multipliers.
    start: Any = None
    duals: Floats | None = None


# A node's bounds, over the columns of a core, or with none over those of the normal form.
Leaf = tuple[Core | None, Floats, Floats]
Recipe = Callable[[Budget], tuple["Relaxation", Solved]]


class Relaxation(ABC):
    """Bounds and points run over the columns of ``core``, which leads back to the tree's top.

    A method with a listener tells it each step by which it narrows or closes a node.
    """

    core: Core
    # The rows that take exactly one column, if two of them are better to branch on than a column.
    partitioning_rows: Mask | None = None
    # A whole point has a few columns on, and those rule out all others.
    has_short_points = False
    # Even at a whole point, `exact` may have a far narrower relaxation.
    lists_early = False
    # With its own integers fixed, so are all of the normal form's, but for swaps of copies.
    has_all_integers = False

    @abstractmethod
    def solve(
        self,
        lower: Floats,
        upper: Floats,
        limit: float,
        parent: Solved | None,
        listener: Listener | None = None,
    ) -> Solved:
        """It narrows the bounds in place, to the solutions within the limit."""

    @abstractmethod
    def narrowed(
        self, lower: Floats, upper: Floats, limit: float, parent: Solved, listener: Listener | None
    ) -> tuple[Relaxation, Floats, Floats]:
        """The relaxation for a branch and its bounds. It is this one unless another pays."""

    @abstractmethod
    def recipe(self, parent: Solved, limit: float) -> Recipe | None:
        """For the same relaxation and parent in another process, if they can go there."""

    @abstractmethod
    def candidates(self, solved: Solved, lower: Floats, upper: Floats) -> tuple[Indices, Floats]:
        """The columns to branch on, with fractional values within their bounds."""

    def decide(
        self,
        decision: Decision,
        lower: Floats,
        upper: Floats,
        parent: Solved | None,
        listener: Listener | None,
    ) -> Solved | None:
        """Narrow the bounds in place. Returns the parent to start from."""
        decision.narrow(self.core.problem, lower, upper)
        return parent

    def disjunction(self, solved: Solved, lower: Floats, upper: Floats) -> Disjunction | None:
        """One that is better than any on a single column."""
        return None

    def around(self, solved: Solved, lower: Floats, upper: Floats) -> Disjunction | None:
        """One whose side above is narrower than the node, and holds a whole point alone."""
        return None

    def exact(self, lower: Floats, upper: Floats, limit: float) -> Relaxation | None:
        """Another that may close a node in which there is nothing to branch on."""
        return None

    def leaf(self, lower: Floats, upper: Floats) -> Leaf:
        return self.core, lower, upper

    def solution(self, point: Floats) -> Floats | None:
        """A whole point, over the columns of the plan's normal form. It is not yet checked."""
        return self.core.full_point(point)
