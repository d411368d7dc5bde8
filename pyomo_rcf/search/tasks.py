"""The tasks for the steps of a plan. `rcf.fix` and the solver run the same."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

from pyomo_rcf.lp.budget import SECOND
from pyomo_rcf.search.bisection import Bisection
from pyomo_rcf.search.deepening import Deepening
from pyomo_rcf.search.guessing import Guesses
from pyomo_rcf.search.heuristics.diving import Dives, DivesInCores, DivesUnderSwitches, Rounding
from pyomo_rcf.search.heuristics.greedy import Greedy
from pyomo_rcf.search.heuristics.neighbourhoods import Neighbourhoods
from pyomo_rcf.search.heuristics.pattern_dives import PatternDives
from pyomo_rcf.search.heuristics.repair import Repair
from pyomo_rcf.search.heuristics.rins import Rins
from pyomo_rcf.search.heuristics.row_weighting import RowWeighting
from pyomo_rcf.search.heuristics.small_cores import SmallCores
from pyomo_rcf.search.heuristics.tours import ShortestPaths, Tours
from pyomo_rcf.search.memory import Memory
from pyomo_rcf.search.plan import Plan, Step
from pyomo_rcf.search.proving import Prover
from pyomo_rcf.search.root_task import RootTask
from pyomo_rcf.search.scheduler import HEAD_START, Task
from pyomo_rcf.search.turns import handing_over

# A heuristic takes the root, the state and the budget. It has `step(node)`, and may set `is_over`,
# and `promise` for a least weight.
# Beside it stands whether it runs only with an incumbent, only without one, or either way.
_HEURISTICS: dict[Step, tuple[Callable[..., Any], bool | None]] = {
    Step.GREEDY: (Greedy, False),
    Step.ROUNDING: (Rounding, None),
    Step.SMALL_CORES: (SmallCores, None),
    Step.REPAIR: (Repair, None),
    Step.ROW_WEIGHTING: (RowWeighting, True),
    Step.TOURS: (Tours, None),
    Step.SHORTEST_PATHS: (ShortestPaths, None),
    Step.NEIGHBOURHOODS: (Neighbourhoods, True),
    Step.RINS: (Rins, True),
    Step.PATTERN_DIVES: (PatternDives, None),
}
_DIVES = {Step.LP: DivesInCores, Step.BLOCKS: DivesUnderSwitches}
# A tree under a tight limit finds solutions too, and gains little from one above that limit.
_WORTH_OF_A_GAIN = 0.3
# Patterns and a bisection mostly win where the plan has them, but their tree may get stuck.
_STANDING_OF_A_FALLBACK = 0.1


class Tasks:
    def __init__(
        self, plan: Plan, prover: Prover, guesses_prove: bool, workers: int, cores: int
    ) -> None:
        """``workers`` probe, and ``cores`` search the trees."""
        self._plan, self.prover = plan, prover
        context = prover.state, prover.budget, prover.report
        self.root = RootTask(plan, *context, workers)
        self.tree = Deepening(self.root, *context, cores) if plan.has_tree else None
        self.guesses = Guesses(self.root, self.tree, prover, guesses_prove)
        own = {plan.relaxation: self.root, Step.TREE: self.tree, Step.GUESSES: self.guesses}
        kinds = {**_HEURISTICS, Step.DIVES: (_DIVES.get(plan.relaxation, Dives), False)}
        self.all: list[Task] = [
            own.get(step) or Heuristic(self, *kinds[step]) for step in plan.steps
        ]
        if self.tree is not None:
            # A heuristic's step can be long on a large model, where the tree is often quick.
            wait = (
                min(handing_over(plan.normal.problem), SECOND * prover.budget.seconds_left / 25) / 2
            )
            for task in self.all[plan.steps.index(Step.TREE) + 1 :]:
                task.delay = wait

        def tasks_of(other: Plan, its_prover: Prover) -> list[Task]:
            return Tasks(other, its_prover, guesses_prove, 1, 1).all

        self.rival = Tasks(plan.rival, prover, guesses_prove, 1, 1) if plan.rival else None
        if self.rival is not None and self.tree is not None and plan.routes is not None:
            self._race(self.tree, self.rival)
        elif self.rival is not None:
            # Without a tree, our own LP could only tell the backend what it finds itself.
            self.all *= plan.has_tree
            # A step of these solves large LPs, and cannot be cut short.
            for task in self.all[self.all.index(self.tree) + 1 :] if self.tree else ():
                task.follows = self.rival.tree
            self._give_way_to(self.rival.all)
            # The first step of a root cannot be cut short.
            self.root.delay = HEAD_START / _STANDING_OF_A_FALLBACK / 2
        if plan.largest_sum is not None:
            self._give_way_to([Bisection(plan.largest_sum, prover, tasks_of, guesses_prove)])

    def _race(self, tree: Deepening, rival: Tasks) -> None:
        """The cuts alone finish most small models before the routes would have begun."""
        assert rival.tree is not None
        tree.rival, rival.tree.rival = rival.tree, tree
        rival.root.follows, rival.root.delay, rival.root.is_essential = (
            self.root,
            HEAD_START / 2,
            False,
        )
        self.all += rival.all
        # Such a sum has leaves that hold no solution, and its tree would keep them all.
        if self.prover.state.keeps_ties and self._plan.routes and self._plan.routes.has_loose_sum:
            tree.follows = rival.tree

    def _give_way_to(self, favourites: list[Task]) -> None:
        for task in self.all:
            task.standing, task.is_essential = _STANDING_OF_A_FALLBACK, False
        self.all[:0] = favourites

    def start_from(self, memory: Memory) -> None:
        """With a solution in hand, the tree that the earlier solve needed comes first."""
        self.root.earlier, point = memory.root, self.prover.state.point
        if self.tree is not None and memory.lessons is not None:
            self.tree.start_from(memory.lessons, memory.opening(self._plan, point))
            for task in self.all if point is not None else ():
                task.delay = memory.lessons.work / 2 * isinstance(task, Heuristic)


class Heuristic(Task):
    """It runs for as long as a tree or a guess can put its solutions to use."""

    phase = "heuristics"

    def __init__(self, tasks: Tasks, kind: Callable[..., Any], with_incumbent: bool | None) -> None:
        self._tasks, self._kind, self._with_incumbent = tasks, kind, with_incumbent
        self._state, self._budget = tasks.prover.state, tasks.prover.budget

    @cached_property
    def _search(self) -> Any:
        return self._kind(self._tasks.root.root, self._state, self._budget)

    @property
    def is_ready(self) -> bool:
        root, tree = self._tasks.root, self._tasks.tree
        if self._with_incumbent is (self._state.point is None) or not root.guides_heuristics:
            return False
        if tree is None:
            return root.root.suits_guesses and not self._tasks.guesses.is_over
        return root.root.suits_a_tree and (not tree.is_over or root.root.dives_without_a_tree)

    def share(self, weight: float) -> float:
        """The nearer a time limit, the less likely is a proof. It then backs off more slowly."""
        urgency = self._budget.share_used * self._budget.shares_by_clock
        # One that has not begun has no promise yet.
        promise = getattr(vars(self).get("_search"), "promise", 0)
        return _WORTH_OF_A_GAIN * max(weight, 2 * promise) + 4 * urgency**3 * weight**0.5

    def run(self, work: float) -> None:
        state, budget, tree = self._state, self._budget, self._tasks.tree
        end, value = budget.work + work, state.value
        while self.is_ready and not (self.is_over or state.is_done) and budget.work < end:
            # Not every step counts work of its own.
            budget.spend(100)
            self._search.step(tree and tree.next_node)
            self.is_over = getattr(self._search, "is_over", False)
            if tree is not None:
                tree.attend()
            if state.value < value:
                # The scheduler may have better use for the rest, now that the gap has moved.
                self._tasks.prover.report(math.inf, 0)
                return
