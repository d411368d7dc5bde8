"""An LP that is solved again in each node of a tree: by our simplex if it suits, else by HiGHS."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from pyomo_rcf.lp.budget import Budget, OutOfTime
from pyomo_rcf.lp.dense import DenseLP, Snapshot
from pyomo_rcf.lp.highs import Basis, LinearProgram, Outcome
from pyomo_rcf.proof.problem import Floats, Mask, Problem

_WORK_TO_BUILD, _WORK_TO_RUN = 1500, 250
# Multipliers, whether they are a ray, and the optimum if it was reached.
Attempt = tuple[Floats, bool, Floats | None]


class NodeLP:
    def __init__(self, problem: Problem, budget: Budget) -> None:
        self._problem, self._budget = problem, budget
        self._size = problem.matrix.nnz / 10 + problem.column_count + problem.row_count
        self._dense = DenseLP(problem, budget) if DenseLP.suits(problem) else None
        self._highs: LinearProgram | None = None
        # Where HiGHS stood when it was let go, and the point there.
        self._left_at: tuple[Basis, Floats] | None = None
        budget.work += _WORK_TO_BUILD + self._size / 4

    def start_from(self, basis: Basis, point: Floats) -> None:
        if self._problem.column_count:
            (self._dense or self._with_highs()).start_from(basis, point >= self._problem.upper)

    def follow(self, old: NodeLP, is_kept: Mask, point: Floats) -> None:
        """Go on from an LP that was just solved, whose kept rows are our first."""
        if self._dense and old._dense and old._highs is None:
            self._dense.follow(old._dense, is_kept)
        else:
            basis, added = old.basis(None), self._problem.row_count - int(is_kept.sum())
            if old._dense is None:
                # Each level of a tree keeps an LP, and HiGHS is most of its memory.
                old._highs, old._left_at = None, (basis, point)
            self.start_from(Basis(basis.columns, np.r_[basis.rows[is_kept], [True] * added]), point)

    def start(self) -> Snapshot | None:
        """What the children of the node that was just solved can start from."""
        return self._dense.snapshot() if self._dense else None

    def basis(self, start: Snapshot | None) -> Basis:
        if self._highs is None and self._left_at is not None:
            return self._left_at[0]
        if self._dense and start is not None:
            self._dense.restore(start)
        return (self._dense or self._with_highs()).basis()

    def attempts(
        self, lower: Floats, upper: Floats, limit: float, start: Snapshot | None
    ) -> Iterator[Attempt]:
        """Each takes more care than the last. The caller stops at one that settles the node."""
        stop_above = limit + 1e-6 * abs(limit - self._problem.offset)
        self._budget.work += _WORK_TO_RUN + self._size / 30
        if (dense := self._dense) is not None:
            if start is not None:
                dense.restore(start)
            dense.hold(lower, upper)
            yield from _read(dense, dense.solve(stop_above))
            yield from _read(dense, dense.solve(math.inf, is_exact=True))
        lp, held = self._with_highs(), self._held
        moved = ((lower != held[0]) | (upper != held[1])).nonzero()[0]
        held[0][moved], held[1][moved] = lower[moved], upper[moved]
        lp.set_bounds(moved, lower[moved], upper[moved])
        for _ in range(2):
            outcome = lp.solve(stop_above)
            iteration = 10 + (self._size + 10 * self._problem.row_count) / 150
            self._budget.work += self._size / 10 + lp.iterations * iteration
            if outcome is Outcome.OUT_OF_TIME:
                raise OutOfTime
            yield from _read(lp, outcome)
            if outcome is Outcome.OPTIMAL:
                return
            # An inaccurate warm run often comes right from scratch.
            if outcome is not Outcome.CUT_OFF:
                lp.forget_basis()
            stop_above = math.inf

    def _with_highs(self) -> LinearProgram:
        if self._highs is None:
            self._highs = LinearProgram(self._problem, self._budget)
            self._held = self._problem.lower.copy(), self._problem.upper.copy()
            self._budget.work += self._size
            if self._left_at is not None:
                self.start_from(*self._left_at)
        return self._highs


def _read(lp: DenseLP | LinearProgram, outcome: Outcome) -> Iterator[Attempt]:
    is_ray = outcome is Outcome.INFEASIBLE
    if (multipliers := lp.ray() if is_ray else lp.duals()) is not None:
        yield multipliers, is_ray, lp.point() if outcome is Outcome.OPTIMAL else None
