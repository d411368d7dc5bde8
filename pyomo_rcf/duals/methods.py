"""The methods by name."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from pyomo_rcf.duals.arcf import arcf
from pyomo_rcf.duals.auto import auto
from pyomo_rcf.duals.classic import classic
from pyomo_rcf.duals.context import Context
from pyomo_rcf.duals.exact_and_strong import exact, strong

Method = Callable[[Context], None]
METHODS: dict[str, Method] = {
    "auto": auto,
    "classic": classic,
    "arcf": arcf,
    "exact": exact,
    "strong": strong,
}


def run_method(name: str, context: Context, first: Mapping[str, Method] | None = None) -> None:
    """Apply the root dual, then what is proven already and comes ``first``, then the method."""
    for step, method in {"classic": classic, **(first or {}), name: METHODS[name]}.items():
        fixed_before = context.domain.fixed_count
        with context.budget.phase(step) as phase:
            try:
                method(context)
            finally:
                phase.fixed += context.domain.fixed_count - fixed_before
