"""The root of patterns: compile each kind of block, and then generate columns."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_rcf.duals.column_generation import PatternMaster, duals_of_means
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.patterns.diagram import Diagram
from pyomo_rcf.proof.patterns.layers import Layers
from pyomo_rcf.proof.problem import Core, Floats
from pyomo_rcf.search.plan import Plan
from pyomo_rcf.search.relaxations.listener import Listener
from pyomo_rcf.search.relaxations.pattern_splits import PatternSplits
from pyomo_rcf.search.relaxations.patterns import PatternRelaxation, PatternTrees, is_whole, thinned
from pyomo_rcf.search.roots import TreeRoot
from pyomo_rcf.search.scheduler import HEAD_START
from pyomo_rcf.search.tree import Node
from pyomo_rcf.structure.patterns.compiler import diagrams_of, needs_labels, rule_over
from pyomo_rcf.structure.patterns.finder import patterns_of
from pyomo_rcf.structure.patterns.split import Split
from pyomo_rcf.structure.shipments import whole_point


class Generation:
    """Of one split. It has a master and trees once its diagrams are compiled."""

    master: PatternMaster
    trees: PatternTrees
    # Then a round can take long, and so can the way to a good bound.
    has_labels = False

    def __init__(self, plan: Plan, split: Split, budget: Budget) -> None:
        self._plan, self._budget, self.bound, self.is_compiled = plan, budget, -math.inf, False
        self.patterns = patterns_of(split, budget.spend)
        self._compiling = diagrams_of(self.patterns.merged, budget)
        self._compiled: list[tuple[Diagram, Layers]] = []

    def improve(self, limit: float) -> bool:
        if not self.is_compiled:
            self._compile()
            return True
        master, grid = self.master, self._plan.grid

        def is_enough() -> bool:
            """For copies. The arcs of a single one go only by the best multipliers."""
            if not (grid and math.isfinite(master.bound)) or self.has_single_copies:
                return False
            return grid.at_or_above(master.bound) >= master.optimum.value

        goes_on = master.generate(limit, is_enough, most_rounds=1)
        self.bound = master.bound
        return goes_on

    @property
    def has_single_copies(self) -> bool:
        """They have most of the blocks' columns."""
        merged = self.patterns.merged
        counts = merged.counts[: merged.first_loose]
        return bool(2 * np.count_nonzero(counts == 1) > counts.sum())

    def _compile(self) -> None:
        diagram, left_out = next(self._compiling)
        self.has_labels |= needs_labels(left_out, len(self._compiled))
        self._compiled.append((diagram, left_out))
        if len(self._compiled) == len(self.patterns.merged.kinds):
            self.rule = rule = rule_over(self._compiled)
            budget = self._budget
            self._compiled.clear()
            problem, start = rule.merged.problem, duals_of_means(rule.merged, budget)
            self.master = PatternMaster(rule, budget, start)
            self.master.is_exact = True
            self.master.hold(problem.lower, problem.upper, start)
            self.trees = PatternTrees(
                self._assemble, self.patterns.normal_box, budget, PatternSplits(rule.merged)
            )
            self.is_compiled = True

    def _assemble(self, patterns: sparse.csc_array, times: Floats, loose: Floats) -> Floats | None:
        """The patterns have a normal form of their own."""
        if (point := self.patterns.point(patterns, times, loose)) is None:
            return None
        return whole_point(self.patterns.normal, point, self._budget)[self._plan.normal.columns]


class PatternRoot(TreeRoot):
    """The splits are tried in turn, and the best bound chooses."""

    dives_without_a_tree = True
    # Its bound is mostly that near, and only a narrow gap thins the diagrams.
    widest_first_gap = 4e-4

    def __init__(self, plan: Plan, budget: Budget) -> None:
        self._plan, self._budget, self._waiting = plan, budget, list(plan.splits[1:])
        self.best = self._tried = Generation(plan, plan.splits[0], budget)
        self.problem, self.bound = self.best.patterns.merged.of_means, -math.inf
        # Of the split that is being tried, and what a later one may take.
        self._work, self._most_work, self.is_over = 0.0, math.inf, False

    @property
    def master(self) -> PatternMaster:
        return self.best.master

    @property
    def trees(self) -> PatternTrees:
        return self.best.trees

    def improve(self, limit: float) -> bool:
        if self.is_over:
            return False
        tried, started = self._tried, self._budget.work
        goes_on = tried.improve(limit) and self._work < self._most_work
        self._work += self._budget.work - started
        grid, level = self._plan.grid, self.bound
        level = grid.at_or_above(level) if grid and math.isfinite(level) else level
        is_higher = tried.bound > level + 1e-6 * (1 + abs(level))
        if tried.is_compiled and (tried is self.best or (is_higher and not goes_on)):
            self.best, self.bound = tried, tried.bound
            self.problem = tried.master.rule.merged.of_means
        self.is_near_its_end = not tried.has_labels
        if not goes_on and self._waiting and self.bound <= limit:
            self._most_work, self._work = min(self._most_work, HEAD_START + 2 * self._work), 0.0
            self._tried = Generation(self._plan, self._waiting.pop(0), self._budget)
        elif not goes_on:
            self._tried, self.is_over = self.best, True
        return not self.is_over

    def relaxed_solution(self) -> Floats | None:
        master = self.best.master
        if master.optimum.loose is None or not is_whole(master.times()):
            return None
        return self.best.trees.assemble(master.patterns, master.times(), master.optimum.loose)

    def node(self, limit: float, listener: Listener | None = None) -> Node | None:
        master, trees = self.best.master, self.best.trees
        if listener:
            trees = replace(trees, is_checked=True)
        box = self.problem.lower.copy(), self.problem.upper.copy()
        thin = thinned(self.best.rule, master.multipliers, *box, limit, self._budget, listener)
        if thin is None:
            return None
        return Node(PatternRelaxation(master.successor(thin, master.multipliers), trees), *box)

    def normal_multipliers(self) -> Floats:
        return self.best.master.rule.merged.whole_multipliers(self.best.master.multipliers)

    def core(self, limit: float) -> Core | None:
        """Patterns fix nothing for a backend."""
        return self._plan.normal.problem.whole()

    @property
    def ended(self) -> None:
        return None

    @property
    def suits_a_tree(self) -> bool:
        return self.best.is_compiled

    @property
    def suits_guesses(self) -> bool:
        return False
