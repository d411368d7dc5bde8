"""The methods by name."""

from __future__ import annotations

from collections.abc import Callable

from pyomo_rcf.duals.arcf import arcf
from pyomo_rcf.duals.auto import auto
from pyomo_rcf.duals.classic import classic
from pyomo_rcf.duals.context import Context
from pyomo_rcf.duals.exact_and_strong import exact, strong
from pyomo_rcf.proof.hull import Hull, narrow_to

METHODS: dict[str, Callable[[Context], None]] = {
    "auto": auto,
    "classic": classic,
    "arcf": arcf,
    "exact": exact,
    "strong": strong,
}


def run_method(name: str, context: Context, hull: Hull | None = None) -> None:
    """Apply the root dual and a tree's hull, which are free, and then the method."""
    steps = {"classic": METHODS["classic"]}
    if hull is not None:
        steps["trees"] = lambda _: narrow_to(context.domain, hull, context.root.duals)
    for step, method in (steps | {name: METHODS[name]}).items():
        fixed_before = context.domain.fixed_count
        with context.budget.phase(step) as phase:
            try:
                method(context)
            finally:
                phase.fixed += context.domain.fixed_count - fixed_before
