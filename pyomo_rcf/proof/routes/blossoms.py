"""Blossoms (Edmonds 1965): half a sum of degree rows and two-node cycle cuts, rounded down."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_rcf.proof.problem import Floats, Indices, Mask
from pyomo_rcf.proof.routes.cuts import Cut, Origin, arcs_at_few, origin_in
from pyomo_rcf.proof.routes.network import Network


@dataclass(frozen=True, eq=False)
class Blossom(Cut):
    """The arcs inside a handle, and both arcs of each tooth, which is an edge that leaves it.

    Twice that is at most two arcs for each node of the handle, and one for each tooth.
    """

    network: Network
    handle: Mask
    # Two lines of nodes.
    teeth: Indices

    @cached_property
    def side(self) -> float:
        network, handle, teeth = self.network, self.handle, self.teeth
        if not network.graph.has_paths or handle[-1] or not network.forbids_cycles(teeth).all():
            return math.inf
        return np.count_nonzero(handle) + teeth.shape[1] // 2

    def entries(self, columns: Indices) -> Floats | Mask:
        return self.network.inside(self.handle, columns) | self._is_tooth(columns)

    def support(self) -> Indices | None:
        return arcs_at_few(self.network.graph, self.handle.nonzero()[0])

    def _is_tooth(self, columns: Indices) -> Mask:
        graph, (first, second) = self.network.graph, self.teeth
        tails, heads = self.network.tails[columns], graph.heads[columns]
        is_tooth = self.handle[tails] != self.handle[heads]
        keys = graph.keys(tails[is_tooth], heads[is_tooth])
        own = np.sort(np.concatenate([graph.keys(first, second), graph.keys(second, first), [-1]]))
        is_tooth[is_tooth] = own[own.searchsorted(keys, "right") - 1] == keys
        return is_tooth

    def origin(self) -> Origin:
        network, nodes = self.network, self.handle.nonzero()[0]
        teeth = network.sources[self._is_tooth(np.arange(len(network.sources)))]
        sources = np.r_[teeth, network.graph.degree_rows(nodes)]
        return origin_in(network, "blossom", np.union1d(nodes, self.teeth), sources)
