"""Order a block's columns so that few rows are open at a time, and its diagram is narrow."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import tee

import numpy as np
from scipy import linalg, sparse

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.patterns.diagram import MOST_CELLS, Diagram, TooWide, diagram_of
from pyomo_rcf.proof.patterns.merging import Merged
from pyomo_rcf.proof.problem import Indices

# A column in this many times the usual number of rows is a switch, and is decided first.
_HUB = 4
# The order of a roster's days has mostly settled after these.
_ROUNDS = 3
# Shares of the most cells. A poor order is far worse than a good one, so each first gets little.
_TRIALS = 1 / 32, 1 / 6, 1
# With their nodes and the copies for a tree, these take some 300 MB.
_MOST_ARCS = 3_750_000
# Measured, for a number in a state.
_WORK_A_CELL = 1 / 900


def next_diagram(merged: Merged, earlier: Sequence[Diagram], budget: Budget) -> Diagram:
    """Of the kind after the earlier ones, whose sizes foretell whether all will fit."""
    diagram = _narrow_diagram(merged, len(earlier), budget)
    share = min(1, 2 * (len(earlier) + 1) / len(merged.kinds))
    if sum(len(own.tails) for own in (*earlier, diagram)) > share * _MOST_ARCS:
        raise TooWide
    return diagram


def _narrow_diagram(merged: Merged, number: int, budget: Budget) -> Diagram:
    def spend(cells: float) -> None:
        budget.spend(_WORK_A_CELL * cells)

    # Each order is worked out once, and only if it is needed.
    trials = zip(_TRIALS, tee(_orders(merged.kinds[number].matrix), len(_TRIALS)), strict=True)
    for share, orders in trials:
        for order in orders:
            with suppress(TooWide):
                return diagram_of(merged, number, order, int(share * MOST_CELLS), spend)
    raise TooWide


def _orders(rows: sparse.csr_array) -> Iterator[Indices]:
    """Where the rows tell nothing, as in a knapsack, the heaviest columns come first."""
    degrees = np.bincount(rows.indices, minlength=rows.shape[1])
    is_hub, weights = degrees > _HUB * np.median(degrees), abs(rows).sum(axis=0)
    places, members = np.zeros(len(degrees)), abs(rows[:, np.flatnonzero(~is_hub)]).sign()
    members = members[np.flatnonzero(np.diff(members.indptr) > 1)]
    has_short_rows = (np.diff(members.indptr) < members.shape[1]).any()
    for placed in (_by_fiedler_vector, _by_open_rows) if has_short_rows else (None,):
        places[~is_hub] = placed(members) if placed else 0
        yield np.lexsort((-weights, places, ~is_hub))


def _by_fiedler_vector(members: sparse.csr_array) -> Indices:
    """Short rows count most. One over distant columns, such as a limit on weekends, would fold the
    order. So each round counts a row by its span in the last one.
    """
    starts, sizes, count = members.indptr[:-1], np.diff(members.indptr), members.shape[1]
    spans, tried, weighted = 1.0 * sizes, [], members.copy()
    for _ in range(_ROUNDS):
        weighted.data = np.repeat(1 / sizes / spans**2, sizes)
        ties = (members.T @ weighted).toarray() + 1e-6 / count**2
        sums = ties.sum(axis=0)
        normalised = ties / np.sqrt(np.outer(sums, sums))
        vector = linalg.eigh(normalised, subset_by_index=[count - 2] * 2)[1][:, 0] / np.sqrt(sums)
        places = np.argsort(np.argsort(vector, kind="stable"))
        own = places[members.indices]
        spans = 1.0 + np.maximum.reduceat(own, starts) - np.minimum.reduceat(own, starts)
        tried.append((spans.sum(), places))
    return min(tried, key=lambda pair: pair[0])[1]


def _by_open_rows(members: sparse.csr_array) -> Indices:
    """Next comes the column that does most to close short rows which have long been open."""
    sizes, by_column = np.diff(members.indptr), members.T.tocsr()
    left, ages, places = sizes.copy(), np.zeros(len(sizes)), np.full(members.shape[1], -1)
    for place in range(len(places)):
        ages += (is_open := (left < sizes) & (left > 0))
        urges = np.where(is_open, ages / np.maximum(left, 1) / sizes, -1e-3) / sizes
        column = np.where(places < 0, by_column @ urges, -np.inf).argmax()
        places[column] = place
        left[by_column.indices[slice(*by_column.indptr[column : column + 2])]] -= 1
    return places
