"""The LP of a graph without its order and flow rows, which takes in cuts in every node."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.master import solve_master
from pyomo_rcf.proof.problem import Core, Floats, Indices
from pyomo_rcf.proof.tolerances import SOLVER_FEASIBILITY
from pyomo_rcf.search.completion import completion_of_projected
from pyomo_rcf.search.relaxations.base import (
    CLEARLY_FRACTIONAL,
    Recipe,
    Relaxation,
    Solved,
    pays_to_go_on,
    pays_to_rebuild,
)
from pyomo_rcf.search.relaxations.cut_lp import CutLP, Vertex
from pyomo_rcf.search.relaxations.decisions import Bound, BranchingRow, Decision, Disjunction
from pyomo_rcf.search.relaxations.listener import Listener
from pyomo_rcf.structure.routes.finder import Routes
from pyomo_rcf.structure.routes.separation import Separator

# Cuts can trade places for ever at one bound, so a node has this many rounds at most.
MOST_ROUNDS = 30
# Strong branching takes this many iterations on each side of this many columns.
_PROBE_ITERATIONS, _PROBED = 25, 20


@dataclass(frozen=True, eq=False)
class _Start:
    """A node's last LP, and its optimum unless that is still to be found."""

    lp: CutLP
    solved: Solved | None
    limit: float


