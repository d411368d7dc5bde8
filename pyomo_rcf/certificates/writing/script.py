"""A tree as it is written: its moves so far, and the checker's rows for the engine's."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_rcf.certificates.checker import Checker
from pyomo_rcf.certificates.proof import Tree, Vector
from pyomo_rcf.certificates.repair import repaired
from pyomo_rcf.certificates.trees.replay import Replay
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.scaling import Units
from pyomo_rcf.proof.problem import Floats, Indices
from pyomo_rcf.proof.tolerances import EPSILON

# A multiplier this far below the largest is noise, and would only make the exact sums longer.
_NOISE = 1e-18


class Script:
    """The tree's lists are the given problem's, so both number the columns and rows alike.

    A move that sets up is made at once. The branches wait, so that they can still ask for rows.
    """

    def __init__(
        self, outer: Checker, columns: Indices, rows: Indices, units: Units, budget: Budget
    ) -> None:
        self.tree = Tree(columns.tolist(), rows.tolist(), [])
        self.units, self.budget = units, budget
        self.replay = Replay(outer, self.tree)
        self.checker, self.branches = self.replay.checker, list[list[Any]]()

    def make(self, *move: Any) -> int:
        """Returns the number of the last row."""
        self.budget.check()
        self.replay.make(list(move))
        self.tree.moves.append(list(move))
        return len(self.checker.model.rows) - 1

    def bound(self, multipliers: Vector, ray: bool) -> None:
        checker, multipliers = self.checker, self.with_sides(multipliers)
        if self._has_unbounded and not checker.is_empty:
            multipliers = repaired(checker, multipliers, ray, ()) or multipliers
        self.make("bound", multipliers, ray)

    def with_sides(self, multipliers: Vector) -> Vector:
        """As the engine's rule does, it drops a multiplier whose sign meets a missing side."""
        rows = self.checker.model.rows
        return {
            i: y
            for i, y in multipliers.items()
            if (rows[i].lower if y > 0 else rows[i].upper) is not None
        }

    @cached_property
    def _has_unbounded(self) -> bool:
        return None in self.checker.lower or None in self.checker.upper

    def mark(self) -> Callable[[], None]:
        """Returns the function that takes back the rows that are derived after this."""
        rows, moves = self.checker.model.rows, self.tree.moves
        height, count = len(rows), len(moves)

        def take_back() -> None:
            del rows[height:], moves[count:]

        return take_back

    @property
    def limit(self) -> float:
        """In the engine's units, and rounded up."""
        limit, units = float(self.checker.limit), self.units
        error = 4 * EPSILON * (abs(limit) + abs(units.shift))
        return math.nextafter(units.scale * (limit - units.shift + error), math.inf)

    def bounds(self, columns: Indices) -> tuple[Floats, Floats]:
        """The checker's."""
        lower, upper = (
            np.array([missing if end is None else end for end in ends], float)[columns]
            for ends, missing in ((self.checker.lower, -np.inf), (self.checker.upper, np.inf))
        )
        return lower, upper


class Places:
    """Where the checker has one of the engine's problems.

    A row is there once for each side, times a factor. ``derive`` is asked for those that are not.
    """

    def __init__(
        self, columns: Indices, row_count: int, derive: Callable[[Indices], None] | None = None
    ) -> None:
        self.columns, self._derive = columns, derive
        # The first line is for the lower sides.
        self.rows, self.factors = np.full((2, row_count), -1), np.ones((2, row_count))

    def both_sides(self, rows: Indices) -> list[int]:
        self._require(rows)
        own = self.rows[:, rows]
        return own.T[np.c_[own[0] != own[1], np.ones(len(rows), bool)]].tolist()

    def multipliers(self, rows: Indices, values: Floats, scale: float = 1.0) -> Vector:
        at = abs(values) > _NOISE * abs(values).max(initial=0)
        rows, values = rows[at], values[at]
        self._require(rows)
        sides = (values < 0).astype(np.intp)
        values = values * self.factors[sides, rows] / scale
        return dict(zip(self.rows[sides, rows].tolist(), values.tolist(), strict=True))

    def summed(self, weights: sparse.csr_array) -> Vector:
        """Multipliers for all these lines of weights together."""
        rows, at = np.unique(weights.indices, return_inverse=True)
        return self.multipliers(rows, 1.0 * np.bincount(at, weights.data, len(rows)))

    def _require(self, rows: Indices) -> None:
        if len(missing := rows[self.rows[0, rows] < 0]) and self._derive is not None:
            self._derive(np.unique(missing))
