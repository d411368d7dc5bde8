"""What differs between the versions of Pyomo. Nothing else may ask which one is installed."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import Any

from pyomo.contrib.solver.common import solution_loader
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.core.expr import identify_variables
from pyomo.opt import SolverFactory as LegacyFactory
from pyomo.version import version_info

from pyomo_rcf.modeling.components import import_suffixes

# Pyomo 6.10.1 renamed the loader and its `get_primals`, and gave it suffixes and solution pools.
_HAS_OLD_LOADERS = not hasattr(solution_loader, "SolutionLoader")
_Base: Any = getattr(solution_loader, "SolutionLoader", None) or solution_loader.SolutionLoaderBase


class _Backported(_Base):
    """An old loader with the new methods. A subclass gives ``get_vars``."""

    def get_primals(self, vars_to_load: Any = None) -> Any:
        return self.get_vars(vars_to_load)

    def get_solution_ids(self) -> list[Any]:
        return [None] * self.get_number_of_solutions()

    def _set_solution_id(self, solution_id: Any) -> Any:
        if solution_id is not None:
            raise ValueError("There is one solution, and its id is None.")

    def solution(self, solution_id: Any) -> Any:
        other = copy.copy(self)
        other._set_solution_id(solution_id)
        return other

    def load_solution(self) -> None:
        self.load_vars()
        self.load_import_suffixes()


SolutionLoader: Any = _Backported if _HAS_OLD_LOADERS else _Base


class _Adapted(_Backported):
    def __init__(self, model: Any, old: Any) -> None:
        self._model, self.get_vars = model, old.get_primals
        self.get_duals, self.get_reduced_costs = old.get_duals, old.get_reduced_costs

    def get_number_of_solutions(self) -> int:
        return 1

    def load_import_suffixes(self) -> None:
        getters = {"dual": self.get_duals, "rc": self.get_reduced_costs}
        for suffix in import_suffixes(self._model):
            suffix.clear()
            suffix.update(getters.pop(suffix.local_name, dict)())


def loader_of(model: Any, results: Any) -> Any:
    """The loader of a backend's results that hold a solution, with the new methods."""
    loader = results.solution_loader
    return _Adapted(model, loader) if _HAS_OLD_LOADERS else loader


def take_symbols(model: Any, results: Any, solution: Any) -> Any:
    """The symbols of legacy results. An old APPSI or wrapper leaves them in the model instead."""
    left = getattr(getattr(model, "solutions", None), "symbol_map", {})
    in_model = left.pop(vars(results).get("_smap_id"), None)
    return vars(results).get("_smap") or getattr(solution, "symbol_map", in_model)


def lost_suffixes(solver: Any, results: Any) -> dict[str, list[Any]]:
    """An old APPSI or wrapper writes all reduced costs to one entry of its legacy results."""
    if isinstance(results.solution(0).variable.get("Rc"), float):
        for name in "get_reduced_costs", "_get_reduced_costs":
            if hasattr(solver, name):
                return {"rc": list(getattr(solver, name)().items())}
    return {}


def maybe_unrecorded(expression: Any) -> Iterable[Any]:
    """An old ``LinearRepnVisitor`` does not record a variable whose coefficient is zero."""
    return identify_variables(expression) if version_info < (6, 10, 1) else ()


def register_solver(name: str, doc: str, solver: type, legacy_solver: type) -> None:
    # An old factory takes no legacy class, so we replace the one that it makes.
    SolverFactory.register(name, doc=doc)(solver)
    LegacyFactory.register(name, LegacyFactory.doc(name))(legacy_solver)
