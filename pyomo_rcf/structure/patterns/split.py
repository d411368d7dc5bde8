"""Choose linking rows so that the other rows fall apart into blocks of bounded integers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_rcf.proof.problem import Indices, Mask, Problem

# Rows that put more than this share of the columns into one block run across the blocks.
_LARGEST_SHARE = 0.6
# A diagram has an arc for each value. Beyond these sizes, it or the master would take too long.
_MOST_VALUES, _MOST_COLUMNS, _MOST_LINKING_ROWS = 256, 1500, 1500


@dataclass(frozen=True, eq=False)
class Split:
    # By column: its block, or -1 if it is loose.
    owners: Indices
    # The rows that say what is to be done, and those with the side rows.
    is_demand: Mask
    is_linking: Mask


def split_of(problem: Problem) -> Split | None:
    """Of a few, the one with the fewest linking rows."""
    is_small = problem.integer & (problem.upper - problem.lower < _MOST_VALUES)
    if is_small.mean() < 1 - _LARGEST_SHARE:
        return None
    splits = [_split(problem, rows, is_small) for rows in _demand_rows(problem, is_small)]
    return min(filter(None, splits), key=lambda split: split.is_linking.sum(), default=None)


def _demand_rows(problem: Problem, is_small: Mask) -> Iterator[Mask]:
    """Families of rows that share no column, each with the rows that no block can hold."""
    is_forced = problem.magnitudes @ ~is_small > 0
    is_count = (problem.common_entries == 1) & (problem.row_sizes > 1) & ~is_forced
    asks, is_equality = is_count & (problem.row_lower >= 1), problem.row_lower == problem.row_upper
    families = [is_forced, asks, asks & is_equality, asks & ~is_equality]
    families.append(is_count & ~asks & (problem.row_upper == 1))
    for rows in asks, families[-1]:
        columns_held = np.bincount(problem.row_sizes, problem.row_sizes * rows)
        families += [rows & (problem.row_sizes == size) for size in np.argsort(-columns_held)[:2]]
    for rows in {rows.tobytes(): rows for rows in families if rows.any()}.values():
        uses = np.bincount(
            problem.entry_columns, (rows | is_forced)[problem.matrix.indices], len(is_small)
        )
        if uses[is_small].max() == 1 and uses[is_small].mean() > 1 - _LARGEST_SHARE:
            yield rows | is_forced


def _split(problem: Problem, is_demand: Mask, is_small: Mask) -> Split | None:
    is_own, most = ~is_demand, _LARGEST_SHARE * is_small.sum()
    owners = _components(problem, is_own)
    if np.bincount(owners).max() > most:
        # Families of rows join one by one, the longest first, unless they run across the blocks.
        families = 2 * np.frexp(problem.row_sizes)[1] + (problem.common_entries != 0)
        is_own, owners = np.zeros_like(is_own), np.arange(problem.column_count)
        for family in np.flatnonzero(np.bincount(families[~is_demand]))[::-1]:
            more = is_own | (families == family) & ~is_demand
            if np.bincount(tried := _components(problem, more)).max() <= most:
                is_own, owners = more, tried
        ends = problem.by_row.indices[problem.by_row.indptr[:-1].clip(max=problem.matrix.nnz - 1)]
        is_apart = owners[problem.entry_columns] != owners[ends][problem.matrix.indices]
        is_own = ~is_demand & (np.bincount(problem.matrix.indices, is_apart, len(is_own)) == 0)
    sizes, entries = np.bincount(owners), is_own[problem.matrix.indices]
    is_inside = sizes[owners] > 1
    # Rows of ones that share no column give no more than the LP does.
    is_plain = problem.common_entries[is_own].all() and entries.sum() <= is_inside.sum()
    linking = np.count_nonzero(~is_own)
    if is_plain or sizes.max() > _MOST_COLUMNS or is_inside.mean() < 1 - _LARGEST_SHARE:
        return None
    if linking > min(_MOST_LINKING_ROWS, _LARGEST_SHARE * is_inside.sum()):
        return None
    return Split(np.where(is_inside, owners, -1), is_demand, ~is_own)


def _components(problem: Problem, is_own: Mask) -> Indices:
    """By column, with only these rows."""
    count, at = problem.column_count, is_own[problem.matrix.indices]
    ends = problem.entry_columns[at], count + problem.matrix.indices[at]
    graph = sparse.csr_matrix((np.ones(len(ends[0]), bool), ends), (count + problem.row_count,) * 2)
    return connected_components(graph, directed=False)[1][:count]
