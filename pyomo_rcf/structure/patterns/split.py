"""Choose linking rows so that the other rows fall apart into blocks of bounded integers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_rcf.proof.blocks.bounding import bounded, implied_integers, is_unbounded
from pyomo_rcf.proof.normal_form import NormalForm
from pyomo_rcf.proof.problem import Indices, Mask, Problem, common

# Rows that put more than this share of the columns into one block run across the blocks.
_LARGEST_SHARE = 0.6
# A diagram has an arc for each value. Beyond these sizes, it or the master would take too long.
_MOST_VALUES, _MOST_COLUMNS, _MOST_MASTER_ROWS = 256, 1500, 1500
# Each has its root solved.
_MOST_SPLITS = 3


@dataclass(frozen=True, eq=False)
class Split:
    normal: NormalForm
    # That form's, with finite bounds and with the columns that are implied to be integers.
    problem: Problem
    # By column: its block, or -1 if it is loose.
    owners: Indices
    # The rows that say what is to be done, and those with the side rows.
    is_demand: Mask
    is_linking: Mask


def splits_of(normal: NormalForm) -> tuple[Split, ...]:
    """A few, from the fewest linking rows up.

    Penalty columns lose the values that no best completion needs.
    """
    problem = normal.problem
    has_sides = np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper)
    if not (problem.matrix.nnz and has_sides.all()) or problem.integer.mean() < 1 - _LARGEST_SHARE:
        return ()
    problem = bounded(problem, dominance=True)
    is_small = problem.integer & (problem.upper - problem.lower < _MOST_VALUES)
    # An arc's value has 32 bits.
    is_small &= problem.reach < 2**31
    if is_unbounded(problem).any() or problem.is_plainly_infeasible() or not is_small.any():
        return ()
    splits = [
        _split(normal, problem, is_demand, *own)
        for is_demand in _demand_rows(problem, is_small)
        for own in _own_rows(problem, is_demand, _LARGEST_SHARE * is_small.sum())
    ]
    kept: list[Split] = []
    for split in sorted(filter(None, splits), key=lambda split: split.is_linking.sum()):
        # With all of another's linking rows, its bound is no higher.
        if all((other.is_linking & ~split.is_linking).any() for other in kept):
            kept.append(split)
    return tuple(kept[:_MOST_SPLITS])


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
        uses, is_held = (
            _uses(problem, own)[is_small] for own in (rows & ~is_forced, rows | is_forced)
        )
        if uses.max() <= 1 and is_held.astype(bool).mean() > 1 - _LARGEST_SHARE:
            yield rows | is_forced


def _uses(problem: Problem, rows: Mask) -> NDArray:
    return np.bincount(problem.entry_columns, rows[problem.matrix.indices], problem.column_count)


def _own_rows(problem: Problem, is_demand: Mask, most: float) -> Iterator[tuple[Mask, Indices]]:
    """Rows that leave blocks of at most this many columns, and each column's block."""
    is_free = ~is_demand
    if np.bincount(owners := _components(problem, is_free)).max() <= most:
        yield is_free, owners
        return
    # A block mostly has one column of each demand row, so a row with two runs across the blocks.
    members = problem.magnitudes.sign()
    shared = sparse.coo_array(members @ sparse.csr_array(members)[np.flatnonzero(is_demand)].T)
    is_own = is_free & (np.bincount(shared.row, shared.data > 1, len(is_free)) == 0)
    if np.bincount(owners := _components(problem, is_own)).max() <= most:
        yield _within_blocks(problem, is_free, owners), owners
    # Families of rows join one by one, unless they then run across the blocks.
    families = 2 * np.frexp(problem.row_sizes)[1] + (problem.common_entries != 0)
    present = np.flatnonzero(np.bincount(families[is_free]))
    for order in present[::-1], present:
        is_own, owners = np.zeros_like(is_free), np.arange(problem.column_count)
        for family in order:
            more = is_own | (families == family) & is_free
            if np.bincount(tried := _components(problem, more)).max() <= most:
                is_own, owners = more, tried
        yield _within_blocks(problem, is_free, owners), owners


def _within_blocks(problem: Problem, rows: Mask, owners: Indices) -> Mask:
    return rows & (
        common(problem.matrix.indices, owners[problem.entry_columns], len(rows), -1) >= 0
    )


def _split(
    normal: NormalForm, problem: Problem, is_demand: Mask, is_own: Mask, owners: Indices
) -> Split | None:
    sizes, entries = np.bincount(owners), is_own[problem.matrix.indices]
    is_inside = sizes[owners] > 1
    # Rows of ones that share no column give no more than the LP does.
    is_plain = problem.common_entries[is_own].all() and entries.sum() <= is_inside.sum()
    linking = np.count_nonzero(~is_own)
    if is_plain or sizes.max() > _MOST_COLUMNS or is_inside.mean() < 1 - _LARGEST_SHARE:
        return None
    # One block among loose columns decomposes nothing, and is slow to price.
    if sizes.max() > _LARGEST_SHARE * is_inside.sum():
        return None
    blocks = np.count_nonzero(sizes > 1)
    if linking + blocks > _MOST_MASTER_ROWS or linking > _LARGEST_SHARE * is_inside.sum():
        return None
    problem = replace(problem, integer=implied_integers(problem))
    return Split(normal, problem, np.where(is_inside, owners, -1), is_demand, ~is_own)


def _components(problem: Problem, is_own: Mask) -> Indices:
    """By column, with only these rows."""
    count, at = problem.column_count, is_own[problem.matrix.indices]
    ends = problem.entry_columns[at], count + problem.matrix.indices[at]
    graph = sparse.csr_matrix((np.ones(len(ends[0]), bool), ends), (count + problem.row_count,) * 2)
    return connected_components(graph, directed=False)[1][:count]
