"""The backend as a task. HiGHS is held between its turns, and any other starts over for longer."""

from __future__ import annotations

import math
from dataclasses import replace

from pyomo_rcf.lp.budget import SECOND
from pyomo_rcf.lp.held import HeldMilp
from pyomo_rcf.lp.highs import Answer, Outcome
from pyomo_rcf.proof.normal_form import NormalForm
from pyomo_rcf.proof.problem import Problem
from pyomo_rcf.search.guessing import is_small, is_worth_solving
from pyomo_rcf.search.proving import Prover
from pyomo_rcf.search.root_task import RootTask
from pyomo_rcf.search.scheduler import BackendTask
from pyomo_rcf.search.trickle_flows import may_trickle

# About what Pyomo takes to hand a solver an entry and a row. We read them several times as fast.
_WORK_AN_ENTRY, _WORK_A_ROW = 5, 20
# HiGHS cannot be held in its presolve, which takes about twice the handover, nor in its first
# LP, which takes this for each pair of a row and an entry.
_WORK_OF_FIRST_LP = 2e-4
# Each turn of a backend that starts over is this many times the last, so that little is lost.
_FIRST_TURN, _GROWTH = 0.5 * SECOND, 4


def handing_over(problem: Problem) -> float:
    """The work that the backend would cost before its first step."""
    return _WORK_AN_ENTRY * problem.matrix.nnz + _WORK_A_ROW * problem.row_count


class Turns(BackendTask):
    """It begins with the whole model, and with what the user gave, so that it runs as alone."""

    def __init__(self, prover: Prover) -> None:
        normal, given = prover.normal, prover.normal.given
        is_given = normal.problem is given
        self.prover = self._whole = replace(
            prover, normal=normal if is_given else NormalForm.of(given)
        )
        self.core, self.limit = given.whole(), prover.state.limit
        self.answer: Answer | None = None

    def settle(self) -> Outcome:
        return self.prover.settle(self.core, self.limit, self.answer)


class HeldTurns(Turns):
    is_held = True

    def __init__(self, prover: Prover, proves: bool, runs_beside: bool = False) -> None:
        """Unless it ``proves``, it only sets the pace and finds solutions."""
        super().__init__(prover)
        self._proves, self._runs_beside, problem = proves, runs_beside, self.core.problem
        self._hints = self.prover.hints(self.core, self.limit)
        first_lp = _WORK_OF_FIRST_LP * problem.row_count * problem.matrix.nnz
        self.delay = 0.0 if runs_beside else 2 * handing_over(problem) + first_lp
        self.held: HeldMilp | None = None

    @property
    def is_over(self) -> bool:
        return self.held is not None and self.held.has_ended

    def run(self, work: float, is_alone: bool) -> None:
        prover, budget = self.prover, self.prover.budget
        assert prover.solver.hold is not None
        if not (self.held or is_alone) and self.delay > SECOND * budget.seconds_left:
            return
        held = self.held = self.held or prover.solver.hold(self.core.problem, *self._hints)
        patience = math.inf
        if not is_alone and self._runs_beside:
            patience = 0.0
        elif not is_alone and budget.shares_by_clock:
            # An LP in which it cannot be held must not use up our part of the time limit.
            patience = work / SECOND + max(_FIRST_TURN / SECOND, budget.elapsed) * _GROWTH
        state = prover.state
        has_no_bound = state.proved_by == "backend" or state.bound == -math.inf
        if is_alone and self._proves and has_no_bound and prover.goal.target < math.inf:
            # We have nothing to add, and would not stop at a first solution. So we need not look.
            work = math.inf
        held.run(work, patience)
        self.spent, self.bound = held.spent, held.bound

    def tell(self) -> None:
        held, state = self.held, self.prover.state
        if held is None or self.answer is not None:
            return
        if (news := held.news()).outcome is not Outcome.UNFINISHED:
            self.answer = news
            return
        is_better = held.value < state.value
        self.prover.take(
            self.core, self.limit, news if is_better else replace(news, points=()), self._proves
        )
        # A start changes its path, for better or worse. Past its own root heuristics, and where
        # ours would halve its gap, it is nearly always for the better.
        is_clear = state.value - held.bound < (held.value - held.bound) / 2
        if held.nodes and is_clear and state.solution is not None:
            held.suggest(state.solution)

    def close(self) -> None:
        if self.held is not None:
            with self.prover.budget.phase("backend"):
                self.held.close()


class GrowingTurns(Turns):
    """Each has the core that the incumbent leaves by then."""

    def __init__(self, prover: Prover, root: RootTask) -> None:
        super().__init__(prover)
        self._on_cores, self._root = prover, root
        self._turn = _FIRST_TURN + _GROWTH * handing_over(self.core.problem)
        self.delay, self._is_last = self._turn / _GROWTH, False

    @property
    def is_over(self) -> bool:
        """With no answer, `settle` gives it a last turn with all the time that is left."""
        return self._is_last or self.answer is not None

    def run(self, work: float, is_alone: bool) -> None:
        state, budget, seconds = self.prover.state, self.prover.budget, self._turn / SECOND
        # With no time for a turn after this one, the side that is ahead gets all that is left.
        is_ahead = state.point is None or state.proved_by == "backend"
        is_last = is_alone or not self.prover.solver.takes_turns
        is_last |= is_ahead and _GROWTH * seconds > budget.seconds_left
        if not (is_last or seconds < budget.seconds_left) or not self._choose_core(is_alone):
            return
        prover, core, self._is_last = self.prover, self.core, is_last
        if is_last:
            return
        answer = Answer(Outcome.OUT_OF_TIME)
        with budget.holding_back(0, at_most=seconds):
            answer = prover.solver.solve(core.problem, *prover.hints(core, self.limit))
        self.spent, self._turn = self.spent + self._turn, _GROWTH * self._turn
        if answer.outcome is not Outcome.OUT_OF_TIME:
            self.answer = answer
        elif budget.shares_by_clock:
            # How far it came depends on the clock, so two runs would otherwise differ.
            prover.take(core, self.limit, answer, is_proof=not may_trickle(core.problem))
            self.bound = answer.bound

    def _choose_core(self, is_alone: bool) -> bool:
        """Says whether any solution may be left.

        Our rows can also slow it down. So while it guards our tasks, it gets only a small core.
        """
        state, root = self.prover.state, self._root
        self.limit = limit = state.limit
        self.prover, self.core = self._whole, self._whole.normal.given.whole()
        if root.is_solved and root.root.suits_guesses and (limit < math.inf or root.root.adds_rows):
            if (core := root.root.core(limit)) is None:
                state.raise_bound(state.beyond(limit))
                return False
            if is_worth_solving(core, root) if is_alone else is_small(core):
                self.prover, self.core = self._on_cores, core
        return True
