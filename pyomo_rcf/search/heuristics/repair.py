"""Repair a relaxed solution of the blocks: settle the switches, then give each job one column."""

from __future__ import annotations

import numpy as np

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.blocks.partition import Blocks
from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem
from pyomo_rcf.search.block_root import BlockRoot
from pyomo_rcf.search.heuristics.shared import NOISE, WORK_AN_ENTRY
from pyomo_rcf.search.heuristics.shifts import ShiftSearch
from pyomo_rcf.search.relaxations.base import CLEARLY_FRACTIONAL
from pyomo_rcf.search.relaxations.blocks import BlockRelaxation
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.search.tree import Node

# Good solutions nearly always take one of a job's few best options, or one that the mean uses.
_OPTIONS_A_JOB = 5
# The first search reads this many entries for each option, enough to pass several local optima.
_ENTRIES_AN_OPTION = 500


class Repair:
    """A job is an assignment row, and its options are the columns that can do all of it."""

    def __init__(self, root: BlockRoot, state: SearchState, budget: Budget) -> None:
        self._root, self._state, self._budget = root, state, budget
        found, self._calls, self._failures = root.decomposition, 0, 0
        self._searches = 0
        self._jobs = np.empty_like(found.assignments)
        self._jobs[found.blocks.core.columns] = found.assignments

    def step(self, node: Node | None) -> None:
        """From the mean of the relaxed solutions in the node's parent."""
        node, self._calls = node or self._root.whole_node(), self._calls + 1
        self._budget.spend(600 + node.relaxation.core.problem.matrix.nnz / 100)
        if not isinstance(node.relaxation, BlockRelaxation) or node.parent is None:
            return
        blocks, mean, multipliers = node.relaxation.blocks, node.parent.point, node.parent.start
        assert mean is not None
        problem, jobs = blocks.problem, self._jobs[blocks.core.columns]
        point, is_open = with_switches_settled(blocks, mean, self._calls)
        needs = np.where(np.isfinite(problem.row_upper), problem.row_upper, problem.row_lower)[jobs]
        if not len(at := np.flatnonzero(is_open & (jobs >= 0) & (problem.upper >= 0.999 * needs))):
            return
        point[: blocks.first_switch][jobs[: blocks.first_switch] >= 0] = 0
        sales, sold, sellers = _room_for_sale(problem, is_open & (jobs < 0))
        point[sellers] = problem.lower[sellers]
        options = at, jobs[at], needs[at], np.clip(mean[at] / needs[at], 0, 1)
        search, at = _search(blocks, options, self._failures, multipliers, point, sales)
        self._searches += 1
        search.run(_ENTRIES_AN_OPTION * len(at) * self._searches**0.5)
        self._budget.spend(WORK_AN_ENTRY * search.work)
        self._failures = self._failures + 1 if search.best_cost == np.inf else self._failures // 2
        if search.best_cost < np.inf:
            taken = at[np.asarray(search.best)]
            point[taken[taken >= 0]] = needs[taken[taken >= 0]]
            sizes = abs(problem.matrix.data[problem.matrix.indptr[sellers]])
            units = problem.violations(point)[sold] / sizes
            point[sellers] += np.where(problem.integer[sellers], np.ceil(units - 1e-9), units)
            if problem.objective(point) < self._state.value:
                self._state.consider(blocks.core.full_point(point))


