"""Repair a relaxed solution of the blocks: settle the switches, then give each job one column."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pyomo_rcf.duals.ascent import K
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.blocks.partition import Blocks
from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem
from pyomo_rcf.search.heuristics.shifts import ShiftSearch
from pyomo_rcf.search.relaxations.blocks import BlockRelaxation
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.search.tree import Node

_OPTIONS_A_JOB = K("OPT", 5)
# The search counts the entries that it reads.
_WORK_AN_ENTRY, _ENTRIES_AN_OPTION = 1 / 200, K("EPO", 500)


class Repair:
    def __init__(self, assignments: Indices, state: SearchState, budget: Budget) -> None:
        """``assignments`` has each column's assignment row among the blocks' rows, or -1."""
        self._assignments, self._state, self._budget = assignments, state, budget
        self._random, self._calls = np.random.default_rng(0), 0

    def step(self, node: Node) -> None:
        """From the mean of the relaxed solutions in the node's parent."""
        relaxation, parent = node.relaxation, node.parent
        if not isinstance(relaxation, BlockRelaxation) or parent is None or parent.point is None:
            return
        blocks, problem, mean = relaxation.blocks, relaxation.blocks.problem, parent.point
        self._budget.spend(600 + problem.matrix.nnz / 100)
        self._calls += 1
        point, is_open = with_switches_settled(
            blocks, mean, self._noise(len(mean) - blocks.first_switch)
        )
        rows = self._assignments[blocks.core.columns]
        need = np.where(np.isfinite(problem.row_upper), problem.row_upper, problem.row_lower)
        at = np.flatnonzero(is_open & (rows >= 0) & (problem.upper >= 0.999 * need[rows]))
        if not len(at):
            return
        point[: blocks.first_switch][rows[: blocks.first_switch] >= 0] = 0
        sales, sellers = _room_for_sale(problem, is_open & (rows < 0))
        point[sellers[sellers >= 0]] = problem.lower[sellers[sellers >= 0]]
        jobs = np.unique(rows[at])
        search, at = self._search(blocks, parent.start, mean, at, rows, need, point, sales)
        search.run(_ENTRIES_AN_OPTION * len(at) * self._calls**0.5)
        self._budget.spend(_WORK_AN_ENTRY * search.work)
        if search.best_cost == np.inf:
            return
        taken = at[np.asarray(search.best)]
        point[taken[taken >= 0]] = need[rows[taken[taken >= 0]]]
        sold = np.flatnonzero(sellers >= 0)
        units = (
            problem.violations(point)[sold] / abs(np.ravel(problem.matrix[sold, sellers[sold]]))
            if len(sold)
            else 0
        )
        point[sellers[sold]] += np.where(
            problem.integer[sellers[sold]], np.ceil(units - 1e-9), units
        )
        if problem.objective(point) < self._state.value:
            self._state.consider(blocks.core.full_point(point))

    def _noise(self, count: int) -> Floats:
        return self._random.uniform(-0.3, 0.3, count) * (self._calls > 1)

    def _search(self, blocks, multipliers, mean, at, rows, need, point, sales):
        problem = blocks.problem
        part, amounts = problem.with_columns(at), need[rows[at]]
        guides = part.reduced_costs(multipliers) * amounts
        # A block's room is worth what its items gain, at the margin.
        homes, weights = blocks.owners[at], blocks.weights[at] * amounts
        shares = np.clip(mean[at] / amounts, 0, 1)
        doubts = shares * (1 - shares) + 1e-3 * shares + 1e-9
        prices = np.bincount(homes, doubts * np.maximum(-guides, 0)) / np.maximum(
            np.bincount(homes, doubts * abs(weights)), 1e-100
        )
        guides += prices[homes] * weights
        # A job that may stay undone has an option that costs and weighs nothing.
        optional = np.unique(rows[at][problem.row_lower[rows[at]] <= 0])
        left = 1 - np.bincount(rows[at], shares, problem.row_count)[optional]
        job, guides, shares = (
            np.r_[rows[at], optional],
            np.r_[guides, -multipliers[optional] * 0],
            np.r_[shares, left],
        )
        guides[len(at) :] = 0
        order = np.lexsort((np.where(shares > 0.05, -1e30 * shares, guides), job))
        ranks = np.arange(len(order)) - np.searchsorted(job[order], job[order])
        most = _OPTIONS_A_JOB * (1 if self._state.point is not None else self._calls)
        order, ranks = order[ranks < most], ranks[ranks < most]
        is_real, own = order < len(at), np.minimum(order, len(at) - 1)
        scale = amounts[own] * is_real
        is_job = np.zeros(problem.row_count, bool)
        is_job[job] = True
        matrix = part.matrix[:, own]
        matrix.data = (
            matrix.data * np.repeat(scale, np.diff(matrix.indptr)) * ~is_job[matrix.indices]
        )
        matrix.eliminate_zeros()
        activity = problem.matrix @ point
        noise = 1e-13 * (
            problem.magnitudes @ abs(point) + abs(np.where(np.isfinite(need), need, 0))
        )
        sides = (
            np.where(is_job, -np.inf, problem.row_lower - activity - noise),
            np.where(is_job, np.inf, problem.row_upper - activity + noise),
        )
        options = Problem(part.cost[own] * scale, 0.0, matrix, *sides, scale, scale, is_real)
        sizes = np.bincount(matrix.indices, abs(matrix.data), len(is_job)) / np.maximum(
            options.row_sizes, 1
        )
        spread = guides[order] - guides[order][np.flatnonzero(ranks == 0)].repeat(
            np.diff(np.r_[np.flatnonzero(ranks == 0), len(ranks)])
        )
        usual = abs(spread[ranks == 1]).mean() if (ranks == 1).any() else 0
        penalties = abs(multipliers) + K("PEN", 1.0) * (usual or 1.0) / np.where(
            sizes > 0, sizes, 1
        )
        used = np.flatnonzero(blocks.rows[: len(prices)] >= 0)
        penalties[blocks.rows[used]] += prices[used]
        search = ShiftSearch(
            options,
            np.cumsum(ranks == 0) - 1,
            np.where(is_real, homes[own], len(blocks.kinds)),
            guides[order] - K("HOPE", 1.0) * 0,
            np.flatnonzero(ranks == 0),
            sales,
            penalties,
        )
        return search, np.where(is_real, at[own], -1)


