"""Integers that need not be: with all other integers fixed, their rows are those of a network.

Such a matrix is totally unimodular (Heller and Tompkins 1956), so under whole sides and bounds each
vertex is whole (Hoffman and Kruskal 1956).
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_rcf.proof.flow_bounds import flow_bounds
from pyomo_rcf.proof.presolve import parallel_rows
from pyomo_rcf.proof.problem import Indices, Mask, Problem, int32, snapped


def whole_flows(problem: Problem) -> Mask:
    """The general integers of each network that has a binary in one of its rows."""
    height, count = problem.row_count, problem.column_count
    is_general = problem.integer & ~problem.binary
    if not (is_general.any() and problem.binary.any()) or problem.is_set_model:
        return np.zeros(count, bool)
    rows, columns, entries = problem.matrix.indices, problem.entry_columns, problem.matrix.data
    units, is_other = np.full(height, np.inf), ~problem.binary[columns]
    np.minimum.at(units, rows[is_other], abs(entries[is_other]))
    units[np.isinf(units)] = 1
    steps = snapped(entries / units[rows])
    # An integer with a larger entry, such as a number of trucks, is settled like a switch.
    is_arc = ~problem.integer | is_general & (np.bincount(columns, abs(steps) != 1, count) == 0)
    at = is_arc[columns]

    sides = snapped(np.array([problem.row_lower, problem.row_upper]) / units)
    is_bad_row = np.bincount(rows, np.where(at, abs(steps) != 1, steps % 1 != 0), height) > 0
    is_bad_row |= (sides != np.rint(sides)).any(axis=0)
    box = np.array([problem.lower, problem.upper])
    is_bad_column = (box != np.rint(box)).any(axis=0)

    # A row with one arc is a bound, and a second row over the same arcs is another side.
    network = sparse.csr_array((np.sign(steps[at]), (rows[at], columns[at])), (height, count))
    is_node = (np.diff(network.indptr) > 1) & (parallel_rows(network)[0] == np.arange(height))
    ends = np.flatnonzero(at & is_node[rows])
    is_bad_column |= np.bincount(columns[ends], minlength=count) > 2
    # Each node is there twice, once negated. An arc joins the two in which it has opposite signs.
    is_second = columns[ends[1:]] == columns[ends[:-1]]
    tails, heads = ends[:-1][is_second], ends[1:][is_second]
    joined = np.array([2 * rows[tails], 2 * rows[heads] + (steps[tails] * steps[heads] > 0)])
    plain, negated = _components(np.c_[joined, joined ^ 1], 2 * height).reshape(-1, 2).T
    is_bad_row |= plain == negated

    parts = _components(np.array([rows[at], height + columns[at]]), height + count)

    def has(marks: Mask) -> Mask:
        """By column: its network has one of these rows, or of the columns that follow them."""
        return np.bincount(parts[: len(marks)], marks, len(parts))[parts[height:]] > 0

    is_flow = is_general & is_arc & ~has(np.r_[is_bad_row, is_bad_column])
    is_flow &= has(is_node) & has(problem.magnitudes @ problem.binary > 0)
    if not is_flow.any():
        return is_flow
    # Where each arc carries one unit at most, an integer can be fixed and a flow cannot.
    most = flow_bounds(problem, is_flow, np.zeros(count, bool)).upper
    return is_flow & has(np.r_[np.zeros(height, bool), is_flow & (most - problem.lower > 1)])


def _components(ends: Indices, count: int) -> Indices:
    edges = sparse.coo_array((np.ones(ends.shape[1]), tuple(int32(ends))), (count, count))
    return connected_components(edges, directed=False)[1]
