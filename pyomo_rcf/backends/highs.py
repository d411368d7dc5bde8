"""Hand a core to HiGHS as arrays."""

from __future__ import annotations

from pyomo_rcf.backends.backend import Backend
from pyomo_rcf.lp.highs import Answer, refused_option, solve_milp, tuning_for
from pyomo_rcf.proof.problem import Floats, Problem
from pyomo_rcf.search.goal import Goal

__all__ = ["refused_option", "solve_core"]

# Guesses run in HiGHS, so with this backend their verdicts are its own.
RUNS_GUESSES, TAKES_WATCHER = True, False


def solve_core(
    backend: Backend, core: Problem, goal: Goal, start: Floats | None, *, is_whole: bool
) -> Answer:
    # The whole model gets HiGHS's defaults, so that it runs as it would alone.
    options = {**({} if is_whole else tuning_for(core)), **backend.settings.options(goal)}
    log = backend.log.write_for_backend if backend.log.for_backend else None
    return solve_milp(core, backend.budget, options, start, log=log)
