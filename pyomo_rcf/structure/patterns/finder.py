"""Blocks with their copies, and the way from patterns back to a point."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.normal_form import NormalForm
from pyomo_rcf.proof.patterns.merging import Copies, Kind, Merged, Sides, merged, with_sums
from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem
from pyomo_rcf.structure.patterns.copies import copies_of
from pyomo_rcf.structure.patterns.split import Split

# Measured, to match and compare blocks: for each kind, and for each column or side in them.
_WORK_A_KIND, _WORK_A_MEMBER = 1000, 2


@dataclass(frozen=True, eq=False)
class Patterns:
    normal: NormalForm
    merged: Merged
    # The rows between the blocks that tell copies apart, such as those against symmetry.
    is_left_out: Mask

    def point(self, patterns: sparse.csc_array, times: Floats, loose: Floats) -> Floats | None:
        """Of the normal form, where each pattern is taken so many times. It is not yet checked."""
        merged, point = self.merged, np.zeros(self.merged.whole.column_count)
        point[merged.loose] = np.where(merged.whole.integer[merged.loose], np.rint(loose), loose)
        taken = patterns[:, np.repeat(np.arange(len(times)), np.rint(times).astype(int).clip(0))]
        values, counters = taken.toarray().T, taken.indices[taken.indptr[:-1]]
        for (copies, key), first in zip(self._orders, merged.starts, strict=False):
            own = values[counters == first, first + 1 : first + 1 + len(key)]
            if len(own) != len(copies):
                return None
            point[copies] = own[np.argsort(-(own @ key), kind="stable")]
        return point[: self.normal.problem.column_count]

    def normal_box(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """For bounds on the merged columns."""
        at = self.merged.places[: self.normal.problem.column_count]
        return lower[at], upper[at]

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


def _switch_groups(whole: Problem, copies: list[Copies], is_demand: Mask) -> list[Indices]:
    """Their sums are worth branching on: the bins used of each kind, or the workers hired."""
    is_switch = (whole.cost != 0) & (is_demand @ whole.magnitudes == 0)
    groups: list[Indices] = []
    by_rank: dict[int, list[int]] = {}
    for own in copies:
        switches = own.columns[:, is_switch[own.columns[0]]]
        if len(switches) > 1:
            groups += list(switches.T)
        else:
            for rank, k in enumerate(np.argsort(-abs(whole.cost[switches[0]]), kind="stable")):
                by_rank.setdefault(rank, []).append(switches[0, k])
    groups += [np.array(group) for group in by_rank.values() if len(group) > 1]
    # One kind's only sum is the objective, which is rounded anyway.
    return [] if len(copies) == len(groups) == 1 else groups


def patterns_of(split: Split, spend: Callable[[float], None]) -> Patterns:
    whole, is_linking, copies = split.problem, split.is_linking, copies_of(split)
    if groups := _switch_groups(whole, copies, split.is_demand):
        whole, is_linking = with_sums(whole, groups), np.r_[is_linking, [True] * len(groups)]
    found, is_left_out = (
        merged(whole, copies, is_linking, lambda size: spend(_WORK_A_KIND + _WORK_A_MEMBER * size)),
        is_linking.copy(),
    )
    is_left_out[found.linking] = False
    return Patterns(split.normal, found, is_left_out)
