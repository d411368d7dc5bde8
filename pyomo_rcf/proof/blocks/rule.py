"""The block rule: any multipliers on the linking rows in, valid bounds out."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_rcf.proof.blocks.partition import Blocks
from pyomo_rcf.proof.blocks.subproblem import Subproblem
from pyomo_rcf.proof.problem import Floats, Indices
from pyomo_rcf.proof.propagation import Propagator
from pyomo_rcf.proof.tolerances import EPSILON

# Weights that differ by round-off alone would multiply a knapsack's states.
_WEIGHT_BITS = 30


@dataclass(frozen=True, eq=False)
class Offered:
    """Multipliers, and the columns that they held at their lower and at their upper bounds."""

    multipliers: Floats
    downs: Indices
    ups: Indices
    closes: bool = False


class BlockRule:
    """A box is a pair of bounds on the blocks' columns. The methods narrow them in place."""

    # For a certificate: each offer, and the rows that each propagation used, in their order.
    journal: list[Offered | Indices] | None = None

    def __init__(self, blocks: Blocks) -> None:
        self.blocks, self.subproblem = blocks, Subproblem(blocks)
        self._propagator = Propagator(blocks.problem)

    @property
    def work(self) -> float:
        return self.subproblem.items.work + self._propagator.work

    def offer(
        self, multipliers: Floats, lower: Floats, upper: Floats, limit: float, exact: bool = False
    ) -> float:
        """The least cost in the box. What it cuts from the box costs more than the limit."""
        bound = self.subproblem.prove(multipliers, lower, upper, limit, exact)
        closes = bound > limit or bound == math.inf
        if self.journal is not None:
            passed = (self.thresholds() > limit) & (lower < upper) & (not closes)
            self.journal.append(
                Offered(multipliers, np.flatnonzero(passed[0]), np.flatnonzero(passed[1]), closes)
            )
        if closes:
            return bound
        self.subproblem.narrow(lower, upper, limit)
        return (
            bound if self.propagate(lower, upper) else max(bound, math.nextafter(limit, math.inf))
        )

    def thresholds(self) -> Floats:
        """After an offer: the least cost once an integer leaves its lower, or its upper bound."""
        return np.array([self.subproblem.if_up, self.subproblem.if_down])

    def propagate(self, lower: Floats, upper: Floats) -> bool:
        """Says whether the box may still hold a solution."""
        is_open = self._propagator.narrow(lower, upper)
        if self.journal is not None:
            passes = np.asarray(self._propagator.passes)[None]
            self.journal.append(np.unpackbits(passes, axis=0, bitorder="little").nonzero()[1])
        return is_open


def with_implied_switch_row(blocks: Blocks, multipliers: Floats) -> Blocks:
    """With no costs, no solution is worth more than zero under any multipliers.

    Under the jobs' sizes, that says that the open sites must hold the total demand.
    """
    problem = blocks.problem
    is_switch = np.arange(problem.column_count) >= blocks.first_switch
    costless = replace(problem.with_objective(np.zeros(len(is_switch))), integer=is_switch)
    plain = replace(blocks, core=replace(blocks.core, problem=costless))
    subproblem = Subproblem(replace(plain, switch_row=(-math.inf, math.inf)))
    least = subproblem.prove(multipliers, problem.lower, problem.upper, -math.inf, False)
    if not math.isfinite(least):
        return blocks
    off, on = np.asarray(subproblem.totals).T
    weights = np.where(np.isfinite(off + on), on, 0) - np.where(np.isfinite(off + on), off, 0)
    most = np.minimum(weights, 0).sum() - least
    most += 4 * EPSILON * (len(weights) + 2) * (abs(weights).sum() + abs(least))
    if not np.maximum(weights, 0).sum() > most:
        return blocks
    # Rounding down only admits more.
    unit = 2.0 ** (math.frexp(abs(weights).max())[1] - _WEIGHT_BITS)
    return blocks.with_switch_row(
        np.floor(weights / unit) * unit, (-math.inf, float(most)), multipliers
    )
