"""The LP over all patterns that are left within a gap."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.problem import Core, Floats
from pyomo_rcf.search.relaxations.base import Leaf, Solved
from pyomo_rcf.search.relaxations.lp import LpRelaxation

# From patterns, how often each is taken, and the loose columns, to a point of the plan.
Assemble = Callable[[sparse.csc_array, Floats, Floats], Floats | None]
# From bounds on the merged columns to those on the normal form's.
NormalBox = Callable[[Floats, Floats], tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False)
class PatternList:
    """The columns of its problem are the loose ones, and then the patterns."""

    patterns: sparse.csc_array
    # Of the node, on the merged columns.
    lower: Floats
    upper: Floats
    assemble: Assemble
    normal_box: NormalBox
    # Routes leave open who drives them, and the orders.
    has_all_integers: bool = True


class ListedPatterns(LpRelaxation):
    has_short_points = True

    def __init__(self, core: Core, limit: float, budget: Budget, listed: PatternList) -> None:
        super().__init__(core, limit, budget)
        self._listed, self._count = listed, len(core.fixed_values) - listed.patterns.shape[1]
        self.has_all_integers = listed.has_all_integers

    def on(self, core: Core, limit: float) -> ListedPatterns:
        return ListedPatterns(core, limit, self._budget, self._listed)

    def recipe(self, parent: Solved, limit: float) -> None:
        return None

    def solution(self, point: Floats) -> Floats | None:
        loose, times = np.split(self.core.full_point(point), [self._count])
        return self._listed.assemble(self._listed.patterns, times, loose)

    def leaf(self, lower: Floats, upper: Floats) -> Leaf:
        """A column that no live pattern has is zero."""
        listed, count = self._listed, self._count
        lower, upper = self.core.full_point(lower), self.core.full_point(upper)
        box = np.array([listed.lower, listed.upper]) * (abs(listed.patterns) @ upper[count:] > 0)
        box[:, len(listed.lower) - count :] = lower[:count], upper[:count]
        return None, *listed.normal_box(*box)
