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
from pyomo_rcf.certificates.meter import FRACTION, Meter
from pyomo_rcf.certificates.proof import Number, Step

Entries = tuple[list[int], list[int]]
# Filtering a row costs about as much as using it, so it waits until this share of columns is zero.
_WORTH_DROPPING = 0.35
# An empty row takes the memory of this many numbers.
_ROW_NUMBERS = 10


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
    # About the length of a slope or of the room.
    bits: int

    @property
    def is_contradiction(self) -> bool:
        return not self.unanchored and self.room < 0


class Live:
    """The columns that are not known to be zero. A row loses the others when it is first read."""

    def __init__(self, columns: Collection[int], meter: Meter, wider: Live | None = None) -> None:
        self.columns, self._meter, self._wider = columns, meter, wider
        self._entries: dict[Row, Entries] = {}

    def entries(self, row: Row) -> Entries:
        if self._wider is None:
            return row.columns, row.numerators
        if (found := self._entries.get(row)) is None:
            columns, numerators = self._wider.entries(row)
            self._meter.spend(len(columns) + 20)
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

    def __init__(self, model: ExactModel, limit: Exact, meter: Meter | None = None) -> None:
        self.model, self.limit, self.meter = model, limit, meter or Meter()
        self.lower, self.upper = list(model.lower), list(model.upper)

    @cached_property
    def meter(self) -> Meter:
        """One that comes from a pickle has lost its count."""
        return Meter(has_all=False)

    @cached_property
    def live(self) -> Live:
        return Live(range(len(self.lower)), self.meter)

    def _drop_zeros(self) -> None:
        if self.new_zeros > _WORTH_DROPPING * len(self.live.columns):
            lower, upper = self.lower, self.upper
            self.meter.spend(len(self.live.columns))
            columns = {j for j in self.live.columns if not lower[j] == upper[j] == 0}
            self.live, self.new_zeros = Live(columns, self.meter, self.live), 0

    def forget_zeros(self) -> None:
        """For when a bound has been widened."""
        self.live, self.new_zeros = Live(range(len(self.lower)), self.meter), len(self.lower)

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
        entries, meter = self.live.entries, self.meter
        ratios = {i: y.as_integer_ratio() for i, y in multipliers.items() if y}
        denominators = {1 if ray else cost.denominator, least_scale}
        count, longest = 0 if ray else len(entries(cost)[0]), 0
        for i, (above, below) in ratios.items():
            denominators.add(below * rows[i].denominator)
            count, longest = count + len(entries(rows[i])[0]), longest | abs(above) | below
        scale = meter.lcm(denominators)
        bits = scale.bit_length() + longest.bit_length()
        meter.spend(len(multipliers) + 4, 20, bits, longest.bit_length())
        meter.spend(count, 1, bits)
        meter.hold(min(count, len(lower)) + len(ratios), bits + meter.longest)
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
        meter.spend(len(slopes), 3, bits)
        for j, slope in slopes.items():
            anchor = lower[j] if slope > 0 else upper[j]
            if anchor:
                taken.append((slope, anchor))
            elif anchor is None and slope:
                unanchored.append(j)
        most = 0 if ray else scale * (self.limit - self.model.offset)
        room = exact(most - self.sum_of_products(taken, bits))
        return Consequence(slopes, scale, room, unanchored, bits + room.denominator.bit_length())

    def sum_of_products(self, pairs: Iterable[tuple[int, Exact]], bits: int = 0) -> Exact:
        """The integers have about this length."""
        by_denominator: dict[int, int] = defaultdict(int)
        for weight, value in pairs:
            by_denominator[value.denominator] += weight * value.numerator
        if (common := self.meter.lcm(by_denominator)) == 1:
            return by_denominator[1]
        self.meter.spend(len(by_denominator), 4, common.bit_length(), bits)
        self.meter.spend(1, FRACTION, bits + common.bit_length(), common.bit_length())
        total = sum(above * (common // below) for below, above in by_denominator.items())
        return Fraction(total, common)

    def row_of(self, terms: dict[int, Exact], lower: Exact | None, upper: Exact | None) -> Row:
        """Over a common denominator, each of its numbers can be as long as all were together."""
        meter = self.meter
        bits = meter.note(meter.lcm({a.denominator for a in terms.values()}))
        bits += meter.note(max((abs(a.numerator) for a in terms.values()), default=0))
        meter.spend(len(terms) + 10, 5)
        meter.keep(len(terms), bits)
        return Row.of(terms, lower, upper)

    def add_row(self, row: Row) -> None:
        self.meter.spend(len(row.columns) + 20)
        self.meter.keep(len(row.columns) + _ROW_NUMBERS, self.meter.longest)
        self.model.rows.append(row)

    def is_binary(self, j: int) -> bool:
        return self.model.integer[j] and {self.lower[j], self.upper[j]} <= {0, 1}

    def most(self, target: Row, multipliers: Mapping[int, Number]) -> Exact | None:
        """How high the target's terms can add up, by these multipliers on the rows."""
        rows = self.model.rows
        self.add_row(Row(target.columns, target.numerators, target.denominator, 0))
        found = self.consequence({**multipliers, len(rows) - 1: 1}, ray=True)
        rows.pop()
        if found is None or found.unanchored:
            return None
        self.meter.spend(1, FRACTION, found.bits, found.bits)
        if target.denominator == 1 and all(map(self.model.integer.__getitem__, target.columns)):
            return self.meter.checked(found.room // found.scale)
        return self.meter.checked(Fraction(found.room, found.scale))

    def tighten(self, found: Consequence | None, integers_only: bool) -> None:
        """Make all the bounds that follow."""
        if found is None or len(found.unanchored) > 1:
            return
        if found.is_contradiction:
            self.is_empty = True
            return
        lower, upper, integer, slopes = self.lower, self.upper, self.model.integer, found.slopes
        whole_room, meter = math.floor(found.room), self.meter
        continuous = 0 if integers_only else len(slopes) - sum(map(integer.__getitem__, slopes))
        meter.spend(len(slopes) + FRACTION * continuous + 10, 2, found.bits)
        for j in found.unanchored or slopes:
            slope, low, high = slopes[j], lower[j], upper[j]
            if not slope or (integers_only and not integer[j]):
                continue
            if low is None or high is None or abs(slope) * (high - low) > whole_room:
                size = abs(slope)
                if integer[j]:
                    meter.spend(1, 10, found.bits, max(0, found.bits - size.bit_length()))
                    reach = meter.checked(whole_room // size)
                else:
                    meter.spend(4, FRACTION, found.bits, found.bits)
                    reach = meter.checked(Fraction(found.room, size))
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
            bits = self.meter.note(value)
            if self.trail is not None:
                self.meter.keep(3, bits)
                self.trail.append((bounds, j, old))
            bounds[j] = value
            low, high = self.lower[j], self.upper[j]
            self.new_zeros += low == high == 0
            self.is_empty |= low is not None and high is not None and low > high

    def mark(self) -> Callable[[], None]:
        """Returns the function that takes back all bounds and rows that come after this."""
        self._drop_zeros()
        outer, height, memory = self.trail, len(self.model.rows), self.meter.memory
        state, self.trail = (self.live, self.new_zeros, self.is_empty), []
        trail = self.trail

        def take_back() -> None:
            for bounds, j, old in reversed(trail):
                bounds[j] = old
            del self.model.rows[height:]
            self.meter.memory = memory
            self.trail, (self.live, self.new_zeros, self.is_empty) = outer, state

        return take_back

    def follows(self, found: Consequence | None, j: int, outward: int, value: Number) -> bool:
        """Whether ``x[j] <= value`` if ``outward`` is 1, or ``x[j] >= value`` if it is -1."""
        self.meter.note(value := exact(value))
        near, far = (self.lower[j], self.upper[j])[::outward]
        if self.is_empty or (far is not None and outward * far <= outward * value):
            return True
        if found is None or found.unanchored not in ([], [j]):
            return False
        self.meter.spend(1, FRACTION, found.bits, found.room.denominator.bit_length())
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
