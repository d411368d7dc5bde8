"""A presolved problem without its defined variables, and the one way back to the user's."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.derived import DerivedRows
from pyomo_rcf.proof.networks import whole_flows
from pyomo_rcf.proof.presolve import RowBounds, reduction, tightest_rows
from pyomo_rcf.proof.problem import Core, Floats, Indices, Mask, Problem, distinct, int32, snapped
from pyomo_rcf.proof.tolerances import EPSILON

# A sum that cancels to less than this share of its terms has lost too many digits.
_CANCELLATION = 1e-4
# In place of a given column, for a constant of the given problem that has become a column.
ONE = -1


@dataclass(frozen=True, eq=False)
class Step:
    """One reduction, in the given columns and rows. Its rows define its columns, or bound them."""

    columns: Indices
    rows: Indices
    dropped: Indices
    # For bounds: a column of given multipliers for each side that gives some, and by bound its
    # side and its slope there.
    rays: sparse.csr_array | None = None
    sides: Indices | None = None
    slopes: Floats | None = None

    def with_rays(self, given: Problem, multipliers: Floats) -> Floats:
        """The reduced cost that a bound has earned goes to the row that it came from."""
        if self.rays is None or self.sides is None or self.slopes is None:
            return multipliers
        needs = np.zeros(self.rays.shape[1])
        earned = -given.reduced_costs(multipliers)[self.columns] / self.slopes
        np.maximum.at(needs, self.sides, earned)
        return multipliers + self.rays @ needs


@dataclass(frozen=True, eq=False)
class NormalForm:
    """Each solution of ``given`` has one in ``problem`` with the same integers and no higher cost.

    The given columns are ``expansion @ x + shift``, and their rows' multipliers are
    ``row_expansion @ y + row_shift``. Without an expansion both problems have the same columns.
    """

    given: Problem
    problem: Problem
    # The given columns and rows that are left.
    columns: Indices
    rows: Indices
    row_expansion: sparse.csr_array
    row_shift: Floats
    expansion: sparse.csr_array | None = None
    shift: Floats | None = None
    steps: tuple[Step, ...] = ()
    # Some given integers are continuous. With the others fixed, a vertex has them whole.
    has_flows: bool = False
    # If some rows have their upper side from a parallel row: `rows` and `row_expansion` for those.
    upper_sides: tuple[Indices, sparse.csr_array] | None = None
    # It has columns and rows that the given problem lacks, from `routes/widening.py`.
    is_widened: bool = False
    # Four lines: the two arcs that add up to an edge's binary, and their flows.
    edges: Indices | None = None

    @classmethod
    def of(cls, given: Problem) -> NormalForm:
        columns, rows = np.arange(given.column_count), np.arange(given.row_count)
        return cls(given, given, columns, rows, _diagonal(np.ones(len(rows))), np.zeros(len(rows)))

    def own_point(self, given: Floats) -> Floats:
        point = (np.r_[given, 1] if self.is_widened else given)[self.columns]
        if self.edges is not None:
            arcs, flows = self.edges[:2], self.edges[2:]
            # Two flows with one given column are its two signs.
            point[flows[1]] *= self.columns[flows[0]] != self.columns[flows[1]]
            point[flows] -= point[flows].min(axis=0)
            is_back = point[flows[1]] > 0
            point[arcs] *= np.array([~is_back, is_back])
        return point

    def given_rows(self, rows: DerivedRows) -> DerivedRows:
        """Those on integers. An edge gets the more lenient entry of its two arcs."""
        matrix, is_one = sparse.csc_array(rows.matrix), self.columns == ONE
        is_kept, parts = ~is_one, []
        if self.edges is not None:
            is_kept[self.edges[:2]] = False
            there, back = (matrix[:, own] for own in self.edges[:2])
            parts.append((there.minimum(back), self.edges[0]))
        parts.append((matrix[:, np.flatnonzero(is_kept)], np.flatnonzero(is_kept)))
        count = self.given.column_count
        given = sum(own @ placed(self.columns[at], count).T for own, at in parts)
        return DerivedRows(sparse.csr_array(given), rows.sides - matrix @ is_one)

    def given_point(self, point: Floats) -> Floats:
        return point if self.expansion is None else self.expansion @ point + self.shift

    def given_multipliers(self, multipliers: Floats) -> Floats:
        """Those of derived rows, which come last, are dropped."""
        own = multipliers[: len(self.rows)]
        above = self.row_expansion if self.upper_sides is None else self.upper_sides[1]
        given = self.row_expansion @ own.clip(min=0) + above @ own.clip(max=0) + self.row_shift
        for step in reversed(self.steps):
            given = step.with_rays(self.given, given)
        return given

    def given_bounds(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """True for the given integers. A bound that was missing may be met by dominance alone."""
        problem = self.problem
        upper = np.where(np.isfinite(problem.upper), upper, np.inf)
        if self.has_flows:
            # A search keeps only some best flows for each choice of its integers.
            lower, upper = np.where(problem.integer, [lower, upper], [[-np.inf], [np.inf]])
        if self.expansion is None:
            return lower, upper
        # With an older SciPy, both would share the indices that we then change.
        rising, falling = self.expansion.maximum(0).copy(), self.expansion.minimum(0).copy()
        for part in rising, falling:
            part.eliminate_zeros()
        least, most = rising @ lower + falling @ upper, rising @ upper + falling @ lower
        return least + self.shift, most + self.shift

    def given_thresholds(self, thresholds: Floats) -> Floats:
        """By side, for the given binaries that are a binary or its complement. Else no bound."""
        thresholds = np.where(self.problem.binary, thresholds, -np.inf)
        if (expansion := self.expansion) is not None:
            assert self.shift is not None
            at = np.flatnonzero(np.diff(expansion.indptr) == 1)
            sources, signs = (a[expansion.indptr[at]] for a in (expansion.indices, expansion.data))
            own, thresholds = thresholds[:, sources], np.full((2, len(self.shift)), -np.inf)
            is_same = (abs(signs) == 1) & (self.shift[at] == (signs < 0))
            thresholds[:, at[is_same]] = np.where(signs > 0, own, own[::-1])[:, is_same]
        return np.where(self.given.binary, thresholds, -np.inf)

    def with_unit_rows(self) -> NormalForm:
        """Divide each row of equal entries by them."""
        problem = self.problem
        divisors = np.where(problem.common_entries == 0, 1, problem.common_entries)
        if (divisors == 1).all():
            return self
        matrix, sides = problem.matrix.copy(), np.array([problem.row_lower, problem.row_upper])
        matrix.data /= divisors[matrix.indices]
        sides = snapped(np.where(divisors > 0, sides, sides[::-1]) / divisors)
        # A count may miss its side by the allowance, which the division must not lose.
        is_count = problem.is_discrete_row & (problem.common_entries != 0)
        leeway = np.minimum(problem.allowances / abs(divisors), 0.1) * is_count
        with np.errstate(invalid="ignore"):
            sides = np.where(abs(sides - np.rint(sides)) <= leeway, np.rint(sides), sides)
        problem = replace(problem, matrix=matrix, row_lower=sides[0], row_upper=sides[1])
        return replace(
            self, problem=problem, row_expansion=self.row_expansion @ _diagonal(1 / divisors)
        )

    def with_whole_slacks(self) -> NormalForm:
        """A continuous column is a binary if an equality leaves it only the values 0 and 1."""
        problem = self.problem
        rows = (problem.common_entries == 1) & (problem.row_lower == 1) & (problem.row_upper == 1)
        is_other = ~problem.integer | (problem.lower < 0)
        if not (rows.any() and is_other.any()):
            return self
        rows &= problem.magnitudes @ is_other == 1
        is_whole = ~problem.integer & (problem.lower == 0) & (problem.upper >= 1)
        is_whole &= rows @ problem.magnitudes > 0
        if not is_whole.any():
            return self
        upper, integer = np.where(is_whole, 1.0, problem.upper), problem.integer | is_whole
        return replace(self, problem=replace(problem, upper=upper, integer=integer))

    def with_flows(self) -> NormalForm:
        """Whole shipments in a network are continuous."""
        if not (is_flow := whole_flows(self.problem)).any():
            return self
        problem = replace(self.problem, integer=self.problem.integer & ~is_flow)
        return replace(self, problem=problem, has_flows=True)

    def with_row_bounds(self) -> NormalForm:
        """Forced and singleton rows become bounds. Then fixed columns and redundant rows go."""
        found = reduction(self.problem, np.zeros(len(self.columns), bool))
        return self if found is None or not len(found[1].rows) else self._within(*found)

    def without_parallel_rows(self) -> NormalForm:
        """A row goes if a parallel one implies it."""
        kept = distinct(tightest_rows(self.problem)[0])
        if len(kept) == len(self.rows):
            return self
        step = Step(kept[:0], kept[:0], np.delete(self.rows, kept))
        return replace(self._with_rows(kept), steps=(*self.steps, step))

    def with_merged_rows(self) -> NormalForm:
        """Two sides of one sum become one row. No reduction may follow this one."""
        problem = self.problem
        (below, above), leads = tightest_rows(problem)
        is_pair = (below != above) & (abs(leads[below]) == abs(leads[above]))
        # The row that stays gives its own lower side, so it is turned if that is its upper one.
        below, above, signs = below[is_pair], above[is_pair], np.ones(len(leads))
        signs[below], signs[above] = np.sign(leads[below]), np.sign(leads[above])
        sides = np.array([problem.row_lower, problem.row_upper]) * signs
        lower, upper = np.where(signs > 0, sides, sides[::-1])
        if not len(below) or (lower[below] > upper[above]).any():
            return self
        sources = np.arange(len(leads))
        sources[below], kept = above, np.delete(np.arange(len(leads)), above)
        matrix = problem.matrix.copy()
        matrix.data *= signs[matrix.indices]
        problem = replace(problem, matrix=matrix, row_lower=lower, row_upper=upper[sources])
        turned = sparse.csr_array(self.row_expansion @ _diagonal(signs))
        upper_sides = self.rows[sources[kept]], turned[:, sources[kept]]
        merged = replace(self, problem=problem, row_expansion=turned, upper_sides=upper_sides)
        return merged._with_rows(kept)

    def _with_rows(self, kept: Indices) -> NormalForm:
        problem, expansion = self.problem.with_rows(kept), self.row_expansion[:, kept]
        return replace(self, problem=problem, rows=self.rows[kept], row_expansion=expansion)

    def _within(self, bounds: RowBounds, core: Core) -> NormalForm:
        keys = 2 * bounds.rows + (bounds.signs > 0)
        _, firsts, sides = np.unique(keys, return_index=True, return_inverse=True)
        rays = self.row_expansion[:, bounds.rows[firsts]] @ _diagonal(-bounds.signs[firsts])
        sources = self.columns[bounds.columns], self.rows[distinct(bounds.rows)]
        step = Step(*sources, np.delete(self.rows, core.rows), rays, sides, bounds.slopes)
        form = replace(
            self,
            problem=core.problem,
            rows=self.rows[core.rows],
            row_expansion=self.row_expansion[:, core.rows],
            steps=(*self.steps, step),
        )
        if len(core.columns) == len(self.columns):
            return form
        slopes = placed(core.columns, len(self.columns))
        return form.with_columns(core.columns, slopes, core.fixed_values)

    def with_columns(self, kept: Indices, slopes: sparse.csr_array, shift: Floats) -> NormalForm:
        """The columns so far are ``slopes @ x + shift`` in those that are kept."""
        expansion = sparse.csr_array(slopes if self.expansion is None else self.expansion @ slopes)
        shift = self.given_point(shift)
        return replace(self, columns=self.columns[kept], expansion=expansion, shift=shift)

    def substituting(self, rows: Indices, columns: Indices, sides: Floats) -> NormalForm:
        """Each row at its side defines its column. Nothing changes unless all of that is exact.

        No row may have another's column. A column's bounds become the sides of its row.
        """
        old, count = self.problem, self.problem.column_count
        by_row, is_kept = old.by_row[rows], np.ones(count, bool)
        is_kept[columns] = False
        kept, own = np.flatnonzero(is_kept), by_row[:, columns]
        pivots = own.diagonal()
        if own.nnz != len(rows) or not pivots.all():
            return self
        # The columns are `values + slopes @ x`.
        slopes, values = sparse.csr_array(by_row[:, kept]), snapped(sides / pivots)
        slopes.data = snapped(-slopes.data / np.repeat(pivots, np.diff(slopes.indptr)))
        is_defining, in_rows = np.isin(np.arange(old.row_count), rows), placed(rows, old.row_count)
        uses = sparse.csr_array(_diagonal(1.0 * ~is_defining) @ old.matrix[:, columns])
        others = _diagonal(1.0 * ~is_defining) @ old.matrix[:, kept]
        # The objective is a last row.
        with_costs = _added(
            sparse.vstack([others, sparse.csr_array(old.cost[None, kept])]),
            sparse.vstack([uses + in_rows, sparse.csr_array(old.cost[None, columns])]),
            slopes,
        )
        is_fractional = old.integer[columns] & ~_is_whole(slopes, values, old.integer[kept])
        is_tight = _is_tight(old, rows, columns, sides, pivots)
        if with_costs is None or is_fractional.any() or not is_tight.all():
            return self
        cost, matrix = with_costs[[-1]].toarray()[0], sparse.csc_array(with_costs[:-1])
        ends = np.array([old.row_lower, old.row_upper]) - uses @ values
        ends[:, rows] = np.array([old.lower[columns], old.upper[columns]]) - values
        offset = old.offset + float(old.cost[columns] @ values)
        bounds = old.lower[kept], old.upper[kept], old.integer[kept]
        new = Problem(cost, offset, matrix, ends[0], ends[1], *bounds)
        least, most = new.activity_range()
        live = np.flatnonzero(~is_defining | (least < ends[0]) | (most > ends[1]))

        step = placed(kept, count) + placed(columns, count) @ slopes
        shift = placed(columns, count) @ values
        # A defined column has no reduced cost but what its own bounds have earned it.
        by_pivot = in_rows @ _diagonal(1 / pivots)
        row_step = _diagonal(1.0 * ~is_defining) - by_pivot @ (uses + in_rows).T
        return replace(
            self.with_columns(kept, step, shift),
            problem=new.with_rows(live),
            rows=self.rows[live],
            row_expansion=sparse.csr_array(
                self.row_expansion @ sparse.csc_array(row_step)[:, live]
            ),
            row_shift=self.row_expansion @ (by_pivot @ old.cost[columns]) + self.row_shift,
            steps=(
                *self.steps,
                Step(self.columns[columns], self.rows[rows], np.delete(self.rows, live)),
            ),
        )


def is_bound_to_side(problem: Problem, rows: Indices, columns: Indices, pivots: Floats) -> Mask:
    """Whether each column's cost drives it to its row's one side, with nothing in its way."""
    cost, is_alone = problem.cost[columns], np.diff(problem.matrix.indptr)[columns] == 1
    to_lower = cost * pivots > 0
    side = np.where(to_lower, problem.row_lower[rows], problem.row_upper[rows])
    # With the column at the bound that it likes, the others can at most meet the side.
    liked = np.where(cost > 0, problem.lower[columns], problem.upper[columns])
    lower, upper = problem.lower.copy(), problem.upper.copy()
    lower[columns] = upper[columns] = 0
    least, most = replace(problem, lower=lower, upper=upper).activity_range()
    with np.errstate(invalid="ignore"):
        is_short = np.where(
            to_lower, most[rows] + pivots * liked <= side, least[rows] + pivots * liked >= side
        )
    is_free = np.isinf(liked) | is_short
    return is_alone & ~problem.integer[columns] & (cost != 0) & np.isfinite(side) & is_free


def _is_tight(
    problem: Problem, rows: Indices, columns: Indices, sides: Floats, pivots: Floats
) -> Mask:
    lower, upper = problem.row_lower[rows], problem.row_upper[rows]
    if (lower == upper).all():
        return sides == lower
    driven_to = np.where(problem.cost[columns] * pivots > 0, lower, upper)
    return (sides == driven_to) & (
        (lower == upper) | is_bound_to_side(problem, rows, columns, pivots)
    )


def _is_whole(slopes: sparse.csr_array, values: Floats, integer: Mask) -> Mask:
    owners = np.repeat(np.arange(len(values)), np.diff(slopes.indptr))
    is_broken = (slopes.data % 1 != 0) | ~integer[slopes.indices]
    return (np.bincount(owners, is_broken, len(values)) == 0) & (values % 1 == 0)


def _added(before: sparse.sparray, uses: sparse.sparray, slopes: sparse.sparray) -> sparse.sparray:
    """``before + uses @ slopes``, or None if a sum in it cancels to a few uncertain digits."""
    total, terms = sparse.csr_array(before + uses @ slopes), abs(uses) @ abs(slopes)
    if not total.nnz:
        return total
    rows = np.repeat(np.arange(total.shape[0]), np.diff(total.indptr))
    sizes = np.ravel(sparse.csr_array(terms).sorted_indices()[rows, total.indices])
    total.data[abs(total.data) <= 4 * EPSILON * sizes] = 0
    is_uncertain = (total.data != 0) & (abs(total.data) < _CANCELLATION * sizes)
    total.eliminate_zeros()
    return None if is_uncertain.any() else total


def _diagonal(values: Floats) -> sparse.csr_array:
    places = np.arange(len(values) + 1, dtype=np.int32)
    return sparse.csr_array((values, places[:-1], places), (len(values), len(values)))


def placed(at: Indices, count: int) -> sparse.csr_array:
    """Puts the entries of a vector at these places of a longer one."""
    starts = np.arange(len(at) + 1, dtype=np.int32)
    return sparse.csc_array((np.ones(len(at)), int32(at), starts), (count, len(at))).tocsr()
