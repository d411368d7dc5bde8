"""Hand the routes of a fleet's summed graph to its vehicles."""

from __future__ import annotations

import numpy as np
from scipy.optimize import linear_sum_assignment

from pyomo_rcf.proof.problem import Floats, Indices, Mask
from pyomo_rcf.proof.routes.fleet import Fleet


def routes_along(tails: Indices, heads: Indices, size: int) -> list[Indices]:
    """The paths of these inner arcs, from the outside and back. A node with none is alone."""
    nexts, is_first, routes = np.full(size, size), np.ones(size, bool), []
    nexts[tails], is_first[heads] = heads, False
    for node in np.flatnonzero(is_first).tolist():
        route = [size]
        while node < size and len(route) <= size:
            route.append(node)
            node = nexts[node]
        routes.append(np.array([*route, size]))
    return routes


class Assigner:
    def __init__(self, fleet: Fleet, may_turn: bool) -> None:
        self._fleet, self._ways, graph = fleet, (1, -1)[: 1 + may_turn], fleet.graph
        arcs = np.flatnonzero(graph.is_arc)
        keys = graph.keys(graph.tails[arcs], graph.heads[arcs]) * fleet.count + fleet.vehicles[arcs]
        order = np.lexsort((fleet.problem.cost[arcs], keys))
        self._arcs, self._keys = np.r_[arcs[order], -1], np.r_[keys[order], -1]

    def arcs_for(self, routes: list[Indices]) -> Mask | None:
        """By column, for the cheapest way to give each route a vehicle of its own that it fits."""
        fleet = self._fleet
        options = [
            min((self._options(route[::way]) for way in self._ways), key=_worth) for route in routes
        ]
        costs = np.array([own for own, _ in options]).reshape(-1, fleet.count)
        try:
            chosen = linear_sum_assignment(costs)[1]
        except ValueError:
            return None
        is_on = np.zeros(len(fleet.vehicles), bool)
        for (_, arcs), vehicle in zip(options, chosen, strict=True):
            is_on[arcs[:, vehicle]] = True
        return is_on

    def _options(self, route: Indices) -> tuple[Floats, Indices]:
        """By vehicle, its cost or infinity, and its arcs."""
        fleet, apart = self._fleet, self._fleet.apart
        keys = fleet.graph.keys(route[:-1], route[1:])[:, None] * fleet.count + np.arange(
            fleet.count
        )
        at = self._keys[:-1].searchsorted(keys)
        arcs, fits = self._arcs[at], (self._keys[at] == keys).all(axis=0)
        for order in fleet.orders:
            times = np.zeros(fleet.count)
            for own in arcs:
                times = np.maximum(times + order.steps[own], order.earliest[apart.heads[own]])
                fits &= times <= order.deadlines[apart.heads[own]]
        return np.where(fits, fleet.problem.cost[arcs].sum(axis=0), np.inf), arcs


def _worth(options: tuple[Floats, Indices]) -> tuple[int, float]:
    """A route is turned round only if that suits more vehicles, or is clearly cheaper."""
    costs = options[0]
    return int(np.isinf(costs).sum()), float(np.float32(costs.min()))
