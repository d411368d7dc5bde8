"""One way to call a solver object for each of Pyomo's kinds of interface."""

from __future__ import annotations

import copy
import inspect
import math
import subprocess
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

from pyomo.common.config import ConfigDict
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.opt.base.solvers import OptSolver
from pyomo.solvers.plugins.solvers.direct_or_persistent_solver import DirectOrPersistentSolver
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from pyomo_rcf.backends.dialects import Dialect
from pyomo_rcf.backends.log import Log
from pyomo_rcf.backends.replies import Reply, read_legacy, read_new
from pyomo_rcf.lp.highs import Outcome
from pyomo_rcf.modeling.components import import_suffixes, is_kernel
from pyomo_rcf.modeling.versions import lost_suffixes

_FOR_INSTANCE = "symbolic_solver_labels", "skip_trivial_constraints", "output_fixed_variable_bounds"
_READ_OR_HARMLESS = {
    *("time_limit", "rel_gap", "mip_gap", "abs_gap", "threads", "solver_options", "logfile"),
    *("warmstart", "warmstart_discrete_vars", "tee", "stream_solver", "timer", "report_timing"),
    *("load_solution", "load_solutions", "raise_exception_on_nonoptimal_result", "working_dir"),
    *("symbolic_solver_labels", "executable", "solver_output_logger", "log_level"),
}
# By persistent solver object, the backend's own model that we last gave it.
_SET_BY_US: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Call:
    options: dict[str, Any]
    seconds: float | None
    warm: bool
    keywords: Mapping[str, Any]
    log: Log


def wraps_solvers(solver: Any) -> bool:
    """As multistart, GDPopt and MindtPy do. They have keywords of their own, and none of ours."""
    if isinstance(solver, OptSolver):
        return bool(solver._metasolver)
    has_keywords = isinstance(getattr(solver, "CONFIG", None), ConfigDict)
    return has_keywords and not isinstance(solver, SolverBase)


def interface_for(solver: Any, dialect: Dialect) -> Legacy:
    if wraps_solvers(solver) and not isinstance(solver, OptSolver):
        return _Meta(solver, dialect)
    # Behind Pyomo's legacy face is a newer interface, which we call unless `solve` is the user's.
    is_wrapped = isinstance(solver, LegacySolverWrapper)
    if is_wrapped and getattr(solver.solve, "__func__", None) is not LegacySolverWrapper.solve:
        return _Wrapped(solver, dialect)
    for kind, interface in (
        (SolverBase, _New),
        (PersistentSolver, _Persistent),
        (DirectOrPersistentSolver, _Direct),
        (OptSolver, _Program),
    ):
        if isinstance(solver, kind):
            return interface(solver, dialect)
    return Legacy(solver, dialect)


class Legacy:
    """Anything with the legacy ``solve``, such as APPSI's solvers."""

    takes_files = False

    def __init__(self, solver: Any, dialect: Dialect) -> None:
        self.solver, self._dialect = solver, dialect

    def own_options(self) -> Any:
        """The live mapping in which the object keeps its options."""
        return getattr(self.solver, "options", {})

    def configured(self, name: str) -> Any:
        return getattr(getattr(self.solver, "config", None), name, None)

    @property
    def instance(self) -> Any:
        """The model of which a persistent object has a copy. The user may have edited that."""
        if not hasattr(self.solver, "set_instance"):
            return None
        return getattr(self.solver, "_model", getattr(self.solver, "_pyomo_model", None))

    def holds(self, model: Any) -> bool:
        return self.instance is model

    def unknown_configuration(self) -> Iterator[str]:
        """The object's settings that are off their defaults, and that we do not read."""
        for place in "config", "update_config":
            if isinstance(config := getattr(self.solver, place, None), ConfigDict):
                for name in config:
                    if name not in _READ_OR_HARMLESS and _is_changed(config.get(name)):
                        yield f"{place}.{name}"

    def fills_for_milp(self, suffix: str) -> bool:
        filled = self._dialect.milp_suffixes
        # The newer interfaces know no slacks.
        if suffix == "slack" and isinstance(self.solver, SolverBase):
            return False
        return filled is None or suffix in filled

    def takes(self, keyword: str) -> bool:
        if keyword in ("keepfiles", "solnfile"):
            return self.configured("keepfiles") is not None
        is_named = keyword in inspect.signature(self.solver.solve).parameters
        return is_named and keyword not in ("suffixes", "solver_io")

    @contextmanager
    def borrowed(self) -> Iterator[None]:
        """Without the object's own options, which we read and translate, and as it was after."""
        options = self.own_options()
        kept = dict(options.items())
        try:
            _replace(options, {})
            yield
        finally:
            _replace(options, kept)

    def pass_on(self, problem: Any, call: Call) -> Any:
        return self._run(problem, call.log, self._keywords(call))

    def solve(self, model: Any, call: Call) -> Reply:
        keywords = {**self._keywords(call), "load_solutions": False}
        with _with_solutions(model):
            try:
                results = self._run(model, call.log, keywords)
            except subprocess.TimeoutExpired:
                return Reply(Outcome.OUT_OF_TIME)
            default = getattr(self.solver, "_default_variable_value", None)
            reply = read_legacy(model, results, default)
        if reply.values is not None:
            reply.suffixes.update(lost_suffixes(self.solver, results))
        # APPSI puts slacks into its results only beside duals.
        wants_slacks = any(suffix.local_name == "slack" for suffix in import_suffixes(model))
        if wants_slacks and reply.values is not None and hasattr(self.solver, "get_slacks"):
            reply.suffixes["slack"] = list(self.solver.get_slacks().items())
        return reply

    def _keywords(self, call: Call) -> dict[str, Any]:
        keywords = {**call.keywords, "options": dict(call.options)}
        if call.seconds is not None:
            self._set_time_limit(keywords, call.seconds)
        if call.warm:
            self._set_start(keywords)
        return keywords

    def _set_time_limit(self, keywords: dict[str, Any], seconds: float) -> None:
        # Solvers that run as programs may take whole seconds only.
        keywords["timelimit"] = seconds if hasattr(self.solver, "config") else math.ceil(seconds)

    def _set_start(self, keywords: dict[str, Any]) -> None:
        if getattr(self.solver, "warm_start_capable", bool)():
            keywords["warmstart"] = True

    def _run(self, model: Any, log: Log, keywords: dict[str, Any]) -> Any:
        with log.catching_stdout():
            return self.solver.solve(model, tee=bool(log.for_backend), **keywords)


