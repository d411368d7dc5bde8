"""Limits far above real use, on the parts of a certificate. `meter` limits the whole."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction

from pyomo_rcf.certificates.proof import Number, Step

MOST_BYTES = 2**30
# Real certificates pack by a factor of 3 to 15. A small file may always unpack to this much.
_MOST_PACKING = 50
_ALWAYS_UNPACKED = 2**26
_MOST_STEPS = 1_000_000
_MOST_DIGITS = 4_000
# Exact sums work over a common denominator, in time that grows with the square of its length.
_MOST_DENOMINATOR_BITS = 500_000
MOST_MOVES = 1_000_000
# A knapsack's search ends with a weaker bound after this many states, in some hundredths of a
# second. The engine's own searches end sooner.
MOST_STATES = 100_000
_MOST_LONG_SEARCHES = 20


class TooLarge(Exception):
    pass


def most_bytes(stored: int) -> int:
    return min(MOST_BYTES, max(_ALWAYS_UNPACKED, _MOST_PACKING * stored))


def check_size(unpacked: int, stored: int) -> None:
    if unpacked > most_bytes(stored):
        raise TooLarge(f"it holds over {most_bytes(stored) >> 20:,} MB of text")


def check_digits(digits: int) -> None:
    if digits > _MOST_DIGITS:
        raise TooLarge(f"a number has over {_MOST_DIGITS:,} digits")


def check_step_count(count: int) -> None:
    if count > _MOST_STEPS:
        raise TooLarge(f"it has over {_MOST_STEPS:,} steps")


def check_move_count(count: int) -> None:
    if count > MOST_MOVES:
        raise TooLarge(f"a tree has over {MOST_MOVES:,} moves")


def check_long_searches(count: int) -> None:
    if count > _MOST_LONG_SEARCHES:
        raise TooLarge(
            f"over {_MOST_LONG_SEARCHES} searches of its knapsacks pass {MOST_STATES:,} states"
        )


def check_steps(steps: list[Step]) -> None:
    check_step_count(len(steps))
    for step in steps:
        check_denominators(step.multipliers.values())
    check_denominators(
        bound
        for step in steps
        for bounds in (step.lower.values(), step.upper.values(), *step.links.values())
        for bound in bounds
    )


def check_denominators(numbers: Iterable[Number]) -> None:
    distinct, bits = set[int](), 0
    for below in (number.denominator for number in numbers if type(number) is Fraction):
        bits += 0 if below in distinct else below.bit_length()
        distinct.add(below)
        if bits > _MOST_DENOMINATOR_BITS:
            raise TooLarge(f"the denominators of one sum have over {_MOST_DENOMINATOR_BITS:,} bits")
