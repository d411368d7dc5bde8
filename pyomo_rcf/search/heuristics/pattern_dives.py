"""Take the master's largest patterns one by one. At a dead end or a solution, put some back."""

from __future__ import annotations

import numpy as np

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.problem import Floats
from pyomo_rcf.proof.tolerances import SOLVER_FEASIBILITY
from pyomo_rcf.search.heuristics.shared import NOISE
from pyomo_rcf.search.pattern_root import PatternRoot
from pyomo_rcf.search.relaxations.base import pays_to_go_on
from pyomo_rcf.search.relaxations.patterns import is_whole
from pyomo_rcf.search.state import SearchState


class PatternDives:
    def __init__(self, root: PatternRoot, state: SearchState, budget: Budget) -> None:
        assert root.master is not None
        self._root, self._state, self._merged = root, state, root.master.rule.merged
        self._master = root.master.successor(root.master.rule, root.master.multipliers)
        self._random = np.random.default_rng(0)
        self._taken: Floats = np.zeros(0)
        self._ends = 0

    def step(self, node: object = None) -> None:
        master, state, root = self._master, self._state, self._root
        taken = np.r_[self._taken, np.zeros(master.patterns.shape[1] - len(self._taken))]
        master.hold(*self._box(taken), master.multipliers, taken)

        def is_enough() -> bool:
            value = master.optimum.value
            is_near = not pays_to_go_on(value - master.bound, value - root.bound)
            return value <= state.bound + 1e-9 * abs(value) or (is_near and value <= state.limit)

        master.generate(state.limit, is_enough)
        optimum = master.optimum
        if optimum.loose is None or optimum.misses or master.bound > state.limit:
            self._put_back(taken)
        elif is_whole(times := master.times()):
            if (point := root.assemble(master.patterns, times, optimum.loose)) is not None:
                state.consider(point)
            self._put_back(np.rint(times))
        else:
            # How many copies stay empty follows from the others.
            is_single = self._merged.kind_counts[master.kinds] == 1
            times *= is_single | (np.diff(master.patterns.indptr) > 1)
            self._taken = np.floor(times + SOLVER_FEASIBILITY)
            noise = 1 + NOISE * self._random.random(len(times)) * (self._ends > 0)
            self._taken[((times - self._taken) * noise).argmax()] += 1

    def _put_back(self, taken: Floats) -> None:
        master, root = self._master, self._root.master
        assert root is not None
        self._ends += 1
        self._taken = 1.0 * self._random.binomial(taken.astype(int), self._random.random())
        if master.is_crowded:
            at = np.flatnonzero(self._taken)
            self._master = master.successor(master.rule, root.multipliers, master.patterns[:, at])
            self._taken = self._taken[at]

    def _box(self, taken: Floats) -> tuple[Floats, Floats]:
        """For the copies that have no pattern yet: what the linking rows leave room for."""
        merged, problem = self._merged, self._merged.problem
        used = self._master.patterns @ taken
        left = merged.counts - np.r_[used[merged.starts[:-1]][merged.owners], 0 * merged.loose]
        rooms = problem.row_upper - problem.matrix @ (used + left * problem.lower)
        rows, entries = problem.matrix.indices, problem.matrix.data
        is_packing = np.bincount(rows, entries < 0, problem.row_count) == 0
        widths = np.full(problem.column_count, np.inf)
        own = np.where(is_packing[rows], rooms[rows] / entries + SOLVER_FEASIBILITY, np.inf)
        np.minimum.at(widths, problem.entry_columns, np.floor(own).clip(0))
        widths[merged.first_loose :], widths[left == 0] = np.inf, np.inf
        return problem.lower, np.minimum(problem.upper, problem.lower + widths)
