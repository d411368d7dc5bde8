"""Fill in the orders, flows and arcs at the depots for a choice of a graph's inner arcs."""

from __future__ import annotations

import math

import numpy as np

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.held import solve_milp
from pyomo_rcf.proof.problem import Floats, Mask, Problem
from pyomo_rcf.proof.routes.fleet import Summed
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
    if routes.summed is not None:
        return _by_vehicles(routes, routes.summed, lower > 0, budget)
    full, is_inner = routes.projection.full, routes.graph.is_inner
    box = np.where(is_inner, lower, full.lower), np.where(is_inner, upper, full.upper)
    return _cheapest(full, box, budget)


def _by_vehicles(routes: Routes, summed: Summed, is_on: Mask, budget: Budget) -> Floats | None:
    graph, fleet, full = routes.graph, summed.fleet, summed.fleet.problem
    arcs, is_arc = np.flatnonzero(graph.is_inner & is_on), fleet.graph.is_arc
    paths = routes_along(graph.tails[arcs], graph.heads[arcs], graph.size)
    # HiGHS says whether an optional node gets a route to itself.
    is_open = np.zeros(graph.size + 1, bool)
    is_open[[own[1] for own in paths if len(own) == 3 and graph.entering.least[own[1]] < 1]] = True
    paths = [own for own in paths if not is_open[own[1]]]
    is_free = ~fleet.graph.is_inner & (is_open[fleet.graph.tails] | is_open[fleet.graph.heads])
    budget.work += 300 * len(paths) + 60 * graph.size
    is_allowed = is_on[summed.firsts] | ~fleet.graph.is_inner
    if len(paths) <= fleet.count:
        if (is_taken := routes.assigner.arcs_for(paths)) is None:
            return None
        box = np.where(is_arc & ~is_free, is_taken, [full.lower, full.upper])
        if not routes.has_rents and (point := _cheapest(full, tuple(box), budget)) is not None:
            return point
        is_allowed = np.bincount(summed.firsts, is_taken, len(is_on))[summed.firsts] > 0
    # Rents, rows against symmetry and second trips need another choice of vehicles.
    return _cheapest(full, (full.lower, np.where(is_arc, is_allowed | is_free, full.upper)), budget)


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
    projection, best, cost, full = routes.projection, None, math.inf, routes.projection.full
    if routes.is_symmetric:
        is_on = oriented(routes.graph, projection, point)
        best = completion(routes, is_on, is_on, budget)
        # A fleet's routes have been tried both ways.
        if routes.summed is not None:
            return best
        if best is not None:
            cost = full.objective(best)
            if cost - projection.problem.objective(point) <= 1e-7 * abs(cost):
                return best
    other = completion(routes, *projection.full_box(np.rint(point), np.rint(point)), budget)
    return best if other is None or full.objective(other) > cost else other
