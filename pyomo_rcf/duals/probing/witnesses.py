"""LP points within the limit. A probe whose target one of them reaches cannot fix anything."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

import numpy as np

from pyomo_rcf.proof.problem import Core, Floats, Indices, Mask

MOST_STORED_ENTRIES = 3_000_000
# Below HiGHS's feasibility tolerance, so that no probe is cleared which an LP would refute.
REACHED = 1e-8
# A smaller move is noise.
MOVED = 1e-10


@dataclass(frozen=True, eq=False)
class Points:
    """Points by their moves from the origin: ``sizes[k]`` consecutive entries for point ``k``."""

    sizes: Indices
    columns: Indices
    values: Floats

    @classmethod
    def joined(cls, parts: list[Points]) -> Points:
        return cls(
            np.concatenate([part.sizes for part in parts]),
            np.concatenate([part.columns for part in parts]),
            np.concatenate([part.values for part in parts]),
        )


class Lifting:
    """Takes points of a core to the whole problem, where the fixed columns may be moves too."""

    def __init__(self, core: Core, origin: Floats) -> None:
        moves = core.fixed_values - origin
        moves[core.columns] = 0
        self._columns, self._moved = core.columns, np.flatnonzero(abs(moves) > MOVED)
        self._values = core.fixed_values[self._moved]

    def __call__(self, points: Points) -> Points:
        columns, count = self._columns[points.columns], len(points.sizes)
        if not len(self._moved):
            return Points(points.sizes, columns, points.values)
        places = np.repeat(np.cumsum(points.sizes), len(self._moved))
        return Points(
            points.sizes + len(self._moved),
            np.insert(columns, places, np.tile(self._moved, count)),
            np.insert(points.values, places, np.tile(self._values, count)),
        )


class Witnesses:
    """Forgets the oldest points once it is full, which costs probes and never fixings."""

    def __init__(self, origin: Floats) -> None:
        self._origin = origin
        self._parts: deque[Points] = deque()
        self._entries = 0

    def add(self, points: Points) -> None:
        self._parts.append(points)
        self._entries += len(points.columns)
        while self._entries > MOST_STORED_ENTRIES:
            self._entries -= len(self._parts.popleft().columns)

    def surviving(self, lower: Floats, upper: Floats) -> Points | None:
        """Drop the points that these bounds cut off, and return the others."""
        if not self._parts:
            return None
        points = Points.joined(list(self._parts))
        count = len(points.sizes)
        owners = np.repeat(np.arange(count), points.sizes)
        cut_off = outside(points.values, lower[points.columns], upper[points.columns])
        # Where the origin itself is cut off, a point must have moved.
        must_move = outside(self._origin, lower, upper)
        alive = (np.bincount(owners, cut_off, count) == 0) & (
            np.bincount(owners, must_move[points.columns], count) == must_move.sum()
        )
        kept = alive[owners]
        points = Points(points.sizes[alive], points.columns[kept], points.values[kept])
        self._parts, self._entries = deque([points]), len(points.columns)
        return points if alive.any() else None


def reached(points: Points, origin: Floats, targets: Floats) -> Mask:
    """Which of the down and up targets some point reaches."""
    least, most = np.full(len(origin), np.inf), np.full(len(origin), -np.inf)
    unmoved_in_some = np.bincount(points.columns, minlength=len(origin)) < len(points.sizes)
    least[unmoved_in_some] = most[unmoved_in_some] = origin[unmoved_in_some]
    np.minimum.at(least, points.columns, points.values)
    np.maximum.at(most, points.columns, points.values)
    return np.array([least <= targets[0] + REACHED, most >= targets[1] - REACHED])


def outside(values: Floats, lower: Floats, upper: Floats) -> Mask:
    return (values < lower - REACHED) | (values > upper + REACHED)
