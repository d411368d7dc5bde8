"""The paths of a diagram that meet some more rows, as a new diagram. Compiled."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from pyomo_rcf.proof.problem import Int32s

with suppress(ImportError):
    import cython


class Refinement:
    """A state is a node of the old diagram, and a number for each open *slot*: what a sum over the
    later layers may still add up to. Nodes and arcs are numbered as in a `Diagram`.
    """

    def __init__(self, slots: Int32s, openings: Int32s, most_arcs: int, most_cells: int) -> None:
        """A slot has its first layer, its entry there, the slot after it, and the range of its sum.

        An opening has a layer, a slot and its number. They come in the order of the layers.
        """
        self.layers, self.entries, self.nexts, self.least, self.most = slots
        self.opening_layers, self.opening_slots, self.opening_sides = openings
        self.starts, self.heads, self.choices, self.same = np.empty((4, most_arcs + 3), np.int32)
        self.table = np.empty(4 * most_arcs + 8, np.int32)
        self.old, self.new = np.empty((2, min(most_cells, 2 * most_arcs) + 2), np.int32)
        self.open, self.moves, self.places, self.next_open, self.seen, self.place_of = np.full(
            (6, len(self.layers) + len(self.opening_layers)), -1, np.int32
        )
        self.most_cells, self.cells = most_cells, 0

    def expand(
        self, starts: Int32s, heads: Int32s, choices: Int32s, steps: Int32s, counts: Int32s
    ) -> bool:
        """Says whether there was room. A choice is ``steps`` above its column's lower bound, and
        each layer has ``counts`` choices.
        """
        self.old_starts, self.old_heads, self.old_choices = starts, heads, choices
        self.steps, self.old[0], self.starts[0], self.count = steps, 1, 0, 1
        self.node_count, self.arc_count, self.size, self.opened = 1, 0, 0, 0
        for layer in range(len(counts)):
            with cython.nogil:
                has_room = self._follow(layer, counts[layer], layer + 1 == len(counts))
            if not has_room:
                return False
            self.old, self.new = self.new, self.old
            self.open, self.next_open = self.next_open, self.open
        self.starts[self.node_count] = self.arc_count
        with cython.nogil:
            self._merge()
        return True

    def _follow(self, layer: int, choice_count: int, is_last: bool) -> bool:
        old_size, first_opening, found = self.size, self.opened, 0
        slot_count = self._open_slots(layer)
        self._clear(min(self.count * choice_count, len(self.heads) - 3))
        for state in range(self.count):
            self.starts[self.node_count + state], at = self.arc_count, state * (old_size + 1)
            for arc in range(self.old_starts[self.old[at]], self.old_starts[self.old[at] + 1]):
                to, self.cells = found * (self.size + 1), self.cells + slot_count + 4
                is_full = to + self.size >= len(self.new) or self.arc_count + 3 == len(self.heads)
                if is_full or self.cells > self.most_cells:
                    return False
                self.new[to], step = self.old_heads[arc], self.steps[self.old_choices[arc]]
                # A sum that may be as large as it can be has the same future as any other such.
                for place in range(self.size):
                    self.new[to + 1 + place] = self.most[self.next_open[place]]
                for k in range(slot_count):
                    room, place = -self.moves[k] * step, self.places[k]
                    if k < old_size:
                        room += self.old[at + 1 + k]
                    else:
                        room += self.opening_sides[first_opening + k - old_size]
                    if room < self.least[self.next_open[place]]:
                        break
                    self.new[to + 1 + place] = min(room, self.new[to + 1 + place])
                else:
                    number = self._number_of(found)
                    found += number == found
                    self.heads[self.arc_count] = (
                        0 if is_last else self.node_count + self.count + number
                    )
                    self.choices[self.arc_count] = self.old_choices[arc]
                    self.arc_count += 1
        self.node_count, self.count = self.node_count + self.count, found
        return True

    def _open_slots(self, layer: int) -> int:
        """Gives each its entry in the layer and its place in a new state. Returns their number."""
        count, self.size = self.size, 0
        while self.opened < len(self.opening_layers) and self.opening_layers[self.opened] == layer:
            self.open[count] = self.opening_slots[self.opened]
            count, self.opened = count + 1, self.opened + 1
        for k in range(count):
            slot, self.moves[k] = self.open[k], 0
            if self.layers[slot] == layer:
                self.moves[k], slot = self.entries[slot], self.nexts[slot]
            if self.seen[slot] != layer:
                self.seen[slot], self.place_of[slot] = layer, self.size
                self.next_open[self.size], self.size = slot, self.size + 1
            self.places[k] = self.place_of[slot]
        return count

    def _clear(self, entries: int) -> None:
        self.mask = 1
        while self.mask < 2 * entries:
            self.mask = 2 * self.mask + 1
        self.table[: self.mask + 1] = -1

    def _number_of(self, state: int) -> int:
        """That of the first new state which equals this one."""
        key, width = 0, self.size + 1
        for k in range(width):
            key = (key + self.new[state * width + k]) * 1000003 & 0x7FFFFFFF
        at = (key ^ key >> 13) & self.mask
        while self.table[at] >= 0:
            for k in range(width):
                if self.new[self.table[at] * width + k] != self.new[state * width + k]:
                    break
            else:
                return self.table[at]
            at = (at + 1) & self.mask
        self.table[at] = state
        return state

    def _merge(self) -> None:
        """Going up, nodes with no way down are dropped, and those with the same arcs are merged.

        An arc that is dropped gets the head -1, and comes after the others of its node.
        """
        self._clear(self.node_count)
        self.same[0] = 0
        for node in range(self.node_count - 1, 0, -1):
            key, end = 0, self.starts[node]
            for arc in range(self.starts[node], self.starts[node + 1]):
                head, self.heads[arc] = self.same[self.heads[arc]], -1
                if head >= 0:
                    self.heads[end], self.choices[end], end = head, self.choices[arc], end + 1
                    key = ((key + head) * 1000003 + self.choices[arc]) * 31 & 0x7FFFFFFF
            self.same[node], at = -1, (key ^ key >> 13) & self.mask
            if end > self.starts[node]:
                while self.table[at] >= 0 and not self._are_alike(node, self.table[at]):
                    at = (at + 1) & self.mask
                if self.table[at] < 0:
                    self.table[at] = node
                self.same[node] = self.table[at]
                if self.same[node] != node:
                    self.heads[self.starts[node] : end] = -1

    def _are_alike(self, node: int, other: int) -> bool:
        arc, theirs = self.starts[node], self.starts[other]
        while True:
            head = self.heads[arc] if arc < self.starts[node + 1] else -1
            if head != (self.heads[theirs] if theirs < self.starts[other + 1] else -1):
                return False
            if head < 0 or self.choices[arc] != self.choices[theirs]:
                return head < 0
            arc, theirs = arc + 1, theirs + 1
