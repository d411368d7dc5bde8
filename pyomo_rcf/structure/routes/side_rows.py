"""Tell what the order rows say beyond cycles and capacities. It only steers the search."""

from __future__ import annotations

import numpy as np

from pyomo_rcf.proof.problem import Indices, Mask, Problem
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


def says_more(problem: Problem, networks: list[Network], is_carried: Mask, known: Indices) -> bool:
    """Whether the rows with these orders and flows can refuse a point that breaks no cut.

    The ``known`` rows are balances and precedences, which cuts stand for.
    """
    graph, rows, columns = networks[0].graph, problem.matrix.indices, problem.entry_columns
    is_other = ~graph.is_arc & ~is_carried & (problem.lower < problem.upper)
    arcs, carried, others = (
        np.bincount(rows, marks[columns], problem.row_count)
        for marks in (graph.is_arc, is_carried, is_other)
    )
    is_side_row = ((arcs == 0) & (carried > 1)) | ((carried > 0) & (others > 0))
    is_side_row[known] = False
    # Where flows can split, the cuts do not say all about their capacities.
    is_tight = (n.demands.sum() > (1 + _ROUND_OFF) * n.capacities.min() for n in networks)
    return bool(is_side_row.any() or (any(is_tight) and not graph.has_paths))
