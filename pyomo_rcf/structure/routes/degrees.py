"""Find the rows that count the arcs into and out of each node, and by them the other arcs."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem, common
from pyomo_rcf.proof.routes.graph import Graph, proven_graph
from pyomo_rcf.structure.routes.families import Family

Weights: TypeAlias = sparse.csr_array


def graph_of(problem: Problem, family: Family, rows: Indices) -> Graph:
    """Degree rows are among these rows. A node that is unlike most, as a depot is, goes outside."""
    size = len(family.labels)
    ends = np.full((2, problem.column_count), size)
    ends[:, family.arcs] = family.ends
    weights = _degree_rows(problem, rows, ends, size)
    _add_arcs(problem, ends, weights)
    while True:
        graph = proven_graph(problem, ends[0], ends[1], weights[1], weights[0])
        is_kept = ~(_is_odd(graph) | _is_odd(graph.reversed()))
        if is_kept.all():
            return graph
        nodes = np.flatnonzero(is_kept)
        ends = np.r_[np.where(is_kept, np.cumsum(is_kept) - 1, len(nodes)), len(nodes)][ends]
        weights = weights[0][nodes], weights[1][nodes]


def _is_odd(graph: Graph) -> Mask:
    """The nodes that may be entered twice if few may, and those where all routes begin."""
    has_row, most = np.diff(graph.entering.weights.indptr) > 0, graph.entering.most
    are_most_single = np.count_nonzero(has_row & (most <= 1)) > graph.size / 2
    lacks_depot = has_row.any() and not (graph.is_arc & (graph.tails == graph.size)).any()
    return (are_most_single & (most > 1)) | (lacks_depot & (most == 0))


def _degree_rows(
    problem: Problem, rows: Indices, ends: Indices, size: int
) -> tuple[Weights, Weights]:
    """For the arcs out of each node, and for those into it."""
    entries = problem.by_row[rows].tocoo()
    at = ends[0, entries.col] != ends[1, entries.col]
    # A row's positive entries are one group, and its negative ones another.
    groups, count = 2 * entries.row[at] + (entries.data[at] < 0), 2 * len(rows)
    sizes, values = np.bincount(groups, None, count), common(groups, entries.data[at], count, 0)
    nodes = np.array([common(groups, own[entries.col[at]], count, size) for own in ends])
    for side in 0, 1:
        degrees = np.bincount(ends[side], None, size + 1)
        nodes[side, (sizes != degrees[nodes[side]]) | (values == 0)] = size
    group_rows, other = np.repeat(rows, 2), np.arange(count) ^ 1
    is_equality = (problem.row_lower == problem.row_upper)[group_rows]
    has_most = np.where(values > 0, problem.row_upper[group_rows], -problem.row_lower[group_rows])

    def best(own: Indices, is_fit: Mask) -> tuple[Weights, Floats]:
        """With a rank by node: 2 for an equality, 1 for another row, and 0 for none."""
        chosen = np.full(size + 1, -1)
        for found in map(np.flatnonzero, (is_fit, is_fit & is_equality)):
            chosen[own[found]] = found
        has_row = chosen[:size] >= 0
        chosen, starts = chosen[:size][has_row], np.r_[0, np.cumsum(has_row)]
        ranks = np.zeros(size)
        ranks[has_row] = 1 + is_equality[chosen]
        return Weights(
            (1 / values[chosen], group_rows[chosen], starts), (size, problem.row_count)
        ), ranks

    is_alone = (sizes[other] == 0) & (has_most < np.inf)
    (outs, out_ranks), (ins, in_ranks) = (best(own, is_alone) for own in nodes)
    is_balance = is_equality & (nodes[1] == nodes[0][other]) & (values == -values[other])
    balances, has_balance = best(nodes[1], is_balance)
    # What enters, less the balance, is what leaves.
    from_ins = (has_balance > 0) & (in_ranks >= np.maximum(1, out_ranks))
    from_outs = (has_balance > 0) & ~from_ins
    return _mixed(from_ins, ins - balances, outs), _mixed(from_outs, outs + balances, ins)


def _mixed(is_first: Mask, first: Weights, second: Weights) -> Weights:
    if not is_first.any():
        return second
    lines = np.arange(len(is_first)) + len(is_first) * ~is_first
    return sparse.vstack([first, second], "csr")[lines]


def _add_arcs(problem: Problem, ends: Indices, weights: tuple[Weights, Weights]) -> None:
    """The other binaries that degree rows count. One in both of a node's rows skips that node."""
    size, is_new = weights[0].shape[0], problem.binary & (ends[0] == ends[1])
    for side in 0, 1:
        entries = (weights[side] @ problem.by_row).tocoo()
        at = (abs(entries.data - 1) < 1e-9) & (is_new | (ends[side] == size))[entries.col]
        ends[side, entries.col[at]] = entries.row[at]
    ends[:, ends[0] == ends[1]] = size
