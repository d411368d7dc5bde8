"""The record of what has been proven for one limit: bounds, thresholds and their reasons."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from pyomo_rcf.proof.implied import Implication, given_box, implied_box
from pyomo_rcf.proof.links import Strengthened
from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem, distinct
from pyomo_rcf.proof.reasons import Reason, ReasonStore

LOWER, UPPER = 0, 1


class NoSolution(Exception):
    """No solution costs at most the limit."""


class Auditor(Protocol):
    """Sees every new bound before it is made, and may refuse it."""

    def admit(self, reason: Reason, columns: Indices, is_upper: Mask, values: Floats) -> Mask: ...

    def admit_refutation(self, reason: Reason) -> bool: ...


class ProvenBounds:
    """Bounds that every solution which costs at most ``limit`` satisfies.

    ``thresholds[side, j]`` is a cost that no solution stays under once column ``j`` leaves its
    bound on that side. ``holds_below[side, j]`` is the limit below which that bound is valid.
    """

    strong: Strengthened | None = None

    def __init__(
        self,
        problem: Problem,
        limit: float,
        tightenable: Mask | None = None,
        strong: Strengthened | None = None,
    ) -> None:
        self.strong = strong
        self.problem, self.limit = problem, limit
        self.auditor: Auditor | None = None
        self.bound = -math.inf
        self.assumes_tolerance = False
        self._moves: list[Indices] = []
        self.fixed_count = 0
        self._tightenable = problem.integer if tightenable is None else tightenable
        self._proven = given_box(problem)
        self._box = implied_box(problem, limit)
        shape = 2, problem.column_count
        self.thresholds = np.full(shape, -np.inf)
        self.threshold_reasons = np.full(shape, None, object)
        self.bound_reasons = np.full(shape, None, object)
        self._store = ReasonStore()

    @property
    def version(self) -> int:
        return len(self._moves)

    def moved_between(self, old_version: int, new_version: int) -> Indices:
        moves = self._moves[old_version:new_version]
        return moves[0] if len(moves) == 1 else distinct(np.concatenate(moves))

    @property
    def lower(self) -> Floats:
        return _read_only(self._proven.lower)

    @property
    def upper(self) -> Floats:
        return _read_only(self._proven.upper)

    @property
    def holds_below(self) -> Floats:
        return np.array([self._proven.lower_holds_below, self._proven.upper_holds_below])

    @property
    def implications(self) -> tuple[Implication, ...]:
        """The implied bounds that the rule works with."""
        return self._box.implications

    @property
    def free_integers(self) -> Mask:
        return self.problem.integer & (self._proven.lower < self._proven.upper)

    def fixing_thresholds(self) -> Floats:
        """For each integer column, the limit below which it is known to be fixed."""
        levels = np.where(
            self.free_integers, self.thresholds.max(axis=0), self.holds_below.min(axis=0)
        )
        return np.where(self.problem.integer, levels, -np.inf)

    def admits_refutation(self, reason: Reason) -> bool:
        return self.auditor is None or self.auditor.admit_refutation(reason)

    def _move(
        self, reason: Reason, columns: Indices, is_upper: Mask, values: Floats, levels: Floats
    ) -> int:
        if self.auditor is not None:
            admitted = self.auditor.admit(reason, columns, is_upper, values)
            columns, is_upper = columns[admitted], is_upper[admitted]
            values, levels = values[admitted], levels[admitted]
        for side, mask in (UPPER, is_upper), (LOWER, ~is_upper):
            if mask.any():
                moved = columns[mask]
                for box in self._proven, self._box:
                    box.narrow(side == UPPER, moved, values[mask], levels[mask])
                self.bound_reasons[side][moved] = reason
                self.thresholds[side][moved] = -np.inf
                self.threshold_reasons[side][moved] = None
        is_fixed = self._proven.lower[columns] == self._proven.upper[columns]
        self.fixed_count += int((is_fixed & self.problem.integer[columns]).sum())
        if len(columns):
            self._moves.append(columns)
        return len(columns)


def _read_only(values: Floats) -> Floats:
    view = values.view()
    view.flags.writeable = False
    return view
