"""The work and the memory of a check, counted against what the file and the model pay for.

A unit of work is one product of small integers in a loop, some 100 ns. Each loop that a
certificate can repeat or lengthen says beforehand how many turns it takes, and the units of each.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction

from pyomo_rcf.certificates.limits import TooLarge, check_digits

# For any file, for each of its bytes, and for each row, column and entry of the model.
# The dearest certificates of the benchmarks use about a fifth of this.
_FREE_WORK, _WORK_A_BYTE, _WORK_AN_ENTRY = 10_000_000, 600, 200
_FREE_MEMORY, _MEMORY_A_BYTE, _MEMORY_AN_ENTRY = 2**27, 1_000, 500
_MOST_MEMORY = 2**34
# Text that is not packed pays for no more than it would if it were.
LEAST_PACKING = 4
# The units of a sum or a product of fractions.
FRACTION = 20
# Long numbers take a unit more for this product of their lengths in bits.
_BITS_SQUARED = 2**17
_WORD_BITS = 64
# Of a short number with its place in a list, of a value that is read from JSON, and of a
# character, which is held twice and may be wide.
_NUMBER_BYTES, _VALUE_BYTES, _CHARACTER_BYTES = 40, 90, 8
_VALUE_WORK = 15
# The writer's own check is the reader's but for the limit, and for which rows it finds filtered.
_WRITERS_MARGIN = 2
# A common multiple is paid for after each run of this many numbers.
_RUN = 16

Cost = tuple[float, float]


@dataclass(eq=False)
class Meter:
    """It raises `TooLarge` past its limits. The writer's has none."""

    most_work: float = math.inf
    most_memory: float = math.inf
    work: float = 0.0
    # In bytes: what is kept now, and the most that was ever needed.
    memory: float = 0.0
    peak: float = 0.0
    # Of the longest number in a bound or a row that the certificate made. Any turn may meet it.
    longest: int = 0
    # Whether it has counted from the first step on.
    has_all: bool = True

    def allow_file(self, stored: int, unpacked: int) -> None:
        paid = min(stored, unpacked // LEAST_PACKING)
        self.most_work = _FREE_WORK + _WORK_A_BYTE * paid
        self.most_memory = min(_MOST_MEMORY, _FREE_MEMORY + _MEMORY_A_BYTE * paid)

    def allow_model(self, size: int) -> None:
        self.most_work += _WORK_AN_ENTRY * size
        self.most_memory += _MEMORY_AN_ENTRY * size

    def beyond_model(self, size: int) -> Cost:
        """What a file must pay for, if a check on a model of this size is to do all this again."""
        return (
            max(0, _WRITERS_MARGIN * self.work - _WORK_AN_ENTRY * size),
            max(0, _WRITERS_MARGIN * self.peak - _MEMORY_AN_ENTRY * size),
        )

    def read(self, text: bytes) -> None:
        """Before it is parsed. Each value follows one of these marks."""
        values = sum(map(text.count, b"[{,:"))
        self.spend(len(text) + _VALUE_WORK * values)
        self.memory += _CHARACTER_BYTES * len(text) + _VALUE_BYTES * values
        self.hold(0)

    def spend(self, turns: int, each: int = 1, bits: int = 0, other_bits: int = 0) -> None:
        """For turns that may each multiply numbers of these lengths."""
        product = (bits + self.longest) * (other_bits + self.longest + _WORD_BITS)
        self.work += turns * (each + each * product / _BITS_SQUARED)
        if self.work > self.most_work:
            raise TooLarge(f"it takes over {self.most_work:,} units of work")

    def hold(self, numbers: int, bits: int = 0) -> float:
        """For a moment. Returns the memory with them."""
        memory = self.memory + numbers * (_NUMBER_BYTES + bits / 7)
        if memory > self.peak:
            self.peak = memory
            if memory > self.most_memory:
                raise TooLarge(f"it takes over {int(self.most_memory) >> 20:,} MB of memory")
        return memory

    def keep(self, numbers: int, bits: int = 0) -> None:
        self.memory = self.hold(numbers, bits)

    @contextmanager
    def freeing(self) -> Iterator[None]:
        """What is kept within this is gone after it."""
        memory = self.memory
        yield
        self.memory = memory

    def note(self, number: int | Fraction) -> int:
        """That later turns may meet it. Returns its length in bits."""
        bits = max(number.numerator.bit_length(), number.denominator.bit_length())
        if bits > self.longest:
            self.longest = bits
        return bits

    def checked(self, number: int | Fraction) -> int | Fraction:
        """Each derived number can be longer than those that it came from."""
        check_digits(self.note(number) * 3 // 10)
        return number.numerator if number.denominator == 1 else number

    def lcm(self, numbers: Collection[int]) -> int:
        if len(numbers) == 1:
            return next(iter(numbers))
        common, listed = 1, list(numbers)
        for start in range(0, len(listed), _RUN):
            common = math.lcm(common, *(run := listed[start : start + _RUN]))
            self.spend(len(run), 4, common.bit_length(), max(run).bit_length())
        return common


def least_paid(text: bytes, check: Cost) -> int:
    """The bytes of a file that pay for reading this text, for blanks after it, and for a check."""
    meter = Meter(most_memory=_MOST_MEMORY, work=check[0], memory=check[1])
    meter.read(text)
    return 1 + math.ceil(
        max(
            (meter.work - _FREE_WORK) / (_WORK_A_BYTE - LEAST_PACKING),
            (meter.memory - _FREE_MEMORY) / (_MEMORY_A_BYTE - _CHARACTER_BYTES * LEAST_PACKING),
        )
    )
