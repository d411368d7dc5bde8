"""The ways to cut a branch in two, and what they have gained so far."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pyomo_rcf.proof.problem import Floats, Indices, Problem, ranges
from pyomo_rcf.search.relaxations.base import CLEARLY_FRACTIONAL, Relaxation, Solved

# Side 1 fixes more and reaches solutions sooner, so it goes first unless it costs this much more.
_LEANING = 2
_MOST_PAIRS = 200_000


@dataclass(frozen=True, eq=False)
class Split:
    """Side 0 rounds a column down, and side 1 up. Or two rows, which each take exactly one column,
    take different ones on side 0 and the same on side 1 (Ryan and Foster 1981).
    """

    # The column or the rows, in the node's core and in the table of pseudocosts.
    places: list[int]
    keys: Indices
    value: float
    first_side: int

    def apply(self, side: int, relaxation: Relaxation, lower: Floats, upper: Floats) -> None:
        if len(self.places) == 2:
            by_row, counts = relaxation.core.problem.by_row, np.zeros(len(lower), np.int8)
            for row in self.places:
                counts[by_row.indices[by_row.indptr[row] : by_row.indptr[row + 1]]] += 1
            upper[counts == 2 - side] = 0
        elif side:
            lower[self.places[0]] = math.ceil(self.value)
            relaxation.propagate(lower, upper)
        else:
            upper[self.places[0]] = math.floor(self.value)


class Branching:
    """For a dive: round up what is nearly there."""

    def record(self, split: Split, side: int, gain: float) -> None:
        pass

    def split(
        self, relaxation: Relaxation, solved: Solved, columns: Indices, values: Floats
    ) -> Split:
        k = (values % 1).argmax()
        return Split([int(columns[k])], relaxation.core.columns[columns[[k]]], float(values[k]), 1)


class Pseudocosts(Branching):
    """By side, and by column and then row of the whole problem: the bound's rise for a unit."""

    def __init__(self, problem: Problem) -> None:
        self._first_row = problem.column_count
        self._sums = np.zeros((2, problem.column_count + problem.row_count), np.float32)
        self._counts = np.zeros_like(self._sums)
        self._total, self._records = np.full(2, 1e-9), np.ones(2)

    def record(self, split: Split, side: int, gain: float) -> None:
        gain = min(max(gain, 0) / max(abs(side - split.value % 1), 1e-3), 1e30)
        self._sums[side][split.keys] += gain
        self._counts[side][split.keys] += 1
        self._total[side] += gain
        self._records[side] += 1

    def split(
        self, relaxation: Relaxation, solved: Solved, columns: Indices, values: Floats
    ) -> Split:
        if (pairs := _row_pairs(relaxation, columns, values)) is not None:
            places, values = pairs
            keys = self._first_row + relaxation.core.rows[places]
            rates = np.sqrt(self._rates(keys[0]) * self._rates(keys[1]))
        else:
            places = columns[None]
            keys = relaxation.core.columns[places]
            rates = self._rates(keys[0])
        down, up = rates[0] * (values % 1), rates[1] * (1 - values % 1)
        k = (down * up).argmax()
        first_side = int(up[k] <= _LEANING * down[k])
        return Split(places[:, k].tolist(), keys[:, k], float(values[k]), first_side)

    def fits(self, problem: Problem) -> bool:
        shape = self._first_row, self._sums.shape[1] - self._first_row
        return shape == (problem.column_count, problem.row_count)

    def learn_from(self, other: Pseudocosts) -> None:
        """Take its word wherever it has seen more."""
        has_more = other._counts > self._counts
        self._sums[has_more], self._counts[has_more] = (
            other._sums[has_more],
            other._counts[has_more],
        )

    def _rates(self, keys: Indices) -> Floats:
        usual = (self._total / self._records)[:, None]
        return (self._sums.take(keys, 1) + 0.1 * usual) / (self._counts.take(keys, 1) + 0.1)


def _row_pairs(
    relaxation: Relaxation, fractional: Indices, values: Floats
) -> tuple[Indices, Floats] | None:
    """Pairs of partitioning rows, and the fraction to which they share their column."""
    is_partitioning, matrix = relaxation.partitioning_rows, relaxation.core.problem.matrix
    if is_partitioning is None:
        return None
    starts = matrix.indptr[fractional]
    sizes = matrix.indptr[fractional + 1] - starts
    owners = np.repeat(np.arange(len(fractional)), sizes)
    entries = matrix.indices[ranges(starts, sizes)]
    owners, entries = owners[is_partitioning[entries]], entries[is_partitioning[entries]]
    later = np.searchsorted(owners, owners, "right") - np.arange(len(owners)) - 1
    if not 0 < later.sum() < _MOST_PAIRS:
        return None
    firsts = np.repeat(np.arange(len(owners)), later)
    seconds = ranges(np.arange(len(owners)) + 1, later)
    ends = entries[firsts].astype(np.intp), entries[seconds].astype(np.intp)
    count = len(is_partitioning)
    pairs, which = np.unique(np.minimum(*ends) * count + np.maximum(*ends), return_inverse=True)
    shared = np.bincount(which, values[owners[firsts]]).astype(float)
    kept = abs(shared - 0.5) < 0.5 - CLEARLY_FRACTIONAL
    return (np.array(divmod(pairs[kept], count)), shared[kept]) if kept.any() else None
