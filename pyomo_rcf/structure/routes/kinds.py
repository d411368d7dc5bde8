"""Set up the master over routes: the kinds of vehicle, and the rows between them."""

from __future__ import annotations

import numpy as np

from pyomo_rcf.proof.labelling.rule import RouteRule
from pyomo_rcf.proof.labelling.ways import Ways, load_of, orders_of_kind, ways_of
from pyomo_rcf.proof.problem import Indices, Mask, Problem
from pyomo_rcf.proof.routes.graph import Graph, proven_graph
from pyomo_rcf.proof.routes.orders import Order
from pyomo_rcf.proof.tolerances import WIDE_BOUND
from pyomo_rcf.structure.routes.finder import Routes

# The labels keep tables over all pairs of nodes. With longer routes there are too many labels.
_MOST_NODES, _LONGEST_ROUTE = 400, 30


def has_short_routes(routes: Routes) -> bool:
    """Its orders leave room for so few nodes on a route that labels may tell them all."""
    graph = routes.graph
    if not (graph.has_paths and graph.is_balanced.all() and graph.size <= _MOST_NODES):
        return False
    if routes.pairs:
        return True
    needed = max(float((own.loads / own.capacities).sum()) for own in routes.networks)
    has_several = needed > 1 or (bool(routes.timed) and not len(routes.reaches[0].one_route_rows))
    return has_several and (bool(routes.timed) or graph.size <= _LONGEST_ROUTE * needed)


def route_rule(routes: Routes) -> RouteRule | None:
    if routes.found is None:
        problem, graph, is_left_out = routes.projection.full, routes.graph, routes.is_left_out
        loads = filter(None, (load_of(graph, network) for network in routes.networks))
        found = [ways_of(graph, [*routes.timed, *loads], routes.closed.rows < 0, routes.pairs)]
        return _rule(problem, graph, is_left_out, np.arange(problem.column_count), found)
    fleet = routes.found.fleet
    summed, *degrees = routes.found.summed(kinds := routes.found.kinds)
    graph, found = proven_graph(summed.problem, fleet.graph.tails, fleet.graph.heads, *degrees), []
    for kind in range(kinds.max() + 1):
        own, orders = orders_of_kind(summed, graph, kind)
        found.append(ways_of(own, sorted(orders, key=_looseness), own.is_arc, routes.pairs))
    return _rule(summed.problem, graph, summed.is_left_out, summed.firsts, found)


def _rule(
    problem: Problem, graph: Graph, is_left_out: Mask, firsts: Indices, found: list[Ways | None]
) -> RouteRule | None:
    # What enters a route's node leaves it, so one of its two degree rows will do.
    is_kept, ins, outs = ~is_left_out, graph.entering.weights.indices, graph.leaving.weights.indices
    is_on_arcs = problem.magnitudes @ ~graph.is_arc == 0
    is_kept[np.setdiff1d(ins[is_on_arcs[ins]], outs)] = False
    kinds = [ways for ways in found if ways is not None and len(ways.columns)]
    if None in found or not kinds:
        return None
    rule = RouteRule(problem, graph.is_arc[firsts], firsts, np.flatnonzero(is_kept), kinds)
    return rule if rule.merged.problem.reach.max() <= WIDE_BOUND else None


def _looseness(order: Order) -> float:
    """The mean window, in mean steps. The tightest order cuts off most labels."""
    steps = order.steps[order.graph.is_inner].clip(0)
    return float((order.latest - order.earliest)[:-1].mean() / max(steps.mean(), 1e-300))
