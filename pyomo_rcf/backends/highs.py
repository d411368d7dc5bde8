"""Hand a core to HiGHS as arrays."""

from __future__ import annotations

from collections.abc import Callable

from pyomo_rcf.backends.backend import Backend
from pyomo_rcf.lp.held import HeldMilp, solve_milp
from pyomo_rcf.lp.highs import Answer, refused_option, tuning_for
from pyomo_rcf.proof.problem import Floats, Problem
from pyomo_rcf.search.goal import Goal

__all__ = ["hold", "refused_option", "solve_core"]

TAKES_WATCHER = False


def solve_core(
    backend: Backend, core: Problem, goal: Goal, start: Floats | None, *, is_whole: bool
) -> Answer:
    # The whole model gets HiGHS's defaults, so that it runs as it would alone.
    options = {**({} if is_whole else tuning_for(core)), **backend.settings.options(goal)}
    return solve_milp(core, backend.budget, options, start, _log(backend))


def hold(backend: Backend, whole: Problem, goal: Goal, start: Floats | None) -> HeldMilp:
    return HeldMilp(whole, backend.budget, backend.settings.options(goal), start, _log(backend))


def _log(backend: Backend) -> Callable[[str], None] | None:
    return backend.log.write_for_backend if backend.log.for_backend else None
