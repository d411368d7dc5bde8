"""From ``backend=`` to a solver object that can run here."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.common.base import SolverBase
from pyomo.opt import SolverFactory

from pyomo_rcf.backends.interfaces import wraps_solvers
from pyomo_rcf.errors import RCFError


def resolved(backend: Any, options: Mapping[str, Any], **keywords: Any) -> Any:
    """The keywords, such as ``executable``, are for Pyomo's factory."""
    solver = backend
    if isinstance(backend, str):
        # For a name that it does not know, Pyomo logs a traceback.
        with LoggingIntercept(module="pyomo"):
            if hasattr(
                SolverFactory.get_class(backend) if backend in SolverFactory else 0, "CONFIG"
            ):
                keywords.pop("solver_io", None)
            solver = SolverFactory(backend, **keywords)
    if not callable(getattr(solver, "solve", None)) or isinstance(solver, type):
        raise RCFError(f"backend= takes a solver's name or a solver object, not {backend!r}.")
    is_legacy = hasattr(solver, "options") or not hasattr(solver, "config") or wraps_solvers(solver)
    if not is_legacy and not isinstance(solver, SolverBase):
        raise RCFError(
            f"Backend {type(solver).__name__} follows neither of Pyomo's solver interfaces. "
            "Make it with pyo.SolverFactory, as in SolverFactory('appsi_highs')."
        )
    if hasattr(solver, "available"):
        with LoggingIntercept(module="pyomo"), _for_environment(solver, options):
            is_available = (
                solver.available(exception_flag=False) if is_legacy else solver.available()
            )
        if not is_available:
            name = backend if isinstance(backend, str) else getattr(solver, "name", backend)
            raise RCFError(
                f"Backend '{name}' is not available. Install it, or choose another with backend=. "
                "The default, 'highs', comes with this package."
            )
    return solver


@contextmanager
def _for_environment(solver: Any, options: Mapping[str, Any]) -> Iterator[None]:
    """A solver that manages its environment starts it when it is first asked, with its options."""
    if not getattr(solver, "__dict__", {}).get("_manage_env"):
        yield
        return
    own, solver.options = solver.options, Bunch(**{**solver.options, **options})
    try:
        yield
    finally:
        solver.options = own
