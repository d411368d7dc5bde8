"""Blocks under multipliers, with no LP (Holmberg, Ronnqvist and Yuan 1999; Posta et al. 2012)."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from pyomo_rcf.duals.ascent import Ascent
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.blocks.partition import Blocks
from pyomo_rcf.proof.blocks.rule import Offered
from pyomo_rcf.proof.problem import Core, Floats, Indices, Problem
from pyomo_rcf.search.relaxations.base import (
    CLEARLY_FRACTIONAL,
    Recipe,
    Relaxation,
    Solved,
    pays_to_go_on,
    pays_to_rebuild,
)
from pyomo_rcf.search.relaxations.listener import Listener
from pyomo_rcf.search.relaxations.lp import LpRelaxation

# A round of this many steps is worth the proof of its bound that follows it.
_STEPS = 20
# Steps that aim at the limit never pass it. They aim beyond by this share of the root's gap.
_OVERSHOOT = 0.1
# Measured: what a node takes in Python, beside the compiled steps.
_WORK_A_NODE = 200


class BlockRelaxation(Relaxation):
    """``whole`` is the problem that the blocks partition. ``origin`` is its root bound."""

    has_all_integers = True

    def __init__(self, blocks: Blocks, whole: Problem, budget: Budget, grid_step: float) -> None:
        self.blocks, self.core, self._whole, self._budget = blocks, blocks.core, whole, budget
        self.ascent, self.origin, self._grid_step = Ascent(blocks, budget), 0.0, grid_step

    def solve(
        self,
        lower: Floats,
        upper: Floats,
        limit: float,
        parent: Solved | None,
        listener: Listener | None = None,
    ) -> Solved:
        rule = self.ascent.rule
        rule.journal = [] if listener else None
        solved = self._ascend(lower, upper, limit, parent)
        if listener:
            self.tell(listener, rule.journal or ())
        return solved

    def _ascend(self, lower: Floats, upper: Floats, limit: float, parent: Solved | None) -> Solved:
        assert parent is not None and parent.start is not None
        ascent, multipliers, value = self.ascent, parent.start, parent.value
        self._budget.work += _WORK_A_NODE + len(lower) / 100
        if not ascent.rule.propagate(lower, upper):
            return Solved(math.inf, math.inf)
        aim = limit + max(self._grid_step, _OVERSHOOT * (limit - self.origin), 1e-7 * abs(limit))
        while True:
            found = ascent.run(multipliers, lower, upper, limit + 1e-9 * abs(limit), aim, _STEPS)
            bound = ascent.rule.offer(multipliers := found.multipliers, lower, upper, limit)
            if bound > limit:
                return Solved(bound, math.inf)
            gain, value = found.value - value, found.value
            if found.is_exact or not pays_to_go_on(gain, limit - value):
                break
        point = np.minimum(np.maximum(found.mean, lower), upper)
        return Solved(bound, value, point, found.is_exact or not (lower < upper).any(), multipliers)

    def tell(
        self, listener: Listener, journal: Iterable[Offered | Indices], is_root: bool = False
    ) -> None:
        """The steps in a journal of the rule. A root's offers may fix more later, so all count."""
        core = self.core
        for entry in journal:
            if not isinstance(entry, Offered):
                listener.propagate(core.rows[entry])
            elif is_root or entry.closes or len(entry.downs) or len(entry.ups):
                listener.block_bound(core.rows, entry.multipliers, *self._worth_telling(entry))

    def _worth_telling(self, offer: Offered) -> list[Indices]:
        """Of the integers that it holds down and up. A closed switch's flows need no mention."""
        blocks, first = self.blocks, self.blocks.first_switch
        is_told = self.core.problem.integer.copy()
        fixed_at = np.full(len(is_told) - first + 1, -2)
        for value, own in enumerate((offer.downs, offer.ups)):
            fixed_at[own[own >= first] - first] = value
        is_told[:first] &= fixed_at[blocks.switches[blocks.owners]] != blocks.held_at[:first]
        return [self.core.columns[own[is_told[own]]] for own in (offer.downs, offer.ups)]

    def narrowed(
        self, lower: Floats, upper: Floats, limit: float, parent: Solved, listener: Listener | None
    ) -> tuple[Relaxation, Floats, Floats]:
        is_zero = (upper == 0) & (lower == 0)
        if not pays_to_rebuild(~is_zero):
            return self, lower, upper
        blocks, at = self.blocks.without(is_zero)
        return self.on(blocks, self._whole), lower[at], upper[at]

    def on(self, blocks: Blocks, whole: Problem) -> BlockRelaxation:
        """Other blocks, steered as these are."""
        return _rebuilt(blocks, whole, self._steering, None, self._budget)[0]

    def recipe(self, parent: Solved, limit: float) -> Recipe:
        return partial(_rebuilt, self.blocks, self._whole, self._steering, parent)

    @property
    def _steering(self) -> tuple[float, ...]:
        return self._grid_step, self.origin, self.ascent.steps.radius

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
        if not len(columns):
            columns = ((lower < upper) & self.core.problem.integer).nonzero()[0]
        # A mean of a few optima is often whole where the LP's optimum would not be.
        least, most = lower[columns] + CLEARLY_FRACTIONAL, upper[columns] - CLEARLY_FRACTIONAL
        values = point[columns].clip(least, most)
        return columns, np.where(values % 1 == 0, values + CLEARLY_FRACTIONAL, values)


def _rebuilt(
    blocks: Blocks, whole: Problem, steering: tuple[float, ...], parent: Any, budget: Budget
) -> tuple[BlockRelaxation, Any]:
    relaxation = BlockRelaxation(blocks, whole, budget, steering[0])
    relaxation.origin, relaxation.ascent.steps.radius = steering[1:]
    return relaxation, parent
