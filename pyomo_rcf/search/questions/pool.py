"""A search that stops only once it has the best few solutions."""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass, field

import numpy as np

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.problem import Floats, rounded_inward
from pyomo_rcf.search.goal import Goal
from pyomo_rcf.search.plan import Plan
from pyomo_rcf.search.relaxations.base import Relaxation
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.structure.interchangeable import Interchangeable


@dataclass(order=True)
class Box:
    """Bounds on the given columns, around solutions that a tree does not tell apart."""

    bound: float
    lower: Floats = field(compare=False)
    upper: Floats = field(compare=False)


class Pool(SearchState):
    """Its value is that of the last of its solutions, once it has enough of them.

    Its bound speaks of all solutions that it does not hold, even as a swap of copies.
    """

    keeps_ties = lists_solutions = True

    def __init__(
        self, plan: Plan, goal: Goal, budget: Budget, count: int, copies: Interchangeable
    ) -> None:
        super().__init__(plan, goal, budget)
        self._count, self.copies, self._normal_box = count, copies, plan.normal_box
        self._kept: dict[bytes, tuple[float, Floats]] = {}
        # A heap of those that are still to be searched, and the one that is being searched.
        self.boxes: list[Box] = []
        self.open_box: Box | None = None
        self._seen: set[int] = set()
        self._floor = -math.inf
        self._last: tuple[Floats, float | None] | None = None

    @property
    def solutions(self) -> list[Floats]:
        return [solution for _, solution in sorted(self._kept.values(), key=lambda own: own[0])]

    @property
    def _least_unlisted(self) -> float:
        boxes = [*self.boxes[:1], *filter(None, [self.open_box])]
        return max(self._floor, min([self._bound, *(box.bound for box in boxes)]))

    @property
    def bound(self) -> float:
        return min(self._least_unlisted, self.value)

    @property
    def is_closed(self) -> bool:
        return self._least_unlisted >= self.beyond(self.limit)

    @property
    def is_done(self) -> bool:
        return self.is_closed

    def raise_floor(self, bound: float) -> None:
        """Unlike a tree's bound, this one holds in the boxes too."""
        self._floor = max(self._floor, self._rounded_up(bound))

    def consider_given(self, point: Floats, is_backends: bool = False) -> float | None:
        """A tree meets each solution again, once for each of its columns."""
        if self._last is None or not np.allclose(point, self._last[0], rtol=0, atol=1e-9):
            self._last = point.copy(), super().consider_given(point, is_backends)
        return self._last[1]

    def _keep(self, solution: Floats, value: float) -> None:
        kept, key = self._kept, self.copies.key(solution, self._problem.integer)
        if value < min(self.value, kept.get(key, (math.inf,))[0]):
            kept[key] = value, solution
            if len(kept) > self._count:
                del kept[max(kept, key=lambda key: kept[key][0])]
            if len(kept) == self._count:
                self.value, self.solution = max(kept.values(), key=lambda own: own[0])
                self.point = self._normal.own_point(self.solution)

    @property
    def wants_ties(self) -> bool:
        return True

    def has_listed(self, relaxation: Relaxation, lower: Floats, upper: Floats) -> bool:
        is_told = relaxation.has_all_integers and not self._normal.has_flows
        return is_told and not (lower < upper)[relaxation.core.problem.integer].any()

    def sets_aside(
        self, bound: float, relaxation: Relaxation, lower: Floats, upper: Floats, is_leaf: bool
    ) -> bool:
        if is_leaf:
            given, box = self._problem, self._normal_box(*relaxation.leaf(lower, upper))
            own = np.array([given.lower, given.upper])
            ends = np.where(given.integer, np.clip(self._normal.given_bounds(*box), *own), own)
            # Each tree meets the leaves of the one before it again.
            if (key := hash(ends.tobytes())) not in self._seen:
                self._seen.add(key)
                heapq.heappush(
                    self.boxes, Box(bound, *rounded_inward(ends[0], ends[1], given.integer))
                )
        return is_leaf