class _Meta(Legacy):
    """Wraps solvers, and refuses each keyword that is not in its ``CONFIG``."""

    def takes(self, keyword: str) -> bool:
        return keyword in self.solver.CONFIG

    def _set_time_limit(self, keywords: dict[str, Any], seconds: float) -> None:
        if self.takes("time_limit"):
            keywords["time_limit"] = max(1, math.ceil(seconds))

    def _run(self, model: Any, log: Log, keywords: dict[str, Any]) -> Any:
        if log.for_backend and self.takes("tee"):
            keywords["tee"] = True
        elif log.for_backend:
            log.say("It has no log. Ask for that of its solvers, in the keywords that they get.")
        if not keywords["options"]:
            del keywords["options"]
        with log.catching_stdout():
            return self.solver.solve(model, **keywords)


class _Program(Legacy):
    """Hands its other keywords to a file writer."""

    takes_files = True

    def takes(self, keyword: str) -> bool:
        return keyword not in ("save_results", "solver_io")

    def _set_time_limit(self, keywords: dict[str, Any], seconds: float) -> None:
        # The keyword kills the program when it is late, and not every program is told of it.
        super()._set_time_limit(keywords, seconds)
        if name := self._dialect.name("time_limit"):
            keywords["options"][name] = keywords["timelimit"]


class _Direct(_Program):
    takes_files = False

    def takes(self, keyword: str) -> bool:
        return keyword in (*_FOR_INSTANCE, "keepfiles", "suffixes", "report_timing")

    def _set_time_limit(self, keywords: dict[str, Any], seconds: float) -> None:
        # These ignore the keyword.
        if name := self._dialect.name("time_limit"):
            keywords["options"][name] = seconds


class _Persistent(_Direct):
    @property
    def instance(self) -> Any:
        is_ours = _SET_BY_US.get(self.solver) is self.solver._solver_model
        return None if is_ours else self.solver._pyomo_model

    def _run(self, model: Any, log: Log, keywords: dict[str, Any]) -> Any:
        for_instance = {name: keywords.pop(name) for name in _FOR_INSTANCE if name in keywords}
        if not self.holds(model):
            if self.instance is not None:
                # The user's copy of another model is not ours to replace.
                self.solver = copy.copy(self.solver)
                self.solver._solver_model = None
            self.solver.set_instance(model, **for_instance)
            _SET_BY_US[self.solver] = self.solver._solver_model
        return super()._run(model, log, keywords)


class _Wrapped(Legacy):
    """Pyomo's legacy face on a newer interface. It stores each call's arguments in the solver."""

    @contextmanager
    def borrowed(self) -> Iterator[None]:
        with super().borrowed(), self._config_kept():
            yield

    @contextmanager
    def _config_kept(self) -> Iterator[None]:
        config = self.solver.config
        kept = {name: config[name] for name in config if name != "solver_options"}
        try:
            yield
        finally:
            _replace(config.solver_options, {})
            for name, value in kept.items():
                if config[name] is not value:
                    config[name] = value

    def solve(self, model: Any, call: Call) -> Reply:
        with self._config_kept():
            return super().solve(model, call)

    def _set_start(self, keywords: dict[str, Any]) -> None:
        if self._dialect.start in self.solver.config:
            self.solver.config[self._dialect.start] = True

    def _run(self, model: Any, log: Log, keywords: dict[str, Any]) -> Any:
        return self.solver.solve(model, tee=log.for_backend, **keywords)


class _New(Legacy):
    def own_options(self) -> Any:
        return self.solver.config.solver_options

    def takes(self, keyword: str) -> bool:
        return keyword in self.solver.config

    def solve(self, model: Any, call: Call) -> Reply:
        keywords = {**call.keywords, "solver_options": call.options, "time_limit": call.seconds}
        if call.warm and self.takes(self._dialect.start):
            keywords[self._dialect.start] = True
        solver = self.solver
        inner: Any = (
            super(LegacySolverWrapper, solver)
            if isinstance(solver, LegacySolverWrapper)
            else solver
        )
        results = inner.solve(
            model,
            tee=call.log.for_backend,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            **keywords,
        )
        return read_new(model, results)


@contextmanager
def _with_solutions(model: Any) -> Iterator[None]:
    """Legacy solvers keep their symbols there, and a block has none."""
    with ExitStack() as undo:
        if not is_kernel(model) and not hasattr(model, "solutions"):
            model.solutions = ModelSolutions(model)
            undo.callback(delattr, model, "solutions")
        yield


def _is_changed(setting: Any) -> bool:
    if isinstance(setting, ConfigDict):
        return any(_is_changed(setting.get(name)) for name in setting)
    return bool(setting._userSet and (setting.value() or None) != (setting._default or None))


def _replace(options: Any, entries: Mapping[str, Any]) -> None:
    for name in list(options.keys()):
        del options[name]
    for name, value in entries.items():
        options[name] = value
