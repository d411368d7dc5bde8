"""A branch of an assignment model as a series of choices, priced by the safe rule."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_rcf.proof.knapsacks import Knapsack, owners_and_weights
from pyomo_rcf.proof.problem import Floats, Indices, Problem
from pyomo_rcf.proof.rule import Deduction, SafeRule
from pyomo_rcf.proof.tolerances import EPSILON


@dataclass(frozen=True, eq=False)
class Jobs:
    """Each job takes one of its items, or pays ``undone``. Each item uses its owner's room.

    No solution in the branch costs less than ``floor`` plus what its choices cost. If it takes
    several items of a job, any one of them counts as its choice. Other rows are only priced.
    """

    floor: float
    # By item, in order of job.
    columns: Indices
    jobs: Indices
    owners: Indices
    weights: Indices
    costs: Floats
    undone: Floats
    # The last owner stands for no knapsack.
    rooms: Indices
    # Over all columns: a choice with no items.
    rest: Floats


def job_rows(problem: Problem) -> Indices:
    """For each column, its row of ones over binaries that has a side of one, or -1.

    A row that shares a column with a shorter one is left out.
    """
    by_row, found = problem.by_row, np.full(problem.column_count, -1)
    rows = np.flatnonzero((problem.row_lower == 1) | (problem.row_upper == 1))
    for row in rows[np.argsort(problem.row_sizes[rows], kind="stable")].tolist():
        span = slice(by_row.indptr[row], by_row.indptr[row + 1])
        at = by_row.indices[span]
        if (problem.binary[at] & (by_row.data[span] == 1) & (found[at] < 0)).all():
            found[at] = row
    return found


def jobs_of(
    deduction: Deduction,
    rule: SafeRule,
    problem: Problem,
    rows: Indices,
    knapsacks: list[Knapsack],
    ranks: Floats,
) -> Jobs | None:
    """``rows`` are those of `job_rows`. The jobs come in order of their columns' least rank.

    None if the fixed columns overfill a knapsack.
    """
    count, duals = problem.column_count, deduction.multipliers
    is_item = problem.binary[rule.columns] & (rule.lower < rule.upper)
    columns, costs = rule.columns[is_item], deduction.slopes[is_item]
    rest = np.zeros(count)
    rest[rule.columns] = np.where(is_item, 0, deduction.anchors)
    owners, weights = owners_and_weights(knapsacks, count)
    rooms = np.array([*(knapsack.capacity for knapsack in knapsacks), 0])
    rooms -= np.bincount(owners, weights * rest, len(rooms)).astype(np.intp)
    if (rooms < 0).any():
        return None

    own = rows[columns]
    extra = np.where(problem.row_upper[own] == 1, np.inf, costs + np.maximum(0, duals[own]))
    # An item is a job by itself if its row is met already, or would gain from a second item.
    is_alone = (own < 0) | np.isin(own, np.r_[rows[rest != 0], own[extra < 0]])
    names = np.where(is_alone, problem.row_count + columns, own)
    names, jobs = np.unique(names, return_inverse=True)
    firsts = np.full(len(names), np.inf)
    np.minimum.at(firsts, jobs, ranks[columns])
    jobs = np.argsort(np.argsort(firsts, kind="stable"))[jobs]
    # A row that may stay empty then pays its multiplier.
    is_needed, undone = problem.row_lower[own] > 0, np.zeros(len(names))
    undone[jobs] = np.where(is_alone, 0, np.where(is_needed, np.inf, np.maximum(0, -duals[own])))

    size = abs(costs).sum() + undone[undone < np.inf].sum()
    noise = 8 * EPSILON * ((len(columns) + 8) * size + abs(deduction.bound))
    floor = deduction.bound - np.minimum(costs, 0).sum() - noise
    order = np.argsort(jobs, kind="stable")
    at, jobs, costs = columns[order], jobs[order], costs[order]
    return Jobs(float(floor), at, jobs, owners[at], weights[at], costs, undone, rooms, rest)
