"""The distinct states of one layer of a diagram, from those of the layer above. Compiled."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from pyomo_rcf.proof.problem import Int32s

with suppress(ImportError):
    import cython


class States:
    """A state has one number for each *slot*: what a sum over the later columns may add up to."""

    def __init__(self, least: Int32s, most: Int32s, capacity: int) -> None:
        """By slot, what that sum can be. There is room for ``capacity`` states."""
        self.least, self.most, self.count = least, most, 0
        self.found = np.empty((capacity + 1, len(least)), np.int32)
        self.table = np.full(1 << (2 * capacity + 2).bit_length(), -1, np.int32)

    def follow(
        self, old: Int32s, opening: Int32s, entries: Int32s, places: Int32s, children: Int32s
    ) -> bool:
        """Sets the child for each old state and value, or -1. Says whether there was room.

        The ``opening`` slots follow the old ones. Each has an entry, and its place in a new state.
        """
        with cython.nogil:
            has_room = self._follow(old, opening, entries, places, children)
        return has_room

    def _follow(
        self, old: Int32s, opening: Int32s, entries: Int32s, places: Int32s, children: Int32s
    ) -> bool:
        for state in range(old.shape[0]):
            for value in range(children.shape[1]):
                if self.count == self.found.shape[0]:
                    return False
                # A sum that may be as large as it can be has the same future as any other such.
                for slot in range(len(self.most)):
                    self.found[self.count, slot] = self.most[slot]
                is_open = True
                for k in range(len(places)):
                    room = old[state, k] if k < old.shape[1] else opening[k - old.shape[1]]
                    room -= entries[k] * value
                    if room < self.least[places[k]]:
                        is_open = False
                        break
                    self.found[self.count, places[k]] = min(room, self.found[self.count, places[k]])
                children[state, value] = self._number_of_last() if is_open else -1
        return True

    def _number_of_last(self) -> int:
        key, size = 0, len(self.most)
        for slot in range(size):
            key = (key + self.found[self.count, slot]) * 1000003 & 0x7FFFFFFF
        at = (key ^ key >> 13) & (len(self.table) - 1)
        while self.table[at] >= 0:
            slot = 0
            while slot < size and self.found[self.table[at], slot] == self.found[self.count, slot]:
                slot += 1
            if slot == size:
                return self.table[at]
            at = (at + 1) & (len(self.table) - 1)
        self.table[at] = self.count
        self.count += 1
        return self.count - 1
