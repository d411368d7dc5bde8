"""The safe rule once more, in exact arithmetic. It shares no code with the engine."""

from __future__ import annotations

import copy
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction

from pyomo_rcf.certificates.exact_model import Exact, ExactModel, Row, exact
from pyomo_rcf.certificates.proof import Number, Step

# A cutoff within this share of a step of an attainable objective value means that value.
_ON_GRID = Fraction(1, 10**9)
# Floating point blurs a price, or a sum of prices, by no more than this share.
_ROUND_OFF = Fraction(1, 10**12)


@dataclass(frozen=True)
class Consequence:
    """Each solution has ``sum(slopes[j] * (x[j] - anchor[j])) <= room``, and no term is negative.

    ``slopes`` are the reduced costs times ``scale``. An anchor is the bound that the slope points
    away from. For the columns in ``unanchored`` there is none, and zero stands in.
    """

    slopes: dict[int, int]
    scale: int
    room: Exact
    unanchored: list[int]

    @property
    def is_contradiction(self) -> bool:
        return not self.unanchored and self.room < 0


class Checker:
    """Holds the bounds proven so far for all solutions that cost at most ``limit``."""

    def __init__(self, model: ExactModel, limit: Exact) -> None:
        self.model, self.limit = model, limit
        self.lower, self.upper = list(model.lower), list(model.upper)
        # Each row's entries, and last the costs, without the columns that are known to be zero.
        self._entries = [(row.columns, row.numerators) for row in (*model.rows, model.cost)]
        self._live_count, self._new_zeros = len(model.lower), 0

    def add_row(self, row: Row) -> None:
        self.model.rows.append(row)
        self._entries.insert(-1, (row.columns, row.numerators))

    def for_lower_limit(self, limit: Exact) -> Checker:
        other = copy.copy(self)
        other.limit, other.lower, other.upper = limit, list(self.lower), list(self.upper)
        return other

    def consequence(self, multipliers: Mapping[int, Number], ray: bool) -> Consequence | None:
        """None if a multiplier's sign meets a side that its row does not have."""
        rows, cost = self.model.rows, self.model.cost
        ratios = {i: y.as_integer_ratio() for i, y in multipliers.items() if y}
        denominators = {below * rows[i].denominator for i, (_, below) in ratios.items()}
        scale = math.lcm(cost.denominator, *denominators)
        slopes: dict[int, int] = defaultdict(int)
        if not ray:
            weight = scale // cost.denominator
            slopes.update((j, weight * c) for j, c in zip(*self._entries[-1], strict=True))
        taken = []
        for i, (above, below) in ratios.items():
            side, weight = rows[i].lower if above > 0 else rows[i].upper, above * (scale // below)
            if side is None:
                return None
            taken.append((weight, side))
            weight //= rows[i].denominator
            for j, a in zip(*self._entries[i], strict=True):
                slopes[j] -= weight * a
        lower, upper, unanchored = self.lower, self.upper, []
        for j, slope in slopes.items():
            anchor = lower[j] if slope > 0 else upper[j]
            if anchor:
                taken.append((slope, anchor))
            elif anchor is None and slope:
                unanchored.append(j)
        most = 0 if ray else scale * (self.limit - self.model.offset)
        return Consequence(slopes, scale, exact(most - _sum_of_products(taken)), unanchored)

    def follows(self, found: Consequence | None, j: int, outward: int, value: Number) -> bool:
        """Whether ``x[j] <= value`` if ``outward`` is 1, or ``x[j] >= value`` if it is -1."""
        value = exact(value)
        near, far = (self.lower[j], self.upper[j])[::outward]
        if far is not None and outward * far <= outward * value:
            return True
        if found is None or found.unanchored not in ([], [j]):
            return False
        slope, room = outward * found.slopes.get(j, 0), found.room
        if slope <= 0:
            return found.is_contradiction
        if self.model.integer[j]:
            first_excluded = math.floor(outward * value) + 1
            reach = slope * (first_excluded - outward * (near or 0))
            return reach * room.denominator > room.numerator
        return slope * outward * (value - (near or 0)) >= room

    def first_failure(self, step: Step) -> tuple[int | None, int] | None:
        """The column and direction of a claim that does not follow. No column for a refutation."""
        found = self.consequence(step.multipliers, step.ray)
        if step.refutes and not (found and found.is_contradiction):
            return None, 0
        for outward, claims in (-1, step.lower), (1, step.upper):
            for j, value in claims.items():
                if not self.follows(found, j, outward, value):
                    return j, outward
        return None

    def accept(self, step: Step) -> None:
        self.narrow(step)
        if 4 * self._new_zeros > self._live_count:
            self._drop_zeros()

    def narrow(self, step: Step) -> None:
        for outward, claims, bounds in (-1, step.lower, self.lower), (1, step.upper, self.upper):
            for j, value in claims.items():
                new, old = exact(value), bounds[j]
                if self.model.integer[j]:
                    new = outward * math.floor(outward * new)
                if old is None or outward * new < outward * old:
                    bounds[j] = new
                    self._new_zeros += self.lower[j] == self.upper[j] == 0

    def _drop_zeros(self) -> None:
        live = [not low == high == 0 for low, high in zip(self.lower, self.upper, strict=True)]
        self._live_count, self._new_zeros = sum(live), 0
        self._entries = [
            (
                [j for j in columns if live[j]],
                [a for j, a in zip(columns, values, strict=True) if live[j]],
            )
            for columns, values in self._entries
        ]


def _sum_of_products(pairs: Iterable[tuple[int, Exact]]) -> Exact:
    by_denominator: dict[int, int] = defaultdict(int)
    for weight, value in pairs:
        by_denominator[value.denominator] += weight * value.numerator
    common = math.lcm(*by_denominator)
    total = sum(above * (common // below) for below, above in by_denominator.items())
    return total if common == 1 else Fraction(total, common)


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
