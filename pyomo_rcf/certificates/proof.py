"""What a certificate holds."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

# A float stands for exactly the number that it holds.
Number = int | float | Fraction
# By the place of a row or a column.
Vector = dict[int, Number]

# The arguments of each move of a tree. `b` is true or false, `z` an integer, `n` a number, `i` a
# place and `o` one or none. `I` is a list of places, `V` has numbers by place, and a list holds
# any count of the record that it names.
SETTING_UP: dict[str, Any] = {
    **dict.fromkeys(["drop", "dominate", "whole", "imply", "count"], "I"),
    **dict.fromkeys(["substitute", "merge"], "II"),
    **dict.fromkeys(["grid", "afford"], ""),
    **dict.fromkeys(["row", "switch_row"], "VV"),
    "hold": "ibV",
    "link": "ibI",
    "order": ("b", ["onVV"], ["iiiV"]),
    "fleet": ("b", ["nVV"], [(["oVVV"], ["iiiV"])]),
    "load": ("i", "b", ["nVV"], ["VV"]),
    **dict.fromkeys(["inside", "path"], "iI"),
    "entered": "iIi",
    "ways": ("i", ["iiV"], "V"),
    "reach": "iiiI",
    "block": "oobII",
    "diagram": (["I"],),
    **dict.fromkeys(["late", "duration", "join"], "i"),
}
IN_BRANCHES: dict[str, Any] = {
    "propagate": "I",
    "bound": "Vb",
    "block_bound": "VII",
    "pattern_bound": "V",
    "refine": ("i", ["I"]),
    "split": "Vz",
    "leaf": "",
}
# The way out, in each message about a proof that fails.
CHECK_THE_MODEL = "Check that the model and its data are those that it was written for."


class InvalidMove(Exception):
    pass


@dataclass(frozen=True)
class Tree:
    """Its moves name a variable or a constraint by its place in these lists."""

    variables: list[Any]
    constraints: list[Any]
    moves: list[list[Any]]


@dataclass(frozen=True)
class Step:
    """Multipliers by row, and the bounds by column that follow from them.

    The keys are names in a file, and positions in an `ExactModel`.
    """

    method: str
    multipliers: dict[Any, Number]
    ray: bool = False
    lower: dict[Any, Number] = field(default_factory=dict)
    upper: dict[Any, Number] = field(default_factory=dict)
    # Its bounds serve later steps, and were not applied to the model.
    lemma: bool = False
    # It shows that no solution is within the limit.
    refutes: bool = False
    # By flow, the most that it is with ``switch`` at ``off``, and the most that it ever is.
    # Each link becomes a row, whose key in a file is its number among all links.
    switch: Any = None
    off: int = 0
    links: Mapping[Any, tuple[Number, Number]] = field(default_factory=dict)
    # The bounds on integers that it proves come first, and serve this step and the later ones.
    tree: Tree | None = None
    # From the writer, and in no file: the work and the memory of a check up to here.
    cost: tuple[float, float] | None = None


@dataclass(frozen=True)
class Certificate:
    objective: str
    sense: str
    cutoff: float
    keep: str
    tolerance: float
    steps: list[Step]
    # By variable, the values of a solution that are not zero.
    solution: dict[str, Number] | None = None
