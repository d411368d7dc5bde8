"""Choose how much of the model the backend must see, and say so where that is all of it."""

from __future__ import annotations

import logging
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.common.config import ConfigDict
from pyomo.opt import SolverResults

from pyomo_rcf.backends.backend import Backend
from pyomo_rcf.backends.compact import try_options
from pyomo_rcf.backends.interfaces import wraps_solvers
from pyomo_rcf.errors import RCFError
from pyomo_rcf.lp.budget import Budget, OutOfTime
from pyomo_rcf.lp.highs import Outcome
from pyomo_rcf.lp.root import InfeasibleRelaxation, LpFailure, solve_root
from pyomo_rcf.lp.scaling import row_factors
from pyomo_rcf.modeling.checks import disputed_variable
from pyomo_rcf.modeling.components import export_suffixes, import_suffixes
from pyomo_rcf.modeling.extract import ExtractedModel, extract
from pyomo_rcf.modeling.fixings import release_stale, require_none_in_force, require_unfixed
from pyomo_rcf.modeling.validation import NotLinear, Unreadable, require_concrete
from pyomo_rcf.proof.bounds import NoSolution
from pyomo_rcf.proof.domain import Domain
from pyomo_rcf.proof.problem import Problem
from pyomo_rcf.solving.history import History
from pyomo_rcf.solving.in_place import Handover, solve_in_place
from pyomo_rcf.solving.on_cores import Solving
from pyomo_rcf.solving.solved import NOT_ASKED, Listing, Solved, counts_of

logger = logging.getLogger("pyomo_rcf")

# These change how a backend is given a model or reports on it, and nothing about the answer.
COSMETIC_KEYWORDS = (
    *("symbolic_solver_labels", "skip_trivial_constraints", "output_fixed_variable_bounds"),
    *("file_determinism", "report_timing", "save_results", "solver_io", "use_signal_handling"),
    *("working_dir", "available"),
)
_UNDECIDED = Outcome.FAILED, Outcome.INFEASIBLE_OR_UNBOUNDED


@dataclass(frozen=True, eq=False)
class Request:
    config: ConfigDict
    # Keywords of `solve` that are the backend's.
    keywords: Mapping[str, Any]
    history: History

    @property
    def count(self) -> int:
        """Of the solutions that are asked for. Pyomo lets any option be None."""
        return self.config.solutions or 1


def solve(model: Any, backend: Backend, request: Request) -> Solved:
    config = request.config
    arrays = backend.arrays(config.backend, wants_watcher=config.strategy == "paper")
    require_concrete(model)
    if wraps_solvers(backend.solver):
        raise RCFError(
            f"Backend {type(backend.solver).__name__} has only Pyomo's legacy interface, with "
            "results of its own. Make the solver with pyomo.environ.SolverFactory."
        )
    if is_list := request.count > 1:
        require_unfixed(model, "solutions")
    if release_stale(model) and backend.interface.holds(model):
        # The backend's own copy still has the fixings.
        backend.solver.set_instance(model)
    if config.certify:
        require_none_in_force(model)
    keywords = _keywords_taken(backend, request.keywords)
    relaxation, handover = None, _as_written(model, backend, arrays, keywords)
    is_alone = handover is not None
    with backend.session(request.keywords.get("logfile")):
        try:
            if is_list:
                relaxation = read_whole(model, backend, keywords, "solutions")
            elif handover is None:
                relaxation, handover = _read(model, backend)
        except OutOfTime:
            return Solved(Outcome.OUT_OF_TIME)
        if is_list and relaxation is not None and relaxation.problem.integer.any():
            handover = None
        elif handover is None and relaxation is not None:
            handover = _in_place(model, relaxation, backend, keywords)
        if relaxation and relaxation.problem.is_plainly_infeasible():
            solved = Solved(Outcome.INFEASIBLE)
        elif handover is None and relaxation is not None:
            solved = Solving(relaxation, backend, arrays, config, is_alone).solve(
                model, request.history, request.count
            )
        else:
            assert handover is not None
            how = "your own model, fixed in place" if handover.fixes else "the whole model"
            line = f"The backend gets {how}, because {handover.reason}."
            backend.log.say(line)
            solved = solve_in_place(model, relaxation, backend, handover, config, keywords)
            closed_by = "backend" if solved.outcome is Outcome.OPTIMAL else None
            why = f"the backend solved it alone, because {handover.reason}"
            solved = replace(solved, plan=line, closed_by=closed_by, certificate=why)
        is_open = solved.outcome in _UNDECIDED and solved.values is None
        if (
            is_open
            and relaxation
            and relaxation.variables
            and _is_refuted(relaxation.problem, backend.budget)
        ):
            solved = replace(solved, outcome=Outcome.INFEASIBLE, bound=None)
        if is_list and relaxation and solved.listing is None and solved.objective is not None:
            # It has no integers.
            solved = replace(
                solved, listing=Listing([solved.objective], [], relaxation.sign * math.inf)
            )
        backend.log.say(solved.last_line())
        if arrays is None:
            try_options(backend)
    if solved.values is not None and relaxation and relaxation.problem.integer.any():
        for name in _suffixes_wanted(model, keywords):
            if name in ("dual", "rc") and not backend.interface.fills_for_milp(name):
                logger.warning(
                    "rcf: the suffix %s stays empty, because this backend does not fill it for a "
                    "MILP. Fix the integer variables, make them continuous, and solve again.",
                    name,
                )
    if not config.certify:
        solved = replace(solved, certificate=NOT_ASKED)
    elif solved.outcome is not Outcome.OPTIMAL:
        solved = replace(solved, certificate="it proved no solution optimal")
    elif isinstance(solved.certificate, str):
        logger.warning("rcf: there is no certificate of optimality: %s.", solved.certificate)
    return replace(solved, counts=counts_of(model, relaxation))


