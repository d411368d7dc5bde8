"""Two nodes that are on one route or on none, such as a pickup and its delivery."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.problem import Indices, Mask, Problem
from pyomo_rcf.proof.routes.fleet import Fleet
from pyomo_rcf.proof.routes.graph import count_range, incidence
from pyomo_rcf.proof.routes.orders import Order
from pyomo_rcf.proof.routes.reach import precedences
from pyomo_rcf.proof.tolerances import SOLVER_FEASIBILITY


@dataclass(frozen=True, eq=False)
class Pairs:
    # Two lines of nodes, and for each two whether the first comes first.
    nodes: Indices
    is_ordered: Mask

    def __len__(self) -> int:
        return len(self.is_ordered)


NO_PAIRS = Pairs(np.zeros((2, 0), np.intp), np.zeros(0, bool))


def proven_pairs(fleet: Fleet, nodes: Indices, weights: sparse.csr_array) -> Pairs:
    """The weights have a line for each vehicle and pair, which says that it enters both or none."""
    problem, apart, size = fleet.problem, fleet.apart, fleet.graph.size
    if not (nodes.size and fleet.has_no_cycles and fleet.has_one_route_each):
        return NO_PAIRS
    copies = (size * np.arange(fleet.count)[:, None] + nodes[:, None]).reshape(2, -1)
    into = incidence(apart.heads, apart.size)
    least, most = count_range(problem, into[copies[0]] - into[copies[1]], weights)
    is_pair = ((least >= 0) & (most <= 0)).reshape(fleet.count, -1).all(axis=0)
    nodes = nodes[:, is_pair & (nodes[0] != nodes[1])]
    rises, falls = np.zeros((2, nodes.shape[1]), bool)
    for order in fleet.orders:
        rises |= _comes_first(problem, order, nodes, size)
        falls |= _comes_first(problem, order, nodes[::-1], size)
    return Pairs(np.where(falls, nodes[::-1], nodes), rises | falls)


def _comes_first(problem: Problem, order: Order, nodes: Indices, size: int) -> Mask:
    """With each vehicle, a row keeps the first's order no higher, and each step raises it."""
    steps = order.steps[order.graph.is_inner & ~order.closed_arcs()]
    if not (steps > 2 * SOLVER_FEASIBILITY * size).all():
        return np.zeros(nodes.shape[1], bool)
    found = set(map(tuple, order.columns[precedences(problem, order)[0]].T.tolist()))
    wanted = order.columns.reshape(-1, size)[:, nodes].transpose(2, 0, 1).tolist()
    return np.array([found.issuperset(map(tuple, own)) for own in wanted], bool)
