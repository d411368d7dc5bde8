"""The LP of a graph without its order and flow rows, which takes in cuts in every node."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.problem import Core, Floats, Indices
from pyomo_rcf.proof.routes.cuts import Row
from pyomo_rcf.proof.tolerances import SOLVER_FEASIBILITY
from pyomo_rcf.search.completion import completion_of_projected
from pyomo_rcf.search.relaxations.base import CLEARLY_FRACTIONAL, Recipe, Relaxation, Solved
from pyomo_rcf.search.relaxations.cut_lp import CutLP, Vertex
from pyomo_rcf.structure.routes.finder import Routes
from pyomo_rcf.structure.routes.separation import Separator

# A node takes more cuts while its last rounds went this share of the way to the limit.
_ROUNDS_TO_TELL, _GO_ON = 2, 0.1
# With no limit, the way is this share of the bound.
_USUAL_GAP = 0.001
MOST_ROUNDS, _MOST_FOR_A_WHOLE_POINT = 30, 1000
# A new LP pays once it is this much narrower, and has this many columns fewer.
_REBUILD_BELOW, _WORTH_REBUILDING = 0.6, 50
# Strong branching takes this many iterations on each side of this many columns.
_PROBE_ITERATIONS, _PROBED = 25, 20


@dataclass(frozen=True, eq=False)
class _Start:
    """A node's last LP, and its optimum unless that is still to be found."""

    lp: CutLP
    solved: Solved | None
    limit: float


@dataclass(frozen=True, eq=False)
class Elsewhere(Row):
    """One side of a branch: some binary differs from a point."""

    # By column: 1 where the point is on, -1 where it is off, and 0 where that does not count.
    signs: Floats
    count: int

    @property
    def side(self) -> float:
        return self.count - 1

    def entries(self, columns: Indices) -> Floats:
        return self.signs[columns]


class CutRelaxation(Relaxation):
    """``core`` is one of the projection."""

    def __init__(
        self, routes: Routes, separator: Separator, core: Core, start: Vertex | None, budget: Budget
    ) -> None:
        self.core, self._routes, self._separator, self._budget = core, routes, separator, budget
        self.most_rounds, self.most_work, self.is_cut_short = MOST_ROUNDS, math.inf, False
        # The LPs of the last solve that narrowed or closed its node.
        self.rounds: list[CutLP] = []
        self._top = CutLP.of(routes.projection, core, start, budget)
        graph, own = routes.graph, routes.projection.columns[0, core.columns]
        # Of an edge to the outside, the LP does not care which way it runs.
        self._is_end = (graph.is_arc[own] & ~graph.is_inner[own]) & routes.is_symmetric
        self._is_telling = core.problem.integer & ~self._is_end

    def solve(self, lower: Floats, upper: Floats, limit: float, parent: Solved | None) -> Solved:
        lp, start, values, self.rounds = self._top, None, [], []
        end = self._budget.work + self.most_work
        if parent is not None and parent.start.lp.core is self.core:
            lp, start = parent.start.lp, parent.start.solved
        while True:
            solved = lp.relaxation.solve(lower, upper, limit, start)
            self.rounds += [lp] if lp.relaxation.offers else []
            if (point := solved.point) is None:
                return solved
            values.append(solved.value)
            doubt = abs(point - np.rint(point))[self._is_telling].max(initial=0)
            is_whole, other = doubt <= SOLVER_FEASIBILITY, None
            most = _MOST_FOR_A_WHOLE_POINT if is_whole else self.most_rounds
            is_late = len(values) > 1 and self._budget.work > end
            # A whole point may still break cuts.
            self.is_cut_short, is_whole = is_late or len(values) > most, is_whole and not is_late
            if not self.is_cut_short and (is_whole or self._still_gains(values, limit)):
                cuts = self._separator.cuts(lp.arcs, lp.on_arcs(point))
                other = lp.with_rows([*cuts], point) if cuts else None
            if other is None:
                return replace(solved, is_whole=is_whole, start=_Start(lp, solved, limit))
            lp, start = other, None

    def _still_gains(self, values: list[float], limit: float) -> bool:
        # On a tree the root's bound can stand still for many rounds, and then close the gap.
        is_patient = limit == math.inf and not self._routes.graph.has_paths
        if is_patient or len(values) <= _ROUNDS_TO_TELL:
            return True
        usual = _USUAL_GAP * abs(values[-1] - self._routes.projection.problem.offset)
        way = usual if limit == math.inf else limit - values[-1]
        return values[-1] - values[-1 - _ROUNDS_TO_TELL] >= _GO_ON * way

    @staticmethod
    def vertex(solved: Solved) -> Vertex:
        return solved.start.lp.vertex(solved.start.solved)

    def narrowed(
        self, lower: Floats, upper: Floats, limit: float, parent: Solved
    ) -> tuple[Relaxation, Floats, Floats]:
        problem, is_live = self.core.problem, (lower != 0) | (upper != 0)
        pays = np.count_nonzero(is_live) < _REBUILD_BELOW * len(lower) - _WORTH_REBUILDING
        if not pays or parent.start.solved is None:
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

    def halves(
        self, solved: Solved, lower: Floats, upper: Floats
    ) -> list[tuple[Floats, Floats, Solved]] | None:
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
        signs, shut = np.zeros(len(opposites)), upper.copy()
        signs[own[both]], shut[both] = -1, 0
        start.lp.relaxation.lp.basis(snapshot)
        taken = start.lp.with_rows([Elsewhere(signs, 0)], point)
        if taken is None:
            return None
        with_edge = replace(solved, start=replace(start, lp=taken, solved=None))
        return [(lower, shut, solved), (lower, upper, with_edge)]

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

    def split_off(
        self, solved: Solved, lower: Floats, upper: Floats
    ) -> tuple[Floats, Floats, Solved] | None:
        """Many arcs have no reduced cost at a tour, and would keep a backend busy."""
        assert solved.point is not None
        graph, lp, point = self._routes.graph, solved.start.lp, np.rint(solved.point)
        own, is_told = lp.arcs[:, : len(point)], self._is_telling & self.core.problem.binary
        signs = np.zeros(len(graph.tails))
        signs[own] = is_told * (2 * point - 1)
        rest = lp.with_rows([Elsewhere(signs, int(point[is_told].sum()))], solved.point)
        if rest is None or not is_told.any():
            return None
        low, high = np.where(is_told, point, lower), np.where(is_told, point, upper)
        # A node with two edges has no arc to the outside.
        on = lp.arcs[0, (lp.on_arcs(point) > 0) & graph.is_inner[lp.arcs[0]]]
        edges = np.bincount(np.r_[graph.tails[on], graph.heads[on]], minlength=graph.size + 1)
        high[self._is_end & (edges[np.minimum(graph.tails, graph.heads)[own[0]]] >= 2)] = 0
        return low, high, replace(solved, start=replace(solved.start, lp=rest, solved=None))

    def solution(self, point: Floats) -> Floats | None:
        return completion_of_projected(self._routes, self.core.full_point(point), self._budget)


def _rebuilt(
    routes: Routes, core: Core, start: Vertex, parent: Solved, limit: float, budget: Budget
) -> tuple[Relaxation, Solved]:
    relaxation = CutRelaxation(routes, Separator(routes, budget), core, start, budget)
    return relaxation, replace(parent, start=_Start(relaxation._top, None, limit))
