"""Three ways to learn whether some of a problem's rows have a solution."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_rcf import compiled
from pyomo_rcf.lp.highs import LinearProgram, Outcome
from pyomo_rcf.proof.branches import BranchRule
from pyomo_rcf.proof.problem import Core, Floats, Indices, Problem, is_among
from pyomo_rcf.search.goal import Goal
from pyomo_rcf.search.questions.series import Series
from pyomo_rcf.search.questions.walk import Walk

# Of the largest multiplier.
_NOISE = 1e-12
# A walk reads about this many entries in a second. It looks at the clock after each slice.
_ENTRIES_A_SECOND, _SLICE = 8e7, 1e6
# A walk gets this share of the time that the other trials have lately taken.
_SHARE_OF_A_WALK = 0.5
# Of the mean, for a row with no multiplier.
_LEAST_WEIGHT = 0.02
_EMPTY = Outcome.INFEASIBLE, Outcome.INFEASIBLE_OR_UNBOUNDED, Outcome.CUT_OFF


@dataclass(frozen=True, eq=False)
class Verdict:
    """With neither a proof nor a solution it is open, and false."""

    is_infeasible: bool = False
    # By row of the whole problem, if the LP has a proof.
    ray: Floats | None = None
    solution: Floats | None = None

    def __bool__(self) -> bool:
        return self.is_infeasible or self.solution is not None


class Trials:
    """The LP's latest proof prices the rows for the other two, even where it no longer holds."""

    def __init__(self, problem: Problem, series: Series) -> None:
        self._problem, self._series, self._budget = problem, series, series.budget
        self._prices, self._sides = np.zeros((2, problem.row_count))
        self._point: Floats = np.clip(0, problem.lower, problem.upper)
        self._lp: tuple[Core, LinearProgram] | None = None
        self._walk: tuple[Indices, Problem, Walk] | None = None
        self._lp_seconds = self._search_seconds = 0.0

    def in_order(self, rows: Indices) -> Indices:
        """The smallest demand is the likeliest to go, and a solution without it serves others."""
        needs = (self._prices * self._sides)[rows]
        return rows[np.argsort(np.where(needs > 0, needs, np.inf), kind="stable")]

    def _part(self, rows: Indices) -> Core:
        """Without the columns that are in none of these rows."""
        own = self._problem.with_rows(rows)
        columns = np.flatnonzero(np.diff(own.matrix.indptr))
        others = np.clip(0, own.lower, own.upper)
        return Core(own.with_columns(columns), columns, rows, others, self._problem.row_count)

    def by_lp(self, rows: Indices) -> Verdict:
        """It can only refute. Its point is where the next walk starts."""
        started = self._budget.elapsed
        held = self._lp[0].rows if self._lp else rows[:0]
        if self._lp is None or 2 * len(rows) < len(held) or not is_among(rows, held).all():
            if not len((core := self._part(rows)).columns):
                return Verdict(solution=core.fixed_values)
            self._lp = core, LinearProgram(core.problem, self._budget, long_running=True)
        core, lp = self._lp
        is_kept, own = is_among(core.rows, rows), core.problem
        lp.set_sides(*np.where(is_kept, [own.row_lower, own.row_upper], [[-np.inf], [np.inf]]))
        with self._budget.phase("root"):
            outcome = lp.solve()
        self._budget.check()
        self._lp_seconds = self._budget.elapsed - started
        if outcome is Outcome.OPTIMAL:
            self._go_to(core.full_point(lp.point()))
        if outcome is not Outcome.INFEASIBLE or (ray := lp.ray()) is None:
            return Verdict()
        return self._refuted_by(core.full_multipliers(ray * is_kept))

    def _refuted_by(self, ray: Floats) -> Verdict:
        problem = self._problem
        sides = np.where(ray > 0, problem.row_lower, problem.row_upper)
        ray[(abs(ray) < _NOISE * abs(ray).max()) | np.isinf(sides)] = 0
        used = problem.with_rows(np.flatnonzero(ray))
        box = used.lower.copy(), used.upper.copy()
        if BranchRule(used, math.inf).offer(ray[ray != 0], True, *box, math.inf) < math.inf:
            return Verdict()
        self._prices, self._sides = ray / abs(ray).max(), np.where(ray == 0, 0, sides)
        return Verdict(True, ray)

    def clearest_ray(self, rows: Indices) -> Floats | None:
        """The duals of the least total miss show the whole shortfall. Any ray shows some of it."""
        core, ones = self._part(rows), np.ones(2 * len(rows))
        own, misses = core.problem, sparse.identity(len(rows), format="csc")
        lp = LinearProgram(own, self._budget, long_running=True)
        matrix = sparse.csc_array(sparse.hstack([misses, -misses]))
        sides = own.row_lower, own.row_upper
        lp.add_columns(Problem(ones, 0.0, matrix, *sides, 0 * ones, np.inf * ones, ones < 0))
        if lp.solve() is not Outcome.OPTIMAL or (duals := lp.duals()) is None:
            return None
        return self._refuted_by(core.full_multipliers(duals)).ray

    def _go_to(self, point: Floats) -> None:
        problem = self._problem
        whole = np.where(problem.integer, np.rint(point), point)
        self._point = np.clip(whole, problem.lower, problem.upper)

    def by_walk(self, rows: Indices, dropped: int | None = None) -> Verdict:
        """It can only find a solution. That is mostly a few moves from the last one.

        With the ``dropped`` row there is none, so to ask for a miss of it leads the way.
        """
        if self._walk is None or self._walk[0] is not rows:
            own = self._problem.with_rows(rows)
            self._walk = rows, own, Walk(own)
        _, own, walk = self._walk
        prices, is_dropped = self._prices[rows], rows == dropped
        # At these prices, the misses add up to the room that is wasted.
        weights = abs(prices) * walk.units
        weights += _LEAST_WEIGHT * weights.mean() or 1.0
        box = _box(own, prices * ~is_dropped, self._sides[rows])
        aims = _beyond(own, is_dropped, 1e-3 * np.asarray(walk.units), prices @ is_dropped)
        work = _ENTRIES_A_SECOND * _SHARE_OF_A_WALK * (self._lp_seconds + self._search_seconds)
        for least, most in aims:
            point, end = np.clip(self._point, *box), walk.work + _SLICE + work / len(aims)
            if compiled.is_compiled():
                walk.aim(point, *box, least, most, own.matrix @ point, weights)
                while walk.work < end and not walk.finds_solution(_SLICE):
                    self._budget.check()
            point = np.clip(point, *box)
            if (is_dropped | (own.violations(point) <= own.row_tolerances(point) / 2)).all():
                self._point = point
                return Verdict(solution=point)
        return Verdict()

    def by_search(self, rows: Indices, seconds: float) -> Verdict:
        core, started = self._part(rows), self._budget.elapsed
        problem, cutoff = _priced(core.problem, self._prices[rows], self._sides[rows])
        ending = self._series.solve(problem, None, Goal(0, 0, cutoff, target=math.inf), seconds)
        self._search_seconds = (self._search_seconds + self._budget.elapsed - started) / 2
        if not ending.solutions:
            return Verdict(ending.outcome in _EMPTY)
        self._go_to(core.full_point(ending.solutions[0]))
        return Verdict(solution=self._point)


