"""A mixed-integer linear program as arrays, and the part of it that is not yet fixed."""

from __future__ import annotations

import copy
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pyomo_rcf.proof.tolerances import EPSILON, HUGE_BOUND, SOLVER_FEASIBILITY, row_tolerance

Floats = NDArray[np.floating[Any]]
Indices = NDArray[np.intp]
Int32s = NDArray[np.int32]
Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Problem:
    """``min cost @ x + offset`` over row and column bounds. Integer bounds are whole numbers."""

    cost: Floats
    offset: float
    matrix: sparse.csc_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Mask

    def __deepcopy__(self, memo: dict[int, Any]) -> Problem:
        return self

    @property
    def column_count(self) -> int:
        return len(self.cost)

    @property
    def row_count(self) -> int:
        return len(self.row_lower)

    @cached_property
    def magnitudes(self) -> sparse.csc_array:
        matrix = self.matrix
        return sparse.csc_array((abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape)

    @cached_property
    def by_row(self) -> sparse.csr_array:
        return self.matrix.tocsr()

    @cached_property
    def row_sizes(self) -> Indices:
        return np.bincount(self.matrix.indices, minlength=self.row_count)

    @cached_property
    def binary(self) -> Mask:
        return self.integer & (self.lower == 0) & (self.upper == 1)

    @cached_property
    def is_set_model(self) -> bool:
        return bool(self.integer.all() and (abs(self.matrix.data) == 1).all())

    @cached_property
    def entry_columns(self) -> Indices:
        return np.repeat(np.arange(self.column_count, dtype=np.int32), np.diff(self.matrix.indptr))

    @cached_property
    def common_entries(self) -> Floats:
        """For each row, the value that all its entries have, or else zero."""
        return common(self.matrix.indices, self.matrix.data, self.row_count, 0)

    def forget_caches(self) -> None:
        """Together they take several times the matrix's memory."""
        for name in vars(self).keys() - {field.name for field in fields(self)}:
            del vars(self)[name]

    def objective(self, point: Floats) -> float:
        return dot(self.cost, point) + self.offset

    def reduced_costs(self, multipliers: Floats) -> Floats:
        return self.cost - multipliers @ self.matrix

    def violations(self, point: Floats) -> Floats:
        activity = self.matrix @ point
        return np.maximum(0, np.maximum(self.row_lower - activity, activity - self.row_upper))

    def fractional(self, point: Floats) -> Indices:
        """The integers that no solver would take for whole."""
        return np.flatnonzero(self.integer & (abs(point - np.rint(point)) > SOLVER_FEASIBILITY))

    def round_off(self, point: Floats) -> Floats:
        """By how much each row can miss at this point through floating point alone."""
        return self._row_errors * (self.magnitudes @ abs(point))

    @cached_property
    def _row_errors(self) -> Floats:
        return 2 * EPSILON * (self.row_sizes + 8)

    def row_tolerances(self, point: Floats) -> Floats:
        """By how much a backend may let each row miss at this point."""
        return row_tolerance(self.magnitudes @ np.maximum(1, abs(point))) + self.round_off(point)

    @cached_property
    def reach(self) -> Floats:
        """By column, the largest size of its values."""
        return np.minimum(np.maximum(abs(self.lower), abs(self.upper)), HUGE_BOUND)

    @cached_property
    def is_discrete_row(self) -> Mask:
        if self.integer.all():
            return np.ones(self.row_count, bool)
        return self.magnitudes @ ~self.integer == 0

    @cached_property
    def allowances(self) -> Floats:
        """The miss that a proof must allow each row. Whole numbers meet it or miss it by one."""
        matrix, sides = self.matrix, np.array([self.row_lower, self.row_upper])
        is_whole = self.is_discrete_row & (sides == np.rint(sides)).all(axis=0)
        is_whole[matrix.indices[matrix.data != np.rint(matrix.data)]] = False
        if is_whole.all():
            return np.zeros(self.row_count)
        return row_tolerance(self.magnitudes @ np.maximum(1, self.reach)) * ~is_whole

    def constant_rows(self, fixed: Mask, values: Floats) -> tuple[Mask, Mask]:
        """The rows whose columns are all fixed: those that hold, and those that do not."""
        is_constant = self.magnitudes @ ~fixed == 0
        point = np.where(fixed, values, 0)
        holds = self.violations(point) <= self.row_tolerances(point)
        return is_constant & holds, is_constant & ~holds

    def activity_range(self) -> tuple[Floats, Floats]:
        return product_range(self.matrix, self.lower, self.upper)

    def easing(self) -> tuple[Mask, Mask]:
        """By column, whether some row may need it to fall, and to rise."""
        positive, negative = (1.0 * (sign * self.matrix > 0) for sign in (1, -1))
        has_least, has_most = np.isfinite([self.row_lower, self.row_upper])
        falls = has_most @ positive + has_least @ negative > 0
        return falls, has_least @ positive + has_most @ negative > 0

    def impossible_rows(self) -> Indices:
        """Those whose sides cross, and those that are empty and fail."""
        misses = np.maximum(self.row_lower, -self.row_upper)
        fails = (self.row_sizes == 0) & (misses > SOLVER_FEASIBILITY)
        return np.flatnonzero(fails | (self.row_lower > self.row_upper))

    def is_plainly_infeasible(self) -> bool:
        """Whether two bounds cross or a row is impossible. Solvers' interfaces trip over both."""
        return bool((self.lower > self.upper).any() or len(self.impossible_rows()))

    def restricted(self, lower: Floats, upper: Floats) -> Core:
        """Drop the columns that these bounds fix, and the rows that they make redundant."""
        live = lower < upper
        columns = np.flatnonzero(live)
        values = np.where(live, 0.0, lower)
        nonzero = np.flatnonzero(values)
        taken = self.matrix[:, nonzero] @ values[nonzero]
        row_lower, row_upper = self.row_lower - taken, self.row_upper - taken
        matrix = self.matrix[:, columns]
        least, most = product_range(matrix, lower[columns], upper[columns])
        noise = self._row_errors * (self.magnitudes[:, nonzero] @ abs(values[nonzero]))
        # What is left of a row may be round-off alone, which must not pass for a small row.
        noise = noise + self.allowances * self.is_discrete_row
        rows = np.flatnonzero((least < row_lower - noise) | (most > row_upper + noise))
        problem = Problem(
            self.cost[columns],
            self.objective(values),
            matrix[rows] if len(rows) < self.row_count else matrix,
            row_lower[rows],
            row_upper[rows],
            lower[columns],
            upper[columns],
            self.integer[columns],
        )
        return Core(problem, columns, rows, values, self.row_count)

    def whole(self) -> Core:
        columns, rows = np.arange(self.column_count), np.arange(self.row_count)
        return Core(self, columns, rows, np.zeros(self.column_count), self.row_count)

    def widened(self) -> Problem:
        """With the points that miss a row by its allowance."""
        lower, upper = self.row_lower - self.allowances, self.row_upper + self.allowances
        return replace(self, row_lower=lower, row_upper=upper)

    def relaxed(self) -> Problem:
        return replace(self, integer=np.zeros_like(self.integer))

    def with_objective(self, cost: Floats, offset: float = 0.0) -> Problem:
        other = copy.copy(self)
        # Nothing that is cached depends on the costs.
        vars(other).update(cost=cost, offset=offset)
        return other

    def with_bounds(self, lower: Floats, upper: Floats) -> Problem:
        other, of_the_matrix = replace(self, lower=lower, upper=upper), {"by_row", "magnitudes"}
        vars(other).update({name: own for name, own in vars(self).items() if name in of_the_matrix})
        return other

    def has_the_solutions_of(self, other: Problem) -> bool:
        """Whether the two differ in their objectives alone."""

        def arrays(problem: Problem) -> tuple[NDArray, ...]:
            matrix, sides = problem.matrix, (problem.row_lower, problem.row_upper)
            columns = problem.lower, problem.upper, problem.integer
            return *columns, *sides, matrix.indptr, matrix.indices, matrix.data

        pairs = zip(arrays(self), arrays(other), strict=True)
        return all(ours is theirs or np.array_equal(ours, theirs) for ours, theirs in pairs)

    def with_rows(self, rows: Indices) -> Problem:
        lower, upper = self.row_lower[rows], self.row_upper[rows]
        return replace(self, matrix=self.matrix[rows], row_lower=lower, row_upper=upper)

    def with_columns(self, columns: Indices) -> Problem:
        """The same rows, with all other columns at zero."""
        return replace(
            self,
            cost=self.cost[columns],
            matrix=self.matrix[:, columns],
            lower=self.lower[columns],
            upper=self.upper[columns],
            integer=self.integer[columns],
        )


@dataclass(frozen=True, eq=False)
class Core:
    """The live columns and rows of a larger problem, and the way back to it."""

    problem: Problem
    columns: Indices
    rows: Indices
    fixed_values: Floats
    full_row_count: int

    def full_point(self, point: Floats) -> Floats:
        full = self.fixed_values.copy()
        full[self.columns] = point
        return full

    def then(self, inner: Core) -> Core:
        """A core of this one's problem, as a core of the larger one."""
        columns, rows = self.columns[inner.columns], self.rows[inner.rows]
        values = self.full_point(inner.fixed_values)
        return Core(inner.problem, columns, rows, values, self.full_row_count)

    def full_bounds(self) -> tuple[Floats, Floats]:
        return self.full_point(self.problem.lower), self.full_point(self.problem.upper)

    def admits(self, full_point: Floats) -> bool:
        inside = np.clip(full_point[self.columns], self.problem.lower, self.problem.upper)
        return bool((self.full_point(inside) == full_point).all())

    def full_multipliers(self, multipliers: Floats) -> Floats:
        if len(self.rows) == self.full_row_count:
            return multipliers
        full = np.zeros(self.full_row_count)
        full[self.rows] = multipliers
        return full


def ranges(starts: Indices, sizes: Indices) -> Indices:
    """The ranges with these starts and sizes, one after the other."""
    return np.arange(sizes.sum()) + np.repeat(starts - sizes.cumsum() + sizes, sizes)


def distinct(values: NDArray) -> NDArray:
    """Since NumPy 2.3, `unique` and `isin` hash. On many keys that takes 60 times as long."""
    values = np.sort(values, axis=None)
    return values[np.r_[True, values[1:] != values[:-1]][: len(values)]]


def is_among(values: Indices, others: Indices) -> Mask:
    others = np.sort(others)
    return np.searchsorted(others, values, "right") > np.searchsorted(others, values)


def common(groups: Indices, values: NDArray, count: int, other: float) -> NDArray:
    """By group, the value that all its members have, or else the other."""
    found = np.full(count, other, values.dtype)
    found[groups] = values
    found[groups[values != found[groups]]] = other
    return found


def dot(first: Floats, second: Floats) -> float:
    # On long vectors BLAS wakes threads, which cost more than they save and compete with HiGHS.
    return float(first.dot(second) if len(first) < 10_000 else np.einsum("i,i", first, second))


def snapped(values: Floats) -> Floats:
    """0.3 / 0.1 means 3."""
    whole = np.rint(values)
    with np.errstate(invalid="ignore"):
        return np.where(abs(values - whole) <= 4 * EPSILON * abs(values), whole, values)


def rounded_inward(lower: Floats, upper: Floats, integer: Mask) -> tuple[Floats, Floats]:
    return (
        np.where(integer, np.ceil(lower - SOLVER_FEASIBILITY) + 0.0, lower),
        np.where(integer, np.floor(upper + SOLVER_FEASIBILITY), upper),
    )


def product_range(matrix: sparse.csc_array, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The least and the most of ``matrix @ x`` within these bounds."""
    counts = np.diff(matrix.indptr)
    at_lower = matrix.data * np.repeat(lower, counts)
    at_upper = matrix.data * np.repeat(upper, counts)
    least, most = (
        np.bincount(matrix.indices, pick(at_lower, at_upper), matrix.shape[0]).astype(float)
        for pick in (np.minimum, np.maximum)
    )
    return least, most


def int32(values: NDArray) -> Int32s:
    """Indices as the compiled loops take them."""
    return np.ascontiguousarray(values, np.int32)
