"""Trees under rising limits. A limit just above the optimum fixes most, in every node."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.problem import Problem
from pyomo_rcf.search.branching import Pseudocosts
from pyomo_rcf.search.memory import Lessons, Opening
from pyomo_rcf.search.parallel.crew import Crew, SharedTree
from pyomo_rcf.search.prospects import fixes_in_nodes
from pyomo_rcf.search.proving import Report
from pyomo_rcf.search.root_task import RootTask
from pyomo_rcf.search.roots import NEAR
from pyomo_rcf.search.scheduler import Task
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.search.tree import Node

# Each tree is to take this many times the work of the one before.
_GROWTH = 5.0
# Of two such trees, the one with the lower bound may yet catch up.
_SHARE_BEHIND = 0.15
# Below this many nodes, a tree says little about the next.
_TELLING_NODES = 8
# After an earlier solve, the first limit is this share of the way to where that one ended.
_SHARE_OF_EARLIER_GAP = 0.8
# The least step past an optimum: of its way from the root, and of its size.
_SHARE_PAST_THE_OPTIMUM, _LEAST_PAST_THE_OPTIMUM = 0.1, 1e-4


def _above_every_cost(problem: Problem) -> float:
    """A bound this high shows that there is no solution. With no costs at all, zero does not."""
    at = np.flatnonzero(problem.cost)
    terms = problem.cost[at] * np.where(problem.cost > 0, problem.upper, problem.lower)[at]
    size = abs(terms).sum() + abs(problem.offset)
    return float(problem.offset + terms.sum() + 1e-6 * (size or 1))


class Deepening(Task):
    """It is over once it meets a node that only a backend can close."""

    phase = "trees"
    # A tree over another relaxation, if neither is the favourite.
    rival: Deepening | None = None
    # If it is known, and the search is for the next best. Their number grows fast from there.
    optimum: float | None = None

    def __init__(
        self, root: RootTask, state: SearchState, budget: Budget, report: Report, cores: int
    ) -> None:
        self._root_task, self._state, self._budget, self._report = root, state, budget, report
        self._crew, self._nodes, self._total_work = Crew(cores - 1, budget), 0, 0.0
        self._earlier: Lessons | None = None
        self._opening: Opening | None = None
        self._tree: SharedTree | None = None
        # Of the latest tree. The columns are those that its limit leaves at the top.
        self._limit, self.columns, self._work = -math.inf, 0, 0.0
        # Of each finished tree: its limit, and its work if it was large enough to tell.
        self._history: list[tuple[float, float | None]] = []

    @property
    def is_ready(self) -> bool:
        return self._root_task.is_solved and self._root_task.root.suits_a_tree

    def share(self, weight: float) -> float:
        is_behind = (
            self.rival is not None and not self.rival.is_over and self.rival.reach > self.reach
        )
        return _SHARE_BEHIND if is_behind else 1.0

    @property
    def reach(self) -> float:
        return max(self.bound, self._root_task.bound) if self.is_ready else -math.inf

    @cached_property
    def costs(self) -> Pseudocosts:
        problem, earlier = self._root_task.root.problem, self._earlier
        return earlier.costs if earlier and earlier.costs.fits(problem) else Pseudocosts(problem)

    @cached_property
    def _dearest(self) -> float:
        return _above_every_cost(self._root_task.root.problem)

    def start_from(self, lessons: Lessons, opening: Opening | None) -> None:
        self._earlier, self._opening = lessons, opening

    def lessons(self) -> Lessons | None:
        """A solve that had a good start says little of how large the trees are without one."""
        if not self.is_ready:
            return self._earlier
        earlier = self._earlier or Lessons(self.costs, 0.0, 0.0, 0)
        gap, work = self._state.value - self._root_task.bound, max(self._total_work, earlier.work)
        return Lessons(self.costs, gap, work, max(self._nodes, earlier.nodes))

    def close(self) -> None:
        self._crew.close()

    @property
    def next_node(self) -> Node | None:
        return None if self._tree is None else self._tree.next_node

    def attend(self) -> None:
        """To the workers, while this process does something else."""
        if self._tree is not None:
            self._tree.attend()

    def run(self, work: float) -> None:
        budget, state, end = self._budget, self._state, self._budget.work + work
        while not (state.is_done or self.is_over) and budget.work < end:
            started = budget.work
            if (tree := self._tree or self._next_tree()) is None:
                state.raise_bound(state.beyond(self._limit))
            else:
                try:
                    tree.search(lambda: budget.work < end)
                finally:
                    state.raise_bound(tree.bound)
                self.is_over, self._nodes = tree.is_stuck, max(self._nodes, tree.nodes)
            self._work += budget.work - started
            self._total_work += budget.work - started
            if state.bound >= self._dearest:
                state.raise_bound(math.inf)
            self._estimate_bound()
            if tree is None or not tree.is_open:
                is_telling = tree is not None and tree.nodes >= _TELLING_NODES
                self._history.append((self._limit, self._work if is_telling else None))
                self._report(self._limit, 0 if tree is None else self.columns)
                self.is_over |= self._limit >= min(state.limit, self._dearest)
                self._tree = None

    def _next_tree(self) -> SharedTree | None:
        """None if the root alone shows that no solution is within the next limit."""
        self._limit, self._work = self._next_limit(), 0.0
        self._root_task.root.keeps_ties = self._state.keeps_ties
        if (top := self._root_task.root.node(self._limit)) is not None:
            self.columns = int(np.count_nonzero(top.lower < top.upper))
            self.fixes_much = fixes_in_nodes(self._root_task.root.problem, self.columns)
            self._tree = SharedTree(
                top, self._limit, self._state, self._budget, self.costs, self._crew
            )
            self._tree.opening = self._opening
        return self._tree

    def _estimate_bound(self) -> None:
        """From the last tree's limit towards this one's, by the share of it that is closed."""
        state, share = self._state, 1.0 if self._tree is None else self._tree.closed_share
        last = state.beyond(self._history[-1][0]) if self._history else self._root_task.bound
        way = state.beyond(min(self._limit, state.limit)) - last
        self.bound = last + (share * way if way < math.inf else 0)

    def _rate(self) -> float | None:
        """How fast the logarithm of the work rises with the limit."""
        told = [(limit, work) for limit, work in self._history[-3:] if work]
        if len(told) < 2:
            return None
        (low, less), (high, more) = told[0], told[-1]
        return math.log(max(1.5, more / less)) / (high - low)

    def _next_limit(self) -> float:
        state, origin = self._state, self._root_task.bound
        last, work = self._history[-1] if self._history else (origin, None)
        gap = last - origin
        if self.optimum is not None:
            last = max(last, self.optimum)
            step = max(last - self.optimum, _SHARE_PAST_THE_OPTIMUM * (last - origin))
            step = max(step, state.beyond(last) - last, _LEAST_PAST_THE_OPTIMUM * state.size(last))
        elif work is None:
            step = self._root_task.root.next_step(last if self._history else None, state.limit)
            if self._earlier and not self._history and self._earlier.gap < math.inf:
                step = max(step, _SHARE_OF_EARLIER_GAP * self._earlier.gap)
        else:
            step = math.log(_GROWTH) / rate if (rate := self._rate()) else 0.35 * gap
            step = min(max(step, 0.05 * gap), 0.6 * gap)
        if state.limit - last <= NEAR * step:
            return min(state.limit, self._dearest)
        # The step may be lost in round-off, or end between two points of the grid.
        least = max(state.bound, last + 1e-7 * abs(last) + 1e-9)
        least = max(least, state.beyond(last)) if self._history else least
        return min(state.limit, state.snapped(max(last + step, least)))
