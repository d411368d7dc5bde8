"""Blocks under multipliers, with no LP (Holmberg, Ronnqvist and Yuan 1999; Posta et al. 2012)."""

from __future__ import annotations

import math

import numpy as np

from pyomo_rcf.duals.ascent import Ascent, K
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.blocks.partition import Blocks
from pyomo_rcf.proof.problem import Core, Floats, Indices, Problem
from pyomo_rcf.search.relaxations.base import Relaxation, Solved
from pyomo_rcf.search.relaxations.lp import LpRelaxation

_STEPS, _ROUNDS = K("STEPS", 20), K("ROUNDS", 6)
_OVERSHOOT, _GO_ON = K("OVER", 0.1), K("GOON", 0.3)
_REBUILD_BELOW, _WORTH_REBUILDING = 0.5, 500
_WORK_A_NODE = 200
_FLOOR = K("FLOOR", 0.02)
_SWF = K("SWF", 0.0)
_MARG = K("MARG", 0.0)


class BlockRelaxation(Relaxation):
    """``whole`` is the problem that the blocks partition. ``origin`` is its root bound."""

    def __init__(self, blocks: Blocks, whole: Problem, budget: Budget) -> None:
        self.blocks, self.core, self._whole, self._budget = blocks, blocks.core, whole, budget
        self.ascent, self.origin, self.grid_step = Ascent(blocks, budget), 0.0, 0.0

    def solve(self, lower: Floats, upper: Floats, limit: float, parent: Solved | None) -> Solved:
        assert parent is not None and parent.start is not None
        ascent, multipliers, value = self.ascent, parent.start, parent.value
        self._budget.work += _WORK_A_NODE + len(lower) / 100
        if not ascent.rule.propagate(lower, upper):
            return Solved(math.inf, math.inf)
        aim = limit + max(self.grid_step, _OVERSHOOT * (limit - self.origin), 1e-7 * abs(limit))
        for _ in range(_ROUNDS):
            found = ascent.run(multipliers, lower, upper, limit + 1e-9 * abs(limit), aim, _STEPS)
            bound = ascent.rule.offer(multipliers := found.multipliers, lower, upper, limit)
            if bound > limit:
                return Solved(bound, math.inf)
            gain, value = found.value - value, found.value
            if found.is_exact or gain < _GO_ON * (limit - value):
                break
        point = np.minimum(np.maximum(found.mean, lower), upper)
        return Solved(bound, value, point, found.is_exact or not (lower < upper).any(), multipliers)

    def narrowed(
        self, lower: Floats, upper: Floats, limit: float, parent: Solved
    ) -> tuple[Relaxation, Floats, Floats]:
        is_zero = (upper == 0) & (lower == 0)
        if len(lower) - np.count_nonzero(is_zero) > _REBUILD_BELOW * len(lower) - _WORTH_REBUILDING:
            return self, lower, upper
        blocks, at = self.blocks.without(is_zero)
        other = BlockRelaxation(blocks, self._whole, self._budget)
        other.origin, other.grid_step = self.origin, self.grid_step
        other.ascent.steps.radius = self.ascent.steps.radius
        return other, lower[at], upper[at]

    def exact(self, lower: Floats, upper: Floats, limit: float) -> Relaxation | None:
        return LpRelaxation(self.restricted(lower, upper), limit, self._budget)

    def restricted(self, lower: Floats, upper: Floats) -> Core:
        """The box as a core of the whole problem, with its links."""
        self._budget.work += self._whole.matrix.nnz / 50
        return self._whole.restricted(self.core.full_point(lower), self.core.full_point(upper))

    def candidates(self, solved: Solved, lower: Floats, upper: Floats) -> tuple[Indices, Floats]:
        assert solved.point is not None
        first, point = self.blocks.first_switch, solved.point
        columns = first + (lower[first:] < upper[first:]).nonzero()[0]
        if not len(columns) or abs(point[columns] - 0.5).min() > 0.5 - _SWF:
            others = ((lower < upper) & self.core.problem.integer).nonzero()[0]
            columns = others
        values = np.minimum(
            np.maximum(point[columns], lower[columns] + _FLOOR), upper[columns] - _FLOOR
        )
        return columns, np.where(values % 1 == 0, values + _FLOOR, values)
