"""A small LP on our own simplex method, with the part of `LinearProgram` that a tree uses."""

from __future__ import annotations

import math
import weakref
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_rcf import compiled
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.highs import Basis, Outcome
from pyomo_rcf.lp.simplex import DualSimplex
from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem, dot, int32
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
# The primal method can stall. After this many iterations for each row, the dual one takes over.
_IN_TWO_PHASES = 4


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

    def __init__(
        self, problem: Problem, budget: Budget, reach: Floats | None = None, cost_size: float = 0
    ) -> None:
        """With a ``reach`` that no row's activity passes, it can take in more columns."""
        self._problem, self._budget, self._count = problem, budget, 0
        matrix, height = problem.matrix, problem.row_count
        self._row_scales = np.full(height, 1e-100)
        np.maximum.at(self._row_scales, matrix.indices, abs(matrix.data))
        self._row_scales[problem.row_sizes == 0] = 1
        priced = abs(problem.cost[problem.cost != 0])
        self._cost_scale = cost_size or (float(np.median(priced)) if len(priced) else 1.0)
        self._random, self._grows = np.random.default_rng(0), reach is not None
        # A missing side is replaced by one that the row cannot reach.
        least, most = problem.activity_range() if reach is None else (-reach, reach)
        low = np.maximum(problem.row_lower, np.minimum(least, problem.row_upper) - self._row_scales)
        high = np.minimum(problem.row_upper, np.maximum(most, problem.row_lower) + self._row_scales)
        self._lower, self._upper = low / self._row_scales, high / self._row_scales
        self._costs, self._perturbed = np.zeros((2, height))
        self._matrix: tuple[NDArray, ...] = (
            np.arange(height + 1),
            np.arange(height),
            -np.ones(height),
        )
        self._simplex: Any = None
        self._make_room(problem.column_count, matrix.nnz)
        self.add_columns(problem)

    def _make_room(self, columns: int, entries: int) -> None:
        """For so many in all. The spare ones are held at zero, and come before the slacks."""
        count, height, old = self._count, self._problem.row_count, self._simplex

        def padded(own: NDArray, used: int, size: int) -> NDArray:
            return np.concatenate([own[:used], np.zeros(size - used, own.dtype), own[-height:]])

        starts, rows, data = self._matrix
        rows, data = (padded(own, starts[count], entries) for own in (int32(rows), data))
        starts = padded(int32(starts), count + 1, columns + 1)
        starts[columns:] = entries + np.arange(height + 1)
        self._matrix = starts, rows, data
        self._costs, self._perturbed, self._lower, self._upper = (
            padded(own, count, columns)
            for own in (self._costs, self._perturbed, self._lower, self._upper)
        )
        self._simplex = new = DualSimplex(
            starts, rows, data, self._perturbed, self._lower, self._upper
        )
        if old is None:
            new.invert(np.empty(0, np.int32))
        else:
            basic, shift = np.asarray(old.basic), len(new.costs) - len(old.costs)
            np.asarray(new.values)[:] = padded(np.asarray(old.values), count, columns)
            new.invert(int32(basic + shift * (basic >= count)))
        self._latest: Snapshot | None = None
        self._kept: list[weakref.ref[Snapshot]] = []

    def add_columns(self, added: Problem) -> None:
        matrix, height, first = added.matrix, self._problem.row_count, self._count
        last, start = first + added.column_count, self._matrix[0][first] if first else 0
        end = start + matrix.nnz
        if last + height + bool(first) > len(self._costs) or end + height > len(self._matrix[1]):
            self._make_room(2 * last + 1, 2 * end)
        starts, rows, data = self._matrix
        starts[first : last + 1], rows[start:end] = start + matrix.indptr, matrix.indices
        data[start:end] = matrix.data / self._row_scales[matrix.indices]
        self._count, at = last, np.arange(first, last)
        self.set_bounds(at, added.lower, added.upper)
        self.set_costs(added.cost, at)

    def set_bounds(self, columns: Indices, lower: Floats, upper: Floats) -> None:
        self._lower[columns], self._upper[columns] = lower, upper

    def set_costs(self, costs: Floats, columns: Indices) -> None:
        self._costs[columns] = costs = costs / self._cost_scale
        noise = self._random.uniform(0.5, 1, len(costs)) * (0.1 + abs(costs))
        self._perturbed[columns] = costs + _PERTURBATION * noise

    def forget_basis(self) -> None:
        self._simplex.invert(np.empty(0, np.int32))

    def start_from(self, basis: Basis, at_upper: Mask) -> None:
        slacks = len(self._costs) - len(basis.rows) + np.flatnonzero(basis.rows)
        self._simplex.invert(int32(np.r_[np.flatnonzero(basis.columns), slacks]))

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
        is_basic = np.zeros(len(self._costs), bool)
        is_basic[self._simplex.basic] = True
        return Basis(is_basic[: self._count], is_basic[-self._problem.row_count :])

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
        is_ours = snapshot.owner is self and len(snapshot.values) == len(self._costs)
        if not is_ours or snapshot is self._latest:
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
        height = self._problem.row_count
        for call in range(2 + _MOST_ITERATIONS_A_ROW * height // _ITERATIONS_A_CALL):
            work = simplex.work
            if self._grows and not call:
                outcome = _OUTCOMES[simplex.solve_in_two_phases(_IN_TWO_PHASES * height)]
            else:
                outcome = _OUTCOMES[simplex.solve(stop_above, _ITERATIONS_A_CALL)]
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
        return np.array(self._simplex.values)[: self._count]

    def objective(self) -> float:
        return (
            dot(self._costs, np.asarray(self._simplex.values)) * self._cost_scale
            + self._problem.offset
        )

    def duals(self) -> Floats:
        return np.asarray(self._simplex.duals) * self._cost_scale / self._row_scales

    def ray(self) -> Floats:
        return np.asarray(self._simplex.pivot_row)[: self._problem.row_count] / self._row_scales