def _search(
    blocks: Blocks, options: tuple, failures: int, duals: Floats, point: Floats, sales: Floats
) -> tuple[ShiftSearch, Indices]:
    """Over each job's most promising options, whose columns it also returns, or -1 for none."""
    (at, jobs, amounts, shares), problem = options, blocks.problem
    part, homes = problem.with_columns(at), blocks.owners[at]
    guides, weights = part.reduced_costs(duals) * amounts, blocks.weights[at] * amounts
    # A block's room is worth what its doubtful items gain.
    doubts = shares * (1.001 - shares) + 1e-9
    gains = np.bincount(homes, doubts * np.maximum(-guides, 0))
    prices = gains / (np.bincount(homes, doubts * abs(weights)) + 1e-100)
    # A job that may stay undone has one more option, which costs and weighs nothing.
    optional = np.unique(jobs[problem.row_lower[jobs] <= 0])
    shares = np.r_[shares, 1 - np.bincount(jobs, shares)[optional]]
    jobs, guides = np.r_[jobs, optional], np.r_[guides + prices[homes] * weights, 0 * optional]
    order = np.lexsort((np.where(shares > CLEARLY_FRACTIONAL, -1e30 * shares, guides), jobs))
    ranks = np.arange(len(order)) - np.searchsorted(jobs[order], jobs[order])
    order, ranks = (own[ranks < _OPTIONS_A_JOB * (1 + failures // 3)] for own in (order, ranks))
    is_real, own, guides = order < len(at), np.minimum(order, len(at) - 1), guides[order]

    is_job = np.bincount(jobs, minlength=problem.row_count) > 0
    scale, matrix = amounts[own] * is_real, part.matrix[:, own]
    matrix.data *= np.repeat(scale, np.diff(matrix.indptr)) * ~is_job[matrix.indices]
    matrix.eliminate_zeros()
    ends = np.array([problem.row_lower, problem.row_upper])
    noise, outward = 1e-13 * (problem.magnitudes @ abs(point) + abs(ends)), np.array([[-1], [1]])
    lower, upper = ends - problem.matrix @ point + outward * np.where(is_job, np.inf, noise)
    # Cheap options crowd every block, so after a failure room costs what it is worth.
    costs = part.cost * amounts + prices[homes] * weights * (failures > 0)
    columns = Problem(costs[own] * is_real, 0.0, matrix, lower, upper, scale, scale, is_real)

    # At first, breaking a row by a usual entry costs as much as a usual second choice.
    regrets = abs(np.diff(guides))[ranks[1:] == 1]
    sizes = np.bincount(matrix.indices, abs(matrix.data), len(is_job)) + (columns.row_sizes == 0)
    regret = regrets.sum() / max(1, len(regrets)) or 1.0
    penalties = abs(duals) + regret * np.maximum(columns.row_sizes, 1) / sizes
    used = np.flatnonzero(blocks.rows[: len(prices)] >= 0)
    penalties[blocks.rows[used]] += prices[used]
    homes, firsts = np.where(is_real, homes[own], len(blocks.kinds)), np.flatnonzero(ranks == 0)
    search = ShiftSearch(columns, firsts, homes, guides, sales, penalties)
    return search, np.where(is_real, at[own], -1)


def with_switches_settled(blocks: Blocks, mean: Floats, attempt: int) -> tuple[Floats, Mask]:
    """The rounded mean, with switches that meet their row, and the other columns that may move."""
    problem, first = blocks.problem, blocks.first_switch
    point = np.where(problem.integer, np.rint(mean), mean)
    shares, weights = mean[first:], blocks.weights[first:]
    noise = np.random.default_rng(attempt).uniform(-NOISE, NOISE, len(shares)) * (attempt > 1)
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
    least_loads = weights * problem.lower[:first] + np.minimum(weights, 0) * widths
    room -= np.bincount(owners, least_loads, len(room))
    is_held = blocks.held_at[:first] == states[owners]
    is_held |= (weights * np.minimum(widths, 1) > room[owners]) & (weights > 0)
    point[:first][is_held] = problem.lower[:first][is_held]
    return point, np.r_[~is_held & (widths > 0), np.zeros(len(switches), bool)]


def _room_for_sale(problem: Problem, is_free: Mask) -> tuple[Floats, Indices, Indices]:
    """The amount, price and step by row, and the rows with the cheapest column that eases each."""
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
    return sales, np.flatnonzero(sellers >= 0), sellers[sellers >= 0]
