"""Derived rows as constraints of the user's model, in one block for each kind."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

from pyomo.common.gc_manager import PauseGC
from pyomo.core.base import Block, ConstraintList
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.core.kernel.block import block as kernel_block
from pyomo.core.kernel.constraint import constraint, constraint_list

from pyomo_rcf.modeling.components import is_kernel, parent_of
from pyomo_rcf.proof.derived import DerivedRows


def add_block(model: Any, name: str, derived: DerivedRows, variables: list[Any]) -> Any:
    while hasattr(model, name):
        name += "_"
    with PauseGC():
        matrix = derived.matrix
        terms = [
            variables[j] if entry == 1 else MonomialTermExpression((entry, variables[j]))
            for entry, j in zip(matrix.data.tolist(), matrix.indices.tolist(), strict=True)
        ]
        bodies = (LinearExpression(terms[a:b]) for a, b in pairwise(matrix.indptr.tolist()))
        rows = zip(bodies, derived.sides.tolist(), strict=True)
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
