"""A restricted master: an LP that takes in columns from pricers, and rows from separators."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from pyomo_rcf.proof.problem import Core, Floats, Mask, Problem


class _HasPoint(Protocol):
    @property
    def point(self) -> Floats | None: ...


Optimum = TypeVar("Optimum", bound=_HasPoint)


def solve_master(
    solve: Callable[[], Optimum],
    pricers: Sequence[Callable[[Optimum], bool]] = (),
    separators: Sequence[Callable[[Optimum], bool]] = (),
    most_rounds: float = math.inf,
) -> tuple[Optimum, bool]:
    """The last optimum, and whether the LP has grown since. One with no point is the last.

    Each pricer, and then each separator, adds what the optimum lacks and says if there was any.
    """
    while True:
        optimum, most_rounds = solve(), most_rounds - 1
        if optimum.point is None:
            return optimum, False
        additions = [extend(optimum) for extend in (*pricers, *separators)]
        if not any(additions) or most_rounds <= 0:
            return optimum, any(additions)


@dataclass(eq=False)
class ListedColumns:
    """The columns of a problem that a master has. The others are at zero."""

    problem: Problem
    is_inside: Mask

    def core(self) -> Core:
        problem = self.problem
        return problem.restricted(problem.lower, np.where(self.is_inside, problem.upper, 0))

    def price(
        self, reduced_costs: Floats, tolerance: float, times: int = 1, most: float = math.inf
    ) -> bool:
        """Take in the cheapest, this many times as many as price out. Says if there were any."""
        out = np.flatnonzero(~self.is_inside & (self.problem.upper > 0))
        costs = reduced_costs[out]
        count = int(min(times * int(np.count_nonzero(costs < -tolerance)), most, len(out)))
        if count:
            cheap = np.flatnonzero(costs <= np.partition(costs, count - 1)[count - 1])
            self.is_inside[out[cheap[np.argsort(costs[cheap], kind="stable")[:count]]]] = True
        return count > 0
