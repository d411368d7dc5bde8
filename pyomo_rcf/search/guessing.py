"""Guess, then prove. docs/method.md has the argument."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np

from pyomo_rcf.duals.context import Context, OutOfWork
from pyomo_rcf.duals.methods import run_method
from pyomo_rcf.duals.root_node import RootNode, has_many_flows, is_very_wide, solve_root_node
from pyomo_rcf.lp.budget import OutOfTime
from pyomo_rcf.lp.highs import Outcome
from pyomo_rcf.lp.root import InfeasibleRelaxation, LpFailure, Root, UnboundedRelaxation
from pyomo_rcf.proof.bounds import NoSolution
from pyomo_rcf.proof.domain import Domain
from pyomo_rcf.proof.problem import Core, Floats
from pyomo_rcf.search import prospects
from pyomo_rcf.search.branching import Pseudocosts
from pyomo_rcf.search.completion import turned_round
from pyomo_rcf.search.forecast import Forecast
from pyomo_rcf.search.heuristics.diving import rounded_to_free_side
from pyomo_rcf.search.heuristics.flows import with_all_switches_on
from pyomo_rcf.search.heuristics.greedy import greedy_points
from pyomo_rcf.search.heuristics.sub_mips import solve_guess
from pyomo_rcf.search.memory import Lessons, Memory
from pyomo_rcf.search.proving import Prover
from pyomo_rcf.search.roots import LpRoot, TreeRoot, own_root
from pyomo_rcf.search.schedule import WORTH_GUESSING, Schedule, tells_columns_apart

# Under a time limit, guesses leave the backend at least this share of it.
_BACKEND_SHARE = 0.5
# It keeps these after a plain root LP, a sifted one, and trees over blocks with many side rows.
_SHARE_AFTER_ROOT, _SHARE_AFTER_SIFTING, _SHARE_AFTER_DOUBTFUL_TREES = 0.95, 0.75, 0.9
_MOST_GUESSES = 25
_GROWTH = 2
_GAP_GROWTH = 1.35
# HiGHS fixes by reduced cost itself when it restarts, so for it a guess must leave less.
_WORTH_GUESSING_FOR_HIGHS = 0.3
# One proof costs less than a guess and a proof unless its core is this many times larger.
_NEAR = 3
# Fixing for the proof pays if it leaves at most this share of the columns.
_WORTH_FIXING = 0.7
# Of the time limit.
_HURRY_FROM = 0.1


@dataclass(eq=False)
class Search(Prover):
    """One solve."""

    # The most work for our own trees before the backend takes over.
    patience: float = field(default=0.0, kw_only=True)
    # For those trees.
    cores: int = field(default=1, kw_only=True)
    earlier: Memory | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        # The highest guess that left a small core. Probing can beat the forecast by far.
        self._small_up_to, self._method = -math.inf, "auto"
        self._start = self.earlier.for_plan(self.plan) if self.earlier else None
        self._ended: Any = None
        self._lessons: Lessons | None = None
        self.tree_root: TreeRoot | None = None

    @property
    def costs(self) -> Pseudocosts | None:
        return self._lessons.costs if self._lessons else None

    def memory(self) -> Memory:
        """If this solve needed no root or tree, the earlier ones are still the best start."""
        start, state = self._start or Memory(self.plan, None, -math.inf), self.state
        root = start.root if self._ended is None else self._ended
        lessons = self._lessons or start.lessons
        return Memory(self.plan, state.solution, state.bound, root, lessons, self.closed_by)

    def run(self, start: Floats | None) -> Outcome:
        """A start may leave columns open with NaN. If it is no solution, it is only a hint."""
        try:
            if start is not None:
                self._hint = start = start[self.plan.normal.columns]
                self.state.consider(np.where(np.isnan(start) & ~self.problem.integer, 0, start))
            if self._start is not None:
                self._recall(self._start)
                if self.state.is_done:
                    self.closed_by = self._start.closed_by
                    self._report(math.inf, 0)
                    return self._verdict()
            lacks_loops = self.plan.lacks_compiled_loops and not self.plan.has_tree
            if lacks_loops or self._is_better_left_alone():
                return self._prove(None)
            has_own_root = self.plan.routes is not None or self.plan.decomposition is not None
            return self._search_from_own_root() if has_own_root else self._search()
        except OutOfTime:
            return self._verdict() if self.state.is_done else Outcome.OUT_OF_TIME

    def _recall(self, memory: Memory) -> None:
        problem, state = self.problem, self.state
        with self.budget.phase("root"):
            if memory.solution is not None:
                state.consider(memory.solution[self.plan.normal.columns])
            routes = self.plan.routes
            if routes is not None and state.point is not None:
                for point in turned_round(routes, state.point, self.budget):
                    state.consider(point)
            if (floor := memory.floor(self.plan)) is not None:
                state.raise_bound(floor.within(problem.lower, problem.upper))

    def _run_trees(self, root: TreeRoot) -> None:
        schedule = Schedule(self.plan, root, self.state, self.budget, self._report, self.cores)
        if self._start is not None:
            schedule.start_from(self._start)
        try:
            schedule.run(self.patience)
        finally:
            self._lessons, self.tree_root = schedule.lessons(), root
            self._ended = self._ended if isinstance(root, LpRoot) else root.ended

    def _is_better_left_alone(self) -> bool:
        """The LP is still needed for a backend with no bound, and to tell if there is any."""
        problem = self.problem
        cheapest = np.where(problem.cost > 0, problem.lower, problem.upper)[problem.cost != 0]
        may_skip = self.patience and np.isfinite(cheapest).all()
        is_hopeless = not prospects.has_strong_blocks(self.plan) and prospects.against_the_shape(
            self.plan
        )
        return bool(may_skip and is_hopeless)

    def _search_from_own_root(self) -> Outcome:
        plan, state, budget, root = self.plan, self.state, self.budget, None
        is_doubtful = plan.routes is None and not prospects.has_strong_blocks(plan)
        with budget.holding_back(_SHARE_AFTER_DOUBTFUL_TREES if is_doubtful else 0):
            with budget.phase("root"):
                root = own_root(plan, budget, self._start and self._start.root)
            assert root is not None
            self._run_trees(root)
        if state.is_done:
            return self._verdict()
        budget.check()
        # With cuts a backend proves sooner, but may find its first solution later.
        has_time_for_cuts = plan.routes is not None and budget.seconds_left == math.inf
        if root is None or (state.point is None and not has_time_for_cuts):
            return self._prove(None)
        if (core := root.core(limit := state.limit)) is None:
            state.raise_bound(state.beyond(limit))
            return self._verdict()
        budget.check()
        return self._settle(core, limit)

    def _search(self) -> Outcome:
        problem, state = self.problem, self.state
        try:
            node = self._root_node()
        except UnboundedRelaxation:
            return self._settle_unbounded()
        except InfeasibleRelaxation:
            outcome = self._prove(None)
            is_empty = outcome is Outcome.CUT_OFF and state.point is None
            return Outcome.INFEASIBLE if is_empty else outcome
        except LpFailure:
            return self._prove(None)
        if node is None:
            return self._prove(None)
        self._node, self.problem, root = node, node.problem, node.root
        unlimited = node.domain(math.inf)
        unlimited.offer(root.duals, "classic")
        state.raise_bound(unlimited.bound)
        if not len(problem.fractional(root.point)):
            state.consider(root.point)
        elif node.sifted is not None and self.budget.seconds_left < math.inf:
            state.consider(rounded_to_free_side(problem, root.point))
        if state.is_done:
            self._report(state.limit, 0)
            return self._verdict()
        return self._close_gap(root)

    def _root_node(self) -> RootNode | None:
        """None if it takes time that a backend, which has to solve the LP again, cannot spare."""
        plan, budget = self.plan, self.budget
        is_sifted = has_many_flows(plan.strong) if plan.strong else is_very_wide(self.problem)
        share = _SHARE_AFTER_SIFTING if is_sifted else _SHARE_AFTER_ROOT
        with budget.phase("root"), budget.holding_back(0 if plan.has_tree else share):
            earlier = self._start.root if self._start else None
            node = solve_root_node(self.problem, plan.strong, budget, self._hurry, earlier)
            self._ended = node.root
            return node
        return None

    def _hurry(self, multipliers: Floats) -> None:
        """If the root LP may not end in time, take a bound and a solution from rough duals."""
        if self.budget.share_used < _HURRY_FROM:
            return
        strong = self.plan.strong
        problem = strong.problem if strong else self.problem
        unlimited = Domain(problem, math.inf)
        unlimited.offer(multipliers, "classic")
        self.state.raise_bound(unlimited.bound)
        with self.budget.phase("heuristics"):
            points = greedy_points(problem, multipliers, self.budget)
            if strong is not None:
                points = chain(points, with_all_switches_on(strong, self.budget))
            for point in points:
                self.state.consider(point)
                self._report(math.inf, 0)

    def _close_gap(self, root: Root) -> Outcome:
        state, top = self.state, LpRoot(self._node, self.budget)
        forecast = top.forecast
        if self._node.priced is not None:
            self._report(math.inf, 0)
        if self.patience and self.plan.has_tree and tells_columns_apart(top):
            self._run_trees(top)
        elif prospects.is_tiny(self.problem) or prospects.has_telling_duals(self._node):
            with self.budget.holding_back(_BACKEND_SHARE):
                self._guess(root, forecast)
        else:
            self._method = "classic"
        if state.is_done:
            return self._verdict()
        limit = state.limit
        is_small = limit <= self._small_up_to or forecast.share_left(limit) < _WORTH_FIXING
        # Links to many flows help a backend even where nothing is fixed.
        has_flows = self._method == "auto" or self.problem.integer.mean() < 0.5
        return self._prove(root if is_small or (self._node.sifted and has_flows) else None)

    def _guess(self, root: Root, forecast: Forecast) -> None:
        """Raise the guess for as long as cores are easy, or until it nears the incumbent."""
        state = self.state
        worth = _WORTH_GUESSING_FOR_HIGHS if self.guesses_prove else WORTH_GUESSING
        largest = forecast.size_for(worth)
        if forecast.first_size > largest:
            return
        guess = forecast.limit_for(forecast.first_size)
        while not state.is_done:
            guess = state.snapped(min(max(guess, state.bound), state.limit))
            size = max(forecast.first_size, forecast.columns_left(guess))
            needed = forecast.columns_left(state.limit)
            if size == forecast.height or (state.limit < math.inf and needed <= _NEAR * size):
                return
            core = self._core(root, guess)
            if core is not None:
                share = forecast.share_of(core)
                if share > 1.1 * worth:
                    return
                self._small_up_to = guess
                is_easy = self._try(core, guess)
                # A hard core is worth another only while it is tiny and the incumbent poor.
                if not is_easy and (share > worth / 4 or forecast.share_left(state.limit) < worth):
                    return
            if size < 0.8 * largest:
                guess = forecast.limit_for(min(_GROWTH * size, largest))
            elif core is None or forecast.share_of(core) < worth / 3:
                # Probing leaves far fewer columns than the forecast says, so go by the gap.
                guess = root.objective + _GAP_GROWTH * (state.beyond(guess) - root.objective)
            else:
                return
            if self._rounds >= _MOST_GUESSES:
                return

    def _core(self, root: Root | None, limit: float, report: bool = False) -> Core | None:
        """The columns left for solutions within the limit, or None if there is no such solution."""
        problem, state = self.problem, self.state
        if root is None:
            return self._given.whole()
        try:
            domain = self._domain(root, limit)
        except NoSolution:
            state.raise_bound(state.beyond(limit))
            self._report(limit, 0)
            return None
        state.raise_bound(min(domain.bound, state.beyond(limit)))
        core = problem.restricted(domain.lower, domain.upper)
        if report:
            self._report(limit, core.problem.column_count)
        return core

    def _domain(self, root: Root, limit: float) -> Domain:
        domain = self._node.domain(limit)
        with contextlib.suppress(OutOfWork, LpFailure), self.budget.holding_back(_BACKEND_SHARE):
            context = Context(domain, root, self.budget, self.workers, sifted=self._node.sifted)
            # With no solution to beat, probes fix next to nothing.
            run_method(self._method if limit < math.inf else "classic", context)
        domain.offer_violated_rows("auto")
        return domain

    def _try(self, core: Core, guess: float) -> bool:
        """Look for solutions in a guess's core, and say whether that was easy."""
        state = self.state

        def would_prove(value: float) -> bool:
            return value == -math.inf or state.limit_below(value) <= guess

        test = would_prove if self.guesses_prove else None
        probes = self.budget.phases["auto"].lps if "auto" in self.budget.phases else 0
        with self.budget.phase("guesses"):
            answer = solve_guess(core.problem, self.budget, self.goal, test, probes)
        self._take(core, guess, answer, self.guesses_prove)
        return answer.outcome in (Outcome.OPTIMAL, Outcome.INFEASIBLE)

    def _prove(self, root: Root | None) -> Outcome:
        """Give the backend the core of all solutions that beat the incumbent."""
        state = self.state
        self.budget.check()
        limit = state.limit
        core = self._core(root, limit)
        if core is None or state.is_done:
            return self._verdict()
        return self._settle(core, limit)
