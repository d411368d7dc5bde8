"""The block rule over diagrams."""

from __future__ import annotations

import copy
import math

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.patterns.diagram import Diagram
from pyomo_rcf.proof.patterns.left_out import LeftOut
from pyomo_rcf.proof.patterns.master_rule import MOST_LISTED, MasterRule
from pyomo_rcf.proof.patterns.merging import Merged
from pyomo_rcf.proof.patterns.paths import Paths
from pyomo_rcf.proof.problem import Floats, Indices, Int32s, Mask, Problem, int32

# A list of patterns has room for so many entries.
_MOST_LISTED_ENTRIES = 1_000_000
# For the master, beside the best of each kind. Few of a relaxed diagram's own paths may serve it.
_MORE_BY_LABELS = 20


class PatternRule(MasterRule):
    def __init__(self, merged: Merged, diagram: Diagram, left_out: LeftOut) -> None:
        super().__init__(merged)
        self.diagram, self.left_out = diagram, left_out
        self._paths = Paths(diagram, merged.choices.values)

    def with_pair(self, rows: Indices, is_together: bool) -> PatternRule:
        """Of packing rows, which each of several copies fills both or neither of, or never both.

        Each solution is of one sort or the other (Ryan and Foster 1981). An offer to either rule
        ends what the other knows of its last.
        """
        assert self.merged.is_packing[rows].all()
        weights, most = ([[1, -1], [-1, 1]], [0, 0]) if is_together else ([[1, 1]], [1])
        matrix = sparse.csr_array(sparse.csr_array(weights) @ self.merged.problem.by_row[rows])
        are_copies = self.merged.kind_counts > 1
        other = copy.copy(self)
        other.left_out = self.left_out.with_rows(matrix, np.array(most, float), are_copies)
        return other

    def fits(self, patterns: sparse.csc_array, lower: Floats, upper: Floats) -> Mask:
        merged, at, count = self.merged, patterns.indices, patterns.shape[1]
        # No entry is outside the box, and it has each column that cannot be zero.
        is_needed, owners = (
            (lower > 0) | (upper < 0),
            np.repeat(np.arange(count), np.diff(patterns.indptr)),
        )
        is_outside = (patterns.data < lower[at]) | (patterns.data > upper[at])
        needed = np.bincount(merged.owners, is_needed[: merged.first_loose])[
            merged.kinds_of(patterns)
        ]
        fits = np.bincount(owners, is_needed[at] - len(lower) * is_outside, count) == needed
        return fits & self.left_out.admits(patterns, if_labelled=True)

    def passes_on(self, patterns: sparse.csc_array, heir: MasterRule) -> Mask:
        if isinstance(heir, PatternRule) and heir.left_out.count < self.left_out.count:
            return self.left_out.admits(patterns)
        return super().passes_on(patterns, heir)

    def _find_bests(self) -> None:
        (lower, upper), choices, paths = self._box, self.merged.choices, self._paths
        at, values, diagram = choices.columns, choices.values, self.diagram
        is_allowed = (lower[at] <= values) & (values <= upper[at])
        paths.price(prices := np.where(is_allowed, self.costs[at] * values, np.inf))
        self.work += len(diagram.heads) + 4 * len(prices)
        self.bests = np.asarray(paths.below)[diagram.roots]
        self._labelled = self._room_for(0)
        if (relaxed := self.left_out.sides) and np.isfinite(self.bests).all():
            labels, wanted = self.left_out.labels, 1 + _MORE_BY_LABELS // len(relaxed)
            ends, path = self._room_for(wanted * len(relaxed))
            labels.start(diagram, prices, paths.below, paths.down)
            for kind, sides in relaxed.items():
                self.bests[kind] += labels.search(diagram.roots[kind], sides, wanted, ends, path)
            self._labelled = ends[: labels.found + 1], path
            self.work, labels.work = self.work + labels.work, 0.0

    def narrow(self, limit: float) -> Mask:
        choices, first, (lower, upper) = self.merged.choices, self.merged.first_loose, self._box
        is_live = self.excesses(self._gap(limit)) < math.inf
        lower[:first] = np.minimum.reduceat(
            np.where(is_live, choices.values, np.inf), choices.firsts
        )
        upper[:first] = np.maximum.reduceat(
            np.where(is_live, choices.values, -np.inf), choices.firsts
        )
        return np.array(self._paths.is_live, bool)

    def excesses(self, gap: float = math.inf) -> Floats:
        """By choice: the least of a pattern with it, or infinity if that is beyond the gap."""
        self._paths.spread(self.bests, gap)
        self.work += 2 * len(self.diagram.heads)
        return np.array(self._paths.excess)[:-1]

    def thresholds(self) -> Floats:
        """By side and column: the least cost once some copy has left that end of the problem's."""
        choices, excess = self.merged.choices, self.excesses()
        thresholds = np.full((2, self.merged.problem.column_count), -np.inf)
        for own, end in zip(thresholds, (0, choices.counts[choices.columns] - 1), strict=True):
            off = np.minimum.reduceat(
                np.where(choices.steps == end, np.inf, excess), choices.firsts
            )
            own[: len(off)] = self._beyond_bound(off)
        return thresholds

    def listed(
        self, limit: float, most: int = MOST_LISTED
    ) -> tuple[Problem, sparse.csc_array] | None:
        """The solutions within the limit, as a problem over the loose columns and these patterns.

        None if there are more than ``most``.
        """
        starts, path = np.zeros(most + 1, np.int32), np.empty(_MOST_LISTED_ENTRIES, np.int32)
        count = self._paths.within(self.bests, self._gap(limit), starts, path)
        self.work += 3 * self._longest * (most if count < 0 else count)
        if count < 0:
            return None
        patterns = self._patterns(starts[: count + 1], path)
        patterns = patterns[:, self.left_out.admits(patterns)]
        return self._listed_problem(patterns, np.arange(self.merged.problem.row_count)), patterns

    def cheap_patterns(self, most: int) -> sparse.csc_array:
        """Each kind's best. Then, up to ``most`` in all, the best with each choice."""
        paths, merged = self._paths, self.merged
        arcs = np.asarray(paths.down)[self.diagram.roots]
        if most > len(arcs):
            excess = self.excesses()
            is_other = (excess > 1e-9 * abs(self.bests).max()) & (excess < math.inf)
            at = np.flatnonzero(is_other & (merged.choices.values != 0))
            costs = excess[at] + self.bests[merged.owners[merged.choices.columns[at]]]
            at = at[np.argsort(costs, kind="stable")[: most - len(arcs)]]
            arcs = np.concatenate([arcs, np.asarray(paths.best_arcs)[at]])
        starts, path = self._room_for(len(arcs))
        paths.trace(int32(arcs), starts, path)
        patterns = self._patterns(starts, path)
        if not self.left_out.sides:
            return patterns
        is_kept = self.left_out.admits(patterns, if_labelled=True)
        return sparse.hstack([self._patterns(*self._labelled), patterns[:, is_kept]], "csc")

    def _room_for(self, count: int) -> tuple[Int32s, Int32s]:
        return np.zeros(count + 1, np.int32), np.empty(count * self._longest + 1, np.int32)

    def _patterns(self, starts: Int32s, path: Int32s) -> sparse.csc_array:
        choices, made = self.merged.choices, path[: starts[-1]]
        shape = self.merged.problem.column_count, len(starts) - 1
        return sparse.csc_array((1.0 * choices.values[made], choices.columns[made], starts), shape)
