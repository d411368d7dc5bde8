"""Tell what the order rows say beyond cycles and capacities. It only steers the search."""

from __future__ import annotations

import numpy as np

from pyomo_rcf.proof.routes.network import Network
from pyomo_rcf.proof.routes.orders import Order

_ROUND_OFF = 1e-6
# A good tour is about 1.5 times as long as the least steps into its nodes. This many never bind.
_ROOMY = 3


def has_windows(order: Order, network: Network) -> bool:
    """Whether a good path whose loads fit may still be late."""
    order = order if network.graph.heads is order.graph.heads else order.reversed()
    graph, size = order.graph, order.graph.size
    longest, starts, ends = np.zeros(size), order.earliest[:size].copy(), order.latest[:size].copy()
    np.maximum.at(longest, graph.heads[graph.is_inner], order.steps[graph.is_inner])
    firsts, lasts = (graph.is_arc & (own == size) for own in (graph.tails, graph.heads))
    np.maximum.at(starts, graph.heads[firsts], order.steps[firsts])
    np.minimum.at(ends, graph.tails[lasts], -order.steps[lasts])
    room = ends.min() - (starts - longest).max()
    room += _ROUND_OFF * (size + abs(room))
    are_loads = (longest <= network.loads * (1 + _ROUND_OFF) + _ROUND_OFF).all()
    is_roomy = min(longest.sum(), _ROOMY * network.loads.sum()) <= room
    return not (is_roomy or (are_loads and network.capacities[0] <= room))
