"""What single rows say by themselves: forced rows, bounds written as rows, and parallel rows."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.problem import Core, Floats, Indices, Mask, Problem, ranges, snapped
from pyomo_rcf.proof.tolerances import HUGE_BOUND

# A total of subtotals of copies takes three, and a chain of copies or of fixings a few more.
MOST_ROUNDS = 8
# A bound has no allowance. A side with more decimals, such as 0.333333, may need its row's.
_THOUSANDTHS = 1000
# The round-off in a side that takes in fixed columns may use up this share of the row's allowance.
_SHARE_FOR_ROUND_OFF = 1e-3


@dataclass(frozen=True, eq=False)
class RowBounds:
    """Bounds that each follow from one side of one row. No side of a column has two."""

    rows: Indices
    # One for a row's upper side, and minus one for its lower side.
    signs: Floats
    columns: Indices
    # The column's entry times that sign. It is positive for an upper bound.
    slopes: Floats
    values: Floats

    def part(self, chosen: Mask | Indices) -> RowBounds:
        return RowBounds(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def box(self, problem: Problem) -> Floats:
        box = np.array([problem.lower, problem.upper])
        box[1 * (self.slopes > 0), self.columns] = self.values
        return box


def reduction(problem: Problem, is_spared: Mask) -> tuple[RowBounds, Core] | None:
    """The rows' bounds, and within them the problem without fixed columns and redundant rows.

    Spared columns stay as they are. None if nothing goes, or if the problem is infeasible.
    """
    bounds = row_bounds(problem)
    while True:
        bounds = bounds.part(~is_spared[bounds.columns])
        lower, upper = bounds.box(problem)
        if (lower > upper).any():
            return None
        core = problem.restricted(*np.where(is_spared, [[-np.inf], [np.inf]], [lower, upper]))
        if core.problem.matrix.shape == problem.matrix.shape and not len(bounds.rows):
            return None
        inner = replace(core.problem, lower=lower[core.columns], upper=upper[core.columns])
        # A small row has a small allowance, which must not shrink as the row loses columns.
        old, new = problem.allowances[core.rows], inner.allowances
        noise = problem.round_off(core.fixed_values)[core.rows]
        is_hurt = np.zeros(problem.row_count, bool)
        is_hurt[core.rows] = (new > 0) & (new < old)
        is_hurt[core.rows] |= (old > 0) & (noise > _SHARE_FOR_ROUND_OFF * old)
        if not (is_new := (is_hurt @ problem.magnitudes > 0) & ~is_spared).any():
            return None if inner.is_plainly_infeasible() else (bounds, replace(core, problem=inner))
        is_spared = is_spared | is_new


def row_bounds(problem: Problem) -> RowBounds:
    """From forced rows and from rows of one column, where they are tighter than its own."""
    if not len(suspects := _suspects(problem)):
        return RowBounds(suspects, np.zeros(0), suspects, np.zeros(0), np.zeros(0))
    problem = problem.with_rows(suspects)
    least, most = problem.activity_range()
    parts = []
    for sign, sides, ends in (1, problem.row_upper, least), (-1, problem.row_lower, most):
        parts += [_forced(problem, sign, sign * (sides - ends)), _singletons(problem, sign, sides)]
    at, signs, values = map(np.concatenate, zip(*parts, strict=True))
    rows, columns = suspects[problem.matrix.indices[at]], problem.entry_columns[at]
    found = RowBounds(rows, signs, columns, signs * problem.matrix.data[at], values + 0.0)
    is_upper = found.slopes > 0
    gains = np.where(is_upper, values < problem.upper[columns], values > problem.lower[columns])
    order = np.argsort(np.where(is_upper, values, -values), kind="stable")
    order = order[gains[order]]
    return found.part(order[np.unique((2 * columns + is_upper)[order], return_index=True)[1]])


def _suspects(problem: Problem) -> Indices:
    """Singletons, and rows with less room than their mean entry. This copies no matrix."""
    matrix, lower, upper = problem.matrix, problem.lower, problem.upper
    # A missing bound is never the one at which a column is held, so any other will do.
    lower = np.where(lower > -HUGE_BOUND, lower, np.minimum(upper, 0) - 1)
    widths = np.where(upper < HUGE_BOUND, upper - lower, 1)
    middle, spread = matrix @ (lower + widths / 2), problem.magnitudes @ widths / 2
    room = np.minimum(problem.row_upper - middle, middle - problem.row_lower) + spread
    fixed = np.bincount(matrix[:, np.flatnonzero(widths == 0)].indices, minlength=len(room))
    mean = problem.magnitudes @ np.minimum(widths, 1) / np.maximum(problem.row_sizes - fixed, 1)
    return np.flatnonzero((room < mean) | (problem.row_sizes == 1))


def _forced(problem: Problem, sign: int, room: Floats) -> tuple[Indices, Floats, Floats]:
    """The entries of the rows in which no column can leave the bound that suits this side."""
    box = np.array([problem.lower, problem.upper])
    moves = np.minimum(problem.upper - problem.lower, 1)
    at = np.flatnonzero((room >= 0)[problem.matrix.indices])
    rows, columns = problem.matrix.indices[at], problem.entry_columns[at]
    sizes = np.where(abs(box) < np.inf, abs(box), 0).max(axis=0)
    leeway = (room + problem.allowances + problem.round_off(sizes))[rows]
    is_held = problem.magnitudes.data[at] * moves[columns] > leeway
    is_held &= problem.integer[columns] | (room[rows] == 0)
    is_loose = np.bincount(rows, ~is_held & (moves[columns] > 0), problem.row_count) > 0
    at, columns = at[~is_loose[rows]], columns[~is_loose[rows]]
    return at, np.full(len(at), 1.0 * sign), box[1 * (sign * problem.matrix.data[at] < 0), columns]


def _singletons(problem: Problem, sign: int, sides: Floats) -> tuple[Indices, Floats, Floats]:
    """The entries of the rows of one column whose side is a bound, whatever the allowance."""
    at = np.flatnonzero(((problem.row_sizes == 1) & (abs(sides) < np.inf))[problem.matrix.indices])
    rows, entries = problem.matrix.indices[at], problem.matrix.data[at]
    outward, is_integer = np.sign(sign * entries), problem.integer[problem.entry_columns[at]]
    reach = outward * snapped(sides[rows] / entries)
    is_clear = np.where(
        is_integer,
        np.floor(reach) == np.floor(reach + problem.allowances[rows] / abs(entries)),
        snapped(_THOUSANDTHS * reach) % 1 == 0,
    )
    is_clear &= abs(reach) < HUGE_BOUND
    values = outward * np.where(is_integer, np.floor(reach), reach)
    return at[is_clear], np.full(is_clear.sum(), 1.0 * sign), values[is_clear]


def parallel_rows(matrix: sparse.csr_array) -> tuple[Indices, Floats]:
    """By row: the first row of which it is a multiple, and its own first entry."""
    sizes, starts, own = np.diff(matrix.indptr), matrix.indptr[:-1], np.arange(matrix.shape[0])
    leads = np.ones(len(own))
    leads[sizes > 0] = matrix.data[starts[sizes > 0]]
    entries = matrix.data / np.repeat(leads, sizes)
    weights = np.random.default_rng(0).random(matrix.shape[1])
    keys = sparse.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape) @ weights
    _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
    firsts = np.where((sizes == sizes[firsts[groups]]) & (sizes > 0), firsts[groups], own)
    # Equal keys only suggest it.
    twins = np.flatnonzero(firsts != own)
    ours, theirs = (ranges(starts[rows], sizes[twins]) for rows in (twins, firsts[twins]))
    differs = (entries[ours] != entries[theirs]) | (matrix.indices[ours] != matrix.indices[theirs])
    others = np.repeat(twins, sizes[twins])[differs]
    firsts[others] = others
    return firsts, leads


def tightest_rows(problem: Problem) -> tuple[Indices, Floats]:
    """By set of parallel rows, the two whose sides imply all others, and each row's first entry.

    Over that entry, the first has the highest lower side and the second the lowest upper one.
    """
    firsts, leads = parallel_rows(problem.by_row)
    if (firsts == np.arange(len(firsts))).all():
        return np.array([firsts, firsts]), leads
    sides = np.array([problem.row_lower, problem.row_upper]) / leads
    low, high = np.where(leads > 0, sides, sides[::-1])
    # Of equal rows the largest stays, whose allowance counts least.
    orders = (np.lexsort((-abs(leads), *keys, firsts)) for keys in ((high, -low), (-low, high)))
    return np.array([own[np.unique(firsts[own], return_index=True)[1]] for own in orders]), leads
