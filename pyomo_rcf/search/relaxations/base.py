"""What the tree asks of a relaxation."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.problem import Core, Floats, Indices, Mask

# A sum nearer than this to a whole number moves the bound too little to be branched on.
CLEARLY_FRACTIONAL = 0.02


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


Recipe = Callable[[Budget], tuple["Relaxation", Solved]]


class Relaxation(ABC):
    """Bounds and points run over the columns of ``core``, which leads back to the tree's top."""

    core: Core
    # The rows that take exactly one column, if two of them are better to branch on than a column.
    partitioning_rows: Mask | None = None

    @abstractmethod
    def solve(self, lower: Floats, upper: Floats, limit: float, parent: Solved | None) -> Solved:
        """It narrows the bounds in place, to the solutions within the limit."""

    @abstractmethod
    def narrowed(
        self, lower: Floats, upper: Floats, limit: float, parent: Solved
    ) -> tuple[Relaxation, Floats, Floats]:
        """The relaxation for a branch and its bounds. It is this one unless another pays."""

    @abstractmethod
    def recipe(self, parent: Solved, limit: float) -> Recipe | None:
        """For the same relaxation and parent in another process, if they can go there."""

    @abstractmethod
    def candidates(self, solved: Solved, lower: Floats, upper: Floats) -> tuple[Indices, Floats]:
        """The columns to branch on, with fractional values within their bounds."""

    def halves(
        self, solved: Solved, lower: Floats, upper: Floats
    ) -> list[tuple[Floats, Floats, Solved]] | None:
        """Bounds and parents for a split that is better than any on one column."""
        return None

    def exact(self, lower: Floats, upper: Floats, limit: float) -> Relaxation | None:
        """Another that may close a node in which there is nothing to branch on."""
        return None

    def solution(self, point: Floats) -> Floats | None:
        """A whole point, over the columns of the plan's normal form. It is not yet checked."""
        return self.core.full_point(point)

    def split_off(
        self, solved: Solved, lower: Floats, upper: Floats
    ) -> tuple[Floats, Floats, Solved] | None:
        """Bounds around a whole point alone, and a parent for the rest of its node."""
        return None

    def propagate(self, lower: Floats, upper: Floats) -> None:  # noqa: B027
        """Narrow a branch in place, if `solve` would not."""
