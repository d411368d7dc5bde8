"""A path that misses a window cannot be taken (Ascheuer, Fischetti and Groetschel 2000)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_rcf.proof.problem import Floats, Indices, Mask
from pyomo_rcf.proof.routes.cuts import Cut, Origin, arcs_at_few, origin_among_orders
from pyomo_rcf.proof.routes.orders import Order


@dataclass(frozen=True, eq=False)
class PathCut(Cut):
    """The arcs that skip ahead count too, because no other way through all its nodes has any."""

    order: Order
    arcs: Indices

    @cached_property
    def _nodes(self) -> Indices:
        graph = self.order.graph
        return np.r_[graph.tails[self.arcs[0]], graph.heads[self.arcs]]

    @cached_property
    def side(self) -> float:
        order, graph, nodes = self.order, self.order.graph, self._nodes
        inner = nodes[nodes < graph.size]
        is_path = (graph.tails[self.arcs] == nodes[:-1]).all() and (nodes[1:-1] < graph.size).all()
        if not (graph.has_paths and is_path and len(set(inner.tolist())) == len(inner)):
            return math.inf
        arrival = order.earliest[nodes[0]]
        for step, node in zip(order.steps[self.arcs], nodes[1:], strict=True):
            arrival = max(order.earliest[node], arrival + step)
        return len(self.arcs) - 1 if arrival > order.deadlines[nodes[-1]] else math.inf

    def entries(self, columns: Indices) -> Floats | Mask:
        graph = self.order.graph
        ranks, is_own = np.full(graph.size + 1, np.nan), np.zeros(len(graph.tails), bool)
        ranks[self._nodes] = np.arange(len(self._nodes))
        ranks[-1], is_own[self.arcs] = np.nan, True
        return is_own[columns] | (ranks[graph.tails[columns]] + 1 < ranks[graph.heads[columns]])

    def support(self) -> Indices | None:
        graph = self.order.graph
        arcs = arcs_at_few(graph, self._nodes[self._nodes < graph.size])
        return None if arcs is None else np.r_[arcs, self.arcs]

    def origin(self) -> Origin:
        order, nodes = self.order, self._nodes[self._nodes < self.order.graph.size]
        sources = np.r_[order.rows[self.arcs], order.graph.degree_rows(nodes)]
        return origin_among_orders("path", order.columns[nodes], sources)


@dataclass(frozen=True, eq=False)
class ClosedArcs(Cut):
    """The binaries that one row, or a window, holds at zero."""

    # By column, that row or -1.
    rows: Indices

    @property
    def side(self) -> float:
        return 0

    def entries(self, columns: Indices) -> Floats | Mask:
        return self.rows[columns] >= 0

    def origin(self) -> Origin:
        return Origin("closed arc", self.rows[:0], self.rows[:0], self.rows[self.rows >= 0])
