"""Local search for set covering, in which a row weighs more the longer it stays uncovered.

After Gao, Yao, Weise and Li (2015), but on a core and with the duals as the first weights.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.problem import Floats
from pyomo_rcf.search.forecast import COLUMNS_A_ROW
from pyomo_rcf.search.heuristics.cover_walk import CoverWalk
from pyomo_rcf.search.heuristics.greedy import cheapest_of
from pyomo_rcf.search.heuristics.shared import WORK_AN_ENTRY
from pyomo_rcf.search.roots import LpRoot
from pyomo_rcf.search.scheduler import SLICE
from pyomo_rcf.search.state import SearchState

# After this many steps a row, another core is more likely to hold a better cover.
_STEPS_A_CORE_AND_ROW = 100


class RowWeighting:
    def __init__(self, root: LpRoot, state: SearchState, budget: Budget) -> None:
        self._problem, self._duals = root.problem, np.maximum(root.lp.root.duals, 0)
        self._state, self._budget = state, budget
        self._random, self._cores = np.random.default_rng(0), 0
        self._walk: CoverWalk | None = None
        self._columns, self._value = np.empty(0, np.intp), math.inf

    def step(self, node: object = None) -> None:
        state, walk = self._state, self._walk
        if state.point is None:
            return
        most_steps = _STEPS_A_CORE_AND_ROW * self._problem.row_count
        is_spent = walk and walk.steps > most_steps
        if walk is None or is_spent or state.value < self._value:
            self._walk = walk = self._walk_from(state.point)
        before, has_found = walk.work, False
        end = before + SLICE / WORK_AN_ENTRY
        while walk.work < end and walk.steps <= most_steps:
            draws = self._random.random(len(self._columns))
            has_found |= walk.finds_cheaper_cover(draws, end - walk.work)
        self._budget.work += WORK_AN_ENTRY * (walk.work - before)
        if has_found:
            point = np.zeros(self._problem.column_count)
            point[self._columns] = walk.cover
            state.consider(point)
        self._value = state.value

    def _walk_from(self, point: Floats) -> CoverWalk:
        """Many columns tie at the optimal duals, so each later core is from duals a little off."""
        problem, duals = self._problem, self._duals
        noise = self._random.uniform(-0.1, 0.1, len(duals)) * (self._cores > 0)
        prices = np.where(point > 0, -np.inf, problem.reduced_costs(duals * (1 + noise)))
        self._columns = cheapest_of(prices, COLUMNS_A_ROW * problem.row_count)
        self._budget.work += problem.matrix.nnz / 100 + 2 * len(self._columns)
        self._cores += 1
        core = problem.with_columns(self._columns)
        return CoverWalk(core, duals, np.flatnonzero(point[self._columns]))
