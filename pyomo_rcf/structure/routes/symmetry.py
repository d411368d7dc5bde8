"""Choose a graph's small LP. It has a column for each edge where direction makes no difference."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem
from pyomo_rcf.proof.routes.graph import Graph
from pyomo_rcf.proof.routes.network import Network
from pyomo_rcf.proof.routes.projection import Projection, projected

# Opposite arcs are merged if this share of the inner arcs can be.
_NEARLY_ALL = 0.98


def projection_for(
    full: Problem, graph: Graph, network: Network, is_kept: Mask, is_closed: Mask, is_directed: bool
) -> Projection:
    rows = sparse.csr_array(sparse.eye(full.row_count, format="csr"))
    arcs = np.flatnonzero(graph.is_inner & ~is_closed)
    pairs = opposites(graph, arcs if graph.has_paths and not is_directed else arcs[:0])
    pairs = pairs[:, np.isclose(full.cost[pairs[0]], full.cost[pairs[1]], rtol=1e-12, atol=0)]
    if pairs.size >= _NEARLY_ALL * len(arcs) and _is_reversible(full, graph, is_kept, is_closed):
        ins, outs = graph.entering.weights, graph.leaving.weights
        is_other, total = is_kept.copy(), sparse.csr_array(np.ones((1, graph.size)))
        is_other[graph.degree_rows(np.arange(graph.size))] = False
        # The difference has no inner arc, but says too little unless it is an equality.
        totals = [ins - outs] if graph.is_balanced.all() else [ins, outs]
        sums = ins + outs, *(total @ own for own in totals), rows[np.flatnonzero(is_other)]
        projection = projected(full, sparse.vstack(sums, "csr"), is_closed, network, pairs)
        if 2 * projection.is_edge.sum() >= _NEARLY_ALL * len(arcs):
            return projection
    return projected(full, rows[np.flatnonzero(is_kept)], is_closed, network, pairs[:, :0])


def opposites(graph: Graph, arcs: Indices) -> Indices:
    """Two lines of arcs that join the same nodes."""
    tails, heads = graph.tails[arcs], graph.heads[arcs]
    keys = graph.keys(np.minimum(tails, heads), np.maximum(tails, heads))
    order = np.argsort(keys, kind="stable")
    second = np.flatnonzero(np.diff(keys[order]) == 0) + 1
    return arcs[order[np.array([second - 1, second])]]


def _is_reversible(full: Problem, graph: Graph, is_kept: Mask, is_closed: Mask) -> bool:
    """Whether a route may begin at either end for the same cost, or there is only one route."""
    cheapest = np.full((2, graph.size + 1), np.inf)
    for k, (near, far) in enumerate(((graph.heads, graph.tails), (graph.tails, graph.heads))):
        is_end = graph.is_arc & (far == graph.size) & ~is_closed
        np.minimum.at(cheapest[k], near[is_end], full.cost[is_end])
        has_all = is_kept & (full.common_entries == 1) & (full.matrix @ is_end == is_end.sum())
        if is_end.any() and (full.row_upper[has_all] < 2).any():
            return True
    has_arc = cheapest < np.inf
    differences = np.diff(cheapest[:, has_arc.all(axis=0)], axis=0)[0]
    return bool((has_arc[0] == has_arc[1]).all() and np.allclose(differences, differences[:1]))


def oriented(graph: Graph, projection: Projection, point: Floats) -> Floats:
    """The arcs for a whole point's edges. A path begins at the end that is more like a start."""
    columns, size = projection.columns, graph.size
    tails, heads = graph.tails[columns[0]], graph.heads[columns[0]]
    eagerness = np.bincount(heads, point * (tails == size), size + 1)
    eagerness -= np.bincount(tails, point * (heads == size), size + 1)
    # By node: the edges at it, each with its arc from there.
    ways: list[dict[int, int]] = [{} for _ in range(size)]
    for k in np.flatnonzero((point > 0.5) & graph.is_inner[columns[0]]).tolist():
        ways[tails[k]][k], ways[heads[k]][k] = columns[:, k].tolist()
    is_on = np.zeros(len(graph.tails))
    ends = sorted(range(size), key=lambda node: (len(ways[node]), -eagerness[node]))
    for node in ends:
        while ways[node]:
            edge, arc = ways[node].popitem()
            is_on[arc], node = 1, tails[edge] + heads[edge] - node
            del ways[node][edge]
    return is_on
