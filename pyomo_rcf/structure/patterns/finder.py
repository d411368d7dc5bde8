"""Blocks with their copies, and the way from patterns back to a point."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.blocks.bounding import bounded, implied_integers, is_unbounded
from pyomo_rcf.proof.normal_form import NormalForm
from pyomo_rcf.proof.patterns.merging import Kind, Merged, Sides, merged, with_sums
from pyomo_rcf.proof.problem import Floats, Indices, Mask
from pyomo_rcf.structure.patterns.copies import copies_of
from pyomo_rcf.structure.patterns.split import split_of


@dataclass(frozen=True, eq=False)
class Patterns:
    normal: NormalForm
    merged: Merged
    # The rows between the blocks that tell copies apart, such as those against symmetry.
    is_left_out: Mask

    def point(self, patterns: sparse.csc_array, times: Floats, loose: Floats) -> Floats | None:
        """Of the normal form, where each pattern is taken so many times. It is not yet checked."""
        merged, point = self.merged, np.zeros(self.merged.whole.column_count)
        point[merged.loose] = loose
        taken = patterns[:, np.repeat(np.arange(len(times)), np.rint(times).astype(int).clip(0))]
        values, counters = taken.toarray().T, taken.indices[taken.indptr[:-1]]
        for (copies, key), first in zip(self._orders, merged.starts, strict=False):
            own = values[counters == first, first + 1 : first + 1 + len(key)]
            if len(own) != len(copies):
                return None
            point[copies] = own[np.argsort(-(own @ key), kind="stable")]
        return point[: self.normal.problem.column_count]

    @cached_property
    def _orders(self) -> list[tuple[Indices, Floats]]:
        sides = Sides.of(self.merged.whole)
        rows = sides.matrix[np.flatnonzero(self.is_left_out[sides.rows])]
        return [_order_of(kind, rows) for kind in self.merged.kinds]


def _order_of(kind: Kind, rows: sparse.csr_array) -> tuple[Indices, Floats]:
    """The copies, and weights of a sum that must not rise from one to the next."""
    (count, size), sorter = kind.copies.shape, TopologicalSorter[int]()
    key, order = np.zeros(size), list(range(count))
    if count > 1:
        rows = rows[:, kind.copies.ravel()]
        for start, end in zip(rows.indptr, rows.indptr[1:], strict=False):
            (copies, places), entries = divmod(rows.indices[start:end], size), rows.data[start:end]
            later, earlier = set(copies[entries > 0].tolist()), set(copies[entries < 0].tolist())
            if len(later) == len(earlier) == 1 and later != earlier:
                sorter.add(*later, *earlier)
                key[places[entries > 0]] = entries[entries > 0]
        with suppress(CycleError):
            order = list(dict.fromkeys([*sorter.static_order(), *order]))
    return kind.copies[order], key


def patterns_of(normal: NormalForm) -> Patterns | None:
    """Penalty columns lose the values that no best completion needs."""
    if normal.problem.integer.mean() < 0.5:
        return None
    whole = bounded(normal.problem, dominance=True)
    if is_unbounded(whole).any() or (whole.lower > whole.upper).any():
        return None
    if (split := split_of(whole)) is None:
        return None
    whole = replace(whole, integer=implied_integers(whole))
    copies, is_linking = copies_of(whole, split), split.is_linking
    # With several kinds of bin, the number that are used of each is what to branch on.
    is_switch = (whole.cost != 0) & (split.is_demand @ whole.magnitudes == 0)
    groups = [group for own in copies for group in own.columns.T[is_switch[own.columns[0]]]]
    if len(groups := [group for group in groups if len(group) > 1]) > 1:
        whole, is_linking = with_sums(whole, groups), np.r_[is_linking, [True] * len(groups)]
    found, is_left_out = merged(whole, copies, is_linking), is_linking.copy()
    is_left_out[found.linking] = False
    return Patterns(normal, found, is_left_out)
