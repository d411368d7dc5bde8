"""What fixings rest on, to tell later whether the model is still that one."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core.expr.visitor import expression_to_string

from pyomo_rcf.errors import RCFError
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.modeling.components import sos_items
from pyomo_rcf.modeling.extract import ExtractedModel, extract


@dataclass(frozen=True, eq=False)
class Fingerprint:
    variables: list[Any]
    linear: str
    # The incumbent rests on the nonlinear and SOS rows and on domains with gaps. None is unknown.
    left_out: str | None

    @classmethod
    def of(cls, relaxation: ExtractedModel) -> Fingerprint:
        return cls(relaxation.variables, linear_digest(relaxation), _left_out_digest(relaxation))

    def fits(self, model: Any) -> bool:
        try:
            now = Fingerprint.of(extract(model, Budget()))
        except RCFError:
            return False
        return (
            now.linear == self.linear
            and self.left_out in (None, now.left_out)
            and list(map(id, now.variables)) == list(map(id, self.variables))
        )


def linear_digest(relaxation: ExtractedModel) -> str:
    problem, digest = relaxation.problem, hashlib.blake2b(digest_size=16)
    for numbers in (
        [relaxation.sign, problem.offset, len(relaxation.left_out), *problem.matrix.shape],
        *(problem.cost, problem.row_lower, problem.row_upper, problem.integer, relaxation.gapped),
        *(relaxation.declared_lower, relaxation.declared_upper),
        *(problem.matrix.indptr, problem.matrix.indices, problem.matrix.data),
    ):
        # Adding zero makes -0.0 and 0.0 the same bytes.
        digest.update((np.asarray(numbers, "<f8") + 0.0).astype("<f8").tobytes())
    return digest.hexdigest()


def _left_out_digest(relaxation: ExtractedModel) -> str:
    gapped = [relaxation.variables[j] for j in np.flatnonzero(relaxation.gapped)]
    facts: list[Any] = [_domain(var) for var in (*gapped, *relaxation.left_out_variables())]
    for constraint in relaxation.nonlinear_constraints:
        facts.append(expression_to_string(constraint.expr, compute_values=True))
    for sos in relaxation.sos_constraints:
        items = [
            (var.name, weight, var.value if var.fixed else None) for var, weight in sos_items(sos)
        ]
        facts.append((sos.level, items))
    return hashlib.blake2b(repr(facts).encode(errors="replace"), digest_size=16).hexdigest()


def _domain(var: Any) -> tuple[Any, ...]:
    is_interval = var.is_integer() or var.is_continuous()
    members = None
    if not is_interval:
        members = list(var.domain) if var.domain.isfinite() else list(map(str, var.domain.ranges()))
    return var.bounds, var.is_integer(), members
