"""What an oracle is given and returns, and the oracle for columns that share no row. Compiled."""

from __future__ import annotations

import math

import numpy as np

from pyomo_rcf.proof.tolerances import EPSILON

INF, EPS = math.inf, EPSILON


class Items:
    """The free columns of blocks, one block after the other. Each ranges from zero to its width."""

    def __init__(self, most: int) -> None:
        self.costs, self.weights, self.widths = np.empty(most), np.empty(most), np.empty(most)
        self.is_whole = np.empty(most, np.uint8)
        # From `best`: an optimum, and the LP's price of room.
        self.taken, self.price = np.empty(most), 0.0
        # From `force`: what it adds to the best value to move a unit off zero, and off the width.
        self.rises_up, self.rises_down = np.empty(most), np.empty(most)
        # In passes over one item.
        self.work = 0.0


class Oracle:
    """A kind of block overrides `best` and `force`. Both may err low, and never high."""

    def __init__(self, later: Oracle | None, most: int) -> None:
        """``later`` is the oracle of the next kind, and a block has at most ``most`` pieces."""
        self.later = later

    def best(self, items: Items, first: int, last: int, room: float) -> float:
        """The least cost of the items from ``first`` up to ``last``, or infinity."""
        value = 0.0
        for k in range(first, last):
            items.taken[k] = items.widths[k] * (items.costs[k] < 0)
            value += items.costs[k] * items.taken[k]
        items.price = 0.0
        items.work += last - first
        return value * (1 + EPS * (last - first + 4))

    def force(
        self, items: Items, first: int, last: int, room: float, enough: float, is_exact: bool
    ) -> None:
        """Set the rises of the whole items. One above ``enough`` may be given as just that, and
        unless ``is_exact``, one below it as zero.
        """
        for k in range(first, last):
            items.rises_up[k] = max(items.costs[k], 0.0)
            items.rises_down[k] = max(-items.costs[k], 0.0)

    # The oracles form a chain, because a list of objects cannot be read without the GIL.

    def best_of(self, kind: int, items: Items, first: int, last: int, room: float) -> float:
        if kind == 0 or self.later is None:
            return self.best(items, first, last, room)
        return self.later.best_of(kind - 1, items, first, last, room)

    def force_of(
        self,
        kind: int,
        items: Items,
        first: int,
        last: int,
        room: float,
        enough: float,
        is_exact: bool,
    ) -> None:
        if kind == 0 or self.later is None:
            self.force(items, first, last, room, enough, is_exact)
        else:
            self.later.force_of(kind - 1, items, first, last, room, enough, is_exact)
