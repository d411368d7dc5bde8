"""MILP solves by HiGHS, in turns or in one go. Between turns its thread waits in a callback."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import replace
from time import perf_counter
from typing import Any

from pyomo_rcf.lp.budget import SECOND, Budget
from pyomo_rcf.lp.highs import Answer, MixedProgram, Outcome, constant_answer
from pyomo_rcf.lp.threads import POLL_SECONDS, Job
from pyomo_rcf.proof.problem import Floats, Problem

# HiGHS tells us no iterations, so its work is counted by its callbacks, times the square root of
# the model's entries. On public models this is mostly within a factor of three of its seconds.
_WORK_A_CALL_AT_THE_ROOT, _WORK_A_CALL_IN_THE_TREE = 250, 20
# From a callback, it is back well within this.
_SECONDS_TO_END = 0.25


def solve_milp(
    problem: Problem,
    budget: Budget,
    options: Mapping[str, Any],
    start: Floats | None = None,
    log: Callable[[str], None] | None = None,
) -> Answer:
    """In one go. A start may leave columns open with NaN."""
    with closing(HeldMilp(problem, budget, options, start, log)) as held:
        held.run(math.inf)
    answer = held.news()
    is_late = answer.outcome is Outcome.UNFINISHED
    return replace(answer, outcome=Outcome.OUT_OF_TIME) if is_late else answer


class HeldMilp:
    """It makes the same pivots as it would in one go, unless it is offered a solution."""

    def __init__(
        self,
        problem: Problem,
        budget: Budget,
        options: Mapping[str, Any],
        start: Floats | None = None,
        log: Callable[[str], None] | None = None,
    ) -> None:
        self._outer, self._budget = budget, Budget(budget.seconds_left)
        self._size = math.sqrt(problem.matrix.nnz + 1)
        self._turn, self._is_held, self._is_closed = threading.Condition(), False, False
        # Its work so far, and the most that it may do.
        self.spent = self._allowed = 0.0
        self._resumed, self._seconds = perf_counter(), 0.0
        self.nodes, self.value, self.bound = 0, math.inf, -math.inf
        self._found: Floats | None = None
        self._offered: Floats | None = None
        self._model = MixedProgram(problem, self._budget, options) if problem.column_count else None

        def solve() -> Answer:
            try:
                model = self._model
                return constant_answer(problem) if model is None else model.solve(start, self, log)
            finally:
                with self._turn:
                    self._is_held = self._is_closed = True
                    self._seconds += perf_counter() - self._resumed
                    self._turn.notify_all()

        self._job = Job(solve)

    @property
    def has_ended(self) -> bool:
        return self._is_closed

    def run(self, work: float, patience: float = math.inf) -> None:
        """Let it do this much more. Its sub-MIPs and LPs ask no callback, so it may take longer.

        After ``patience`` seconds of waiting, it goes on beside the caller.
        """
        give_up_at = perf_counter() + patience
        with self._turn:
            self._allowed = self.spent + work
            self._is_held = self._is_closed
            self._turn.notify_all()
            while not self._is_held:
                left = min(give_up_at - perf_counter(), self._outer.seconds_left)
                if left <= 0:
                    return
                self._turn.wait(min(left, POLL_SECONDS))

    def suggest(self, point: Floats) -> None:
        self._offered = point

    def news(self) -> Answer:
        """Its answer, or else its bound and the best solution that it has not told yet."""
        with self._turn:
            if not self._is_closed:
                found, self._found = self._found, None
                return Answer(Outcome.UNFINISHED, self.bound, () if found is None else (found,))
        return self._job.future.result()

    def close(self) -> None:
        """Its counts go to the current phase. Inside an LP, it is left to end by itself."""
        with self._turn:
            is_near, self._allowed = self._is_held, math.inf
            self._budget.cancel()
            self._turn.notify_all()
        if self._model is not None and not is_near:
            self._model.hurry()
        self._job.end(_SECONDS_TO_END * (4 if is_near else 1))
        counts = self._budget.current
        self._outer.charge(counts.lps, counts.iterations, counts.nodes, self._seconds)

    def look(self, nodes: int, best: float, bound: float) -> None:
        with self._turn:
            self.nodes, self.value, self.bound = nodes, best, bound
            call = _WORK_A_CALL_IN_THE_TREE if nodes else _WORK_A_CALL_AT_THE_ROOT
            self._seconds += (seconds := perf_counter() - self._resumed)
            self.spent += SECOND * seconds if self._outer.shares_by_clock else call * self._size
            while self.spent >= self._allowed and self._budget.seconds_left > 0:
                self._is_held = True
                self._turn.notify_all()
                self._turn.wait()
            self._is_held, self._resumed = False, perf_counter()

    def take(self, point: Floats) -> None:
        self._found = point

    def offer(self) -> Floats | None:
        point, self._offered = self._offered, None
        return point
