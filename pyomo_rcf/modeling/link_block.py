"""Derived links as rows of the user's model, in one block."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from pyomo.common.gc_manager import PauseGC
from pyomo.core.base import Block, ConstraintList
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.core.kernel.block import block as kernel_block
from pyomo.core.kernel.constraint import constraint, constraint_list

from pyomo_rcf.modeling.components import is_kernel, parent_of

NAME = "rcf_links"
# The flow, the switch's coefficient, the switch and the upper side.
LinkRow = tuple[Any, float, Any, float]


def add_block(model: Any, links: Iterable[LinkRow]) -> Any:
    name = NAME
    while hasattr(model, name):
        name += "_"
    with PauseGC():
        rows = [
            (LinearExpression([flow, MonomialTermExpression((slope, switch))]), side)
            for flow, slope, switch, side in links
        ]
        if is_kernel(model):
            block = kernel_block()
            block.rows = constraint_list(constraint(body=body, ub=side) for body, side in rows)
        else:
            block = Block(concrete=True)
            block.rows = ConstraintList()
            for body, side in rows:
                block.rows.add(body <= side)
    setattr(model, name, block)
    return block


def remove_block(block: Any) -> None:
    if (parent := parent_of(block)) is not None:
        delattr(parent, block.local_name)
