"""The best multipliers for a whole assignment model, which its trees and heuristics start from."""

from __future__ import annotations

import math

from pyomo_rcf.duals.knapsacks import Ascent, KnapsackLagrangian
from pyomo_rcf.duals.root_node import RootNode
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.search.forecast import Forecast

_STEPS, _MOST_ROUNDS = 15, 10
_LONGER, _SHORTER = 1.5, 0.4
# It is settled once it aims no higher than this share of what it has gained.
_SETTLED = 0.5


class KnapsackRoot:
    def __init__(self, node: RootNode, forecast: Forecast, budget: Budget) -> None:
        self.lagrangian = KnapsackLagrangian(node.problem, node.knapsacks, budget)
        self._origin, self._rounds, point = node.root.objective, 0, node.root.point
        self.ascent = Ascent(self.lagrangian.centred(node.root.duals), self._origin, point)
        level = forecast.limit_for(min(forecast.first_size, forecast.height - 1))
        # How far above the bound the next steps aim.
        self.reach = max((level - self._origin) / 2, 1e-6 * max(1, abs(self._origin)))

    @property
    def gain(self) -> float:
        return self.ascent.bound - self._origin

    @property
    def is_settled(self) -> bool:
        is_solved = self.ascent.solution is not None
        return is_solved or self._rounds >= _MOST_ROUNDS or self.reach < _SETTLED * self.gain

    def improve(self) -> None:
        problem, last = self.lagrangian.problem, self.ascent
        self.ascent = self.lagrangian.ascend(
            last.duals, problem.lower, problem.upper, math.inf, last.bound + self.reach, _STEPS
        )
        self._rounds += 1
        self.reach *= _LONGER if self.ascent.bound - last.bound > self.reach / 2 else _SHORTER
