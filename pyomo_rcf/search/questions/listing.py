"""List the solutions in a box of the given problem, by a tree over its LP."""

from __future__ import annotations

import heapq
import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_rcf import compiled
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.nested_rows import presolved
from pyomo_rcf.proof.problem import Core, Floats, Problem
from pyomo_rcf.proof.propagation import Propagator
from pyomo_rcf.proof.tolerances import HUGE_BOUND
from pyomo_rcf.search.branching import Pseudocosts, on_free_integer
from pyomo_rcf.search.questions.pool import Box, Pool
from pyomo_rcf.search.relaxations.base import Relaxation, Solved
from pyomo_rcf.search.relaxations.decisions import Bound, Disjunction
from pyomo_rcf.search.relaxations.lp import LpRelaxation
from pyomo_rcf.search.scheduler import Task
from pyomo_rcf.search.tree import Node, Tree


class _Listener:
    """The `State` of such a tree."""

    wants_solutions, wants_ties, keeps_ties, lists_solutions = True, False, True, True

    def __init__(self, pool: Pool) -> None:
        self._pool, self.beyond, self.consider = pool, pool.beyond, pool.consider_given

    @property
    def limit(self) -> float:
        return self._pool.limit

    @property
    def is_done(self) -> bool:
        return self._pool.is_done

    def is_tie(self, value: float) -> bool:
        return False

    def has_listed(self, relaxation: Relaxation, lower: Floats, upper: Floats) -> bool:
        return not (lower < upper)[relaxation.core.problem.integer].any()

    def sets_aside(
        self, bound: float, relaxation: Relaxation, lower: Floats, upper: Floats, is_leaf: bool
    ) -> bool:
        return False


class _Propagated(LpRelaxation):
    """A leaf's few solutions mostly follow from one choice each, such as a route's direction."""

    def on(self, core: Core, limit: float) -> LpRelaxation:
        return _Propagated(core, limit, self._budget)

    @cached_property
    def _propagator(self) -> Propagator | None:
        problem = self.core.problem
        is_finite = (problem.reach < HUGE_BOUND).all()
        return Propagator(problem) if is_finite and compiled.is_compiled() else None

    def solve(self, lower: Floats, upper: Floats, *more: Any, **named: Any) -> Solved:
        free = len(lower) + 1
        while self._propagator and free > (free := int(np.count_nonzero(lower < upper))):
            if not self._propagator.narrow(lower, upper):
                return Solved(math.inf, math.inf)
        return super().solve(lower, upper, *more, **named)


class _Splits(Pseudocosts):
    """Also of a whole point, and across identical copies."""

    def __init__(self, problem: Problem, pool: Pool) -> None:
        super().__init__(problem)
        self._copies = pool.copies

    def disjunction(
        self, relaxation: Relaxation, solved: Solved, lower: Floats, upper: Floats
    ) -> Disjunction | None:
        core = relaxation.core
        split = super().disjunction(relaxation, solved, lower, upper)
        split = split or on_free_integer(core, solved, lower, upper)
        if not (split and self._copies.kinds and isinstance(below := split.below, Bound)):
            return split
        # If a like copy has the higher value, a swap gives it to this one (Ostrowski et al. 2011).
        box = core.full_point(lower), core.full_point(upper)
        orbit = np.isin(core.columns, self._copies.orbit(core.columns[below.columns[0]], *box))
        below = Bound(np.flatnonzero(orbit), below.value, False)
        return Disjunction(below, split.above, split.is_above_first)


def tree_over(box: Box, given: Problem, pool: Pool, budget: Budget) -> Tree:
    budget.spend(1000 + given.matrix.nnz / 20)
    relaxation = _Propagated(presolved(given, box.lower, box.upper), pool.limit, budget)
    top = replace(Node.atop(relaxation), bound=box.bound)
    return Tree(top, math.inf, _Listener(pool), budget, _Splits(given, pool))


class LeafListing(Task):
    """Of the boxes that the plan's trees have set aside. It is over if one gets stuck."""

    phase = "trees"

    def __init__(self, given: Problem, pool: Pool, budget: Budget) -> None:
        self._given, self._pool, self._budget = given, pool, budget
        self._tree: Tree | None = None

    @property
    def is_ready(self) -> bool:
        pool = self._pool
        return self._tree is not None or bool(pool.boxes and pool.boxes[0].bound <= pool.limit)

    def run(self, work: float) -> None:
        pool, budget, end = self._pool, self._budget, self._budget.work + work
        while self.is_ready and not (self.is_over or pool.is_done) and budget.work < end:
            box = pool.open_box = pool.open_box or heapq.heappop(pool.boxes)
            tree = self._tree = self._tree or tree_over(box, self._given, pool, budget)
            tree.search(lambda: budget.work < end)
            self.is_over = tree.is_stuck and not tree.is_open
            if not (tree.is_open or tree.is_stuck):
                self._tree = pool.open_box = None


class WholeListing(Task):
    """It ends a small model's list."""

    phase = "trees"

    def __init__(self, given: Problem, pool: Pool, budget: Budget) -> None:
        self._given, self._pool, self._budget = given, pool, budget
        self._tree: Tree | None = None

    def share(self, weight: float) -> float:
        return weight

    def run(self, work: float) -> None:
        given, pool, budget, end = self._given, self._pool, self._budget, self._budget.work + work
        if self._tree is None:
            box = Box(pool.bound, given.lower.copy(), given.upper.copy())
            self._tree = tree_over(box, given, pool, budget)
        try:
            self._tree.search(lambda: budget.work < end)
        finally:
            pool.raise_floor(self._tree.bound)
        self.is_over = not self._tree.is_open
