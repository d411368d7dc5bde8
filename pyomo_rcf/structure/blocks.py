"""Find the blocks: switches with many flows, and knapsack rows that share no column."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.blocks.partition import Proposal
from pyomo_rcf.proof.links import Strengthened
from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem

# With fewer flows to a switch, or items to a row, the LP does as well as a block.
FEWEST = 3
# A row with more of the columns than this is a budget over all blocks.
_BUDGET_SHARE = 0.75
# A demand can be split among small sites, each of which takes at least this share of it.
_LEAST_PART = 0.02


def proposed_blocks(problem: Problem, strong: Strengthened | None, knapsacks: bool) -> Proposal:
    """``problem`` is the one that ``strong`` strengthens."""
    switch_of, links = np.full(problem.column_count, -1), np.empty(0, np.intp)
    is_free_row = np.full(problem.row_count, knapsacks)
    if strong is not None:
        found = strong.links
        counts = np.bincount(found.switches, minlength=problem.column_count)
        links = np.flatnonzero(counts[found.switches] >= FEWEST)
        links = links[counts[found.flows[links]] < FEWEST]
        # Of a flow's switches, the one with the fewest flows says most about it.
        links = links[np.argsort(counts[found.switches[links]], kind="stable")]
        switch_of[found.flows[links[::-1]]] = found.switches[links[::-1]]
        is_free_row &= ~strong.superseded
    rows, from_upper, row_switches = _knapsack_rows(problem, is_free_row, switch_of)
    switches = np.union1d(switch_of, row_switches)
    return Proposal(switches[switches >= 0], links, rows, from_upper, row_switches)


def assignment_rows(problem: Problem, among: Mask | bool = True) -> Indices:
    """For each column, a row that shares out one thing among its columns, or -1.

    Such rows have only ones, and share no column. Equalities come first, then the shorter rows.
    """
    need = np.where(np.isfinite(problem.row_upper), problem.row_upper, problem.row_lower)
    is_job = (problem.common_entries == 1) & (need > 0) & (need < np.inf) & among
    rows, columns = problem.matrix.indices, problem.entry_columns
    share = np.where(problem.integer, 0.999, _LEAST_PART)[columns]
    can_take_it = (problem.lower[columns] == 0) & (problem.upper[columns] >= share * need[rows])
    is_job &= 2 * np.bincount(rows, can_take_it, problem.row_count) > problem.row_sizes
    at = np.flatnonzero(is_job)
    is_optional = problem.row_lower[at] <= 0
    at = at[np.lexsort((problem.row_sizes[at] * np.where(is_optional, -1, 1), is_optional))]
    return _disjoint(problem.by_row[at], at)[0]


def _knapsack_rows(
    problem: Problem, is_free_row: Mask, switch_of: Indices
) -> tuple[Indices, Mask, Indices]:
    sizes, count = problem.row_sizes, problem.column_count
    is_free_row = is_free_row & (sizes >= FEWEST) & (sizes <= _BUDGET_SHARE * count)
    rows = np.flatnonzero(is_free_row & (problem.common_entries == 0))
    if not len(rows):
        return rows, rows > 0, rows
    part = problem.by_row[rows]
    row, column = np.repeat(np.arange(len(rows)), sizes[rows]), part.indices
    leanings = np.bincount(row, np.sign(part.data)) >= 0
    has_upper, has_lower = np.isfinite([problem.row_upper[rows], problem.row_lower[rows]])
    from_upper = np.where(has_upper & has_lower, leanings, has_upper)
    weights = np.where(from_upper[row], part.data, -part.data)
    sides = np.where(from_upper, problem.row_upper[rows], -problem.row_lower[rows])

    # A row's switch is the one of most of its items, or else a binary that gives it most room.
    switches = _majority(row, switch_of[column], len(rows))
    largest = np.maximum.reduceat(abs(weights) * problem.binary[column], part.indptr[:-1])
    gives_room = (weights < 0) & (leanings == from_upper)[row] | (weights == sides[row])
    is_own = gives_room & problem.binary[column] & (abs(weights) == largest[row])
    is_own &= (switches[row] < 0) & (switch_of[column] < 0)
    switches[row[is_own]] = column[is_own]
    is_item = column != switches[row]
    strangers = np.bincount(row, (switch_of[column] >= 0) & (switch_of[column] != switches[row]))
    is_good = 2 * strangers <= sizes[rows]
    is_switch = np.zeros(count + 1, bool)
    is_switch[switch_of] = True
    is_good &= np.bincount(row, is_item & is_switch[column]) == 0
    # A row within one job is a rule for that job, and one of +1s and -1s is a balance.
    jobs = assignment_rows(problem)[column]
    is_good &= _majority(row, jobs, len(rows)) < 0
    differs = abs(weights) != abs(weights[part.indptr[:-1]])[row]
    is_good &= (switches >= 0) | (np.bincount(row, differs) > 0)

    items = sparse.csr_array((1.0 * is_item, part.indices.copy(), part.indptr.copy()), part.shape)
    items.eliminate_zeros()
    at, tightness = np.flatnonzero(is_good), _tightness(problem, row, column, weights, sides)
    # Short side rows and long budgets must not displace the knapsacks between them.
    orders = (at[np.lexsort((-tightness[at], sign * sizes[rows[at]]))] for sign in (1, -1))
    choices = [_disjoint(items[order], order) for order in orders]
    at = max(choices, key=lambda choice: np.count_nonzero(choice[0] >= 0))[1]
    return rows[at], from_upper[at], switches[at]


def _tightness(
    problem: Problem, row: Indices, column: Indices, weights: Floats, sides: Floats
) -> Floats:
    """What the items weigh, for each unit of room."""
    amounts = weights * np.minimum(problem.upper[column], 1)
    room = sides - np.bincount(row, np.minimum(amounts, 0))
    return np.bincount(row, np.maximum(amounts, 0)) / np.maximum(room, 1e-30)


def _majority(groups: Indices, values: Indices, count: int) -> Indices:
    """For sorted groups, the value that more than half of each has, or -1."""
    sizes = np.bincount(groups, minlength=count)
    middles = values[np.lexsort((values, groups))][sizes.cumsum() - (sizes + 1) // 2]
    return np.where(2 * np.bincount(groups, values == middles[groups]) > sizes, middles, -1)


def _disjoint(rows: sparse.csr_array, names: Indices) -> tuple[Indices, Indices]:
    """Take the rows in turn, unless one shares a column. Each column's row, and the rows taken."""
    owners, taken = np.full(rows.shape[1], -1), []
    if np.bincount(rows.indices).max(initial=0) <= 1:
        owners[rows.indices] = np.repeat(names, np.diff(rows.indptr))
        return owners, names
    members = np.split(rows.indices, rows.indptr[1:-1])
    for name, columns in zip(names.tolist(), members, strict=True):
        if owners[columns].max(initial=-1) < 0:
            owners[columns] = name
            taken.append(name)
    return owners, np.array(taken, np.intp)
