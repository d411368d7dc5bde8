"""The routes of one kind of vehicle: its best, its arcs' thresholds, and all within a gap."""

from __future__ import annotations

import math

import numpy as np

from pyomo_rcf.proof.labelling.listing import Front, Listing
from pyomo_rcf.proof.labelling.ng_routes import NgRoutes
from pyomo_rcf.proof.labelling.ways import Ways
from pyomo_rcf.proof.problem import Floats, Int32s, Mask, int32

# So many near nodes remove nearly all cycles that pay, and each more doubles the labels.
NEAR = 8
# Either takes about a second, and 80 MB. The kinds of vehicle share the first.
MOST_LABELS, _MOST_LISTED_LABELS = 1_000_000, 1_000_000
# A quick run tries this many of each node's arcs.
_QUICK_ARCS = 10
# By route, where its arcs end. Then those arcs.
Paths = tuple[Int32s, Int32s]


class RouteOracle:
    """Prices are by arc of the ways, and infinite for one that is shut."""

    def __init__(self, ways: Ways, costs: Floats, kinds: int = 1) -> None:
        self.ways, self._costs, size, self.work = ways, costs, ways.size, 0.0
        lengths = np.full((size + 1,) * 2, np.inf)
        np.minimum.at(lengths, (ways.tails, ways.heads), costs + 1e-6 * ways.steps[0].clip(0))
        lengths = np.minimum(lengths, lengths.T)[:size, :size]
        near = int32(np.argsort(lengths, axis=1, kind="stable")[:, :NEAR])
        self._is_used = np.eye(1, len(ways.steps), dtype=np.uint8)[0]
        back, self._back_arcs = ways.reversed()
        self._forward, self._backward = (
            NgRoutes(own, near, self._is_used, MOST_LABELS // kinds) for own in (ways, back)
        )

    def best(self, prices: Floats, count: int, is_quick: bool = False) -> tuple[float, Paths]:
        """The least price of a route, or minus infinity after too long, and some cheap ones."""
        ways, labels, self._prices = self.ways, self._forward, prices
        self._listing: Listing | None = None
        if is_quick:
            order = np.lexsort((prices, ways.tails))
            is_far = np.arange(len(order)) - ways.starts[ways.tails] >= _QUICK_ARCS
            is_far &= (ways.tails < ways.size) & (ways.heads[order] < ways.size)
            prices = prices.copy()
            prices[order[is_far]] = np.inf
        while True:
            used, has_room = self._is_used.sum(), self._run(labels, prices, is_quick)
            totals = np.asarray(labels.totals)[: labels.kept_count]
            chosen = np.argpartition(totals, min(count, len(totals)) - 1)[:count]
            chosen = chosen[np.argsort(totals[chosen])]
            ends, path = np.zeros(count + 1, np.int32), np.empty(4 * count * ways.size, np.int32)
            found = labels.trace(int32(chosen[totals[chosen] < np.inf]), ends, path)
            # A route has broken an order that was not in use.
            if self._is_used.sum() == used:
                return float(totals.min()) if has_room else -math.inf, (ends[: found + 1], path)

    def through_arcs(self) -> Floats:
        """After an exact `best`: by arc, the least price of a route with it."""
        least = np.full(len(self._prices), -np.inf)
        if (listing := self._listed()) is not None:
            listing.through_arcs(*_front(self._forward, self.ways.size), least)
            self.work += listing.work
        return np.where(self._prices < np.inf, least, np.inf)

    def within(self, gap: float, is_open: Mask, drops_dearer: bool, most: int) -> Paths | None:
        """After an exact `best`: the routes over these arcs, if they are ``most`` at most."""
        if self._listed() is None:
            return None
        listing = Listing(self.ways, np.where(is_open, self._prices, np.inf), self._back)
        labels = min(_MOST_LISTED_LABELS, 30 * most) + len(self._prices)
        has_room = listing.within(gap, self._costs, drops_dearer, labels)
        self.work += listing.work
        ends = int32(
            np.flatnonzero(np.asarray(listing.nodes)[: listing.count] == self.ways.size)[1:]
        )
        if not has_room or len(ends) > most:
            return None
        paths = np.zeros(len(ends) + 1, np.int32), np.empty(30 * most, np.int32)
        return paths if listing.trace(ends, *paths) else None

    def _listed(self) -> Listing | None:
        if self._listing is None and self._run(
            self._backward, self._prices[self._back_arcs], False
        ):
            self._back = _front(self._backward, self.ways.size)
            self._listing = Listing(self.ways, self._prices, self._back)
        return self._listing

    def _run(self, labels: NgRoutes, prices: Floats, is_quick: bool) -> bool:
        has_room = labels.run(prices, is_quick)
        self.work, labels.work = self.work + labels.work + 10 * len(prices), 0.0
        return has_room


def _front(labels: NgRoutes, size: int) -> Front:
    """By node and pending pairs, the kept labels that cost less than all before them."""
    kept, nodes, pending = map(np.asarray, (labels.kept, labels.nodes, labels.pending))
    kept = kept[: labels.kept_count]
    kept = kept[np.lexsort((pending[kept], nodes[kept]))]
    nodes, pending, costs = nodes[kept], pending[kept], np.asarray(labels.costs)[kept]
    groups = np.r_[0, (np.diff(nodes) != 0) | (np.diff(pending) != 0)].cumsum()
    # By ranks, each group's costs lie below those of the groups before it.
    ranks = np.unique(costs, return_inverse=True)[1] - groups * np.int64(len(costs))
    at = np.r_[True, ranks[1:] < np.minimum.accumulate(ranks)[:-1]]
    starts = int32(nodes[at].searchsorted(np.arange(size + 2)))
    return starts, pending[at], np.asarray(labels.orders)[kept[at], 0], costs[at]
