"""Share the work between proving and improving, on the models that our own trees suit."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from pyomo_rcf.duals.root_node import RootNode
from pyomo_rcf.lp.budget import SECOND, Budget
from pyomo_rcf.proof.problem import Problem
from pyomo_rcf.search.deepening import Deepening
from pyomo_rcf.search.forecast import Forecast
from pyomo_rcf.search.heuristics.improving import Improver
from pyomo_rcf.search.knapsack_root import KnapsackRoot
from pyomo_rcf.search.overfull import is_overfull
from pyomo_rcf.search.state import SearchState

# Trees under tight limits are also the quickest way to a solution of an easy model.
_FIRST_TRY, _SHARE_FOR_FIRST_TRY = 1.5 * SECOND, 0.08
_FIRST_TRY_WITH_KNAPSACKS = 0.4 * SECOND
_SHORTEST_TURN, _WORTH_A_LINE = 0.2 * SECOND, 0.5 * SECOND
# A proof that looks longer than this is left to the backend, once the incumbent has settled.
_LONGEST_PROOF, _SETTLED_AFTER = 600 * SECOND, 20 * SECOND
_FRUITLESS_AFTER = 4 * SECOND
# The estimate of the work left is seldom right to better than this factor.
_HOPE = 0.5
_WORTH_GUESSING = 0.45
_SIDE_SHARE, _FLAT = 0.02, 0.9


def suits_own_trees(node: RootNode, forecast: Forecast) -> bool:
    """Assignment models, and wide set models whose duals tell the columns apart.

    A backend's cuts and presolve do little for these, and fixing in every node does much.
    """
    problem = node.problem
    if node.knapsacks:
        return True
    if node.sifted is not None or not (problem.is_set_model or _is_nearly_set_model(problem)):
        return False
    first_core = forecast.columns_left(forecast.limit_for(forecast.first_size))
    return node.priced is not None or first_core <= forecast.size_for(_WORTH_GUESSING)


def _is_nearly_set_model(problem: Problem) -> bool:
    """Rows of ones that overlap, with a few side rows and slack columns."""
    matrix = problem.matrix
    is_side = np.bincount(matrix.indices, matrix.data != 1, problem.row_count) > 0
    are_few = (
        is_side.sum() <= _SIDE_SHARE * len(is_side) and problem.binary.mean() > 1 - _SIDE_SHARE
    )
    return bool(are_few and problem.row_sizes[~is_side].sum() > 2 * problem.column_count)


class Schedule:
    def __init__(
        self,
        node: RootNode,
        forecast: Forecast,
        state: SearchState,
        budget: Budget,
        report: Callable[[float, int], None],
    ) -> None:
        self._node, self._state, self._budget, self._report = node, state, budget, report
        knapsack_root = KnapsackRoot(node, forecast, budget) if node.knapsacks else None
        self._proof = Deepening(node, forecast, state, budget, report, knapsack_root)
        self._improver = Improver(node, forecast, state, budget, knapsack_root)
        # Where most columns cost nothing extra, no limit helps a tree to a solution.
        free = forecast.columns_left(node.root.objective + 1e-9 * abs(node.root.objective))
        self._is_flat = bool(node.knapsacks) and free > _FLAT * forecast.height

    def run(self, most_work: float, for_incumbent: float = math.inf) -> None:
        """Past the work ``for_incumbent``, go on only while a proof looks to be within the most."""
        state, budget, proof = self._state, self._budget, self._proof
        started = last_gain = budget.work
        # What the heuristics may still spend. A dive can overdraw it.
        credit = 0.0
        if self._node.priced is None and not self._is_flat:
            with budget.phase("trees"), budget.holding_back(1 - _SHARE_FOR_FIRST_TRY):
                self._try_trees_first(most_work / 2)
        while (
            not (state.is_done or proof.is_stuck) and (spent := budget.work - started) < most_work
        ):
            is_near_proof = spent + _HOPE * proof.work_left() <= most_work
            if self._has_had_enough(spent, for_incumbent) and not is_near_proof:
                return
            wait = _SETTLED_AFTER if state.point is not None else _FRUITLESS_AFTER
            is_settled = budget.work - last_gain > max(wait, last_gain - started)
            if is_settled and proof.work_left() > _LONGEST_PROOF and budget.share_used < 0.5:
                return
            turn = min(max(_SHORTEST_TURN, spent / 6), most_work - spent)
            share, value = self._share(max(budget.share_used, spent / most_work)), state.value
            credit, before = credit + share * turn, budget.work
            with budget.phase("heuristics"):
                self._improver.run(credit, lambda: self._report(math.inf, 0))
            credit -= budget.work - before
            with budget.phase("trees"):
                proof.run((1 - share) * turn)
            if turn >= _WORTH_A_LINE:
                self._report(math.inf, 0)
            last_gain = budget.work if state.value < value else last_gain

    def _try_trees_first(self, most_work: float) -> None:
        node, state = self._node, self._state
        if not node.knapsacks:
            work = _FIRST_TRY if self._improver.local_search is None else _SHORTEST_TURN / 2
            self._proof.run(min(work, most_work))
            return
        work = min(_FIRST_TRY_WITH_KNAPSACKS, most_work)
        self._proof.run(work / 4)
        if state.point is None and not state.is_done and is_overfull(node, self._budget):
            state.raise_bound(math.inf)
        self._proof.run(3 * work / 4)

    def _has_had_enough(self, spent: float, for_incumbent: float) -> bool:
        improver = self._improver
        is_good = self._state.point is not None and improver.local_search is not None
        is_settled = is_good and not improver.is_gaining and spent > _FIRST_TRY
        return for_incumbent < math.inf and (is_settled or spent > for_incumbent)

    def _share(self, urgency: float) -> float:
        """The heuristics' share. The nearer the end, the less likely is a proof before it."""
        share = min(0.9, 0.05 + 2 * urgency)
        if self._improver.is_gaining:
            return max(share, 0.2 if self._improver.local_search is None else 0.5)
        return share if self._state.point is None else 0.6 * share
