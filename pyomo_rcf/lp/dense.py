"""A small LP on our own simplex method, with the part of `LinearProgram` that a tree uses."""

from __future__ import annotations

import math
import weakref
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_rcf import compiled
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.highs import Basis, Outcome
from pyomo_rcf.lp.simplex import DualSimplex
from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem
from pyomo_rcf.proof.tolerances import WIDE_BOUND

# With more rows, HiGHS's sparse factors are faster than a dense inverse.
_MOST_ROWS = 700
# Of the costs. Ties stall the method, and these break them.
_PERTURBATION = 1e-7
_OUTCOMES = Outcome.OPTIMAL, Outcome.CUT_OFF, Outcome.INFEASIBLE, Outcome.FAILED
# A deep branch keeps only this many entries of inverses. A tree seldom goes back to the older ones.
_MOST_KEPT = 2_000_000
_WORK_AN_ENTRY, _WORK_TO_PROBE = 1 / 3500, 20
# It returns after this many iterations for the clock, and gives up after this many for each row.
_ITERATIONS_A_CALL, _MOST_ITERATIONS_A_ROW = 200, 50


@dataclass(eq=False)
class Snapshot:
    owner: DenseLP
    basic: Indices
    inverse: Floats | None
    weights: Floats
    values: Floats
    pivots: int

    def value_with(self, column: int | Indices, low: float, high: float, most: int) -> float:
        self.owner.restore(self)
        return self.owner.value_with(column, low, high, most)


