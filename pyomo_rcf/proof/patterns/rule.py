"""The block rule over diagrams: any multipliers in, a bound and the patterns that are left out."""

from __future__ import annotations

import copy
import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.allowance import WAIVED_SHARE
from pyomo_rcf.proof.patterns.diagram import Diagram
from pyomo_rcf.proof.patterns.left_out import LeftOut
from pyomo_rcf.proof.patterns.merging import Merged
from pyomo_rcf.proof.patterns.paths import Paths
from pyomo_rcf.proof.problem import Floats, Indices, Int32s, Mask, Problem, dot, int32
from pyomo_rcf.proof.propagation import Propagator
from pyomo_rcf.proof.tolerances import EPSILON, LEAST_MARGIN

# With more patterns, or more entries in them, a tree over their list would take too long.
MOST_LISTED, _MOST_LISTED_ENTRIES = 50_000, 1_000_000
# For the master, beside the best of each kind. Few of a relaxed diagram's own paths may serve it.
_MORE_BY_LABELS = 20


class PatternRule:
    """A box bounds the columns of ``merged.problem`` in every copy.

    A solution in which one copy takes a path costs at least the bound plus that path's excess. The
    other methods speak of the last offer.
    """

    def __init__(self, merged: Merged, diagram: Diagram, left_out: LeftOut) -> None:
        self.merged, self.diagram, self.left_out, problem = (
            merged,
            diagram,
            left_out,
            merged.problem,
        )
        self._paths, self.work = Paths(diagram, merged.choices.values), 0.0
        self.transposed, self._magnitudes = problem.matrix.T, problem.magnitudes.T
        self._longest = int(np.diff(merged.starts).max())
        firm, self._soft = merged.allowances
        self._row_lower, self._row_upper = problem.row_lower - firm, problem.row_upper + firm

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

    def offer(self, multipliers: Floats, lower: Floats, upper: Floats) -> float:
        """The least cost in the box."""
        merged, problem, first = self.merged, self.merged.problem, self.merged.first_loose
        sides = np.where(multipliers > 0, self._row_lower, self._row_upper)
        # NaN fails too. Below this size no product overflows.
        is_used = np.isfinite(sides) & (abs(multipliers) < 1e100)
        multipliers, sides = np.where(is_used, multipliers, 0), np.where(is_used, sides, 0)
        self.costs = costs = problem.cost - self.transposed @ multipliers
        self._box, self.bound = (lower, upper), math.inf
        self._find_bests()
        if np.isfinite(self.bests).all():
            loose = np.minimum(costs[first:] * lower[first:], costs[first:] * upper[first:])
            terms = np.concatenate([multipliers * sides, merged.kind_counts * self.bests, loose])
            sizes = abs(problem.cost) + self._magnitudes @ abs(multipliers)
            in_costs = dot(sizes, problem.reach * merged.counts) + abs(problem.offset)
            steps = problem.row_count + self._longest + len(terms)
            # It is several times the round-off, so it also covers that of an excess.
            margin = 4 * EPSILON * steps * (in_costs + abs(terms).sum())
            bound = terms.sum() - margin - LEAST_MARGIN * abs(terms).sum()
            waived = WAIVED_SHARE * (abs(bound) + abs(problem.cost).max())
            charge = max(0.0, dot(abs(multipliers), self._soft) - waived)
            self.bound = float(problem.offset + bound - charge)
        return self.bound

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
        """The box, in place, for a limit that the bound is within. Returns the live arcs."""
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
            own[: len(off)] = self.bound + off * (1 - 8 * EPSILON) - 8 * EPSILON * abs(self.bound)
        return thresholds

    def _gap(self, limit: float) -> float:
        return (limit - self.bound) + 4 * EPSILON * (abs(limit) + abs(self.bound))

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
        patterns, first = self._patterns(starts[: count + 1], path), self.merged.first_loose
        patterns = patterns[:, self.left_out.admits(patterns)]
        problem, own = self.merged.problem, self.merged.master(patterns)
        whole = replace(
            problem,
            cost=np.r_[problem.cost[first:], own.cost],
            matrix=sparse.csc_array(sparse.hstack([problem.matrix[:, first:], own.matrix])),
            lower=np.r_[self._box[0][first:], own.lower],
            upper=np.r_[self._box[1][first:], own.upper],
            integer=np.r_[problem.integer[first:], own.integer],
        )
        lower, upper = whole.lower.copy(), whole.upper.copy()
        if Propagator(whole).narrow(lower, upper):
            whole = replace(whole, lower=lower, upper=upper)
        return whole, patterns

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
