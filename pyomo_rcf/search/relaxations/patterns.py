"""The master over patterns in a node: branch and price, and then a list of what is left."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from pyomo_rcf.duals.column_generation import PatternMaster
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.patterns.rule import PatternRule
from pyomo_rcf.proof.problem import Core, Floats, Indices
from pyomo_rcf.proof.tolerances import SOLVER_FEASIBILITY
from pyomo_rcf.search.relaxations.base import Relaxation, Solved, pays_to_go_on, pays_to_rebuild
from pyomo_rcf.search.relaxations.listener import Listener
from pyomo_rcf.search.relaxations.lp import LpRelaxation

# From patterns, how often each is taken, and the loose columns, to a point of the plan.
Assemble = Callable[[sparse.csc_array, Floats, Floats], Floats | None]


def is_whole(values: Floats) -> bool:
    return bool(abs(values - np.rint(values)).max(initial=0) <= SOLVER_FEASIBILITY)


class PatternRelaxation(Relaxation):
    """A point has the means over each kind's copies. Only a single copy is branched on.

    A solve's ``start`` says whether so few arcs are live that a new diagram pays.
    """

    def __init__(self, master: PatternMaster, assemble: Assemble, budget: Budget) -> None:
        self._master, self._assemble, self._budget = master, assemble, budget
        self._merged, self.core = master.rule.merged, master.rule.merged.of_means.whole()

    def solve(
        self,
        lower: Floats,
        upper: Floats,
        limit: float,
        parent: Solved | None,
        listener: Listener | None = None,
    ) -> Solved:
        start = self._master.multipliers if parent is None else parent.duals
        assert start is not None
        if self._master.is_crowded:
            self._master = self._master.successor(self._master.rule, start)
        master, merged = self._master, self._merged
        master.hold(lower, upper, start)
        master.generate(
            limit,
            lambda: not pays_to_go_on(master.optimum.value - master.bound, limit - master.bound),
        )
        bound, optimum = master.rule.offer(master.multipliers, lower, upper), master.optimum
        if bound > limit:
            return Solved(bound, math.inf)
        pays = pays_to_rebuild(master.rule.narrow(limit))
        if optimum.loose is None:
            return Solved(bound, bound, None, False, pays, master.multipliers)
        point = master.patterns @ master.times() / merged.counts
        point[merged.first_loose :] = optimum.loose
        is_done = is_whole(master.times()) and not optimum.misses
        point = point.clip(lower, upper)
        return Solved(bound, min(optimum.value, limit), point, is_done, pays, master.multipliers)

    def narrowed(
        self, lower: Floats, upper: Floats, limit: float, parent: Solved, listener: Listener | None
    ) -> tuple[Relaxation, Floats, Floats]:
        assert parent.duals is not None
        other = self.within(parent.duals, lower, upper, limit) if parent.start else None
        return other or self, lower, upper

    def within(
        self, multipliers: Floats, lower: Floats, upper: Floats, limit: float
    ) -> PatternRelaxation | None:
        """On the arcs that these multipliers leave. None if they close the box."""
        rule = self._master.rule
        if (bound := rule.offer(multipliers, lower, upper)) > limit or bound == math.inf:
            return None
        rule = PatternRule(self._merged, rule.diagram.part(rule.narrow(limit)))
        master = self._master.successor(rule, multipliers)
        return PatternRelaxation(master, self._assemble, self._budget)

    def recipe(self, parent: Solved, limit: float) -> None:
        return None

    def candidates(self, solved: Solved, lower: Floats, upper: Floats) -> tuple[Indices, Floats]:
        if solved.point is None:
            return np.empty(0, np.intp), np.empty(0)
        columns = self.core.problem.fractional(solved.point)
        # A sum over the blocks' switches moves the bound most. Unlike a penalty, it has no cost.
        is_sum = (columns >= self._merged.first_loose) & (self.core.problem.cost[columns] == 0)
        columns = columns[is_sum] if is_sum.any() else columns
        return columns, solved.point[columns]

    def exact(self, lower: Floats, upper: Floats, limit: float) -> Relaxation | None:
        master, count = self._master, len(self._merged.loose)
        master.generate(limit, lambda: False)
        master.rule.offer(master.multipliers, lower, upper)
        if (listed := master.rule.listed(limit)) is None:
            return None
        problem, patterns = listed

        def assemble(point: Floats) -> Floats | None:
            return self._assemble(patterns, point[count:], point[:count])

        core = problem.restricted(problem.lower, problem.upper)
        return ListedPatterns(core, limit, self._budget, assemble)

    def solution(self, point: Floats) -> Floats | None:
        master = self._master
        return self._assemble(master.patterns, master.times(), point[self._merged.first_loose :])


class ListedPatterns(LpRelaxation):
    def __init__(
        self, core: Core, limit: float, budget: Budget, assemble: Callable[[Floats], Floats | None]
    ) -> None:
        super().__init__(core, limit, budget)
        self._assemble = assemble

    def on(self, core: Core, limit: float) -> LpRelaxation:
        return ListedPatterns(core, limit, self._budget, self._assemble)

    def recipe(self, parent: Solved, limit: float) -> None:
        return None

    def solution(self, point: Floats) -> Floats | None:
        return self._assemble(self.core.full_point(point))
