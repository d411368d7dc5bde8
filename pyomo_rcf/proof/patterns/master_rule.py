"""The block rule over any oracle of patterns: any multipliers in, and a bound out."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.allowance import WAIVED_SHARE
from pyomo_rcf.proof.patterns.merging import Merged
from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem, dot
from pyomo_rcf.proof.propagation import Propagator
from pyomo_rcf.proof.tolerances import EPSILON, LEAST_MARGIN

# With more patterns, a tree over their list would take too long.
MOST_LISTED = 50_000


class MasterRule(ABC):
    """A box bounds the columns of ``merged.problem`` in every copy.

    A solution in which one copy takes a pattern costs at least the bound plus that pattern's excess
    over the best of its kind. The other methods speak of the last offer.
    """

    # By kind: the least that a pattern costs under the multipliers.
    bests: Floats

    def __init__(self, merged: Merged) -> None:
        self.merged, self.work, problem = merged, 0.0, merged.problem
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
        self._box = lower, upper
        self._find_bests()
        self.bound = math.inf if self.bests.max() == math.inf else -math.inf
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

    @abstractmethod
    def _find_bests(self) -> None:
        """At `costs`, and within the box."""

    @abstractmethod
    def narrow(self, limit: float) -> Mask:
        """The box, in place, for a limit that the bound is within. Returns the live arcs."""

    @abstractmethod
    def cheap_patterns(self, most: int) -> sparse.csc_array:
        """Each kind's best, and about ``most`` others."""

    @abstractmethod
    def fits(self, patterns: sparse.csc_array, lower: Floats, upper: Floats) -> Mask:
        """Those that the oracle could give in this box."""

    def guesses(self, multipliers: Floats, lower: Floats, upper: Floats) -> sparse.csc_array | None:
        """Cheap patterns with no bound, if that is far quicker. It ends the last offer."""
        return None

    def passes_on(self, patterns: sparse.csc_array, heir: MasterRule) -> Mask:
        """Those of our patterns that a stricter rule may still have."""
        return np.ones(patterns.shape[1], bool)

    def _gap(self, limit: float) -> float:
        return (limit - self.bound) + 4 * EPSILON * (abs(limit) + abs(self.bound))

    def _beyond_bound(self, excess: Floats) -> Floats:
        """Rounded down."""
        return self.bound + excess * (1 - 8 * EPSILON) - 8 * EPSILON * abs(self.bound)

    def _listed_problem(self, patterns: sparse.csc_array, rows: Indices) -> Problem:
        """With these rows, over the loose columns and then the patterns."""
        problem, own, first = (
            self.merged.problem,
            self.merged.master(patterns),
            self.merged.first_loose,
        )
        whole = replace(
            problem,
            cost=np.r_[problem.cost[first:], own.cost],
            matrix=sparse.csc_array(sparse.hstack([problem.matrix[:, first:], own.matrix])),
            lower=np.r_[self._box[0][first:], own.lower],
            upper=np.r_[self._box[1][first:], own.upper],
            integer=np.r_[problem.integer[first:], own.integer],
        ).with_rows(rows)
        lower, upper = whole.lower.copy(), whole.upper.copy()
        return (
            replace(whole, lower=lower, upper=upper)
            if Propagator(whole).narrow(lower, upper)
            else whole
        )
