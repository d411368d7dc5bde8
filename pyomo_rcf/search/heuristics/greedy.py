"""Cover the rows one column at a time, by reduced costs (Caprara, Fischetti and Toth 1999)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.problem import Floats, Indices, Problem
from pyomo_rcf.search.forecast import COLUMNS_A_ROW
from pyomo_rcf.search.roots import LpRoot
from pyomo_rcf.search.state import SearchState


class Greedy:
    def __init__(self, root: LpRoot, state: SearchState, budget: Budget) -> None:
        self._points = greedy_points(root.problem, root.lp.root.duals, budget)
        self._state, self.is_over = state, False

    def step(self, node: object = None) -> None:
        for point in self._points:
            self._state.consider(point)
        self.is_over = True


def greedy_points(problem: Problem, duals: Floats, budget: Budget) -> Iterator[Floats]:
    """For columns with no negative entry. Each is taken once, or not at all."""
    are_free = (problem.lower <= 0).all() and (problem.upper >= 0).all()
    if are_free and problem.matrix.data.min(initial=0) >= 0:
        point = _greedy_cover(problem, duals, budget)
        yield from _first_fits(problem, budget) if point is None else [point]


def _greedy_cover(problem: Problem, duals: Floats, budget: Budget) -> Floats | None:
    """None if it runs into a dead end."""
    point, activity = np.zeros(problem.column_count), np.zeros(problem.row_count)
    while (activity < problem.row_lower).any():
        # Those that were cheap for all rows are not the best for the last few.
        scores = _scores(problem, duals, activity, point)
        open_rows = int(np.count_nonzero(activity < problem.row_lower))
        at = cheapest_of(scores, 100 + COLUMNS_A_ROW * open_rows)
        if not len(at):
            return None
        part, taken = problem.with_columns(at), np.zeros(len(at))
        while np.count_nonzero(activity < problem.row_lower) > open_rows // 2:
            budget.check()
            budget.work += 60 + part.matrix.nnz / 200
            scores = _scores(part, duals, activity, taken)
            if scores[j := scores.argmin()] == np.inf:
                break
            span = slice(*part.matrix.indptr[j : j + 2])
            activity[part.matrix.indices[span]] += part.matrix.data[span]
            taken[j] = point[at[j]] = 1
    chosen = np.flatnonzero(point)
    for j in chosen[np.argsort(-problem.cost[chosen], kind="stable")].tolist():
        span = slice(*problem.matrix.indptr[j : j + 2])
        rows, entries = problem.matrix.indices[span], problem.matrix.data[span]
        if problem.cost[j] > 0 and (activity[rows] - entries >= problem.row_lower[rows]).all():
            activity[rows], point[j] = activity[rows] - entries, 0
    return point


def _first_fits(problem: Problem, budget: Budget) -> Iterator[Floats]:
    """Each open row takes the first column that fits, or each the last.

    Generated columns often follow, or are followed by, those of a first solution.
    """
    by_row, matrix = problem.by_row, problem.matrix
    for end in 0, -1:
        point, activity = np.zeros(problem.column_count), np.zeros(problem.row_count)
        for row in range(problem.row_count):
            if activity[row] >= problem.row_lower[row]:
                continue
            budget.check()
            columns = by_row.indices[by_row.indptr[row] : by_row.indptr[row + 1]]
            fitting = columns[matrix[:, columns].T @ (activity >= problem.row_upper) == 0]
            if not len(fitting):
                break
            span = slice(*matrix.indptr[fitting[end] : fitting[end] + 2])
            activity[matrix.indices[span]] += matrix.data[span]
            point[fitting[end]] = 1
        else:
            yield point


def cheapest_of(scores: Floats, count: int) -> Indices:
    """In order of position, and without the infinite ones."""
    at = np.arange(len(scores))
    if count < len(scores):
        at = np.sort(np.argpartition(scores, count)[:count])
    return at[scores[at] < np.inf]


def _scores(problem: Problem, duals: Floats, activity: Floats, taken: Floats) -> Floats:
    is_open, is_full = activity < problem.row_lower, activity >= problem.row_upper
    transposed = problem.matrix.T
    prices, covered = problem.cost - transposed @ (duals * is_open), transposed @ is_open
    is_barred = (covered == 0) | (taken > 0) | (problem.upper < 1)
    if is_full.any():
        is_barred |= transposed @ is_full > 0
    scores = np.where(prices > 0, prices / np.maximum(covered, 1e-9), prices * covered)
    return np.where(is_barred, np.inf, scores)
