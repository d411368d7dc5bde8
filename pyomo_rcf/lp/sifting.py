"""An LP on the columns that look cheap and the links that bind, which grows until it is optimal."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_rcf.lp.budget import Budget, OutOfTime
from pyomo_rcf.lp.highs import Basis, LinearProgram, Outcome
from pyomo_rcf.lp.pricing import Pricer, Pricing
from pyomo_rcf.lp.root import LpFailure, Root
from pyomo_rcf.lp.scaling import row_scales
from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem

_MOST_ROUNDS = 200
_MOST_PENALTY_RISES = 14
_FIRST_COLUMNS_A_ROW = 2
_MOST_FIRST_COLUMNS_A_ROW = 4
_ENTERING_A_ROW = 3
_REBUILD_BELOW = 0.75
_DEVEX = 1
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


class SiftedLP:
    """Each long row can be missed at a price, which rises until none is. So the LP is feasible
    whichever columns it has, and its duals stay near those that it started from.
    """

    def __init__(self, pricer: Pricer, duals: Floats, budget: Budget) -> None:
        self._full = self._pricer = pricer
        self._budget, self.work, self._root_bound = budget, 0, -math.inf
        long = pricer.long
        self.switches = np.flatnonzero(pricer.is_switch)
        lower, upper = self._box = pricer.finite_bounds()
        scales = row_scales(long.matrix, upper - lower)
        typical = np.median(abs(duals * scales)[duals != 0]) if duals.any() else 1.0
        self._tolerance = 1e-9 * typical
        self._missable = np.r_[
            np.flatnonzero(long.row_lower > -np.inf), np.flatnonzero(long.row_upper < np.inf)
        ]
        signs = np.where(
            np.arange(len(self._missable)) < (long.row_lower > -np.inf).sum(), 1.0, -1.0
        )
        self._first_penalties = (2 * abs(duals) + typical / scales)[self._missable]
        self._penalties, self._scales = self._first_penalties.copy(), scales[self._missable]
        misses = len(signs)
        matrix = sparse.csc_array(
            (signs, self._missable, np.arange(misses + 1)), (len(duals), misses)
        )
        bounds = np.zeros(misses), np.full(misses, np.inf), np.zeros(misses, bool)
        slacks = Problem(
            self._penalties, long.offset, matrix, long.row_lower, long.row_upper, *bounds
        )
        self._slacks, self._cost_size = slacks, typical
        self._start_empty()
        pricing = pricer.price(duals, lower, upper)
        is_likely = _is_likely_on(pricer, pricing)
        entering = (_cheapest(pricer, pricing) & is_likely) | ~pricer.may_rest
        self._add_columns(np.flatnonzero(entering), long.lower, long.upper)
        self._add_links(np.flatnonzero(entering & pricer.is_flow & (pricing.plain < 0)))

    def _start_empty(self) -> None:
        slacks, count = (
            self._slacks.with_objective(self._penalties, self._slacks.offset),
            len(self._full.columns),
        )
        # Exact steepest edge weights would be computed anew whenever the LP grows.
        self._lp = LinearProgram(
            slacks,
            self._budget,
            True,
            self._cost_size,
            simplex_scale_strategy=2,
            simplex_dual_edge_weight_strategy=_DEVEX,
        )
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
            old, values, misses = self._lp.basis(), self._lp.point(), len(self._missable)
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
        pricer, lp, misses = self._pricer, self._lp, len(self._missable)
        columns, long = pricer.columns, pricer.long
        self._hold(lower[self._inside], upper[self._inside])
        low, high = (
            np.clip(ends[columns], self._box[0][columns], self._box[1][columns])
            for ends in (lower, upper)
        )
        # Far enough past the limit, the duals may prove it before the LP is solved.
        rises, stop_above = 0, limit + 0.1 * abs(limit - self._root_bound)
        for _ in range(_MOST_ROUNDS):
            outcome = lp.solve(stop_above)
            self.work += lp.iterations + _OVERHEAD
            self._budget.work += 700 + long.matrix.nnz / 40
            if outcome is Outcome.OUT_OF_TIME:
                raise OutOfTime
            if outcome not in (Outcome.OPTIMAL, Outcome.CUT_OFF) or (duals := lp.duals()) is None:
                break
            duals = duals[: long.row_count]
            duals = np.where(
                np.isinf(np.where(duals > 0, long.row_lower, long.row_upper)), 0, duals
            )
            pricing = pricer.price(duals, low, high)
            if pricing.bound > limit:
                return Relaxed(pricing.bound, pricer.multipliers(duals, pricing), None)
            if outcome is Outcome.CUT_OFF:
                stop_above = math.inf
                continue
            values, places = lp.point(), self._places[columns]
            point = np.where(places >= 0, values[places], 0)
            room = pricer.sides - pricer.slopes * point[pricer.switches]
            widths = abs(pricer.slopes)
            violated = pricer.is_flow & (point - room > _VIOLATED * widths)
            violated &= ~self.has_link[columns]
            entering = self._entering(pricing, (places < 0) & (high > 0), room, low, high)
            forced = np.flatnonzero((places < 0) & (low > 0))
            missed = np.flatnonzero(values[:misses] > 1e-9 * self._scales)
            if not (len(entering) or len(forced) or violated.any() or len(missed)):
                full = np.zeros(len(lower))
                full[columns] = point
                return Relaxed(lp.objective(), pricer.multipliers(duals, pricing), full)
            self._add_columns(
                np.r_[entering, forced].astype(np.intp), lower[columns], upper[columns]
            )
            violated[entering] = (pricer.is_flow & (room < widths / 2))[entering]
            self._add_links(np.flatnonzero(violated))
            if len(missed):
                if (rises := rises + (not len(entering))) > _MOST_PENALTY_RISES:
                    break
                self._penalties[missed] *= 1.5 if len(entering) else 4
                lp.set_costs(self._penalties[missed], missed)
        raise LpFailure

    def root(self) -> Root:
        whole = self._pricer.whole
        relaxed = self.solve(whole.lower, whole.upper)
        assert relaxed.point is not None
        self._root_bound = relaxed.bound
        small, misses, long_rows = self._lp.basis(), len(self._missable), self._pricer.rows
        basis = Basis(np.zeros(whole.column_count, bool), np.ones(whole.row_count, bool))
        basis.columns[self._inside] = small.columns[misses:]
        basis.rows[np.r_[long_rows, self._pricer.link_rows[self._linked]]] = small.rows
        basis.rows[long_rows[self._missable[small.columns[:misses]]]] = True
        return Root(relaxed.bound, relaxed.point, relaxed.multipliers, basis, self.work)

    def _entering(
        self, pricing: Pricing, is_out: Mask, room: Floats, lower: Floats, upper: Floats
    ) -> Indices:
        pricer, switches = self._pricer, self._pricer.switches
        gains = pricing.plain * np.minimum(upper, 1e3 * (1 + abs(pricer.slopes)))
        entering = np.flatnonzero(is_out & (gains < -self._tolerance) & (lower == 0))
        # A flow is of no use while its switch is off and is better off so.
        own = switches[entering]
        opens = (np.sign(pricer.slopes[entering]) * pricing.reduced[own] > self._tolerance) & (
            lower[own] < upper[own]
        )
        entering = entering[~pricer.is_flow[entering] | (room[entering] > 1e-9) | opens]
        most = _ENTERING_A_ROW * pricer.long.row_count
        return (
            entering[np.argpartition(gains[entering], most)[:most]]
            if len(entering) > most
            else entering
        )

    def _hold(self, lower: Floats, upper: Floats) -> None:
        moved = np.flatnonzero((lower != self._held[0]) | (upper != self._held[1]))
        self._lp.set_bounds(len(self._missable) + moved, lower[moved], upper[moved])
        self._held = lower, upper

    def _add_columns(self, at: Indices, lower: Floats, upper: Floats) -> None:
        if len(at):
            added = replace(self._pricer.long.with_columns(at), lower=lower[at], upper=upper[at])
            columns = self._pricer.columns[at]
            self._places[columns] = len(self._missable) + len(self._inside) + np.arange(len(at))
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
