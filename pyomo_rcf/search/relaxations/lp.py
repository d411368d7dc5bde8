"""The LP of a part of a tree, on the columns that were live where that part begins."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.highs import Basis, Outcome, constant_answer
from pyomo_rcf.lp.node_lp import NodeLP
from pyomo_rcf.lp.root import Root
from pyomo_rcf.proof.branches import BranchRule
from pyomo_rcf.proof.nested_rows import presolved
from pyomo_rcf.proof.problem import Core, Floats, Indices
from pyomo_rcf.proof.tolerances import SOLVER_FEASIBILITY
from pyomo_rcf.search.relaxations.base import Recipe, Relaxation, Solved

# A new LP pays once it is this much narrower, and has this many columns fewer.
_REBUILD_BELOW, _WORTH_REBUILDING = 0.25, 150


class LpRelaxation(Relaxation):
    # The multipliers of the last solve that narrowed or closed its node, and whether each is a ray.
    offers: Sequence[tuple[Floats, bool]] = ()

    def __init__(self, core: Core, limit: float, budget: Budget, root: Root | None = None) -> None:
        self.core, self._budget, problem = core, budget, core.problem
        self._rule, self.lp = BranchRule(problem, limit), NodeLP(problem, budget)
        if 2 * np.count_nonzero(self._rule.is_partitioning) > problem.row_count:
            self.partitioning_rows = self._rule.is_partitioning
        if root is not None:
            self.lp.start_from(root.basis.in_core(core), root.point[core.columns])

    def solve(self, lower: Floats, upper: Floats, limit: float, parent: Solved | None) -> Solved:
        problem, offers = self.core.problem, list[tuple[Floats, bool]]()
        self.offers = offers
        if not len(lower):
            if constant_answer(problem).outcome is Outcome.INFEASIBLE:
                return Solved(math.inf, math.inf)
            return Solved(
                problem.offset, problem.offset, lower, True, None, np.zeros(problem.row_count)
            )
        solved, start = Solved(-math.inf, -math.inf), parent.start if parent else None
        for multipliers, is_ray, point in self.lp.attempts(lower, upper, limit, start):
            bound = self._rule.offer(multipliers, is_ray, lower, upper, limit)
            closes = bound > limit or bound == math.inf
            if closes or self._rule.has_narrowed:
                offers.append((multipliers, is_ray))
            if closes:
                return Solved(math.inf, math.inf)
            if point is not None:
                point = np.minimum(np.maximum(point, lower), upper)
                value, doubts = problem.objective(point), abs(point - np.rint(point))
                is_whole = doubts[problem.integer].max(initial=0) <= SOLVER_FEASIBILITY
                solved = Solved(bound, value, point, is_whole, self.lp.start(), multipliers)
                # A solution closes its node only with a bound that meets it.
                if not is_whole or value - bound <= 1e-10 * abs(value - problem.offset):
                    break
        return solved

    def narrowed(
        self, lower: Floats, upper: Floats, limit: float, parent: Solved
    ) -> tuple[Relaxation, Floats, Floats]:
        live = np.count_nonzero(lower < upper)
        if parent.point is None or not 0 < live < _REBUILD_BELOW * len(lower) - _WORTH_REBUILDING:
            return self, lower, upper
        inner = presolved(self.core.problem, lower, upper)
        other = LpRelaxation(self.core.then(inner), limit, self._budget)
        basis = self.lp.basis(parent.start).in_core(inner)
        other.lp.start_from(basis, parent.point[inner.columns])
        return other, inner.problem.lower.copy(), inner.problem.upper.copy()

    def recipe(self, parent: Solved, limit: float) -> Recipe:
        basis = self.lp.basis(parent.start)
        return partial(_rebuilt, self.core, basis, replace(parent, start=None), limit)

    def candidates(self, solved: Solved, lower: Floats, upper: Floats) -> tuple[Indices, Floats]:
        if (point := solved.point) is None:
            return np.empty(0, np.intp), np.empty(0)
        # Behind a big-M, the least fraction can be worth much.
        least = 0 if solved.is_whole else SOLVER_FEASIBILITY
        columns = (abs(point - np.rint(point)) * self.core.problem.integer > least).nonzero()[0]
        return columns, point[columns]

    def propagate(self, lower: Floats, upper: Floats) -> None:
        self._rule.close_full_rows(lower, upper)


def _rebuilt(
    core: Core, basis: Basis, parent: Solved, limit: float, budget: Budget
) -> tuple[Relaxation, Solved]:
    relaxation = LpRelaxation(core, limit, budget)
    assert parent.point is not None
    relaxation.lp.start_from(basis, parent.point)
    return relaxation, parent
