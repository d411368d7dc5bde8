"""Combs (Groetschel and Padberg 1979): half a sum of degree rows and cycle cuts, rounded down."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_rcf.proof.problem import Floats, Indices, Mask
from pyomo_rcf.proof.routes.cuts import Cut, InsideCut, Origin, origin_in
from pyomo_rcf.proof.routes.network import Network


@dataclass(frozen=True, eq=False)
class Comb(Cut):
    """The arcs inside the handle, and those inside each tooth.

    Twice that is at most the degrees of the handle's nodes, and for each tooth the cycle cuts on
    it, on its part in the handle and on the rest. No arc may be in two teeth.
    """

    network: Network
    handle: Mask
    # By tooth and node.
    teeth: Mask

    @cached_property
    def side(self) -> float:
        network, handle, teeth = self.network, self.handle, self.teeth
        shared = teeth.astype(np.int32) @ teeth.T - np.diag(teeth.sum(axis=1))
        if not network.graph.has_paths or handle[-1] or shared.max(initial=0) > 1:
            return math.inf
        parts = (*teeth, *(teeth & handle), *(teeth & ~handle))
        sides = sum(0 if part.sum() < 2 else InsideCut(network, part).side for part in parts)
        return handle.sum() + sides // 2 if sides < math.inf and not teeth[:, -1].any() else math.inf

    def entries(self, columns: Indices) -> Floats:
        tails, heads = self.network.tails[columns], self.network.graph.heads[columns]
        in_teeth = (self.teeth[:, tails] & self.teeth[:, heads]).any(axis=0)
        return 1.0 * in_teeth + (self.handle[tails] & self.handle[heads])

    def origin(self) -> Origin:
        nodes = np.flatnonzero(self.handle | self.teeth.any(axis=0))
        cycles = [InsideCut(self.network, tooth).origin().sources for tooth in self.teeth]
        sources = np.concatenate([*cycles, self.network.graph.degree_rows(nodes)])
        return origin_in(self.network, "comb", nodes, sources)
