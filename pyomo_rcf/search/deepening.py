"""Trees under rising limits. A limit just above the optimum fixes most, in every node."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.problem import Problem
from pyomo_rcf.search.branching import Pseudocosts
from pyomo_rcf.search.memory import Lessons, Opening
from pyomo_rcf.search.parallel.crew import Crew, SharedTree
from pyomo_rcf.search.roots import TreeRoot
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.search.tree import Node

# Each tree is to take this many times the work of the one before.
_GROWTH = 5.0
# Below this many nodes, a tree says little about the next.
_TELLING_NODES = 8
# An incumbent within this many steps is the next limit.
_NEAR = 1.6
# After an earlier solve, the first limit is this share of the way to where that one ended.
_SHARE_OF_EARLIER_GAP = 0.8


def _above_every_cost(problem: Problem) -> float:
    """A bound beyond this shows that there is no solution."""
    at = np.flatnonzero(problem.cost)
    terms = problem.cost[at] * np.where(problem.cost > 0, problem.upper, problem.lower)[at]
    size = abs(terms).sum() + abs(problem.offset)
    return float(problem.offset + terms.sum() + 1e-6 * size)


class Deepening:
    def __init__(
        self,
        root: TreeRoot,
        state: SearchState,
        budget: Budget,
        report: Callable[[float, int], None],
        crew: Crew,
    ) -> None:
        self._crew, self._nodes = crew, 0
        self._earlier: Lessons | None = None
        self._opening: Opening | None = None
        self._root, self._state, self._budget, self._report = root, state, budget, report
        self._costs, self._dearest = Pseudocosts(root.problem), _above_every_cost(root.problem)
        self._tree: SharedTree | None = None
        self._limit, self._columns, self._work, self.is_stuck = -math.inf, 0, 0.0, False
        # Of each finished tree: its limit, and its work if it was large enough to tell.
        self._history: list[tuple[float, float | None]] = []

    def start_from(self, lessons: Lessons, opening: Opening | None) -> None:
        self._earlier, self._opening = lessons, opening
        if lessons.costs.fits(self._root.problem):
            self._costs = lessons.costs

    def lessons(self, work: float) -> Lessons:
        """A solve that had a good start says little of how large the trees are without one."""
        earlier = self._earlier or Lessons(self._costs, 0.0, 0.0, 0)
        gap = self._state.value - self._root.bound
        return Lessons(self._costs, gap, max(work, earlier.work), max(self._nodes, earlier.nodes))

    @property
    def next_node(self) -> Node | None:
        return None if self._tree is None else self._tree.next_node

    def attend(self) -> None:
        """To the workers, while this process does something else."""
        if self._tree is not None:
            self._tree.attend()

    def run(self, work: float) -> None:
        budget, state, end = self._budget, self._state, self._budget.work + work
        while not (state.is_done or self.is_stuck) and budget.work < end:
            started = budget.work
            if self._tree is None:
                self._limit, self._work = self._next_limit(), 0.0
                if (top := self._root.node(self._limit)) is not None:
                    self._columns = int(np.count_nonzero(top.lower < top.upper))
                    self._tree = SharedTree(
                        top, self._limit, state, budget, self._costs, self._crew
                    )
                    self._tree.opening = self._opening
            tree = self._tree
            if tree is None:
                state.raise_bound(state.beyond(self._limit))
            else:
                try:
                    tree.search(lambda: budget.work < end)
                finally:
                    state.raise_bound(tree.bound)
                self.is_stuck, self._nodes = tree.is_stuck, max(self._nodes, tree.nodes)
            self._work += budget.work - started
            if state.bound >= self._dearest:
                state.raise_bound(math.inf)
            if tree is None or not tree.is_open:
                is_telling = tree is not None and tree.nodes >= _TELLING_NODES
                self._history.append((self._limit, self._work if is_telling else None))
                self._report(self._limit, 0 if tree is None else self._columns)
                is_last = self._limit >= min(state.limit, self._dearest)
                self.is_stuck |= is_last and not state.is_done
                self._tree = None

    def work_left(self) -> float:
        """A rough estimate, for the proof that nothing beats the incumbent."""
        tree, rate, limit = self._tree, self._rate(), self._limit
        work = self._work / (1 if tree is None else max(tree.closed_share, 0.02))
        doublings = (self._state.limit - limit) * (rate or 8 / max(limit - self._root.bound, 1e-12))
        return work * math.exp(min(50, max(0, doublings)))

    def _rate(self) -> float | None:
        """How fast the logarithm of the work rises with the limit."""
        told = [(limit, work) for limit, work in self._history[-3:] if work]
        if len(told) < 2:
            return None
        (low, less), (high, more) = told[0], told[-1]
        return math.log(max(1.5, more / less)) / (high - low)

    def _next_limit(self) -> float:
        state, origin = self._state, self._root.bound
        last, work = self._history[-1] if self._history else (origin, None)
        gap = last - origin
        if work is None:
            step = self._root.next_step(last if self._history else None, state.limit)
            if self._earlier and not self._history and self._earlier.gap < math.inf:
                step = max(step, _SHARE_OF_EARLIER_GAP * self._earlier.gap)
        else:
            step = math.log(_GROWTH) / rate if (rate := self._rate()) else 0.35 * gap
            step = min(max(step, 0.05 * gap), 0.6 * gap)
        if state.limit - last <= _NEAR * step:
            return min(state.limit, self._dearest)
        # The step may be lost in round-off, or end between two points of the grid.
        least = max(state.bound, last + 1e-7 * abs(last) + 1e-9)
        least = max(least, state.beyond(last)) if self._history else least
        return min(state.limit, state.snapped(max(last + step, least)))
