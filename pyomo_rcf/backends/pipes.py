"""Keep a backend's log from blocking its solve. `dialects.py` says whose does."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

# Takes the solver object, and lasts for one solve.
Guard = Callable[[Any], AbstractContextManager[Any]]

none: Guard = nullcontext


@contextmanager
def of_scip(solver: Any) -> Iterator[None]:
    """SCIP holds the GIL, which Pyomo's reader of its log needs, so a full pipe hangs both.

    Sent through Python, the log releases the GIL when it has to wait.
    """
    create = getattr(solver, "_create_solver_model", None)
    if create is None:
        yield
        return

    def create_redirected(*arguments: Any, **keywords: Any) -> Any:
        created = create(*arguments, **keywords)
        created[0].redirectOutput()
        return created

    solver._create_solver_model = create_redirected
    try:
        yield
    finally:
        del solver._create_solver_model
