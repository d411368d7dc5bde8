"""The multipliers behind bounds and thresholds, kept in bounded memory."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_rcf.proof.problem import Floats, Indices, Problem

MOST_STORED_ENTRIES = 2_000_000
HEAVIEST_ROWS = 5
# The method behind a bound that follows from a link alone.
LINK = "link"
# The method whose multipliers are on the linking rows, with each block solved exactly.
BLOCKS = "blocks"
# The method whose multipliers are on the linking rows, with each block's patterns priced.
PATTERNS = "patterns"
# The method whose multipliers are those of a graph's LP with cuts.
CUTS = "cuts"
# The method whose multipliers are on the nodes, with the routes priced by labels.
ROUTES = "routes"
# The method behind a bound that all leaves of a finished tree share.
TREE = "tree"


@dataclass(eq=False)
class Reason:
    """Sparse multipliers. Once no longer ``whole`` they explain a bound, but cannot replay it."""

    method: str
    ray: bool
    rows: Indices
    values: Floats
    whole: bool = True

    def __deepcopy__(self, memo: dict[int, Any]) -> Reason:
        return self

    @classmethod
    def of(cls, multipliers: Floats, ray: bool, method: str) -> Reason:
        rows = multipliers.nonzero()[0]
        return cls(method, ray, rows, multipliers[rows])

    def dense(self, problem: Problem) -> Floats:
        multipliers = np.zeros(problem.row_count)
        multipliers[self.rows] = self.values
        return multipliers

    def heaviest(self, weights: Floats) -> Indices:
        order = np.argsort(-abs(weights), kind="stable")[:HEAVIEST_ROWS]
        return order[weights[order] != 0]


class ReasonStore:
    """Cuts the oldest reasons down to their heaviest rows once the store is full."""

    def __init__(self) -> None:
        self.pinned: list[Reason] = []
        self._recent: deque[Reason] = deque()
        self._entries = 0

    def add(self, reason: Reason) -> None:
        self._recent.append(reason)
        self._entries += _size(reason)
        while self._entries > MOST_STORED_ENTRIES:
            oldest = self._recent.popleft()
            self._entries -= _size(oldest)
            if len(oldest.rows) > HEAVIEST_ROWS:
                kept = oldest.heaviest(oldest.values)
                oldest.rows, oldest.values = oldest.rows[kept], oldest.values[kept]
                oldest.whole = False


def _size(reason: Reason) -> int:
    # The objects around the arrays weigh about as much as thirty entries.
    return len(reason.rows) + 30
