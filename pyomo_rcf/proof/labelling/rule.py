"""The block rule over routes. A kind has a copy for each of its routes, which may stay empty."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.derived import DerivedRows
from pyomo_rcf.proof.labelling.oracle import Paths, RouteOracle
from pyomo_rcf.proof.labelling.ways import Ways
from pyomo_rcf.proof.patterns.master_rule import MOST_LISTED, MasterRule
from pyomo_rcf.proof.patterns.merging import Kind, Merged, linked
from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem, common
from pyomo_rcf.proof.routes.sides import Sides

# For the master, from each kind.
_PROPOSED = 60


class RouteRule(MasterRule):
    """Its linking rows are the model's, and then added ones. Arcs have only upper bounds."""

    def __init__(
        self, problem: Problem, is_arc: Mask, firsts: Indices, rows: Indices, kinds: Sequence[Ways]
    ) -> None:
        """Each solution meets these rows, with each column added to its first. No arc is on but
        those of the kinds.
        """
        is_used = (problem.magnitudes[rows].sum(axis=0) > 0) | (problem.cost != 0)
        loose = np.flatnonzero(~is_arc & is_used & ((problem.lower != 0) | (problem.upper != 0)))
        # In the given problem, by row and column of the whole one.
        self.rows, self.columns = rows, np.concatenate([*(ways.columns for ways in kinds), loose])
        whole = problem.with_rows(rows).with_columns(self.columns)
        whole = replace(whole, integer=whole.integer & ~is_arc[self.columns])
        self._base, self._kinds, self.size, first = whole, [], kinds[0].size, 0
        for ways in kinds:
            arcs, first = first + np.arange(len(ways.columns)), first + len(ways.columns)
            copies = np.broadcast_to(
                arcs, (_most_routes(whole, arcs[ways.tails == self.size], self.size), len(arcs))
            )
            self._kinds.append(
                Kind(copies, copies[:, :0], sparse.csr_array((0, len(arcs))), np.zeros(0))
            )
        self._oracles = [
            RouteOracle(ways, problem.cost[ways.columns], len(kinds)) for ways in kinds
        ]
        super().__init__(self._linked(whole))
        # By merged column. A counter and a loose column have no node at either end.
        self.tails, self.heads = np.full((2, self.merged.problem.column_count), self.size)
        for ways, at in zip(kinds, self._arcs, strict=True):
            self.tails[at], self.heads[at] = ways.tails, ways.heads
        # By given column: the merged one, or -1.
        places = np.full(len(firsts), -1)
        places[self.columns] = self.merged.places
        self.places, self.is_arc, self._given = places[firsts], is_arc, problem
        # The prices of the last run, and what it found.
        self._last: list[Any] = []

    def normal_box(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Over the given columns. An arc that is on may be any vehicle's."""
        given, at = self._given, self.places
        lower = np.where(self.is_arc, 0, np.where(at < 0, given.lower, lower[at]))
        return lower, np.where(at < 0, np.where(self.is_arc, 0, given.upper), upper[at])

    def _linked(self, whole: Problem) -> Merged:
        return linked(whole, self._kinds, np.ones(whole.row_count, bool))

    @property
    def _arcs(self) -> list[slice]:
        starts = self.merged.starts.tolist()
        return [slice(start + 1, end) for start, end in zip(starts, starts[1:], strict=False)]

    @property
    def base_row_count(self) -> int:
        return self._base.row_count

    def with_rows(self, rows: DerivedRows) -> RouteRule:
        """These over the whole problem's columns replace its added rows. Both share labels."""
        other = copy.copy(self)
        MasterRule.__init__(other, self._linked(rows.appended_to(self._base)))
        return other

    def fits(self, patterns: sparse.csc_array, lower: Floats, upper: Floats) -> Mask:
        return (upper <= 0) @ patterns == 0

    def _prices(self) -> list[Floats]:
        return [np.where(self._box[1][at] > 0, self.costs[at], np.inf) for at in self._arcs]

    def _find_bests(self) -> None:
        prices = self._prices()
        is_known = bool(self._last) and all(map(np.array_equal, prices, self._last[0]))
        if not is_known:
            found = [own.best(p, _PROPOSED) for own, p in zip(self._oracles, prices, strict=True)]
            self._last[:] = prices, found
        bests, self._paths = zip(*self._last[1], strict=True)
        self._least = np.minimum(bests, 0)
        self.bests = self.costs[self.merged.starts[:-1]] + self._least
        self._collect_work()

    def _collect_work(self) -> None:
        for oracle in self._oracles:
            self.work, oracle.work = self.work + oracle.work, 0.0

    def guesses(self, multipliers: Floats, lower: Floats, upper: Floats) -> sparse.csc_array:
        self.costs, self._box = (
            self.merged.problem.cost - self.transposed @ multipliers,
            (lower, upper),
        )
        self._last.clear()
        pairs = zip(self._oracles, self._prices(), strict=True)
        paths = [oracle.best(prices, _PROPOSED, is_quick=True)[1] for oracle, prices in pairs]
        self._collect_work()
        return self._patterns(paths)

    def cheap_patterns(self, most: int) -> sparse.csc_array:
        return self._patterns(self._paths)

    def excesses(self) -> Floats:
        """By column: the least of a route with that arc, and zero for the others."""
        excess = np.zeros(len(self.costs))
        for oracle, at, least in zip(self._oracles, self._arcs, self._least, strict=True):
            excess[at] = oracle.through_arcs() - least
        self._collect_work()
        return excess

    def thresholds(self) -> Floats:
        """By column: the least cost with that arc on."""
        return self._beyond_bound(self.excesses())

    def narrow(self, limit: float) -> Mask:
        upper = self._box[1]
        if self.bound > -math.inf:
            upper[self.excesses() > self._gap(limit)] = 0
        return upper > 0

    def listed_routes(
        self, limit: float, drops_dearer: bool, most: int = MOST_LISTED
    ) -> tuple[Problem, sparse.csc_array] | None:
        """The solutions within the limit, over the loose columns and these routes, unless they are
        more than ``most``. It has only the model's rows.

        With ``drops_dearer``, it has for each solution one with the same nodes on each route,
        and no higher cost.
        """
        if self.bound == -math.inf:
            return None
        drops_dearer, found = drops_dearer and self._has_only_rows_on_nodes(), []
        for oracle, at, least in zip(self._oracles, self._arcs, self._least, strict=True):
            paths = oracle.within(
                self._gap(limit) + least, self._box[1][at] > 0, drops_dearer, most
            )
            self._collect_work()
            if paths is None:
                return None
            found.append(paths)
            most -= len(paths[0]) - 1
        patterns, merged = self._patterns(found), self.merged
        rows = np.r_[: self.base_row_count, len(merged.linking) : merged.problem.row_count]
        return self._listed_problem(patterns, rows), patterns

    def visits(self, patterns: sparse.csc_array) -> sparse.csr_array:
        """By node and route."""
        at = np.flatnonzero(self.tails < self.size)
        shape = self.size, len(self.tails)
        return sparse.csr_array(
            sparse.csr_array((np.ones(len(at)), (self.tails[at], at)), shape) @ patterns
        )

    def _has_only_rows_on_nodes(self) -> bool:
        """In each, a kind's arcs out of a node have the same entry, or else those into it."""
        problem, is_fit = self._base, np.ones(self._base.row_count, bool)
        for kind, oracle in zip(self._kinds, self._oracles, strict=True):
            entries, by_end = problem.matrix[:, kind.copies[0]].tocoo(), []
            for ends in oracle.ways.tails, oracle.ways.heads:
                keys, groups, sizes = np.unique(
                    entries.row.astype(np.int64) * (self.size + 1) + ends[entries.col],
                    False,
                    True,
                    True,
                )
                is_odd = sizes != np.bincount(ends)[keys % (self.size + 1)]
                is_odd |= np.isnan(common(groups, entries.data, len(keys), np.nan))
                by_end.append(np.bincount(keys // (self.size + 1), is_odd, len(is_fit)) == 0)
            is_fit &= by_end[0] | by_end[1]
        return bool(is_fit.all())

    def _patterns(self, found: Sequence[Paths]) -> sparse.csc_array:
        """Each kind's empty route, and then these."""
        columns, sizes = [], []
        for counter, (ends, arcs) in zip(self.merged.starts, found, strict=False):
            own = np.insert(counter + 1 + arcs[: ends[-1]], np.r_[0, ends[:-1]], counter)
            columns.append(own)
            sizes.append(np.r_[1, np.diff(ends) + 1])
        indices, starts = np.concatenate(columns), np.r_[0, np.concatenate(sizes).cumsum()]
        shape = self.merged.problem.column_count, len(starts) - 1
        patterns = sparse.csc_array((np.ones(len(indices)), indices, starts), shape)
        patterns.sum_duplicates()
        return patterns


def _most_routes(problem: Problem, starts: Indices, size: int) -> int:
    """By a row that counts all these arcs."""
    is_start = np.zeros(problem.column_count, bool)
    is_start[starts] = True
    sides = Sides.of(problem, abs(problem.matrix).sign() @ is_start == len(starts))
    least = np.full(len(sides.rows), np.inf)
    np.minimum.at(least, sides.side[is_start[sides.column]], sides.a[is_start[sides.column]])
    rooms = sides.room(is_start[sides.column])[least > 0] / least[least > 0]
    return int(np.clip(np.floor(rooms.min(initial=size) + 1e-3), 1, size))
