"""Improve a solution: take some related columns out of it, and search the small core that opens."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.branches import BranchRule
from pyomo_rcf.proof.problem import Core, Floats, Indices
from pyomo_rcf.search.branching import Pseudocosts
from pyomo_rcf.search.forecast import COLUMNS_A_ROW
from pyomo_rcf.search.heuristics.greedy import cheapest_of
from pyomo_rcf.search.heuristics.small_cores import search_neighbourhood
from pyomo_rcf.search.relaxations.lp import LpRelaxation
from pyomo_rcf.search.roots import LpRoot
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.search.tree import Node


class Neighbourhoods:
    def __init__(self, root: LpRoot, state: SearchState, budget: Budget) -> None:
        self._problem, self._duals = problem, duals = root.problem, root.lp.root.duals
        self._state, self._budget = state, budget
        self._rule, self._costs = BranchRule(problem, math.inf), Pseudocosts(problem)
        prices = np.where(problem.integer, problem.reduced_costs(duals), np.inf)
        # The cheapest columns show which others are related.
        self._guides = problem.matrix[:, cheapest_of(prices, COLUMNS_A_ROW * problem.row_count)]
        self._guides_by_row = self._guides.tocsr()
        self._random = np.random.default_rng(0)
        # The share of the solution's columns to take out, which follows what the search can finish.
        self._share = 0.2
        # It moves among equally good solutions, which the incumbent does not.
        self._point: Floats | None = None
        self._value = math.inf

    def step(self, node: Node | None = None) -> None:
        if self._state.value < self._value:
            self._point, self._value = self._state.point, self._state.value
        problem, state, point = self._problem, self._state, self._point
        assert point is not None
        self._budget.check()
        self._budget.work += 1500 + problem.matrix.nnz / 100
        used = np.flatnonzero(problem.integer & (point > problem.lower))
        freed = self._related(used)
        lower, upper = problem.lower.copy(), problem.upper.copy()
        lower[used] = point[used]
        lower[freed] = problem.lower[freed]
        # Half of the time, a solution that is only as good will do if it is another.
        takes_ties = len(freed) > 0 and self._random.random() < 0.5
        if takes_ties:
            upper[freed[0]] = point[freed[0]] - 1
        own = state.rival(self._value if takes_ties else state.limit_below(state.value))
        core = self._core(lower, upper, freed, own.limit)
        top = Node.atop(LpRelaxation(core, own.limit, self._budget))
        factor = search_neighbourhood(top, own, self._budget, self._costs)
        self._point = point if own.point is None else own.point
        self._share = min(1, self._share * factor)

    def _related(self, used: Indices) -> Indices:
        """From one column, on to those that a cheap column in its rows would displace."""
        random, guides, by_row = self._random, self._guides, self._guides_by_row
        columns = self._problem.matrix[:, used]
        rows_users = columns.tocsr()
        wanted = math.ceil(self._share * len(used))
        freed: list[int] = []
        seen: set[int] = set()

        def one_of(matrix: sparse.sparray, k: int) -> list[int]:
            start, end = matrix.indptr[k : k + 2]
            at = start + int(random.random() * (end - start))
            return [int(matrix.indices[at])] if end > start else []

        misses = 0
        while len(freed) < wanted:
            found = [int(random.integers(len(used)))]
            if freed and misses < 20:
                rows = one_of(columns, freed[int(random.random() * len(freed))])
                cheap = [j for row in rows for j in one_of(by_row, row)]
                rows = [i for j in cheap for i in guides.indices[slice(*guides.indptr[j : j + 2])]]
                found = [k for row in rows for k in one_of(rows_users, row)]
            new = [k for k in dict.fromkeys(found) if k not in seen]
            misses = 0 if new else misses + 1
            freed += new
            seen.update(new)
            self._budget.work += 25
        return used[freed[:wanted]]

    def _core(self, lower: Floats, upper: Floats, freed: Indices, limit: float) -> Core:
        """Of the columns that fit, the cheapest for the rows that are left open."""
        problem = self._problem
        self._rule.close_full_rows(lower, upper)
        activity = problem.matrix @ np.where(problem.integer, lower, 0)
        is_met = (activity >= problem.row_lower) & np.isinf(problem.row_upper) & (activity > 0)
        is_open = ~is_met & (activity != problem.row_upper)
        prices = problem.reduced_costs(np.where(is_met, 0, self._duals))
        is_optional = problem.integer & (lower < upper)
        prices[~is_optional], prices[freed] = np.inf, -np.inf
        is_optional[cheapest_of(prices, COLUMNS_A_ROW * int(is_open.sum()) + len(freed))] = False
        return problem.restricted(lower, np.where(is_optional, lower, upper))
