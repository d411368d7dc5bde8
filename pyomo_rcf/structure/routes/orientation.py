"""Give a direction to the paths that a whole point of a symmetric projection has."""

from __future__ import annotations

import numpy as np

from pyomo_rcf.proof.problem import Floats
from pyomo_rcf.structure.routes.finder import Routes


def oriented(routes: Routes, point: Floats) -> Floats:
    """By column of the full problem. A path begins at the end that is more like a beginning."""
    graph, columns, size = routes.graph, routes.projection.columns, routes.graph.size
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
