"""Hand cores to the backend, and learn from its answers no more than they show."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.held import HeldMilp, solve_milp
from pyomo_rcf.lp.highs import Answer, Outcome, tuning_for
from pyomo_rcf.proof.feasibility import resembles_solution
from pyomo_rcf.proof.normal_form import NormalForm
from pyomo_rcf.proof.problem import Core, Floats, Problem
from pyomo_rcf.search.goal import Goal
from pyomo_rcf.search.plan import Plan
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.search.tree import FEW_NODES
from pyomo_rcf.search.trickle_flows import may_trickle, split_at_trickle
from pyomo_rcf.structure.shipments import whole_point

# Each takes a problem, a cutoff above which solutions are of no interest, and perhaps a start.
Solve = Callable[[Problem, float, Floats | None], Answer]
Hold = Callable[[Problem, float, Floats | None], HeldMilp]
# Takes the limit that a round was for, and the columns that it left.
Report = Callable[[float, int], None]

# With a start, the cutoff lies this far above it, so that no tolerance cuts it off.
_ABOVE_START = 1e-4
# Each integer that trickles takes a few solves. With many such, we give up and say so.
_MOST_BACKEND_SOLVES = 200
_STOPS = Outcome.OUT_OF_TIME, Outcome.OUT_OF_WORK, Outcome.UNFINISHED
# Of a time limit. The second opinion only guards the backend, which is to do the work.
_SHARE_LEFT_AFTER_OPINION = 0.9


@dataclass(frozen=True)
class Solver:
    """How to reach the backend."""

    solve: Solve
    # Only HiGHS can be held. Then its verdicts on guesses are the backend's own.
    hold: Hold | None = None
    # Without a time limit that we can set, its first turn is its last.
    takes_turns: bool = True


def own_prover(plan: Plan, state: SearchState, budget: Budget, goal: Goal) -> Prover:
    """With HiGHS in place of a backend, and no log."""
    options = {"threads": 1, "mip_rel_gap": goal.relative_gap}

    def solve(problem: Problem, cutoff: float, start: Floats | None) -> Answer:
        return solve_milp(problem, budget, options, start)

    def hold(problem: Problem, cutoff: float, start: Floats | None) -> HeldMilp:
        return HeldMilp(problem, budget, options, start)

    return Prover(plan.normal, state, budget, goal, Solver(solve, hold), lambda *_: None)


def highs_options(core: Problem, goal: Goal) -> dict[str, object]:
    """For a run of our own, beside the backend's."""
    gaps = {"mip_rel_gap": goal.relative_gap, "mip_abs_gap": goal.absolute_gap}
    return {"threads": 1, **gaps, **tuning_for(core)}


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
    """Only a bound is a proof. Its cores are those of ``normal.problem``, perhaps with cuts."""

    normal: NormalForm
    state: SearchState
    budget: Budget
    goal: Goal
    solver: Solver
    report: Report
    # The user's start over the given columns, with NaN where it is open. It may be no solution.
    hint: Floats | None = None

    def settle(self, core: Core, limit: float, answer: Answer | None = None) -> Outcome:
        """The core holds all solutions within the limit. The backend may have had it already."""
        state = self.state
        if self.solver.hold or not may_trickle(core.problem):
            return self._solve_parts(core, limit, answer)
        bound = self._second_opinion(core)
        outcome = self._solve_parts(core, limit, None)
        if outcome is Outcome.FAILED:
            state.raise_bound(min(bound, state.beyond(limit)), "backend")
        return self.verdict() if state.is_done else outcome

    def _solve_parts(self, core: Core, limit: float, answer: Answer | None) -> Outcome:
        """If the backend's answer trickles, it gets each side of that integer in turn."""
        state = self.state
        parts, settled = [(core, -math.inf)], math.inf
        for number in range(_MOST_BACKEND_SOLVES):
            part, floor = parts.pop()
            if number or answer is None:
                limit = min(limit, state.limit)
                with self.budget.phase("backend"):
                    answer = self.solver.solve(part.problem, *self.hints(part, limit))
            elsewhere = min([settled, *(bound for _, bound in parts)])
            shown = self.take(part, limit, answer, is_proof=True, elsewhere=elsewhere)
            self.report(limit, part.problem.column_count)
            if state.is_done:
                return self.verdict()
            if answer.outcome in _STOPS:
                return answer.outcome
            bound = max(floor, shown.bound)
            if shown.is_settled or bound >= state.beyond(state.limit):
                settled = min(settled, bound)
            elif shown.trickles and part.problem.integer.any():
                halves = split_at_trickle(self.normal.problem, part, answer.points[0])
                parts += [(half, bound) for half in halves]
            else:
                break
            if not parts:
                state.raise_bound(min(settled, state.beyond(limit)), "backend")
                return self.verdict() if state.point is None else Outcome.OPTIMAL
        return Outcome.FAILED

    def _second_opinion(self, core: Core) -> float:
        """Over a huge big-M, CBC and GLPK prune true solutions. One in hand cannot be lost so.

        Returns the bound that HiGHS proved on the way.
        """
        budget, goal, normal = self.budget, self.goal, NormalForm.of(core.problem)

        def few_nodes(part: Problem, cutoff: float, start: Floats | None) -> Answer:
            options = {**highs_options(part, goal), "mip_max_nodes": FEW_NODES}
            return solve_milp(part, budget, options)

        own = SearchState(Plan(normal), goal, budget)
        other = Prover(normal, own, budget, goal, Solver(few_nodes), lambda *_: None)
        with budget.holding_back(_SHARE_LEFT_AFTER_OPINION):
            other._solve_parts(core.problem.whole(), own.limit, None)
        if own.point is not None:
            self.state.consider_given(whole_point(self.normal, core.full_point(own.point), budget))
        return own.bound

    def incumbent_in(self, core: Core) -> Floats | None:
        if self.state.solution is None:
            return None
        point = self.normal.own_point(self.state.solution)
        return point[core.columns] if core.admits(point) else None

    def hints(self, core: Core, limit: float) -> tuple[float, Floats | None]:
        """The backend's cutoff and start."""
        state, problem = self.state, core.problem
        if (start := self.incumbent_in(core)) is not None:
            return state.value + _ABOVE_START * max(1, abs(state.value - self.goal.constant)), start
        if state.point is None and self.hint is not None:
            start = self.normal.own_point(self.hint)[core.columns].clip(
                problem.lower, problem.upper
            )
        return (limit + state.beyond(limit)) / 2, start

    def take(
        self, core: Core, limit: float, answer: Answer, is_proof: bool, elsewhere: float = math.inf
    ) -> CoreBound:
        """Learn from an answer. ``elsewhere`` bounds the rest of what is within the limit."""
        state, goal, outcome, problem = self.state, self.goal, answer.outcome, self.normal.problem
        claimed, true_cost, is_plausible = math.inf, None, True
        for rank, point in enumerate(map(core.full_point, answer.points)):
            cost = state.consider_given(whole_point(self.normal, point, self.budget), is_proof)
            if rank == 0:
                claimed, true_cost = problem.objective(point), cost
                is_plausible = resembles_solution(problem, point)
            if cost is not None:
                break
        allowed = max(goal.noise_at(claimed), goal.gap_at(claimed) / 10) if answer.points else 0
        is_borne_out = true_cost is not None and true_cost - claimed <= allowed
        bound, is_optimal = -math.inf, outcome is Outcome.OPTIMAL and bool(answer.points)
        if is_proof and outcome in (Outcome.INFEASIBLE, Outcome.CUT_OFF):
            bound = claimed
        elif is_proof and (outcome in _STOPS or (is_optimal and is_plausible)):
            bound = goal.credible_bound(answer.bound, claimed)
            if self.incumbent_in(core) is not None:
                bound = goal.credible_bound(bound, state.value)
            if outcome is Outcome.UNFINISHED and math.isfinite(bound):
                # Its noise must not be rounded up to the next point of a grid.
                bound -= goal.noise_at(bound)
        trickles = is_optimal and is_plausible and not is_borne_out
        if is_proof and trickles and not core.problem.integer.any():
            # With no integer left, the mended point is the core's optimum.
            bound = true_cost if true_cost is not None else bound if len(core.columns) else math.inf
        bound = min(bound, state.beyond(limit))
        state.raise_bound(min(bound, elsewhere), "backend")
        is_proven = is_optimal and goal.is_proven(min(claimed, state.value), bound)
        return CoreBound(bound, is_proven and is_borne_out, trickles)

    def settle_unbounded(self) -> Outcome:
        """With an unbounded relaxation, a model that has any solution is unbounded."""
        if self.state.point is None:
            given = self.normal.given
            costless = given.with_objective(np.zeros(given.column_count))
            with self.budget.phase("backend"):
                answer = self.solver.solve(costless, math.inf, None)
            if answer.outcome in (Outcome.INFEASIBLE, Outcome.INFEASIBLE_OR_UNBOUNDED):
                return Outcome.INFEASIBLE
            if all(self.state.consider_given(point, True) is None for point in answer.points):
                is_late = answer.outcome is Outcome.OUT_OF_TIME
                return answer.outcome if is_late else Outcome.INFEASIBLE_OR_UNBOUNDED
        return Outcome.UNBOUNDED

    def verdict(self) -> Outcome:
        if not self.state.is_closed:
            return Outcome.CUT_OFF
        if self.state.point is not None:
            return Outcome.OPTIMAL
        return Outcome.CUT_OFF if self.goal.cutoff < math.inf else Outcome.INFEASIBLE
