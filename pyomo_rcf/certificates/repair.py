"""Move multipliers a little, so that the reduced costs of unbounded columns are exactly zero."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping
from fractions import Fraction

from pyomo_rcf.certificates.checker import Checker, Consequence
from pyomo_rcf.certificates.proof import Number, Vector
from pyomo_rcf.proof.tolerances import HUGE_BOUND

_ROUNDS = 6
# Exact elimination can grow without end. These keep a repair near the cost of a few LPs.
_MOST_OPERATIONS = 20_000
_MOST_BITS = 4_000
_RIGHT_SIDE = -1


def repaired(
    checker: Checker, multipliers: Mapping[int, Number], ray: bool, spared: Collection[int]
) -> Vector | None:
    """Multipliers that lean on no missing bound but those of ``spared``, if any are found."""
    current, zeroed = dict(multipliers), set[int]()
    for _ in range(_ROUNDS):
        found = checker.consequence(current, ray)
        if found is None:
            return None
        leaning = _leaning(checker, found) - set(spared)
        if not leaning:
            return current if zeroed else None
        zeroed |= leaning
        moves = _solve(_equations(checker, current, found, zeroed))
        if moves is None:
            return None
        for i, move in moves.items():
            y, row = Fraction(current.get(i, 0)) + move, checker.model.rows[i]
            if y.denominator.bit_length() > _MOST_BITS:
                return None
            current[i] = 0 if (row.lower if y > 0 else row.upper) is None else y
    return None


def _leaning(checker: Checker, found: Consequence) -> set[int]:
    def is_missing(bound: Number | None) -> bool:
        return bound is None or not -HUGE_BOUND < bound < HUGE_BOUND

    return {
        j
        for j, slope in found.slopes.items()
        if slope and is_missing(checker.lower[j] if slope > 0 else checker.upper[j])
    }


def _equations(
    checker: Checker, multipliers: Vector, found: Consequence, columns: set[int]
) -> list[dict[int, Fraction]]:
    """One a column, over the rows whose multiplier can move a little either way."""
    equations: dict[int, dict[int, Fraction]] = defaultdict(dict)
    for i, row in enumerate(checker.model.rows):
        if multipliers.get(i) or None not in (row.lower, row.upper):
            for j, numerator in zip(row.columns, row.numerators, strict=True):
                if j in columns:
                    equations[j][i] = Fraction(numerator, row.denominator)
    for j in columns:
        equations[j][_RIGHT_SIDE] = Fraction(found.slopes.get(j, 0), found.scale)
    return sorted(equations.values(), key=len)


def _solve(equations: list[dict[int, Fraction]]) -> dict[int, Fraction] | None:
    """Gaussian elimination. An equation that depends on earlier ones is passed over."""
    pivots: dict[int, dict[int, Fraction]] = {}
    operations = 0
    for equation in equations:
        for unknown, earlier in pivots.items():
            if factor := equation.pop(unknown, 0):
                operations += len(earlier)
                for other, value in earlier.items():
                    equation[other] = equation.get(other, 0) - factor * value
        if operations > _MOST_OPERATIONS:
            return None
        unknowns = [i for i, value in equation.items() if value and i != _RIGHT_SIDE]
        if unknowns:
            unknown = max(unknowns, key=lambda i: abs(equation[i]))
            size = equation.pop(unknown)
            pivots[unknown] = {i: value / size for i, value in equation.items() if value}
    solution = {_RIGHT_SIDE: Fraction(-1)}
    for unknown, equation in reversed(pivots.items()):
        products = (value * solution.get(i, 0) for i, value in equation.items())
        solution[unknown] = -sum(products, Fraction(0))
    del solution[_RIGHT_SIDE]
    return solution
