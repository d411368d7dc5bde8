"""(A-RCF): the one optimal dual that fixes the most columns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_rcf.duals.context import Context
from pyomo_rcf.duals.probing.regions import active_bounds, active_sides
from pyomo_rcf.lp.held import solve_milp
from pyomo_rcf.lp.highs import LinearProgram, Outcome
from pyomo_rcf.lp.root import LpFailure
from pyomo_rcf.proof.problem import Floats, Indices, Problem

# The MILP returns reduced costs that just meet its target, within its tolerance. They must still
# pass the strict rule, so the target lies this much above the gap.
_CLEARANCE = 1e-5
_MILP_OPTIONS = {"threads": 1, "mip_rel_gap": 0.0, "mip_feasibility_tolerance": 1e-7}


@dataclass(frozen=True, eq=False)
class _FaceModel:
    """Columns: the active rows' moves from the root dual in ``unit``s, then the flags."""

    problem: Problem
    root_duals: Floats
    active_rows: Indices
    unit: float

    def duals(self, point: Floats) -> Floats:
        duals = self.root_duals.copy()
        duals[self.active_rows] += self.unit * point[: len(self.active_rows)]
        return duals


def arcf(context: Context) -> None:
    face = _face_model(context)
    if face is None:
        return
    # The relaxation gets most of the gain in a fraction of the time.
    start = _offer_relaxation(context, face, "arcf")
    if start is not None:
        start = np.where(face.problem.integer, np.floor(start + 1e-9), start)
    context.budget.check()
    answer = solve_milp(face.problem, context.budget, _MILP_OPTIONS, start)
    for rank, point in enumerate(answer.points):
        context.domain.offer(face.duals(point), "arcf", pin=rank == 0)
    if answer.outcome is not Outcome.OPTIMAL:
        context.budget.check()
        raise LpFailure


def relaxed_arcf(context: Context, method: str) -> None:
    """One LP's worth of (A-RCF), as the first step of another method."""
    if (face := _face_model(context)) is not None:
        size = face.problem.row_count + face.problem.column_count
        _offer_relaxation(context, face, method, iterations=size)


def _offer_relaxation(
    context: Context, face: _FaceModel, method: str, **limits: int
) -> Floats | None:
    lp = LinearProgram(face.problem, context.budget, long_running=True)
    if lp.solve(**limits) is not Outcome.OPTIMAL:
        return None
    point = lp.point()
    context.domain.offer(face.duals(point), method, pin=True)
    return point


def _face_model(context: Context) -> _FaceModel | None:
    """The optimal dual face by complementary slackness. Fixed columns no longer constrain it."""
    domain, root = context.domain, context.root
    problem = domain.problem
    columns = np.flatnonzero(domain.lower < domain.upper)
    at_lower, at_upper = (mask[columns] for mask in active_bounds(problem, root.point))
    candidates = np.flatnonzero(problem.integer[columns] & (at_lower | at_upper))
    row_at_lower, row_at_upper = active_sides(problem, root.point)
    rows = np.flatnonzero(row_at_lower | row_at_upper)
    if not len(candidates) or not len(rows):
        return None

    # The rule's bound lies below the LP's by its margin, which grows with the multipliers.
    margin = max(0.0, root.objective - domain.bound) if domain.bound > -np.inf else 0.0
    unit = (1 + _CLEARANCE) * max(0.0, domain.limit - root.objective) + 10 * margin
    unit += 1e-9 * max(abs(root.objective), abs(problem.cost).max()) or 1.0

    # Row j is (root reduced cost - reduced cost) / unit. A flag asks for one unit of the latter.
    reduced = problem.reduced_costs(root.duals)[columns] / unit
    flags = sparse.csc_array(
        (np.where(at_lower[candidates], 1.0, -1.0), (candidates, np.arange(len(candidates)))),
        shape=(len(columns), len(candidates)),
    )
    matrix = sparse.hstack([problem.matrix[:, columns][rows].T, flags], format="csc")
    # The root dual stays feasible, whatever its own round-off.
    reduced = np.where(at_lower, np.maximum(reduced, 0), np.minimum(reduced, 0) * at_upper)
    to_zero = -root.duals[rows] / unit
    least_move = np.where(row_at_upper[rows], -np.inf, np.minimum(to_zero, 0))
    most_move = np.where(row_at_lower[rows], np.inf, np.maximum(to_zero, 0))
    is_flag = np.arange(matrix.shape[1]) >= len(rows)
    model = Problem(
        -is_flag.astype(float),
        0.0,
        sparse.csc_array(matrix),
        np.where(at_lower, -np.inf, reduced),
        np.where(at_upper, np.inf, reduced),
        np.r_[least_move, np.zeros(len(candidates))],
        np.r_[most_move, np.ones(len(candidates))],
        is_flag,
    )
    return _FaceModel(model, root.duals, rows, unit)
