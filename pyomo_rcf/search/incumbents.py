"""Good solutions with no backend, to take a cutoff from. The more one would fix, the more work."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from pyomo_rcf.duals.root_node import RootNode, solve_root_node
from pyomo_rcf.lp.budget import SECOND, Budget
from pyomo_rcf.lp.root import InfeasibleRelaxation, LpFailure
from pyomo_rcf.proof.hull import Hull
from pyomo_rcf.proof.normal_form import NormalForm
from pyomo_rcf.proof.problem import Floats
from pyomo_rcf.search import prospects
from pyomo_rcf.search.branching import Pseudocosts
from pyomo_rcf.search.goal import Goal
from pyomo_rcf.search.heuristics.short_searches import search_in_step, search_thoroughly
from pyomo_rcf.search.heuristics.sub_mips import candidates, first_points
from pyomo_rcf.search.plan import Plan
from pyomo_rcf.search.roots import BlockRoot, LpRoot, OwnRoot, TreeRoot
from pyomo_rcf.search.schedule import Schedule, tells_columns_apart
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.search.ties import TiesState

_FOR_AN_INCUMBENT, _FOR_A_HULL, _WORK_AN_ENTRY = 6 * SECOND, 20 * SECOND, 10


@dataclass(eq=False)
class CutoffSearch:
    plan: Plan
    # Solves the given problem's LP, once.
    lp: Callable[[], RootNode]
    own_root: OwnRoot | None
    budget: Budget
    workers: int
    # The root of the trees that ran, and what they learned about branching.
    tree_root: TreeRoot | None = None
    costs: Pseudocosts | None = None

    def good_points(
        self, ties: float | None, is_thorough: bool, may_give_up: bool
    ) -> Iterator[tuple[Floats, Hull | None]]:
        """The likeliest first. The caller checks them against the whole model.

        With a tolerance for ``ties``, a point may come with the hull of all that are as good.
        """
        plan, budget, lp = self.plan, self.budget, self.lp
        if self.own_root is None and not len(lp().problem.fractional(lp().root.point)):
            yield lp().root.point, None
        state = own = SearchState(Plan(NormalForm.of(plan.normal.given)), Goal(1e-6, 0), budget)
        with suppress(LpFailure, InfeasibleRelaxation), budget.holding_back(0.5):
            if (root := self._root(may_give_up)) is not None:
                state = SearchState(plan, Goal(1e-6, 0), budget)
                state = state if ties is None else TiesState(plan, ties, budget)
                self._run_trees(root, state)
            if root is None or (isinstance(root, BlockRoot) and root.has_lost_to_lp):
                if may_give_up:
                    prospects.require_telling_duals(lp())
                    search_in_step(lp(), own, budget)
                else:
                    search_thoroughly(lp(), own, budget, is_thorough)
        if (best := min(state, own, key=lambda state: state.value)).solution is not None:
            yield best.solution, best.hull() if isinstance(best, TiesState) else None
        elif may_give_up:
            budget.check()
            if state.is_closed:
                # If the LP is infeasible too, that is an error which names its rows.
                lp()
            raise prospects.NoProspect("a short search found no solution that would fix much")
        yield from ((point, None) for point in first_points(lp().problem, budget))
        yield from ((point, None) for point in candidates(lp().problem, lp().root, budget))

    def trees_under(self, state: TiesState) -> None:
        """For a state that has a cutoff or a solution already."""
        stops = LpFailure, InfeasibleRelaxation, prospects.NoProspect
        with suppress(*stops), self.budget.holding_back(0.5):
            if (root := self._root(not prospects.is_tiny(self.plan.normal.given))) is not None:
                self._run_trees(root, state)

    def _root(self, may_give_up: bool) -> TreeRoot | None:
        """None unless our own tree is to run."""
        plan = self.plan
        if self.own_root is not None:
            return self.own_root
        has_tree = plan.has_tree and plan.decomposition is None
        if has_tree and plan.normal.problem is not plan.normal.given:
            node = solve_root_node(plan.normal.problem, plan.strong, self.budget)
        else:
            node = self.lp()
        if may_give_up:
            prospects.require_telling_duals(node)
        return root if has_tree and tells_columns_apart(root := LpRoot(node, self.budget)) else None

    def _run_trees(self, root: TreeRoot, state: SearchState) -> None:
        for_size = _WORK_AN_ENTRY * root.problem.matrix.nnz
        most = _FOR_A_HULL if isinstance(state, TiesState) else _FOR_AN_INCUMBENT
        schedule = Schedule(self.plan, root, state, self.budget, lambda *_: None, self.workers)
        share = prospects.share_of_full_effort(root.lp) if isinstance(root, LpRoot) else 1
        self.tree_root, self.costs = root, schedule.lessons().costs
        schedule.run(share * (most + for_size), share * (_FOR_AN_INCUMBENT + for_size))
