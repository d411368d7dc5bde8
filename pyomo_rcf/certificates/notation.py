"""Numbers and a tree's moves, to and from JSON."""

from __future__ import annotations

import math
import re
from fractions import Fraction
from typing import Any

from pyomo_rcf.certificates import limits
from pyomo_rcf.certificates.proof import IN_BRANCHES, SETTING_UP, Number

_FRACTION = re.compile(r"-?[0-9]+/[1-9][0-9]*")
_MOVES = {**SETTING_UP, **IN_BRANCHES}
# It stands for all larger places. Those can share a hash, which makes a dictionary quadratic.
_NOWHERE = 2**40


def written(number: Number) -> int | float | str:
    above, below = number.as_integer_ratio()
    if below == 1:
        return above
    return number if isinstance(number, float) else f"{above}/{below}"


def read_number(value: Any) -> Number:
    if type(value) is int:
        limits.check_digits(value.bit_length() * 3 // 10)
    elif isinstance(value, str):
        limits.check_digits(len(value))
    if type(value) is int or (type(value) is float and math.isfinite(value)):
        return value
    if isinstance(value, str) and _FRACTION.fullmatch(value):
        return Fraction(value)
    raise ValueError(f"{value!r:.40} is not a finite number")


def written_move(move: list[Any]) -> list[Any]:
    return [move[0], *_written(_MOVES[move[0]], move[1:])]


def _written(kinds: Any, values: list[Any]) -> list[Any]:
    return [
        [list(value), list(map(written, value.values()))]
        if kind == "V"
        else [_written(kind[0], record) for record in value]
        if isinstance(kind, list)
        else value
        for kind, value in zip(kinds, values, strict=True)
    ]


def read_move(move: Any) -> list[Any]:
    if not (type(move) is list and move and type(move[0]) is str and move[0] in _MOVES):
        raise ValueError(f"{move!r:.40} is not a move")
    return [move[0], *_record(_MOVES[move[0]], move[1:])]


def _record(kinds: Any, values: Any) -> list[Any]:
    if type(values) is not list or len(values) != len(kinds):
        raise ValueError(f"{values!r:.40} has not the arguments of its move")
    return list(map(_argument, kinds, values))


def _argument(kind: Any, value: Any) -> Any:
    own = type(value)
    if kind == "n" or (kind == "z" and own is int):
        return read_number(value)
    if own is list and isinstance(kind, list):
        return [_record(kind[0], record) for record in value]
    if own is list and kind == "V" and len(value) == 2 and type(value[1]) is list:
        vector = dict(zip(_argument("I", value[0]), map(read_number, value[1]), strict=True))
        limits.check_denominators(vector.values())
        return vector
    places: Any = (
        value if own is list and kind == "I" else [value] if kind in ("i", "o") else [None]
    )
    are_places = set(map(type, places)) <= {int} and min(places, default=0) >= 0
    if are_places and kind == "I" and max(places, default=0) > _NOWHERE:
        return [min(place, _NOWHERE) for place in places]
    if are_places or (kind, own) in (("b", bool), ("o", type(None))):
        return value
    raise ValueError(f"{value!r:.40} is not what its move takes")
