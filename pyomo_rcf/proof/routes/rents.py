"""A vehicle that sets out needs its switch, which is the binary that pays its rent."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.derived import DerivedRows
from pyomo_rcf.proof.normal_form import placed
from pyomo_rcf.proof.problem import Indices, common
from pyomo_rcf.proof.routes.fleet import Fleet
from pyomo_rcf.proof.routes.graph import incidence
from pyomo_rcf.proof.routes.sides import Sides
from pyomo_rcf.proof.tolerances import SOLVER_FEASIBILITY


def start_rows(fleet: Fleet) -> tuple[DerivedRows, Indices] | None:
    """``starts <= switch`` for each vehicle whose rows only imply it, and the switches."""
    problem, apart, size = fleet.problem, fleet.apart, fleet.apart.size
    is_switch = problem.binary & ~apart.is_arc & (problem.cost > 0)
    sides = Sides.of(problem, problem.magnitudes @ is_switch > 0)
    is_apart = is_switch[sides.column] & (sides.a < 0)
    own = sides.only(is_apart)
    at = np.flatnonzero(apart.is_arc[sides.column] & (own[sides.side] >= 0))
    at = at[sides.room_if_on(is_apart, at) < -10 * SOLVER_FEASIBILITY]
    arcs, needed = sides.column[at], sides.column[own[sides.side[at]]]
    if not (len(at) and fleet.has_one_route_each):
        return None
    switches = common(fleet.vehicles[arcs], needed, fleet.count, -1)

    # These arcs are left with the switches off. A route must leave its first node by one.
    is_left = apart.is_arc.copy()
    is_left[arcs] = False
    is_start = apart.is_arc & (apart.tails == size)
    can_go = is_start & is_left & apart.members(apart.tails[is_left])[apart.heads]
    switches[fleet.vehicles[can_go]] = -1
    starts = incidence(np.where(is_start, fleet.vehicles, fleet.count), fleet.count)
    is_written = (
        problem.row_sizes[sides.rows[sides.side[at]]]
        == np.diff(starts.indptr)[fleet.vehicles[arcs]] + 1
    )
    switches[fleet.vehicles[arcs[is_written & is_start[arcs]]]] = -1
    if not len(vehicles := np.flatnonzero(switches >= 0)):
        return None
    matrix = starts[vehicles] - placed(switches[vehicles], problem.column_count).T
    return DerivedRows(sparse.csr_array(matrix), np.zeros(len(vehicles))), switches[vehicles]
