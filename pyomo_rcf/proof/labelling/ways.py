"""The arcs and the orders of one kind of vehicle, as tables for labels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pyomo_rcf.proof.problem import Floats, Indices, Int32s, Mask, int32
from pyomo_rcf.proof.routes.fleet import Summed
from pyomo_rcf.proof.routes.graph import Graph
from pyomo_rcf.proof.routes.network import Network
from pyomo_rcf.proof.routes.orders import Order, has_no_cycles, narrowed
from pyomo_rcf.proof.routes.pairs import Pairs
from pyomo_rcf.proof.tolerances import SOLVER_FEASIBILITY

Bits = NDArray[np.int64]
# One word has a bit for each. The labels ignore any others.
_MOST_PAIRS = 63


@dataclass(frozen=True, eq=False)
class Ways:
    """In each solution, its arcs that are on form paths from the outside and back, in time.

    The outside is the last node. The arcs are in the order of their tails.
    """

    size: int
    columns: Indices
    tails: Int32s
    heads: Int32s
    # By order, and by arc or node. No cycle leaves the first order where it was.
    steps: Floats
    earliest: Floats
    latest: Floats
    # By node, with a bit for each pair: those that it is in, those that it opens and closes.
    toggles: Bits
    opens: Bits
    closes: Bits

    @property
    def starts(self) -> Int32s:
        return int32(self.tails.searchsorted(np.arange(self.size + 2)))

    def reversed(self) -> tuple[Ways, Indices]:
        """With the place of each of its arcs among ours."""
        at = np.argsort(self.heads, kind="stable")
        own = self.columns[at], self.heads[at], self.tails[at], self.steps.take(at, axis=1)
        # Both ways, only the later end of a window has the tolerance.
        margins = self.latest[:, -1:] / 4
        windows = -self.latest, margins - self.earliest
        return Ways(self.size, *own, *windows, self.toggles, self.closes, self.opens), at

    @cached_property
    def dues(self) -> Floats:
        """By node and pair: the latest first order from which a route can still close it."""
        is_end = (self.toggles & ~self.opens)[:, None] >> np.arange(
            _bit_count(self.toggles)
        ) & 1 > 0
        if not is_end.size:
            return np.zeros(is_end.shape)
        gaps, at = (
            np.full((self.size + 1,) * 2, np.inf),
            np.maximum(self.tails, self.heads) < self.size,
        )
        np.minimum.at(gaps, (self.tails[at], self.heads[at]), self.steps[0, at])
        for node in range(self.size):
            gaps = np.minimum(gaps, gaps[:, node, None] + gaps[node])
        with np.errstate(invalid="ignore"):
            rooms = np.nan_to_num(self.latest[0] - gaps, nan=-np.inf, posinf=np.inf, neginf=-np.inf)
        dues = np.array([rooms[:, own].max(axis=1) for own in is_end.T]).T
        return np.ascontiguousarray(
            dues + SOLVER_FEASIBILITY * (1 + 1e-3 * abs(dues).clip(max=1e15))
        )


def _bit_count(bits: Bits) -> int:
    return int(bits.max()).bit_length()


def ways_of(graph: Graph, orders: Sequence[Order], is_open: Mask, pairs: Pairs) -> Ways | None:
    """The orders are on this graph. The first of them that allows no cycle steers the labels."""
    first = next((order for order in orders if has_no_cycles(order)), None)
    if first is None or not (graph.has_paths and graph.is_balanced.all()):
        return None
    orders = [first, *(order for order in orders if order is not first)]
    is_closed = np.any([order.closed_arcs() for order in orders], axis=0)
    arcs = np.flatnonzero(graph.is_arc & is_open & ~is_closed)
    arcs = arcs[np.argsort(graph.tails[arcs], kind="stable")]
    earliest, latest = (
        np.array([getattr(order, end) for order in orders]) for end in ("earliest", "deadlines")
    )
    steps = np.array([order.steps[arcs] for order in orders])
    toggles, opens, closes = np.zeros((3, graph.size + 1), np.int64)
    nodes, bits = pairs.nodes[:, :_MOST_PAIRS], 1 << np.arange(min(len(pairs), _MOST_PAIRS))
    np.bitwise_or.at(toggles, nodes.ravel(), np.tile(bits, 2))
    for own, at in zip((opens, closes), nodes, strict=True):
        np.bitwise_or.at(own, at, bits * pairs.is_ordered[:_MOST_PAIRS])
    ends = int32(graph.tails[arcs]), int32(graph.heads[arcs])
    return Ways(graph.size, arcs, *ends, steps, earliest, latest, toggles, opens, closes)


def orders_of_kind(summed: Summed, graph: Graph, kind: int) -> tuple[Graph, list[Order]]:
    """Its own part of a graph over the summed problem, and the fleet's orders on that."""
    is_own = summed.kinds[summed.fleet.vehicles] == kind
    tails, heads = (np.where(is_own, own, graph.size) for own in (graph.tails, graph.heads))
    graph = replace(graph, tails=tails, heads=heads)
    return graph, [summed.order_on(graph, order, kind) for order in summed.fleet.orders]


def has_loads(network: Network) -> bool:
    """A path holds all but one arc of its nodes, so their loads fit one vehicle."""
    graph = network.graph
    is_known = (network.tails == graph.tails)[graph.is_inner].all()
    is_limited = np.isfinite(network.capacities).all() and network.loads.min() >= SOLVER_FEASIBILITY
    return bool(is_known and is_limited and graph.has_paths)


def load_of(graph: Graph, network: Network) -> Order | None:
    if not has_loads(network):
        return None
    capacity, loads = network.capacities.max(), np.r_[network.loads, 0]
    steps = np.where(graph.heads < graph.size, loads[graph.heads], -np.inf)
    windows = loads, np.where(loads > 0, capacity + 2 * SOLVER_FEASIBILITY, 0)
    return narrowed(Order(graph, np.full(graph.size, -1), 1, steps, network.sources, *windows))
