"""Guess, then prove. docs/method.md has the argument."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_rcf.core.budget import Budget, OutOfTime
from pyomo_rcf.core.domain import Domain, NoSolution
from pyomo_rcf.core.feasibility import resembles_solution
from pyomo_rcf.core.goal import Goal
from pyomo_rcf.core.heuristic import is_integral, solve_guess
from pyomo_rcf.core.highs import Answer, Outcome
from pyomo_rcf.core.job import Job, OutOfWork
from pyomo_rcf.core.ladder import Ladder
from pyomo_rcf.core.leaks import may_leak, split_at_leak
from pyomo_rcf.core.methods import run_method
from pyomo_rcf.core.problem import Core, Floats, Problem
from pyomo_rcf.core.root import (
    InfeasibleRelaxation,
    LpFailure,
    Root,
    UnboundedRelaxation,
    solve_root,
)
from pyomo_rcf.core.standing import Standing

# Takes a problem, a cutoff above which solutions are of no interest, and perhaps a start.
Backend = Callable[[Problem, float, Floats | None], Answer]

# Under a time limit, guesses leave the backend at least this share of it.
_BACKEND_SHARE = 0.5
_SHARE_LEFT_AFTER_OPINION = 0.9
_MOST_GUESSES = 25
_GROWTH = 2
_GAP_GROWTH = 1.35
# A guess must leave at most this share of the columns to be much easier than the whole.
_WORTH_GUESSING = 0.45
# HiGHS fixes by reduced cost itself when it restarts, so for it a guess must leave less.
_WORTH_GUESSING_FOR_HIGHS = 0.3
# One proof costs less than a guess and a proof unless its core is this many times larger.
_NEAR = 3
_WORTH_FIXING = 0.7
# With a start, the cutoff lies this far above it, so that no tolerance cuts it off.
_ABOVE_START = 1e-4
_MOST_BACKEND_SOLVES = 200
_STOPS = Outcome.OUT_OF_TIME, Outcome.OUT_OF_WORK


@dataclass(frozen=True)
class Round:
    number: int
    guess: float
    columns: int
    incumbent: float
    bound: float


@dataclass(frozen=True)
class Lesson:
    """What an answer showed about its core."""

    bound: float
    # A true solution bears out its best point, and its bound is within the gap of that.
    is_settled: bool
    # Its best point is cheaper than any solution near it, by way of the backend's tolerances.
    leaks: bool


@dataclass(eq=False)
class Search:
    """One solve. Guesses run in HiGHS, and count as proofs only if the backend is HiGHS too."""

    problem: Problem
    budget: Budget
    goal: Goal
    backend: Backend
    guesses_prove: bool
    workers: int
    report: Callable[[Round], None]

    def __post_init__(self) -> None:
        self.standing = Standing(self.problem, self.goal, self.budget)
        self._hint: Floats | None = None
        self._rounds = 0
        # The highest guess that left a small core. Probing can beat the ladder's forecast by far.
        self._small_up_to = -math.inf

    def run(self, start: Floats | None) -> Outcome:
        """A start may leave columns open with NaN. If it is no solution, it is only a hint."""
        try:
            if start is not None:
                self._hint = start
                self.standing.consider(np.where(np.isnan(start) & ~self.problem.integer, 0, start))
            return self._search()
        except OutOfTime:
            return self._verdict() if self.standing.is_done else Outcome.OUT_OF_TIME

    def _search(self) -> Outcome:
        problem, standing = self.problem, self.standing
        try:
            with self.budget.phase("root"):
                root = solve_root(problem, self.budget)
        except UnboundedRelaxation:
            return self._settle_unbounded()
        except InfeasibleRelaxation:
            outcome = self._prove(None)
            is_empty = outcome is Outcome.CUT_OFF and standing.point is None
            return Outcome.INFEASIBLE if is_empty else outcome
        except LpFailure:
            return self._prove(None)
        unlimited = Domain(problem, math.inf)
        unlimited.offer(root.duals, "classic")
        standing.raise_bound(unlimited.bound)
        if is_integral(problem, root.point):
            standing.consider(root.point)
        if standing.is_done:
            self._report(standing.limit, 0)
            return self._verdict()
        return self._close_gap(root)

    def _close_gap(self, root: Root) -> Outcome:
        standing, ladder = self.standing, Ladder(self.problem, root)
        with self.budget.holding_back(_BACKEND_SHARE):
            self._guess(root, ladder)
        if standing.is_done:
            return self._verdict()
        limit = standing.limit
        is_worth_fixing = limit <= self._small_up_to or ladder.share_left(limit) < _WORTH_FIXING
        return self._prove(root if is_worth_fixing else None)

    def _guess(self, root: Root, ladder: Ladder) -> None:
        """Raise the guess for as long as cores are easy, or until it nears the incumbent."""
        standing = self.standing
        worth = _WORTH_GUESSING_FOR_HIGHS if self.guesses_prove else _WORTH_GUESSING
        largest = ladder.size_for(worth)
        if ladder.first_size > largest:
            return
        guess = ladder.limit_for(ladder.first_size)
        while not standing.is_done:
            guess = standing.snapped(min(max(guess, standing.bound), standing.limit))
            size = max(ladder.first_size, ladder.columns_left(guess))
            needed = ladder.columns_left(standing.limit)
            if size == ladder.height or (standing.limit < math.inf and needed <= _NEAR * size):
                return
            core = self._core(root, guess)
            if core is not None:
                share = ladder.share_of(core)
                if share > 1.1 * worth:
                    return
                self._small_up_to = guess
                is_easy = self._try(core, guess)
                # A hard core is worth another only while it is tiny and the incumbent poor.
                if not is_easy and (share > worth / 4 or ladder.share_left(standing.limit) < worth):
                    return
            if size < 0.8 * largest:
                guess = ladder.limit_for(min(_GROWTH * size, largest))
            elif core is None or ladder.share_of(core) < worth / 3:
                # Probing leaves far fewer columns than the ladder says, so go by the gap.
                guess = root.objective + _GAP_GROWTH * (standing.beyond(guess) - root.objective)
            else:
                return
            if self._rounds >= _MOST_GUESSES:
                return

    def _core(self, root: Root | None, limit: float, report: bool = False) -> Core | None:
        """The columns left for solutions within the limit, or None if there is no such solution."""
        problem, standing = self.problem, self.standing
        if root is None:
            return problem.whole()
        try:
            domain = self._domain(root, limit)
        except NoSolution:
            standing.raise_bound(standing.beyond(limit))
            self._report(limit, 0)
            return None
        standing.raise_bound(min(domain.bound, standing.beyond(limit)))
        core = problem.restricted(domain.lower, domain.upper)
        if report:
            self._report(limit, core.problem.column_count)
        return core

    def _domain(self, root: Root, limit: float) -> Domain:
        domain = Domain(self.problem, limit)
        with contextlib.suppress(OutOfWork, LpFailure), self.budget.holding_back(_BACKEND_SHARE):
            run_method("auto", Job(domain, root, self.budget, self.workers))
        domain.offer_violated_rows("auto")
        return domain

    def _try(self, core: Core, guess: float) -> bool:
        """Look for solutions in a guess's core, and say whether that was easy."""
        standing = self.standing

        def would_prove(value: float) -> bool:
            return value == -math.inf or standing.limit_below(value) <= guess

        test = would_prove if self.guesses_prove else None
        probing = self.budget.phases.get("auto")
        with self.budget.phase("guesses"):
            answer = solve_guess(
                core.problem, self.budget, self.goal, test, probing.lps if probing else 0
            )
        self._take(core, guess, answer, self.guesses_prove)
        return answer.outcome in (Outcome.OPTIMAL, Outcome.INFEASIBLE)

    def _prove(self, root: Root | None) -> Outcome:
        """Give the backend the core of all solutions that beat the incumbent."""
        standing = self.standing
        self.budget.check()
        limit = standing.limit
        core = self._core(root, limit)
        if core is None or standing.is_done:
            return self._verdict()
        if self.guesses_prove or not may_leak(core.problem):
            return self._solve_parts(core, limit)
        bound = self._second_opinion(core)
        outcome = self._solve_parts(core, limit)
        if outcome is Outcome.FAILED:
            standing.raise_bound(min(bound, standing.beyond(limit)))
        return self._verdict() if standing.is_done else outcome

    def _solve_parts(self, core: Core, limit: float) -> Outcome:
        """If the backend's answer leaks, it gets each side of the leak in turn."""
        standing = self.standing
        parts, settled = [(core, -math.inf)], math.inf
        for _ in range(_MOST_BACKEND_SOLVES):
            part, floor = parts.pop()
            limit = min(limit, standing.limit)
            with self.budget.phase("backend"):
                answer = self.backend(part.problem, *self._hints(part, limit))
            elsewhere = min([settled, *(bound for _, bound in parts)])
            lesson = self._take(part, limit, answer, is_proof=True, elsewhere=elsewhere)
            if standing.is_done:
                return self._verdict()
            if answer.outcome in _STOPS:
                return answer.outcome
            bound = max(floor, lesson.bound)
            if lesson.is_settled or bound >= standing.beyond(standing.limit):
                settled = min(settled, bound)
            elif lesson.leaks and part.problem.integer.any():
                halves = split_at_leak(self.problem, part, answer.points[0])
                parts += [(half, bound) for half in halves]
            else:
                break
            if not parts:
                standing.raise_bound(min(settled, standing.beyond(limit)))
                return self._verdict() if standing.point is None else Outcome.OPTIMAL
        return Outcome.FAILED

    def _second_opinion(self, core: Core) -> float:
        """Over a huge big-M, CBC and GLPK prune true solutions. One in hand cannot be lost so.

        Returns the bound that HiGHS proved on the way.
        """
        budget, goal = self.budget, self.goal

        def few_nodes(part: Problem, cutoff: float, start: Floats | None) -> Answer:
            return solve_guess(part, budget, goal, None, 0)

        other = Search(core.problem, budget, goal, few_nodes, True, 1, lambda _: None)
        with budget.holding_back(_SHARE_LEFT_AFTER_OPINION):
            other._prove(None)
        if other.standing.point is not None:
            self.standing.consider(core.full_point(other.standing.point))
        return other.standing.bound

    def _hints(self, core: Core, limit: float) -> tuple[float, Floats | None]:
        """The backend's cutoff and start."""
        standing, problem = self.standing, core.problem
        if standing.point is not None and core.admits(standing.point):
            margin = _ABOVE_START * max(1, abs(standing.value - self.goal.constant))
            return standing.value + margin, standing.point[core.columns]
        start = None
        if standing.point is None and self._hint is not None:
            start = np.clip(self._hint[core.columns], problem.lower, problem.upper)
        return (limit + standing.beyond(limit)) / 2, start

    def _take(
        self, core: Core, limit: float, answer: Answer, is_proof: bool, elsewhere: float = math.inf
    ) -> Lesson:
        """Learn from an answer. ``elsewhere`` bounds the rest of what is within the limit."""
        standing, goal, outcome = self.standing, self.goal, answer.outcome
        claimed, true_cost, is_plausible = math.inf, None, True
        for rank, point in enumerate(map(core.full_point, answer.points)):
            cost = standing.consider(point, is_backends=is_proof)
            if rank == 0:
                claimed, true_cost = self.problem.objective(point), cost
                is_plausible = resembles_solution(self.problem, point)
            if cost is not None:
                break
        allowed = max(goal.noise_at(claimed), goal.gap_at(claimed) / 10) if answer.points else 0
        is_borne_out = true_cost is not None and true_cost - claimed <= allowed
        bound, is_optimal = -math.inf, outcome is Outcome.OPTIMAL and bool(answer.points)
        if is_proof and outcome in (Outcome.INFEASIBLE, Outcome.CUT_OFF):
            bound = claimed
        elif is_proof and (outcome in _STOPS or (is_optimal and is_plausible)):
            bound = goal.credible_bound(answer.bound, claimed)
            if standing.point is not None and core.admits(standing.point):
                bound = goal.credible_bound(bound, standing.value)
        leaks = is_optimal and is_plausible and not is_borne_out
        if is_proof and leaks and not core.problem.integer.any():
            # With no integer left, the mended point is the core's optimum.
            bound = true_cost if true_cost is not None else bound if len(core.columns) else math.inf
        bound = min(bound, standing.beyond(limit))
        standing.raise_bound(min(bound, elsewhere))
        self._report(limit, core.problem.column_count)
        is_proven = is_optimal and goal.is_proven(min(claimed, standing.value), bound)
        return Lesson(bound, is_proven and is_borne_out, leaks)

    def _settle_unbounded(self) -> Outcome:
        """With an unbounded relaxation, a model that has any solution is unbounded."""
        if self.standing.point is None:
            costless = self.problem.with_objective(np.zeros(self.problem.column_count))
            with self.budget.phase("backend"):
                answer = self.backend(costless, math.inf, None)
            if answer.outcome in (Outcome.INFEASIBLE, Outcome.INFEASIBLE_OR_UNBOUNDED):
                return Outcome.INFEASIBLE
            if all(self.standing.consider(point, True) is None for point in answer.points):
                is_late = answer.outcome is Outcome.OUT_OF_TIME
                return answer.outcome if is_late else Outcome.INFEASIBLE_OR_UNBOUNDED
        return Outcome.UNBOUNDED

    def _verdict(self) -> Outcome:
        if not self.standing.is_closed:
            return Outcome.CUT_OFF
        if self.standing.point is not None:
            return Outcome.OPTIMAL
        return Outcome.CUT_OFF if self.goal.cutoff < math.inf else Outcome.INFEASIBLE

    def _report(self, guess: float, columns: int) -> None:
        self._rounds += 1
        self.report(Round(self._rounds, guess, columns, self.standing.value, self.standing.bound))