def _beyond(problem: Problem, at: Floats, steps: Floats, price: float) -> list[Floats]:
    """The rows' sides, for each way to miss the one row ``at`` that its price leaves."""
    sides, nowhere = np.array([problem.row_lower, problem.row_upper]), np.full(len(at), np.inf)
    below, above = (-nowhere, sides[0] - steps), (sides[1] + steps, nowhere)
    ways = [below] * bool(price >= 0) + [above] * bool(price <= 0)
    return [np.where(at, way, sides) for way in ways if np.isfinite(way)[:, at].any()] or [sides]


def _box(problem: Problem, prices: Floats, sides: Floats) -> tuple[Floats, Floats]:
    """Reduced cost fixing by the room that the prices leave. It only steers, so it may err."""
    lower, upper, slopes = problem.lower, problem.upper, prices @ problem.matrix
    slopes[abs(slopes) <= 1e-9] = 0
    room = slopes @ np.where(slopes > 0, upper, np.where(slopes < 0, lower, 0)) - prices @ sides
    if not 0 <= room < math.inf:
        return lower, upper
    with np.errstate(divide="ignore", invalid="ignore"):
        reach = room / abs(slopes)
        reach = np.where(problem.integer, np.floor(reach + 1e-6), reach)
        return (
            np.where(slopes > 0, np.maximum(lower, upper - reach), lower),
            np.where(slopes < 0, np.minimum(upper, lower + reach), upper),
        )


def _priced(problem: Problem, prices: Floats, sides: Floats) -> tuple[Problem, float]:
    """The inequalities' priced sum as an objective, and a cutoff that every solution meets.

    A search with no costs could fix nothing.
    """
    prices = prices * (problem.row_lower < problem.row_upper)
    cost = -prices @ problem.matrix
    if not cost.any() or np.isinf([problem.lower, problem.upper])[:, cost != 0].any():
        return problem, math.inf
    misses = problem.allowances + problem.round_off(problem.reach) + 1e-9 * abs(sides)
    return problem.with_objective(cost), float(abs(prices) @ misses - prices @ sides)
