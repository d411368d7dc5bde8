"""The root of a graph: a small LP that takes in arcs as they price out, and cuts as they bind."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from pyomo_rcf.lp.budget import SECOND, Budget
from pyomo_rcf.lp.highs import Basis
from pyomo_rcf.lp.master import ListedColumns, solve_master
from pyomo_rcf.proof.branches import BranchRule
from pyomo_rcf.proof.problem import Core, Floats, Indices, Mask
from pyomo_rcf.proof.routes.cuts import Cut, InsideCut, Row, stated
from pyomo_rcf.proof.tolerances import SOLVER_FEASIBILITY
from pyomo_rcf.search.relaxations.base import Solved
from pyomo_rcf.search.relaxations.cut_lp import Vertex, watched
from pyomo_rcf.search.relaxations.cuts import MOST_ROUNDS, CutRelaxation
from pyomo_rcf.search.roots import TreeRoot
from pyomo_rcf.search.tree import Node
from pyomo_rcf.structure.routes.finder import Routes
from pyomo_rcf.structure.routes.separation import Separator

# An optimum seldom needs more than a node's few best arcs. An LP starts with, or gains, so many.
_ARCS_A_NODE = 6
# The first step cuts for this much work, and each later one for as much again as all before it.
# With shorter steps, the cuts seem to tail off too soon.
_FIRST_STEP = 0.25 * SECOND
# Cutting stops once an LP has brought less than this share of what all have brought.
_TAILED_OFF = 0.003


@dataclass(frozen=True, eq=False)
class Ended:
    """Where a root ended, for a later one to start from."""

    routes: Routes
    vertex: Vertex
    # The projection's columns with the least reduced costs.
    likely: Indices
    # The cuts that bind, and those that the bounds of its edges stand for.
    binding: list[Cut]


class CutRoot(TreeRoot):
    """``problem`` is the projection's. ``bound`` is proven, by the duals of ``vertex``."""

    adds_rows = True

    def __init__(
        self,
        routes: Routes,
        budget: Budget,
        earlier: Ended | None = None,
        separator: Separator | None = None,
    ) -> None:
        self.routes, self._budget = routes, budget
        self._separator = separator or Separator(routes, budget)
        self.problem = problem = routes.projection.problem
        self.bound, self.is_settled = -math.inf, False
        self._values: list[float] = []
        self._work = 0.0
        self.vertex: Vertex | None = None
        self._first: Vertex | None = None
        self._solution: Floats | None = None
        self.reduced_costs, self._arcs_a_node = problem.cost, _ARCS_A_NODE
        self._arcs = ListedColumns(problem, self._cheapest())
        if earlier is not None and len(earlier.routes.graph.tails) == len(routes.graph.tails):
            self._start_from(earlier)

    @property
    def ended(self) -> Ended | None:
        if self.vertex is None:
            return None
        likely = np.argsort(self.reduced_costs)[: _ARCS_A_NODE * self.routes.graph.size]
        likely, (cuts, duals) = np.union1d(likely, self.vertex.point.nonzero()[0]), self.proof()
        binding = list(compress(cuts, duals[len(duals) - len(cuts) :] != 0))
        return Ended(self.routes, self.vertex, likely, binding)

    def with_separator(self, separator: Separator) -> CutRoot:
        other = copy.copy(self)
        other._separator = separator
        return other

    def _start_from(self, earlier: Ended) -> None:
        problem, old, routes = self.problem, earlier.vertex, self.routes
        columns, old_columns = routes.projection.columns, earlier.routes.projection.columns
        is_likely = np.isin(columns[0], old_columns[:, earlier.likely])
        self._arcs.is_inside = is_likely | ~routes.graph.is_inner[columns[0]] | (problem.lower != 0)
        is_same = np.array_equal(columns, old_columns)
        cuts = [row for row in old.added if isinstance(row, Cut)] if is_same else earlier.binding
        cuts = routes.restated(cuts, earlier.routes)
        added: list[Row] = [cut for cut in cuts if cut.side < math.inf]
        height, width = problem.row_count + len(added), problem.column_count
        if is_same and height == len(old.duals):
            self._first = replace(old, added=added)
        else:
            basis = Basis(np.zeros(width, bool), np.ones(height, bool))
            self._first = Vertex(added, basis, np.zeros(width), np.zeros(height))

    def _cheapest(self) -> Mask:
        graph, arcs = self.routes.graph, self.routes.projection.columns
        is_cheap = ~graph.is_inner[arcs[0]] | (self.problem.lower != 0)
        costs = np.tile(np.where(self.problem.upper > 0, self.problem.cost, np.inf), 2)
        # If only routes count, the quick arcs are the likely ones.
        steps = (np.tile(own.steps[arcs[0]], 2) for own in self.routes.timed[:1])
        order = np.lexsort((*steps, costs))
        # An arc counts among those out of its tail and into its head, and an edge at both ends.
        heads = graph.heads[arcs[0]] + (graph.size + 1) * (arcs[0] == arcs[1])
        ends = np.r_[graph.tails[arcs[0]], heads]
        order = order[np.argsort(ends[order], kind="stable")]
        ranks = np.arange(len(order)) - np.searchsorted(ends[order], ends[order])
        is_cheap[order[ranks < self._arcs_a_node] % len(is_cheap)] = True
        return is_cheap

    def improve(self, limit: float) -> bool:
        if goes_on := not (self.is_settled or self.bound > limit):
            self._cut_and_price()
        return goes_on

    @property
    def value(self) -> float:
        """The optimum of the LP, once it is settled. Unlike the bound, it has no margin."""
        return self._values[-1] if self.is_settled else self.bound

    def relaxed_solution(self) -> Floats | None:
        return self._solution

    def _cut_and_price(self) -> None:
        relaxation = self._relaxation(self._arcs.core())
        # The first steps are short, so that a time limit finds a bound and reduced costs.
        relaxation.most_rounds = min(MOST_ROUNDS, 3 ** (1 + min(3, len(self._values))))
        relaxation.most_work = _FIRST_STEP + self._work
        # One round is a step, as the cuts within it take long.
        solved, has_grown = solve_master(lambda: self._cut(relaxation), [self._price], (), 1)
        if solved.point is None:
            self.is_settled = bool(self._arcs.is_inside.all())
            self.bound = max(self.bound, solved.bound) if self.is_settled else self.bound
            self._arcs_a_node *= 2
            self._arcs.is_inside |= self._cheapest()
            return
        gains = solved.value - np.array(self._values)
        has_stalled = len(gains) > 1 and abs(gains[-2]) <= _TAILED_OFF * abs(gains).max()
        self.is_settled = not has_grown and (has_stalled or not relaxation.is_cut_short)
        if self.is_settled and solved.is_whole:
            self._solution = relaxation.solution(solved.point)

    def _cut(self, relaxation: CutRelaxation) -> Solved:
        problem, started = relaxation.core.problem, self._budget.work
        solved = relaxation.solve(problem.lower.copy(), problem.upper.copy(), math.inf, None)
        self._work += self._budget.work - started
        return solved

    def _price(self, solved: Solved) -> bool:
        """The duals also give a bound, over all arcs."""
        problem, routes, vertex = self.problem, self.routes, CutRelaxation.vertex(solved)
        cuts = stated(watched(vertex.added, self._budget), routes.projection.columns)
        whole = cuts.appended_to(problem)
        self._budget.work += len(vertex.added) * problem.column_count / 100 + whole.matrix.nnz / 20
        self.vertex, self._rule = vertex, BranchRule(whole, math.inf)
        self.reduced_costs = whole.reduced_costs(vertex.duals)
        bound = self._rule.offer(vertex.duals, False, problem.lower, problem.upper, math.inf)
        self.bound, self._values = max(self.bound, bound), [*self._values, solved.value]
        tolerance = 1e-7 * abs(solved.value - problem.offset)
        # Those that come near to pricing out are likely to in the next LP.
        return self._arcs.price(self.reduced_costs, tolerance, 3, _ARCS_A_NODE * routes.graph.size)

    def _relaxation(self, core: Core) -> CutRelaxation:
        return CutRelaxation(
            self.routes, self._separator, core, self.vertex or self._first, self._budget
        )

    def _box(self, limit: float) -> tuple[Floats, Floats] | None:
        box = self.problem.lower.copy(), self.problem.upper.copy()
        bound = (
            self._rule.offer(self.vertex.duals, False, *box, limit) if self.vertex else -math.inf
        )
        return None if bound > limit else box

    def normal_box(self, limit: float) -> tuple[Floats, Floats] | None:
        """Around the solutions within the limit, unless there are none."""
        box = self._box(limit)
        return box and self.routes.normal_box(*box)

    def node(self, limit: float) -> Node | None:
        box = self._box(limit)
        return None if box is None else Node.atop(self._relaxation(self.problem.restricted(*box)))

    def proof(self) -> tuple[list[Cut], Floats]:
        """The cuts that bind, and multipliers on the full problem's rows and then on them."""
        routes, vertex, projection = self.routes, self.vertex, self.routes.projection
        if vertex is None:
            return [], np.zeros(projection.full.row_count)
        # An edge at its upper bound is a cycle cut on two nodes.
        edges = np.flatnonzero(projection.is_edge & (vertex.point > SOLVER_FEASIBILITY))
        network, first = routes.networks[0], self.problem.row_count
        ends = routes.graph.heads[projection.columns[:, edges]].T
        cuts = [row for row in vertex.added if isinstance(row, Cut)]
        cuts += [InsideCut(network, two) for two in np.sort(ends)]
        own = vertex.duals[:first] @ projection.weights
        if routes.summed is not None:
            own = (own + self._for_upper_bounds()) @ routes.summed.weights
        return cuts, np.r_[own, vertex.duals[first:], np.minimum(self.reduced_costs[edges], 0)]

    def _for_upper_bounds(self) -> Floats:
        """No bound holds a sum of arcs to one, so a degree row takes its negative reduced cost."""
        graph, projection = self.routes.graph, self.routes.projection
        at = np.flatnonzero(~projection.is_edge & (self.problem.upper > 0))
        arcs, costs = projection.columns[0, at], np.minimum(self.reduced_costs[at], 0)
        tails = graph.tails[arcs]
        outs = np.bincount(tails, costs, graph.size + 1)
        ins = np.bincount(graph.heads[arcs], costs * (tails == graph.size), graph.size + 1)
        return outs[:-1] @ graph.leaving.weights + ins[:-1] @ graph.entering.weights

    def core(self, limit: float) -> Core | None:
        """For a backend, with all rows and the cuts. None if no solution is within the limit."""
        if (box := self.normal_box(limit)) is None:
            return None
        routes = self.routes
        full = routes.projection.full if routes.summed is None else routes.summed.fleet.problem
        cuts = routes.stated(watched(self.proof()[0], self._budget))
        return cuts.appended_to(full).restricted(*box)
