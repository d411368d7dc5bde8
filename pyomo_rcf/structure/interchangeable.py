"""Find the blocks, such as bins or vehicles, that can trade their values. It errs towards none."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pyomo_rcf.proof.patterns.merging import Sides
from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem, common

Colours = NDArray[np.uint64]


@dataclass(frozen=True, eq=False)
class Interchangeable:
    # By kind, a line of columns for each copy, in matching orders.
    kinds: tuple[Indices, ...] = ()
    # Each swap of a solution is one too. Else the user's own rows put the copies in order.
    is_exact: bool = True

    def key(self, solution: Floats, integer: Mask) -> bytes:
        """The same for two solutions whose integers differ by swaps alone."""
        values = np.where(integer, np.rint(solution), 0) + 0.0
        for copies in self.kinds:
            values[copies] = values[copies][np.lexsort(values[copies].T)]
        at = np.flatnonzero(values)
        return at.tobytes() + values[at].tobytes()

    def orbit(self, column: int, lower: Floats, upper: Floats) -> Indices:
        """Its likes in the copies that these bounds do not tell from its own."""
        for copies in self.kinds if self.is_exact else ():
            for copy, place in np.argwhere(copies == column):
                is_alike = (lower[copies] == lower[copies[copy]]) & (
                    upper[copies] == upper[copies[copy]]
                )
                return copies[is_alike.all(axis=1), place]
        return np.array([column])


def interchangeable(problem: Problem, owners: Indices) -> Interchangeable:
    """``owners`` are the blocks of some columns, or -1. Those that share their rows join them."""
    costs = np.bincount(owners + 1, problem.cost * np.sqrt(2 + abs(problem.cost)))[1:]
    costs = np.sort(costs[np.bincount(owners + 1)[1:] > 0])
    if not np.isclose(costs[1:], costs[:-1], rtol=1e-9, atol=0).any():
        return Interchangeable()
    owners = _with_followers(problem, _with_followers(problem, owners))
    sides = Sides.of(problem)
    entries, height = sides.matrix.tocoo(), len(sides.most)
    own = owners[entries.col]
    blocks = np.bincount(
        np.unique(entries.row[own >= 0] * np.int64(len(owners)) + own[own >= 0]) // len(owners),
        None,
        height,
    )
    is_order = (blocks == 2) & (sides.most == 0) & (np.bincount(entries.row, own < 0, height) == 0)
    is_order &= (abs(sides.matrix @ np.ones(len(owners))) < 1e-9) & (
        problem.row_lower < problem.row_upper
    )[sides.rows]
    kept = np.flatnonzero(~is_order & (np.diff(sides.matrix.indptr) > 0))
    colours = _refined(problem, sides.matrix[kept], sides.most[kept], owners < 0, blocks[kept] > 1)

    found: dict[bytes, list[Indices]] = {}
    order = np.lexsort((colours, owners))
    for columns in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1):
        if owners[columns[0]] >= 0 and np.diff(colours[columns]).all():
            found.setdefault(colours[columns].tobytes(), []).append(columns)
    kinds = tuple(np.array(copies) for copies in found.values() if len(copies) > 1)
    return Interchangeable(kinds, not is_order.any())


def _with_followers(problem: Problem, owners: Indices) -> Indices:
    """A column joins the block whose own rows, and no other's, it is in."""
    rows, columns = problem.matrix.indices, problem.entry_columns
    at = owners[columns] >= 0
    by_row = common(rows[at], owners[columns[at]], problem.row_count, -1)
    at = by_row[rows] >= 0
    return np.where(owners >= 0, owners, common(columns[at], by_row[rows[at]], len(owners), -1))


def _refined(
    problem: Problem, matrix: sparse.csr_array, most: Floats, is_loose: Mask, is_linking: Mask
) -> Colours:
    """After Weisfeiler and Leman (1968). A loose column or a linking row is like no other."""
    scales = np.maximum.reduceat(abs(matrix.data), matrix.indptr[:-1]) if len(most) else most
    entries = matrix.tocoo()
    # A row may be scaled, so its last digits do not count.
    weights = _colours(_rounded(entries.data / scales[entries.row]))
    rows = _colours(_rounded(most / scales), np.where(is_linking, np.arange(len(most)), -1))
    numbers = np.where(is_loose, np.arange(len(is_loose)), -1)
    columns = _colours(problem.cost, problem.lower, problem.upper, problem.integer, numbers)
    count = 0
    while count < (count := len(np.unique(columns))):
        rows = _mixed(rows)
        np.add.at(rows, entries.row, _mixed(columns[entries.col] ^ weights))
        columns = _mixed(columns)
        np.add.at(columns, entries.col, _mixed(rows[entries.row] ^ weights))
    return columns


def _rounded(values: Floats) -> Floats:
    fractions, exponents = np.frexp(values)
    return np.ldexp(fractions.round(13), exponents)


def _colours(*values: NDArray) -> Colours:
    colours = np.zeros(len(values[0]), np.uint64)
    for own in values:
        colours = _mixed(colours ^ (own + 0.0).astype(float).view(np.uint64))
    return colours


def _mixed(colours: Colours) -> Colours:
    """The finaliser of SplitMix64 (Steele, Lea and Flood 2014)."""
    colours = colours + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        colours = (colours ^ (colours >> np.uint64(shift))) * np.uint64(factor)
    return colours ^ (colours >> np.uint64(31))
