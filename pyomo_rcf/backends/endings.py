"""Where Pyomo misreports how a backend's solve ended. `dialects.py` says whose is which."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pyomo_rcf.backends.replies import Reply, finite
from pyomo_rcf.lp.highs import Outcome
from pyomo_rcf.search.goal import Goal

# Takes the solver object, Pyomo's account, the goal that was set, and the objective's sense.
Ending = Callable[[Any, Reply, Goal, int], Reply]

_CPLEX_TIME_LIMITS = {11, 25, 107, 108, 131, 132}
_CPLEX_OTHER_LIMITS = {10, 12, 13, 104, 105, 106, 111, 112, 113, 114}
_XPRESS_STOPS = {1: Outcome.OUT_OF_TIME, **dict.fromkeys([2, 3, 4, 6, 9, 14], Outcome.OUT_OF_WORK)}


def as_reported(solver: Any, reply: Reply, goal: Goal, sense: int) -> Reply:
    return reply


def of_cbc(solver: Any, reply: Reply, goal: Goal, sense: int) -> Reply:
    """The bound comes from the log, rounded, and hides a gap at which a restart stopped."""
    if reply.bound is None or sense < 0:
        return replace(reply, bound=None)
    bound = reply.bound - 1e-3 - 1e-5 * abs(reply.bound)
    if reply.outcome is Outcome.OPTIMAL and reply.value is not None:
        gap = goal.gap_at(reply.value) / (1 - min(0.5, goal.relative_gap))
        if "Search completed" in (log := _log(solver)) and reply.bound == reply.value:
            stops = re.findall(r"Exiting as integer gap of (\S+)", log)
            gap = (1 + 1e-6) * max(map(float, stops), default=0.0)
        bound = max(bound if reply.bound < reply.value - 1e-3 else -math.inf, reply.value - gap)
    return replace(reply, bound=bound)


def of_glpk(solver: Any, reply: Reply, goal: Goal, sense: int) -> Reply:
    """Only the log tells an infeasible LP or a stop at the gap from others, and has the bound."""
    log = _log(solver)
    if reply.outcome is Outcome.FAILED and "HAS NO PRIMAL FEASIBLE SOLUTION" in log:
        return replace(reply, outcome=Outcome.INFEASIBLE)
    for words, outcome in ("TIME LIMIT", Outcome.OUT_OF_TIME), ("MIP GAP", Outcome.OPTIMAL):
        if re.search(rf"{words}.*SEARCH TERMINATED", log):
            bounds = re.findall(r"^\+ *\d+: .* [<>]= +(-?\d\S*)", log, re.MULTILINE)
            bound = float(bounds[-1]) - sense * 1e-9 * abs(float(bounds[-1])) if bounds else None
            return replace(reply, outcome=outcome, bound=bound)
    return reply


def of_cplex(solver: Any, reply: Reply, goal: Goal, sense: int) -> Reply:
    """Most limits come back as errors."""
    native = getattr(solver, "_solver_model", None) or getattr(solver, "_cplex_model", None)
    if reply.outcome is not Outcome.FAILED or native is None:
        return reply
    status = native.solution.get_status()
    if status in _CPLEX_TIME_LIMITS:
        return replace(reply, outcome=Outcome.OUT_OF_TIME)
    return replace(reply, outcome=Outcome.OUT_OF_WORK) if status in _CPLEX_OTHER_LIMITS else reply


def of_xpress(solver: Any, reply: Reply, goal: Goal, sense: int) -> Reply:
    """The legacy interfaces report a limit as "other" or as an error."""
    native = getattr(solver, "_solver_model", None)
    if reply.outcome is not Outcome.FAILED or native is None:
        return reply
    outcome = _XPRESS_STOPS.get(int(native.attributes.stopstatus), Outcome.FAILED)
    bound = finite(native.attributes.bestbound) if native.attributes.mipents else None
    return replace(reply, outcome=outcome, bound=bound)


def _log(solver: Any) -> str:
    return str(getattr(solver, "_log", ""))
