"""Share the work among the heuristics of a plan."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

from pyomo_rcf.lp.budget import SECOND, Budget
from pyomo_rcf.search.cut_root import CutRoot
from pyomo_rcf.search.heuristics.diving import dive, dive_under_switches, dive_with_pricing
from pyomo_rcf.search.heuristics.greedy import greedy_points
from pyomo_rcf.search.heuristics.neighbourhoods import Neighbourhoods
from pyomo_rcf.search.heuristics.repair import Repair
from pyomo_rcf.search.heuristics.rins import Rins
from pyomo_rcf.search.heuristics.row_weighting import RowWeighting
from pyomo_rcf.search.heuristics.tours import ShortestPaths, Tours
from pyomo_rcf.search.plan import Heuristic
from pyomo_rcf.search.relaxations.lp import LpRelaxation
from pyomo_rcf.search.roots import BlockRoot, LpRoot, TreeRoot
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.search.tree import Node

# A local search has its first work alone, and then its share. A repair soon stops gaining.
_HEAD_START = 0.04 * SECOND
_SHARES: dict[type, float] = {Repair: 0.2, RowWeighting: 0.75, Tours: 0.5, ShortestPaths: 0.1}
_SHORTEST_DIVE = 0.5 * SECOND
# This long without a gain, a search is still taken to be gaining.
_PAUSE = 0.04 * SECOND


class Portfolio:
    def __init__(
        self,
        heuristics: tuple[Heuristic, ...],
        root: TreeRoot,
        state: SearchState,
        budget: Budget,
        between_steps: Callable[[], None],
    ) -> None:
        self._between_steps = between_steps
        self._root, self._state, self._budget = root, state, budget
        self._dives, self._work, self._local_work, self._work_at_last_gain = 0, 0.0, 0.0, 0.0
        self._has_been_greedy = Heuristic.GREEDY not in heuristics
        self._heuristics = heuristics

    @cached_property
    def local_search(self) -> Repair | RowWeighting | Tours | ShortestPaths | None:
        root, state, budget = self._root, self._state, self._budget
        if isinstance(root, CutRoot):
            kind = Tours if Heuristic.TOURS in self._heuristics else ShortestPaths
            return kind(root, state, budget)
        if isinstance(root, BlockRoot):
            return Repair(root, state, budget)
        if Heuristic.ROW_WEIGHTING in self._heuristics:
            return RowWeighting(root.problem, root.lp.root.duals, state, budget)
        return None

    @cached_property
    def _neighbourhoods(self) -> Neighbourhoods | Rins:
        if isinstance(self._root, BlockRoot):
            return Rins(self._root, self._state, self._budget)
        assert isinstance(self._root, LpRoot)
        return Neighbourhoods(self._root.lp, self._state, self._budget)

    @property
    def is_gaining(self) -> bool:
        return self._work - self._work_at_last_gain < max(_PAUSE, self._work / 3)

    def run(self, work: float, node: Node | None, on_gain: Callable[[], None]) -> None:
        """``node`` is where the tree stands."""
        state, budget = self._state, self._budget
        end = budget.work + work
        while not state.is_done and budget.work < end:
            value, started = state.value, budget.work
            budget.spend(100)
            self._step(end - budget.work, node)
            self._work += budget.work - started
            if state.value < value:
                self._work_at_last_gain = self._work
                on_gain()
            self._between_steps()

    def _step(self, work: float, node: Node | None) -> None:
        state, budget, local, root = self._state, self._budget, self.local_search, self._root
        if not self._has_been_greedy and isinstance(root, LpRoot):
            self._has_been_greedy = True
            for point in greedy_points(root.problem, root.lp.root.duals, budget):
                state.consider(point)
        elif self._needs_flows():
            self._dive(work, node)
        elif local and self._is_turn_of(local):
            started = budget.work
            local.step(node)
            self._local_work += budget.work - started
        elif state.point is None or not (self._dives or local):
            self._dive(work, node)
        else:
            self._neighbourhoods.step()

    def _needs_flows(self) -> bool:
        """A repair gives each job one column, and a demand may have to be split."""
        has_failed = self._state.point is None and self._local_work > 0 and self._dives < 2
        return has_failed and isinstance(self._root, BlockRoot) and self._root.has_split_jobs

    def _is_turn_of(self, local: object) -> bool:
        is_alone = isinstance(self._root, CutRoot) and self._state.point is not None
        return is_alone or self._local_work <= _HEAD_START + _SHARES[type(local)] * self._work

    def _dive(self, work: float, node: Node | None) -> None:
        root, state, budget = self._root, self._state, self._budget
        self._dives += 1
        if isinstance(root, CutRoot):
            top, work = root.node(math.inf), max(work, _SHORTEST_DIVE / 5 * self._dives)
            # Windows often leave no route, which rising limits would take long to show.
            if top is not None and dive(top, state, budget, work):
                state.raise_bound(math.inf)
        elif isinstance(root, BlockRoot):
            dive_under_switches(node or root.whole_node(), self._dives, state, budget, work)
        elif self._dives == 1 and root.lp.priced is not None:
            dive_with_pricing(root.lp, root.lp.priced, state, budget)
        else:
            size = root.forecast.first_size * 3 * 2 ** min(30, self._dives)
            core = root.forecast.core(root.forecast.limit_for(size))
            top = Node.atop(LpRelaxation(core, math.inf, budget, root.lp.root))
            dive(top, state, budget, max(work, _SHORTEST_DIVE))
