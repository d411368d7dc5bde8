"""The LP of a part of a tree, on the columns that were live where that part begins."""

from __future__ import annotations

import math
from dataclasses import dataclass

from pyomo_rcf.lp.budget import Budget, OutOfTime
from pyomo_rcf.lp.highs import Basis, LinearProgram, Outcome, constant_answer
from pyomo_rcf.proof.branches import BranchRule
from pyomo_rcf.proof.problem import Core, Floats

_WORK_TO_BUILD, _WORK_TO_RUN = 1500, 350


@dataclass(frozen=True, eq=False)
class Solved:
    # Proven by the safe rule, unlike the value.
    bound: float
    value: float
    point: Floats | None = None


class NodeLP:
    """Bounds and points run over the columns of ``core``, which leads back to the tree's top."""

    def __init__(self, core: Core, limit: float, budget: Budget) -> None:
        self.core, self._budget = core, budget
        self.problem = problem = core.problem
        self.rule = BranchRule(problem, limit)
        self._lp = LinearProgram(problem, budget)
        self._held = problem.lower.copy(), problem.upper.copy()
        size = problem.matrix.nnz / 10 + problem.column_count + problem.row_count
        self._run_work, self._iteration_work = (
            _WORK_TO_RUN + size / 8,
            10 + (size + 10 * problem.row_count) / 150,
        )
        budget.work += _WORK_TO_BUILD + size

    def start_from(self, basis: Basis, point: Floats) -> None:
        self._lp.start_from(basis, point >= self.problem.upper)

    def narrowed(self, lower: Floats, upper: Floats, limit: float, point: Floats) -> NodeLP:
        """An LP without the fixed columns, which goes on from this one's basis."""
        inner, outer = self.problem.restricted(lower, upper), self.core
        values = outer.full_point(inner.fixed_values)
        columns, rows = outer.columns[inner.columns], outer.rows[inner.rows]
        other = NodeLP(
            Core(inner.problem, columns, rows, values, outer.full_row_count), limit, self._budget
        )
        other.start_from(self._lp.basis().in_core(inner), point[inner.columns])
        return other

    def solve(self, lower: Floats, upper: Floats, limit: float) -> Solved:
        """Narrows the bounds in place."""
        lp, held = self._lp, self._held
        if not len(lower):
            if constant_answer(self.problem).outcome is Outcome.INFEASIBLE:
                return Solved(math.inf, math.inf)
            return Solved(self.problem.offset, self.problem.offset, lower)
        moved = ((lower != held[0]) | (upper != held[1])).nonzero()[0]
        held[0][moved], held[1][moved] = lower[moved], upper[moved]
        lp.set_bounds(moved, lower[moved], upper[moved])
        stop_above = limit + 1e-6 * abs(limit - self.problem.offset)
        for _ in range(2):
            outcome = lp.solve(stop_above)
            self._budget.work += self._run_work + lp.iterations * self._iteration_work
            if outcome is Outcome.OUT_OF_TIME:
                raise OutOfTime
            is_ray = outcome is Outcome.INFEASIBLE
            multipliers, bound = lp.ray() if is_ray else lp.duals(), -math.inf
            if multipliers is not None:
                bound = self.rule.offer(multipliers, is_ray, lower, upper, limit)
            if bound > limit or bound == math.inf:
                return Solved(math.inf, math.inf)
            if outcome is Outcome.OPTIMAL:
                return Solved(bound, lp.objective(), lp.point())
            # An inaccurate warm run often comes right from scratch.
            if outcome is not Outcome.CUT_OFF:
                lp.forget_basis()
            stop_above = math.inf
        return Solved(-math.inf, -math.inf)
