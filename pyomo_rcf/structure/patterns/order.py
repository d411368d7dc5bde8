"""Order a block's columns so that few rows are open at a time, and its diagram is narrow."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy import linalg, sparse

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.patterns.merging import Merged
from pyomo_rcf.proof.problem import Floats, Indices, Mask
from pyomo_rcf.structure.patterns.spans import Spans

# A column in this many times the usual number of rows is a switch, and is decided first.
_HUB = 4
# The order of a roster's days has mostly settled after these.
_ROUNDS, _SWEEPS = 2, 4
# A row over distant columns, such as a limit on weekends, makes a folded order the lowest mode.
_MODES = 3
# A new order must be shorter by this share to replace what the earlier kinds have shown.
_CLEARLY_SHORTER = 0.03
# Measured, for an entry in a sweep.
_WORK_AN_ENTRY = 0.1


class Orders:
    """Workers share their days, so a kind also starts from where the earlier ones had its rows."""

    def __init__(self, merged: Merged, budget: Budget) -> None:
        self._merged, self._budget = merged, budget
        # By linking row: the place of its columns, as a share of the layers.
        self._places = np.full(len(merged.linking), np.nan)
        # Each time that a search finds no better order, twice as many kinds go without one.
        self._pause = self._waiting = 0

    def of_kind(self, number: int) -> Indices:
        """Where the rows tell nothing, as in a knapsack, the heaviest columns come first."""
        merged, rows = self._merged, self._merged.kinds[number].matrix
        degrees = np.bincount(rows.indices, minlength=rows.shape[1])
        is_hub, weights = degrees > _HUB * np.median(degrees), abs(rows).sum(axis=0)
        places, members = np.zeros(len(degrees)), abs(rows[:, np.flatnonzero(~is_hub)]).sign()
        sizes = np.diff(members.indptr)
        if len(short := np.flatnonzero((sizes > 1) & (sizes < members.shape[1]))):
            columns = merged.starts[number] + 1 + np.flatnonzero(~is_hub)
            links = merged.problem.magnitudes[:, columns][: len(merged.linking)].sign()
            places[~is_hub] = self._with_short_spans(members[short], sparse.csr_array(links))
        return np.lexsort((-weights, places, ~is_hub))

    def _with_short_spans(self, members: sparse.csr_array, links: sparse.csr_array) -> Indices:
        search, spans = Spans(members), 1.0 * np.diff(members.indptr)
        best, least = np.arange(members.shape[1]), np.inf

        def improves(start: Floats, by: float = 0) -> bool:
            nonlocal best, least, spans
            self._budget.spend(_WORK_AN_ENTRY * _SWEEPS * members.nnz)
            places = search.shortened(np.argsort(np.argsort(start, kind="stable")), _SWEEPS)
            own, starts = places[members.indices], members.indptr[:-1]
            own = 1.0 + np.maximum.reduceat(own, starts) - np.minimum.reduceat(own, starts)
            if is_better := bool(own.sum() < (1 - by) * least):
                best, least, spans = places, own.sum(), own
            return is_better

        is_known = ~np.isnan(self._places)
        if (counts := is_known @ links).any():
            sums = np.nan_to_num(self._places) @ links
            improves(_spread(_ties(members, spans), sums / np.maximum(counts, 1), counts > 0))
        inherited, self._waiting = least, self._waiting - 1
        if self._waiting < 0 or least == np.inf:
            for modes in _modes(members, lambda: spans):
                for mode in modes:
                    improves(mode, _CLEARLY_SHORTER * (least == inherited))
            self._waiting = self._pause = 0 if least < inherited else 2 * self._pause + 1
        if least < inherited:
            self._places[:] = np.nan
        at = np.flatnonzero(np.diff(links.indptr))
        self._places[at] = (links @ best)[at] / np.diff(links.indptr)[at] / len(best)
        return best


def _ties(members: sparse.csr_array, spans: Floats) -> Floats:
    """Between columns. Rows with a short span count most."""
    sizes, weighted = np.diff(members.indptr), members.copy()
    weighted.data = np.repeat(1 / sizes / spans**2, sizes)
    return (members.T @ weighted).toarray() + 1e-6 / members.shape[1] ** 2


def _spread(ties: Floats, places: Floats, is_known: Mask) -> Floats:
    """Each other column goes to the mean of those that are known, by its ties to them."""
    return np.where(is_known, places, ties @ places / (ties @ is_known))


def _modes(members: sparse.csr_array, best_spans: Callable[[], Floats]) -> Iterator[Floats]:
    """The lowest of the ties (Fiedler 1973): by the rows' sizes, and then by their spans."""
    count = members.shape[1]
    for number in range(_ROUNDS):
        ties = _ties(members, best_spans() if number else 1.0 * np.diff(members.indptr))
        scales, lowest = ties.sum(axis=0) ** -0.5, [max(0, count - 1 - _MODES), count - 2]
        yield linalg.eigh(ties * np.outer(scales, scales), subset_by_index=lowest)[1].T * scales
