"""Split a problem into blocks, or say what stands in the way."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pyomo_rcf.proof.blocks.bounding import bounded, implied_integers, is_unbounded
from pyomo_rcf.proof.blocks.partition import COLUMNS, Blocks, partitioned
from pyomo_rcf.proof.links import Strengthened
from pyomo_rcf.proof.problem import Indices, Problem
from pyomo_rcf.structure.blocks import assignment_rows, proposed_blocks

# One knapsack alone has nearly no LP gap, and a few among other columns close little of theirs.
_FEWEST_BLOCKS, _LEAST_SHARE = 2, 0.5


@dataclass(frozen=True, eq=False)
class Obstacle:
    """``text`` has the place ``{names}`` for those of the rows and the columns."""

    text: str
    rows: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    columns: Indices = field(default_factory=lambda: np.empty(0, np.intp))


@dataclass(frozen=True, eq=False)
class Decomposition:
    # With its links and with finite bounds, and the blocks that partition that.
    whole: Problem
    blocks: Blocks
    # The blocks' columns with all that are implied to be integers, for the objective's grid.
    integral: Problem
    # By column of the blocks: its assignment row, or -1.
    assignments: Indices

    @cached_property
    def side_rows(self) -> int:
        """Linking rows that assign nothing, beyond one such as a count of the switches."""
        assigning = np.count_nonzero(np.bincount(1 + self.assignments)[1:])
        return max(0, int(self.blocks.is_linking.sum() - assigning - 1))

    def priced_as(self, problem: Problem) -> Decomposition:
        core, blocks = self.blocks.core, copy.copy(self.blocks)
        objective = problem.cost[core.columns], problem.offset
        vars(blocks)["core"] = replace(core, problem=core.problem.with_objective(*objective))
        whole = self.whole.with_objective(problem.cost, problem.offset)
        integral = self.integral.with_objective(*objective)
        return replace(self, whole=whole, blocks=blocks, integral=integral)


def decomposed(
    problem: Problem, strong: Strengthened | None, dominance: bool
) -> Decomposition | Obstacle:
    if strong is None and problem.common_entries.all():
        return Obstacle("no row is a knapsack, and no binary switches others off")
    whole = problem if strong is None else strong.problem
    proposal = proposed_blocks(problem, strong, knapsacks=True)
    if len(proposal.rows) + len(proposal.switches) < _FEWEST_BLOCKS:
        text = "it has no two separate knapsack rows, and no two switches with three flows each"
        return Obstacle(text)
    whole = bounded(whole, dominance)
    if (is_missing := is_unbounded(whole)).any():
        return Obstacle("no row bounds {names}", columns=np.flatnonzero(is_missing))
    blocks = partitioned(whole, strong, proposal)
    is_loose = ((blocks.kinds == COLUMNS) & (blocks.switches < 0))[blocks.owners]
    is_loose = np.r_[is_loose, np.zeros(whole.column_count - len(is_loose), bool)]
    if is_loose.mean() > 1 - _LEAST_SHARE:
        text = "most columns ({names}) are in no knapsack, and under no switch with three flows"
        return Obstacle(text, columns=np.sort(blocks.core.columns[is_loose]))
    assignments = assignment_rows(blocks.problem, blocks.is_linking)
    if (assignments[~is_loose] >= 0).mean() < _LEAST_SHARE:
        rows = blocks.core.rows[blocks.is_linking]
        text = "the rows between the blocks ({names}) are no assignment or demand rows"
        return Obstacle(text, rows=rows[rows < problem.row_count])
    inner = blocks.problem
    integral = replace(inner, integer=implied_integers(inner)) if dominance else inner
    # A flow that is all or nothing can be fixed like a binary.
    if (is_new := integral.binary & ~inner.integer).any():
        inner = replace(inner, integer=inner.integer | is_new)
        blocks = replace(blocks, core=replace(blocks.core, problem=inner))
    return Decomposition(whole, blocks, integral, assignments)
