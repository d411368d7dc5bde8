"""Share the work between proving and improving, on the models that our own trees suit."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

from pyomo_rcf.duals.root_node import RootNode
from pyomo_rcf.lp.budget import SECOND, Budget
from pyomo_rcf.search.deepening import Deepening
from pyomo_rcf.search.forecast import Forecast
from pyomo_rcf.search.heuristics.diving import dive, dive_with_pricing
from pyomo_rcf.search.heuristics.greedy import greedy_cover
from pyomo_rcf.search.heuristics.neighbourhoods import Neighbourhoods
from pyomo_rcf.search.state import SearchState

# Trees under tight limits are also the quickest way to a solution of an easy model.
_FIRST_TRY, _SHARE_FOR_FIRST_TRY = 1.5 * SECOND, 0.08
_SHORTEST_TURN = 0.2 * SECOND
# A proof that looks longer than this is left to the backend, once the incumbent has settled.
_LONGEST_PROOF, _SETTLED_AFTER = 600 * SECOND, 20 * SECOND
_WORTH_GUESSING = 0.45


def suits_own_trees(node: RootNode, forecast: Forecast) -> bool:
    """Assignment models, and wide set models whose duals tell the columns apart.

    A backend's cuts and presolve do little for these, and fixing in every node does much.
    """
    problem = node.problem
    if node.knapsacks:
        return True
    if node.sifted is not None or not problem.is_set_model:
        return False
    first_core = forecast.columns_left(forecast.limit_for(forecast.first_size))
    return node.priced is not None or first_core <= forecast.size_for(_WORTH_GUESSING)


class Schedule:
    def __init__(
        self,
        node: RootNode,
        forecast: Forecast,
        state: SearchState,
        budget: Budget,
        report: Callable[[float, int], None],
    ) -> None:
        self._node, self._forecast, self._state = node, forecast, state
        self._budget, self._report = budget, report
        self._proof = Deepening(node, forecast, state, budget, report)
        self._dives = 0

    @cached_property
    def _neighbourhoods(self) -> Neighbourhoods:
        return Neighbourhoods(self._node, self._state, self._budget)

    def run(self, most_work: float) -> None:
        state, budget, proof = self._state, self._budget, self._proof
        started = last_gain = budget.work
        if self._node.priced is None:
            with budget.phase("trees"), budget.holding_back(1 - _SHARE_FOR_FIRST_TRY):
                proof.run(min(_FIRST_TRY, most_work / 2))
        while (
            not (state.is_done or proof.is_stuck) and (spent := budget.work - started) < most_work
        ):
            is_settled = budget.work - last_gain > max(_SETTLED_AFTER, last_gain - started)
            if is_settled and proof.work_left() > _LONGEST_PROOF and budget.share_used < 0.5:
                return
            turn = min(max(_SHORTEST_TURN, spent / 6), most_work - spent)
            share, value = self._share(max(budget.share_used, spent / most_work)), state.value
            with budget.phase("heuristics"):
                self._improve(share * turn)
            with budget.phase("trees"):
                proof.run((1 - share) * turn)
            last_gain = budget.work if state.value < value else last_gain

    def _share(self, urgency: float) -> float:
        """The heuristics' share. The nearer the end, the less likely is a proof before it."""
        share = min(0.9, 0.1 + 2 * urgency)
        if self._state.point is None:
            return share
        search = self._neighbourhoods
        is_gaining = search.work - search.work_at_last_gain < max(_SHORTEST_TURN, search.work / 3)
        return max(share, 0.3) if is_gaining else share * 0.6

    def _improve(self, work: float) -> None:
        state, budget = self._state, self._budget
        value, end = state.value, budget.work + work
        if state.point is None or not self._dives:
            self._dive(work)
        while True:
            if state.value < value:
                value = state.value
                self._report(math.inf, 0)
            if state.point is None or state.is_done or budget.work >= end:
                return
            self._neighbourhoods.run(end - budget.work)

    def _dive(self, work: float) -> None:
        node, state, budget, forecast = self._node, self._state, self._budget, self._forecast
        self._dives += 1
        if self._dives == 1:
            if (point := greedy_cover(node.problem, node.root.duals, budget)) is not None:
                state.consider(point)
            if node.priced is not None:
                dive_with_pricing(node, node.priced, state, budget)
                return
        core = forecast.core(forecast.limit_for(forecast.first_size * 3 * 2**self._dives))
        dive(core, node, state, budget, max(work, SECOND / 2))
