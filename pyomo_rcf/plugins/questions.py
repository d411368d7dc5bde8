"""``what_if`` and ``why_infeasible``, which take the solver's options."""

from __future__ import annotations

from typing import Any

from pyomo_rcf.backends.backend import Backend
from pyomo_rcf.errors import RCFError
from pyomo_rcf.modeling.garbage import without_full_collections
from pyomo_rcf.plugins.solver import RCFSolver
from pyomo_rcf.report.clash import Clash
from pyomo_rcf.report.what_if import WhatIf
from pyomo_rcf.solving import questions
from pyomo_rcf.solving.dispatch import Request

_OPTIONS = (
    "backend",
    "backend_options",
    "time_limit",
    "rel_gap",
    "abs_gap",
    "threads",
    "workers",
    "tee",
)


@without_full_collections()
def what_if(model: Any, variables: Any, **options: Any) -> WhatIf:
    """For each binary, the best solution in which it has the other value than in the optimum.

    ``variables`` is a variable, an indexed one, or a collection of them. The options are the
    solver's ``backend``, ``backend_options``, ``time_limit``, ``rel_gap``, ``abs_gap``,
    ``threads``, ``workers`` and ``tee``. The model is left as it was.
    """
    return questions.what_if(model, variables, *_backend_for(options))


@without_full_collections()
def why_infeasible(model: Any, **options: Any) -> Clash:
    """Constraints that have no solution together, and none of which can be dropped.

    The options are those of `what_if`. It raises `RCFError` if the model has a solution.
    """
    return questions.why_infeasible(model, *_backend_for(options))


def _backend_for(options: dict[str, Any]) -> tuple[Backend, Request]:
    if "timelimit" in options:
        options["time_limit"] = options.pop("timelimit")
    for name in sorted(options.keys() - set(_OPTIONS)):
        raise RCFError(f"Unknown option '{name}'. The options are: {', '.join(_OPTIONS)}.")
    solver = RCFSolver(**options)
    request = solver._request(solver.config, {})
    return solver._backend(request), request
