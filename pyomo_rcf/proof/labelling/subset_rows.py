"""Rows on listed routes that rest only on the nodes which each visits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.derived import DerivedRows
from pyomo_rcf.proof.labelling.ways import has_loads
from pyomo_rcf.proof.problem import Indices, Mask
from pyomo_rcf.proof.routes.network import Network


def on_triples(visits: sparse.csr_array, triples: Indices) -> DerivedRows:
    """One route at most visits two of three nodes (Jepsen et al. 2008)."""
    members = np.zeros((len(triples), visits.shape[0]))
    np.put_along_axis(members, triples, 1, axis=1)
    return DerivedRows(
        sparse.csr_array(1.0 * (sparse.csr_array(members) @ visits >= 2)), np.ones(len(triples))
    )


def on_loads(visits: sparse.csr_array, sets: Sequence[tuple[Network, Mask]]) -> DerivedRows:
    """So many routes visit a set as the loads of its nodes need, of those that must be visited."""
    members = np.array([is_in[:-1] for _, is_in in sets], float).reshape(-1, visits.shape[0])
    is_load, needs = {id(network): has_loads(network) for network in {own for own, _ in sets}}, []
    for network, is_in in sets:
        nodes = np.flatnonzero(is_in[:-1] & (network.graph.entering.least >= 1))
        widest = replace(network, capacities=np.full(len(is_in), network.capacities.max()))
        needs.append(widest.arcs_needed(nodes, network.loads) * is_load[id(network)])
    matrix = sparse.csr_array(-1.0 * (sparse.csr_array(members) @ visits >= 1))
    return DerivedRows(matrix, -np.array(needs, float))
