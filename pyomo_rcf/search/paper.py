"""The paper's strategy: keep the root's duals, and check them again as the gap closes."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_rcf.duals.context import Context, OutOfWork
from pyomo_rcf.duals.methods import run_method
from pyomo_rcf.lp.highs import Answer, Outcome
from pyomo_rcf.lp.root import InfeasibleRelaxation, LpFailure, UnboundedRelaxation
from pyomo_rcf.proof.bounds import NoSolution
from pyomo_rcf.proof.domain import Domain
from pyomo_rcf.proof.problem import Core, Floats, Problem
from pyomo_rcf.proof.replay import for_lower_limit
from pyomo_rcf.proof.tolerances import SOLVER_FEASIBILITY
from pyomo_rcf.search.forecast import SMALL_CORE
from pyomo_rcf.search.roots import LpRoot
from pyomo_rcf.search.solve import Search

# The gap at which the duals are first checked. A wider one fixes little.
FIRST_GAP = 0.01
# Picking duals may take as long as the solve has so far, and at least this long.
_LEAST_PICKING_SECONDS = 1.0

# Takes the search's incumbent and bound. Returns the bounds that any better solution satisfies,
# or None if there is no better solution.
Watcher = Callable[[Floats, float], tuple[Floats, Floats] | None]


class _Rechecking(Search):
    """The duals are picked at the first check, with the incumbent of that moment as the cutoff."""

    def __init__(self, *search: Any, method: str, workers: int) -> None:
        super().__init__(*search)
        self._problem, self._method, self._workers = self.plan.normal.problem, method, workers
        self._stored: Domain | None = None

    def _close_gap(self) -> Outcome:
        root, prover = self.tasks.root, self.prover
        with self.budget.phase(root.phase):
            root.run(math.inf)
        if self.state.is_done:
            return prover.verdict()
        if isinstance(root.failure, UnboundedRelaxation):
            return prover.settle_unbounded()
        if isinstance(root.begun, LpRoot):
            self._root = root.begun
            return self._recheck_as_gap_closes()
        outcome = self._prove(is_checked=False)
        is_empty = outcome is Outcome.CUT_OFF and isinstance(root.failure, InfeasibleRelaxation)
        return Outcome.INFEASIBLE if is_empty and self.state.point is None else outcome

    def _recheck_as_gap_closes(self) -> Outcome:
        raise NotImplementedError

    def _prove(self, is_checked: bool) -> Outcome:
        self.budget.check()
        limit = self.state.limit
        core = self._core(limit) if is_checked else self._problem.whole()
        if core is None or self.state.is_done:
            return self.prover.verdict()
        return self.prover.settle(core, limit)

    def _core(self, limit: float) -> Core | None:
        """The columns left for solutions within the limit, or None if there is no such solution."""
        state = self.state
        try:
            domain = self._domain(limit)
        except NoSolution:
            state.raise_bound(state.beyond(limit))
            self._report(limit, 0)
            return None
        state.raise_bound(min(domain.bound, state.beyond(limit)))
        return self._problem.restricted(domain.lower, domain.upper)

    def _domain(self, limit: float) -> Domain:
        if self._stored is None:
            domain, budget = Domain(self._problem, limit), self.budget
            seconds = max(_LEAST_PICKING_SECONDS, budget.elapsed)
            with contextlib.suppress(OutOfWork, LpFailure), budget.holding_back(0.5, seconds):
                run_method(self._method, Context(domain, self._root.lp.root, budget, self._workers))
            domain.offer_violated_rows(self._method)
            self._stored = domain
        elif limit < self._stored.limit:
            with self.budget.phase("refix"):
                self._stored = for_lower_limit(self._stored, limit)
        return self._stored


class InTree(_Rechecking):
    """One search tree, whose global bounds are tightened as it grows."""

    solve_watched: Callable[[Watcher, Problem, float, Floats | None], Answer]

    def _recheck_as_gap_closes(self) -> Outcome:
        self.prover.solver = replace(self.prover.solver, solve=self._solve)
        return self._prove(is_checked=False)

    def _solve(self, core: Problem, cutoff: float, start: Floats | None) -> Answer:
        answer = self.solve_watched(self._recheck, core, cutoff, start)
        if self._stored is None:
            return answer
        # Its verdict speaks only for the solutions within the limit of the last check.
        beyond = self.state.beyond(self._stored.limit)
        return replace(answer, bound=min(answer.bound, beyond))

    def _recheck(self, point: Floats, bound: float) -> tuple[Floats, Floats] | None:
        state = self.state
        state.consider(point)
        if state.point is None:
            return self._problem.lower, self._problem.upper
        limit = state.limit
        state.raise_bound(min(bound, state.beyond(limit)), "backend")
        if (core := self._core(limit)) is None:
            return None
        self._report(limit, len(core.columns))
        return core.full_bounds()


class Restarts(_Rechecking):
    """Solve to the next gap, fix for the incumbent, and start again from it.

    A restart loses the tree, so it must leave a small core.
    """

    # None if the backend cannot be told to stop at a gap.
    solve_to_gap: Callable[[float, Problem, float, Floats | None], Answer] | None

    def _recheck_as_gap_closes(self) -> Outcome:
        state, prover, gap = self.state, self.prover, FIRST_GAP
        while self.solve_to_gap and gap > max(prover.goal.relative_gap, SOLVER_FEASIBILITY):
            if self._current_gap() > gap and self._pays_to_stop(gap):
                self.budget.check()
                limit = state.limit
                # Without an incumbent there is nothing to check the duals against.
                core = self._problem.whole() if state.point is None else self._core(limit)
                if core is None or state.is_done:
                    return prover.verdict()
                with self.budget.phase("backend"):
                    answer = self.solve_to_gap(gap, core.problem, *prover.hints(core, limit))
                prover.take(core, limit, answer, is_proof=True)
                self._report(limit, len(core.columns))
                if state.is_done:
                    return prover.verdict()
                if answer.outcome is Outcome.OUT_OF_TIME:
                    return answer.outcome
                if state.point is None:
                    break
                left = self._core(state.limit)
                if left is None or state.is_done:
                    return prover.verdict()
                if len(left.columns) > SMALL_CORE * len(core.columns):
                    break
            gap /= 2
        return self._prove(is_checked=state.point is not None)

    def _current_gap(self) -> float:
        state = self.state
        if state.point is None:
            return math.inf
        return (state.value - state.bound) / max(abs(state.value), 1e-10)

    def _pays_to_stop(self, gap: float) -> bool:
        """Whether the incumbent to be expected at this gap would fix enough for a restart."""
        bound, stored = self.state.bound, self._stored
        if not math.isfinite(bound):
            return False
        hoped = bound + gap * abs(bound)
        if stored is None:
            core = self._root.core(self.state.snapped(hoped))
            free = self._problem.lower < self._problem.upper
            return core is None or len(core.columns) <= SMALL_CORE * free.sum()
        try:
            # The gap closes from both sides, so the incumbent may come only half the way.
            then = for_lower_limit(stored, self.state.snapped((hoped + self.state.value) / 2))
        except NoSolution:
            return True
        left, now = (np.count_nonzero(own.lower < own.upper) for own in (then, stored))
        return bool(left <= SMALL_CORE * now)