class CutRelaxation(Relaxation):
    """``core`` is one of the projection."""

    def __init__(
        self, routes: Routes, separator: Separator, core: Core, start: Vertex | None, budget: Budget
    ) -> None:
        self.core, self._routes, self._separator, self._budget = core, routes, separator, budget
        self.most_rounds, self.most_work, self.is_cut_short = MOST_ROUNDS, math.inf, False
        self._top = CutLP.of(routes.projection, core, start, budget)
        graph, own = routes.graph, routes.projection.columns[0, core.columns]
        # Of an edge to the outside, the LP does not care which way it runs.
        self._is_end = (graph.is_arc[own] & ~graph.is_inner[own]) & routes.is_symmetric
        self._is_telling = core.problem.integer & ~self._is_end

    def solve(
        self,
        lower: Floats,
        upper: Floats,
        limit: float,
        parent: Solved | None,
        listener: Listener | None = None,
    ) -> Solved:
        lp, start, values, is_whole = self._top, None, [], False
        end = self._budget.work + self.most_work
        if parent is not None and parent.start.lp.core is self.core:
            lp, start = parent.start.lp, parent.start.solved

        def solve_lp() -> Solved:
            solved, offers = lp.relaxation.solve_with_offers(lower, upper, limit, start)
            if listener:
                for offer in offers:
                    listener.bound(self.core.rows, *offer, lp.added)
            return solved

        def separate_cuts(solved: Solved) -> bool:
            nonlocal lp, start, is_whole
            point, other = solved.point, None
            assert point is not None
            values.append(solved.value)
            doubt = abs(point - np.rint(point))[self._is_telling].max(initial=0)
            is_whole = doubt <= SOLVER_FEASIBILITY
            # A whole point is no solution while it breaks a cut, and each node may need one.
            most = self.most_rounds + is_whole * self._routes.graph.size
            is_late = len(values) > 1 and self._budget.work > end
            self.is_cut_short, is_whole = is_late or len(values) > most, is_whole and not is_late
            if not self.is_cut_short and (is_whole or self._still_gains(values, limit, parent)):
                cuts = self._separator.cuts(lp.arcs, lp.on_arcs(point))
                other = lp.with_rows([*cuts], point) if cuts else None
            lp, start = other or lp, None
            return other is not None

        solved, _ = solve_master(solve_lp, separators=[separate_cuts])
        if solved.point is None:
            return solved
        return replace(solved, is_whole=is_whole, start=_Start(lp, solved, limit))

    def _still_gains(self, values: list[float], limit: float, parent: Solved | None) -> bool:
        # A root's bound can stand still for many rounds, and then close the gap. Its steps end it.
        is_patient = limit == math.inf and (parent is None or not self._routes.graph.has_paths)
        if is_patient or len(values) == 1:
            return True
        # With no limit to reach, the measure is the way that it has come.
        way = values[-1] - values[0] if limit == math.inf else limit - values[-1]
        # One round often gains nothing, so the later half of them counts.
        return pays_to_go_on(values[-1] - values[len(values) // 2 - 1], way)

    @staticmethod
    def vertex(solved: Solved) -> Vertex:
        return solved.start.lp.vertex(solved.start.solved)

    def decide(
        self,
        decision: Decision,
        lower: Floats,
        upper: Floats,
        parent: Solved | None,
        listener: Listener | None,
    ) -> Solved | None:
        if not isinstance(decision, BranchingRow):
            return super().decide(decision, lower, upper, parent, listener)
        assert parent is not None and parent.point is not None
        start = parent.start
        # The new LP goes on from the old one, which other nodes may have used since.
        start.lp.relaxation.lp.basis(start.solved.start)
        lp = start.lp.with_rows([decision], parent.point)
        assert lp is not None
        return replace(parent, start=replace(start, lp=lp, solved=None))

    def narrowed(
        self, lower: Floats, upper: Floats, limit: float, parent: Solved, listener: Listener | None
    ) -> tuple[Relaxation, Floats, Floats]:
        problem, is_live = self.core.problem, (lower != 0) | (upper != 0)
        if not pays_to_rebuild(is_live) or parent.start.solved is None:
            return self, lower, upper
        inner = problem.restricted(
            *(np.where(is_live, b, 0) for b in (problem.lower, problem.upper))
        )
        core, start = self.core.then(inner), self.vertex(parent)
        other = CutRelaxation(self._routes, self._separator, core, start, self._budget)
        return other, lower[inner.columns], upper[inner.columns]

    def recipe(self, parent: Solved, limit: float) -> Recipe | None:
        if parent.start.solved is None:
            return None
        vertex, parent = self.vertex(parent), replace(parent, start=None)
        return partial(_rebuilt, self._routes, self.core, vertex, parent, limit)

    def candidates(self, solved: Solved, lower: Floats, upper: Floats) -> tuple[Indices, Floats]:
        if (point := solved.point) is None:
            return np.empty(0, np.intp), np.empty(0)
        is_open = abs(point - np.rint(point)) > SOLVER_FEASIBILITY
        is_open &= self.core.problem.integer if solved.is_whole else self._is_telling
        columns = is_open.nonzero()[0]
        if len(columns) > 1 and solved.start.solved.start is not None:
            columns = self._best_by_probing(solved, point, columns)
        return columns, point[columns]

    def _best_by_probing(self, solved: Solved, point: Floats, columns: Indices) -> Indices:
        """A node costs far more than a few iterations, so strong branching pays."""
        problem, snapshot = self.core.problem, solved.start.solved.start
        columns = self._worth_probing(columns, point[columns] % 1)
        rises = np.empty((2, len(columns)))
        for k, j in enumerate(columns.tolist()):
            sides = (problem.lower[j], point[j] // 1), (point[j] // 1 + 1, problem.upper[j])
            rises[:, k] = [snapshot.value_with(j, *side, _PROBE_ITERATIONS) for side in sides]
        return columns[[self._best(solved, rises)]]

    def disjunction(self, solved: Solved, lower: Floats, upper: Floats) -> Disjunction | None:
        """Neither arc of an edge, or one of them. To shut one alone only turns a route round."""
        opposites, point, start = self._routes.near_opposites, solved.point, solved.start
        if opposites is None or point is None or (snapshot := start.solved.start) is None:
            return None
        own, places = start.lp.arcs[0, : len(point)], np.full(len(opposites) + 1, -1)
        places[own] = np.arange(len(own))
        others = places[opposites[own]]
        sums = point + np.where(others >= 0, point[others], 0)
        is_open = (abs(sums - 0.5) < 0.5 - CLEARLY_FRACTIONAL) & (opposites[own] >= 0)
        is_open &= 2 * point + 1e-9 * (own < opposites[own]) > sums + 5e-10
        if not len(at := np.flatnonzero(is_open)):
            return None
        at = self._worth_probing(at, sums[at])
        edges = [np.array([j, others[j]][: 1 + (others[j] >= 0)]) for j in at.tolist()]
        rises = np.array(
            [
                [snapshot.value_with(both, 0, 0, _PROBE_ITERATIONS) for both in edges],
                [snapshot.value_with(both[0], 1, 1, _PROBE_ITERATIONS) for both in edges],
            ]
        )
        both = edges[self._best(solved, rises)]
        signs = np.zeros(len(opposites))
        signs[own[both]] = -1
        return Disjunction(BranchingRow(signs, 0, own), (Bound(both, 0, False),), False)

    def _worth_probing(self, columns: Indices, fractions: Floats) -> Indices:
        # A long arc moves the bound a little more.
        lengths = 1e-9 + abs(self.core.problem.cost[columns])
        doubts = (0.5 - abs(fractions - 0.5)) * lengths**0.25
        return columns[np.argsort(-doubts, kind="stable")[:_PROBED]]

    @staticmethod
    def _best(solved: Solved, values: Floats) -> int:
        """Of two lines of the values that the sides of some splits reach."""
        most = 1.2 * (solved.start.limit - solved.value)
        rises = np.clip(values - solved.value, 1e-6 * (1 + abs(solved.value)), most)
        return int(rises.prod(axis=0).argmax())

    def around(self, solved: Solved, lower: Floats, upper: Floats) -> Disjunction | None:
        """Many arcs have no reduced cost at a tour, and would keep a backend busy."""
        assert solved.point is not None
        graph, lp, point = self._routes.graph, solved.start.lp, np.rint(solved.point)
        own, is_told = lp.arcs[:, : len(point)], self._is_telling & self.core.problem.binary
        is_on, is_off = is_told & (point == 1), is_told & (point == 0)
        # A node with two edges has no arc to the outside.
        on = lp.arcs[0, (lp.on_arcs(point) > 0) & graph.is_inner[lp.arcs[0]]]
        edges = np.bincount(np.r_[graph.tails[on], graph.heads[on]], minlength=graph.size + 1)
        is_off |= self._is_end & (edges[np.minimum(graph.tails, graph.heads)[own[0]]] >= 2)
        ups, downs = np.flatnonzero(is_on & (lower < 1)), np.flatnonzero(is_off & (upper > 0))
        if not is_told.any() or not len(ups) + len(downs):
            return None
        signs = np.zeros(len(graph.tails))
        signs[own] = is_told * (2 * point - 1)
        return Disjunction(
            BranchingRow(signs, int(is_on.sum()), own[0]),
            (Bound(ups, 1, True), Bound(downs, 0, False)),
            implying_rows=np.arange(self.core.problem.row_count),
        )

    def solution(self, point: Floats) -> Floats | None:
        return completion_of_projected(self._routes, self.core.full_point(point), self._budget)


def _rebuilt(
    routes: Routes, core: Core, start: Vertex, parent: Solved, limit: float, budget: Budget
) -> tuple[Relaxation, Solved]:
    relaxation = CutRelaxation(routes, Separator(routes, budget), core, start, budget)
    return relaxation, replace(parent, start=_Start(relaxation._top, None, limit))
