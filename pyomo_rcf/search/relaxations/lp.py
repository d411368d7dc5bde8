"""The LP of a part of a tree, on the columns that were live where that part begins."""

from __future__ import annotations

import math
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
from pyomo_rcf.search.relaxations.base import Recipe, Relaxation, Solved, pays_to_rebuild
from pyomo_rcf.search.relaxations.decisions import Bound, Decision
from pyomo_rcf.search.relaxations.listener import Listener

# Multipliers that narrowed or closed a node, and whether they are a ray.
Offer = tuple[Floats, bool]


class LpRelaxation(Relaxation):
    has_all_integers = True

    def __init__(self, core: Core, limit: float, budget: Budget, root: Root | None = None) -> None:
        self.core, self._budget, problem = core, budget, core.problem
        self._rule, self.lp = BranchRule(problem, limit), NodeLP(problem, budget)
        if 2 * np.count_nonzero(self._rule.is_partitioning) > problem.row_count:
            self.partitioning_rows = self._rule.is_partitioning
        if root is not None:
            self.lp.start_from(root.basis.in_core(core), root.point[core.columns])

    def solve(
        self,
        lower: Floats,
        upper: Floats,
        limit: float,
        parent: Solved | None,
        listener: Listener | None = None,
    ) -> Solved:
        solved, offers = self.solve_with_offers(lower, upper, limit, parent)
        if listener:
            if not len(lower):
                listener.propagate(self.core.rows)
            for offer in offers:
                listener.bound(self.core.rows, *offer)
        return solved

    def solve_with_offers(
        self, lower: Floats, upper: Floats, limit: float, parent: Solved | None
    ) -> tuple[Solved, list[Offer]]:
        problem, offers = self.core.problem, list[Offer]()
        if not len(lower):
            zeros = np.zeros(problem.row_count)
            if constant_answer(problem).outcome is Outcome.INFEASIBLE:
                return Solved(math.inf, math.inf), offers
            return Solved(problem.offset, problem.offset, lower, True, None, zeros), [
                (zeros, False)
            ]
        solved, start = Solved(-math.inf, -math.inf), parent.start if parent else None
        for multipliers, is_ray, point in self.lp.attempts(lower, upper, limit, start):
            bound = self._rule.offer(multipliers, is_ray, lower, upper, limit)
            closes = bound > limit or bound == math.inf
            if closes or self._rule.has_narrowed:
                offers.append((multipliers, is_ray))
            if closes:
                return Solved(math.inf, math.inf), offers
            if point is not None:
                point = np.minimum(np.maximum(point, lower), upper)
                value, doubts = problem.objective(point), abs(point - np.rint(point))
                is_whole = doubts[problem.integer].max(initial=0) <= SOLVER_FEASIBILITY
                solved = Solved(bound, value, point, is_whole, self.lp.start(), multipliers)
                # A solution closes its node only with a bound that meets it.
                if not is_whole or value - bound <= 1e-10 * abs(value - problem.offset):
                    break
        return solved, offers

    def narrowed(
        self, lower: Floats, upper: Floats, limit: float, parent: Solved, listener: Listener | None
    ) -> tuple[Relaxation, Floats, Floats]:
        is_live = lower < upper
        if parent.point is None or not (pays_to_rebuild(is_live) and is_live.any()):
            return self, lower, upper
        inner = inner_core(self.core, lower, upper, listener)
        other = self.on(self.core.then(inner), limit)
        basis = self.lp.basis(parent.start).in_core(inner)
        other.lp.start_from(basis, parent.point[inner.columns])
        return other, inner.problem.lower.copy(), inner.problem.upper.copy()

    def on(self, core: Core, limit: float) -> LpRelaxation:
        return LpRelaxation(core, limit, self._budget)

    def recipe(self, parent: Solved, limit: float) -> Recipe | None:
        basis = self.lp.basis(parent.start)
        return partial(_rebuilt, self.core, basis, replace(parent, start=None), limit)

    def candidates(self, solved: Solved, lower: Floats, upper: Floats) -> tuple[Indices, Floats]:
        if (point := solved.point) is None:
            return np.empty(0, np.intp), np.empty(0)
        # Behind a big-M, the least fraction can be worth much.
        least = 0 if solved.is_whole else SOLVER_FEASIBILITY
        columns = (abs(point - np.rint(point)) * self.core.problem.integer > least).nonzero()[0]
        return columns, point[columns]

    def decide(
        self,
        decision: Decision,
        lower: Floats,
        upper: Floats,
        parent: Solved | None,
        listener: Listener | None,
    ) -> Solved | None:
        """A column that is rounded up shuts the others in its packing rows."""
        problem = self.core.problem
        decision.narrow(problem, lower, upper)
        if isinstance(decision, Bound) and decision.is_up:
            before = upper.copy() if listener else upper
            self._rule.close_full_rows(lower, upper)
            if listener and (is_shut := upper < before).any():
                is_full = self._rule.is_packing & (problem.matrix @ (lower >= 1) >= 1)
                listener.propagate(self.core.rows[is_full & (problem.magnitudes @ is_shut > 0)])
        return parent


def inner_core(core: Core, lower: Floats, upper: Floats, listener: Listener | None) -> Core:
    """The box, presolved, as a core of this one's problem."""
    if listener is None:
        return presolved(core.problem, lower, upper)
    rays: list[Floats] = []
    inner = presolved(core.problem, lower, upper, rays)
    for ray in rays:
        listener.bound(core.rows, ray, True)
    return inner


def _rebuilt(
    core: Core, basis: Basis, parent: Solved, limit: float, budget: Budget
) -> tuple[Relaxation, Solved]:
    relaxation = LpRelaxation(core, limit, budget)
    assert parent.point is not None
    relaxation.lp.start_from(basis, parent.point)
    return relaxation, parent
