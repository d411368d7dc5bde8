"""Local search in which each job takes one option, and each other row is a penalty. Compiled.

A move shifts a job, and perhaps a second one out of the block that it enters: a short ejection
chain. The penalties rise on the rows that a local optimum breaks, and fall once it breaks none
(Yagiura, Ibaraki and Glover 2004).
"""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from pyomo_rcf.proof.problem import Floats, Indices, Problem, int32

with suppress(ImportError):
    import cython

INF = math.inf
# The most that one local optimum changes a penalty by, as a share.
_REWEIGHING = 0.5
# The options of a block that one move looks at: few for a quick first solution, and then more.
_FEW_EJECTED, _MOST_EJECTED = 30, 200


class ShiftSearch:
    def __init__(
        self,
        options: Problem,
        firsts: Indices,
        homes: Indices,
        guides: Floats,
        sales: Floats,
        penalties: Floats,
    ) -> None:
        """Each job starts at the first of its options. Each has a home block and a guiding cost.

        ``sales`` says by row how much more room is for sale, its price, and its step or zero.
        """
        matrix = options.matrix
        self.costs, self.guides, self.entries = options.cost, guides, matrix.data
        self.starts, self.rows = int32(matrix.indptr), int32(matrix.indices)
        self.row_lower, self.row_upper = options.row_lower, options.row_upper
        self.for_sale, self.prices, self.steps = sales
        self.job_starts, self.homes = int32(np.r_[firsts, len(homes)]), int32(homes)
        self.jobs = int32(np.repeat(np.arange(len(firsts)), np.diff(self.job_starts)))
        self.home_starts = int32(np.r_[0, np.bincount(homes).cumsum()])
        self.by_home = int32(np.argsort(homes, kind="stable"))
        self.chosen, self.best = int32(firsts), int32(firsts)
        self.activity = matrix @ (np.bincount(firsts, minlength=len(homes)) + 0.0)
        self.penalties, self.first_penalties = penalties.copy(), penalties
        self.best_cost, self.work, self.seed = INF, 0.0, len(homes)
        self.noise = 1e-9 * abs(options.cost[firsts]).mean() + 1e-12 * penalties.mean()

    def run(self, work: float) -> None:
        with cython.nogil:
            self._run(work)

    def _run(self, work: float) -> None:
        end, count, option, idle = self.work + work, len(self.jobs), 0, 0
        while self.work < end:
            has_moved = self.chosen[self.jobs[option]] != option and self._improve(option)
            option, idle = (option + 1) % count, 0 if has_moved else idle + 1
            self.work += 1
            if idle >= count:
                self._reweigh()
                option, idle = int(self._random() * count), 0

    def _improve(self, option: int) -> bool:
        job, home = self.jobs[option], self.homes[option]
        old = self.chosen[job]
        change = self._change(old, -1.0, True)
        entering = self._change(option, 1.0, True)
        change += entering
        self.chosen[job] = option
        if change < -self.noise:
            return True
        # Making room in the new home pays only for a better guide, or for a fine that goes.
        hope = min(0.0, change - entering + self.costs[old])
        if entering > self.costs[option] and self.guides[option] + hope < self.guides[old]:
            first = self.home_starts[home]
            size = self.home_starts[home + 1] - first
            for at in range(min(size, _MOST_EJECTED if self.best_cost < INF else _FEW_EJECTED)):
                second = self.by_home[first + (self.seed + option + at) % size]
                other = self.jobs[second]
                if self.chosen[other] != second or other == job:
                    continue
                leaving = change + self._change(second, -1.0, True)
                for third in range(self.job_starts[other], self.job_starts[other + 1]):
                    is_cheap = leaving + self.costs[third] < -self.noise
                    if is_cheap and leaving + self._change(third, 1.0, False) < -self.noise:
                        self._change(third, 1.0, True)
                        self.chosen[other] = third
                        return True
                self._change(second, 1.0, True)
        self._change(option, -1.0, True)
        self._change(old, 1.0, True)
        self.chosen[job] = old
        return False

    def _reweigh(self) -> None:
        is_feasible, cost = True, 0.0
        for i in range(len(self.activity)):
            if self._excess(i, self.activity[i]) > self.for_sale[i]:
                is_feasible = False
                grown = self.penalties[i] * (1 + _REWEIGHING * self._random())
                self.penalties[i] = min(grown, 1e6 * self.first_penalties[i])
            cost += self._fine(i, self.activity[i])
        self.work += len(self.activity)
        if not is_feasible:
            return
        for i in range(len(self.activity)):
            shrunk = self.penalties[i] * (1 - _REWEIGHING * self._random())
            self.penalties[i] = max(shrunk, 1e-3 * self.first_penalties[i])
        for job in range(len(self.chosen)):
            cost += self.costs[self.chosen[job]]
        if cost < self.best_cost - self.noise:
            self.best_cost = cost
            for job in range(len(self.chosen)):
                self.best[job] = self.chosen[job]

    def _excess(self, row: int, activity: float) -> float:
        return max(activity - self.row_upper[row], self.row_lower[row] - activity)

    def _fine(self, row: int, activity: float) -> float:
        excess = self._excess(row, activity)
        if excess <= 0:
            return 0.0
        bought = min(excess, self.for_sale[row])
        beyond = (excess - bought) * (self.penalties[row] + self.prices[row])
        if self.steps[row] > 0:
            bought = -(-bought // self.steps[row]) * self.steps[row]
        return bought * self.prices[row] + beyond

    def _change(self, option: int, sign: float, is_made: bool) -> float:
        """What taking or dropping an option adds to the cost and the fines."""
        change = sign * self.costs[option]
        for e in range(self.starts[option], self.starts[option + 1]):
            row = self.rows[e]
            after = self.activity[row] + sign * self.entries[e]
            change += self._fine(row, after) - self._fine(row, self.activity[row])
            if is_made:
                self.activity[row] = after
        self.work += 1 + self.starts[option + 1] - self.starts[option]
        return change

    def _random(self) -> float:
        """Park and Miller's minimal standard generator."""
        self.seed = self.seed * 48271 % 2147483647
        return self.seed / 2147483647.0
