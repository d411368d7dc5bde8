"""From a cutoff to the limit, in exact arithmetic, with a proof of the objective's grid."""

from __future__ import annotations

import math
from collections import defaultdict
from fractions import Fraction

from pyomo_rcf.certificates.exact_model import Exact, ExactModel, exact

# A cutoff within this share of a step of an attainable objective value means that value.
_ON_GRID = Fraction(1, 10**9)
# Floating point blurs a price, or a sum of prices, by no more than this share.
_ROUND_OFF = Fraction(1, 10**12)


def exact_limit(model: ExactModel, cutoff: float, keep: str, tolerance: float) -> Exact:
    """The most that a solution which must be kept can cost."""
    limit = model.sign * exact(cutoff)
    if keep == "ties":
        return limit + exact(tolerance) * max(Fraction(1), abs(Fraction(limit)))
    grid = _objective_grid(model)
    if grid is None:
        return limit
    origin, step, drift, size = grid
    better = limit - min(step / 10, _ON_GRID * step + _ROUND_OFF * (abs(Fraction(limit)) + size))
    return min(limit, origin + (math.ceil((better + drift - origin) / step) - 1) * step + drift)


def snapped(model: ExactModel, limit: Exact) -> tuple[Exact, Exact]:
    """The most that a solution within the limit can cost, and the least that any other can."""
    grid = _objective_grid(model)
    if grid is None:
        return limit, limit
    origin, step, drift, _ = grid
    most = origin + math.floor((limit + drift - origin) / step) * step + drift
    least = origin + (math.floor((limit - drift - origin) / step) + 1) * step - drift
    return min(limit, most), max(limit, least)


def _objective_grid(model: ExactModel) -> tuple[Exact, Fraction, Exact, Exact] | None:
    """Each objective value is within ``drift`` of ``origin + k * step`` for a whole ``k``.

    Last comes the size of the sums that are rounded on the way to such a value.
    """
    cost, origin = model.cost, model.offset
    reach: dict[int, float | Exact] = defaultdict(int)
    for j, numerator in zip(cost.columns, cost.numerators, strict=True):
        low, high = model.lower[j], model.upper[j]
        if low is not None and low == high:
            origin += Fraction(numerator, cost.denominator) * low
        elif not model.integer[j]:
            return None
        else:
            reach[numerator] += math.inf if low is None or high is None else max(-low, high)
    above, below, drift, size = 0, 1, Fraction(0), abs(Fraction(origin))
    for numerator, most in reach.items():
        price = Fraction(numerator, cost.denominator)
        simple = price.limit_denominator(10**6)
        above, below = math.gcd(above, simple.numerator), math.lcm(below, simple.denominator)
        is_near = most < math.inf and abs(price - simple) <= _ROUND_OFF * abs(price)
        if below > 10**12 or not (price == simple or is_near):
            return None
        drift += abs(price - simple) * exact(most) if price != simple else 0
        size += abs(price) * exact(10**6 if most == math.inf else most) / 100
    step = Fraction(above, below) or max(Fraction(1), abs(Fraction(origin)))
    return origin, step, drift, size
