"""The backend's turns for the next best: each a whole solve, without the solutions so far."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_rcf.lp.highs import LinearProgram, Outcome
from pyomo_rcf.proof.derived import DerivedRows
from pyomo_rcf.proof.normal_form import placed
from pyomo_rcf.proof.problem import Floats, Problem
from pyomo_rcf.search.questions.pool import Box, Pool
from pyomo_rcf.search.questions.series import Series
from pyomo_rcf.search.scheduler import HEAD_START, BackendTask

# An integer's range is a big M. One that is wider is split instead.
_WIDEST = 1e4
_PROOFS = Outcome.OPTIMAL, Outcome.CUT_OFF, Outcome.INFEASIBLE


class ExcludingTurns(BackendTask):
    def __init__(self, given: Problem, pool: Pool, series: Series) -> None:
        self._given, self._pool, self._series = given, pool, series
        self._boxes = [Box(-math.inf, given.lower, given.upper)]
        self._excluded: dict[bytes, Floats] = {}
        # Why it has stopped short.
        self.outcome: Outcome | None = None
        # By kind of copies: weights of a sum that does not rise from one to the next.
        random, copies = np.random.default_rng(0), pool.copies
        self._orders = [
            (own, random.integers(1, 100, own.shape[1]) * given.integer[own[0]])
            for own in (copies.kinds if copies.is_exact else ())
        ]

    @property
    def is_over(self) -> bool:
        return self.outcome is not None

    def run(self, work: float, is_alone: bool) -> None:
        pool, given = self._pool, self._given
        self._exclude(pool.solutions)
        box = self._next_box()
        inside = [own for own in self._excluded.values() if _holds(given, box, own)]
        problem = without(self._in_order(given.with_bounds(box.lower, box.upper)), inside)
        limit = pool.limit
        goal = replace(self._series.goal, cutoff=limit)
        ending = self._series.solve(problem, goal=goal, bound=max(box.bound, pool.bound))
        self._exclude([own[: given.column_count] for own in ending.solutions])
        box.bound = max(box.bound, min(ending.bound, pool.beyond(limit)))
        if ending.outcome in (Outcome.CUT_OFF, Outcome.INFEASIBLE):
            box.bound = max(box.bound, pool.beyond(limit))
        self.spent, self.bound = self.spent + max(ending.work, HEAD_START), min(self._boxes).bound
        pool.raise_floor(self.bound)
        if ending.outcome not in _PROOFS:
            self.outcome = ending.outcome

    def _exclude(self, solutions: list[Floats]) -> None:
        """The pool first gets each with the best values for its other columns."""
        given = self._given
        for solution in map(self._sorted, solutions):
            if (key := (np.rint(solution[given.integer]) + 0.0).tobytes()) not in self._excluded:
                self._pool.take(solution)
                if given.cost[~given.integer].any():
                    self._polish(solution)
                self._excluded[key] = solution

    def _polish(self, solution: Floats) -> None:
        given = self._given
        core = given.restricted(*np.where(given.integer, solution, [given.lower, given.upper]))
        if len(core.columns):
            lp = LinearProgram(core.problem, self._series.budget, long_running=True)
            if lp.solve() is Outcome.OPTIMAL:
                self._pool.consider_given(core.full_point(lp.point()))
            self._series.budget.check()

    def _sorted(self, solution: Floats) -> Floats:
        solution = solution.copy()
        for copies, weights in self._orders:
            solution[copies] = solution[copies][
                np.argsort(-solution[copies] @ weights, kind="stable")
            ]
        return solution

    def _in_order(self, problem: Problem) -> Problem:
        """Else the backend would return each swap of a solution in turn."""
        for copies, weights in self._orders:
            lines = np.repeat(np.arange(len(copies) - 1), copies.shape[1])
            shape, entries = (
                (len(copies) - 1, problem.column_count),
                np.tile(1.0 * weights, len(copies) - 1),
            )
            later, earlier = (
                sparse.csr_array((entries, (lines, own.ravel())), shape)
                for own in (copies[1:], copies[:-1])
            )
            problem = DerivedRows(later - earlier, np.zeros(shape[0])).appended_to(problem)
        return problem

    def _next_box(self) -> Box:
        """The one with the least bound, split until no solution lies within a wide range."""
        while True:
            box, given = min(self._boxes), self._given
            is_wide = given.integer & (box.upper - box.lower > _WIDEST)
            found = (
                (j, own[j])
                for own in self._excluded.values()
                if _holds(given, box, own)
                for j in np.flatnonzero(is_wide & (box.lower < own) & (own < box.upper))
            )
            if (split := next(found, None)) is None:
                return box
            self._boxes.append(above := Box(box.bound, box.lower.copy(), box.upper))
            box.upper = box.upper.copy()
            box.upper[split[0]], above.lower[split[0]] = split[1], split[1] + 1


def _holds(problem: Problem, box: Box, solution: Floats) -> bool:
    return bool(((box.lower <= solution) & (solution <= box.upper))[problem.integer].all())


def without(problem: Problem, solutions: list[Floats]) -> Problem:
    """Some integer differs from each (Balas and Jeroslow 1972).

    A value within its range has two new binaries, for being below and above it.
    """
    count, lower, upper = problem.column_count, problem.lower, problem.upper
    values = np.reshape(solutions, (-1, count))
    is_free = problem.integer & (lower < upper)
    signs = is_free * (1.0 * (values >= upper) - (values <= lower))
    lines, columns = (is_free & (signs == 0)).nonzero()
    pairs, places = np.unique([columns, values[lines, columns]], axis=1, return_inverse=True)
    at, inner, added = pairs[0].astype(np.intp), pairs[1], pairs.shape[1]
    uses = sparse.csr_array((-np.ones(len(lines)), (lines, places.ravel())), (len(values), added))
    own, none = placed(at, count).T, sparse.csr_array((added, added))
    below, above = (
        sparse.diags(reach + 1, 0, none.shape) if added else none
        for reach in (upper[at] - inner, inner - lower[at])
    )
    matrix = sparse.bmat(
        [[sparse.csr_array(signs), uses, uses], [own, below, none], [-own, none, above]]
    )
    rows = DerivedRows(
        sparse.csr_array(matrix), np.r_[(signs * values).sum(axis=1) - 1, upper[at], -lower[at]]
    )
    zeros, empty = np.zeros(2 * added), sparse.csc_array((problem.row_count, 2 * added))
    wider = replace(
        problem,
        cost=np.r_[problem.cost, zeros],
        matrix=sparse.csc_array(sparse.hstack([problem.matrix, empty])),
        lower=np.r_[lower, zeros],
        upper=np.r_[upper, zeros + 1],
        integer=np.r_[problem.integer, zeros == 0],
    )
    return rows.appended_to(wider)
