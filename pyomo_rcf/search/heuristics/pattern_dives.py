"""Round the master's optimum step by step. At a dead end or a solution, put some patterns back."""

from __future__ import annotations

import math

import numpy as np

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.patterns.master_rule import MasterRule
from pyomo_rcf.proof.patterns.rule import PatternRule
from pyomo_rcf.proof.problem import Floats
from pyomo_rcf.proof.tolerances import SOLVER_FEASIBILITY
from pyomo_rcf.search.heuristics.shared import NOISE
from pyomo_rcf.search.pattern_root import PatternRoot
from pyomo_rcf.search.relaxations.base import pays_to_go_on, pays_to_rebuild
from pyomo_rcf.search.relaxations.patterns import OpenNode, PatternTrees, is_whole, thinned
from pyomo_rcf.search.route_root import RouteRoot
from pyomo_rcf.search.state import SearchState

# A dive under a tree's limit tries another way at so many dead ends, before it is given up.
_SECOND_TRIES = 4
# Of the fractional columns, a step rounds up this share.
_AT_ONCE = 0.04


# Whether it is a column, and its number or the pattern's.
_Rounded = tuple[bool, int]


class PatternDives:
    """One goes on from the root, for any better solution. Others in turn start from the tree's
    latest node, and keep within its limit.
    """

    def __init__(self, root: PatternRoot | RouteRoot, state: SearchState, budget: Budget) -> None:
        master, self._trees, self._state = root.master, root.trees, state
        problem, self._budget = master.rule.merged.problem, budget
        top = OpenNode(
            master, master.rule, master.multipliers, problem.lower, problem.upper, math.inf
        )
        self._random = np.random.default_rng(0)
        self._free: _Dive = _Dive(top, self._trees, state, self._random)
        self._aimed: _Dive | None = None
        self._ends, self._lead = 0, 0.0

    @property
    def promise(self) -> float:
        """A dive gains nothing before its end, and the first few mostly decide."""
        return 1 / (1 + (self._ends + self._free.ends) / _SECOND_TRIES)

    def step(self, node: object = None) -> None:
        latest, started = self._trees.latest, self._budget.work
        if not self._free.ends:
            return self._free.step()
        if self._aimed is None and latest and latest.bound <= self._state.limit and self._lead > 0:
            self._aimed = _Dive(latest, self._trees, self._state, self._random, _SECOND_TRIES)
        dive = self._aimed if self._aimed and self._lead > 0 else self._free
        dive.step()
        self._lead += (self._budget.work - started) * (1 if dive is self._free else -1 / 2)
        if dive is self._aimed and (dive.ends > 1 or dive.limit < self._state.bound):
            self._aimed, self._ends = None, self._ends + 1