def read_whole(
    model: Any, backend: Backend, keywords: Mapping[str, Any], question: str, has_costs: bool = True
) -> ExtractedModel:
    """For a question that takes many solves. The backend gets only our arrays for those."""
    relaxation = extract(model, backend.budget, has_costs)
    unknown = sorted(set(keywords) - {*COSMETIC_KEYWORDS})
    if relaxation.left_out:
        lack = f"a linear model, and '{relaxation.left_out[0].name}' is not linear. Linearise it"
    elif relaxation.gapped.any():
        name = relaxation.variables[int(relaxation.gapped.argmax())].name
        lack = f"a linear model, and the domain of '{name}' has gaps. Use binaries for it"
    elif dispute := disputed_variable(model, relaxation):
        lack = f"a sound model, and {dispute}. Correct that"
    elif backend.interface.holds(model) or getattr(backend.solver, "_callback", None):
        lack = "a backend with no callback and no copy of the model. Pass a new one"
    elif unknown:
        lack = f"no keyword {unknown[0]}. Leave it out"
    else:
        return relaxation
    raise RCFError(f"{question} takes {lack}.")


@contextmanager
def asking(
    question: str, model: Any, backend: Backend, request: Request, has_costs: bool = True
) -> Iterator[Solving]:
    """It raises `OutOfTime` if the limit comes while the model is read."""
    require_concrete(model)
    require_unfixed(model, question)
    if wraps_solvers(backend.solver):
        raise RCFError(f"{question} takes a backend that is a MILP solver.")
    arrays, keywords = (
        backend.arrays(request.config.backend, False),
        _keywords_taken(backend, request.keywords),
    )
    is_alone = _as_written(model, backend, arrays, keywords) is not None
    with backend.session(request.keywords.get("logfile")):
        relaxation = read_whole(model, backend, keywords, question, has_costs)
        yield Solving(relaxation, backend, arrays, request.config, is_alone)


def is_passed_on(problem: Any, backend: Backend) -> bool:
    return isinstance(problem, str | os.PathLike) or wraps_solvers(backend.solver)


def pass_on(problem: Any, backend: Backend, request: Request, asked: Mapping[str, Any]) -> Any:
    """A file, or a model for a solver that wraps solvers. The results are the backend's own.

    ``asked`` has those of our settings that the user has set.
    """
    if request.count > 1:
        raise RCFError("The option solutions needs a model, and a backend that is a MILP solver.")
    keywords = dict(request.keywords)
    logfile = keywords.pop("logfile", None)
    if wraps_solvers(backend.solver):
        require_concrete(problem)
        release_stale(problem)
        line = "The backend gets the whole model, because it calls solvers of its own."
    elif backend.interface.takes_files:
        problem, line = (
            os.fspath(problem),
            "The backend gets the file, because we read only models.",
        )
    else:
        raise RCFError(
            f"This backend takes a model, and no file such as '{problem}'. Pass the model, or "
            "choose a backend that runs as a program, such as 'cbc'."
        )
    if not request.config.load_solutions:
        keywords["load_solutions"] = False
    for name, value in asked.items():
        if name in getattr(backend.solver, "CONFIG", ()):
            keywords[name] = value
        elif not backend.translates(name):
            logger.warning("rcf: the setting %s has no effect with this backend.", name)
    with backend.session(logfile):
        backend.log.say(line)
        results = backend.pass_on(problem, keywords)
    if isinstance(results, SolverResults):
        results.solver.plan, results.solver.closed_by, results.solver.certified = line, None, False
    return results


