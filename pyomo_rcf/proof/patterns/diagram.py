"""A block's patterns as the paths of a decision diagram (Bergman et al. 2016)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.patterns.merging import Merged
from pyomo_rcf.proof.patterns.states import States
from pyomo_rcf.proof.problem import Floats, Indices, Int32s, Mask, int32

# Of four bytes each: those of one layer's states, and those of all layers' children.
MOST_CELLS = 15_000_000
# A row in whole numbers adds up to this at most, so that no state overflows.
_LARGEST_SUM = 2**29
# Decimals are tried up to this unit. Finer entries are rounded down, which only admits more.
_FINEST = 10**6


class TooWide(Exception):
    pass


@dataclass(frozen=True, eq=False)
class Diagram:
    """Each arc gives a column a value. All paths end at node 0, and each kind has a root.

    The arcs out of a node are adjacent, and come after all arcs into it.
    """

    tails: Int32s
    heads: Int32s
    columns: Int32s
    values: Int32s
    roots: Int32s
    node_count: int

    def part(self, is_kept: Mask) -> Diagram:
        tails, heads = self.tails[is_kept], self.heads[is_kept]
        is_used = np.zeros(self.node_count, bool)
        is_used[0] = is_used[tails] = is_used[heads] = is_used[self.roots] = True
        new = int32(is_used.cumsum() - 1)
        arcs = new[tails], new[heads], self.columns[is_kept], self.values[is_kept]
        return Diagram(*arcs, new[self.roots], int(new[-1]) + 1)


def joined(parts: Sequence[Diagram]) -> Diagram:
    moved, count = [], 1
    for part in parts:
        heads = np.where(part.heads > 0, part.heads + (count - 1), 0)
        moved.append(
            replace(part, tails=part.tails + (count - 1), heads=heads, roots=part.roots + count - 1)
        )
        count += part.node_count - 1
    names = "tails", "heads", "columns", "values", "roots"
    tails, heads, columns, values, roots = (
        int32(np.concatenate([getattr(part, name) for part in moved])) for name in names
    )
    return Diagram(tails, heads, columns, values, roots, count)


def diagram_of(
    merged: Merged, number: int, order: Indices, most_cells: int, spend: Callable[[float], None]
) -> Diagram:
    """Of one kind, with its columns in any order. Every pattern is a path.

    ``spend`` is told of the cells as they are filled.
    """
    kind, counter = merged.kinds[number], merged.starts[number]
    assert (np.sort(order) == np.arange(kind.copies.shape[1])).all()
    matrix, at = kind.matrix[:, order], np.r_[counter, counter + 1 + order]
    lower = merged.problem.lower[at]
    widths = (merged.problem.upper[at] - lower).astype(int)[1:]
    rows = _in_whole_numbers(matrix, kind.most - matrix @ lower[1:], widths)
    layers = [np.zeros((1, 1), np.int32), *_children(*rows, widths.tolist(), most_cells, spend)]

    # Going up, nodes with no way down are dropped, and those with the same children are merged.
    arcs, nodes, count = [], np.array([0, -1]), 1
    for column in reversed(range(len(layers))):
        heads = nodes[layers.pop()]
        keys = np.zeros(len(heads), np.int64)
        for value in range(heads.shape[1]):
            keys = keys * (count + 1) + heads[:, value] + 1
            if value or heads.shape[1] == 1:
                _, firsts, keys = np.unique(keys, return_index=True, return_inverse=True)
        tails, values = np.nonzero(heads[firsts] >= 0)
        own = tails + count, heads[firsts[tails], values], 0 * tails + at[column]
        arcs.append(np.array([*own, values + int(lower[column])], np.int32))
        nodes = np.append(np.where((heads >= 0).any(axis=1), keys + count, -1), -1)
        count += len(firsts)
        spend(20 * heads.size)
    tails, heads, columns, values = np.concatenate(arcs[::-1], axis=1)
    return Diagram(tails, heads, columns, values, np.array([count - 1]), count)


def _in_whole_numbers(
    matrix: sparse.csr_array, most: Floats, widths: Indices
) -> tuple[sparse.csr_array, Floats]:
    """Rows that admit all that these do, for columns from zero to their widths."""
    matrix = matrix.sorted_indices()
    rows, units = np.repeat(np.arange(len(most)), np.diff(matrix.indptr)), np.ones(len(most))
    for _ in range(len(str(_FINEST)) - 1):
        scaled = matrix.data * units[rows]
        is_off = abs(scaled - np.rint(scaled)) > 1e-12 * abs(scaled)
        units[np.bincount(rows, is_off, len(most)) > 0] *= 10
    units = np.minimum(units, _LARGEST_SUM / (1e-9 + abs(matrix) @ np.maximum(widths, 1)))
    scaled = matrix.data * units[rows]
    entries = np.floor(scaled + 1e-12 * abs(scaled))
    # That may round up, by far less than this.
    excess = 1e-11 * units * (abs(matrix) @ widths + abs(most))
    whole = sparse.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)
    return whole, np.floor(most * units + excess)


def _children(
    matrix: sparse.csr_array,
    sides: Floats,
    widths: list[int],
    most_cells: int,
    spend: Callable[[float], None],
) -> list[Int32s]:
    """By column, state and value: the next state, or -1.

    A slot stands for the rest of a row. Rows with the same rest share it, and the tightest counts.
    """
    # By slot: its first column, that entry, the slot after it, and the range of its sum.
    slots, numbers = [(-1, 0, 0, 0, 0)], dict[tuple[int, int, int], int]()
    opening: list[dict[int, int]] = [{} for _ in widths]
    columns, entries = matrix.indices.tolist(), matrix.data.astype(int).tolist()
    for start, end, side in zip(matrix.indptr, matrix.indptr[1:], sides.tolist(), strict=False):
        slot = 0
        for k in reversed(range(start, end)):
            key, term, rest = (columns[k], entries[k], slot), entries[k] * widths[columns[k]], slot
            if (slot := numbers.setdefault(key, len(slots))) == len(slots):
                slots.append((*key, slots[rest][3] + min(term, 0), slots[rest][4] + max(term, 0)))
        column, _, _, low, high = slots[slot]
        if side < opening[column].get(slot, high):
            opening[max(column, 0)][slot] = int(max(side, low - 1))
    firsts, first_entries, nexts, least, most = np.array(slots, np.int32).T
    spend(300 * len(entries))

    layers, cells = [], 0
    active, states = np.zeros(0, np.int32), np.zeros((1, 0), np.int32)
    for column, width in enumerate(widths):
        if (cells := cells + len(states) * (width + 1)) > most_cells:
            raise TooWide
        active = np.concatenate([active, int32(np.array([*opening[column]]))])
        moves = firsts[active] == column
        own = first_entries[active] * moves
        active, places = np.unique(np.where(moves, nexts[active], active), return_inverse=True)
        children = np.empty((len(states), width + 1), np.int32)
        found = States(
            least[active], most[active], min(children.size, most_cells // (len(active) + 4))
        )
        sides_here = int32(np.array([*opening[column].values()]))
        if not found.follow(states, sides_here, own, int32(places), children):
            raise TooWide
        states = np.asarray(found.found)[: found.count]
        layers.append(children)
        spend(20_000 + children.size * (30 + 4 * len(active)))
    return layers
