"""Changes to the model that leave, for each solution, one as good with the same other integers."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from dataclasses import replace
from fractions import Fraction
from typing import Any

from pyomo_rcf.certificates.checker import Checker
from pyomo_rcf.certificates.exact_model import Exact, Row
from pyomo_rcf.certificates.meter import FRACTION
from pyomo_rcf.certificates.proof import InvalidMove

FREE_ROW = Row([], [], 1)


def sides_of(row: Row) -> list[Row]:
    """Each of its sides as ``<=``, the upper one first."""
    sides = [] if row.upper is None else [replace(row, lower=None)]
    if row.lower is not None:
        negated = [-a for a in row.numerators]
        sides.append(Row(row.columns, negated, row.denominator, None, -row.lower))
    return sides


def substitute(checker: Checker, definitions: dict[int, int]) -> None:
    """By column, the row that takes it out of the model, and then stands for its bounds.

    An inequality will do for a column that is in no other row: its cost is then never overstated.
    """
    model, meter, checked = checker.model, checker.meter, checker.meter.checked
    rows, defining = model.rows, {j: model.rows[i] for j, i in definitions.items()}
    pivots = {}
    for j, row in defining.items():
        own = [(k, a) for k, a in zip(row.columns, row.numerators, strict=True) if k in defining]
        if [k for k, _ in own] != [j] or not own[0][1]:
            raise InvalidMove("a row does not define just its own column")
        pivots[j] = Fraction(own[0][1], row.denominator)

    def without_them(row: Row, is_cost: bool) -> tuple[dict[int, Exact], Exact]:
        meter.spend(len(row.columns) + 5, FRACTION)
        terms = defaultdict(int, _terms(row))
        constant: Exact = 0
        for j in [j for j in terms if j in defining]:
            source, factor = defining[j], checked(terms[j] / pivots[j])
            side = source.lower if factor > 0 else source.upper
            if side is None or not (is_cost or source.lower == source.upper):
                raise InvalidMove("an inequality does not define its column")
            meter.spend(len(source.columns) + 2, 3 * FRACTION)
            constant = checked(constant + factor * side)
            for k, a in _terms(source).items():
                terms[k] = checked(terms[k] - factor * a)
        return {k: checked(a) for k, a in terms.items() if a}, constant

    def less(side: Exact | None, amount: Exact | None) -> Exact | None:
        return None if side is None or amount is None else checked(side - amount)

    terms, constant = without_them(model.cost, is_cost=True)
    model.cost, model.offset = checker.row_of(terms, None, None), checked(model.offset + constant)
    own_rows = set(definitions.values())
    for i, row in enumerate(rows):
        if i not in own_rows and not defining.keys().isdisjoint(row.columns):
            terms, constant = without_them(row, is_cost=False)
            rows[i] = checker.row_of(terms, less(row.lower, constant), less(row.upper, constant))
    for j, i in definitions.items():
        ends = [None if end is None else pivots[j] * end for end in _ends(checker, j)]
        least, most = ends if pivots[j] > 0 else ends[::-1]
        terms = {k: a for k, a in _terms(rows[i]).items() if k != j}
        rows[i] = checker.row_of(terms, less(rows[i].lower, most), less(rows[i].upper, least))
        checker.lower[j] = checker.upper[j] = 0


def dominate(checker: Checker, columns: list[int]) -> None:
    """A column that costs something need not exceed what satisfies each row that it helps."""
    model, upper = checker.model, checker.upper
    lower: list[Any] = checker.lower
    gains = {
        j for j, cost in zip(model.cost.columns, model.cost.numerators, strict=True) if cost < 0
    }
    needs: dict[int, Any] = {
        j: lower[j] for j in columns if lower[j] is not None and j not in gains
    }
    for row in model.rows:
        for side in () if needs.keys().isdisjoint(row.columns) else sides_of(row):
            entries = list(zip(side.columns, side.numerators, strict=True))
            helpers = [(j, a) for j, a in entries if a < 0 and j in needs]
            worst: list[Any] = [upper[j] if a > 0 else lower[j] for j, a in entries if helpers]
            if None in worst:
                for j, _ in helpers:
                    del needs[j]
            elif helpers and side.upper is not None:
                most = checker.sum_of_products(zip(side.numerators, worst, strict=True))
                excess = most - side.upper * side.denominator
                bits = excess.denominator.bit_length()
                checker.meter.spend(len(helpers), FRACTION, bits, bits)
                for j, a in helpers:
                    rise = excess if a == -1 else checker.meter.checked(Fraction(excess, -a))
                    needs[j] = max(needs[j], lower[j] + rise)
    for j, need in needs.items():
        checker.bound(j, 1, math.ceil(need) if model.integer[j] else need)


def make_whole(checker: Checker, columns: list[int]) -> None:
    """Declare them integers, if that loses no solution's integers and raises no cost.

    An equality may leave one no other values. Or else each has whole bounds, in its rows all else
    is a whole multiple of its entry, and at most one of those has other continuous columns. With
    the integers fixed, that is an LP whose vertices are whole.
    """
    integer, wanted, shared = checker.model.integer, set(columns), Counter[int]()
    is_rounded = all(end is not None and end % 1 == 0 for j in wanted for end in _ends(checker, j))
    defined: list[int] = []
    for row in checker.model.rows:
        if wanted.isdisjoint(row.columns):
            continue
        others = {
            j: abs(a) for j, a in zip(row.columns, row.numerators, strict=True) if not integer[j]
        }
        unit = max(others.values(), default=1)
        sides = [side * row.denominator for side in (row.lower, row.upper) if side is not None]
        is_whole = unit > 0 and not any(a % unit for a in (*row.numerators, *sides))
        is_rounded &= is_whole and wanted.issuperset(others)
        if len(others) > 1:
            shared.update(others.keys())
        elif is_whole and len(sides) == 2 and row.lower == row.upper:
            defined += others
    for j in wanted if is_rounded and max(shared.values(), default=0) <= 1 else defined:
        integer[j] = True
        low, high = _ends(checker, j)
        checker.lower[j] = None if low is None else math.ceil(low)
        checker.upper[j] = None if high is None else math.floor(high)
        checker.is_empty |= low is not None and high is not None and math.ceil(low) > high


def merge(checker: Checker, firsts: dict[int, int]) -> None:
    """By second column, the first, which then stands for its sum with all its seconds.

    Each row takes the most lenient of their entries, and the objective the lowest cost.
    """
    model, counts = checker.model, Counter(firsts.values())
    lower: list[Any] = checker.lower
    upper: list[Any] = checker.upper
    own = (*firsts, *counts)
    is_fit = (model.integer[j] and None not in _ends(checker, j) and lower[j] >= 0 for j in own)
    if not (counts.keys().isdisjoint(firsts) and all(is_fit)):
        raise InvalidMove("it merges columns twice, or such as are no bounded counts")

    def merged(row: Row, may_fall: bool, may_rise: bool) -> Row:
        entries, terms = defaultdict(list), {}
        for j, a in zip(*checker.live.entries(row), strict=True):
            entries[firsts.get(j, j)].append(a)
        for j, found in entries.items():
            found += [0] * (len(found) <= counts[j])
            least, most = min(found), max(found)
            if least < most and not (may_fall or may_rise):
                return FREE_ROW
            terms[j] = least if may_fall else most
        return replace(row, columns=list(terms), numerators=list(terms.values()))

    model.cost = merged(model.cost, True, False)
    model.rows[:] = [merged(row, row.lower is None, row.upper is None) for row in model.rows]
    for second, first in firsts.items():
        lower[first], upper[first] = lower[first] + lower[second], upper[first] + upper[second]
        lower[second] = upper[second] = 0
    checker.forget_zeros()


def _terms(row: Row) -> dict[int, Exact]:
    if row.denominator == 1:
        return dict(zip(row.columns, row.numerators, strict=True))
    entries = zip(row.columns, row.numerators, strict=True)
    return {j: Fraction(a, row.denominator) for j, a in entries}


def _ends(checker: Checker, j: int) -> tuple[Exact | None, Exact | None]:
    return checker.lower[j], checker.upper[j]
