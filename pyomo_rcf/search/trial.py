"""Would the solver gain on this model? A short race against HiGHS says so."""

from __future__ import annotations

from contextlib import closing, suppress
from dataclasses import replace
from enum import Enum, auto

from scipy import sparse

from pyomo_rcf.lp.budget import SECOND, Budget, OutOfTime
from pyomo_rcf.proof.problem import Problem
from pyomo_rcf.search.plan import ALL, plan_for
from pyomo_rcf.search.proving import own_prover
from pyomo_rcf.search.scheduler import HEAD_START, Scheduler
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.search.tasks import Tasks
from pyomo_rcf.search.ties import GOAL
from pyomo_rcf.search.turns import HeldTurns, handing_over


class Verdict(Enum):
    FASTER = auto()
    AHEAD = auto()
    NO_GAIN = auto()


def trial(problem: Problem, ones: sparse.csc_array | None, budget: Budget) -> Verdict | None:
    """For about a second of work. None if the time limit comes first."""
    with suppress(OutOfTime):
        own = Budget(budget.seconds_left)
        plan, handover = (
            plan_for(problem, dominance=True, scope=replace(ALL, ones=ones)),
            handing_over(problem),
        )
        state = SearchState(plan, GOAL, own)
        prover = own_prover(plan, state, own, GOAL)
        tasks, highs = Tasks(plan, prover, True, 1, 1), HeldTurns(prover, proves=False)
        with closing(Scheduler(tasks.all, highs, state, own, HEAD_START + handover)) as turns:
            turns.run(lambda: turns.has_tasks and turns.work + highs.spent < SECOND + handover)
            if not state.is_done:
                is_ahead = turns.has_tasks and not highs.is_over and turns.odds > 1
                return Verdict.AHEAD if is_ahead else Verdict.NO_GAIN
            if (work := 2 * turns.work - handover - highs.spent) > 0:
                highs.run(work, is_alone=True)
            return Verdict.NO_GAIN if highs.is_over else Verdict.FASTER
    return None
