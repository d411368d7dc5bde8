"""The backend's object as the user reaches it through ours: methods, attributes and settings."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from inspect import ismethod
from typing import Any

from pyomo.contrib.solver.common.config import SolverConfig

from pyomo_rcf.backends.lookup import resolved
from pyomo_rcf.errors import RCFError

# A backend that has not read the model yet will read these edits with it.
_READ_WITH_THE_MODEL = "add_", "update", "set_objective"
_ABOUT_THE_SOLUTION = "get_", "load_", "write"


class Delegate:
    """A backend that is given by name gets a new object for each solve, until it is reached for."""

    def __init__(self) -> None:
        self.for_factory: dict[str, Any] = {}
        # The legacy object's `options`, which an environment may need when it starts.
        self.options: Mapping[str, Any] = {}
        # The backend as it was given, and its object.
        self._shared: tuple[Any, Any] | None = None
        self._last: tuple[Any, Any] | None = None
        # The last model, if the backend has not seen it, and how to let it solve that.
        self._unseen: tuple[Any, Callable[[], object]] | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A copy has the settings, and not what the last solve left."""
        return {**vars(self), "_last": None, "_unseen": None}

    def solver_for(self, config: Any) -> Any:
        if self._shared is not None and self._shared[0] == config.backend:
            return self._shared[1]
        options = {
            **self.options,
            **config.solver_options.value(),
            **config.backend_options.value(),
        }
        solver = resolved(config.backend, options, **self.for_factory)
        if self.for_factory.get("manage_env"):
            self._shared = config.backend, solver
        return solver

    def shared(self, config: Any) -> Any:
        self._shared = self._shared or self._last
        self._shared = config.backend, self.solver_for(config)
        return self._shared[1]

    def has_solved(self, backend: Any, solver: Any) -> None:
        """The object has the user's own model, and can be asked about it."""
        self._last, self._unseen = (backend, solver), None

    def has_missed(self, model: Any, solve: Callable[[], object]) -> None:
        self._last, self._unseen = None, (model, solve)

    def close(self) -> None:
        if self._shared is not None and self.for_factory.get("manage_env"):
            self._shared[1].close()
            self._shared = self._last = None

    def attribute(self, config: Any, name: str) -> Any:
        try:
            solver = self.shared(config)
        except RCFError as error:
            raise AttributeError(f"{name}: {error}") from error
        found = getattr(solver, name)
        if name == "update_config":
            self.catch_up(solver)
        if not (ismethod(found) and self._is_behind(solver)):
            return found
        return lambda *arguments, **keywords: self._call(solver, name, arguments, keywords)

    def _is_behind(self, solver: Any) -> bool:
        """Alone, it would have kept a copy of the model from the last solve."""
        return bool(self._unseen) and hasattr(solver, "config") and hasattr(solver, "set_instance")

    def catch_up(self, solver: Any, solves: bool = False) -> None:
        if self._unseen is not None and self._is_behind(solver):
            (model, solve), self._unseen = self._unseen, None
            solver.set_instance(model)
            if solves:
                solve()

    def _call(self, solver: Any, name: str, arguments: Any, keywords: Any) -> Any:
        if name == "set_instance":
            self._unseen = None
        elif self._unseen is not None and name.startswith(_READ_WITH_THE_MODEL):
            return None
        elif name.startswith(("set_", "remove_", *_ABOUT_THE_SOLUTION)):
            self.catch_up(solver, solves=name.startswith(_ABOUT_THE_SOLUTION))
        # What is to be removed may have been gone from the model already.
        excused = (KeyError, ValueError) if name.startswith("remove_") else ()
        with suppress(*excused):
            return getattr(solver, name)(*arguments, **keywords)


class DelegatingConfig(SolverConfig):
    """What is not among our settings, such as ``auto_updates``, is the backend's."""

    def delegate_to(self, delegate: Delegate) -> None:
        object.__setattr__(self, "_delegate", delegate)

    def _backends(self, name: str) -> Any:
        if name.startswith("_") or "_delegate" not in vars(self) or name in self:
            return None
        solver = self._delegate.shared(self)
        if name not in getattr(solver, "config", ()):
            return None
        if name == "auto_updates":
            self._delegate.catch_up(solver)
        return solver.config

    def __getattr__(self, name: str) -> Any:
        config = self._backends(name)
        return super().__getattr__(name) if config is None else config[name]

    def __setattr__(self, name: str, value: Any) -> None:
        if (config := self._backends(name)) is None:
            super().__setattr__(name, value)
        else:
            config[name] = value
