"""What order rows and flows both say: a set of nodes needs arcs from outside to bring its load."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pyomo_rcf.proof.links import Links
from pyomo_rcf.proof.problem import Floats, Indices, Mask
from pyomo_rcf.proof.routes.graph import Graph
from pyomo_rcf.proof.tolerances import SOLVER_FEASIBILITY


@dataclass(frozen=True, eq=False)
class Network:
    """Only `orders` and `flows` make one. For any set of nodes they show these three things.

    - With `is_fed`, at least ``arcs_needed(nodes, demands)`` arcs enter it.
    - With `is_fed`, one enters it if a column of ``visits`` is on, and that node's gain and the
      set's demands add up to more than zero. No two of a node's visits are on at once.
    - Where no node has two arcs in, it holds at most its size less ``arcs_needed(nodes, loads)``.
    """

    graph: Graph
    # By column. An arc that the rows say too little of comes from outside, whatever its tail.
    tails: Indices
    visits: Indices
    is_fed: bool
    # By node.
    demands: Floats
    gains: Floats
    loads: Floats
    capacities: Floats
    # To explain a cut: by column its arc's row or -1, and by node its own column or row.
    sources: Indices
    labels: Indices
    are_labels_rows: bool
    # To certify a cut. Of an order: its sign. Of a flow: its links, and its entries by node.
    sign: int = 1
    links: Links | None = None
    inflows: Floats | None = None

    @property
    def has_supplies(self) -> bool:
        """Its load rises and falls."""
        return bool(((self.loads < -SOLVER_FEASIBILITY) & (self.gains == 0)).any())

    def arcs_needed(self, nodes: Indices, amounts: Floats, more: float = 0.0) -> int:
        own = amounts[nodes]
        # A backend lets each row miss by its tolerance, and 0.1 + 0.2 is to fit into 0.3.
        total = own.sum() + more - SOLVER_FEASIBILITY * (len(nodes) + 1 + 1e-3 * abs(own).sum())
        if not total > 0:
            return 0
        return max(1, math.ceil(total / max(self.capacities[nodes].max(initial=0), 1e-9 * total)))

    def forbids_cycles(self, pairs: Indices) -> Mask:
        """For two lines of nodes, whether at most one arc between each two can be on."""
        loads = np.append(self.loads, -np.inf)[pairs]
        is_needed = loads.sum(axis=0) > SOLVER_FEASIBILITY * (3 + abs(loads).sum(axis=0))
        return is_needed & (pairs[0] != pairs[1]) & self.graph.entering.are_single

    def inside(self, is_in: Mask, columns: Indices) -> Mask:
        return is_in[self.tails[columns]] & is_in[self.graph.heads[columns]]
