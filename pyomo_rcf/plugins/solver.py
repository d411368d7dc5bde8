"""``SolverFactory("rcf")``, for both of Pyomo's solver interfaces."""

from __future__ import annotations

import logging
import os
from datetime import datetime, timezone
from itertools import chain, repeat
from typing import Any

from pyomo.common.config import Bool, ConfigDict, ConfigValue, In
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.results import Results
from pyomo.contrib.solver.common.util import NoFeasibleSolutionError, NoOptimalSolutionError
from pyomo.core.staleflag import StaleFlagManager
from pyomo.repn.plugins.lp_writer import LPWriter

from pyomo_rcf._version import __version__
from pyomo_rcf.backends.backend import Backend
from pyomo_rcf.backends.interfaces import wraps_solvers
from pyomo_rcf.backends.log import Log
from pyomo_rcf.backends.settings import DEFAULT_ABSOLUTE_GAP
from pyomo_rcf.certificates import files
from pyomo_rcf.certificates.proof import Certificate
from pyomo_rcf.duals.methods import METHODS
from pyomo_rcf.errors import RCFError
from pyomo_rcf.fixing.options import configured, finite_at_least_zero, workers_option
from pyomo_rcf.lp.highs import Outcome
from pyomo_rcf.modeling.garbage import without_full_collections
from pyomo_rcf.plugins.delegate import Delegate, DelegatingConfig
from pyomo_rcf.solving import dispatch
from pyomo_rcf.solving.history import History
from pyomo_rcf.solving.solved import NOT_ASKED, Solved

logger = logging.getLogger("pyomo_rcf")

STRATEGIES = ["auto", "paper"]
# Backends have these too, with other values: Gurobi a `method`, CBC and MindtPy a `strategy`.
SHARED_NAMES = {"strategy": STRATEGIES, "method": list(METHODS)}
# The keywords that Pyomo's legacy solvers take beside ours.
_BACKEND_KEYWORDS = {
    *dispatch.COSMETIC_KEYWORDS,
    *("logfile", "keepfiles", "solnfile", "suffixes", "warmstart_file", "writer_config", "select"),
    *("labeler", "include_all_variable_bounds", "force_objective_constant", "priorities_file"),
    *("priorities", "export_nonlinear_variables", "linear_presolve", "scale_model"),
    *LPWriter.CONFIG,
}
# Our settings that a backend takes as keywords.
_ALSO_KEYWORDS = "symbolic_solver_labels", "working_dir"


class _Default(float):
    """A gap that the user did not set, so that the backend's own setting counts."""


def _gap(given: Any) -> float:
    return given if isinstance(given, _Default) else finite_at_least_zero(given)


def _count(given: Any) -> int:
    if isinstance(given, bool) or int(given) != float(given) or int(given) < 1:
        raise ValueError(f"Expected a whole number of at least one, but received {given!r}")
    return int(given)


def _solver_options() -> SolverConfig:
    options = {
        "backend": ConfigValue(
            default="highs", description="A Pyomo solver's name, or a configured solver object."
        ),
        "backend_options": ConfigDict(
            implicit=True,
            description="Options in the backend's own names. The legacy options go there too.",
        ),
        "strategy": ConfigValue(
            default="auto",
            domain=In(STRATEGIES),
            description="'auto' guesses a cutoff, then proves. 'paper' stores duals, and checks "
            "them again each time that the gap halves.",
        ),
        "method": ConfigValue(
            default="arcf",
            domain=In(list(METHODS)),
            description="With strategy='paper', where the stored duals come from.",
        ),
        "rel_gap": ConfigValue(
            default=_Default(1e-4),
            domain=_gap,
            description="Stop once |incumbent - bound| <= rel_gap * |incumbent|. Unless you set "
            "it, the backend's gap counts, which is zero for CBC, GLPK and SCIP.",
        ),
        "mip_gap": ConfigValue(domain=_gap, description="APPSI's name for rel_gap."),
        "abs_gap": ConfigValue(
            default=_Default(DEFAULT_ABSOLUTE_GAP),
            domain=_gap,
            description="Stop once |incumbent - bound| <= abs_gap. Unless you set it, it shrinks "
            "with costs that are very small.",
        ),
        "warmstart_discrete_vars": ConfigValue(
            default=False,
            domain=Bool,
            description="Start from the variables' current values. warmstart means the same.",
        ),
        "workers": workers_option(),
        "solutions": ConfigValue(
            default=1,
            domain=_count,
            description="List this many best solutions that differ in their integer variables.",
        ),
        "certify": ConfigValue(
            default=False,
            domain=Bool,
            description="After the solve, prove its optimum in exact arithmetic, and keep the "
            "proof for write_certificate().",
        ),
    }
    config = DelegatingConfig()
    for name, option in options.items():
        config.declare(name, option)
    return config


