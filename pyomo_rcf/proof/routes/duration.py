"""All routes together take no longer than the windows at their ends allow."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_rcf.proof.problem import Floats, Indices
from pyomo_rcf.proof.routes.cuts import Cut, Origin, origin_among_orders
from pyomo_rcf.proof.routes.orders import Order


@dataclass(frozen=True, eq=False)
class DurationCut(Cut):
    """The sum of the order rows of all arcs that are on. An order stays in it only where a route
    ends with no arc, and is then at most the node's latest.
    """

    order: Order

    @cached_property
    def _row(self) -> Floats:
        order, graph = self.order, self.order.graph
        steps = np.maximum(order.steps, order.earliest[graph.heads] - order.latest[graph.tails])
        ends = np.where(np.r_[graph.is_balanced, True], 0, order.latest)
        with np.errstate(invalid="ignore"):
            return np.where(graph.is_arc, steps - ends[graph.heads] + ends[graph.tails], 0)

    @cached_property
    def side(self) -> float:
        order, graph = self.order, self.order.graph
        if not (graph.has_paths and graph.is_fed.all() and np.isfinite(self._row).all()):
            return math.inf
        # Each route may be late by a tolerance, which also covers the round-off.
        return graph.size * float(order.deadlines[-1] + 1e-9 * abs(self._row).max())

    def entries(self, columns: Indices) -> Floats:
        return self._row[columns] if self.side < math.inf else np.zeros(columns.shape)

    def origin(self) -> Origin:
        order, nodes = self.order, np.arange(self.order.graph.size)
        sources = np.r_[order.rows, order.graph.degree_rows(nodes)]
        return origin_among_orders("duration", order.columns, sources)
