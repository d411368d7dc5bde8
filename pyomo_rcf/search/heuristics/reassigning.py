"""Tabu search for assignment models, on the cheap columns, with a price on each overload.

A move sends a job to another agent, and perhaps one of that agent's jobs on to a third. It is a
short ejection chain (Yagiura, Ibaraki and Glover 2004).
"""

from __future__ import annotations

import numpy as np

from pyomo_rcf.duals.root_node import RootNode
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.problem import Floats, Indices, Mask, ranges
from pyomo_rcf.search.heuristics.greedy import cheapest_of
from pyomo_rcf.search.state import SearchState

_COLUMNS_A_JOB, _LEAST_FOR_EACH_JOB = 4, 2
_FIRST_MOVES = 100
_STEPS_A_TURN, _STEPS_A_TRY = 25, 150
_TABU_STEPS = 2, 5


class Reassigning:
    """Each row that is no knapsack is a job, which takes one column. A knapsack is an agent."""

    @staticmethod
    def suits(node: RootNode) -> bool:
        if not node.knapsacks or not node.problem.binary.all():
            return False
        jobs = node.problem.with_rows(np.flatnonzero(_is_job(node)))
        has_sides = (jobs.row_upper == 1) | (jobs.row_lower == 1)
        is_once = (np.diff(jobs.matrix.indptr) == 1).all() and (jobs.matrix.data == 1).all()
        return bool(is_once and has_sides.all() and jobs.row_sizes.all())

    def __init__(self, node: RootNode, state: SearchState, budget: Budget) -> None:
        self._state, self._budget = state, budget
        self._count, self._random = node.problem.column_count, np.random.default_rng(0)
        problem, root, knapsacks = node.problem, node.root, node.knapsacks
        jobs = problem.with_rows(np.flatnonzero(_is_job(node)))
        # A job that may stay undone gets a column that costs and weighs nothing, at a last agent.
        optional, duals = np.flatnonzero(jobs.row_lower <= 0), root.duals[_is_job(node)]
        job = np.r_[jobs.matrix.indices, optional]
        agent, weight = np.full(len(job), len(knapsacks)), np.zeros(len(job))
        self._capacities, self._prices = np.zeros((2, len(knapsacks) + 1))
        for k, knapsack in enumerate(knapsacks):
            # The knapsack's own weights are rounded down.
            row, by_row = knapsack.row, problem.by_row
            entries = by_row.data[by_row.indptr[row] : by_row.indptr[row + 1]]
            agent[knapsack.columns], weight[knapsack.columns] = k, abs(entries)
            side = problem.row_upper[row] if entries[0] > 0 else -problem.row_lower[row]
            self._capacities[k], self._prices[k] = side, abs(root.duals[row])
        reduced = np.r_[problem.reduced_costs(root.duals), -duals[optional]]
        at = self._columns = _cheap_columns(reduced, job, jobs.row_count)
        self._job, self._agent, self._weight = job[at], agent[at], weight[at]
        self._cost = np.r_[problem.cost, np.zeros(len(optional))][at]
        self._noise = abs(reduced[at]).mean()
        shares = np.r_[root.point, 1 - (jobs.matrix @ root.point)[optional]][at]
        order = np.lexsort((-shares, self._job))
        self._chosen = order[np.searchsorted(self._job[order], np.arange(jobs.row_count))]
        self._best: tuple[float, Indices] | None = None
        usual = self._prices.mean() or (abs(self._cost).mean() or 1) / (weight.mean() or 1)
        self._first_surcharges = np.maximum(self._prices, usual / 2) / 2
        self._surcharges, self._rise = self._first_surcharges.copy(), 1.15
        self._barred_until, self._steps, self._try_began = np.zeros(len(at)), 0, 0

    def step(self) -> None:
        for _ in range(_STEPS_A_TURN):
            self._steps += 1
            if self._best is not None and self._steps > self._try_began + _STEPS_A_TRY:
                self._chosen, self._try_began = self._best[1].copy(), self._steps
                factors = self._random.uniform(0.3, 1.5, len(self._prices))
                self._surcharges = self._first_surcharges * factors
                self._rise = self._random.uniform(1.1, 1.4)
            chosen = self._chosen
            loads = np.bincount(self._agent[chosen], self._weight[chosen], len(self._prices))
            if (is_over := loads > self._capacities).any():
                self._surcharges *= np.where(is_over, self._rise, 0.998)
                self._surcharges = np.minimum(self._surcharges, 1e4 * self._first_surcharges)
            else:
                self._surcharges *= 0.6
                self._keep_if_best()
            for column in self._best_move(loads - self._capacities):
                until = self._steps + self._random.integers(*_TABU_STEPS)
                self._barred_until[chosen[self._job[column]]] = until
                chosen[self._job[column]] = column

    def _keep_if_best(self) -> None:
        cost = float(self._cost[self._chosen].sum())
        if self._best is None or cost < self._best[0]:
            self._try_began = self._steps
            columns, point = self._columns[self._chosen], np.zeros(self._count)
            point[columns[columns < self._count]] = 1
            self._state.consider(point)
        if self._best is None or cost <= self._best[0]:
            self._best = cost, self._chosen.copy()

    def _best_move(self, excess: Floats) -> list[int]:
        """The columns to take: one, or two that leave the agent between them about as full."""
        agent, weight, penalties = self._agent, self._weight, self._prices + self._surcharges

        def fine(agents: Indices, before: Floats, change: Floats) -> Floats:
            return penalties[agents] * (np.maximum(before + change, 0) - np.maximum(before, 0))

        replaced = self._chosen[self._job]
        home, freed, dearer = agent[replaced], weight[replaced], self._cost - self._cost[replaced]
        dearer[self._barred_until > self._steps] = dearer[self._chosen] = np.inf
        leaving = dearer + fine(home, excess[home], -freed)
        shifts = leaving + fine(agent, excess[agent], weight)
        promise = leaving + self._prices[agent] * weight
        firsts = cheapest_of(promise + self._noise * self._random.random(len(agent)), _FIRST_MOVES)
        by_home = np.argsort(home, kind="stable")
        starts = np.searchsorted(home[by_home], np.arange(len(excess) + 1))
        sizes = np.diff(starts)[agent[firsts]]
        first, second = np.repeat(firsts, sizes), by_home[ranges(starts[agent[firsts]], sizes)]
        self._budget.work += 150 + len(agent) / 10 + len(first) / 40
        between, last = agent[first], agent[second]
        chains = (
            leaving[first]
            + dearer[second]
            + fine(between, excess[between], weight[first] - freed[second])
            + fine(last, excess[last] - freed[first] * (last == home[first]), weight[second])
        )
        if len(chains) and chains[k := chains.argmin()] < shifts.min():
            return [first[k], second[k]]
        return [int(shifts.argmin())] if shifts.min() < np.inf else []


def _is_job(node: RootNode) -> Mask:
    """Not the knapsacks, and not the rows that can never be full."""
    problem = node.problem
    is_job = (problem.row_lower > 0) | (problem.magnitudes.sum(axis=1) > problem.row_upper)
    is_job |= problem.row_upper == 1
    is_job[[knapsack.row for knapsack in node.knapsacks]] = False
    return is_job


def _cheap_columns(reduced: Floats, job: Indices, jobs: int) -> Indices:
    order = np.lexsort((reduced, job))
    ranks = np.arange(len(job)) - np.searchsorted(job[order], job[order])
    own = order[ranks < _LEAST_FOR_EACH_JOB]
    return np.union1d(own, cheapest_of(reduced, _COLUMNS_A_JOB * jobs))
