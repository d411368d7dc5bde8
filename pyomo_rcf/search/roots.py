"""What every task asks of a relaxation's root, and the root of the LP."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from contextlib import suppress
from functools import cached_property
from typing import Any

from pyomo_rcf.duals.context import Context, OutOfWork
from pyomo_rcf.duals.methods import run_method
from pyomo_rcf.duals.root_node import RootNode
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.root import LpFailure
from pyomo_rcf.proof.bounds import NoSolution
from pyomo_rcf.proof.branches import BranchRule
from pyomo_rcf.proof.nested_rows import presolved
from pyomo_rcf.proof.problem import Core, Floats, Problem
from pyomo_rcf.search import prospects
from pyomo_rcf.search.forecast import SMALL_CORE, Forecast
from pyomo_rcf.search.relaxations.lp import LpRelaxation
from pyomo_rcf.search.tree import Node

# An incumbent within this many steps is the next limit.
NEAR = 1.6
# The first limit is at most this share of the way to an incumbent.
_FIRST_SHARE = 0.2


class TreeRoot(ABC):
    """The cores of its nodes lead back to ``problem``. ``bound`` is proven."""

    problem: Problem
    bound: float
    # Its cores have links or cuts, which help a backend even where no column is fixed.
    adds_rows = False
    # Its bound is mostly the optimum, so a solution may end the search where its tree is stuck.
    dives_without_a_tree = False
    # Unless it says otherwise, a root is worth waiting for.
    is_near_its_end = True
    # As for the state that its next node is searched for.
    keeps_ties = False
    # The first limit is within this share of the bound.
    widest_first_gap = 3e-3

    @abstractmethod
    def improve(self, limit: float) -> bool:
        """Take a step, unless the multipliers are as good as they get or need to be."""

    def prove_bound(self) -> float:
        """Of the best multipliers so far."""
        return self.bound

    @abstractmethod
    def relaxed_solution(self) -> Floats | None:
        """One that may be a true solution of the normal form."""

    @abstractmethod
    def node(self, limit: float) -> Node | None:
        """None if the root alone shows that no solution is within the limit."""

    @abstractmethod
    def core(self, limit: float) -> Core | None:
        """The same for a backend, as a core of the normal form."""

    @property
    @abstractmethod
    def ended(self) -> Any:
        """Where it ended, for a later root of its kind to start from."""

    @property
    def suits_a_tree(self) -> bool:
        return True

    @property
    def suits_guesses(self) -> bool:
        return True

    def next_step(self, last: float | None, ceiling: float) -> float:
        """How far to raise the last limit, while the trees are too small to tell."""
        widest = self.widest_first_gap * abs(self.bound - self.problem.offset)
        widest = widest or float(abs(self.problem.cost).mean()) or 1.0
        way = ceiling - self.bound if ceiling < math.inf else widest
        return max(min(_FIRST_SHARE * way, widest), 0 if last is None else last - self.bound)


class LpRoot(TreeRoot):
    def __init__(self, node: RootNode, budget: Budget, workers: int = 1) -> None:
        problem = node.problem
        self.lp, self.problem, self._budget, self._workers = node, problem, budget, workers
        self.forecast, self._rule = Forecast(problem, node.root), BranchRule(problem, math.inf)
        self.bound = self._rule.offer(
            node.root.duals, False, problem.lower, problem.upper, math.inf
        )
        # Links to integers gain a backend nothing that it would not find itself.
        self.adds_rows = node.sifted is not None and problem.integer.mean() < SMALL_CORE

    def improve(self, limit: float) -> bool:
        return False

    def relaxed_solution(self) -> Floats | None:
        point = self.lp.root.point
        return None if len(self.problem.fractional(point)) else point

    @property
    def ended(self) -> Any:
        return self.lp.root

    @cached_property
    def suits_a_tree(self) -> bool:
        """Unless its duals tell the columns apart, no limit makes a tree small."""
        forecast = self.forecast
        is_small = forecast.share_left(forecast.limit_for(forecast.first_size)) <= SMALL_CORE
        return self.lp.priced is not None or is_small

    @cached_property
    def suits_guesses(self) -> bool:
        return prospects.fixes_enough_columns(self.lp)

    def node(self, limit: float) -> Node | None:
        problem, root = self.problem, self.lp.root
        self._budget.work += problem.matrix.nnz / 50
        lower, upper = problem.lower.copy(), problem.upper.copy()
        if self._rule.offer(root.duals, False, lower, upper, limit) > limit:
            return None
        return Node.atop(LpRelaxation(presolved(problem, lower, upper), limit, self._budget, root))

    def core(self, limit: float) -> Core | None:
        """It probes for as long as that pays, which takes a limit to probe against."""
        node, domain = self.lp, self.lp.domain(limit)
        context = Context(domain, node.root, self._budget, self._workers, sifted=node.sifted)
        try:
            with suppress(OutOfWork, LpFailure):
                run_method("auto" if limit < math.inf else "classic", context)
            domain.offer_violated_rows("auto")
        except NoSolution:
            return None
        return self.problem.restricted(domain.lower, domain.upper)

    def next_step(self, last: float | None, ceiling: float) -> float:
        forecast = self.forecast
        if last is None:
            return forecast.limit_for(forecast.first_size) - self.lp.root.objective
        return forecast.limit_for(2 * max(forecast.first_size, forecast.columns_left(last))) - last
