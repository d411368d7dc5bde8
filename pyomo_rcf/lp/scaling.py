"""Bring costs and rows to sizes at which solvers' absolute tolerances mean what they should.

All factors are powers of two, so scaling is exact.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.problem import Floats, Problem
from pyomo_rcf.proof.tolerances import SOLVER_FEASIBILITY

# Solvers take a cost, or a difference in cost, of 1e-7 to 1e-5 for zero.
_SMALL_COST = 1e-3
_LARGE_COST = 1e7
# Beyond these sizes a row's tolerance is a large share of its entries, or is below round-off.
_SMALL_ENTRY = 1e-2
_LARGE_ENTRY = 1e6
_LARGEST_CONSTANT = 1e12


def cost_factor(cost: Floats) -> float:
    sizes = abs(cost[cost != 0])
    if not len(sizes):
        return 1.0
    least, most = float(sizes.min()), float(sizes.max())
    if least < _SMALL_COST:
        return max(1.0, _power_of_two(min(1 / least, _LARGE_COST / most)))
    return min(1.0, _power_of_two(1e3 / least)) if most > _LARGE_COST else 1.0


def row_factors(problem: Problem, shrink: bool = True) -> Floats | None:
    """None if no row needs one. Shrinking a row loosens its tolerance, so it is done sparingly."""
    matrix = problem.matrix
    sizes = abs(matrix.data)
    if sizes.min(initial=1) >= _SMALL_ENTRY and sizes.max(initial=1) <= _LARGE_ENTRY:
        return None
    least, most = np.full(problem.row_count, 1e30), np.zeros(problem.row_count)
    np.maximum.at(most, matrix.indices, sizes)
    # A term that never comes near its row's tolerance may be round-off, which is not to grow.
    is_noise = sizes * problem.reach[problem.entry_columns] < SOLVER_FEASIBILITY / 2
    is_noise &= most[matrix.indices] >= _SMALL_ENTRY
    np.minimum.at(least, matrix.indices, np.where(is_noise, most[matrix.indices], sizes))
    factors = np.ones(problem.row_count)
    small = (most > 0) & ((most < _SMALL_ENTRY) | (least < _SMALL_ENTRY**2))
    factors[small] = np.maximum(1, np.minimum(1 / np.sqrt(least * most)[small], 1e4 / most[small]))
    large = (most > _LARGE_ENTRY) & shrink
    factors[large] = np.minimum(1, 1e3 / least[large])
    factors = np.exp2(np.rint(np.log2(factors)))
    return factors if (factors != 1).any() else None


def with_scaled_rows(problem: Problem, factors: Floats | None) -> Problem:
    if factors is None:
        return problem
    matrix = problem.matrix
    entries = matrix.data * factors[matrix.indices], matrix.indices, matrix.indptr
    return replace(
        problem,
        matrix=sparse.csc_array(entries, matrix.shape),
        row_lower=problem.row_lower * factors,
        row_upper=problem.row_upper * factors,
    )


def well_scaled(problem: Problem) -> Problem:
    """The same solutions in the same order, for a solver that is only asked for points."""
    rows = with_scaled_rows(problem, row_factors(problem))
    factor = cost_factor(problem.cost)
    return rows.with_objective(problem.cost * factor, problem.offset * factor)


@dataclass(frozen=True)
class Units:
    """A search and its backend minimise ``scale * (sign * objective - shift)``."""

    sign: int = 1
    scale: float = 1.0
    shift: float = 0.0

    @classmethod
    def of(cls, problem: Problem, sign: int, keeps_constant: bool) -> Units:
        """The constant only costs digits, unless a relative gap depends on it."""
        scale = cost_factor(problem.cost)
        most = _LARGEST_CONSTANT / scale if keeps_constant else 0.0
        return cls(sign, scale, problem.offset - min(most, max(-most, problem.offset)))

    def cost(self, objective: float) -> float:
        return self.scale * (self.sign * objective - self.shift)

    def objective(self, cost: float) -> float:
        return self.sign * (cost / self.scale + self.shift) + 0.0

    @staticmethod
    def entries(given: Problem, entries: sparse.csc_array | None) -> sparse.csc_array | None:
        """Those of other columns in its rows."""
        if entries is None or (factors := row_factors(given, shrink=False)) is None:
            return entries
        return sparse.csc_array(sparse.diags(factors) @ entries)

    def problem(self, given: Problem) -> Problem:
        rows = with_scaled_rows(given, row_factors(given, shrink=False))
        return rows.with_objective(given.cost * self.scale, self.cost(self.sign * given.offset))


def _power_of_two(value: float) -> float:
    return 2.0 ** round(math.log2(value))


def row_scales(matrix: sparse.csc_array, widths: Floats) -> Floats:
    """The most that one column moves each row by."""
    scales, moves = np.zeros(matrix.shape[0]), np.repeat(widths, np.diff(matrix.indptr))
    np.maximum.at(scales, matrix.indices, abs(matrix.data) * moves)
    return np.where(scales > 0, scales, 1)
