"""The solver as ``pyomo.environ.SolverFactory`` hands it out, and the registration of both."""

from __future__ import annotations

from typing import Any

from pyomo.common.collections import Bunch
from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError
from pyomo.opt import SolverResults, check_optimal_termination
from pyomo.opt.base.solvers import OptSolver

from pyomo_rcf.backends.backend import Backend
from pyomo_rcf.backends.dialects import Dialect
from pyomo_rcf.backends.interfaces import interface_for
from pyomo_rcf.modeling.fixings import release_stale
from pyomo_rcf.modeling.garbage import without_full_collections
from pyomo_rcf.modeling.validation import require_concrete
from pyomo_rcf.modeling.versions import register_solver
from pyomo_rcf.plugins import legacy_results
from pyomo_rcf.plugins.solver import SHARED_NAMES, RCFSolver, given_in, is_our_value, with_options
from pyomo_rcf.solving import dispatch

_FOR_FACTORY = "executable", "solver_io", "manage_env", "validate"
# Among the backend's options these are ours.
_OURS = "backend", "rel_gap", "abs_gap", "workers", *SHARED_NAMES
# Where a call is passed on, each of these that is set must reach the backend, or else be named.
_NOT_TO_LOSE = (
    *("time_limit", "threads", "rel_gap", "mip_gap", "abs_gap"),
    *("warmstart_discrete_vars", "certify"),
)


class _Options(Bunch):
    """The ``options`` of a legacy solver, with two methods that those of a newer one have."""

    def value(self) -> dict[str, Any]:
        return dict(self)

    def set_value(self, options: Any) -> None:
        entries = dict((options or {}).items())
        self.clear()
        dict.update(self, entries)


class LegacyRCFSolver(LegacySolverWrapper, RCFSolver):
    """Returns a status, as ``cbc`` does, where Pyomo's own wrapper would raise."""

    def __init__(self, **options: Any) -> None:
        for_factory = {name: options.pop(name, None) for name in _FOR_FACTORY}
        if "timelimit" in options:
            options["time_limit"] = options.pop("timelimit")
        super().__init__(**{"raise_exception_on_nonoptimal_result": False, **options})
        self._delegate.for_factory = {n: v for n, v in for_factory.items() if v is not None}
        # On assignment, Pyomo would copy the entries into the configuration instead.
        self.__dict__["options"] = self._delegate.options = own = _Options()
        own.set_value(self.config.solver_options)
        self.config.solver_options.reset()
        self._instance: Any = None
        self._loader: Any = None

    def __getstate__(self) -> dict[str, Any]:
        """A copy has the settings, and not the last solution."""
        # Pyomo's stand-in answers True to every name, which breaks `copy` and `pickle`.
        return {**vars(self), "_loader": None, "_capabilities": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(
            {**state, "_capabilities": vars(LegacyRCFSolver()).get("_capabilities")}
        )

    __exit__ = RCFSolver.__exit__

    def available(self, exception_flag: bool = True) -> bool:
        if exception_flag:
            return self._delegate.solver_for(self.config) is not None
        return bool(RCFSolver.available(self))

    def warm_start_capable(self) -> bool:
        return True

    def set_options(self, options: Any) -> None:
        if isinstance(options, str):
            options = OptSolver._options_string_to_dict(options)
        for name, value in options.items():
            # The `pyomo` command passes its time limit among these, set or not.
            if name == "timelimit":
                self.config.time_limit = value
            else:
                self.options[name] = value

    def set_instance(self, model: Any, **keywords: Any) -> None:
        require_concrete(model)
        release_stale(model)
        self._instance = model
        if hasattr(self._delegate.shared(self.config), "set_instance"):
            self._delegate.attribute(self.config, "set_instance")(model, **keywords)

    def load_vars(self, vars_to_load: Any = None) -> None:
        if self._loader is None:
            raise NoSolutionError
        self._loader.load_vars(vars_to_load)

    @without_full_collections()
    def solve(self, model: Any = None, **given: Any) -> SolverResults:
        options = {name: value for name, value in given.items() if value is not None}
        if "timelimit" in options:
            options["time_limit"] = options.pop("timelimit")
        passed_on = {
            **self.options,
            **dict(options.pop("options", {}).items()),
            **dict(options.pop("solver_options", {}).items()),
            **OptSolver._options_string_to_dict(options.pop("options_string", "")),
        }
        config = with_options(self.config, {"solver_options": passed_on})
        ours = {
            name: value
            for name, value in config.solver_options.items()
            if name in _OURS and is_our_value(name, value)
        }
        for name in ours:
            del config.solver_options[name]
        request = self._request(config, {**ours, **options})
        config = request.config
        if model is None:
            held = interface_for(self._delegate.solver_for(config), Dialect()).instance
            model = held if self._instance is None else self._instance
        if config.time_limit == 0 and not hasattr(self._delegate.solver_for(config), "config"):
            # To Pyomo's older interfaces that is no limit.
            config.time_limit = None

        backend = self._backend(request)
        if dispatch.is_passed_on(model, backend):
            return self._passed_on(model, request, backend)
        results, solved = self._results(model, request, backend)
        self._loader = results.solution_loader
        is_optimal = results.solution_status.name == "optimal"
        if config.raise_exception_on_nonoptimal_result and not is_optimal:
            raise NoOptimalSolutionError
        legacy, solution = self._map_results(model, results)
        legacy_results.describe(legacy, results, solved, backend.last_reply)
        if solved.values is not None and config.load_solutions:
            results.solution_loader.load_solution()
            legacy_results.register_solution(model, solution.status)
        elif solved.values is not None and solved.listing is None:
            legacy_results.attach(legacy, solution, model, solved, config.symbolic_solver_labels)
        if solved.listing is not None:
            legacy_results.attach_list(legacy, solution, model, solved)
        if request.keywords.get("report_timing"):
            for name, phase in results.extra_info.phases.items():
                print(f"   {phase.seconds:6.2f} seconds required for {name}")
        return legacy

    def _passed_on(self, problem: Any, request: dispatch.Request, backend: Backend) -> Any:
        given = given_in(request.config)
        asked = {n: v for n in _NOT_TO_LOSE if (v := given.get(n)) is not None and v is not False}
        self._loader, self._certificate = None, "the backend solved it alone"
        results = dispatch.pass_on(problem, backend, request, asked)
        self._delegate.has_solved(request.config.backend, backend.solver)
        if given["raise_exception_on_nonoptimal_result"] and not check_optimal_termination(results):
            raise NoOptimalSolutionError
        return results


register_solver("rcf", "Reduced cost fixing around any MILP solver", RCFSolver, LegacyRCFSolver)
