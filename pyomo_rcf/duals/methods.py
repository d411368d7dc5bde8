"""The methods by name."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from pyomo_rcf.duals.arcf import arcf
from pyomo_rcf.duals.by_probing import auto, exact, strong
from pyomo_rcf.duals.context import Context
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.domain import Domain


def classic(context: Context) -> None:
    context.domain.offer(context.root.duals, "classic", pin=True)


Steps = Mapping[str, Callable[[], object]]
METHODS: dict[str, Callable[[Context], None]] = {
    "auto": auto,
    "classic": classic,
    "arcf": arcf,
    "exact": exact,
    "strong": strong,
}


def run_method(name: str, context: Context, first: Steps | None = None) -> None:
    """Apply the root dual, then what is proven already and comes ``first``, then the method."""
    steps = {"classic": lambda: classic(context), **(first or {})}
    run_steps({**steps, name: lambda: METHODS[name](context)}, context.domain, context.budget)


def run_steps(steps: Steps, domain: Domain, budget: Budget) -> None:
    for name, step in steps.items():
        fixed_before = domain.fixed_count
        with budget.phase(name) as phase:
            try:
                step()
            finally:
                phase.fixed += domain.fixed_count - fixed_before
