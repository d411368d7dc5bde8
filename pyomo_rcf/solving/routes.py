"""Choose how much of the model the backend must see, and say so where that is all of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from pyomo.common.config import ConfigDict

from pyomo_rcf.backends.backend import Backend
from pyomo_rcf.errors import RCFError
from pyomo_rcf.lp.budget import OutOfTime
from pyomo_rcf.lp.highs import Outcome
from pyomo_rcf.lp.scaling import Units, row_factors
from pyomo_rcf.modeling.components import export_suffixes, import_suffixes
from pyomo_rcf.modeling.extract import Relaxation, extract
from pyomo_rcf.modeling.fixings import release_stale
from pyomo_rcf.modeling.validation import NotLinear, require_concrete
from pyomo_rcf.solving.in_place import Handover, solve_in_place
from pyomo_rcf.solving.on_cores import solve_on_cores
from pyomo_rcf.solving.solved import Solved, counts_of

# These change how a backend is given a model or reports on it, and nothing about the answer.
COSMETIC_KEYWORDS = (
    *("symbolic_solver_labels", "skip_trivial_constraints", "output_fixed_variable_bounds"),
    *("file_determinism", "report_timing", "save_results", "solver_io", "use_signal_handling"),
    *("working_dir", "available"),
)


@dataclass(frozen=True, eq=False)
class Request:
    config: ConfigDict
    # Keywords of `solve` that are the backend's.
    keywords: Mapping[str, Any]


def solve(model: Any, backend: Backend, request: Request) -> Solved:
    config = request.config
    arrays = backend.arrays(config.backend, wants_watcher=config.strategy == "paper")
    if arrays is not None:
        arrays.check_options(backend.settings.options(backend.settings.goal(Units())))
    require_concrete(model)
    if release_stale(model) and backend.interface.holds_users_instance:
        # The backend's own copy still has the fixings.
        backend.solver.set_instance(model)
    keywords = _keywords_taken(backend, request.keywords)
    with backend.session(request.keywords.get("logfile")):
        try:
            relaxation, handover = _read(model, backend)
        except OutOfTime:
            return Solved(Outcome.OUT_OF_TIME)
        handover = _as_written(backend, keywords) or handover
        if handover is None and relaxation is not None:
            handover = _in_place(model, relaxation, backend, keywords)
        is_as_read = handover is None or not handover.as_written
        if relaxation and is_as_read and relaxation.problem.is_plainly_infeasible():
            solved = Solved(Outcome.INFEASIBLE)
        elif handover is None and relaxation is not None:
            solved = solve_on_cores(relaxation, backend, arrays, config)
        else:
            assert handover is not None
            how = "your own model, fixed in place" if handover.fixes else "the whole model"
            backend.log.say(f"The backend gets {how}, because {handover.reason}.")
            solved = solve_in_place(model, relaxation, backend, handover, config, keywords)
    return replace(solved, counts=counts_of(model, relaxation))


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


def _read(model: Any, backend: Backend) -> tuple[Relaxation | None, Handover | None]:
    try:
        return extract(model, backend.budget), None
    except RCFError as error:
        # A solver that we do not know may take disjunctions, or several objectives.
        if backend.is_listed and not isinstance(error, NotLinear):
            raise
        cause = str(error).partition(". ")[0]
        return None, Handover(
            f"it has no linear relaxation: {cause}", as_written=not backend.is_listed
        )


def _as_written(backend: Backend, keywords: Mapping[str, Any]) -> Handover | None:
    """The backend is to see the model itself, or may be solving more or less than it says."""
    special = [name for name in keywords if name not in (*COSMETIC_KEYWORDS, "suffixes")]
    if backend.interface.holds_users_instance:
        return Handover("set_instance() gave it a copy of its own", as_written=True)
    if backend.has_callback:
        return Handover("it has a callback", as_written=True)
    if name := backend.settings.option_for_whole_model():
        return Handover(f"of the option {name}", as_written=True)
    return Handover(f"of the keyword {special[0]}", as_written=True) if special else None


def _in_place(
    model: Any, relaxation: Relaxation, backend: Backend, keywords: Mapping[str, Any]
) -> Handover | None:
    problem = relaxation.problem
    if relaxation.is_whole_model and not problem.column_count:
        return None
    wanted = [suffix.local_name for suffix in import_suffixes(model)]
    wanted += keywords.get("suffixes", ())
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
    if backend.settings.others and not backend.dialect.relative_gap:
        return Handover("we cannot tell what its options mean", fixes=True)
    return None
