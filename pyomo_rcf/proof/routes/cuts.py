"""A cut is a witness that works out its own row. A wrong witness gives no row."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.derived import DerivedRows
from pyomo_rcf.proof.problem import Floats, Indices, Mask, int32
from pyomo_rcf.proof.routes.graph import Graph
from pyomo_rcf.proof.routes.network import Network

# On fewer columns than this, to work out every entry is faster than to look for a cut's own.
_FEW_COLUMNS = 5000
# So it is for a set with more than this share of the nodes.
_SMALL_SET = 0.05


@dataclass(frozen=True, eq=False)
class Origin:
    """For people: a cut's nodes as their columns or rows, and the rows that it comes from."""

    kind: str
    columns: Indices
    rows: Indices
    sources: Indices


class Row(ABC):
    """``entries @ x <= side``."""

    @property
    @abstractmethod
    def side(self) -> float: ...

    @abstractmethod
    def entries(self, columns: Indices) -> Floats | Mask: ...

    def support(self) -> Indices | None:
        """Columns outside which its entries are zero. None stands for all."""
        return None


class Cut(Row):
    """It holds in every solution. Its side is infinite unless the witness bears it out."""

    @abstractmethod
    def origin(self) -> Origin: ...


def stated(cuts: Iterable[Row], columns: Indices) -> DerivedRows:
    """Over these columns, each named once. Two lines stand for sums of pairs, none negative."""
    places, sides, count = [np.empty(0, np.intp)], [], columns.shape[-1]
    entries: list[Floats | Mask] = [np.empty(0)]
    if is_wide := count > _FEW_COLUMNS:
        # The last stands for all later columns.
        place_of = np.full(columns.max() + 2, -1)
        place_of[columns] = np.arange(count)
    for cut in cuts:
        at = cut.support() if is_wide else None
        if at is not None:
            at = place_of.take(at, mode="clip")
            at = np.unique(at[at >= 0])
        row = cut.entries(columns if at is None else columns[..., at])
        row = row if row.ndim == 1 else np.minimum(row[0], row[1])
        used = row.nonzero()[0]
        places.append(used if at is None else at[used])
        entries.append(row[used])
        sides.append(cut.side)
    starts = int32(np.cumsum(list(map(len, places))))
    arrays = np.concatenate(entries), np.concatenate(places, dtype=np.int32), starts
    return DerivedRows(sparse.csr_array(arrays, (len(sides), count)), np.array(sides))


def arcs_at_few(graph: Graph, nodes: Indices) -> Indices | None:
    """The support of a cut whose arcs all have an end among these nodes."""
    is_small = len(nodes) <= _SMALL_SET * graph.size and (nodes < graph.size).all()
    return graph.arcs_at(nodes) if is_small else None


def origin_among_orders(kind: str, columns: Indices, sources: Indices) -> Origin:
    """Of the nodes' columns and of the rows, -1 stands for none."""
    return Origin(kind, columns[columns >= 0], columns[:0], sources[sources >= 0])


def origin_in(network: Network, kind: str, nodes: Indices, sources: Indices) -> Origin:
    labels = network.labels[nodes]
    if network.are_labels_rows:
        return Origin(kind, labels[:0], labels, np.r_[labels, sources[sources >= 0]])
    return origin_among_orders(kind, labels, sources)


@dataclass(frozen=True, eq=False)
class _SetCut(Cut):
    network: Network
    # A list of nodes or a mask, so that many small sets do not each take the room of the graph.
    members: Indices | Mask

    @property
    def is_in(self) -> Mask:
        return self.network.graph.members(self.members)

    @property
    def _nodes(self) -> Indices:
        return self.is_in.nonzero()[0]

    def support(self) -> Indices | None:
        return arcs_at_few(self.network.graph, self._nodes)

    def _origin(self, arcs_needed: float) -> Origin:
        """A flow's cut comes from the links into the set, and an order's from the rows inside."""
        network, is_in, is_flow = self.network, self.is_in, self.network.are_labels_rows
        nodes, support = is_in[:-1].nonzero()[0], self.support()
        at = slice(None) if support is None else np.unique(support)
        is_used = is_in[network.graph.heads[at]] & (is_in[network.tails[at]] != is_flow)
        kind = "capacity" if arcs_needed > 1 else "connection" if is_flow else "cycle"
        sources = np.r_[network.sources[at][is_used], network.graph.degree_rows(nodes)]
        return origin_in(network, kind, nodes, sources)


@dataclass(frozen=True, eq=False)
class InsideCut(_SetCut):
    """The arcs inside a set leave room for those that must enter it."""

    @cached_property
    def side(self) -> float:
        network, nodes = self.network, self._nodes
        if self.is_in[-1] or not network.graph.entering.are_single:
            return math.inf
        return len(nodes) - network.arcs_needed(nodes, network.loads)

    def entries(self, columns: Indices) -> Floats | Mask:
        return self.network.inside(self.is_in, columns)

    def origin(self) -> Origin:
        return self._origin(len(self._nodes) - self.side)


@dataclass(frozen=True, eq=False)
class EnteringCut(_SetCut):
    """Enough arcs enter a set for its demand, or one does if the node ``visited`` is visited.

    Where as many arcs leave each node as enter it, ``both_ways`` counts each by half.
    """

    visited: int | None = None
    both_ways: bool = False

    @cached_property
    def side(self) -> float:
        network, nodes, visited = self.network, self.is_in[:-1].nonzero()[0], self.visited
        is_even = not self.both_ways or network.graph.is_balanced[nodes].all()
        if self.is_in[-1] or not (network.is_fed and is_even):
            return math.inf
        if visited is None:
            return -network.arcs_needed(nodes, network.demands)
        is_needed = network.arcs_needed(nodes, network.demands, network.gains[visited])
        return 0 if self.is_in[visited] and is_needed else math.inf

    def entries(self, columns: Indices) -> Floats | Mask:
        network, is_in, graph = self.network, self.is_in, self.network.graph
        heads = graph.heads[columns]
        row = -1.0 * (is_in[heads] & ~is_in[network.tails[columns]])
        if self.visited is not None:
            row += network.visits[columns] == self.visited
        if not self.both_ways:
            return row
        balances = self.balances
        return row + balances[heads] - balances[graph.tails[columns]]

    def support(self) -> Indices | None:
        arcs = super().support()
        if arcs is None or self.visited is None:
            return arcs
        return np.r_[arcs, np.flatnonzero(self.network.visits == self.visited)]

    @property
    def balances(self) -> Floats:
        """By node, the share of what enters it, less what leaves it, that ``both_ways`` adds."""
        balances = self.is_in / 2
        if self._is_visited_by_arcs:
            balances[self.visited] = 0
        return balances

    @cached_property
    def _is_visited_by_arcs(self) -> bool:
        network, visited = self.network, self.visited
        return visited is not None and visited in network.graph.heads[network.visits == visited]

    def origin(self) -> Origin:
        return self._origin(-self.side)
