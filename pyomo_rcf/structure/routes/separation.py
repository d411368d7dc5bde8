"""Propose the cuts that a point of the projection violates."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components, maximum_flow

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.problem import Floats, Indices, Mask, int32
from pyomo_rcf.proof.routes.blossoms import Blossom
from pyomo_rcf.proof.routes.cuts import Cut, EnteringCut, InsideCut
from pyomo_rcf.proof.routes.duration import DurationCut
from pyomo_rcf.proof.routes.network import Network
from pyomo_rcf.proof.routes.orders import Order
from pyomo_rcf.proof.routes.paths import PathCut
from pyomo_rcf.proof.routes.reach import Reach, ReachCut
from pyomo_rcf.proof.tolerances import SOLVER_FEASIBILITY
from pyomo_rcf.structure.routes.finder import Routes
from pyomo_rcf.structure.routes.walks import Walks

# Of each kind in one round: a few, and more for more nodes.
_FEWEST, _MOST_A_NODE = 15, 0.25
# Without degree rows, each terminal gets this many cuts in a round, one around the other. A little
# flow on every arc then makes them those with the fewest arcs (Koch and Martin 1998).
_NESTED, _CREEP = 6, 1e-6
# Most others are the same blossoms with a path more or less.
_MOST_BLOSSOMS = 8
_WORK_A_STEP = 1 / 400
# A round holds each set as a line of bytes, and all of them in this many.
_MOST_BYTES = 20_000_000
# A search that has found cuts ends after this many steps, and the next round goes on from there.
_ENOUGH_STEPS = 4e7
# Ways are tried in batches of about this many arcs in all. Each arc takes so many steps.
_BATCH, _STEPS_AN_ARC = 500_000, 20


class Separator:
    def __init__(self, routes: Routes, budget: Budget) -> None:
        self._routes, self._budget, self._size = routes, budget, routes.graph.size
        most = _FEWEST + int(_MOST_A_NODE * self._size)
        most *= 1 if routes.graph.entering.are_single else 3
        self._walks = Walks(self._size, min(most, _FEWEST + _MOST_BYTES // self._size))
        self._nodes, self._stopped_at = np.arange(self._size, dtype=np.intp), dict[object, int]()
        self._random, self._is_symmetric = np.random.default_rng(0), routes.is_symmetric
        self._durations = [DurationCut(order) for order in routes.timed]
        self._ways = dict[Reach, Indices]()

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
        found += [cut for reach in routes.reaches for cut in self._detours(reach, arcs, values)]
        found += [cut for cut in self._durations if cut.entries(arcs) @ values > cut.side]
        if not found and graph.has_paths:
            found += self._blossoms(routes.networks[0], arcs, values)
        self._budget.work += 200 + _WORK_A_STEP * self._walks.work
        self._walks.work = 0
        return found

    def _search(
        self, kind: object, seeds: Indices, run: Callable[[Indices], int], is_needed: bool = True
    ) -> None:
        """From all seeds if it is needed and finds nothing, which may take their square."""
        walks, first = self._walks, self._stopped_at.get(kind, 0) % max(1, len(seeds))
        seeds = np.concatenate([seeds[first:], seeds[:first]], dtype=np.intp)
        done, enough = 0, walks.work + _ENOUGH_STEPS
        while done < len(seeds) and (walks.work < enough or (is_needed and not walks.count)):
            self._budget.check()
            done += run(seeds[done:])
        self._stopped_at[kind] = first + done if done < len(seeds) else 0

    def _hold(self, tails: Indices, heads: Indices, values: Floats) -> None:
        tails, heads = np.ascontiguousarray(tails, np.intp), np.ascontiguousarray(heads, np.intp)
        self._walks.hold(tails, heads, values)

    def _sets(self, network: Network, arcs: Indices, values: Floats) -> Iterator[Cut]:
        graph = network.graph
        is_fed = network.is_fed and (not self._is_symmetric or graph.is_balanced.all())
        has_choice = is_fed and bool(((network.demands <= 0) & (network.gains > 0)).any())
        if network.has_supplies:
            yield from (
                InsideCut(network, own) for own in self._short_of_flow(network, arcs, values)
            )
        if has_choice or not graph.entering.are_single:
            yield from self._poorly_entered(network, arcs, values)
        if graph.entering.are_single:
            is_required = is_fed and (graph.entering.least >= 1).all()
            seeks_cycles = not (has_choice or network.has_supplies)
            for is_in, _ in self._too_full(network, arcs, values, seeks_cycles):
                # Of two forms of one cut, take that with fewer entries.
                if is_required and 2 * np.count_nonzero(is_in) > self._size:
                    yield EnteringCut(network, _compact(is_in), None, self._is_symmetric)
                else:
                    yield InsideCut(network, _compact(is_in))

    def _poorly_entered(self, network: Network, arcs: Indices, values: Floats) -> Iterator[Cut]:
        graph, walks, size = network.graph, self._walks, self._size
        tails, heads, is_single = network.tails[arcs], graph.heads[arcs], graph.entering.are_single
        visits = np.bincount(network.visits[arcs], values, size + 1)
        if self._is_symmetric:
            # An arc to or from the outside is half of an edge, whichever way it runs.
            values = np.where(graph.is_inner[arcs], values, values / 2)
            tails, heads = np.where(heads < size, [tails, heads], [heads, graph.tails[arcs]])
            if network.visits is graph.heads:
                visits = np.bincount(heads, values, size + 1)
        self._hold(tails, heads, values + _CREEP * (not is_single))
        is_needed = network.demands > SOLVER_FEASIBILITY
        needs = np.where(is_needed, 1.0, visits[:size] * (network.gains > 0))
        sinks = self._random.permutation(needs.nonzero()[0])
        sinks = sinks[np.argsort(-needs[sinks].round(3), kind="stable")]
        nested = 1 if is_single else _NESTED
        self._search("entered", sinks, lambda some: walks.find_cuts(some, needs, nested))
        if not is_single:
            self._grow(network.demands, network)
        for is_in, sink in self._found():
            visited = None if is_needed[is_in[:-1]].any() else sink
            yield EnteringCut(network, _compact(is_in), visited, self._is_symmetric)

    def _too_full(
        self, network: Network, arcs: Indices, values: Floats, seeks_cycles: bool
    ) -> Iterator[tuple[Mask, int]]:
        """What a node lacks of one inner arc is as good as an arc from the outside."""
        size, tails, heads = self._size, network.tails[arcs], network.graph.heads[arcs]
        at, nodes = (tails < size) & (heads < size), np.arange(size)
        lacks = np.maximum(0, 1 - np.bincount(heads[at], values[at], size))
        ends = np.concatenate([tails[at], np.full(size, size)]), np.concatenate([heads[at], nodes])
        self._hold(*ends, np.concatenate([values[at], lacks]))
        if seeks_cycles:
            needs = 1.0 * (network.loads > SOLVER_FEASIBILITY)
            sinks = self._random.permutation(needs.nonzero()[0])
            self._search("cycles", sinks, lambda some: self._walks.find_cuts(some, needs, 1))
        self._grow(network.loads, network)
        return self._found()

    def _short_of_flow(self, network: Network, arcs: Indices, values: Floats) -> list[Indices]:
        """The sets whose net demand these arcs cannot bring. At a whole point it misses none."""
        size, nodes, sink = self._size, self._nodes, self._size + 1
        shares = (network.loads / (network.capacities.max() or 1)).clip(-size, size)
        tails = np.r_[network.tails[arcs], np.where(shares > 0, nodes, size)]
        heads = np.r_[network.graph.heads[arcs], np.where(shares > 0, sink, nodes)]
        rooms = np.rint(np.r_[values, abs(shares)] * 2**30 / (size + abs(shares).sum()))
        ends = int32(tails[tails != heads]), int32(heads[tails != heads])
        edges = sparse.csr_matrix((int32(rooms[tails != heads]), ends), (size + 2,) * 2)
        left = (edges - maximum_flow(edges, size, sink).flow) > 0
        short = np.sort(breadth_first_order(left.T, sink, return_predecessors=False))
        short = short[short < size]
        self._budget.work += 1000 + len(tails)
        count, parts = connected_components(edges[short][:, short], directed=False)
        return [short[parts == part] for part in range(count)]

    def _grow(self, loads: Floats, network: Network) -> None:
        capacity = network.capacities.max()
        if 0 < capacity * (1 + SOLVER_FEASIBILITY) < loads.clip(0).sum():
            shares, leaning = (loads / capacity).clip(-self._size), self._random.uniform(0, 1)
            self._search(network, self._nodes, lambda some: self._walks.grow(some, shares, leaning))

    def _found(self) -> Iterator[tuple[Mask, int]]:
        """The most violated first, and of those the smallest."""
        walks, count = self._walks, self._walks.count
        sets = np.asarray(walks.sets)[:count].view(bool)
        order = np.argsort(
            1e-6 * np.array([*map(np.count_nonzero, sets)]) - np.asarray(walks.violations)[:count]
        )
        return ((sets[k].copy(), walks.marks[k]) for k in order.tolist())

    def _paths(self, order: Order, arcs: Indices, values: Floats) -> Iterator[Cut]:
        graph, walks, at = order.graph, self._walks, order.graph.is_arc[arcs]
        self._hold(graph.tails[arcs := arcs[at]], graph.heads[arcs], values[at])
        walks.find_late_paths(order.steps[arcs], order.earliest, order.deadlines)
        for k in range(walks.count):
            yield PathCut(order, arcs[walks.paths[k, : walks.marks[k]]])

    def _detours(self, reach: Reach, arcs: Indices, values: Floats) -> Iterator[Cut]:
        graph, walks = self._routes.graph, self._walks
        batch = 1 + _BATCH // len(graph.tails)
        if reach not in self._ways:
            self._ways[reach] = _ways_of(reach, batch, self._budget)
        starts, ends = self._ways[reach]
        # Gaps that are not kept take a walk over the whole graph.
        steps = _STEPS_AN_ARC * (len(arcs) + (not reach.keeps_all) * len(graph.tails))

        def run(ways: Indices) -> int:
            ways = ways[:batch]
            is_usable = reach.is_on_way(starts[ways], ends[ways], arcs).astype(np.uint8, "C")
            walks.work += steps * len(ways)
            return walks.find_detours(ways, starts[ways], ends[ways], is_usable)

        self._hold(graph.tails[arcs], graph.heads[arcs], values)
        self._search(reach, np.arange(len(starts)), run, is_needed=False)
        for is_in, way in self._found():
            yield ReachCut(reach, starts[way], ends[way], is_in)

    def _blossoms(self, network: Network, arcs: Indices, values: Floats) -> Iterator[Cut]:
        """A handle is a set of few fractions, left by an odd count of teeth."""
        size, ends = self._size, np.array([network.tails[arcs], network.graph.heads[arcs]])
        is_inner, nodes = ends.max(axis=0) < size, np.arange(size)
        keys = network.graph.keys(ends.min(axis=0), ends.max(axis=0))[is_inner]
        keys, edges = np.unique(keys, return_inverse=True)
        ends, sums = np.array(divmod(keys, size + 1)), 1.0 * np.bincount(edges, values[is_inner])
        doubts, teeth = np.maximum(0, np.minimum(sums, 1 - sums)), ends[:, sums > 0.5 + 1e-9]
        lacks = np.maximum(0, 2 - np.bincount(ends.ravel(), np.tile(sums, 2), size))
        tails, heads = np.hstack([ends, ends[::-1], [np.full(size, size), nodes]])
        self._hold(tails, heads, np.concatenate([doubts, doubts, lacks]))
        odd = np.bincount(teeth.ravel(), minlength=size) % 2.0
        self._search("odd", nodes, lambda some: self._walks.grow_odd(some, odd), is_needed=False)
        for handle, _ in islice(self._found(), _MOST_BLOSSOMS):
            yield Blossom(network, handle, teeth[:, handle[teeth[0]] != handle[teeth[1]]])


def _compact(is_in: Mask) -> Indices | Mask:
    nodes = is_in.nonzero()[0]
    return nodes if nodes.nbytes < is_in.nbytes else is_in


def _ways_of(reach: Reach, batch: int, budget: Budget) -> Indices:
    """Two lines of starts and ends. Of three nodes that must come in turn, not the outer two."""
    size, nodes = reach.order.graph.size, np.flatnonzero(reach.is_visited)
    has_one_route, outside = len(reach.one_route_rows) and len(nodes), np.full_like(nodes, size)
    pairs = reach.precedences if has_one_route else reach.precedences[:, :0]
    # Where a table of all pairs is too large, those that the model names have to do.
    if has_one_route and reach.keeps_all:
        is_first = np.zeros((len(nodes), len(nodes)), np.float32)
        for k in range(0, len(nodes), batch):
            budget.check()
            is_first[:, k : k + batch] = np.isinf(reach.gaps(nodes[k : k + batch])[:, nodes]).T
        pairs = nodes[np.array(np.nonzero((is_first > 0) & (is_first @ is_first == 0)))]
    home = np.array([nodes, outside])
    ways = [pairs, *[home] * reach.ends, *[home[::-1]] * reach.begins]
    return np.concatenate(ways, axis=1, dtype=np.intp)
