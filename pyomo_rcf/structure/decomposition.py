"""Split a problem into blocks, or say what stands in the way."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace

import numpy as np

from pyomo_rcf.proof.blocks.bounding import bounded, implied_integers, is_unbounded
from pyomo_rcf.proof.blocks.partition import COLUMNS, Blocks, partitioned
from pyomo_rcf.proof.links import Strengthened
from pyomo_rcf.proof.problem import Indices, Problem
from pyomo_rcf.proof.tolerances import WIDE_BOUND
from pyomo_rcf.structure.blocks import assignment_rows, proposed_blocks
from pyomo_rcf.structure.obstacles import Obstacle, of_loose_columns, of_order_rows

# One knapsack alone has nearly no LP gap, and a few among other columns close little of theirs.
_FEWEST_BLOCKS, _LEAST_SHARE = 2, 0.5
# For each column. With more, the blocks' bound is seldom better than the LP's.
_MANY_SIDE_ROWS = 0.05


@dataclass(frozen=True, eq=False)
class Decomposition:
    # With its links and with finite bounds, and the blocks that partition that.
    whole: Problem
    blocks: Blocks
    # The blocks' columns with all that are implied to be integers, for the objective's grid.
    integral: Problem
    # By column of the blocks: its assignment row, or -1.
    assignments: Indices

    @property
    def side_rows(self) -> Indices:
        """The linking rows that assign nothing, if they are many beside the columns."""
        is_side = self.blocks.is_linking.copy()
        is_side[self.assignments[self.assignments >= 0]] = False
        rows = self.blocks.core.rows[is_side]
        return rows if len(rows) - 1 > _MANY_SIDE_ROWS * self.whole.column_count else rows[:0]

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
    """For a problem in which no graph was found."""
    if strong is None and problem.common_entries.all():
        text = "no row is a knapsack: the rows ({names}) only count, and switch nothing off"
        return Obstacle(text, np.arange(problem.row_count))
    found = _decomposed(problem, strong, dominance)
    return found if isinstance(found, Decomposition) else of_order_rows(problem) or found


def _decomposed(
    problem: Problem, strong: Strengthened | None, dominance: bool
) -> Decomposition | Obstacle:
    whole = problem if strong is None else strong.problem
    proposal = proposed_blocks(problem, strong, knapsacks=True)
    if len(proposal.rows) + len(proposal.switches) < _FEWEST_BLOCKS:
        return of_loose_columns(problem, strong, np.ones(problem.column_count, bool))
    whole = bounded(whole, dominance)
    if (is_missing := is_unbounded(whole)).any():
        # Any bounds will do to tell whether more than their lack stands in the way.
        lower, upper = np.clip([whole.lower, whole.upper], -WIDE_BOUND, WIDE_BOUND)
        whole = replace(whole, lower=lower, upper=upper)
    blocks = partitioned(whole, strong, proposal)
    is_loose = ((blocks.kinds == COLUMNS) & (blocks.switches < 0))[blocks.owners]
    is_loose = np.r_[is_loose, np.zeros(whole.column_count - len(is_loose), bool)]
    if is_loose.mean() > 1 - _LEAST_SHARE:
        return of_loose_columns(problem, strong, is_loose[np.argsort(blocks.core.columns)])
    assignments = assignment_rows(blocks.problem, blocks.is_linking)
    if (assignments[~is_loose] >= 0).mean() < _LEAST_SHARE:
        rows = blocks.core.rows[np.setdiff1d(np.flatnonzero(blocks.is_linking), assignments)]
        text = "the rows between the blocks ({names}) are no assignment or demand rows"
        return Obstacle(text, rows=rows[rows < problem.row_count])
    if is_missing.any():
        return Obstacle("no row bounds {names}", columns=np.flatnonzero(is_missing))
    inner = blocks.problem
    integral = replace(inner, integer=implied_integers(inner)) if dominance else inner
    # A flow that is all or nothing can be fixed like a binary.
    if (is_new := integral.binary & ~inner.integer).any():
        inner = replace(inner, integer=inner.integer | is_new)
        blocks = replace(blocks, core=replace(blocks.core, problem=inner))
    return Decomposition(whole, blocks, integral, assignments)
