"""Routes by local search, and trees by shortest paths, over the arcs that the root likes."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.search.completion import completion
from pyomo_rcf.search.cut_root import CutRoot
from pyomo_rcf.search.heuristics.ruin import Ruin
from pyomo_rcf.search.heuristics.shared import NOISE, WORK_AN_ENTRY
from pyomo_rcf.search.heuristics.tour_tables import TourTables
from pyomo_rcf.search.scheduler import SLICE
from pyomo_rcf.search.state import SearchState

# Each cooling starts from the best routes, and has this many more rounds a node than the last.
_ROUNDS_A_NODE = 60
# In the spacing of the nodes: at first a second choice is mostly accepted, and at last hardly ever.
_HOT, _COLD = 3.0, 0.05
# The passes for one tree read about this many arcs at most, so on a large graph each joins several.
_ARCS_A_TREE = 4_000_000


class Tours:
    def __init__(self, root: CutRoot, state: SearchState, budget: Budget) -> None:
        self._root, self._state, self._budget = root, state, budget
        self._tables = TourTables(root.routes, root.reduced_costs)
        self._ruin, self._size = Ruin(self._tables), root.routes.graph.size
        self._rounds, self._done, self._offered = _ROUNDS_A_NODE * self._size, 0, math.inf
        self._offers_again_at = 0.0

    def step(self, node: object = None) -> None:
        ruin, tables, budget = self._ruin, self._tables, self._budget
        end = budget.work + SLICE
        while budget.work < end and self._done < self._rounds:
            heat, before = _HOT * (_COLD / _HOT) ** (self._done / self._rounds), ruin.work
            self._done += ruin.anneal(self._size, heat * tables.spacing, SLICE / WORK_AN_ENTRY)
            budget.work += WORK_AN_ENTRY * (ruin.work - before)
        if is_cold := self._done >= self._rounds:
            self._rounds, self._done = self._rounds + _ROUNDS_A_NODE * self._size, 0
            ruin.restart()
        # To complete routes takes far longer than a step, so the best of a cooling is enough.
        is_due = (
            is_cold
            or (self._state.point is None and self._offered == math.inf)
            or (budget.share_used > 0.8 and budget.work >= self._offers_again_at)
        )
        if is_due and ruin.best < min(self._offered, tables.penalty / 2):
            self._offered = ruin.best
            if ruin.best + tables.offset <= self._state.limit_below(self._state.value):
                started = budget.work
                self._offer()
                self._offers_again_at = budget.work + (budget.work - started)

    def _offer(self) -> None:
        nexts, routes = np.asarray(self._ruin.nexts)[2, :-1], self._root.routes
        nodes = np.flatnonzero(nexts >= 0)
        is_on = np.zeros(len(routes.graph.tails) + 1)
        is_on[self._tables.columns[self._tables.places(nodes, nexts[nodes])]] = 1
        if (point := completion(routes, is_on[:-1], is_on[:-1], self._budget)) is not None:
            self._state.consider(point)


class ShortestPaths:
    """Join the nearest node that has a demand, until all are (Takahashi and Matsuyama 1980)."""

    def __init__(self, root: CutRoot, state: SearchState, budget: Budget) -> None:
        self._root, self._state, self._budget = root, state, budget
        self._random, self._steps, self._offered = np.random.default_rng(0), 0, math.inf

    def step(self, node: object = None) -> None:
        root, routes, network = self._root, self._root.routes, self._root.routes.networks[0]
        graph, problem, columns = network.graph, root.problem, routes.projection.columns[0]
        at = np.flatnonzero((graph.heads[columns] < graph.size) & (problem.upper > 0))
        doubts = 1 if root.vertex is None else 1.01 - root.vertex.point[at]
        noise = self._random.uniform(1 - NOISE * (self._steps > 0), 1, len(at))
        lengths, self._steps = np.maximum(problem.cost[at] * doubts * noise, 1e-12), self._steps + 1
        order = np.argsort(lengths)
        arcs, count = columns[at][order], graph.size + 1
        keys, first = np.unique(graph.keys(graph.tails[arcs], graph.heads[arcs]), return_index=True)
        edges = sparse.csr_matrix((lengths[order][first], divmod(keys, count)), (count, count))
        is_joined, is_on = np.arange(count) == graph.size, np.zeros(len(graph.tails))
        is_wanted = np.r_[network.demands > 1e-6, False]
        joined_a_pass = 1 + int(is_wanted.sum()) * len(keys) // _ARCS_A_TREE
        while (waiting := np.flatnonzero(is_wanted & ~is_joined)).size:
            self._budget.spend(150 + len(keys) / 50)
            distances, lasts, _ = dijkstra(edges, True, is_joined.nonzero()[0], True, min_only=True)
            nearest = waiting[np.argsort(distances[waiting], kind="stable")]
            if distances[nearest[-1]] == np.inf:
                return
            for end in nearest[:joined_a_pass].tolist():
                while not is_joined[end]:
                    is_on[arcs[first[keys.searchsorted(graph.keys(lasts[end], end))]]] = 1
                    is_joined[end], end = True, lasts[end]
        if (cost := float(routes.projection.full.cost @ is_on)) < self._offered:
            self._offered = cost
            if (point := completion(routes, is_on, is_on, self._budget)) is not None:
                self._state.consider(point)
