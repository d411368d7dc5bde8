"""Propose the cuts that a point of the projection violates."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.problem import Floats, Indices, Mask
from pyomo_rcf.proof.routes.combs import Comb
from pyomo_rcf.proof.routes.cuts import Cut, EnteringCut, InsideCut
from pyomo_rcf.proof.routes.network import Network
from pyomo_rcf.proof.routes.orders import Order
from pyomo_rcf.proof.routes.paths import PathCut
from pyomo_rcf.proof.tolerances import SOLVER_FEASIBILITY
from pyomo_rcf.structure.routes.finder import Routes
from pyomo_rcf.structure.routes.walks import Walks

# Of each kind in one round: a few, and more for more nodes.
_FEWEST, _MOST_A_NODE = 15, 0.25
# Without degree rows, each terminal gets this many cuts in a round, one around the other. A little
# flow on every arc then makes them those with the fewest arcs (Koch and Martin 1998).
_NESTED, _CREEP = 6, 1e-6
_WORK_A_STEP = 1 / 400


class Separator:
    def __init__(self, routes: Routes, budget: Budget) -> None:
        self._routes, self._budget, self._size = routes, budget, routes.graph.size
        most = _FEWEST + int(_MOST_A_NODE * self._size)
        self._walks = Walks(self._size, most if routes.graph.entering.are_single else 3 * most)
        self._random, self._is_symmetric = np.random.default_rng(0), routes.is_symmetric

    def cuts(self, columns: Indices, point: Floats) -> list[Cut]:
        """``columns`` are the point's two lines of arcs. An edge counts as half of each."""
        routes, graph = self._routes, self._routes.graph
        if graph.entering.are_single:
            at = (point > SOLVER_FEASIBILITY).nonzero()[0]
            columns, point = columns[:, at], point[at]
        is_edge = columns[0] != columns[1]
        arcs = np.concatenate([columns[0], columns[1][is_edge]])
        values = np.concatenate([point / (1 + is_edge), point[is_edge] / 2])
        found = [cut for network in routes.networks for cut in self._sets(network, arcs, values)]
        found += [cut for order in routes.timed for cut in self._paths(order, arcs, values)]
        if not found and graph.has_paths:
            found += self._combs(routes.networks[0], arcs, values)
        self._budget.work += 200 + _WORK_A_STEP * self._walks.work
        self._walks.work = 0
        return found

    def _sets(self, network: Network, arcs: Indices, values: Floats) -> Iterator[Cut]:
        graph, walks, size = network.graph, self._walks, self._size
        tails, heads, is_single = network.tails[arcs], graph.heads[arcs], graph.entering.are_single
        both_ways = self._is_symmetric
        is_fed = network.is_fed and (not both_ways or graph.is_balanced.all())
        has_choice = is_fed and bool(((network.demands <= 0) & (network.gains > 0)).any())
        if not is_single or has_choice:
            shares = np.where(graph.is_arc[arcs] & ~graph.is_inner[arcs], 1 / (1 + both_ways), 1) * values
            # Either way from the outside, an arc is half of an edge.
            is_out = both_ways & (heads == size)
            starts, ends = np.where(is_out, size, tails), np.where(is_out, graph.tails[arcs], heads)
            walks.hold(starts, ends, shares + _CREEP * (not is_single))
            visits = np.bincount(network.visits[arcs], values, size + 1)[:size]
            if both_ways and network.visits is graph.heads:
                visits = np.array(walks.totals)[:size]
            needs = np.where(network.demands > SOLVER_FEASIBILITY, 1, visits * (network.gains > 0))
            sinks = self._random.permutation(np.flatnonzero(needs))
            sinks = sinks[np.argsort(-needs[sinks].round(3), kind="stable")]
            walks.find_cuts(sinks, needs, 1 if is_single else _NESTED)
            self._grow(network, network.demands, not is_single)
            for is_in, sink in self._found():
                is_needed = network.demands[is_in[:-1]].sum() > SOLVER_FEASIBILITY
                yield EnteringCut(network, is_in, None if is_needed else sink, both_ways)
        if is_single:
            # What is missing of one arc into a node is as good as an arc from the outside.
            at, nodes = (tails < size) & (heads < size), np.arange(size)
            missing = np.maximum(0, 1 - np.bincount(heads[at], values[at], size))
            walks.hold(
                np.concatenate([tails[at], nodes * 0 + size]),
                np.concatenate([heads[at], nodes]),
                np.concatenate([values[at], missing]),
            )
            if not has_choice:
                needs = 1.0 * (network.loads > SOLVER_FEASIBILITY)
                walks.find_cuts(self._random.permutation(needs.nonzero()[0]), needs, 1)
            self._grow(network, network.loads, True)
            is_required = is_fed and (graph.entering.least >= 1).all()
            for is_in, _ in self._found():
                is_large = is_required and 2 * np.count_nonzero(is_in) > size
                yield EnteringCut(network, is_in, None, both_ways) if is_large else InsideCut(network, is_in)

    def _grow(self, network: Network, loads: Floats, is_wanted: bool) -> None:
        capacity = network.capacities.max()
        if is_wanted and 0 < capacity * (1 + 1e-6) < loads.sum():
            self._walks.grow(np.maximum(loads, 0) / capacity, self._random.uniform(0, 1))

    def _found(self) -> Iterator[tuple[Mask, int]]:
        walks = self._walks
        sets = np.asarray(walks.sets)[: walks.count].astype(bool)
        return zip(sets, np.asarray(walks.marks).tolist(), strict=False)

    def _paths(self, order: Order, arcs: Indices, values: Floats) -> Iterator[Cut]:
        graph, walks = order.graph, self._walks
        arcs, values = arcs[graph.is_arc[arcs]], values[graph.is_arc[arcs]]
        walks.hold(graph.tails[arcs], graph.heads[arcs], values)
        latest = order.latest + 2 * SOLVER_FEASIBILITY * (graph.size + 1e-3 * abs(order.latest))
        walks.find_late_paths(order.steps[arcs], order.earliest, latest)
        for path, length in zip(np.asarray(walks.paths)[: walks.count], walks.marks, strict=False):
            yield PathCut(order, arcs[path[:length]])

    def _combs(self, network: Network, arcs: Indices, values: Floats) -> Iterator[Cut]:
        """With edges for teeth. A handle is a set of few fractions, left by an odd count of teeth."""
        size, ends = self._size, np.array([network.tails[arcs], network.graph.heads[arcs]])
        is_inner, nodes = ends.max(axis=0) < size, np.arange(size)
        keys, edges = np.unique((ends.min(axis=0) * size + ends.max(axis=0))[is_inner], return_inverse=True)
        ends, values = np.array(divmod(keys, size)), np.bincount(edges, values[is_inner])
        doubts, teeth = np.maximum(0, np.minimum(values, 1 - values)), ends[:, values > 0.5 + 1e-9]
        missing = np.maximum(0, 2 - np.bincount(ends.ravel(), np.tile(values, 2), size))
        starts, stops = np.r_[ends[0], ends[1], nodes * 0 + size], np.r_[ends[1], ends[0], nodes]
        self._walks.hold(starts, stops, np.r_[doubts, doubts, missing])
        self._walks.grow_odd(np.bincount(teeth.ravel(), minlength=size) % 2.0)
        for handle, _ in self._found():
            own = teeth[:, handle[teeth[0]] != handle[teeth[1]]]
            is_in = np.zeros((own.shape[1], size + 1), bool)
            is_in[np.arange(own.shape[1]), own] = True
            yield Comb(network, handle, is_in)
