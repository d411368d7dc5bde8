"""The root of patterns: compile each kind of block, and then generate columns."""

from __future__ import annotations

import math
from contextlib import suppress

from scipy import sparse

from pyomo_rcf.duals.column_generation import WORK_A_ROUND, PatternMaster, duals_of_means
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.patterns.diagram import Diagram, TooWide, joined
from pyomo_rcf.proof.patterns.rule import PatternRule
from pyomo_rcf.proof.problem import Core, Floats
from pyomo_rcf.search.plan import Plan
from pyomo_rcf.search.relaxations.patterns import PatternRelaxation, is_whole
from pyomo_rcf.search.roots import TreeRoot
from pyomo_rcf.search.tree import Node
from pyomo_rcf.structure.patterns.finder import patterns_of
from pyomo_rcf.structure.patterns.order import next_diagram
from pyomo_rcf.structure.shipments import whole_point


class PatternRoot(TreeRoot):
    dives_without_a_tree = True

    def __init__(self, plan: Plan, budget: Budget) -> None:
        assert plan.split is not None
        self._plan, self._budget = plan, budget
        self._patterns = patterns_of(plan.split, lambda: budget.spend(WORK_A_ROUND))
        self.problem, self.bound = self._patterns.merged.of_means, -math.inf
        self._diagrams: list[Diagram] = []
        # None until the diagrams are compiled, and for good if they are too wide.
        self.master: PatternMaster | None = None

    def improve(self, limit: float) -> bool:
        if (master := self.master) is None:
            with suppress(TooWide):
                self._compile()
                return True
            self._diagrams.clear()
            return False
        grid = self._plan.grid

        def is_enough() -> bool:
            bound = master.bound
            return bool(
                grid and math.isfinite(bound) and grid.at_or_above(bound) >= master.optimum.value
            )

        goes_on = master.generate(limit, is_enough, most_rounds=1)
        self.bound = master.bound
        return goes_on

    def _compile(self) -> None:
        merged, diagrams, budget = self._patterns.merged, self._diagrams, self._budget
        diagrams.append(next_diagram(merged, diagrams, budget))
        if len(diagrams) == len(merged.kinds):
            rule, start = PatternRule(merged, joined(diagrams)), duals_of_means(merged, budget)
            diagrams.clear()
            self.master = PatternMaster(rule, budget, start)
            self.master.hold(merged.problem.lower, merged.problem.upper, start)

    def assemble(self, patterns: sparse.csc_array, times: Floats, loose: Floats) -> Floats | None:
        """The patterns have a normal form of their own."""
        if (point := self._patterns.point(patterns, times, loose)) is None:
            return None
        return whole_point(self._patterns.normal, point, self._budget)[self._plan.normal.columns]

    def relaxed_solution(self) -> Floats | None:
        master = self.master
        if master is None or master.optimum.loose is None or not is_whole(master.times()):
            return None
        return self.assemble(master.patterns, master.times(), master.optimum.loose)

    def node(self, limit: float) -> Node | None:
        assert self.master is not None
        lower, upper = self.problem.lower.copy(), self.problem.upper.copy()
        whole = PatternRelaxation(self.master, self.assemble, self._budget)
        relaxation = whole.within(self.master.multipliers, lower, upper, limit)
        return None if relaxation is None else Node(relaxation, lower, upper)

    def core(self, limit: float) -> Core | None:
        """Patterns fix nothing for a backend."""
        return self._plan.normal.problem.whole()

    @property
    def ended(self) -> None:
        return None

    @property
    def suits_a_tree(self) -> bool:
        return self.master is not None

    @property
    def suits_guesses(self) -> bool:
        return False
