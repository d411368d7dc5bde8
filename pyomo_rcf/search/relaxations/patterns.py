"""The master over patterns in a node: branch and price, and then a list of what is left."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_rcf.duals.column_generation import PatternMaster
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.dense import Snapshot
from pyomo_rcf.proof.patterns.rule import PatternRule
from pyomo_rcf.proof.problem import Core, Floats, Indices
from pyomo_rcf.proof.tolerances import SOLVER_FEASIBILITY
from pyomo_rcf.search.relaxations.base import Relaxation, Solved, pays_to_go_on, pays_to_rebuild
from pyomo_rcf.search.relaxations.decisions import Decision, Disjunction, Pair
from pyomo_rcf.search.relaxations.listener import Listener
from pyomo_rcf.search.relaxations.lp import LpRelaxation
from pyomo_rcf.search.relaxations.pattern_splits import PatternSplits
from pyomo_rcf.structure.patterns.compiler import with_rows_put_back

# From patterns, how often each is taken, and the loose columns, to a point of the plan.
Assemble = Callable[[sparse.csc_array, Floats, Floats], Floats | None]


def is_whole(values: Floats) -> bool:
    return bool(abs(values - np.rint(values)).max(initial=0) <= SOLVER_FEASIBILITY)


@dataclass(frozen=True, eq=False)
class OpenNode:
    """What its children, or a dive, start from."""

    master: PatternMaster
    # With the pairs that the branch has decided.
    rule: PatternRule
    multipliers: Floats
    lower: Floats
    upper: Floats
    limit: float
    bound: float = -math.inf
    basis: Snapshot | None = None
    # So few arcs are live that a new diagram pays.
    is_thin: bool = False


@dataclass(eq=False)
class PatternTrees:
    """What all relaxations below one root share."""

    assemble: Assemble
    budget: Budget
    splits: PatternSplits
    # A checker can follow neither, and a list of patterns has no box of the columns.
    may_pair: bool = True
    may_list: bool = True
    latest: OpenNode | None = None


class PatternRelaxation(Relaxation):
    """A point has the means over each kind's copies. Only a single copy's columns are integers."""

    def __init__(self, master: PatternMaster, trees: PatternTrees) -> None:
        self._master, self._rule, self._trees = master, master.rule, trees
        self._merged, self.core = master.rule.merged, master.rule.merged.of_means.whole()

    def solve(
        self,
        lower: Floats,
        upper: Floats,
        limit: float,
        parent: Solved | None,
        listener: Listener | None = None,
    ) -> Solved:
        start: OpenNode | None = parent.start if parent else None
        multipliers = (start or self._master).multipliers
        # A new relaxation has taken over its parent's rule already.
        rule = start.rule if start and start.rule.diagram is self._rule.diagram else self._rule
        if self._master.is_crowded:
            self._master = self._master.successor(rule, multipliers)
        master, merged = self._master, self._merged
        master.rule, master.is_exact = rule, False
        master.hold(lower, upper, multipliers, start=start.basis if start else None)

        def is_enough() -> bool:
            value, bound = master.optimum.value, master.bound
            return not pays_to_go_on(value - bound, limit - bound) and not is_whole(master.times())

        master.generate(limit, is_enough)
        if master.optimum.point is not None and is_whole(master.times()):
            # A solution closes its node only with a bound that meets it.
            master.is_exact = True
            master.generate(limit, lambda: False)
        multipliers, optimum = master.multipliers, master.optimum
        if (
            bound := _told_offer(rule, multipliers, lower, upper, listener)
        ) > limit or bound == math.inf:
            return Solved(bound, math.inf)
        is_thin = pays_to_rebuild(rule.narrow(limit))
        node = OpenNode(
            master, rule, multipliers, lower, upper, limit, bound, master.snapshot(), is_thin
        )
        if optimum.loose is None:
            return Solved(bound, bound, None, False, node, multipliers)
        self._trees.latest, point = node, master.patterns @ master.times() / merged.counts
        point[merged.first_loose :] = optimum.loose
        is_done = is_whole(master.times()) and not optimum.misses
        point = point.clip(lower, upper)
        return Solved(bound, min(optimum.value, limit), point, is_done, node, multipliers)

    def narrowed(
        self, lower: Floats, upper: Floats, limit: float, parent: Solved, listener: Listener | None
    ) -> tuple[Relaxation, Floats, Floats]:
        start: OpenNode = parent.start
        box, budget = (lower, upper, limit), self._trees.budget
        if start.is_thin and (
            rule := thinned(start.rule, start.multipliers, *box, budget, listener)
        ):
            self._master.rule = start.rule
            master = self._master.successor(rule, start.multipliers)
            return PatternRelaxation(master, self._trees), lower, upper
        return self, lower, upper

    def recipe(self, parent: Solved, limit: float) -> None:
        return None

    def decide(
        self,
        decision: Decision,
        lower: Floats,
        upper: Floats,
        parent: Solved | None,
        listener: Listener | None,
    ) -> Solved | None:
        if not (parent and isinstance(decision, Pair)):
            return super().decide(decision, lower, upper, parent, listener)
        rule = parent.start.rule.with_pair(decision.rows, is_together=decision.is_up)
        return replace(parent, start=replace(parent.start, rule=rule))

    def candidates(self, solved: Solved, lower: Floats, upper: Floats) -> tuple[Indices, Floats]:
        if solved.point is None:
            return np.empty(0, np.intp), np.empty(0)
        columns = self.core.problem.fractional(solved.point)
        # A sum over the blocks' switches moves the bound most. Unlike a penalty, it has no cost.
        is_sum = (columns >= self._merged.first_loose) & (self.core.problem.cost[columns] == 0)
        columns = columns[is_sum] if is_sum.any() else columns
        return columns, solved.point[columns]

    def disjunction(self, solved: Solved, lower: Floats, upper: Floats) -> Disjunction | None:
        (columns, values), splits = self.candidates(solved, lower, upper), self._trees.splits
        gap = min(solved.start.limit - solved.bound, 1 + abs(solved.bound))
        if len(columns):
            return splits.on_column(self._master, columns, values, gap)
        if solved.point is None or not self._trees.may_pair:
            return None
        return splits.on_pair(self._master, gap)

    def exact(self, lower: Floats, upper: Floats, limit: float) -> Relaxation | None:
        master, count, trees = self._master, len(self._merged.loose), self._trees
        if not trees.may_list:
            return None
        master.is_exact = True
        master.generate(limit, lambda: False)
        master.rule.offer(master.multipliers, lower, upper)
        if (listed := master.rule.listed(limit)) is None:
            return None
        problem, patterns = listed

        def assemble(point: Floats) -> Floats | None:
            return trees.assemble(patterns, point[count:], point[:count])

        core = problem.restricted(problem.lower, problem.upper)
        return ListedPatterns(core, limit, trees.budget, assemble)

    def solution(self, point: Floats) -> Floats | None:
        master, loose = self._master, point[self._merged.first_loose :]
        return self._trees.assemble(master.patterns, master.times(), loose)


def _told_offer(
    rule: PatternRule, multipliers: Floats, lower: Floats, upper: Floats, listener: Listener | None
) -> float:
    if listener:
        count = len(rule.merged.linking)
        listener.pattern_bound(rule.merged.linking, multipliers[:count])
    return rule.offer(multipliers, lower, upper)


def thinned(
    rule: PatternRule,
    multipliers: Floats,
    lower: Floats,
    upper: Floats,
    limit: float,
    budget: Budget,
    listener: Listener | None = None,
) -> PatternRule | None:
    """On the arcs that these multipliers leave, with the rows that then fit. None if none are."""
    if (
        bound := _told_offer(rule, multipliers, lower, upper, listener)
    ) > limit or bound == math.inf:
        return None
    thin = with_rows_put_back(
        rule.merged, rule.diagram.part(rule.narrow(limit)), rule.left_out, budget
    )
    if listener:
        for k, (old, new) in enumerate(zip(rule.left_out.kinds, thin.left_out.kinds, strict=True)):
            for rows in new.compiled[len(old.compiled) :]:
                listener.refine(k, rule.merged.kinds[k].rows[:, rows])
    return thin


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
