"""The root LP, with presolve and sifting chosen by its shape."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pyomo_rcf.lp.budget import Budget, OutOfTime
from pyomo_rcf.lp.highs import Basis, LinearProgram, Outcome
from pyomo_rcf.lp.master import ListedColumns, solve_master
from pyomo_rcf.proof.problem import Core, Floats, Mask, Problem
from pyomo_rcf.proof.reasons import Reason

# Rows and columns for each row of more than two entries.
_SIFT_ABOVE = 30
_FIRST_SHARE = 0.25
_MOST_SHARE = 0.6
_WARM_COLUMNS_A_ROW = 3
_PRICING_TOLERANCE = 1e-9


class InfeasibleRelaxation(Exception):
    def __init__(self, reason: Reason | None) -> None:
        super().__init__(reason)
        self.reason = reason


class UnboundedRelaxation(Exception):
    pass


class LpFailure(Exception):
    """HiGHS could not solve an LP that the method needs."""


@dataclass(frozen=True, eq=False)
class Root:
    objective: float
    point: Floats
    duals: Floats
    basis: Basis
    iterations: int

    def in_core(self, core: Core) -> Root:
        point, duals = self.point[core.columns], self.duals[core.rows]
        return Root(self.objective, point, duals, self.basis.in_core(core), self.iterations)


def solve_root(problem: Problem, budget: Budget) -> Root:
    """Solve the relaxation of a problem with at least one column."""
    return _sifted(problem, budget) or _read(_solve_whole(problem, budget), problem.whole())


def solve_again(problem: Problem, earlier: Root, budget: Budget) -> Root | None:
    """From the optimum of a problem that was much the same. None asks for a cold start."""
    if (len(earlier.duals), len(earlier.point)) != problem.matrix.shape:
        return None
    prices, count = problem.reduced_costs(earlier.duals), _WARM_COLUMNS_A_ROW * problem.row_count
    inside = earlier.basis.columns | (earlier.point != 0) | (problem.lower != 0) | (prices < 0)
    inside[np.argpartition(prices, min(count, len(prices) - 1))[:count]] = True
    return _grown(problem, inside, earlier, budget, most=math.inf)


def _read(lp: LinearProgram, core: Core) -> Root:
    if (duals := lp.duals()) is None:
        raise LpFailure
    point, basis = core.full_point(lp.point()), lp.basis().in_whole(core)
    return Root(lp.objective(), point, core.full_multipliers(duals), basis, lp.iterations)


def _solve_whole(problem: Problem, budget: Budget) -> LinearProgram:
    try:
        return _solve_as_stated(problem, budget)
    except InfeasibleRelaxation:
        if not problem.allowances.any():
            raise
        # HiGHS allows an LP's rows a tenth of what it allows a MILP's.
        return _solve_as_stated(problem.widened(), budget)


def _solve_as_stated(problem: Problem, budget: Budget) -> LinearProgram:
    # Presolve can cost far more than the LP on wide models, and pays on tall ones.
    is_tall = problem.column_count < 2 * problem.row_count
    is_infeasible = False
    for presolve in ("on", "off") if is_tall else ("off", "on"):
        lp = LinearProgram(problem, budget, long_running=True, presolve=presolve)
        outcome = lp.solve()
        if outcome is Outcome.OPTIMAL:
            return lp
        if outcome is Outcome.OUT_OF_TIME:
            raise OutOfTime
        # Presolve's verdicts come with no ray, and are sometimes wrong.
        if presolve == "off" and outcome is Outcome.UNBOUNDED:
            raise UnboundedRelaxation
        is_infeasible |= outcome is Outcome.INFEASIBLE
        if presolve == "off" and outcome is Outcome.INFEASIBLE and (ray := lp.ray()) is not None:
            raise InfeasibleRelaxation(Reason.of(ray, True, "root"))
    raise InfeasibleRelaxation(None) if is_infeasible else LpFailure


def _sifted(problem: Problem, budget: Budget) -> Root | None:
    """Solve with the dear columns at zero until none prices out. None asks for the whole LP.

    This pays where columns have rows of their own, such as ``x[i, j] <= y[j]``, which go with
    them. On a few long rows alone, the dual simplex method is as fast on the whole LP.
    """
    is_long = np.bincount(problem.matrix.indices, minlength=problem.row_count) > 2
    long_count = np.count_nonzero(is_long)
    if not 0 < _SIFT_ABOVE * long_count < min(problem.column_count, problem.row_count):
        return None
    inside = (problem.lower != 0) | (problem.cost <= 0)
    long_rows = problem.matrix.tocsr()[np.flatnonzero(is_long)]
    for columns in np.split(long_rows.indices, long_rows.indptr[1:-1]):
        cheapest = np.argsort(problem.cost[columns], kind="stable")
        inside[columns[cheapest[: math.ceil(_FIRST_SHARE * len(columns))]]] = True
    return _grown(problem, inside, None, budget, _MOST_SHARE)


def _grown(
    problem: Problem, inside: Mask, root: Root | None, budget: Budget, most: float
) -> Root | None:
    """Take in the columns that price out, for as long as they are at most this share."""
    columns = ListedColumns(problem, inside)

    def solve() -> Root:
        nonlocal root
        if columns.is_inside.mean() >= most or not len((core := columns.core()).columns):
            raise LpFailure
        lp = LinearProgram(core.problem, budget, long_running=True)
        if root is not None:
            lp.start_from(root.basis.in_core(core), root.point[core.columns] >= core.problem.upper)
        if lp.solve() is not Outcome.OPTIMAL:
            raise LpFailure
        return (root := _read(lp, core))

    def price(root: Root) -> bool:
        tolerance = _PRICING_TOLERANCE * abs(root.duals).max()
        return columns.price(problem.reduced_costs(root.duals), tolerance)

    with suppress(LpFailure):
        return solve_master(solve, [price])[0]
    return None