class RCFSolver(SolverBase):
    """Guess a cutoff, fix by reduced cost, solve the small core, and prove the answer."""

    CONFIG = _solver_options()
    # Of the last solve, or why there is none.
    _certificate: Certificate | str = NOT_ASKED

    def __init__(self, **options: Any) -> None:
        super().__init__(name=options.pop("name", "rcf"))
        self.config.set_value(with_options(self.config, options))
        self._delegate, self._history = Delegate(), History()
        self.config.delegate_to(self._delegate)

    def __getattr__(self, name: str) -> Any:
        """What the backend offers beyond ``solve``, such as ``set_callback``, is its own."""
        if name.startswith("_") or name in ("config", "options"):
            raise AttributeError(name)
        return self._delegate.attribute(self.config, name)

    def __setattr__(self, name: str, value: Any) -> None:
        """So is what is assigned to one of its attributes, such as ``highs_options``."""
        is_ours = name.startswith("_") or name in ("name", "config", "options")
        if is_ours or name in vars(self) or hasattr(type(self), name) or not hasattr(self, name):
            super().__setattr__(name, value)
        else:
            setattr(self._delegate.shared(self.config), name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        # A copy of a configuration has only the entries.
        self.config.delegate_to(self._delegate)

    def __exit__(self, *exception: object) -> None:
        self._delegate.close()

    def available(self) -> Availability:
        try:
            self._delegate.solver_for(self.config)
        except RCFError:
            return Availability.NotFound
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(map(int, __version__.split(".")))

    def solve(self, model: Any, **options: Any) -> Results:
        request = self._request(self.config, options)
        config, results = request.config, self._results(model, request, self._backend(request))[0]
        is_optimal = results.solution_status.name == "optimal"
        if config.raise_exception_on_nonoptimal_result and not is_optimal:
            raise NoOptimalSolutionError
        if config.load_solutions:
            if not results.solution_loader.get_number_of_solutions():
                raise NoFeasibleSolutionError
            results.solution_loader.load_solution()
        return results

    def write_certificate(self, path: str | os.PathLike[str]) -> None:
        """Write the last solve's proof of optimality, gzipped if the name ends in ``.gz``."""
        if isinstance(self._certificate, str):
            raise RCFError(f"The last solve has no certificate of optimality: {self._certificate}.")
        files.write(self._certificate, path)

    def _request(self, config: ConfigDict, given: dict[str, Any]) -> dispatch.Request:
        """Tell our keywords from the backend's."""
        ours = {
            name: value
            for name, value in given.items()
            if (name in config or name == "warmstart") and is_our_value(name, value)
        }
        config = with_options(config, ours)
        keywords = {name: value for name, value in given.items() if name not in ours}
        strange = set(keywords) - _BACKEND_KEYWORDS
        if strange and not wraps_solvers(solver := self._delegate.solver_for(config)):
            known = getattr(solver, "CONFIG", ())
            configured(config, {name: keywords[name] for name in strange if name not in known})
        keywords.update({name: config[name] for name in _ALSO_KEYWORDS if config[name]})
        return dispatch.Request(config, keywords, self._history)

    def _backend(self, request: dispatch.Request) -> Backend:
        config = request.config
        options = {**config.solver_options.value(), **config.backend_options.value()}
        return Backend(
            self._delegate.solver_for(config), options, given_in(config), Log(config.tee)
        )

    @without_full_collections()
    def _results(
        self, model: Any, request: dispatch.Request, backend: Backend
    ) -> tuple[Results, Solved]:
        started, config = datetime.now(timezone.utc), request.config
        self._certificate = "it ended with an error"
        solved, budget = dispatch.solve(model, backend, request), backend.budget
        self._certificate = solved.certificate
        if solved.is_in_place:
            self._delegate.has_solved(config.backend, backend.solver)
        else:
            self._delegate.has_missed(
                model, lambda: self._results(model, request, self._backend(request))
            )
        if solved.outcome is Outcome.FAILED:
            logger.warning("rcf: the backend gave no answer that could be trusted as a proof.")
        if solved.values is not None:
            StaleFlagManager.mark_all_as_stale()
        results = solved.results(model)
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_config = config
        results.extra_info.phases = budget.phases
        results.timing_info.start_timestamp = started
        results.timing_info.wall_time = budget.elapsed
        results.timing_info.timer = config.timer or HierarchicalTimer()
        _add_backends_fields(results, backend, solved.is_in_place)
        return results, solved


def _add_backends_fields(results: Results, backend: Backend, is_in_place: bool) -> None:
    """Those that it fills alone. Unless it has solved the model itself, they count our work."""
    phases = backend.budget.phases.values()
    theirs: Any = getattr(backend.last_reply, "results", None)
    if reports := backend.dialect.reports.split():
        results.timing_info[reports[0]] = results.timing_info.wall_time
        counts = sum(phase.nodes for phase in phases), sum(phase.iterations for phase in phases)
        for name, count in zip(reports[1:], chain(counts, repeat(0)), strict=False):
            results.extra_info[name] = count
    results.solver_log = backend.log.said + (getattr(theirs, "solver_log", None) or "")
    for section in ("timing_info", "extra_info") if theirs is not None else ():
        for name, value in theirs[section].items():
            if name not in results[section] or (is_in_place and name in reports):
                results[section][name] = value


def is_our_value(name: str, value: Any) -> bool:
    return name not in SHARED_NAMES or value in SHARED_NAMES[name]


def given_in(config: ConfigDict) -> dict[str, Any]:
    return {name: value for name, value in config.items() if not isinstance(value, _Default)}


def with_options(config: ConfigDict, options: dict[str, Any]) -> ConfigDict:
    options = dict(options)
    if isinstance(options.get("tee", ""), int | None):
        options["tee"] = bool(options["tee"])
    if "warmstart" in options:
        options["warmstart_discrete_vars"] = options.pop("warmstart")
    # Options add to those set before, as they do for other solvers.
    for name in "backend_options", "solver_options":
        if name in options:
            options[name] = {**config[name].value(), **dict((options[name] or {}).items())}
    return configured(config, options)
