"""Hand cores to the backend, and learn from its answers no more than they show."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.highs import Answer, Outcome
from pyomo_rcf.proof.feasibility import resembles_solution
from pyomo_rcf.proof.normal_form import NormalForm
from pyomo_rcf.proof.problem import Core, Floats, Problem
from pyomo_rcf.search.goal import Goal
from pyomo_rcf.search.heuristics.sub_mips import solve_guess
from pyomo_rcf.search.plan import Plan
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.search.trickle_flows import may_trickle, split_at_trickle

# Takes a problem, a cutoff above which solutions are of no interest, and perhaps a start.
Backend = Callable[[Problem, float, Floats | None], Answer]

# With a start, the cutoff lies this far above it, so that no tolerance cuts it off.
_ABOVE_START = 1e-4
_MOST_BACKEND_SOLVES = 200
_STOPS = Outcome.OUT_OF_TIME, Outcome.OUT_OF_WORK
_SHARE_LEFT_AFTER_OPINION = 0.9


@dataclass(frozen=True)
class Round:
    number: int
    guess: float
    columns: int
    incumbent: float
    bound: float


@dataclass(frozen=True)
class CoreBound:
    """What an answer showed about its core."""

    bound: float
    # A true solution bears out its best point, and its bound is within the gap of that.
    is_settled: bool
    # Its best point is cheaper than any solution near it, by way of the backend's tolerances.
    trickles: bool


@dataclass(eq=False)
class Prover:
    """Only a bound is a proof. HiGHS's verdicts on guesses count if the backend is HiGHS too."""

    plan: Plan
    budget: Budget
    goal: Goal
    backend: Backend
    guesses_prove: bool
    workers: int
    report: Callable[[Round], None]

    def __post_init__(self) -> None:
        self.state = SearchState(self.plan, self.goal, self.budget)
        # `problem` may gain derived rows.
        self._given = self.problem = self.plan.normal.problem
        self._hint: Floats | None = None
        self._rounds = 0
        # Whose bound the state has, once it is closed.
        self.closed_by = "rcf"

    def _settle(self, core: Core, limit: float) -> Outcome:
        """The core holds all solutions within the limit."""
        state = self.state
        if self.guesses_prove or not may_trickle(core.problem):
            return self._solve_parts(core, limit)
        bound = self._second_opinion(core)
        outcome = self._solve_parts(core, limit)
        if outcome is Outcome.FAILED:
            state.raise_bound(min(bound, state.beyond(limit)))
        return self._verdict() if state.is_done else outcome

    def _solve_parts(self, core: Core, limit: float) -> Outcome:
        """If the backend's answer trickles, it gets each side of that integer in turn."""
        state = self.state
        parts, settled = [(core, -math.inf)], math.inf
        for _ in range(_MOST_BACKEND_SOLVES):
            part, floor = parts.pop()
            limit = min(limit, state.limit)
            with self.budget.phase("backend"):
                answer = self.backend(part.problem, *self._hints(part, limit))
            elsewhere = min([settled, *(bound for _, bound in parts)])
            shown = self._take(part, limit, answer, is_proof=True, elsewhere=elsewhere)
            if state.is_done:
                return self._verdict()
            if answer.outcome in _STOPS:
                return answer.outcome
            bound = max(floor, shown.bound)
            if shown.is_settled or bound >= state.beyond(state.limit):
                settled = min(settled, bound)
            elif shown.trickles and part.problem.integer.any():
                halves = split_at_trickle(self._given, part, answer.points[0])
                parts += [(half, bound) for half in halves]
            else:
                break
            if not parts:
                state.raise_bound(min(settled, state.beyond(limit)))
                return self._verdict() if state.point is None else Outcome.OPTIMAL
        return Outcome.FAILED

    def _second_opinion(self, core: Core) -> float:
        """Over a huge big-M, CBC and GLPK prune true solutions. One in hand cannot be lost so.

        Returns the bound that HiGHS proved on the way.
        """
        budget, goal = self.budget, self.goal

        def few_nodes(part: Problem, cutoff: float, start: Floats | None) -> Answer:
            return solve_guess(part, budget, goal, None, 0)

        plan = Plan(NormalForm.of(core.problem))
        other = Prover(plan, budget, goal, few_nodes, True, 1, lambda _: None)
        with budget.holding_back(_SHARE_LEFT_AFTER_OPINION):
            other._settle(core.problem.whole(), other.state.limit)
        if other.state.point is not None:
            self.state.consider(core.full_point(other.state.point))
        return other.state.bound

    def _hints(self, core: Core, limit: float) -> tuple[float, Floats | None]:
        """The backend's cutoff and start."""
        state, problem = self.state, core.problem
        if state.point is not None and core.admits(state.point):
            margin = _ABOVE_START * max(1, abs(state.value - self.goal.constant))
            return state.value + margin, state.point[core.columns]
        start = None
        if state.point is None and self._hint is not None:
            start = np.clip(self._hint[core.columns], problem.lower, problem.upper)
        return (limit + state.beyond(limit)) / 2, start

    def _take(
        self, core: Core, limit: float, answer: Answer, is_proof: bool, elsewhere: float = math.inf
    ) -> CoreBound:
        """Learn from an answer. ``elsewhere`` bounds the rest of what is within the limit."""
        state, goal, outcome = self.state, self.goal, answer.outcome
        claimed, true_cost, is_plausible = math.inf, None, True
        self.closed_by = "backend" if is_proof else self.closed_by
        for rank, point in enumerate(map(core.full_point, answer.points)):
            cost = state.consider(point, is_backends=is_proof)
            if rank == 0:
                claimed, true_cost = self.problem.objective(point), cost
                is_plausible = resembles_solution(self._given, point)
            if cost is not None:
                break
        allowed = max(goal.noise_at(claimed), goal.gap_at(claimed) / 10) if answer.points else 0
        is_borne_out = true_cost is not None and true_cost - claimed <= allowed
        bound, is_optimal = -math.inf, outcome is Outcome.OPTIMAL and bool(answer.points)
        if is_proof and outcome in (Outcome.INFEASIBLE, Outcome.CUT_OFF):
            bound = claimed
        elif is_proof and (outcome in _STOPS or (is_optimal and is_plausible)):
            bound = goal.credible_bound(answer.bound, claimed)
            if state.point is not None and core.admits(state.point):
                bound = goal.credible_bound(bound, state.value)
        trickles = is_optimal and is_plausible and not is_borne_out
        if is_proof and trickles and not core.problem.integer.any():
            # With no integer left, the mended point is the core's optimum.
            bound = true_cost if true_cost is not None else bound if len(core.columns) else math.inf
        bound = min(bound, state.beyond(limit))
        state.raise_bound(min(bound, elsewhere))
        self._report(limit, core.problem.column_count)
        is_proven = is_optimal and goal.is_proven(min(claimed, state.value), bound)
        return CoreBound(bound, is_proven and is_borne_out, trickles)

    def _settle_unbounded(self) -> Outcome:
        """With an unbounded relaxation, a model that has any solution is unbounded."""
        if self.state.point is None:
            costless = self.problem.with_objective(np.zeros(self.problem.column_count))
            with self.budget.phase("backend"):
                answer = self.backend(costless, math.inf, None)
            if answer.outcome in (Outcome.INFEASIBLE, Outcome.INFEASIBLE_OR_UNBOUNDED):
                return Outcome.INFEASIBLE
            if all(self.state.consider(point, True) is None for point in answer.points):
                is_late = answer.outcome is Outcome.OUT_OF_TIME
                return answer.outcome if is_late else Outcome.INFEASIBLE_OR_UNBOUNDED
        return Outcome.UNBOUNDED

    def _verdict(self) -> Outcome:
        if not self.state.is_closed:
            return Outcome.CUT_OFF
        if self.state.point is not None:
            return Outcome.OPTIMAL
        return Outcome.CUT_OFF if self.goal.cutoff < math.inf else Outcome.INFEASIBLE

    def _report(self, guess: float, columns: int) -> None:
        self._rounds += 1
        self.report(Round(self._rounds, guess, columns, self.state.value, self.state.bound))
