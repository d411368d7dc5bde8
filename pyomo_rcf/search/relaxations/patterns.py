"""The master over patterns in a node: branch and price, and then a list of what is left."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_rcf.duals.column_generation import PatternMaster
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.dense import Snapshot
from pyomo_rcf.proof.patterns.master_rule import MasterRule
from pyomo_rcf.proof.patterns.rule import PatternRule
from pyomo_rcf.proof.problem import Floats, Indices
from pyomo_rcf.proof.tolerances import SOLVER_FEASIBILITY
from pyomo_rcf.search.relaxations.base import (
    Leaf,
    Relaxation,
    Solved,
    pays_to_go_on,
    pays_to_rebuild,
)
from pyomo_rcf.search.relaxations.decisions import Decision, Disjunction, Pair
from pyomo_rcf.search.relaxations.listed import Assemble, ListedPatterns, NormalBox, PatternList
from pyomo_rcf.search.relaxations.listener import Listener
from pyomo_rcf.search.relaxations.pattern_splits import PatternSplits
from pyomo_rcf.structure.patterns.compiler import with_rows_put_back


def is_whole(values: Floats) -> bool:
    return bool(abs(values - np.rint(values)).max(initial=0) <= SOLVER_FEASIBILITY)


@dataclass(frozen=True, eq=False)
class OpenNode:
    """What its children, or a dive, start from."""

    master: PatternMaster
    # With the pairs or the rows that the branch has decided.
    rule: Any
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
    normal_box: NormalBox
    budget: Budget
    splits: PatternSplits
    # A checker follows neither pairs nor a list.
    is_checked: bool = False
    latest: OpenNode | None = None


class MasterRelaxation(Relaxation):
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
        # A new relaxation has taken over its parent's rule and multipliers already.
        start = start if start and self._is_ours(start) else None
        rule, multipliers = (
            (start.rule if start else self._rule),
            (start or self._master).multipliers,
        )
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

    def solution(self, point: Floats) -> Floats | None:
        master, loose = self._master, point[self._merged.first_loose :]
        return self._trees.assemble(master.patterns, master.times(), loose)

    def leaf(self, lower: Floats, upper: Floats) -> Leaf:
        return None, *self._trees.normal_box(lower, upper)

    def _is_ours(self, start: OpenNode) -> bool:
        return start.master.rule.merged is self._merged


class PatternRelaxation(MasterRelaxation):
    """Over diagrams."""

    _rule: PatternRule

    def _is_ours(self, start: OpenNode) -> bool:
        return start.rule.diagram is self._rule.diagram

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

    def disjunction(self, solved: Solved, lower: Floats, upper: Floats) -> Disjunction | None:
        (columns, values), splits = self.candidates(solved, lower, upper), self._trees.splits
        gap = min(solved.start.limit - solved.bound, 1 + abs(solved.bound))
        if len(columns):
            return splits.on_column(self._master, columns, values, gap)
        if solved.point is None or self._trees.is_checked:
            return None
        return splits.on_pair(self._master, gap)

    def exact(self, lower: Floats, upper: Floats, limit: float) -> Relaxation | None:
        master, trees = self._master, self._trees
        rule = master.rule
        assert isinstance(rule, PatternRule)
        if trees.is_checked:
            return None
        master.is_exact = True
        master.generate(limit, lambda: False)
        rule.offer(master.multipliers, lower, upper)
        if (listed := rule.listed(limit)) is None:
            return None
        problem, patterns = listed
        own = PatternList(patterns, lower, upper, trees.assemble, trees.normal_box)
        return ListedPatterns(
            problem.restricted(problem.lower, problem.upper), limit, trees.budget, own
        )


def _told_offer(
    rule: MasterRule, multipliers: Floats, lower: Floats, upper: Floats, listener: Listener | None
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
