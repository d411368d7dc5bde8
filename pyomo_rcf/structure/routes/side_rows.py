"""Tell what the order rows say beyond cycles and capacities. It only steers the search."""

from __future__ import annotations

import numpy as np

from pyomo_rcf.proof.problem import Indices, Mask, Problem
from pyomo_rcf.proof.routes.network import Network
from pyomo_rcf.proof.routes.orders import Order
from pyomo_rcf.proof.routes.sides import Sides

_ROUND_OFF = 1e-6


def has_windows(order: Order, network: Network) -> bool:
    """Whether a path whose loads fit may still be late."""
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
    return bool(longest.sum() > room and not (are_loads and network.capacities[0] <= room))


def precedences(problem: Problem, order: Order) -> Indices:
    """Two lines of nodes. A row of their two orders alone puts the first before the second."""
    node_of, has_column = np.full(problem.column_count, -1), order.columns >= 0
    node_of[order.columns[has_column]] = np.flatnonzero(has_column)
    counts = np.bincount(
        problem.matrix.indices, node_of[problem.entry_columns] >= 0, problem.row_count
    )
    sides = Sides.of(problem, (counts == 2) & (problem.row_sizes == 2))
    ends = np.array([sides.only(sign * sides.a > 0) for sign in (order.sign, -order.sign)])
    is_strict = (ends >= 0).all(axis=0) & (sides.room(sides.a != 0) <= 0)
    return node_of[sides.column[ends[:, is_strict]]]


def says_more(problem: Problem, networks: list[Network], is_carried: Mask) -> bool:
    """Whether the rows with these orders and flows can refuse a point that breaks no cut."""
    graph, rows, columns = networks[0].graph, problem.matrix.indices, problem.entry_columns
    is_other = ~graph.is_arc & ~is_carried & (problem.lower < problem.upper)
    arcs, carried, others = (
        np.bincount(rows, marks[columns], problem.row_count)
        for marks in (graph.is_arc, is_carried, is_other)
    )
    is_side_row = ((arcs == 0) & (carried > 1)) | ((carried > 0) & (others > 0))
    for network in networks:
        if network.are_labels_rows:
            is_side_row[network.labels] = False
    # Where flows can split, the cuts do not say all about their capacities.
    is_tight = (n.demands.sum() > (1 + _ROUND_OFF) * n.capacities.min() for n in networks)
    return bool(is_side_row.any() or (any(is_tight) and not graph.has_paths))
