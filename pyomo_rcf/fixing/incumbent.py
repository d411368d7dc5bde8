"""A solution of the whole model, to take the cutoff from."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.repair import made_feasible
from pyomo_rcf.modeling.checks import satisfies_left_out
from pyomo_rcf.modeling.extract import ExtractedModel
from pyomo_rcf.proof.feasibility import resembles_solution
from pyomo_rcf.proof.hull import Hull
from pyomo_rcf.proof.problem import Floats


@dataclass(frozen=True, eq=False)
class Incumbent:
    point: Floats
    # The variables that have no column, with their values.
    others: list[tuple[Any, float]]

    def items(self, relaxation: ExtractedModel) -> list[tuple[Any, float]]:
        return [*zip(relaxation.variables, self.point.tolist(), strict=True), *self.others]


def from_current_values(relaxation: ExtractedModel, budget: Budget) -> Incumbent | None:
    problem = relaxation.problem
    point = np.array([var.value for var in relaxation.variables], float)
    point = np.where(problem.integer, np.rint(point), point)
    if not np.isfinite(point).all() or not resembles_solution(problem, point):
        return None
    return _checked(relaxation, point, budget)


def from_search(
    relaxation: ExtractedModel, points: Iterable[tuple[Floats, Hull | None]], budget: Budget
) -> tuple[Incumbent | None, Hull | None]:
    for point, hull in points:
        if incumbent := _checked(relaxation, point, budget):
            return incumbent, hull
    return None, None


def _checked(relaxation: ExtractedModel, point: Floats, budget: Budget) -> Incumbent | None:
    in_left_out = {id(var) for var in relaxation.left_out_variables()}
    held = relaxation.gapped | [id(var) in in_left_out for var in relaxation.variables]
    others = values_outside(relaxation)
    # Holding the left-out rows' variables keeps those rows true, but may leave too little to mend.
    for mask in (held, None) if held.any() else (None,):
        mended = made_feasible(relaxation.problem, point, budget, mask)
        if mended is None:
            continue
        incumbent = Incumbent(mended, others)
        if relaxation.is_whole_model:
            return incumbent
        values = {id(var): value for var, value in incumbent.items(relaxation)}
        if satisfies_left_out(relaxation, values):
            return incumbent
    return None


def values_outside(relaxation: ExtractedModel) -> list[tuple[Any, float]]:
    """Values for the variables that the model uses and the relaxation has no column for."""
    return [(var, _value_within_bounds(var)) for var in relaxation.other_variables()]


def _value_within_bounds(var: Any) -> float:
    value = var.value if var.value is not None and math.isfinite(var.value) else 0.0
    low = -math.inf if var.lb is None else var.lb
    high = math.inf if var.ub is None else var.ub
    if var.is_integer():
        value, low, high = round(value), np.ceil(low), np.floor(high)
    return float(min(max(value, low), high))
