"""Share the work among the heuristics that suit a model."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

from pyomo_rcf.duals.root_node import RootNode
from pyomo_rcf.lp.budget import SECOND, Budget
from pyomo_rcf.search.forecast import Forecast
from pyomo_rcf.search.heuristics.beams import Beams
from pyomo_rcf.search.heuristics.diving import dive, dive_with_pricing
from pyomo_rcf.search.heuristics.greedy import greedy_points
from pyomo_rcf.search.heuristics.neighbourhoods import Neighbourhoods
from pyomo_rcf.search.heuristics.reassigning import Reassigning
from pyomo_rcf.search.heuristics.row_weighting import RowWeighting
from pyomo_rcf.search.knapsack_root import KnapsackRoot
from pyomo_rcf.search.state import SearchState

# Where there is a local search, it has its first work alone, and then this share.
_HEAD_START, _LOCAL_SHARE = 0.5 * SECOND, 0.75
_SHORTEST_DIVE = 0.5 * SECOND
# This long without a gain, a search is still taken to be gaining.
_PAUSE, _PAUSE_IN_REASSIGNING = 0.08 * SECOND, 0.25 * SECOND


class Improver:
    def __init__(
        self,
        node: RootNode,
        forecast: Forecast,
        state: SearchState,
        budget: Budget,
        knapsack_root: KnapsackRoot | None,
    ) -> None:
        self._knapsack_root = knapsack_root
        self._node, self._forecast, self._state, self._budget = node, forecast, state, budget
        self._dives, self._work, self._local_work, self._work_at_last_gain = 0, 0.0, 0.0, 0.0
        self.local_search: Reassigning | RowWeighting | None = None
        if RowWeighting.suits(node.problem):
            self.local_search = RowWeighting(node.problem, node.root.duals, state, budget)
        elif Reassigning.suits(node):
            self.local_search = Reassigning(node, state, budget)

    @cached_property
    def _neighbourhoods(self) -> Neighbourhoods:
        return Neighbourhoods(self._node, self._state, self._budget)

    @cached_property
    def _beams(self) -> Beams | None:
        root = self._knapsack_root
        return None if root is None else Beams(root, self._state, self._budget)

    @property
    def is_gaining(self) -> bool:
        pause = _PAUSE_IN_REASSIGNING if isinstance(self.local_search, Reassigning) else _PAUSE
        return self._work - self._work_at_last_gain < max(pause, self._work / 3)

    def run(self, work: float, on_gain: Callable[[], None]) -> None:
        state, budget = self._state, self._budget
        end = budget.work + work
        while not state.is_done and budget.work < end:
            budget.check()
            value, started = state.value, budget.work
            self._step(end - budget.work)
            self._work += budget.work - started
            if state.value < value:
                self._work_at_last_gain = self._work
                on_gain()

    def _step(self, work: float) -> None:
        state, budget, local = self._state, self._budget, self.local_search
        started = budget.work
        budget.work += 100
        # Tabu search is the quicker to a first solution.
        is_first = local is not None and state.point is None and self._work < _HEAD_START
        if not is_first and self._beams is not None and self._beams.is_useful:
            self._beams.step()
        elif local is not None and self._local_work <= _HEAD_START + _LOCAL_SHARE * self._work:
            if state.point is None and isinstance(local, RowWeighting):
                self._be_greedy()
            local.step()
            self._local_work += budget.work - started
        elif state.point is None or not (self._dives or local):
            self._dive(work)
        else:
            self._neighbourhoods.step()

    def _be_greedy(self) -> None:
        for point in greedy_points(self._node.problem, self._node.root.duals, self._budget):
            self._state.consider(point)

    def _dive(self, work: float) -> None:
        node, state, budget, forecast = self._node, self._state, self._budget, self._forecast
        self._dives += 1
        if self._dives == 1:
            self._be_greedy()
            if node.priced is not None:
                dive_with_pricing(node, node.priced, state, budget)
                return
        core = forecast.core(
            forecast.limit_for(forecast.first_size * 3 * 2 ** min(30, self._dives))
        )
        dive(core, node, state, budget, max(work, _SHORTEST_DIVE))
