"""A relaxation without the order and flow rows, and with one column for two opposite arcs."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem
from pyomo_rcf.proof.routes.graph import combined
from pyomo_rcf.proof.routes.network import Network
from pyomo_rcf.proof.tolerances import EPSILON


@dataclass(frozen=True, eq=False)
class Projection:
    """Each solution of ``full`` has one in ``problem`` that costs no more."""

    full: Problem
    problem: Problem
    # Two lines: each column's own in the full problem, twice, or the two arcs that it adds up.
    columns: Indices
    # The rows are these sums of the full problem's.
    weights: sparse.csr_array

    @property
    def is_edge(self) -> Mask:
        return self.columns[0] != self.columns[1]

    def full_box(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """An edge that is on may be either of its arcs."""
        low, high = self.full.lower.copy(), self.full.upper.copy()
        low[self.columns], high[self.columns] = np.where(self.is_edge, 0, lower), upper
        return low, high


def projected(
    full: Problem,
    weights: sparse.csr_array,
    is_closed: Mask,
    network: Network,
    pairs: Indices,
) -> Projection:
    """Any weights give a relaxation. A pair is merged if no row can tell its arcs apart."""
    sums, graph = combined(full, weights), network.graph
    first, second = pairs
    differences = abs(sums.matrix[:, first] - sums.matrix[:, second]).sum(axis=0)
    # The two are a cycle, so at most one is on.
    ends = graph.heads[pairs]
    is_cycle = (network.tails[pairs] == ends[::-1]).all(axis=0) & network.forbids_cycles(ends)
    is_once = (np.bincount(pairs.ravel(), minlength=full.column_count) == 1) & ~is_closed
    first, second = pairs[:, is_cycle & (differences <= 8 * EPSILON) & is_once[pairs].all(axis=0)]

    is_idle = (np.diff(sums.matrix.indptr) == 0) & ~graph.is_arc & ~full.binary
    partners, is_kept = np.arange(full.column_count), ~is_idle
    partners[first], is_kept[second] = second, False
    kept, priced = np.flatnonzero(is_kept), np.flatnonzero(is_idle & (full.cost != 0))
    cheapest = np.where(full.cost > 0, full.lower, full.upper)[priced]
    problem = replace(
        sums,
        cost=np.minimum(full.cost, full.cost[partners]),
        offset=full.offset + float(full.cost[priced] @ cheapest),
        upper=np.where(is_closed, 0.0, full.upper),
    )
    return Projection(full, problem.with_columns(kept), np.array([kept, partners[kept]]), weights)
