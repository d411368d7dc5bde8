"""An LP on the columns that look cheap and the links that bind, which grows until it is optimal."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_rcf.lp.budget import Budget, OutOfTime
from pyomo_rcf.lp.highs import Basis, Outcome
from pyomo_rcf.lp.master import solve_master
from pyomo_rcf.lp.pricing import Pricer, Pricing
from pyomo_rcf.lp.root import LpFailure, Root
from pyomo_rcf.lp.scaling import row_scales
from pyomo_rcf.lp.slacks import Slacks
from pyomo_rcf.proof.problem import Floats, Indices, Mask

_MOST_ROUNDS = 200
_FIRST_COLUMNS_A_ROW = 2
_MOST_FIRST_COLUMNS_A_ROW = 4
_ENTERING_A_ROW = 3
_REBUILD_BELOW = 0.75
_VIOLATED = 1e-7
# Starting an LP and pricing its duals costs about as much as this many simplex iterations.
_OVERHEAD = 25


@dataclass(frozen=True, eq=False)
class Relaxed:
    """Over the whole problem. The bound only steers: the multipliers are what can prove it."""

    bound: float
    multipliers: Floats
    # The optimum, unless the bound passed the limit first.
    point: Floats | None


@dataclass(frozen=True, eq=False)
class _Optimum:
    """Of one round. The arrays after ``values`` run over the pricer's columns."""

    duals: Floats
    # Of the LP's own columns.
    values: Floats
    pricing: Pricing
    is_out: Mask
    # None if the bound has passed the limit.
    point: Floats | None


