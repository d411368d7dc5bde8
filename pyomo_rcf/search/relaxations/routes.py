"""The master over routes in a node: list them if few are left, and else branch on sums of arcs."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_rcf.duals.column_generation import PatternMaster
from pyomo_rcf.proof.derived import DerivedRows
from pyomo_rcf.proof.labelling.rule import RouteRule
from pyomo_rcf.proof.problem import Floats, Indices, Mask
from pyomo_rcf.proof.routes.network import Network
from pyomo_rcf.search.relaxations.base import CLEARLY_FRACTIONAL, Relaxation, Solved
from pyomo_rcf.search.relaxations.decisions import BranchingRow, Decision, Disjunction
from pyomo_rcf.search.relaxations.listed import ListedPatterns, PatternList
from pyomo_rcf.search.relaxations.listener import Listener
from pyomo_rcf.search.relaxations.pattern_splits import Trial
from pyomo_rcf.search.relaxations.patterns import MasterRelaxation, PatternTrees
from pyomo_rcf.search.relaxations.subset_rows import with_subset_rows

# After a list was too long, the next try is for this share of its gap.
_NARROWER = 0.75


@dataclass(eq=False)
class RouteTrees:
    """What all relaxations below one root share, beside `PatternTrees`."""

    # The sets of the root's capacity cuts.
    sets: Sequence[tuple[Network, Mask]]
    is_symmetric: bool
    # Every route within the limit counts, and not just the cheapest on its nodes.
    keeps_ties: bool = False
    widest_gap: float = math.inf


class RouteRelaxation(MasterRelaxation):
    _rule: RouteRule
    lists_early = True

    def __init__(self, master: PatternMaster, trees: PatternTrees, own: RouteTrees) -> None:
        super().__init__(master, trees)
        self._own = own
        self._listed: Relaxation | None = None

    def decide(
        self,
        decision: Decision,
        lower: Floats,
        upper: Floats,
        parent: Solved | None,
        listener: Listener | None,
    ) -> Solved | None:
        if not (parent and isinstance(decision, BranchingRow)):
            return super().decide(decision, lower, upper, parent, listener)
        if decision.side == 0 and decision.signs.min() == 0:
            upper[decision.signs > 0] = 0
            return parent
        merged, start = self._merged, parent.start
        added = DerivedRows.of(
            merged.whole, np.arange(self._rule.base_row_count, merged.whole.row_count)
        )
        row = sparse.csr_array(decision.signs[None, merged.places])
        rows = DerivedRows(
            sparse.vstack([added.matrix, row], "csr"), np.r_[added.sides, decision.side]
        )
        return replace(parent, start=replace(start, rule=self._rule.with_rows(rows)))

    def narrowed(
        self, lower: Floats, upper: Floats, limit: float, parent: Solved, listener: Listener | None
    ) -> tuple[Relaxation, Floats, Floats]:
        start, count = parent.start, len(self._merged.linking)
        if start.rule.merged is self._merged:
            return self, lower, upper
        rows = np.insert(np.arange(len(start.multipliers)), count, -1)
        master = self._master.successor(start.rule, np.r_[start.multipliers, 0][rows], rows=rows)
        return RouteRelaxation(master, self._trees, self._own), lower, upper

    def candidates(self, solved: Solved, lower: Floats, upper: Floats) -> tuple[Indices, Floats]:
        columns, values = super().candidates(solved, lower, upper)
        return (columns[:0], values[:0]) if self._listed else (columns, values)

    def disjunction(self, solved: Solved, lower: Floats, upper: Floats) -> Disjunction | None:
        self._listed = self._list(lower, upper, solved.start.limit)
        if self._listed or solved.point is None or len(self.candidates(solved, lower, upper)[0]):
            return None
        rule, master, sums = self._rule, self._master, solved.point * self._merged.counts
        owners = np.r_[self._merged.owners, np.full(len(self._merged.loose), -1)]
        is_start = (rule.tails == rule.size) & (rule.heads < rule.size)
        for is_counted in is_start, *(is_start & (owners == k) for k in range(owners.max() + 1)):
            if abs((count := sums @ is_counted) % 1 - 0.5) < 0.5 - CLEARLY_FRACTIONAL:
                return _on_sum(is_counted, count, is_above_first=True)
        for keys in self._keys(owners):
            totals = np.bincount(keys + 1, sums)[1:].astype(float)
            if len(found := np.flatnonzero(abs(totals % 1 - 0.5) < 0.5 - CLEARLY_FRACTIONAL / 100)):
                splits, gap = (
                    self._trees.splits,
                    min(solved.start.limit, 2 * abs(solved.bound)) - solved.bound,
                )
                found = found[
                    splits.promising([(key,) for key in found.tolist()], totals[found] % 1)
                ]
                (key,), value, is_up_first = splits.best(
                    self._trials(keys, found, totals, master), gap
                )
                return _on_sum(keys == key, value, is_up_first)
        return None

    def _keys(self, owners: Indices) -> Iterator[Indices]:
        """Sums of arcs, by column: the kinds at each node, the edges, and the arcs."""
        rule, size = self._rule, self._rule.size + 1
        tails, heads, is_arc = rule.tails, rule.heads, rule.tails != rule.heads
        if owners.max() > 0:
            yield np.where(is_arc & (tails < rule.size), size**2 + owners * size + tails, -1)
        if self._own.is_symmetric:
            is_inner = np.maximum(tails, heads) < rule.size
            yield np.where(is_inner, np.minimum(tails, heads) * size + np.maximum(tails, heads), -1)
        yield np.where(is_arc, tails * size + heads, -1)

    def _trials(
        self, keys: Indices, found: Indices, totals: Floats, master: PatternMaster
    ) -> Iterator[Trial]:
        """With the sum at one, no other route visits a node that all its arcs are at."""
        rule, patterns = self._rule, master.patterns
        for key in found.tolist():
            at = np.flatnonzero(is_in := keys == key)
            ends = np.bincount(np.r_[rule.tails[at], rule.heads[at]], minlength=rule.size + 1)
            is_shared = (ends == len(at)) & (np.arange(rule.size + 1) < rule.size)
            has_it, is_near = (own @ patterns > 0 for own in (is_in, is_shared[rule.tails]))
            yield (key,), float(totals[key]), master.rises_without(has_it, is_near & ~has_it)

    def exact(self, lower: Floats, upper: Floats, limit: float) -> Relaxation | None:
        listed, self._listed = self._listed, None
        return listed

    def _list(self, lower: Floats, upper: Floats, limit: float) -> Relaxation | None:
        rule, own, trees = self._rule, self._own, self._trees
        if (gap := limit - rule.bound) >= own.widest_gap:
            return None
        listed = rule.listed_routes(limit, drops_dearer=not own.keeps_ties)
        self._master.charge()
        if listed is None:
            own.widest_gap = _NARROWER * gap
            return None
        problem, patterns = listed
        top = ListedPatterns(
            problem.whole(),
            limit,
            trees.budget,
            PatternList(patterns, lower, upper, trees.assemble, trees.normal_box, False),
        )
        return with_subset_rows(top, rule.visits(patterns), own.sets, limit, trees.budget)


def _on_sum(is_counted: Mask, value: float, is_above_first: bool) -> Disjunction:
    signs, none = 1.0 * is_counted, np.zeros(0, np.intp)
    below, above = (
        BranchingRow(signs, math.floor(value) + 1, none),
        BranchingRow(-signs, 1 - math.ceil(value), none),
    )
    return Disjunction(below, (above,), is_above_first)
