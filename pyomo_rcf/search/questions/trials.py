"""Three ways to learn whether some of a problem's rows have a solution."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import cycle, product

import numpy as np
from scipy import sparse

from pyomo_rcf import compiled
from pyomo_rcf.lp.highs import LinearProgram, Outcome
from pyomo_rcf.proof.branches import BranchRule
from pyomo_rcf.proof.feasibility import is_within_tolerance, rounded
from pyomo_rcf.proof.problem import Core, Floats, Indices, Problem, is_among
from pyomo_rcf.proof.tolerances import WIDE_BOUND
from pyomo_rcf.proof.whole_rows import with_rounded_rows
from pyomo_rcf.search.goal import Goal
from pyomo_rcf.search.questions.series import Series
from pyomo_rcf.search.questions.walk import Walk

# Of the largest multiplier.
_NOISE = 1e-12
# A walk reads about this many entries in a second.
_ENTRIES_A_SECOND = 8e7
# Weights that have grown for long mislead, so it starts again after this many entries, and after
# more each time. Up to the most, the clock is looked at often enough.
_FIRST_RUN, _GROWTH, _LONGEST_RUN = 3e5, 1.3, 1e7
# A walk gets this share of the time that the other trials have lately taken.
_SHARE_OF_A_WALK = 0.5
# Of a search, before there has been one.
_GUESSED_SECONDS = 0.3
# A form of the problem is tried once the others take longer than this.
_UNTRIED_SECONDS = 0.05
# Its time is a mean over about this many searches, as they vary. One with no answer counts in full.
_SEARCHES_A_MEAN = 4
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
        # Where a walk starts: at the last solution, and at the LP's point if that is newer.
        self._starts: list[Floats] = [np.clip(0, problem.lower, problem.upper)]
        self._lp: tuple[Core, LinearProgram] | None = None
        self._walk: tuple[Indices, Problem, Walk] | None = None
        self._lp_seconds, self._search_seconds = 0.0, _GUESSED_SECONDS
        self._forms = dict.fromkeys(
            [_by_shortfall, _by_use, _by_budget, _as_it_is], _UNTRIED_SECONDS
        )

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
            self._starts[1:] = [rounded(self._problem, core.full_point(lp.point()))]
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

    def by_walk(self, rows: Indices, dropped: int) -> Verdict:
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
        work, run = work + 3 * _FIRST_RUN, _FIRST_RUN
        for start, (least, most) in cycle(product(self._starts, aims)):
            self._budget.check()
            point = np.clip(start, *box)
            if compiled.is_compiled():
                walk.aim(point, *box, least, most, own.matrix @ point, weights)
                walk.search(run)
            point = np.clip(point, *box)
            if (is_dropped | (own.violations(point) <= own.row_tolerances(point) / 2)).all():
                self._starts = [point]
                return Verdict(solution=point)
            work, run = work - run - own.matrix.nnz, min(_GROWTH * run, _LONGEST_RUN)
            if work <= 0:
                break
        return Verdict()

    def by_search(self, rows: Indices, seconds: float) -> Verdict:
        """In each form that the rows have, beginning with the one that was lately quickest."""
        core, started, verdict = self._part(rows), self._budget.elapsed, Verdict()
        core = core.then(_without_slacks(core.problem))
        own, prices = with_rounded_rows(core.problem), self._prices[core.rows]
        ordered = sorted(self._forms, key=self._forms.__getitem__)
        forms = [(form, priced) for form in ordered if (priced := form(own, prices))]
        for form, (problem, cutoff) in forms:
            goal, begun = Goal(0, 0, cutoff, target=math.inf), self._budget.elapsed
            ending = self._series.solve(problem, None, goal, seconds / len(forms))
            if ending.solutions and is_within_tolerance(own, ending.solutions[0]):
                self._starts = [rounded(self._problem, core.full_point(ending.solutions[0]))]
                verdict = Verdict(solution=self._starts[0])
            # A search also stops at a point that is within the cutoff only by its allowance.
            is_met = any(problem.objective(point) <= cutoff for point in ending.solutions)
            verdict = verdict or Verdict(ending.outcome in _EMPTY and not is_met)
            taken = (self._budget.elapsed - begun) * (1 if verdict else _SEARCHES_A_MEAN)
            self._forms[form] += (taken - self._forms[form]) / _SEARCHES_A_MEAN
            if verdict:
                break
        seconds = self._budget.elapsed - started
        # If it has failed too, the next walk gets as long.
        self._search_seconds = (self._search_seconds + seconds) / 2 if verdict else 2 * seconds
        return verdict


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


def _without_slacks(problem: Problem) -> Core:
    """A column that eases all its rows as it moves may as well be at that end."""
    ends, (falls, rises) = np.array([problem.lower, problem.upper]), problem.easing()
    is_at = np.array([~rises, rises & ~falls]) & (abs(ends) < WIDE_BOUND)
    return problem.restricted(*np.where(is_at[0], ends[0], np.where(is_at[1], ends[1], ends)))


def _as_it_is(problem: Problem, prices: Floats) -> tuple[Problem, float] | None:
    return problem, math.inf


def _by_budget(problem: Problem, prices: Floats) -> tuple[Problem, float] | None:
    """A row far longer than the rest hides their structure. As a cutoff it fixes columns."""
    sizes = problem.row_sizes
    if len(sizes) < 2 or np.count_nonzero(is_long := 2 * sizes > sizes.max()) != 1:
        return None
    (lower,), (upper,) = problem.row_lower[is_long], problem.row_upper[is_long]
    sign, side = (1, upper) if np.isinf(lower) else (-1, -lower)
    cost = sign * (is_long @ problem.matrix)
    cheapest = np.where(cost > 0, problem.lower, problem.upper)[cost != 0]
    if np.isinf(lower) == np.isinf(upper) or np.isinf(cheapest).any():
        return None
    rest = problem.with_objective(cost).with_rows(np.flatnonzero(~is_long))
    return rest, float(side + problem.allowances[is_long][0] + 1e-9 * abs(side))


def _by_use(problem: Problem, prices: Floats) -> tuple[Problem, float] | None:
    """Minimise the priced use of the inequalities. That is the better form to find a solution."""
    return _priced(problem, prices * (problem.row_lower < problem.row_upper))


def _by_shortfall(problem: Problem, prices: Floats) -> tuple[Problem, float] | None:
    """Let priced equations fall short, at their price. That is the better form to refute them."""
    prices = prices * (problem.row_lower == problem.row_upper)
    if (priced := _priced(problem, prices)) is None:
        return None
    lower = np.where(prices > 0, -np.inf, problem.row_lower)
    upper = np.where(prices < 0, np.inf, problem.row_upper)
    return replace(priced[0], row_lower=lower, row_upper=upper), priced[1]


def _priced(problem: Problem, prices: Floats) -> tuple[Problem, float] | None:
    """A sum of rows as an objective, and a cutoff that every solution meets.

    A search with no costs could fix nothing.
    """
    sides = np.where(prices > 0, problem.row_lower, np.where(prices < 0, problem.row_upper, 0))
    cost = -prices @ problem.matrix
    if not cost.any() or np.isinf([problem.lower, problem.upper])[:, cost != 0].any():
        return None
    misses = problem.allowances + problem.round_off(problem.reach) + 1e-9 * abs(sides)
    return problem.with_objective(cost), float(abs(prices) @ misses - prices @ sides)