class SiftedLP:
    """A restricted master over the long rows. It prices listed columns, and separates links."""

    def __init__(self, pricer: Pricer, duals: Floats, budget: Budget) -> None:
        self._full = self._pricer = pricer
        self._budget, self.work, self._root_bound = budget, 0, -math.inf
        long, self._stop_above = pricer.long, math.inf
        self.switches = np.flatnonzero(pricer.is_switch)
        lower, upper = self._box = pricer.finite_bounds()
        self._slacks = Slacks(long, duals, row_scales(long.matrix, upper - lower))
        self._tolerance = 1e-9 * self._slacks.cost_size
        self._start_empty()
        pricing = pricer.price(duals, lower, upper)
        is_likely = _is_likely_on(pricer, pricing)
        entering = (_cheapest(pricer, pricing) & is_likely) | ~pricer.may_rest
        self._add_columns(np.flatnonzero(entering), long.lower, long.upper)
        self._add_links(np.flatnonzero(entering & pricer.is_flow & (pricing.plain < 0)))

    def _start_empty(self) -> None:
        self._lp, count = self._slacks.new_lp(self._budget), len(self._full.columns)
        # By the whole problem's column: its place in the LP or -1, and whether its link is there.
        self._places, self.has_link = np.full(count, -1), np.zeros(count, bool)
        self._inside, self._linked = np.empty(0, np.intp), np.empty(0, np.intp)
        self._held: tuple[Floats, Floats] = np.empty(0), np.empty(0)

    def narrow(self, lower: Floats, upper: Floats) -> None:
        """Drop what these bounds make idle. Until the next call, `solve` gets none wider."""
        full, inside, linked = self._full, self._inside, self._linked
        is_live = (upper != 0) | ~full.may_rest
        binds = is_live[linked] & (lower < upper)[full.switches[linked]]
        if is_live[inside].sum() + binds.sum() < _REBUILD_BELOW * (len(inside) + len(linked)):
            old, values, misses = self._lp.basis(), self._lp.point(), self._slacks.count
            columns = np.r_[np.ones(misses, bool), is_live[inside]]
            rows = np.r_[np.ones(len(full.rows), bool), binds]
            self._pricer = full
            self._start_empty()
            self._add_columns(inside[is_live[inside]], lower, upper)
            self._add_links(linked[binds])
            at_upper = values[columns] >= np.r_[np.full(misses, np.inf), self._held[1]]
            self._lp.start_from(Basis(old.columns[columns], old.rows[rows]), at_upper)
        kept, priced = is_live | (self._places >= 0), self._pricer.columns
        if not _REBUILD_BELOW * len(priced) < kept.sum() == kept[priced].sum():
            self._pricer = full.part(kept)

    def solve(self, lower: Floats, upper: Floats, limit: float = math.inf) -> Relaxed:
        """The bounds are those of the whole problem's columns."""
        pricer, columns = self._pricer, self._pricer.columns
        self._hold(lower[self._inside], upper[self._inside])
        own = lower[columns], upper[columns]
        low, high = (np.clip(ends, self._box[0][columns], self._box[1][columns]) for ends in own)
        # Far enough past the limit, the duals may prove it before the LP is solved.
        self._stop_above, self._slacks.rises = limit + 0.1 * abs(limit - self._root_bound), 0

        def price_listed(optimum: _Optimum) -> bool:
            forced = np.flatnonzero(optimum.is_out & (low > 0))
            self._add_columns(at := np.r_[self._entering(optimum, low, high), forced], *own)
            return len(at) > 0

        def price_slacks(optimum: _Optimum) -> bool:
            has_new_columns = bool(self._is_new(optimum, low).any())
            return self._slacks.price(self._lp, optimum.values, has_new_columns)

        def separate_links(optimum: _Optimum) -> bool:
            self._add_links(at := self._violated(optimum, low))
            return len(at) > 0

        optimum, has_grown = solve_master(
            lambda: self._optimum(low, high, limit),
            [price_listed, price_slacks],
            [separate_links],
            _MOST_ROUNDS,
        )
        if has_grown:
            raise LpFailure
        multipliers = pricer.multipliers(optimum.duals, optimum.pricing)
        if optimum.point is None:
            return Relaxed(optimum.pricing.bound, multipliers, None)
        full = np.zeros(len(lower))
        full[columns] = optimum.point
        return Relaxed(self._lp.objective(), multipliers, full)

    def _optimum(self, lower: Floats, upper: Floats, limit: float) -> _Optimum:
        lp, long = self._lp, self._pricer.long
        places = self._places[self._pricer.columns]
        while True:
            outcome = lp.solve(self._stop_above)
            self.work += lp.iterations + _OVERHEAD
            self._budget.work += 700 + long.matrix.nnz / 40
            if outcome is Outcome.OUT_OF_TIME:
                raise OutOfTime
            is_cut_off = outcome is Outcome.CUT_OFF and self._stop_above < math.inf
            if not (outcome is Outcome.OPTIMAL or is_cut_off) or (duals := lp.duals()) is None:
                raise LpFailure
            duals = duals[: long.row_count]
            duals[np.isinf(np.where(duals > 0, long.row_lower, long.row_upper))] = 0
            pricing = self._pricer.price(duals, lower, upper)
            if pricing.bound > limit:
                return _Optimum(duals, np.empty(0), pricing, places < 0, None)
            if not is_cut_off:
                values = lp.point()
                point = np.where(places >= 0, values[places], 0)
                return _Optimum(duals, values, pricing, places < 0, point)
            self._stop_above = math.inf

    def root(self) -> Root:
        whole = self._pricer.whole
        relaxed = self.solve(whole.lower, whole.upper)
        assert relaxed.point is not None
        self._root_bound = relaxed.bound
        small, misses, long_rows = self._lp.basis(), self._slacks.count, self._pricer.rows
        basis = Basis(np.zeros(whole.column_count, bool), np.ones(whole.row_count, bool))
        basis.columns[self._inside] = small.columns[misses:]
        basis.rows[np.r_[long_rows, self._pricer.link_rows[self._linked]]] = small.rows
        basis.rows[long_rows[self._slacks.rows[small.columns[:misses]]]] = True
        return Root(relaxed.bound, relaxed.point, relaxed.multipliers, basis, self.work)

    def _entering(self, optimum: _Optimum, lower: Floats, upper: Floats) -> Indices:
        pricer, switches, pricing = self._pricer, self._pricer.switches, optimum.pricing
        is_out = optimum.is_out & (upper > 0)
        gains = pricing.plain * np.minimum(upper, 1e3 * (1 + abs(pricer.slopes)))
        entering = np.flatnonzero(is_out & (gains < -self._tolerance) & (lower == 0))
        # A flow is of no use while its switch is off and is better off so.
        own = switches[entering]
        opens = (np.sign(pricer.slopes[entering]) * pricing.reduced[own] > self._tolerance) & (
            lower[own] < upper[own]
        )
        has_room = self._room(optimum, entering) > 1e-9
        entering = entering[~pricer.is_flow[entering] | has_room | opens]
        most = _ENTERING_A_ROW * pricer.long.row_count
        return (
            entering[np.argpartition(gains[entering], most)[:most]]
            if len(entering) > most
            else entering
        )

    def _is_new(self, optimum: _Optimum, lower: Floats) -> Mask:
        """The columns that have priced out since."""
        return optimum.is_out & (self._places[self._pricer.columns] >= 0) & (lower == 0)

    def _room(self, optimum: _Optimum, at: Indices) -> Floats:
        """The most that their links allow these flows."""
        pricer = self._pricer
        assert optimum.point is not None
        return pricer.sides[at] - pricer.slopes[at] * optimum.point[pricer.switches[at]]

    def _violated(self, optimum: _Optimum, lower: Floats) -> Indices:
        """The flows that break their links, and the new ones that are likely to."""
        pricer, is_new = self._pricer, self._is_new(optimum, lower)
        assert optimum.point is not None
        at = np.flatnonzero(pricer.is_flow & (is_new | ~optimum.is_out))
        at = at[~self.has_link[pricer.columns[at]]]
        room, widths = self._room(optimum, at), abs(pricer.slopes[at])
        is_broken = optimum.point[at] - room > _VIOLATED * widths
        return at[np.where(is_new[at], room < widths / 2, is_broken)]

    def _hold(self, lower: Floats, upper: Floats) -> None:
        moved = np.flatnonzero((lower != self._held[0]) | (upper != self._held[1]))
        self._lp.set_bounds(self._slacks.count + moved, lower[moved], upper[moved])
        self._held = lower, upper

    def _add_columns(self, at: Indices, lower: Floats, upper: Floats) -> None:
        if len(at):
            added = replace(self._pricer.long.with_columns(at), lower=lower[at], upper=upper[at])
            columns = self._pricer.columns[at]
            self._places[columns] = self._slacks.count + len(self._inside) + np.arange(len(at))
            self._inside = np.r_[self._inside, columns]
            self._held = np.r_[self._held[0], added.lower], np.r_[self._held[1], added.upper]
            self._lp.add_columns(added)

    def _add_links(self, at: Indices) -> None:
        if len(at):
            pricer, columns = self._pricer, self._pricer.columns
            places = self._places[np.c_[columns[at], columns[pricer.switches[at]]].ravel()]
            entries = np.c_[np.ones(len(at)), pricer.slopes[at]].ravel()
            self._lp.add_rows(
                sparse.csr_array((entries, places, 2 * np.arange(len(at) + 1))),
                pricer.sides[at],
            )
            self.has_link[columns[at]], self._linked = True, np.r_[self._linked, columns[at]]


def _cheapest(pricer: Pricer, pricing: Pricing) -> Mask:
    """The columns that gain, and a few more for each row."""
    prices = pricing.plain * np.where(pricer.is_flow, abs(pricer.slopes), 1)
    gaining = int(np.count_nonzero(prices < 0))
    count = gaining + gaining // 2 + _FIRST_COLUMNS_A_ROW * len(pricer.rows)
    is_cheap = prices <= (np.partition(prices, count)[count] if count < len(prices) else np.inf)
    at, most = np.flatnonzero(is_cheap), _MOST_FIRST_COLUMNS_A_ROW * len(pricer.rows)
    if len(at) > most and not pricer.is_flow.any():
        # Thousands of ties stall the simplex, and a sample of them has the same optimum.
        is_cheap[np.random.default_rng(0).permutation(at)[most:]] = False
    return is_cheap


def _is_likely_on(pricer: Pricer, pricing: Pricing) -> Mask:
    """For each column, whether it has no switch, or one that its flows nearly pay for."""
    switches = pricer.switches
    opening = -np.sign(pricer.slopes) * pricing.reduced[switches]
    gained = abs(pricing.plain - pricing.reduced)[switches]
    return ~pricer.is_flow | (opening <= 0.15 * gained)
