"""Refuse the models that a linear relaxation would misread."""

from __future__ import annotations

from typing import Any

from pyomo.core.base import (
    Block,
    BuildAction,
    BuildCheck,
    Constraint,
    LogicalConstraint,
    Objective,
    SOSConstraint,
    Suffix,
)
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.kernel.block import IBlock

from pyomo_rcf.errors import RCFError
from pyomo_rcf.modeling.components import active, export_suffixes, is_kernel

_READABLE = {Block, Constraint, Objective, SOSConstraint, Suffix, BuildAction, BuildCheck}
_GDP_ADVICE = "Apply the gdp.bigm or gdp.hull transformation first."
_ADVICE = {
    "Disjunction": _GDP_ADVICE,
    "Disjunct": _GDP_ADVICE,
    LogicalConstraint.__name__: "Apply the core.logical_to_linear transformation first.",
}


class NotLinear(RCFError):
    """The model has no linear relaxation to read, but a MILP solver may still take it."""


class Unreadable(RCFError):
    """Our reader fails on a model that has no known fault, so a solver may still take it."""


def require_concrete(model: Any) -> None:
    if isinstance(model, IBlock):
        return
    if not isinstance(model, BlockData):
        raise RCFError(
            f"Expected a ConcreteModel or one of its blocks, not {type(model).__name__}."
        )
    if not model.parent_component().is_constructed():
        raise RCFError(
            f"Model '{model.name}' is abstract. Call create_instance() and pass the instance."
        )


def require_algebraic(model: Any) -> None:
    unreadable = []
    for block in [] if is_kernel(model) else model.block_data_objects(active=True):
        for ctype in block.collect_ctypes(active=True, descend_into=False):
            if issubclass(ctype, ActiveComponent) and ctype not in _READABLE:
                unreadable += block.component_data_objects(ctype, active=True, descend_into=False)
    if unreadable:
        # A Disjunction says more than its Disjuncts do.
        first = min(unreadable, key=lambda item: (item.ctype.__name__ != "Disjunction", item.name))
        kind = first.ctype.__name__
        advice = _ADVICE.get(kind, "Transform it into constraints first, or deactivate it.")
        raise RCFError(f"{kind} '{first.name}' has not been transformed. {advice}")
    for suffix in export_suffixes(model):
        if suffix.local_name == "sosno":
            raise NotLinear(
                f"Suffix '{suffix.name}' declares SOS sets that cannot be checked. "
                "Declare them with SOSConstraint."
            )


def single_objective(model: Any) -> Any:
    objectives = active(model, Objective)
    if not objectives:
        raise NotLinear(f"Model '{model.name}' has no active objective. Add or activate one.")
    if len(objectives) > 1:
        names = ", ".join(f"'{objective.name}'" for objective in objectives[:5])
        raise RCFError(f"Several objectives are active: {names}. Deactivate all but one.")
    return objectives[0]
