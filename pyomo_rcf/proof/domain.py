"""The only way to new bounds: methods offer multipliers, which all go through the safe rule."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pyomo_rcf.proof.bounds import LOWER, UPPER, NoSolution, ProvenBounds
from pyomo_rcf.proof.links import grouped
from pyomo_rcf.proof.problem import Floats, Indices
from pyomo_rcf.proof.reasons import LINK, Reason
from pyomo_rcf.proof.rule import Deduction, farthest_values
from pyomo_rcf.proof.tolerances import HUGE_BOUND
from pyomo_rcf.proof.working_set import WorkingSet

# Solvers have called feasible models infeasible over narrower continuous ranges than this
# (relative to the bound's size), so a continuous bound stays this far beyond the proven one.
CONTINUOUS_PADDING = 1e-3
_WORTHWHILE_SHRINKAGE = 0.95


class Domain(ProvenBounds):
    _view: WorkingSet | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_view": None}

    def offer(self, multipliers: Floats, method: str, ray: bool = False, pin: bool = False) -> int:
        """Apply the safe rule to all columns, and return how many bounds moved.

        Pinned multipliers are kept whole, and applied again for every better cutoff.
        """
        view = self._current_view()
        deduction = view.rule.deduce(multipliers, ray)
        if deduction is None:
            return 0
        reason = Reason.of(deduction.multipliers, ray, method)
        limit = 0.0 if ray else self.limit
        if deduction.only is not None:
            return self._tighten(view, deduction, reason, np.array([deduction.only]), limit)
        if deduction.bound > limit:
            if not self.admits_refutation(reason):
                return 0
            self.assumes_tolerance |= deduction.assumes_tolerance
            raise NoSolution
        hit = (abs(deduction.slopes) * view.width > limit - deduction.bound).nonzero()[0]
        is_used = False
        if not ray:
            is_used = self._raise_thresholds(view, deduction, reason)
            if deduction.bound > self.bound:
                self.bound = deduction.bound
        moved = self._tighten(view, deduction, reason, hit, limit) if len(hit) else 0
        if pin:
            self._store.pinned.append(reason)
        elif is_used or moved:
            self._store.add(reason)
        self.assumes_tolerance |= deduction.assumes_tolerance and is_used
        return moved

    def offer_violated_rows(self, method: str) -> None:
        """Raise `NoSolution` if the fixed columns alone break a row."""
        problem = self.problem
        fixed = self.lower == self.upper
        for row in np.flatnonzero(problem.constant_rows(fixed, self.lower)[1])[:1]:
            activity = problem.matrix @ np.where(fixed, self.lower, 0)
            ray = np.zeros(problem.row_count)
            ray[row] = 1 if activity[row] < problem.row_lower[row] else -1
            self.offer(ray, method, ray=True)

    def _current_view(self) -> WorkingSet:
        if self._view is None or self._view.is_mostly_fixed():
            self._view = WorkingSet(self.problem, self._box)
            self._refresh(self._view, slice(None))
        return self._view

    def _refresh(self, view: WorkingSet, positions: Indices | slice) -> None:
        columns = view.rule.columns[positions]
        lower, upper = self._proven.lower[columns], self._proven.upper[columns]
        view.rule.lower[positions] = self._box.lower[columns]
        view.rule.upper[positions] = self._box.upper[columns]
        integer = self.problem.integer[columns]
        width = np.minimum(upper - lower, HUGE_BOUND)
        view.width[positions] = width * self._tightenable[columns]
        for side, own, working in (LOWER, lower, view.rule.lower), (UPPER, upper, view.rule.upper):
            has_threshold = integer & (width > 0) & (own == working[positions])
            view.thresholds[side][positions] = np.where(
                has_threshold, self.thresholds[side, columns], np.inf
            )

    def _raise_thresholds(self, view: WorkingSet, deduction: Deduction, reason: Reason) -> bool:
        is_used, bound, slopes = False, deduction.bound, deduction.slopes
        for side, costs in (LOWER, bound + slopes), (UPPER, bound - slopes):
            better = (costs > np.maximum(view.thresholds[side], bound)).nonzero()[0]
            if len(better):
                is_used, columns, costs = True, view.rule.columns[better], costs[better]
                view.thresholds[side][better] = costs
                # The sum may have been rounded up.
                self.thresholds[side][columns] = np.minimum(np.nextafter(costs, bound), self.limit)
                self.threshold_reasons[side][columns] = reason
        return is_used

    def _tighten(
        self,
        view: WorkingSet,
        deduction: Deduction,
        reason: Reason,
        positions: Indices,
        limit: float,
    ) -> int:
        columns = view.rule.columns[positions]
        integer = self.problem.integer[columns]
        slopes = deduction.slopes[positions]
        is_upper, outward = slopes > 0, np.sign(slopes)
        values = farthest_values(deduction, positions, limit, integer)
        lower, upper = self._proven.lower[columns], self._proven.upper[columns]
        old, opposite = np.where(is_upper, upper, lower), np.where(is_upper, lower, upper)
        crossed = outward * values < outward * opposite
        # Only an implied or missing anchor lets a bound cross. Stopping at the other one is valid.
        values = np.where(crossed, opposite, values)
        useful = integer
        if not integer.all():
            padding = CONTINUOUS_PADDING * np.maximum(1, abs(values))
            values = np.where(integer, values, values + outward * padding)
            with np.errstate(invalid="ignore"):
                shrinks = abs(values - opposite) < _WORTHWHILE_SHRINKAGE * abs(old - opposite)
            useful = integer | (self._tightenable[columns] & (shrinks | np.isinf(old)))
        chosen = (useful & (outward * values < outward * old)).nonzero()[0]
        if not len(chosen):
            return 0
        positions, values = positions[chosen], values[chosen]
        levels = np.full(len(chosen), view.holds_below(self._box, deduction))
        if not reason.ray:
            beyond = outward[chosen] * (values - deduction.anchors[positions]) + integer[chosen]
            costs = np.nextafter(deduction.bound + abs(slopes[chosen]) * beyond, -np.inf)
            just_above = math.nextafter(limit, math.inf)
            is_anchored = deduction.only is None
            levels = np.minimum(
                levels, np.maximum(costs, just_above) if is_anchored else just_above
            )
        moved = self._move(reason, columns[chosen], is_upper[chosen], values, levels)
        self.assumes_tolerance |= deduction.assumes_tolerance and moved > 0
        self._refresh(view, positions)
        view.zeros += int(np.count_nonzero((values == 0) & (opposite[chosen] == 0)))
        return moved + self._follow_links(columns[chosen])

    def _follow_links(self, moved: Indices) -> int:
        """A switch that is off holds its flows down, and a flow that cannot rest turns it on.

        Both are the rule with a ray on the links' rows, and hold as long as their cause does.
        """
        strong, proven, count = self.strong, self._proven, 0
        while strong is not None and len(moved):
            at, links, lower, upper = (
                strong.links_of(moved),
                strong.links,
                proven.lower,
                proven.upper,
            )
            flows, switches, off = links.flows[at], links.switches[at], links.off[at]
            is_at_rest, is_free = (
                lower[flows] == self.problem.lower[flows],
                lower[switches] < upper[switches],
            )
            holds_down = (
                ~is_free & (lower[switches] == off) & is_at_rest & (lower[flows] < upper[flows])
            )
            newly = []
            for group in grouped(at[holds_down], links.switches):
                flows, switch = links.flows[group], links.switches[group[0]]
                flows = flows[lower[flows] < upper[flows]]
                level = min(proven.lower_holds_below[switch], proven.upper_holds_below[switch])
                newly.append(self._move_by(group, flows, True, lower[flows], level))
            for group in grouped(at[is_free & ~is_at_rest], links.switches):
                flow, switch = links.flows[group[0]], links.switches[group[:1]]
                on, level = 1.0 - links.off[group[:1]], proven.lower_holds_below[flow]
                newly.append(self._move_by(group[:1], switch, on[0] == 0, on, level))
            moved = np.concatenate([moved[:0], *newly])
            count += len(moved)
        if count:
            self._view = None
        return count

    def _move_by(
        self, links: Indices, columns: Indices, is_upper: bool, values: Floats, level: float
    ) -> Indices:
        assert self.strong is not None
        reason = Reason(LINK, True, self.strong.rows[links], -np.sign(self.strong.entries[links]))
        sides, levels = np.full(len(columns), is_upper), np.full(len(columns), level)
        self._move(reason, columns, sides, values, levels)
        return columns[self._proven.lower[columns] == self._proven.upper[columns]]
