"""One solve: the plan's tasks and the backend take turns until the gap is closed."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from pyomo_rcf.lp.budget import Budget, OutOfTime
from pyomo_rcf.lp.highs import Outcome
from pyomo_rcf.lp.root import InfeasibleRelaxation, UnboundedRelaxation
from pyomo_rcf.proof.problem import Floats
from pyomo_rcf.search.goal import Goal
from pyomo_rcf.search.memory import Memory
from pyomo_rcf.search.plan import Plan
from pyomo_rcf.search.proving import Prover, Solver
from pyomo_rcf.search.scheduler import HEAD_START, Scheduler
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.search.tasks import Tasks
from pyomo_rcf.search.turns import GrowingTurns, HeldTurns, Turns, handing_over


@dataclass(frozen=True)
class Round:
    number: int
    guess: float
    columns: int
    incumbent: float
    bound: float


class Search:
    # Of our tasks and the backend together, and whether the backend would have done as well alone.
    work, backend_has_won = 0.0, False

    def __init__(
        self,
        plan: Plan,
        budget: Budget,
        goal: Goal,
        solver: Solver,
        report: Callable[[Round], None],
        workers: int = 1,
        cores: int = 1,
        earlier: Memory | None = None,
    ) -> None:
        self.plan, self.budget, self._cores = plan, budget, cores
        self._rounds, self._on_round = 0, report
        self.state = SearchState(plan, goal, budget)
        self.prover = Prover(plan.normal, self.state, budget, goal, solver, self._report)
        self.tasks = Tasks(plan, self.prover, solver.hold is not None, workers, cores)
        self._earlier = earlier and earlier.for_plan(plan)

    def run(self, start: Floats | None) -> Outcome:
        """A start may leave columns open with NaN. If it is no solution, it is only a hint."""
        state, prover = self.state, self.prover
        try:
            if start is not None:
                prover.hint, is_open = start, np.isnan(start) & ~self.plan.normal.given.integer
                state.consider(self.plan.normal.own_point(np.where(is_open, 0, start)))
            if self._earlier is not None:
                with self.budget.phase("root"):
                    self._earlier.recall(self.plan, state, self.budget)
                self.tasks.start_from(self._earlier)
            if state.is_done:
                self._report(math.inf, 0)
                return prover.verdict()
            return self._close_gap()
        except OutOfTime:
            return prover.verdict() if state.is_done else Outcome.OUT_OF_TIME

    def memory(self) -> Memory:
        """If this solve needed no root or tree, the earlier ones are still the best start."""
        state, root, tree = self.state, self.tasks.root, self.tasks.tree
        ended = root.earlier if root.begun is None else root.begun.ended
        lessons, origin = tree.lessons() if tree else None, (state.proved_by, state.leeway)
        return Memory(self.plan, state.solution, state.bound, ended, lessons, *origin)

    def _close_gap(self) -> Outcome:
        prover, root, budget, state = self.prover, self.tasks.root, self.budget, self.state
        backend: Turns = GrowingTurns(prover, root)
        if prover.solver.hold is not None:
            backend = HeldTurns(prover, proves=True, runs_beside=self._cores > 1)
        budget.shares_by_clock = budget.has_limit
        head_start = HEAD_START + handing_over(self.plan.normal.given)
        cores = self._cores if backend.is_held else 1
        with closing(Scheduler(self.tasks.all, backend, state, budget, head_start, cores)) as turns:
            try:
                turns.run(lambda: not isinstance(root.failure, UnboundedRelaxation))
            except OutOfTime:
                backend.tell()
                if backend.answer is None:
                    raise
            finally:
                self.work = turns.work + backend.spent
        self.backend_has_won = backend.is_over or state.proved_by == "backend"
        if state.is_done:
            return prover.verdict()
        if isinstance(root.failure, UnboundedRelaxation) or self._is_unbounded(backend):
            return prover.settle_unbounded()
        outcome = backend.settle()
        is_empty = outcome in (Outcome.CUT_OFF, Outcome.FAILED) and state.point is None
        if is_empty and isinstance(root.failure, InfeasibleRelaxation):
            return Outcome.INFEASIBLE
        return outcome

    @staticmethod
    def _is_unbounded(backend: Turns) -> bool:
        """The backend may see that before our root does."""
        outcome = backend.answer and backend.answer.outcome
        is_either = outcome is Outcome.INFEASIBLE_OR_UNBOUNDED and backend.limit == math.inf
        return outcome is Outcome.UNBOUNDED or is_either

    def _report(self, guess: float, columns: int) -> None:
        self._rounds += 1
        self._on_round(Round(self._rounds, guess, columns, self.state.value, self.state.bound))
