"""The methods by name."""

from __future__ import annotations

from collections.abc import Callable

from pyomo_rcf.duals.arcf import arcf
from pyomo_rcf.duals.auto import auto
from pyomo_rcf.duals.classic import classic
from pyomo_rcf.duals.context import Context
from pyomo_rcf.duals.exact_and_strong import exact, strong

METHODS: dict[str, Callable[[Context], None]] = {
    "auto": auto,
    "classic": classic,
    "arcf": arcf,
    "exact": exact,
    "strong": strong,
}


def run_method(name: str, context: Context) -> None:
    """Apply the root dual, which is free, and then the method."""
    for step in dict.fromkeys(["classic", name]):
        fixed_before = context.domain.fixed_count
        with context.budget.phase(step) as phase:
            try:
                METHODS[step](context)
            finally:
                phase.fixed += context.domain.fixed_count - fixed_before
