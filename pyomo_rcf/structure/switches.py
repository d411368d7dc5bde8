"""Find the rows in which one binary column may switch others off."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_rcf.proof.links import Links, Proposals, Strengthened, proven_links, strengthened
from pyomo_rcf.proof.problem import Indices, Mask, Problem

# A flow that is switched off can switch off the next level of a network.
_MOST_LEVELS = 3
# Of two binaries that exclude each other, the switch is in this many times more rows.
_HUB = 4


def with_links(
    problem: Problem, dominance: bool, check: Callable[[], None] = lambda: None
) -> Strengthened | None:
    """The problem with a row for each link, if it has any. ``check`` looks at the clock."""
    links = direct_links(problem)
    if not len(links.flows):
        return None
    for _ in range(_MOST_LEVELS - 1):
        check()
        known, links = links, proven_links(problem, _behind_flows(problem, links), links)
        if len(links.flows) == len(known.flows):
            break
    check()
    return strengthened(problem, links, dominance)


def direct_links(problem: Problem) -> Links:
    return proven_links(problem, _in_one_row(problem), None)


def _in_one_row(problem: Problem) -> Proposals:
    """``flows <= M * y`` has one entry of its sign. In ``flows + M * y <= M``, one fills it."""
    matrix, sizes = problem.matrix, problem.row_sizes
    is_binary = problem.binary
    negatives = np.zeros_like(sizes)
    if matrix.data.min(initial=0) < 0:
        negatives = np.bincount(matrix.indices[matrix.data < 0], minlength=len(sizes))
    base = (
        matrix @ np.where(np.isfinite(problem.lower), problem.lower, 0)
        if problem.lower.any()
        else 0
    )
    found = []
    for sign, sides, against in (
        (1, problem.row_upper, negatives),
        (-1, problem.row_lower, sizes - negatives),
    ):
        is_candidate = np.isfinite(sides) & (sizes > 1)
        if (wanted := is_candidate & (against == 1)).any():
            entries = np.flatnonzero(wanted[matrix.indices] & (sign * matrix.data < 0))
            found.append((sign, 0, entries))
        if (wanted := is_candidate & (against == 0)).any():
            found.append((sign, 1, _filling_entries(problem, wanted, sides - base)))
    parts = []
    for sign, off, entries in found:
        columns = _columns_of(problem, entries)
        rows, switches = matrix.indices[entries][is_binary[columns]], columns[is_binary[columns]]
        parts.append((rows, np.full(len(rows), sign > 0), switches, np.full(len(rows), off)))
    return Proposals.joined(parts)


def _filling_entries(problem: Problem, rows: Mask, room: np.ndarray) -> Indices:
    matrix, sizes = problem.matrix, problem.row_sizes
    if matrix.data.min() == matrix.data.max() and problem.integer.all():
        # In a set model every entry fills its row.
        rows = rows & (sizes == 2)
    if not rows.any():
        return np.empty(0, np.intp)
    wanted = np.where(rows, room, np.nan)[matrix.indices]
    entries = np.flatnonzero(abs(matrix.data - wanted) <= 1e-12 * abs(matrix.data))
    columns = _columns_of(problem, entries)
    entries, columns = entries[problem.binary[columns]], columns[problem.binary[columns]]
    owners, degrees = matrix.indices[entries], np.diff(matrix.indptr)[columns]
    others = np.bincount(owners, degrees, len(sizes))[owners] - degrees
    return entries[degrees >= _HUB * others]


def _behind_flows(problem: Problem, links: Links) -> Proposals:
    """In ``outflows <= inflows``, a switch of the inflows is one of the outflows."""
    link_of = np.full(problem.column_count, -1)
    link_of[links.flows[::-1]] = np.arange(len(links.flows))[::-1]
    matrix, parts = problem.matrix, []
    entry_links = np.repeat(np.where(problem.binary, -1, link_of), np.diff(matrix.indptr))
    for sign, sides in (1, problem.row_upper), (-1, problem.row_lower):
        is_supply = (sign * matrix.data < 0) & np.isfinite(sides)[matrix.indices]
        rows, used = matrix.indices[is_supply], entry_links[is_supply]
        supplies = np.bincount(rows, minlength=len(sides))
        is_fed = (np.bincount(rows, used >= 0, len(sides)) == supplies) & (supplies > 0)
        chosen = np.flatnonzero(is_fed & (supplies < problem.row_sizes))
        one_link = np.zeros(len(sides), np.intp)
        one_link[rows] = used
        used = one_link[chosen]
        parts.append(
            (chosen, np.full(len(chosen), sign > 0), links.switches[used], links.off[used])
        )
    return Proposals.joined(parts)


def _columns_of(problem: Problem, entries: Indices) -> Indices:
    return np.searchsorted(problem.matrix.indptr, entries, "right") - 1
