"""Share the work between proving and improving, on the models that our own trees suit."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import closing

from pyomo_rcf.lp.budget import SECOND, Budget
from pyomo_rcf.search.cut_root import CutRoot
from pyomo_rcf.search.deepening import Deepening
from pyomo_rcf.search.heuristics.portfolio import Portfolio
from pyomo_rcf.search.heuristics.sub_mips import first_points
from pyomo_rcf.search.memory import Lessons, Memory
from pyomo_rcf.search.parallel.crew import Crew
from pyomo_rcf.search.plan import Plan
from pyomo_rcf.search.roots import BlockRoot, LpRoot, OwnRoot, TreeRoot
from pyomo_rcf.search.state import SearchState

# Trees under tight limits are also the quickest way to a solution of an easy model.
_FIRST_TRY, _SHARE_FOR_FIRST_TRY = 1.5 * SECOND, 0.08
_SHORTEST_TURN, _WORTH_A_LINE = 0.02 * SECOND, 0.5 * SECOND
# A proof that looks longer than this is left to the backend, once the incumbent has settled.
_LONGEST_PROOF, _SETTLED_AFTER = 600 * SECOND, 20 * SECOND
_FRUITLESS_AFTER = 4 * SECOND
# Of the time limit, with no solution yet.
_ASKS_HIGHS_FROM = 0.4
# The work may grow by this factor with no gain, which leaves room for one large tree.
_IDLE = 12
# Times the columns cubed: a backend is quick on a narrow model, whatever its side rows.
_WORK_FOR_WIDTH = 0.005
# The estimate of the work left is seldom right to better than this factor.
_HOPE = 0.5
# A core must have at most this share of the columns to be much easier than the whole.
WORTH_GUESSING = 0.45


def tells_columns_apart(root: LpRoot) -> bool:
    """Otherwise no limit makes a tree on the LP small."""
    forecast = root.forecast
    first_core = forecast.columns_left(forecast.limit_for(forecast.first_size))
    return root.lp.priced is not None or first_core <= forecast.size_for(WORTH_GUESSING)


class Schedule:
    def __init__(
        self,
        plan: Plan,
        root: TreeRoot,
        state: SearchState,
        budget: Budget,
        report: Callable[[float, int], None],
        workers: int,
    ) -> None:
        self._root, self._state, self._budget, self._report = root, state, budget, report
        self._plan, self._has_asked = plan, False
        self._started = budget.work
        self._earlier_work: float | None = None
        self._crew = Crew(workers - 1, budget)
        self._proof = Deepening(root, state, budget, report, self._crew)
        self._improver = Portfolio(plan.heuristics, root, state, budget, self._proof.attend)

    def start_from(self, memory: Memory) -> None:
        if memory.lessons is not None:
            self._proof.start_from(memory.lessons, memory.opening(self._plan, self._state.point))
            self._earlier_work = memory.lessons.work

    def lessons(self) -> Lessons:
        return self._proof.lessons(self._budget.work - self._started)

    def run(self, most_work: float, for_incumbent: float = math.inf) -> None:
        """Past the work ``for_incumbent``, go on only while a proof looks to be within the most."""
        with closing(self._crew):
            self._run(most_work, for_incumbent)

    def _run(self, most_work: float, for_incumbent: float) -> None:
        state, budget, proof, root = self._state, self._budget, self._proof, self._root
        # A solver is to use all of its time. For `rcf.fix` a limit is only a ceiling.
        self._fills_time = for_incumbent == math.inf
        if not isinstance(root, LpRoot):
            self._raise_root(root)
        state.raise_bound(root.bound)
        if isinstance(root, CutRoot) and root.bound == -math.inf:
            return
        started, last_gain, last_rise = budget.work, 0.0, 0.0
        # What the heuristics may still spend. A dive can overdraw it.
        credit = 0.0
        with budget.phase("trees"), budget.holding_back(1 - _SHARE_FOR_FIRST_TRY):
            proof.run(min(self._first_try(), most_work / 2))
        while not (state.is_done or proof.is_stuck):
            spent, value, bound = budget.work - started, state.value, state.bound
            is_near_proof = spent + _HOPE * proof.work_left() <= most_work
            is_near_proof |= isinstance(root, CutRoot) and root.is_hopeful(state)
            if spent >= most_work or self._has_stalled(spent, last_gain, last_rise):
                return
            if self._has_had_enough(spent, for_incumbent) and not is_near_proof:
                return
            if state.point is None and budget.share_used > _ASKS_HIGHS_FROM:
                self._ask_highs_once()
            turn = min(max(_SHORTEST_TURN, spent / 6), most_work - spent)
            share = self._share(max(self._share_of_time, spent / most_work))
            credit, before = credit + share * turn, budget.work
            with budget.phase("heuristics"):
                self._improver.run(credit, proof.next_node, lambda: self._report(math.inf, 0))
            credit -= budget.work - before
            with budget.phase("trees"):
                proof.run((1 - share) * turn)
            if turn >= _WORTH_A_LINE:
                self._report(math.inf, 0)
            last_gain = budget.work - started if state.value < value else last_gain
            last_rise = budget.work - started if state.bound > bound else last_rise

    def _first_try(self) -> float:
        """The work for trees alone."""
        root = self._root
        if self._is_warm and self._earlier_work is not None:
            return _SHORTEST_TURN + self._earlier_work / 2
        is_easy = isinstance(root, LpRoot) and root.lp.priced is None
        return _FIRST_TRY if is_easy and not self._improver.local_search else 0.0

    @property
    def _is_warm(self) -> bool:
        return self._earlier_work is not None and self._state.point is not None

    def _ask_highs_once(self) -> None:
        """Its first heuristics find what ours miss on some models."""
        if not (self._has_asked or self._state.is_done):
            self._has_asked = True
            with self._budget.phase("heuristics"), self._budget.holding_back(0.5):
                for point in first_points(self._plan.normal.problem, self._budget):
                    self._state.consider(point)

    def _has_stalled(self, spent: float, last_gain: float, last_rise: float) -> bool:
        """Whether the backend would do better with the rest."""
        state, root, work_left = self._state, self._root, self._proof.work_left()
        if isinstance(root, BlockRoot):
            is_idle = _IDLE * max(last_gain, last_rise, _SHORTEST_TURN) < spent < work_left
            is_long = is_idle or spent > _WORK_FOR_WIDTH * max(150, root.problem.column_count) ** 3
            if (is_long and root.decomposition.side_rows) or root.loses_to_lp(state, spent):
                return True
        if isinstance(root, CutRoot) and root.loses_to_backend(state, spent, work_left):
            return state.point is None or not self._improver.is_gaining
        wait = _SETTLED_AFTER if state.point is not None else _FRUITLESS_AFTER
        is_settled = spent - last_gain > max(wait, last_gain)
        return is_settled and work_left > _LONGEST_PROOF and self._share_of_time < 0.5

    @property
    def _share_of_time(self) -> float:
        return self._budget.share_used if self._fills_time or self._state.point is None else 0.0

    def _raise_root(self, root: OwnRoot) -> None:
        """Under a time limit, a bound and a solution come before the best multipliers."""
        state, budget, hurry_from = self._state, self._budget, 0.1
        while True:
            started = budget.work
            with budget.phase("root"):
                while not (is_over := not root.improve(state.limit)):
                    if budget.share_used > hurry_from:
                        break
                state.raise_bound(root.prove_bound())
            if (point := root.point) is not None:
                state.consider(point)
            # Routes get better with every round of their search, whatever the duals.
            is_hurried = isinstance(root, CutRoot) and not is_over
            work = (not self._is_warm) + is_hurried * (budget.work - started) / 2
            with budget.phase("heuristics"):
                self._improver.run(work, None, lambda: None)
            self._report(math.inf, 0)
            if is_over:
                return
            hurry_from *= 2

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
