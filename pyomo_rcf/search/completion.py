"""Fill in the orders, flows and arcs at the depots for a choice of a graph's inner arcs."""

from __future__ import annotations

import math

import numpy as np

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.held import solve_milp
from pyomo_rcf.proof.problem import Floats, Problem
from pyomo_rcf.structure.routes.assignment import routes_along
from pyomo_rcf.structure.routes.finder import Routes
from pyomo_rcf.structure.routes.symmetry import opposites, oriented

# Presolve settles nearly all of these, so the rest of HiGHS's root would only cost time.
_OPTIONS = {
    "threads": 1,
    "mip_rel_gap": 0.0,
    "mip_max_nodes": 100,
    "mip_heuristic_run_feasibility_jump": False,
}
# Measured: what HiGHS takes for the smallest of these.
_WORK_TO_START = 4000


def completion(routes: Routes, lower: Floats, upper: Floats, budget: Budget) -> Floats | None:
    """A cheap point of the full problem with its inner arcs in these bounds. It is not checked."""
    full, is_inner = routes.projection.full, routes.graph.is_inner
    box = np.where(is_inner, lower, full.lower), np.where(is_inner, upper, full.upper)
    if (summed := routes.summed) is None:
        return _cheapest(full, box, budget)
    graph, fleet, point = routes.graph, summed.fleet, None
    if np.array_equal(lower[is_inner], upper[is_inner]):
        arcs = np.flatnonzero(is_inner & (lower > 0))
        paths = routes_along(graph.tails[arcs], graph.heads[arcs], graph.size)
        paths = [own for own in paths if len(own) > 3 or graph.entering.least[own[1]] >= 1]
        budget.work += 300 * len(paths) + 60 * graph.size
        if (is_on := routes.assigner.arcs_for(paths)) is not None:
            own = np.where(fleet.graph.is_arc, is_on, [fleet.problem.lower, fleet.problem.upper])
            point = _cheapest(fleet.problem, tuple(own), budget)
    # Rows against symmetry and second trips are left to HiGHS.
    return _cheapest(fleet.problem, summed.fleet_box(*box), budget) if point is None else point


def _cheapest(full: Problem, box: tuple[Floats, ...], budget: Budget) -> Floats | None:
    core = full.restricted(*box)
    budget.work += _WORK_TO_START + full.matrix.nnz / 10 + 2 * core.problem.matrix.nnz
    if core.problem.is_plainly_infeasible():
        return None
    points = solve_milp(core.problem, budget, _OPTIONS).points
    return core.full_point(points[0]) if points else None


def turned_round(routes: Routes, point: Floats, budget: Budget) -> list[Floats]:
    """The same routes the other way round, if that is cheaper."""
    cost, is_on = routes.projection.full.cost, np.zeros(len(point))
    pairs = opposites(routes.graph, np.flatnonzero(routes.graph.is_inner))
    is_on[pairs] = point[pairs[::-1]]
    if not routes.graph.has_paths or is_on.sum() < point[routes.graph.is_inner].sum():
        return []
    if (cost[pairs] * (is_on - point)[pairs]).sum() >= 0:
        return []
    turned = completion(routes, is_on, is_on, budget)
    return [] if turned is None else [turned]


def completion_of_projected(routes: Routes, point: Floats, budget: Budget) -> Floats | None:
    """Where a row refuses the direction that we give the edges, HiGHS picks another."""
    projection, best, cost = routes.projection, None, math.inf
    full = projection.full if routes.summed is None else routes.summed.fleet.problem
    if routes.is_symmetric:
        is_on = oriented(routes.graph, projection, point)
        if (best := completion(routes, is_on, is_on, budget)) is not None:
            cost = full.objective(best)
            if cost - projection.problem.objective(point) <= 1e-7 * abs(cost):
                return best
    other = completion(routes, *projection.full_box(np.rint(point), np.rint(point)), budget)
    return best if other is None or full.objective(other) > cost else other
