"""The safe rule once more, in exact arithmetic. It shares no code with the engine."""

from __future__ import annotations

import copy
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import compress

from pyomo_rcf.certificates.exact_model import Exact, ExactModel, Row, exact
from pyomo_rcf.certificates.limits import check_digits
from pyomo_rcf.certificates.proof import Number, Step

Entries = tuple[list[int], list[int]]
# Filtering a row costs about as much as using it, so it waits until this share of columns is zero.
_WORTH_DROPPING = 0.35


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


class Live:
    """The columns that are not known to be zero. A row loses the others when it is first read."""

    def __init__(self, columns: Collection[int], wider: Live | None = None) -> None:
        self.columns, self._wider = columns, wider
        self._entries: dict[Row, Entries] = {}

    def entries(self, row: Row) -> Entries:
        if self._wider is None:
            return row.columns, row.numerators
        if (found := self._entries.get(row)) is None:
            columns, numerators = self._wider.entries(row)
            kept = list(map(self.columns.__contains__, columns))
            found = list(compress(columns, kept)), list(compress(numerators, kept))
            self._entries[row] = found
        return found


class Checker:
    """Holds the bounds proven so far for all solutions that cost at most ``limit``."""

    # There is no such solution.
    is_empty = False
    # Within a branch, each bound that has moved, as it was.
    trail: list[tuple[list[Exact | None], int, Exact | None]] | None = None
    new_zeros = 0

    def __init__(self, model: ExactModel, limit: Exact) -> None:
        self.model, self.limit = model, limit
        self.lower, self.upper = list(model.lower), list(model.upper)

    @cached_property
    def live(self) -> Live:
        return Live(range(len(self.lower)))

    def _drop_zeros(self) -> None:
        if self.new_zeros > _WORTH_DROPPING * len(self.live.columns):
            lower, upper = self.lower, self.upper
            columns = {j for j in self.live.columns if not lower[j] == upper[j] == 0}
            self.live, self.new_zeros = Live(columns, self.live), 0

    def forget_zeros(self) -> None:
        """For when a bound has been widened."""
        self.live, self.new_zeros = Live(range(len(self.lower))), len(self.lower)

    def for_lower_limit(self, limit: Exact) -> Checker:
        other = copy.copy(self)
        other.limit, other.lower, other.upper = limit, list(self.lower), list(self.upper)
        return other

    def consequence(
        self, multipliers: Mapping[int, Number], ray: bool, least_scale: int = 1
    ) -> Consequence | None:
        """None if a multiplier's sign meets a side that its row does not have."""
        rows, cost, lower, upper = self.model.rows, self.model.cost, self.lower, self.upper
        self._drop_zeros()
        entries = self.live.entries
        ratios = {i: y.as_integer_ratio() for i, y in multipliers.items() if y}
        denominators = {below * rows[i].denominator for i, (_, below) in ratios.items()}
        scale = math.lcm(least_scale, 1 if ray else cost.denominator, *denominators)
        slopes: dict[int, int] = defaultdict(int)
        if not ray:
            weight, (columns_with_cost, costs) = scale // cost.denominator, entries(cost)
            slopes.update(zip(columns_with_cost, map(weight.__mul__, costs), strict=True))
        taken = []
        for i, (above, below) in ratios.items():
            side, weight = rows[i].lower if above > 0 else rows[i].upper, above * (scale // below)
            if side is None:
                return None
            taken.append((weight, side))
            weight //= rows[i].denominator
            for j, a in zip(*entries(rows[i]), strict=True):
                slopes[j] -= weight * a
        unanchored = []
        for j, slope in slopes.items():
            anchor = lower[j] if slope > 0 else upper[j]
            if anchor:
                taken.append((slope, anchor))
            elif anchor is None and slope:
                unanchored.append(j)
        most = 0 if ray else scale * (self.limit - self.model.offset)
        return Consequence(slopes, scale, exact(most - _sum_of_products(taken)), unanchored)

    def is_binary(self, j: int) -> bool:
        return self.model.integer[j] and {self.lower[j], self.upper[j]} <= {0, 1}

    def most(self, target: Row, multipliers: Mapping[int, Number]) -> Exact | None:
        """How high the target's terms can add up, by these multipliers on the rows."""
        rows = self.model.rows
        rows.append(Row(target.columns, target.numerators, target.denominator, 0))
        found = self.consequence({**multipliers, len(rows) - 1: 1}, ray=True)
        rows.pop()
        if found is None or found.unanchored:
            return None
        if target.denominator == 1 and all(map(self.model.integer.__getitem__, target.columns)):
            return found.room // found.scale
        return checked(Fraction(found.room, found.scale))

    def tighten(self, found: Consequence | None, integers_only: bool) -> None:
        """Make all the bounds that follow."""
        if found is None or len(found.unanchored) > 1:
            return
        if found.is_contradiction:
            self.is_empty = True
            return
        lower, upper, integer, slopes = self.lower, self.upper, self.model.integer, found.slopes
        whole_room = math.floor(found.room)
        for j in found.unanchored or slopes:
            slope, low, high = slopes[j], lower[j], upper[j]
            if not slope or (integers_only and not integer[j]):
                continue
            if low is None or high is None or abs(slope) * (high - low) > whole_room:
                size = abs(slope)
                is_whole = integer[j] or not found.room % size
                reach = whole_room // size if is_whole else checked(Fraction(found.room, size))
                if slope > 0:
                    self.bound(j, 1, (low or 0) + reach)
                else:
                    self.bound(j, -1, (high or 0) - reach)

    def bound(self, j: int, outward: int, value: Exact) -> None:
        """Take ``x[j] <= value`` as proven if ``outward`` is 1, or ``x[j] >= value`` if -1."""
        bounds = self.upper if outward > 0 else self.lower
        if self.model.integer[j]:
            value = math.floor(value) if outward > 0 else math.ceil(value)
        if (old := bounds[j]) is None or outward * value < outward * old:
            if self.trail is not None:
                self.trail.append((bounds, j, old))
            bounds[j] = value
            low, high = self.lower[j], self.upper[j]
            self.new_zeros += low == high == 0
            self.is_empty |= low is not None and high is not None and low > high

    def mark(self) -> Callable[[], None]:
        """Returns the function that takes back all bounds and rows that come after this."""
        self._drop_zeros()
        outer, height = self.trail, len(self.model.rows)
        state, self.trail = (self.live, self.new_zeros, self.is_empty), []
        trail = self.trail

        def take_back() -> None:
            for bounds, j, old in reversed(trail):
                bounds[j] = old
            del self.model.rows[height:]
            self.trail, (self.live, self.new_zeros, self.is_empty) = outer, state

        return take_back

    def follows(self, found: Consequence | None, j: int, outward: int, value: Number) -> bool:
        """Whether ``x[j] <= value`` if ``outward`` is 1, or ``x[j] >= value`` if it is -1."""
        value = exact(value)
        near, far = (self.lower[j], self.upper[j])[::outward]
        if self.is_empty or (far is not None and outward * far <= outward * value):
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
        if step.refutes and not (self.is_empty or (found and found.is_contradiction)):
            return None, 0
        for outward, claims in (-1, step.lower), (1, step.upper):
            for j, value in claims.items():
                if not self.follows(found, j, outward, value):
                    return j, outward
        return None

    def accept(self, step: Step) -> None:
        for outward, claims in (-1, step.lower), (1, step.upper):
            for j, value in claims.items():
                self.bound(j, outward, exact(value))


def checked(number: Exact) -> Exact:
    """Each derived number can be longer than those that it came from."""
    check_digits(max(number.numerator.bit_length(), number.denominator.bit_length()) * 3 // 10)
    return number.numerator if number.denominator == 1 else number


def _sum_of_products(pairs: Iterable[tuple[int, Exact]]) -> Exact:
    by_denominator: dict[int, int] = defaultdict(int)
    for weight, value in pairs:
        by_denominator[value.denominator] += weight * value.numerator
    common = math.lcm(*by_denominator)
    total = sum(above * (common // below) for below, above in by_denominator.items())
    return total if common == 1 else Fraction(total, common)
