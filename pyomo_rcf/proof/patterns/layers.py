"""Compile a kind's rows into its diagram. Whichever rows are taken, each pattern stays a path."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.patterns.diagram import Diagram
from pyomo_rcf.proof.patterns.merging import Merged
from pyomo_rcf.proof.patterns.states import Refinement
from pyomo_rcf.proof.problem import Floats, Indices, Int32s, Mask, int32, ranges

# A row in whole numbers adds up to this at most, so that no state overflows.
_LARGEST_SUM = 2**29
# Decimals are tried up to this unit. Finer entries are rounded down, which only admits more.
_FINEST = 10**6
# Measured, in cells: the Python for an entry of a row and for a call, and to hash and merge an arc.
_CELLS_AN_ENTRY, _CELLS_A_CALL, _CELLS_AN_ARC = 300, 100_000, 20


class TooWide(Exception):
    pass


@dataclass(frozen=True, eq=False)
class Layers:
    """A kind's columns in an order, and some of its rows as ``matrix @ steps <= sides``.

    A step is a value less its lower bound. The entries are whole.
    """

    merged: Merged
    columns: Indices
    matrix: sparse.csr_array
    sides: Floats
    # Their places among the kind's rows.
    places: Indices
    # For a certificate: those of the rows that went into the diagram, step by step.
    compiled: tuple[Indices, ...] = ()

    @classmethod
    def of(cls, merged: Merged, number: int, order: Indices) -> Layers:
        """The counter comes first."""
        kind, counter = merged.kinds[number], merged.starts[number]
        assert (np.sort(order) == np.arange(kind.copies.shape[1])).all()
        columns, own = np.r_[counter, counter + 1 + order], kind.matrix[:, order].sorted_indices()
        matrix = sparse.csr_array(
            (own.data, own.indices + 1, own.indptr), (own.shape[0], len(columns))
        )
        none = cls(merged, columns, matrix[:0], np.zeros(0), np.zeros(0, np.intp))
        return none.with_rows(matrix, kind.most)

    def with_rows(self, matrix: sparse.csr_array, most: Floats) -> Layers:
        """Also ``matrix @ values <= most``, for the rows that can fail."""
        lower = self.merged.problem.lower[self.columns]
        widths = self.merged.choices.counts[self.columns] - 1
        matrix, sides = _in_whole_numbers(matrix.sorted_indices(), most - matrix @ lower, widths)
        at = np.flatnonzero(sides < matrix.maximum(0) @ widths)
        return replace(
            self,
            matrix=sparse.csr_array(sparse.vstack([self.matrix, matrix[at]])),
            sides=np.r_[self.sides, sides[at]],
            places=np.r_[self.places, at],
        )

    def only(self, rows: Mask) -> Layers:
        at = np.flatnonzero(rows)
        return replace(self, matrix=self.matrix[at], sides=self.sides[at], places=self.places[at])

    def coarser(self, unit: int) -> Layers:
        """Rounded down to this unit, which merges states and only admits more."""
        matrix = self.matrix.copy()
        matrix.data //= unit
        return replace(self, matrix=matrix, sides=self.sides // unit)

    def chain(self) -> Diagram:
        """With no rows."""
        counts = self.merged.choices.counts[self.columns]
        heads = np.repeat(np.r_[2 : len(counts) + 1, 0], counts)
        choices = ranges(self.merged.choices.firsts[self.columns], counts)
        return Diagram(*map(int32, (np.r_[0, 0, counts.cumsum()], heads, choices, np.ones(1))))

    def refine(
        self, diagram: Diagram, most_arcs: int, most_cells: int, spend: Callable[[float], None]
    ) -> Diagram:
        """Its paths that meet the rows. ``spend`` is told of the cells that states have filled."""
        if not (len(self.sides) and len(diagram.heads)):
            return diagram
        choices, new = self.merged.choices, Refinement(*self._slots(), most_arcs, most_cells)
        old = diagram.starts, diagram.heads, diagram.choices
        has_room = new.expand(*old, choices.steps, int32(choices.counts[self.columns]))
        spend(
            _CELLS_A_CALL
            + _CELLS_AN_ENTRY * self.matrix.nnz
            + _CELLS_AN_ARC * new.arc_count
            + new.cells
        )
        if not has_room:
            raise TooWide
        starts = np.asarray(new.starts)[: new.node_count + 1]
        heads, own = (np.asarray(array)[: new.arc_count] for array in (new.heads, new.choices))
        return Diagram(starts, heads, own, diagram.roots).part(heads >= 0)

    def _slots(self) -> tuple[Int32s, Int32s]:
        """A slot is the rest of a row. Of rows with the same rest, the tightest counts."""
        slots, numbers = [(-1, 0, 0, 0, 0)], dict[tuple[int, int, int], int]()
        opening: dict[tuple[int, int], int] = {}
        layers, entries = self.matrix.indices.tolist(), self.matrix.data.astype(int).tolist()
        widths, starts = (self.merged.choices.counts[self.columns] - 1).tolist(), self.matrix.indptr
        for start, end, side in zip(starts, starts[1:], self.sides.tolist(), strict=False):
            slot = 0
            for k in reversed(range(start, end)):
                key, term, rest = (
                    (layers[k], entries[k], slot),
                    entries[k] * widths[layers[k]],
                    slot,
                )
                if (slot := numbers.setdefault(key, len(slots))) == len(slots):
                    least, most = slots[rest][3:]
                    slots.append((*key, least + min(term, 0), most + max(term, 0)))
            layer, _, _, least, most = slots[slot]
            if side < opening.get((max(layer, 0), slot), most):
                opening[max(layer, 0), slot] = int(max(side, least - 1))
        openings = np.array(sorted((*key, side) for key, side in opening.items())).reshape(-1, 3)
        return np.array(np.array(slots).T, np.int32, order="C"), np.array(
            openings.T, np.int32, order="C"
        )


def _in_whole_numbers(
    matrix: sparse.csr_array, most: Floats, widths: Indices
) -> tuple[sparse.csr_array, Floats]:
    """Rows that admit all that these do, for columns from zero to their widths."""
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
