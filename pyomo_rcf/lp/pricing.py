"""Reduced costs for the LP with links, from duals on its long rows alone."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.links import Strengthened
from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem, dot


@dataclass(frozen=True, eq=False)
class Pricing:
    """Arrays over a `Pricer`'s columns."""

    bound: float
    # Before the links' multipliers, and after. A switch's then includes what its flows gain.
    plain: Floats
    reduced: Floats
    link_multipliers: Floats


@dataclass(frozen=True, eq=False)
class Pricer:
    """``long`` has the dualised rows and some columns of ``whole``. The others are at zero.

    Column ``j`` has the link ``x[j] + slopes[j] * x[switches[j]] <= sides[j]`` if its slope is not
    zero. That is row ``link_rows[j]`` of ``whole``, divided by ``link_entries[j]``.
    """

    whole: Problem
    long: Problem
    rows: Indices
    columns: Indices
    switches: Indices
    slopes: Floats
    sides: Floats
    link_rows: Indices
    link_entries: Floats

    @classmethod
    def of(cls, problem: Problem, strong: Strengthened | None = None) -> Pricer:
        count, is_long = problem.column_count, np.ones(problem.row_count, bool)
        switches, link_rows = np.arange(count), np.zeros(count, np.intp)
        slopes, sides, entries = np.zeros(count), np.zeros(count), np.ones(count)
        if strong is not None:
            links = strong.links
            is_switch = np.zeros(count, bool)
            is_switch[links.switches] = True
            # Of a flow's links the first is kept, and none of a flow that is itself a switch.
            kept = np.flatnonzero(~is_switch[links.flows])
            kept = kept[np.unique(links.flows[kept], return_index=True)[1]]
            flows, off = links.flows[kept], links.off[kept]
            widths = (problem.upper - problem.lower)[flows]
            switches[flows], link_rows[flows] = links.switches[kept], strong.rows[kept]
            slopes[flows], sides[flows] = (
                widths * (2 * off - 1),
                problem.lower[flows] + widths * off,
            )
            entries[flows] = strong.entries[kept]
            is_long[strong.rows[kept]] = is_long[np.flatnonzero(strong.superseded)] = False
        rows = np.flatnonzero(is_long)
        long = problem if is_long.all() else problem.with_rows(rows)
        return cls(
            problem, long, rows, np.arange(count), switches, slopes, sides, link_rows, entries
        )

    @cached_property
    def is_flow(self) -> Mask:
        return self.slopes != 0

    @cached_property
    def is_switch(self) -> Mask:
        return np.bincount(self.switches[self.is_flow], minlength=len(self.columns)) > 0

    @cached_property
    def may_rest(self) -> Mask:
        """The columns that can be left out at zero."""
        return (self.long.lower == 0) & ~self.is_switch

    @cached_property
    def transposed(self) -> sparse.csr_array:
        return self.long.matrix.T

    def part(self, kept: Mask) -> Pricer:
        """Without the other columns, of those that may rest."""
        kept = kept | ~self.may_rest
        at = np.flatnonzero(kept)
        return replace(
            self,
            long=self.long.with_columns(at),
            columns=self.columns[at],
            switches=(np.cumsum(kept) - 1)[self.switches[at]],
            slopes=self.slopes[at],
            sides=self.sides[at],
            link_rows=self.link_rows[at],
            link_entries=self.link_entries[at],
        )

    def price(self, duals: Floats, lower: Floats, upper: Floats) -> Pricing:
        """The duals must have the signs that their rows allow, and the bounds be finite."""
        long = self.long
        reduced = plain = long.cost - self.transposed @ duals
        sides = np.where(duals > 0, long.row_lower, np.where(duals < 0, long.row_upper, 0))
        bound, gains = long.offset + dot(duals, sides), np.empty(0)
        if self.is_flow.any():
            gains = np.minimum(plain, 0) * (self.is_flow & (lower < upper))
            reduced = plain - gains - np.bincount(self.switches, gains * self.slopes, len(plain))
            bound += dot(gains, self.sides)
        bound += dot(reduced, lower) + dot(np.minimum(reduced, 0), upper - lower)
        return Pricing(bound, plain, reduced, gains)

    def multipliers(self, duals: Floats, pricing: Pricing) -> Floats:
        """For all rows of ``whole``."""
        multipliers, used = np.zeros(self.whole.row_count), np.flatnonzero(pricing.link_multipliers)
        multipliers[self.rows] = duals
        # A hair more, so that round-off leaves no flow a negative reduced cost.
        gains = pricing.link_multipliers[used] * (1 + 1e-14)
        multipliers[self.link_rows[used]] = gains / self.link_entries[used]
        return multipliers

    def finite_bounds(self) -> tuple[Floats, Floats]:
        """Stand-ins for missing bounds, wide enough for any one row. They prove nothing."""
        long = self.long
        given = abs(np.r_[long.lower, long.upper, long.row_lower, long.row_upper])
        reach = 10 * given[given < 1e9].max(initial=1)
        lower = np.where(long.lower > -1e9, long.lower, np.minimum(long.upper, 0) - reach)
        return lower, np.where(long.upper < 1e9, long.upper, np.maximum(lower, 0) + reach)
