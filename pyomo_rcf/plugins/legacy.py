"""The solver as ``pyomo.environ.SolverFactory`` hands it out, and the registration of both."""

from __future__ import annotations

from typing import Any

from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError
from pyomo.opt import SolverResults
from pyomo.opt.base.solvers import OptSolver

from pyomo_rcf.backends.dialects import Dialect
from pyomo_rcf.backends.interfaces import interface_for
from pyomo_rcf.duals.methods import METHODS
from pyomo_rcf.modeling.fixings import release_stale
from pyomo_rcf.modeling.garbage import without_full_collections
from pyomo_rcf.modeling.validation import require_concrete
from pyomo_rcf.modeling.versions import register_solver
from pyomo_rcf.plugins import legacy_results
from pyomo_rcf.plugins.solver import STRATEGIES, RCFSolver, with_options

_FOR_FACTORY = "executable", "solver_io", "manage_env", "validate"
# Among the backend's options these are ours, where None admits any value. Gurobi has a `method` of
# its own, and CBC a `strategy`.
_OURS: dict[str, Any] = {
    **dict.fromkeys(["backend", "rel_gap", "abs_gap", "workers"]),
    "strategy": STRATEGIES,
    "method": list(METHODS),
}


class LegacyRCFSolver(LegacySolverWrapper, RCFSolver):
    """Returns a status, as ``cbc`` does, where Pyomo's own wrapper would raise."""

    def __init__(self, **options: Any) -> None:
        for_factory = {name: options.pop(name, None) for name in _FOR_FACTORY}
        if "timelimit" in options:
            options["time_limit"] = options.pop("timelimit")
        super().__init__(**{"raise_exception_on_nonoptimal_result": False, **options})
        self._delegate.for_factory = {n: v for n, v in for_factory.items() if v is not None}
        self._instance: Any = None
        self._loader: Any = None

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
            **dict(options.pop("options", {}).items()),
            **dict(options.pop("solver_options", {}).items()),
            **OptSolver._options_string_to_dict(options.pop("options_string", "")),
        }
        config = with_options(self.config, {"solver_options": passed_on})
        ours = {
            name: value
            for name, value in config.solver_options.items()
            if name in _OURS and (_OURS[name] is None or value in _OURS[name])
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

        results, solved, backend = self._results(model, request)
        self._loader = results.solution_loader
        is_optimal = results.solution_status.name == "optimal"
        if config.raise_exception_on_nonoptimal_result and not is_optimal:
            raise NoOptimalSolutionError
        legacy, solution = self._map_results(model, results)
        legacy_results.describe(legacy, results, solved, backend.last_reply)
        if solved.values is not None and config.load_solutions:
            results.solution_loader.load_solution()
            legacy_results.register_solution(model, solution.status)
        elif solved.values is not None:
            legacy_results.attach(legacy, solution, model, solved, config.symbolic_solver_labels)
        if request.keywords.get("report_timing"):
            for name, phase in results.extra_info.phases.items():
                print(f"   {phase.seconds:6.2f} seconds required for {name}")
        return legacy


register_solver("rcf", "Reduced cost fixing around any MILP solver", RCFSolver, LegacyRCFSolver)
