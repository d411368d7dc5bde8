"""The root of routes: generate columns by labels, and add the graph's cuts to the master."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from pyomo_rcf.duals.column_generation import PatternMaster
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.root import LpFailure
from pyomo_rcf.proof.problem import Core, Floats
from pyomo_rcf.proof.routes.cuts import Cut, EnteringCut, InsideCut, stated
from pyomo_rcf.search.completion import completion
from pyomo_rcf.search.relaxations.pattern_splits import PatternSplits
from pyomo_rcf.search.relaxations.patterns import PatternTrees, is_whole
from pyomo_rcf.search.relaxations.routes import RouteRelaxation, RouteTrees
from pyomo_rcf.search.roots import TreeRoot
from pyomo_rcf.search.tree import Node
from pyomo_rcf.structure.routes.finder import Routes
from pyomo_rcf.structure.routes.kinds import route_rule
from pyomo_rcf.structure.routes.separation import Separator

# Cutting stops once two rounds have raised the value by less than this share.
_TAILED_OFF = 3e-4


class RouteRoot(TreeRoot):
    dives_without_a_tree = True
    # The labels can take long, and the cuts alone may do better.
    is_near_its_end = False

    def __init__(self, routes: Routes, budget: Budget) -> None:
        if (rule := route_rule(routes)) is None:
            raise LpFailure
        budget.spend(5000 + routes.projection.full.column_count)
        self._routes, self._budget, self._separator = routes, budget, Separator(routes, budget)
        self.rule, self.problem, self.bound = rule, rule.merged.of_means, -math.inf
        # By column of the rule's whole problem, the graph's.
        self._arcs = rule.columns if routes.summed is None else routes.summed.firsts[rule.columns]
        self._cuts: list[Cut] = []
        self._values: list[float] = []
        self.master = PatternMaster(rule, budget, np.zeros(rule.merged.problem.row_count))
        self._start(is_rough=True)
        self.trees = PatternTrees(
            self._assemble, rule.normal_box, budget, PatternSplits(rule.merged)
        )
        self.own = RouteTrees([], routes.is_symmetric)

    def _start(self, is_rough: bool) -> None:
        master, problem = self.master, self.rule.merged.problem
        master.is_exact, master.is_rough = not is_rough, is_rough
        master.hold(problem.lower, problem.upper, master.multipliers)

    def improve(self, limit: float) -> bool:
        goes_on = self.master.generate(limit, lambda: False, most_rounds=1)
        self.bound, optimum = max(self.bound, self.master.bound), self.master.optimum
        if goes_on or not self.master.is_rough or optimum.duals is None or self.bound > limit:
            return goes_on
        self._values.append(optimum.value)
        size = abs(optimum.value - self.problem.offset)
        gains = len(self._values) < 3 or optimum.value - self._values[-3] > _TAILED_OFF * size
        if not (gains and self._cut(optimum.duals)):
            self.master.is_exact, self.master.is_rough = True, False
        return True

    def _cut(self, duals: Floats) -> bool:
        """Those that no longer bind are dropped. Says whether any were violated."""
        rule, graph, first = self.rule, self._routes.graph, self.rule.base_row_count
        sums = (self.master.patterns @ self.master.times())[rule.merged.places]
        point = np.bincount(self._arcs, sums * graph.is_arc[self._arcs], len(graph.tails))
        arcs = np.flatnonzero(point)
        if not (new := self._separator.cuts(np.array([arcs, arcs]), point[arcs].astype(float))):
            return False
        kept = np.flatnonzero(duals[first : first + len(self._cuts)])
        rows = np.r_[:first, first + kept, [-1] * len(new), first + len(self._cuts) : len(duals)]
        self._cuts = [*(self._cuts[k] for k in kept), *new]
        self.own.sets = [
            *self.own.sets,
            *((cut.network, cut.is_in) for cut in new if isinstance(cut, InsideCut | EnteringCut)),
        ]
        columns, places = np.unique(self._arcs, return_inverse=True)
        added = stated(self._cuts, columns)
        self.rule = rule.with_rows(
            type(added)(sparse.csr_array(added.matrix[:, places]), added.sides)
        )
        self.master = self.master.successor(self.rule, np.r_[duals, 0][rows], rows=rows)
        self._start(is_rough=True)
        return True

    def _assemble(self, patterns: sparse.csc_array, times: Floats, loose: Floats) -> Floats | None:
        sums = (patterns @ np.rint(times))[self.rule.merged.places]
        is_on = 1.0 * (np.bincount(self._arcs, sums, len(self._routes.graph.tails)) > 0)
        return completion(self._routes, is_on, is_on, self._budget)

    def relaxed_solution(self) -> Floats | None:
        master = self.master
        if master.optimum.loose is None or not is_whole(master.times()):
            return None
        return self._assemble(master.patterns, master.times(), master.optimum.loose)

    def node(self, limit: float) -> Node | None:
        master, box = self.master, (self.problem.lower.copy(), self.problem.upper.copy())
        if self.rule.offer(master.multipliers, *box) > limit:
            return None
        self.rule.narrow(limit)
        self.own.keeps_ties = self.keeps_ties
        own = master.successor(self.rule, master.multipliers)
        return Node(RouteRelaxation(own, self.trees, self.own), *box)

    def core(self, limit: float) -> Core | None:
        raise NotImplementedError("only the plan's own root hands a core to the backend")

    @property
    def ended(self) -> None:
        return None

    @property
    def suits_a_tree(self) -> bool:
        """Unless the labels ran out of room, the bound has met the master's value."""
        value = self.master.optimum.value
        return value - self.master.bound <= _TAILED_OFF * abs(value - self.problem.offset)

    @property
    def suits_guesses(self) -> bool:
        return False
