"""Solutions from first-order duals, before the root LP is solved."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from pyomo_rcf.duals.lagrangian import Lagrangian
from pyomo_rcf.duals.sifting import SiftedLP
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.root import LpFailure
from pyomo_rcf.proof.problem import Floats
from pyomo_rcf.search.heuristics.greedy import greedy_points

_GROWTH, _TRIES = 1.3, 6


def rough_points(lagrangian: Lagrangian, duals: Floats, budget: Budget) -> Iterator[Floats]:
    if lagrangian.is_flow.any():
        yield from _with_cheapest_switches(lagrangian, duals, budget)
    else:
        yield from greedy_points(lagrangian.whole, duals, budget)


def _with_cheapest_switches(
    lagrangian: Lagrangian, duals: Floats, budget: Budget
) -> Iterator[Floats]:
    """Turn on those that pay best, and more until the flows find a way."""
    long, whole = lagrangian.long, lagrangian.whole
    lp = SiftedLP(lagrangian, duals, budget)
    switches, on = lp.switches, lp.on_values
    prices = lagrangian.price(duals, *lagrangian.finite_bounds()).reduced[switches] * (2 * on - 1)
    ranks = np.argsort(np.argsort(prices, kind="stable"))
    count = max(1.0, float(np.count_nonzero(prices < 0)))
    # A row over the switches alone, as in a p-median model, says how many to take.
    counts = (long.magnitudes @ lagrangian.is_switch == len(switches)) & (
        long.row_sizes == len(switches)
    )
    if is_exact := bool(counts.any()) and long.row_upper[counts].min() < len(switches):
        count = long.row_upper[counts].min()
    for _ in range(1 if is_exact else _TRIES):
        lower, upper = whole.lower.copy(), whole.upper.copy()
        lower[switches] = upper[switches] = np.where(ranks < count, on, 1 - on)
        with suppress(LpFailure):
            if (point := lp.solve(lower, upper).point) is not None:
                yield point
                return
        count = _GROWTH * count + 1
