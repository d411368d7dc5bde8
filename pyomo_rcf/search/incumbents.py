"""A cutoff for `rcf.fix`: the solver's tasks, for as long as they gain enough to pay."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass

from pyomo_rcf.duals.root_node import RootNode
from pyomo_rcf.lp.budget import SECOND, Budget, OutOfTime
from pyomo_rcf.lp.held import solve_milp
from pyomo_rcf.lp.root import InfeasibleRelaxation, LpFailure
from pyomo_rcf.lp.scaling import well_scaled
from pyomo_rcf.proof.hull import Hull
from pyomo_rcf.proof.normal_form import NormalForm
from pyomo_rcf.proof.problem import Floats
from pyomo_rcf.search import prospects
from pyomo_rcf.search.branching import Pseudocosts
from pyomo_rcf.search.deepening import Deepening
from pyomo_rcf.search.forecast import SMALL_CORE
from pyomo_rcf.search.plan import Plan, Step
from pyomo_rcf.search.proving import own_prover
from pyomo_rcf.search.root_task import root_of
from pyomo_rcf.search.roots import LpRoot, TreeRoot
from pyomo_rcf.search.scheduler import HEAD_START, ODDS, SLICE, Scheduler
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.search.tasks import Tasks
from pyomo_rcf.search.ties import GOAL, TiesState
from pyomo_rcf.search.tree import FEW_NODES
from pyomo_rcf.search.turns import HeldTurns, handing_over

# However well it goes. That solve may have a time limit which we do not know of.
_MOST_WORK = 20 * SECOND
# The root of 100 customers with windows mostly needs less.
_WORK_FOR_ROUTES = 2 * SECOND


@dataclass(eq=False)
class CutoffSearch:
    plan: Plan
    # Solves the given problem's LP, once.
    lp: Callable[[], RootNode]
    # Of blocks or of a graph, if the call is to use them.
    own_root: TreeRoot | None
    budget: Budget
    workers: int
    # The root of the trees that ran, and what they learned about branching.
    tree_root: TreeRoot | None = None
    costs: Pseudocosts | None = None
    rival_root: TreeRoot | None = None
    has_run: bool = False

    def good_points(
        self, ties: float | None, may_give_up: bool
    ) -> Iterator[tuple[Floats, Hull | None]]:
        """The likeliest first. The caller checks them against the whole model.

        With a tolerance for ``ties``, a point may come with the hull of all that are as good.
        """
        plan, budget, lp = self.plan, self.budget, self.lp
        if may_give_up and self.own_root is None and plan.strong is not None:
            self._solve_lp_with_links()
        if self.own_root is None and not len(lp().problem.fractional(lp().root.point)):
            yield lp().root.point, None
        if (root := self._root(may_give_up)) is not None:
            state = (
                SearchState(plan, GOAL, budget) if ties is None else TiesState(plan, ties, budget)
            )
        else:
            plan, root = Plan(NormalForm.of(plan.normal.given), lp().strong), LpRoot(lp(), budget)
            state = SearchState(plan, GOAL, budget)
            if may_give_up:
                prospects.require_enough_columns(lp())
                state.set_cutoff(prospects.worst_that_pays(lp()))
        self._run(plan, root, state, may_give_up)
        if state.solution is not None:
            yield state.solution, state.hull() if isinstance(state, TiesState) else None
        elif may_give_up:
            budget.check()
            if state.is_closed:
                # If the LP is infeasible too, that is an error which names its rows.
                lp()
            raise prospects.NoProspect("a short search found no solution that would fix much")
        # Rows that we cannot read may refuse the best, and accept another.
        options = {"threads": 1, "mip_max_nodes": FEW_NODES**2}
        for point in solve_milp(well_scaled(lp().problem), budget, options).points:
            yield point, None
        budget.check()

    def trees_under(self, state: TiesState) -> None:
        """For a state that has a cutoff or a solution already."""
        may_give_up = not prospects.is_tiny(self.plan.normal.given)
        with suppress(prospects.NoProspect):
            if (root := self._root(may_give_up)) is not None:
                self._run(self.plan, root, state, may_give_up=True)

    def priced_routes(self, limit: float) -> TreeRoot | None:
        """Where no tree has ended, their thresholds fix the most. None if they take too long."""
        rival, budget = self.plan.rival, self.budget
        if rival is None:
            return None
        end = budget.work + _WORK_FOR_ROUTES + 4 * handing_over(self.plan.normal.given)
        with suppress(LpFailure), budget.holding_back(0.5):
            root = self.rival_root or root_of(rival, budget)
            while root.improve(limit) and budget.work < end:
                pass
            return root if root.bound > -math.inf else None
        return None

    def _solve_lp_with_links(self) -> None:
        """The user's solver does not solve that one, and may need far less time."""
        budget = self.budget
        end = budget.work + HEAD_START + 4 * handing_over(self.plan.normal.given)
        budget.interlude = lambda: budget.work > end
        try:
            self.lp()
        except OutOfTime:
            if budget.seconds_left <= 0:
                raise
            raise prospects.NoProspect("its LP with links takes long") from None
        finally:
            budget.interlude = bool

    def _root(self, may_give_up: bool) -> TreeRoot | None:
        """None unless our own tree is to run."""
        plan, budget = self.plan, self.budget
        if self.own_root is not None or not (plan.has_tree and plan.relaxation is Step.LP):
            return self.own_root
        try:
            is_given = plan.normal.problem is plan.normal.given
            root = LpRoot(self.lp(), budget) if is_given else root_of(plan, budget)
        except (LpFailure, InfeasibleRelaxation):
            return None
        assert isinstance(root, LpRoot)
        if may_give_up:
            prospects.require_enough_columns(root.lp)
        return root if root.suits_a_tree else None

    def _run(self, plan: Plan, root: TreeRoot, state: SearchState, may_give_up: bool) -> None:
        """HiGHS sets the pace: the user's solve would by then have ended, or be well ahead."""
        budget, self.has_run = self.budget, True
        prover = own_prover(plan, state, budget, GOAL)
        tasks, highs = Tasks(plan, prover, False, 1, self.workers), HeldTurns(prover, proves=False)
        tasks.root.begun = root
        handover = handing_over(plan.normal.given)
        head_start = (HEAD_START if plan.has_tree else SLICE) + handover
        scheduler = Scheduler(tasks.all, highs, state, budget, head_start)

        def goes_on() -> bool:
            is_spent = scheduler.work + highs.spent > _MOST_WORK + handover
            if is_spent and (may_give_up or state.point is not None):
                return False
            if plan.splits and scheduler.work > SECOND and _keeps_too_much(state, tasks.tree):
                return False
            # Unless we are in the lead, more work pays only while the trees fix enough.
            fixes = tasks.tree is None or tasks.tree.fixes_much or not tasks.tree.columns
            pays = scheduler.work < head_start or scheduler.odds > ODDS / (2 if fixes else 1)
            if scheduler.has_tasks and pays:
                return True
            nodes = highs.held.nodes if highs.held else 0
            return not may_give_up and nodes <= (FEW_NODES**2 if state.point is None else 0)

        with budget.holding_back(0.5), closing(scheduler):
            scheduler.run(goes_on)
            if highs.answer is not None:
                highs.prover.take(highs.core, highs.limit, highs.answer, is_proof=False)
        if tasks.rival is not None:
            self.rival_root = tasks.rival.root.begun
        if tasks.tree is not None and tasks.tree.is_ready:
            self.tree_root, self.costs = root, tasks.tree.costs


def _keeps_too_much(state: SearchState, tree: Deepening | None) -> bool:
    """The leaves so far keep so many of the tree's columns free that the rest of it cannot pay."""
    if not (isinstance(state, TiesState) and tree and tree.columns):
        return False
    return state.free_count > SMALL_CORE * tree.columns