def with_switches_settled(blocks: Blocks, mean: Floats, noise: Floats) -> tuple[Floats, Mask]:
    """The rounded mean, with switches that meet their row, and the other columns that may move."""
    problem, first = blocks.problem, blocks.first_switch
    point = np.where(problem.integer, np.rint(mean), mean)
    shares, weights = mean[first:], blocks.weights[first:]
    shares = shares + noise * 4 * shares * (1 - shares)
    switches, (least, most) = 1.0 * (shares > 0.5), blocks.switch_row
    total = weights @ switches
    if not least <= total <= most:
        # Flip the most doubtful of those that help.
        needed = least - total if total < least else most - total
        gains = weights * (1 - 2 * switches) * np.sign(needed)
        order = np.argsort(abs(shares - 0.5), kind="stable")
        order = order[gains[order] > 0]
        flipped = order[: np.searchsorted(gains[order].cumsum(), abs(needed)) + 1]
        switches[flipped] = 1 - switches[flipped]
    point[first:] = switches
    states, owners = np.r_[switches, -2][blocks.switches], blocks.owners
    room = blocks.capacities - blocks.switch_weights * np.maximum(states, 0)
    widths, weights = (problem.upper - problem.lower)[:first], blocks.weights[:first]
    room -= np.bincount(
        owners, weights * problem.lower[:first] + np.minimum(weights, 0) * widths, len(room)
    )
    is_held = blocks.held_at[:first] == states[owners]
    is_held |= (weights * np.minimum(widths, 1) > room[owners]) & (weights > 0)
    point[:first][is_held] = problem.lower[:first][is_held]
    return point, np.r_[~is_held & (widths > 0), np.zeros(len(switches), bool)]


def _room_for_sale(problem: Problem, is_free: Mask) -> tuple[Floats, Indices]:
    """By row: the amount, price and step of the cheapest column that only relieves it, and that."""
    matrix = problem.matrix
    at = np.flatnonzero(is_free & (np.diff(matrix.indptr) == 1) & (problem.cost >= 0))
    rows, entries = matrix.indices[matrix.indptr[at]], matrix.data[matrix.indptr[at]]
    relieves = np.isinf(np.where(entries > 0, problem.row_upper[rows], problem.row_lower[rows]))
    order = np.argsort(-problem.cost[at] / abs(entries), kind="stable")
    at, rows, sizes = (values[order][relieves[order]] for values in (at, rows, abs(entries)))
    sales, sellers = np.zeros((3, problem.row_count)), np.full(problem.row_count, -1)
    widths = (problem.upper - problem.lower)[at]
    sales[:, rows] = sizes * widths, problem.cost[at] / sizes, sizes * problem.integer[at]
    sellers[rows] = at
    return sales, sellers
