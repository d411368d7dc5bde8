"""The paper's strategy: keep the root's duals, and check them again as the gap closes."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass

from pyomo_rcf.duals.context import Context, OutOfWork
from pyomo_rcf.duals.methods import run_method
from pyomo_rcf.lp.highs import Answer, Outcome
from pyomo_rcf.lp.root import LpFailure, Root
from pyomo_rcf.proof.bounds import NoSolution
from pyomo_rcf.proof.domain import Domain
from pyomo_rcf.proof.problem import Core, Floats, Problem
from pyomo_rcf.proof.replay import for_lower_limit
from pyomo_rcf.search.guessing import Search
from pyomo_rcf.search.proving import CoreBound

FIRST_GAP = 0.01
_SMALLEST_RESTART_GAP = 1e-4
# A restart loses the tree, so it must leave at most this share of the columns.
_WORTH_RESTARTING = 0.7
# Picking duals may take as long as the solve has so far, and at least this long.
_LEAST_PICKING_SECONDS = 1.0
_SHARE_LEFT_AFTER_PICKING = 0.5

# Takes the search's incumbent and bound. Returns the bounds that any better solution satisfies,
# or None if there is no better solution.
Watcher = Callable[[Floats, float], tuple[Floats, Floats] | None]


@dataclass(eq=False)
class _Rechecking(Search):
    """The duals are picked at the first check, with the incumbent of that moment as the cutoff."""

    method: str

    def __post_init__(self) -> None:
        super().__post_init__()
        self._stored: Domain | None = None

    def _domain(self, root: Root, limit: float) -> Domain:
        if self._stored is None:
            domain, budget = Domain(self.problem, limit), self.budget
            seconds = max(_LEAST_PICKING_SECONDS, budget.elapsed)
            with (
                contextlib.suppress(OutOfWork, LpFailure),
                budget.holding_back(_SHARE_LEFT_AFTER_PICKING, at_most=seconds),
            ):
                run_method(self.method, Context(domain, root, budget, self.workers))
            domain.offer_violated_rows(self.method)
            self._stored = domain
        elif limit < self._stored.limit:
            with self.budget.phase("refix"):
                self._stored = for_lower_limit(self._stored, limit)
        return self._stored


@dataclass(eq=False)
class InTree(_Rechecking):
    """One search tree, whose global bounds are tightened as it grows."""

    watched_backend: Callable[[Watcher, Problem, float, Floats | None], Answer]

    def _close_gap(self, root: Root) -> Outcome:
        def recheck(point: Floats, bound: float) -> tuple[Floats, Floats] | None:
            state = self.state
            state.consider(point)
            if state.point is None:
                return self.problem.lower, self.problem.upper
            # From here on the tree's bound speaks only for solutions within this limit.
            limit = state.limit
            state.raise_bound(min(bound, state.beyond(limit)))
            if self._core(root, limit, report=True) is None:
                return None
            assert self._stored is not None
            return self._stored.lower, self._stored.upper

        self.backend = lambda core, cutoff, start: self.watched_backend(
            recheck, core, cutoff, start
        )
        return self._prove(None)

    def _take(
        self, core: Core, limit: float, answer: Answer, is_proof: bool, elsewhere: float = math.inf
    ) -> CoreBound:
        lowest = limit if self._stored is None else min(limit, self._stored.limit)
        return super()._take(core, lowest, answer, is_proof, elsewhere)


@dataclass(eq=False)
class Restarts(_Rechecking):
    """Solve to the next gap, fix for the incumbent, and start again from it."""

    # None if the backend cannot be told to stop at a gap.
    backend_to_gap: Callable[[float, Problem, float, Floats | None], Answer] | None

    def _close_gap(self, root: Root) -> Outcome:
        state, gap = self.state, FIRST_GAP
        while self.backend_to_gap and gap > max(self.goal.relative_gap, _SMALLEST_RESTART_GAP):
            if self._current_gap() > gap and self._pays_to_stop(root, gap):
                self.budget.check()
                limit = state.limit
                core = self._core(self._root_if_checked(root), limit)
                if core is None or state.is_done:
                    return self._verdict()
                with self.budget.phase("backend"):
                    answer = self.backend_to_gap(gap, core.problem, *self._hints(core, limit))
                self._take(core, limit, answer, is_proof=True)
                if state.is_done:
                    return self._verdict()
                if answer.outcome is Outcome.OUT_OF_TIME:
                    return answer.outcome
                if state.point is None:
                    break
                left = self._core(root, state.limit)
                if left is None or state.is_done:
                    return self._verdict()
                if len(left.columns) > _WORTH_RESTARTING * len(core.columns):
                    break
            gap /= 2
        return self._prove(self._root_if_checked(root))

    def _root_if_checked(self, root: Root) -> Root | None:
        """Without an incumbent there is nothing to check the duals against."""
        return None if self.state.point is None else root

    def _current_gap(self) -> float:
        state = self.state
        if state.point is None:
            return math.inf
        return (state.value - state.bound) / max(abs(state.value), 1e-10)

    def _pays_to_stop(self, root: Root, gap: float) -> bool:
        """Whether the incumbent to be expected at this gap would fix enough for a restart."""
        bound, stored = self.state.bound, self._stored
        if not math.isfinite(bound):
            return False
        hoped = bound + gap * abs(bound)
        if stored is not None:
            # The gap closes from both sides, so the incumbent may come only half the way.
            hoped = (hoped + self.state.value) / 2
        hoped = self.state.snapped(hoped)
        try:
            if stored is None:
                then = super(_Rechecking, self)._domain(root, hoped)
            else:
                then = for_lower_limit(stored, hoped)
        except NoSolution:
            return True
        now = stored or self.problem
        return (then.lower < then.upper).sum() <= _WORTH_RESTARTING * (now.lower < now.upper).sum()
