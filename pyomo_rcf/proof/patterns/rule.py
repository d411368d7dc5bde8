"""The block rule over diagrams: any multipliers in, a bound and the patterns that are left out."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.allowance import WAIVED_SHARE
from pyomo_rcf.proof.patterns.diagram import Diagram
from pyomo_rcf.proof.patterns.merging import Merged
from pyomo_rcf.proof.patterns.paths import Paths
from pyomo_rcf.proof.problem import Floats, Int32s, Mask, Problem, dot, int32
from pyomo_rcf.proof.propagation import Propagator
from pyomo_rcf.proof.tolerances import EPSILON, LEAST_MARGIN

# With more patterns, or more entries in them, a tree over their list would take too long.
MOST_LISTED, _MOST_LISTED_ENTRIES = 50_000, 1_000_000


class PatternRule:
    """A box bounds the columns of ``merged.problem`` in every copy.

    A solution in which one copy takes a path costs at least the bound plus that path's excess. The
    other methods speak of the last offer.
    """

    def __init__(self, merged: Merged, diagram: Diagram) -> None:
        self.merged, self.diagram, problem = merged, diagram, merged.problem
        self._paths, self.work = Paths(diagram, problem.column_count), 0.0
        self.transposed, self._magnitudes = problem.matrix.T, problem.magnitudes.T
        self._longest = int(np.diff(merged.starts).max())
        firm, self._soft = merged.allowances
        self._row_lower, self._row_upper = problem.row_lower - firm, problem.row_upper + firm

    def offer(self, multipliers: Floats, lower: Floats, upper: Floats) -> float:
        """The least cost in the box."""
        merged, problem, first = self.merged, self.merged.problem, self.merged.first_loose
        sides = np.where(multipliers > 0, self._row_lower, self._row_upper)
        # NaN fails too. Below this size no product overflows.
        is_used = np.isfinite(sides) & (abs(multipliers) < 1e100)
        multipliers, sides = np.where(is_used, multipliers, 0), np.where(is_used, sides, 0)
        self.costs = costs = problem.cost - self.transposed @ multipliers
        self._paths.price(costs, lower, upper)
        self.work += len(self.diagram.tails) + 4 * len(costs)
        self.bests = np.asarray(self._paths.below)[self.diagram.roots]
        self._box, self.bound = (lower, upper), math.inf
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

    def narrow(self, limit: float) -> Mask:
        """The box, in place, for a limit that the bound is within. Returns the live arcs."""
        paths, first, (lower, upper) = self._paths, self.merged.first_loose, self._box
        paths.spread(np.full(first, self._gap(limit)))
        self.work += 2 * len(self.diagram.tails)
        lower[:first], upper[:first] = paths.least[:first], paths.most[:first]
        return np.array(paths.is_live, bool)

    def _gap(self, limit: float) -> float:
        return (limit - self.bound) + 4 * EPSILON * (abs(limit) + abs(self.bound))

    def listed(
        self, limit: float, most: int = MOST_LISTED
    ) -> tuple[Problem, sparse.csc_array] | None:
        """The solutions within the limit, as a problem over the loose columns and these patterns.

        None if there are more than ``most``.
        """
        starts, path = np.zeros(most + 1, np.int32), np.empty(_MOST_LISTED_ENTRIES, np.int32)
        count = self._paths.within(self._gap(limit), starts, path)
        self.work += 3 * self._longest * (most if count < 0 else count)
        if count < 0:
            return None
        patterns, first = self._patterns(starts[: count + 1], path), self.merged.first_loose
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
        """Each kind's best. Then, up to ``most`` in all, the best that use each column."""
        paths, first = self._paths, self.merged.first_loose
        arcs = np.asarray(paths.down)[self.diagram.roots]
        if most > len(arcs):
            paths.spread(np.full(first, math.inf))
            self.work += 2 * len(self.diagram.tails)
            excess = np.asarray(paths.excess)[:first]
            at = np.flatnonzero((excess > 1e-9 * abs(self.bests).max()) & (excess < math.inf))
            order = np.argsort(excess[at] + self.bests[self.merged.owners[at]], kind="stable")
            arcs = np.concatenate(
                [arcs, np.asarray(paths.best_arcs)[at[order[: most - len(arcs)]]]]
            )
        starts, path = (
            np.zeros(len(arcs) + 1, np.int32),
            np.empty(len(arcs) * self._longest + 1, np.int32),
        )
        paths.trace(int32(arcs), starts, path)
        return self._patterns(starts, path)

    def _patterns(self, starts: Int32s, path: Int32s) -> sparse.csc_array:
        arcs, shape = path[: starts[-1]], (self.merged.problem.column_count, len(starts) - 1)
        values = self.diagram.values[arcs].astype(float)
        return sparse.csc_array((values, self.diagram.columns[arcs], starts), shape)