class _Dive:
    def __init__(
        self,
        node: OpenNode,
        trees: PatternTrees,
        state: SearchState,
        random: np.random.Generator,
        second_tries: int = 0,
    ) -> None:
        self._node, self._trees, self._state, self._random = node, trees, state, random
        self._master, self._merged = (
            node.master.successor(node.rule, node.multipliers),
            node.rule.merged,
        )
        self._taken: Floats = np.zeros(0)
        self._lower, self._second_tries, self.ends = node.lower, second_tries, 0
        # What was rounded up last, with the patterns and the bounds before that.
        self._last: tuple[_Rounded, Floats, Floats] | None = None
        self._failed: list[_Rounded] = []

    @property
    def limit(self) -> float:
        return min(self._node.limit, self._state.limit)

    def step(self) -> None:
        master, state, limit = self._master, self._state, self.limit
        taken = np.r_[self._taken, np.zeros(master.patterns.shape[1] - len(self._taken))]
        lower, upper = self._box(taken)
        master.hold(lower, upper, master.multipliers, taken)

        def is_enough() -> bool:
            value, least = master.optimum.value, max(state.bound, master.bound)
            is_near = not pays_to_go_on(value - master.bound, value - state.bound)
            return value <= least + 1e-6 * abs(value) or (is_near and value <= limit)

        master.generate(limit, is_enough)
        optimum = master.optimum
        if optimum.loose is None or optimum.misses or master.bound > limit:
            self._turn_back(taken)
        elif is_whole(times := master.times()):
            if (point := self._trees.assemble(master.patterns, times, optimum.loose)) is not None:
                state.consider(point)
            self._put_back(np.rint(times))
        elif self._round_columns(times):
            self._thin_out(lower, upper)
        else:
            self._round_patterns(times, taken)

    def _thin_out(self, lower: Floats, upper: Floats) -> None:
        """In the box before the last step, which may yet be taken back. Rows may then fit again."""
        rule, multipliers, limit = self._master.rule, self._master.multipliers, self.limit
        assert isinstance(rule, PatternRule)
        rule.offer(multipliers, lower, upper)
        if pays_to_rebuild(rule.narrow(limit)) and self._last:
            self._renew(
                thinned(rule, multipliers, lower, upper, limit, self._trees.budget) or rule,
                multipliers,
            )
            self._last = self._last[0], self._taken, self._last[2]
            self._failed = [own for own in self._failed if own[0]]

    def _renew(self, rule: MasterRule, multipliers: Floats) -> None:
        at = np.flatnonzero(self._taken)
        self._master = self._master.successor(rule, multipliers, self._master.patterns[:, at])
        self._taken = self._taken[at]

    def _round_columns(self, times: Floats) -> bool:
        """Of single copies, whose whole pattern would be too much at once."""
        merged, means = self._merged, self._master.patterns @ times
        at = merged.of_means.fractional(means)
        parts = self._noisy(means[at] % 1) * ~np.isin(at, [j for own, j in self._failed if own])
        if parts.max(initial=0) <= 0:
            return False
        order = np.argsort(-parts, kind="stable")[
            : 1 + int(_AT_ONCE * len(at)) * (not self._failed)
        ]
        # Two columns above one half fit together in a row that takes one.
        at = at[np.r_[order[:1], order[1:][means[at[order[1:]]] % 1 > 2 / 3]]]
        self._last, self._lower = ((True, int(at[0])), self._taken, self._lower), self._lower.copy()
        self._lower[at] = np.ceil(means[at])
        return True

    def _round_patterns(self, times: Floats, taken: Floats) -> None:
        master = self._master
        # How many copies stay empty follows from the others.
        is_single = self._merged.kind_counts[master.kinds] == 1
        times = times * (is_single | (np.diff(master.patterns.indptr) > 1))
        self._taken = np.floor(times + SOLVER_FEASIBILITY)
        parts = self._noisy(times - self._taken)
        parts[[k for is_column, k in self._failed if not is_column]] = 0
        if parts.max() <= SOLVER_FEASIBILITY:
            return self._put_back(taken)
        self._last = (False, pattern := int(parts.argmax())), taken, self._lower
        self._taken[pattern] += 1

    def _noisy(self, parts: Floats) -> Floats:
        return parts * (1 + NOISE * self._random.random(len(parts)) * (self.ends > 0))

    def _turn_back(self, taken: Floats) -> None:
        if self._last is None or len(self._failed) >= self._second_tries:
            return self._put_back(taken)
        (rounded, self._taken, self._lower), self._last = self._last, None
        self._failed.append(rounded)

    def _put_back(self, taken: Floats) -> None:
        master, self._last, self._failed = self._master, None, []
        self.ends, self._lower = self.ends + 1, self._node.lower
        self._taken = 1.0 * self._random.binomial(taken.astype(int), self._random.random())
        if master.is_crowded or master.rule is not self._node.rule:
            self._renew(self._node.rule, self._node.multipliers)

    def _box(self, taken: Floats) -> tuple[Floats, Floats]:
        """For the copies that have no pattern yet: what the linking rows leave room for."""
        merged, problem, lower = self._merged, self._merged.problem, self._lower
        used = self._master.patterns @ taken
        left = merged.counts - np.r_[used[merged.starts[:-1]][merged.owners], 0 * merged.loose]
        rooms = problem.row_upper - problem.matrix @ (used + left * lower)
        rows, entries = problem.matrix.indices, problem.matrix.data
        is_packing = np.bincount(rows, entries < 0, problem.row_count) == 0
        widths = np.full(problem.column_count, np.inf)
        own = np.where(is_packing[rows], rooms[rows] / entries + SOLVER_FEASIBILITY, np.inf)
        np.minimum.at(widths, problem.entry_columns, np.floor(own).clip(0))
        widths[merged.first_loose :], widths[left == 0] = np.inf, np.inf
        box = lower, np.minimum(self._node.upper, lower + widths)
        lower, upper = np.where((left == 0) & (merged.counts == 1), used, box)
        return lower, upper
