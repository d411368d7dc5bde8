"""A flow: each node takes its demand, and only an arc that is on can carry it."""

from __future__ import annotations

import numpy as np

from pyomo_rcf.proof.links import Links
from pyomo_rcf.proof.problem import Floats, Indices, Problem
from pyomo_rcf.proof.routes.graph import Graph
from pyomo_rcf.proof.routes.network import Network
from pyomo_rcf.proof.routes.sides import Sides


def flow_network(
    problem: Problem, graph: Graph, links: Links, balances: Indices, inflows: Floats
) -> Network:
    """Each node has a row in ``balances``, and in ``inflows`` the entry there of what enters it.

    The rows of a set add up to: what enters it, less what leaves it, is at least its demand.
    """
    size, count = graph.size, problem.column_count
    links = links.part((links.off == 0) & (problem.lower[links.flows] == 0))
    # One flow for each arc, and one arc for each flow. Other terms go to their lenient bounds.
    links = links.part(np.unique(links.switches, return_index=True)[1])
    arc_of, link_of = np.full(count, -1), np.full(count, -1)
    arc_of[links.flows], link_of[links.switches] = links.switches, np.arange(len(links.flows))

    # A side reads: out - in + the rest <= b.
    sides, scales = Sides(problem, balances, -np.sign(inflows)), abs(inflows)
    node, arc, a = sides.side, arc_of[sides.column], sides.a / scales[sides.side]
    enters = (arc >= 0) & (a == -1) & (graph.heads[arc] == node)
    leaves = (arc >= 0) & (a == 1) & (graph.tails[arc] == node)
    tails, sources, capacities = np.full(count, size), np.full(count, -1), np.zeros(size)
    tails[arc[leaves]], used = node[leaves], links.part(link_of[arc[enters]])
    sources[used.switches] = used.sources
    most = used.big_m / abs(used.entries)
    np.maximum.at(capacities, node[enters], np.minimum(most, problem.upper[used.flows]))
    is_flow = enters | leaves
    demands = -sides.room(is_flow) / scales

    # A binary that adds to the demand: the only one of its node, or an arc into a single entry.
    at = np.flatnonzero(problem.binary[sides.column] & ~is_flow & (a > 0))
    is_entry = (graph.heads[sides.column[at]] == node[at]) & graph.entering.are_single
    at = at[is_entry | (np.bincount(node[at], minlength=size) == 1)[node[at]]]
    visits, gains = np.full(count, size), np.full(size, np.inf)
    visits[sides.column[at]] = node[at]
    np.minimum.at(gains, node[at], a[at])
    gains[np.isinf(gains)] = 0
    by_node = demands, gains, demands, capacities
    return Network(graph, tails, visits, True, *by_node, sources, balances, True, 1, used, inflows)