def _is_refuted(problem: Problem, budget: Budget) -> bool:
    """Whether a ray of the LP proves that there is no solution."""
    costless = problem.with_objective(np.zeros(problem.column_count))
    try:
        with budget.phase("root"), suppress(OutOfTime, LpFailure):
            try:
                solve_root(costless, budget)
            except InfeasibleRelaxation as infeasible:
                if (reason := infeasible.reason) is not None:
                    Domain(costless, math.inf).offer(reason.dense(costless), "root", ray=True)
    except NoSolution:
        return True
    return False


def _keywords_taken(backend: Backend, given: Mapping[str, Any]) -> dict[str, Any]:
    taken = {}
    for name, value in given.items():
        if name == "logfile" or value is None or value is False or value == []:
            continue
        if backend.interface.takes(name):
            taken[name] = value
        elif name not in COSMETIC_KEYWORDS:
            backend.log.say(f"The keyword {name} has no effect with this backend.")
    return taken


def _read(model: Any, backend: Backend) -> tuple[ExtractedModel | None, Handover | None]:
    try:
        relaxation = extract(model, backend.budget)
    except Unreadable as error:
        cause = " ".join(str(error).partition(". ")[0].split()).rstrip(".")
        return None, Handover(f"our reader failed: {cause}", as_written=True, is_suspect=True)
    except RCFError as error:
        # A solver that we do not know may take disjunctions, or several objectives.
        if backend.is_listed and not isinstance(error, NotLinear):
            raise
        cause = str(error).partition(". ")[0]
        return None, Handover(
            f"it has no linear relaxation: {cause}", as_written=not backend.is_listed
        )
    if dispute := disputed_variable(model, relaxation):
        return None, Handover(dispute, as_written=True)
    return relaxation, None


def _as_written(
    model: Any, backend: Backend, arrays: Any, keywords: Mapping[str, Any]
) -> Handover | None:
    """We step in only where we honour every setting, or know it to be harmless."""
    reason, settings = backend.unknown_setting(model), backend.settings
    if arrays is not None and (name := arrays.refused_option(settings.written)):
        reason = f"it will ignore the option {name}={settings.written[name]!r}"
        logger.warning("rcf: the backend runs alone, and %s. Correct or remove that.", reason)
    for name in keywords:
        if name not in (*COSMETIC_KEYWORDS, "suffixes"):
            reason = reason or f"of the keyword {name}"
    return None if reason is None else Handover(reason, as_written=True)


def _suffixes_wanted(model: Any, keywords: Mapping[str, Any]) -> list[str]:
    declared = [suffix.local_name for suffix in import_suffixes(model)]
    return list(dict.fromkeys([*declared, *keywords.get("suffixes", ())]))


def _in_place(
    model: Any, relaxation: ExtractedModel, backend: Backend, keywords: Mapping[str, Any]
) -> Handover | None:
    problem = relaxation.problem
    if relaxation.is_whole_model and not problem.column_count:
        return None
    wanted = _suffixes_wanted(model, keywords)
    if not problem.integer.any():
        # An LP with tiny rows is better off as a scaled copy, unless its suffixes are wanted.
        is_tiny = relaxation.is_whole_model and row_factors(problem, shrink=False) is not None
        return None if is_tiny and not wanted else Handover("it has no integer variables to fix")
    for name in wanted:
        if backend.interface.fills_for_milp(name):
            # Slacks follow from the values. Anything else may depend on the bounds.
            return Handover(f"it fills the suffix {name}", fixes=name == "slack")
    if not relaxation.is_whole_model:
        return Handover("of nonlinear rows, SOS rows or domains with gaps", fixes=True)
    for suffix in export_suffixes(model):
        if suffix.local_name not in ("dual", "rc"):
            return Handover(f"of the suffix {suffix.local_name}", fixes=True)
    return None