class DenseLP:
    @staticmethod
    def suits(problem: Problem) -> bool:
        reach = max(-problem.lower.min(initial=0), problem.upper.max(initial=0))
        is_small = 0 < problem.row_count <= _MOST_ROWS and problem.column_count > 0
        return is_small and reach <= WIDE_BOUND and compiled.is_compiled()

    def __init__(self, problem: Problem, budget: Budget) -> None:
        self._problem, self._budget, count = problem, budget, problem.column_count
        matrix, height = problem.matrix, problem.row_count
        self._row_scales = np.full(height, 1e-100)
        np.maximum.at(self._row_scales, matrix.indices, abs(matrix.data))
        self._row_scales[problem.row_sizes == 0] = 1
        priced = abs(problem.cost[problem.cost != 0])
        self._cost_scale = float(np.median(priced)) if len(priced) else 1.0
        self._costs = np.r_[problem.cost / self._cost_scale, np.zeros(height)]
        noise = np.random.default_rng(0).uniform(0.5, 1, count) * (0.1 + abs(self._costs[:count]))
        self._perturbed = self._costs + _PERTURBATION * np.r_[noise, np.zeros(height)]
        with_slacks = sparse.csc_array(
            (
                np.r_[matrix.data / self._row_scales[matrix.indices], -np.ones(height)],
                np.r_[matrix.indices, np.arange(height)],
                np.r_[matrix.indptr, matrix.nnz + 1 + np.arange(height)],
            ),
            (height, count + height),
        )
        # A missing side is replaced by one that the row cannot reach.
        least, most = problem.activity_range()
        low = np.maximum(problem.row_lower, np.minimum(least, problem.row_upper) - self._row_scales)
        high = np.minimum(problem.row_upper, np.maximum(most, problem.row_lower) + self._row_scales)
        self._lower = np.r_[problem.lower, low / self._row_scales]
        self._upper = np.r_[problem.upper, high / self._row_scales]
        self._simplex = DualSimplex(with_slacks, self._perturbed, self._lower, self._upper)
        self._simplex.invert(np.empty(0, np.int32))
        self._latest: Snapshot | None = None
        self._kept: list[weakref.ref[Snapshot]] = []

    def start_from(self, basis: Basis, at_upper: Mask) -> None:
        at = np.flatnonzero(np.r_[basis.columns, basis.rows])
        self._simplex.invert(at.astype(np.int32))

    def follow(self, old: DenseLP, is_kept: Mask) -> None:
        """Go on from an LP whose kept rows are our first. Its other rows must not bind."""
        count, theirs, ours = self._problem.column_count, old._simplex, self._simplex
        is_still, kept = np.r_[np.ones(count, bool), is_kept], int(is_kept.sum())
        stays, height = is_still[theirs.basic], self._problem.row_count
        basic, inverse = np.asarray(ours.basic), np.asarray(ours.inverse)
        basic[:kept] = (np.cumsum(is_still) - 1)[theirs.basic][stays]
        inverse[:kept, :kept] = np.asarray(theirs.inverse)[: len(is_kept)][is_kept][:, stays]
        # The new rows' entries in the basic columns. The last place takes all others.
        rows, places = self._problem.by_row, np.full(count + kept, kept)
        places[basic[:kept]], new = np.arange(kept), slice(rows.indptr[kept], None)
        lines = np.repeat(np.arange(height - kept), np.diff(rows.indptr[kept:]))
        added = np.zeros((height - kept, kept + 1))
        added[lines, places[rows.indices[new]]] = rows.data[new] / self._row_scales[kept + lines]
        inverse[:kept, kept:] = inverse[:kept, :kept] @ added[:, :kept].T
        np.asarray(ours.weights)[:] = np.einsum("ij,ij->j", inverse, inverse)
        np.asarray(ours.values)[: count + kept] = np.asarray(theirs.values)[is_still]
        ours.pivots = theirs.pivots

    def basis(self) -> Basis:
        is_basic, count = np.zeros(len(self._costs), bool), self._problem.column_count
        is_basic[self._simplex.basic] = True
        return Basis(is_basic[:count], is_basic[count:])

    def snapshot(self) -> Snapshot:
        simplex = self._simplex
        basic, inverse, weights = map(np.array, (simplex.basic, simplex.inverse, simplex.weights))
        self._latest = Snapshot(
            self, basic, inverse, weights, np.array(simplex.values), simplex.pivots
        )
        self._kept = [*(kept for kept in self._kept if kept()), weakref.ref(self._latest)]
        if len(self._kept) * inverse.size > _MOST_KEPT and (oldest := self._kept.pop(0)()):
            oldest.inverse = None
        return self._latest

    def restore(self, snapshot: Snapshot) -> None:
        if snapshot.owner is not self or snapshot is self._latest:
            return
        np.asarray(self._simplex.values)[:] = snapshot.values
        if snapshot.inverse is None:
            self._simplex.invert(snapshot.basic)
        else:
            simplex = self._simplex
            np.asarray(simplex.basic)[:], simplex.pivots = snapshot.basic, snapshot.pivots
            np.asarray(simplex.inverse)[:] = snapshot.inverse
            np.asarray(simplex.weights)[:] = snapshot.weights

    def hold(self, lower: Floats, upper: Floats) -> None:
        self._lower[: len(lower)], self._upper[: len(lower)] = lower, upper

    def solve(self, stop_above: float = math.inf, is_exact: bool = False) -> Outcome:
        simplex, budget, self._latest = self._simplex, self._budget, None
        simplex.costs = self._costs if is_exact else self._perturbed
        stop_above = (stop_above - self._problem.offset) / self._cost_scale
        stop_above += 2 * _PERTURBATION * abs(stop_above)
        for _ in range(1 + _MOST_ITERATIONS_A_ROW * self._problem.row_count // _ITERATIONS_A_CALL):
            work, outcome = simplex.work, _OUTCOMES[simplex.solve(stop_above, _ITERATIONS_A_CALL)]
            budget.charge(0, simplex.iterations, 0, 0.0)
            budget.spend(_WORK_AN_ENTRY * (simplex.work - work))
            if outcome is not Outcome.FAILED:
                break
        budget.charge(1, 0, 0, 0.0)
        return outcome

    def value_with(self, column: int | Indices, low: float, high: float, most: int) -> float:
        """A guess at the optimum with these bounds on some columns, from a few iterations."""
        simplex, held = self._simplex, (self._lower[column], self._upper[column])
        self._lower[column], self._upper[column], self._latest = low, high, None
        work, outcome = simplex.work, _OUTCOMES[simplex.solve(math.inf, most)]
        self._lower[column], self._upper[column] = held
        self._budget.work += _WORK_TO_PROBE + _WORK_AN_ENTRY * (simplex.work - work)
        value = math.inf if outcome is Outcome.INFEASIBLE else simplex.objective
        return value * self._cost_scale + self._problem.offset

    def point(self) -> Floats:
        return np.array(self._simplex.values)[: self._problem.column_count]

    def duals(self) -> Floats:
        return np.asarray(self._simplex.duals) * self._cost_scale / self._row_scales

    def ray(self) -> Floats:
        return np.asarray(self._simplex.pivot_row)[: self._problem.row_count] / self._row_scales
