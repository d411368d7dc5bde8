"""Find the edges that have one binary for the flows in both directions."""

from __future__ import annotations

import numpy as np

from pyomo_rcf.proof.normal_form import NormalForm
from pyomo_rcf.proof.problem import Mask, Problem
from pyomo_rcf.proof.routes.graph import Graph
from pyomo_rcf.proof.routes.widening import with_directed_edges, with_split_flows
from pyomo_rcf.structure.routes.families import FEWEST_NODES
from pyomo_rcf.structure.switches import direct_links


def directed(form: NormalForm) -> NormalForm | None:
    """Cuts on edges are weak. With an arc for each direction, they mostly give the optimum."""
    problem = form.problem
    binaries = np.count_nonzero(problem.binary)
    if not FEWEST_NODES <= binaries <= np.count_nonzero(~problem.binary):
        return None
    links = direct_links(problem)
    links = links.part((links.off == 0) & ~problem.binary[links.flows])
    links = links.part(np.unique(links.flows, return_index=True)[1])
    links = links.part(np.argsort(links.switches, kind="stable"))
    links = links.part(np.bincount(links.switches, minlength=1)[links.switches] == 2)
    if len(links.flows) <= binaries:
        return None
    # Only opposite flows cancel in a balance row.
    there, back = (problem.matrix[:, own] for own in links.flows.reshape(-1, 2).T)
    is_edge = np.ravel((there.multiply(back) < 0).sum(axis=0)) > 0
    is_most = 2 * np.count_nonzero(is_edge) > binaries
    return with_directed_edges(form, links.part(is_edge.repeat(2))) if is_most else None


def directed_by_signs(given: Problem) -> NormalForm | None:
    """The same where an edge has one flow, whose sign is its direction."""
    is_signed = (given.lower < 0) & (given.upper > 0) & ~given.integer
    if 2 * is_signed.sum() <= max(FEWEST_NODES, int(given.binary.sum())):
        return None
    is_link = (given.row_sizes == 2) & (given.magnitudes @ given.binary > 0)
    flows = np.flatnonzero(is_signed & (is_link @ given.magnitudes.sign() == 2))
    return directed(with_split_flows(given, flows)) if len(flows) else None


def idle_rows(problem: Problem, graph: Graph, is_kept: Mask) -> Mask:
    """Those that allow one of two opposite arcs, where no cost or other row asks for both."""
    rows = np.flatnonzero(is_kept & (problem.row_sizes == 2) & (problem.common_entries == 1))
    rows = rows[(problem.row_upper[rows] == 1) & (problem.row_lower[rows] <= 0)]
    pairs = problem.by_row[rows].indices.reshape(-1, 2).T
    is_helped = problem.common_entries * is_kept * (problem.row_lower > 0) != 0
    is_idle = graph.is_arc & (problem.cost > 0) & (is_helped @ problem.magnitudes == 0)
    is_idle = is_idle[pairs] & (graph.tails[pairs] == graph.heads[pairs[::-1]])
    return np.bincount(rows[is_idle.all(axis=0)], minlength=problem.row_count) > 0
