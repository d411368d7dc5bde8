"""A backend for the length of one solve: its object, the user's settings, its clock and its log."""

from __future__ import annotations

import importlib
import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

from pyomo.contrib.solver.common.base import SolverBase

from pyomo_rcf.backends.dialects import dialect_of
from pyomo_rcf.backends.interfaces import Call, interface_for, wraps_solvers
from pyomo_rcf.backends.log import Log
from pyomo_rcf.backends.replies import Reply
from pyomo_rcf.backends.settings import Settings
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.highs import Outcome
from pyomo_rcf.search.goal import Goal

# A solver object's settings, in the words of the newer interfaces and of APPSI.
_CONFIGURED = {
    "time_limit": "time_limit",
    "rel_gap": "relative_gap",
    "mip_gap": "relative_gap",
    "abs_gap": "absolute_gap",
}
# When time runs out, solvers also say these.
_DOUBTFUL_IF_LATE = Outcome.FAILED, Outcome.OUT_OF_WORK, Outcome.INFEASIBLE


class Backend:
    def __init__(
        self, solver: Any, options: Mapping[str, Any], given: Mapping[str, Any], log: Log
    ) -> None:
        """``options`` are in the backend's words, and ``given`` in those of `_CONFIGURED`."""
        self.solver, self.log = solver, log
        self.dialect = dialect_of(solver)
        self.interface = interface = interface_for(solver, self.dialect)
        self.settings = settings = Settings(self.dialect)
        self.surroundings = self.dialect.surroundings(solver)
        settings.inherit(self.surroundings.options)
        for name, role in _CONFIGURED.items():
            settings.tighten(role, interface.configured(name))
        settings.read(dict(interface.own_options().items()))
        settings.read(options)
        for name, role in _CONFIGURED.items():
            settings.tighten(role, given.get(name))
        settings.threads = interface.configured("threads") or given.get("threads")
        # APPSI's legacy face overrides its own switch.
        is_set = isinstance(solver, SolverBase) and interface.configured(self.dialect.start)
        self.is_warm = bool(given.get("warmstart_discrete_vars") or is_set)
        log.backends_file = settings.log or interface.configured("logfile")
        self.budget = Budget(settings.time_limit)
        self.last_reply: Reply | None = None

    @property
    def is_listed(self) -> bool:
        return bool(self.dialect.modules)

    def translates(self, name: str) -> bool:
        """Whether `pass_on` has a keyword or an option for this setting of ours."""
        if name in ("time_limit", "warmstart_discrete_vars"):
            return not wraps_solvers(self.solver)
        return bool(getattr(self.dialect, _CONFIGURED.get(name, name), None))

    def unknown_setting(self, model: Any) -> str | None:
        """The first that we neither honour nor know to be harmless, as a reason."""
        settings = self.settings
        if self.interface.holds(model):
            return "it holds a copy of its own, as after set_instance()"
        if getattr(self.solver, "_callback", None):
            return "it has a callback"
        names = [f"the option {name}" for name in settings.others if not settings.is_harmless(name)]
        names += [f"the setting {name}" for name in self.interface.unknown_configuration()]
        around, place = self.surroundings
        names += [f"{name} in {place}" for name in around if not settings.is_harmless(name)]
        return f"of {names[0]}" if names else None

    def arrays(self, name: Any, wants_watcher: bool) -> Any:
        """Our module that hands it arrays, if any. An object is called as it is if it can be."""
        if self.dialect.arrays is None:
            return None
        own_name, module = self.dialect.arrays
        is_direct = name == own_name
        if not is_direct and not (wants_watcher and hasattr(self.solver, "CONFIG")):
            return None
        arrays = importlib.import_module(f"{__package__}.{module}")
        return arrays if is_direct or arrays.TAKES_WATCHER else None

    @contextmanager
    def session(self, logfile: Any) -> Iterator[None]:
        with ExitStack() as stack:
            if logfile:
                stack.enter_context(self.log.copied_to(logfile))
            stack.enter_context(self.interface.borrowed())
            stack.enter_context(self.dialect.against_hanging(self.solver))
            yield

    def pass_on(self, problem: Any, keywords: Mapping[str, Any]) -> Any:
        """One call of its legacy ``solve``, which loads the solution and gives the results."""
        settings = self.settings
        call = Call(settings.as_written(), settings.time_limit, self.is_warm, keywords, self.log)
        return self.interface.pass_on(problem, call)

    def solve(
        self,
        model: Any,
        goal: Goal,
        *,
        warm: bool,
        sense: int = 1,
        keywords: Mapping[str, Any] | None = None,
        as_written: bool = False,
    ) -> Reply:
        seconds = self.budget.seconds_left
        if seconds <= 0:
            return Reply(Outcome.OUT_OF_TIME)
        options = self.settings.as_written() if as_written else self.settings.options(goal, sense)
        limit = None if seconds == math.inf else seconds
        reply = self.interface.solve(model, Call(options, limit, warm, keywords or {}, self.log))
        reply = self.dialect.ending(self.interface.solver, reply, goal, sense)
        # Some interfaces have one word for a cutoff, which is a proof, and for a target.
        may_be_target = reply.values is not None or goal.bound_target < math.inf
        if reply.outcome is Outcome.CUT_OFF and may_be_target:
            reply = replace(reply, outcome=Outcome.OUT_OF_WORK)
        if reply.outcome in _DOUBTFUL_IF_LATE and self.budget.seconds_left <= 0:
            bound = reply.bound if reply.outcome is Outcome.OUT_OF_WORK else None
            reply = replace(reply, outcome=Outcome.OUT_OF_TIME, bound=bound)
        self.last_reply = reply
        return reply
