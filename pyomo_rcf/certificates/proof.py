"""What a certificate holds."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

# A float stands for exactly the number that it holds.
Number = int | float | Fraction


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


@dataclass(frozen=True)
class Certificate:
    objective: str
    sense: str
    cutoff: float
    keep: str
    tolerance: float
    steps: list[Step]
