"""The rows that relaxed diagrams leave out, as tables for the labels."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.patterns.labels import Labels
from pyomo_rcf.proof.patterns.layers import Layers
from pyomo_rcf.proof.problem import Floats, Mask, int32, ranges

# A search with more takes longer than a round of the master. Rooms have four bytes each.
MOST_LABELS, _MOST_ROOMS = 40_000, 4_000_000


class LeftOut:
    def __init__(self, kinds: Sequence[Layers], is_labelled: Mask) -> None:
        """The best pattern of a kind that ``is_labelled`` meets them. Another's need not."""
        self.kinds, self.is_labelled, merged = kinds, is_labelled, kinds[0].merged
        self.count = sum(len(own.sides) for own in kinds)
        # By labelled kind. A side below all that its row can take might not fit the type.
        self.sides = {
            k: int32(own.sides.clip(-(2**30)))
            for k, own in enumerate(kinds)
            if len(own.sides) and is_labelled[k]
        }
        if not self.count:
            return
        choices, matrix = (
            merged.choices,
            sparse.csr_array(sparse.block_diag([k.matrix for k in kinds])),
        )
        matrix.sort_indices()
        columns, sizes = (
            np.concatenate([own.columns for own in kinds])[matrix.indices],
            np.diff(matrix.indptr),
        )
        shape = matrix.shape[0], merged.problem.column_count
        self._matrix = sparse.csr_array((matrix.data, columns, matrix.indptr), shape)
        self._most = (
            np.concatenate([own.sides for own in kinds]) + self._matrix @ merged.problem.lower
        )
        self._owners = np.repeat(np.arange(len(kinds)), [len(own.sides) for own in kinds])

        if not self.sides:
            return
        counts, lasts = choices.counts[columns], np.repeat(matrix.indptr[1:] - 1, sizes)
        terms = matrix.data * (counts - 1)
        later = [
            sums[lasts] - sums for sums in (terms.clip(max=0).cumsum(), terms.clip(0).cumsum())
        ]
        rows = np.repeat(np.concatenate([np.arange(len(own.sides)) for own in kinds]), sizes)
        made = ranges(choices.firsts[columns], counts)
        uses = np.repeat([rows, matrix.data, *later], counts, axis=1)
        uses[1] *= choices.steps[made]
        firsts = np.r_[0, np.bincount(made, minlength=len(choices.values)).cumsum()]
        uses, widest = uses[:, np.argsort(made, kind="stable")], max(map(len, self.sides.values()))
        self.labels = Labels(
            int32(firsts),
            np.array(uses, np.int32, order="C"),
            choices.values,
            widest,
            max(1, min(MOST_LABELS, _MOST_ROOMS // widest)),
        )

    def with_rows(self, matrix: sparse.csr_array, most: Floats, kinds: Mask) -> LeftOut:
        """In each copy of these kinds, for rows over all columns."""
        pairs = zip(self.kinds, kinds, strict=True)
        own = [k.with_rows(matrix[:, k.columns], most) if has else k for k, has in pairs]
        return LeftOut(own, self.is_labelled | kinds)

    def admits(self, patterns: sparse.csc_array, if_labelled: bool = False) -> Mask:
        if not (self.sides if if_labelled else self.count):
            return np.ones(patterns.shape[1], bool)
        kinds, sums = self.kinds[0].merged.kinds_of(patterns), (self._matrix @ patterns).tocoo()
        # A row that a pattern has no entry in fails it only if its side is negative.
        fails = np.bincount(self._owners, self._most < 0, len(self.kinds))[kinds]
        changes = 1.0 * (sums.data > self._most[sums.row]) - (self._most[sums.row] < 0)
        is_met = fails + np.bincount(sums.col, changes, len(kinds)) == 0
        return is_met | (if_labelled & ~self.is_labelled[kinds])
