"""A cut is a witness that works out its own row. A wrong witness gives no row."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.derived import DerivedRows
from pyomo_rcf.proof.problem import Floats, Indices, Mask, int32
from pyomo_rcf.proof.routes.network import Network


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


class Cut(Row):
    """It holds in every solution. Its side is infinite unless the witness bears it out."""

    @abstractmethod
    def origin(self) -> Origin: ...


def stated(cuts: Sequence[Row], columns: Indices) -> DerivedRows:
    """Over these columns. Two lines of them stand for the sums of pairs that are not negative."""
    places = [np.empty(0, np.intp)]
    entries: list[Floats | Mask] = [np.empty(0)]
    for cut in cuts:
        row = cut.entries(columns)
        row = row if row.ndim == 1 else np.minimum(row[0], row[1])
        places.append(row.nonzero()[0])
        entries.append(row[places[-1]])
    starts = int32(np.cumsum(list(map(len, places))))
    arrays = np.concatenate(entries), int32(np.concatenate(places)), starts
    matrix = sparse.csr_array(arrays, (len(cuts), columns.shape[-1]))
    return DerivedRows(matrix, np.array([cut.side for cut in cuts]))


def origin_among_orders(kind: str, columns: Indices, sources: Indices) -> Origin:
    """Of the nodes' columns and of the rows, -1 stands for none."""
    return Origin(kind, columns[columns >= 0], columns[:0], sources[sources >= 0])


def origin_in(network: Network, kind: str, nodes: Indices, sources: Indices) -> Origin:
    labels = network.labels[nodes]
    if network.are_labels_rows:
        return Origin(kind, labels[:0], labels, np.r_[labels, sources[sources >= 0]])
    return origin_among_orders(kind, labels, sources)


@dataclass(frozen=True, eq=False)
class InsideCut(Cut):
    """The arcs inside a set leave room for those that must enter it."""

    network: Network
    is_in: Mask

    @cached_property
    def _nodes(self) -> Indices:
        return self.is_in[:-1].nonzero()[0]

    @cached_property
    def side(self) -> float:
        network, nodes = self.network, self._nodes
        if self.is_in[-1] or not network.graph.entering.are_single:
            return math.inf
        return len(nodes) - network.arcs_needed(nodes, network.loads)

    def entries(self, columns: Indices) -> Floats | Mask:
        return self.network.inside(self.is_in, columns)

    def origin(self) -> Origin:
        return _origin_of_set(self.network, self.is_in, len(self._nodes) - self.side)


@dataclass(frozen=True, eq=False)
class EnteringCut(Cut):
    """Enough arcs enter a set for its demand, or one does if the node ``visited`` is visited.

    Where as many arcs leave each node as enter it, ``both_ways`` counts each by half.
    """

    network: Network
    is_in: Mask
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
        return row + self.balances[heads] - self.balances[graph.tails[columns]]

    @cached_property
    def balances(self) -> Floats:
        """By node, the share of what enters it, less what leaves it, that ``both_ways`` adds."""
        network, balances, visited = self.network, self.is_in / 2, self.visited
        if (
            visited is not None
            and (network.graph.heads[network.visits == visited] == visited).any()
        ):
            balances[visited] = 0
        return balances

    def origin(self) -> Origin:
        return _origin_of_set(self.network, self.is_in, -self.side)


def _origin_of_set(network: Network, is_in: Mask, arcs_needed: float) -> Origin:
    """A flow's cut comes from the links into the set, and an order's from the rows inside it."""
    nodes, is_flow = is_in[:-1].nonzero()[0], network.are_labels_rows
    arcs = is_in[network.graph.heads] & (is_in[network.tails] != is_flow)
    kind = "capacity" if arcs_needed > 1 else "connection" if is_flow else "cycle"
    sources = np.r_[network.sources[arcs], network.graph.degree_rows(nodes)]
    return origin_in(network, kind, nodes, sources)
