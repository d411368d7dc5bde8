"""Find the vehicles of a model with an index for each, and the nodes that they share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem, common
from pyomo_rcf.structure.routes.families import FEWEST_NODES, components

# Of the binaries. The others may be loops, visits or skipped stops.
_LEAST_SHARE = 0.55


@dataclass(frozen=True, eq=False)
class Vehicles:
    """The number of nodes stands for the outside. Weights are on the rows."""

    # By column, with -1 for no vehicle.
    vehicles: Indices
    tails: Indices
    heads: Indices
    # By vehicle and node: what enters less what leaves.
    balances: sparse.csr_array
    # By node.
    entering: sparse.csr_array
    leaving: sparse.csr_array
    # The rows that say no more than these.
    is_degree_row: Mask
    # Two lines of nodes. By vehicle and pair: what enters the first less what enters the second.
    pairs: Indices
    pairings: sparse.csr_array


def vehicles_of(problem: Problem) -> Vehicles | None:
    """Each has rows that let it leave every node that it enters, and no two share a column."""
    rows = _balance_rows(problem)
    if len(rows) < 2 * FEWEST_NODES:
        return None
    entries = sparse.csc_array(problem.by_row[rows])
    sizes, height = np.diff(entries.indptr), len(rows)
    if sizes.max() > 2 or np.count_nonzero(sizes) < _LEAST_SHARE * problem.binary.sum():
        return None
    # Each row is there twice, once negated. An arc joins the two in which it has opposite signs.
    first = entries.indptr[:-1][sizes == 2]
    is_crossed = entries.data[first] * entries.data[first + 1] > 0
    joined = np.array([2 * entries.indices[first], 2 * entries.indices[first + 1] + is_crossed])
    plain, negated = components(np.c_[joined, joined ^ 1], 2 * height).reshape(-1, 2).T
    owners = np.unique(np.minimum(plain, negated), return_inverse=True)[1]
    if (plain == negated).any() or not owners.any():
        return None
    signs, columns = np.where(plain < negated, 1, -1), np.repeat(np.arange(len(sizes)), sizes)
    ends, vehicles = np.full((2, len(sizes)), height), np.full(len(sizes), -1)
    ends[1 * (entries.data * signs[entries.indices] > 0), columns] = entries.indices
    vehicles[columns] = owners[entries.indices]

    serving, stops, sides = _serving_rows(problem, vehicles, ends, height)
    flips = _flips(serving, owners[stops], sides, owners.max() + 1)
    ends, sides = np.where(flips[vehicles] < 0, ends[::-1], ends), sides * flips[owners[stops]]
    is_alike = common(serving, sides, problem.row_count, 0)[serving] != 0
    serving, stops, sides = serving[is_alike], stops[is_alike], sides[is_alike]
    parts = components(np.array([stops, height + serving]), height + problem.row_count)
    labels, nodes = np.unique(parts[stops], return_inverse=True)
    if (size := len(labels)) < FEWEST_NODES:
        return None

    weights = signs * flips[owners] / abs(problem.by_row.data[problem.by_row.indptr[rows]])
    by_stop = _lines(np.arange(height), height, weights) @ _lines(rows, problem.row_count).T
    # Of a node's rows, an equality says most.
    order, chosen = np.argsort(problem.row_lower[serving], kind="stable"), np.zeros(size, np.intp)
    chosen[nodes[order]] = order
    node_of = np.full(height + 1, -1)
    node_of[stops] = nodes
    leaves = sparse.diags(1.0 * (sides[chosen] > 0)) @ _lines(node_of[:-1], size) @ by_stop
    entering = _lines(serving[chosen], problem.row_count).T + leaves

    # A delivery may have no row but those that tie it to its pickup.
    twos, by_two = _pair_rows(problem, rows, ends, by_stop)
    is_turned = (node_of[twos[0]] >= 0) & (node_of[twos[1]] < node_of[twos[0]])
    twos, by_two = np.where(is_turned, twos[::-1], twos), sparse.diags(1 - 2.0 * is_turned) @ by_two
    is_new = (node_of[twos[0]] < 0) & (node_of[twos[1]] >= 0)
    served, new = np.unique(node_of[twos[1, is_new]], return_inverse=True)
    node_of[twos[0, is_new]] = size + new
    more = entering.tocsr()[served] + _lines(new, len(served)) @ by_two[np.flatnonzero(is_new)]
    entering, size = sparse.csr_array(sparse.vstack([entering, more])), size + len(served)
    at = np.flatnonzero((node_of[twos] >= 0).all(axis=0))
    pairs, places = np.unique(node_of[twos[:, at]], axis=1, return_inverse=True)
    places, count = owners[twos[0, at]] * pairs.shape[1] + places.ravel(), len(flips)
    pairings = sparse.csr_array(_lines(places, count * pairs.shape[1]) @ by_two[at])

    copies = np.where(node_of[:-1] < 0, -1, owners * size + node_of[:-1])
    balances = sparse.csr_array(_lines(copies, count * size) @ by_stop)
    leaving = sparse.csr_array(entering - _lines(node_of[:-1], size) @ by_stop)
    is_degree_row = np.zeros(problem.row_count, bool)
    for weighted in entering, leaving, balances, pairings:
        weighted.eliminate_zeros()
        is_degree_row[weighted.indices] = True
    is_degree_row[serving] = True
    tails, heads = np.where(node_of < 0, size, node_of)[ends]
    degrees = balances, entering, leaving, is_degree_row
    return Vehicles(vehicles, tails, heads, *degrees, pairs, pairings)


def _lines(owners: Indices, count: int, values: Floats | None = None) -> sparse.csr_array:
    """A line for each owner, with the places of its members. An owner of -1 is none."""
    at = np.flatnonzero(owners >= 0)
    own = np.ones(len(at)) if values is None else values[at]
    return sparse.csr_array((own, (owners[at], at)), (count, len(owners)))


def _pair_rows(
    problem: Problem, balances: Indices, ends: Indices, by_stop: sparse.csr_array
) -> tuple[Indices, sparse.csr_array]:
    """Two lines of stops, and weights for what enters the first less what enters the second."""
    rows, height = np.setdiff1d(_even_rows(problem), balances), len(balances)
    entries = problem.by_row[rows].tocoo()
    groups, count = entries.row + len(rows) * (entries.data < 0), 2 * len(rows)
    sizes = np.bincount(groups, None, count)
    stops = np.array([common(groups, own[entries.col], count, height) for own in ends])
    degrees = np.array([np.bincount(own, None, height + 1) for own in ends])
    is_whole = (stops < height) & (np.take_along_axis(degrees, stops, 1) == sizes)
    at = np.flatnonzero(is_whole.any(axis=0).reshape(2, -1).all(axis=0))
    twos, leaves = (
        own.reshape(2, -1)[:, at] for own in (np.where(is_whole[0], *stops), is_whole[0])
    )
    scales = abs(problem.by_row.data[problem.by_row.indptr[rows[at]]])
    first, second = (sparse.diags(1.0 * leaves[k]) @ by_stop[twos[k]] for k in (0, 1))
    return twos, sparse.csr_array(
        _lines(rows[at], problem.row_count, 1 / scales).T + first - second
    )


def _even_rows(problem: Problem) -> Indices:
    """Those in which some binaries add up to as much as some others."""
    is_zero = (problem.row_lower == 0) & (problem.row_upper == 0) & (problem.common_entries == 0)
    if np.count_nonzero(is_zero) < 2 * FEWEST_NODES:
        return np.zeros(0, np.intp)
    rows, entries = problem.matrix.indices, problem.matrix.data
    is_zero &= common(rows, abs(entries), problem.row_count, 0) > 0
    return np.flatnonzero(is_zero & (problem.magnitudes @ ~problem.binary == 0))


def _balance_rows(problem: Problem) -> Indices:
    if not len(rows := _even_rows(problem)):
        return rows
    # Two nodes share two arcs. A row that keeps two stops on one vehicle shares all of theirs.
    members = abs(problem.by_row[rows]).sign()
    if np.bincount(members.indices, minlength=1).max() > 2 * FEWEST_NODES:
        return rows[:0]
    shared = sparse.coo_array(members @ members.T)
    return rows[np.bincount(shared.row, shared.data > 2, len(rows)) <= 2]


def _serving_rows(
    problem: Problem, vehicles: Indices, ends: Indices, height: int
) -> tuple[Indices, Indices, Indices]:
    """Rows that take one arc of several vehicles: for each its stop, and 1 if they leave it."""
    rows = np.flatnonzero((problem.common_entries == 1) & (problem.row_upper == 1))
    entries, count = problem.by_row[rows].tocoo(), vehicles.max() + 1
    at = vehicles[entries.col] >= 0
    keys = entries.row[at].astype(np.int64) * count + vehicles[entries.col[at]]
    keys, groups, sizes = np.unique(keys, return_inverse=True, return_counts=True)
    stops = np.array([common(groups, own[entries.col[at]], len(keys), height) for own in ends])
    degrees = np.array([np.bincount(own, None, height + 1) for own in ends])
    is_whole = (stops < height) & (np.take_along_axis(degrees, stops, 1) == sizes)
    own = keys // count
    is_kept = np.bincount(own, ~is_whole.any(axis=0), len(rows)) == 0
    is_kept = (is_kept & (np.bincount(own, None, len(rows)) > 1))[own]
    stops = np.where(is_whole[0], *stops)
    return rows[own[is_kept]], stops[is_kept], np.where(is_whole[0], 1, -1)[is_kept]


def _flips(serving: Indices, owners: Indices, sides: Indices, count: int) -> Indices:
    """By vehicle, -1 if its arcs are to be turned round, so that all run the same way."""
    flips = np.zeros(count, np.intp)
    while len(waiting := np.flatnonzero(flips[owners] == 0)):
        is_known = np.isin(serving[waiting], serving[flips[owners] != 0])
        at = serving == serving[waiting[is_known.argmax()]]
        side = np.sign(flips[owners[at]] @ sides[at]) or 1
        flips[owners[at]] = np.where(flips[owners[at]], flips[owners[at]], side * sides[at])
    return np.where(flips, flips, 1)


def visit_definitions(problem: Problem) -> tuple[Indices, Indices]:
    """Rows, and the binaries that they make the sum of a vehicle's arcs at a node."""
    is_zero = (problem.row_lower == 0) & (problem.row_upper == 0) & (problem.row_sizes > 2)
    at = np.flatnonzero(is_zero[problem.matrix.indices] & problem.binary[problem.entry_columns])
    rows, columns, is_up = (
        problem.matrix.indices[at],
        problem.entry_columns[at],
        problem.matrix.data[at] > 0,
    )
    is_odd = np.bincount(2 * rows + is_up)[2 * rows + is_up] == 1
    rows, columns = rows[is_odd], columns[is_odd]
    is_visit = np.bincount(columns, minlength=problem.column_count) == 2
    is_choice = (problem.common_entries == 1) & (problem.row_upper == 1)
    is_choice &= problem.magnitudes @ is_visit > np.maximum(1, problem.row_sizes - 2)
    if 2 * np.count_nonzero(is_visit & (is_choice @ problem.magnitudes > 0)) <= is_visit.sum():
        return rows[:0], columns[:0]
    at = np.unique(columns, return_index=True)[1]
    return rows[at[is_visit[columns[at]]]], columns[at[is_visit[columns[at]]]]


def idle_definitions(problem: Problem, found: Vehicles) -> tuple[Indices, Indices]:
    """Rows, and the binaries by which they say whether a vehicle sets out."""
    size, is_arc = found.entering.shape[0], found.tails != found.heads
    is_start, entries = is_arc & (found.tails == size), abs(problem.matrix).sign()
    is_other = problem.binary & ~is_arc
    is_row = (problem.row_lower == problem.row_upper) & (entries @ is_other == 1)
    is_row &= (entries @ is_start == problem.row_sizes - 1) & (problem.row_sizes > 2)
    own = problem.by_row[np.flatnonzero(is_row)].tocoo()
    columns, at = np.unique(own.col[is_other[own.col]], return_index=True)
    return np.flatnonzero(is_row)[own.row[is_other[own.col]][at]], columns
