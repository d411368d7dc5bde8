"""Multipliers from the master LP over patterns (Dantzig and Wolfe 1960). It only steers."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from scipy import sparse

from pyomo_rcf.lp.budget import Budget, OutOfTime
from pyomo_rcf.lp.dense import DenseLP, Snapshot
from pyomo_rcf.lp.highs import Basis, LinearProgram, Outcome
from pyomo_rcf.lp.master import solve_master
from pyomo_rcf.proof.patterns.master_rule import MasterRule
from pyomo_rcf.proof.patterns.merging import Merged
from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem
from pyomo_rcf.proof.tolerances import SOLVER_FEASIBILITY

# The LP's duals zigzag, so the prices stay this near to the best multipliers yet (Wentges 1997).
_SMOOTHING = 0.7
# For each row: the patterns that a round proposes, and those that a new master keeps.
_PROPOSED, _KEPT = 0.5, 4
# A row may be missed at a price, which also bounds its dual. It rises by this, at most so often.
_DEARER, _MOST_RISES = 8, 8
# Of the largest cost: a pattern must price out by more.
_EXACT, _PERTURBED = 1e-9, 1e-6
# Of the dual simplex method, for a guess at what a branch costs.
_PROBE_ITERATIONS = 20
# Measured: an arc in a pass, and what a round takes in Python.
_WORK_AN_ARC, WORK_A_ROUND = 1 / 300, 500


@dataclass(eq=False)
class Optimum:
    """Of the restricted master."""

    value: float = math.inf
    # How often each pattern is taken, the loose columns' values, and whether a row is missed.
    point: Floats | None = None
    loose: Floats | None = None
    duals: Floats | None = None
    misses: bool = True


def duals_of_means(merged: Merged, budget: Budget) -> Floats:
    """A start, from the LP with one copy of each kind. Unless that is far smaller, zeros."""
    problem, kinds = merged.of_means, merged.kinds
    if 2 * problem.column_count < merged.whole.column_count:
        # The counters and the loose columns are in none of these rows.
        blocks = [part for kind in kinds for part in (sparse.csr_array((0, 1)), kind.matrix)]
        own = sparse.block_diag([*blocks, sparse.csr_array((0, len(merged.loose)))])
        most = np.concatenate([kind.most for kind in kinds])
        means = replace(
            problem,
            matrix=sparse.csc_array(sparse.vstack([problem.matrix, own])),
            row_lower=np.r_[problem.row_lower, np.full(len(most), -np.inf)],
            row_upper=np.r_[problem.row_upper, most],
        )
        lp = LinearProgram(means, budget, long_running=True)
        if lp.solve() is Outcome.OPTIMAL and (duals := lp.duals()) is not None:
            return duals[: problem.row_count]
    return np.zeros(problem.row_count)


class PatternMaster:
    # Otherwise the costs are perturbed, so that a child's optimum is near its parent's.
    is_exact = False
    # It takes only the rule's guesses, and its bound does not rise.
    is_rough = False

    def __init__(
        self, rule: MasterRule, budget: Budget, multipliers: Floats, rises: int = 0
    ) -> None:
        self.rule, self._budget, merged = rule, budget, rule.merged
        problem, count = merged.problem, len(merged.linking)
        # The best multipliers for the box, their bound, and the master's last optimum.
        self.multipliers, self.bound, self.optimum = multipliers, -math.inf, Optimum()
        self._loose = np.arange(merged.first_loose, problem.column_count)
        self._size, self._rises = float(abs(problem.cost).max()) or 1.0, rises
        # A row is missed in units of its largest entry.
        loose, units = problem.with_columns(self._loose), np.full(problem.row_count, 1e-9)
        np.maximum.at(units, problem.matrix.indices, abs(problem.matrix.data))
        misses = sparse.diags(units[:count], 0, (problem.row_count, count))
        sides = np.nan_to_num([problem.row_lower, problem.row_upper], posinf=0, neginf=0)
        reach = problem.magnitudes @ (problem.reach * merged.counts) + abs(sides).max(axis=0)
        first = Problem(
            np.r_[loose.cost, np.full(2 * count, self._size * _DEARER ** (rises + 0.5))],
            problem.offset,
            sparse.csc_array(sparse.hstack([loose.matrix, misses, -misses])),
            problem.row_lower,
            problem.row_upper,
            np.r_[loose.lower, np.zeros(2 * count)],
            np.r_[loose.upper, np.tile(2 * (reach / units)[:count], 2)],
            np.zeros(len(self._loose) + 2 * count, bool),
        )
        self._lp: DenseLP | LinearProgram
        if DenseLP.suits(first):
            self._lp = DenseLP(first, budget, 3 * reach, self._size)
        else:
            self._lp = LinearProgram(first, budget, cost_size=self._size, simplex_strategy=0)
        self._first, self._known = first.column_count, dict[float, int]()
        self._keys = np.random.default_rng(0).random(problem.column_count)
        self.patterns = sparse.csc_array((problem.column_count, 0))
        budget.work += 4 * WORK_A_ROUND

    @property
    def is_crowded(self) -> bool:
        return self.patterns.shape[1] > 4 * _KEPT * self.rule.merged.problem.row_count

    def successor(
        self,
        rule: MasterRule,
        multipliers: Floats,
        first: sparse.csc_array | None = None,
        rows: Indices | None = None,
    ) -> PatternMaster:
        """With these patterns first, and then the basic ones and those cheap at the multipliers.

        If the rule has other ``rows``, they say which of ours each is, or -1.
        """
        other = PatternMaster(rule, self._budget, multipliers, self._rises)
        if first is not None:
            other.add(first)
        problem, patterns = rule.merged.problem, self.patterns
        costs, kinds = problem.reduced_costs(multipliers) @ patterns, self.kinds
        bests = np.full(len(rule.merged.kinds), np.inf)
        np.minimum.at(bests, kinds, costs)
        basis = self._lp.basis()
        is_basic = basis.columns[self._first :]
        order = np.argsort(np.where(is_basic, -1, costs - bests[kinds]), kind="stable")
        order = order[self.rule.passes_on(patterns, rule)[order]]
        other.add(patterns[:, order[: _KEPT * problem.row_count]])
        columns, same = np.zeros(other._first + len(other._known), bool), self._first
        same = same if rows is None else len(self._loose)
        columns[:same] = basis.columns[:same]
        places = [other._known.get(key, -1) for key in compress(self._known, is_basic)]
        columns[[other._first + k for k in places if k >= 0]] = True
        other._lp.start_from(
            Basis(columns, basis.rows if rows is None else np.r_[basis.rows, True][rows]),
            np.zeros_like(columns),
        )
        return other

    @property
    def kinds(self) -> Indices:
        return self.rule.merged.kinds_of(self.patterns)

    def add(self, patterns: sparse.csc_array, duals: Floats | None = None) -> bool:
        """Those that are new, and price out under the ``duals``. Says whether there were any."""
        merged, new = self.rule.merged, []
        owners = np.repeat(np.arange(patterns.shape[1]), np.diff(patterns.indptr))

        def sums(values: Floats) -> Floats:
            terms = values[patterns.indices] * patterns.data
            return np.bincount(owners, terms, patterns.shape[1]).astype(float)

        # A random sum tells patterns apart.
        keys = sums(self._keys).tolist()
        costs: Floats = -np.ones(len(keys))
        if duals is not None:
            costs = sums(merged.problem.cost - self.rule.transposed @ duals) / self._size
        for k in np.flatnonzero(costs < -(_EXACT if self.is_exact else _PERTURBED)).tolist():
            if keys[k] not in self._known:
                self._known[keys[k]] = len(self._known)
                new.append(k)
        if new:
            patterns, old = patterns if len(new) == len(keys) else patterns[:, new], self.patterns
            self._lp.add_columns(replace(added := merged.master(patterns), upper=added.upper + 1))
            parts = (old.data, patterns.data), (old.indices, patterns.indices)
            arrays = map(np.concatenate, (*parts, (old.indptr, patterns.indptr[1:] + old.nnz)))
            self.patterns = sparse.csc_array(tuple(arrays), (old.shape[0], old.shape[1] + len(new)))
        return bool(new)

    def hold(
        self,
        lower: Floats,
        upper: Floats,
        multipliers: Floats,
        taken: Floats | None = None,
        start: Snapshot | None = None,
    ) -> None:
        """Start on a box. A dive has ``taken`` patterns already, and its bound proves nothing."""
        self._box, self.multipliers, self.bound = (lower, upper), multipliers, -math.inf
        self._basis: Snapshot | None = None
        self.optimum, self._taken = Optimum(), None if taken is None else np.flatnonzero(taken)
        patterns, merged, count = self.patterns, self.rule.merged, self.patterns.shape[1]
        fits = self.rule.fits(patterns, lower, upper)
        least = np.zeros(count) if taken is None else np.r_[taken, np.zeros(count - len(taken))]
        self._times, self._centre = least, multipliers
        self._lp.set_bounds(
            np.r_[np.arange(len(self._loose)), self._first + np.arange(count)],
            np.r_[lower[self._loose], least],
            np.r_[upper[self._loose], np.where(fits, merged.kind_counts[self.kinds] + 1, least)],
        )
        if start is not None and isinstance(self._lp, DenseLP):
            self._lp.restore(start)
        self._budget.work += WORK_A_ROUND + count
        if self.is_rough and (guesses := self._guesses(multipliers)) is not None:
            self.add(guesses)
        elif self._offer(multipliers) < math.inf:
            # So that each kind has a pattern in the box.
            self.add(self.rule.cheap_patterns(0))

    def generate(
        self, limit: float, is_enough: Callable[[], bool], most_rounds: float = math.inf
    ) -> bool:
        """Until the bound passes the limit, or no pattern prices out. Says if it was cut short."""

        def price(optimum: Optimum) -> bool:
            if not optimum.misses and is_enough():
                return False
            return self._finds_patterns(limit) or (
                optimum.misses and self.bound <= limit and self._make_misses_dearer()
            )

        if self.bound > limit or self.bound == math.inf:
            return False
        return solve_master(self._solve, [price], most_rounds=most_rounds)[1]

    def _finds_patterns(self, limit: float) -> bool:
        duals = self.optimum.duals
        assert duals is not None
        # With guesses, no bound says which multipliers are the best.
        self._centre = _SMOOTHING * self._centre + (1 - _SMOOTHING) * duals
        for multipliers in self._centre, duals:
            if (guesses := self._guesses(multipliers)) is None:
                smoothed = _SMOOTHING * self.multipliers + (1 - _SMOOTHING) * duals
                if self._prices_out(smoothed, limit):
                    return True
                break
            if self.add(guesses, duals):
                return True
            self._centre = duals
        # A row that guesses cannot meet must not pass for one that no pattern can.
        is_needed = not self.is_rough or self.optimum.misses
        return is_needed and self.bound <= limit and self._prices_out(duals, limit)

    def _guesses(self, multipliers: Floats) -> sparse.csc_array | None:
        if (guesses := self.rule.guesses(multipliers, *self._box)) is not None:
            self.charge()
        return guesses

    def _prices_out(self, multipliers: Floats, limit: float) -> bool:
        if self._offer(multipliers) > limit:
            return False
        most = int(_PROPOSED * len(self.rule.merged.linking))
        return self.add(self.rule.cheap_patterns(most), self.optimum.duals)

    def _offer(self, multipliers: Floats) -> float:
        rule = self.rule
        bound = rule.offer(multipliers, *self._box)
        if self._taken is not None and len(at := self._taken) and bound < math.inf:
            excess = (rule.costs @ self.patterns)[at] - rule.bests[self.kinds[at]]
            bound += float(excess @ self._times[at])
        if bound > self.bound:
            self.bound, self.multipliers = bound, multipliers
        self.charge()
        return bound

    def charge(self) -> None:
        """For what the rule has done."""
        work, self.rule.work = self.rule.work, 0.0
        self._budget.spend(WORK_A_ROUND + _WORK_AN_ARC * work)

    def _make_misses_dearer(self) -> bool:
        if self._rises == _MOST_RISES:
            return False
        self._rises += 1
        columns = np.arange(len(self._loose), self._first)
        cost = self._size * _DEARER ** (self._rises + 0.5)
        self._lp.set_costs(np.full(len(columns), cost), columns)
        return True

    def _solve(self) -> Optimum:
        lp, self.optimum = self._lp, Optimum()
        options = {"is_exact": self.is_exact} if isinstance(lp, DenseLP) else {}
        if (outcome := lp.solve(**options)) not in (Outcome.OPTIMAL, Outcome.OUT_OF_TIME):
            lp.forget_basis()
            outcome = lp.solve()
        if outcome is Outcome.OUT_OF_TIME:
            raise OutOfTime
        if outcome is Outcome.OPTIMAL and (duals := lp.duals()) is not None:
            loose, misses, times = np.split(lp.point(), [len(self._loose), self._first])
            is_missed = bool(misses.max(initial=0) > SOLVER_FEASIBILITY)
            self.optimum = Optimum(lp.objective(), times, loose, duals, is_missed)
        return self.optimum

    def snapshot(self) -> Snapshot | None:
        self._basis = self._lp.snapshot() if isinstance(self._lp, DenseLP) else None
        return self._basis

    def rises_without(self, *are_shut: Mask) -> list[float]:
        return [self._rise(self._first + np.flatnonzero(is_shut), 0, 0) for is_shut in are_shut]

    def rises_by_rounding(self, column: int, value: float) -> list[float]:
        """Of a loose column, down and up."""
        (lower, upper), at = self._box, column - self.rule.merged.first_loose
        ends = (lower[column], math.floor(value)), (math.ceil(value), upper[column])
        return [self._rise(at, *own) for own in ends]

    def _rise(self, columns: int | Indices, low: float, high: float) -> float:
        """A guess, from the last snapshot. HiGHS would take too long for one."""
        if self._basis is None:
            return 0.0
        return self._basis.value_with(columns, low, high, _PROBE_ITERATIONS) - self.optimum.value

    def times(self) -> Floats:
        """Of the last optimum, for the patterns that the master has now."""
        assert self.optimum.point is not None
        return np.r_[self.optimum.point, np.zeros(self.patterns.shape[1] - len(self.optimum.point))]
