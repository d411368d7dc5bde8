"""Find order rows and flows. Each connected family of them suggests a graph."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_rcf.proof.links import Links
from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem, common
from pyomo_rcf.proof.routes.graph import Graph
from pyomo_rcf.proof.routes.sides import Sides, with_bound_rows
from pyomo_rcf.proof.tolerances import SOLVER_FEASIBILITY
from pyomo_rcf.structure.switches import direct_links

FEWEST_NODES = 3
# Time, weight and volume. With a flow for each customer, the LP as written is strong already.
MOST_FAMILIES = 4
# Of the binaries. The arcs at a depot have no order rows, and in a small model they are many.
_LEAST_SHARE = 0.3
# Arcs to a node. A chain, such as one of periods, has no cycles to cut.
_LEAST_DENSITY = 1.2
# Two orders, and perhaps a wait and a service time.
_MOST_WIDE_IN_ORDER_ROW = 4


@dataclass(frozen=True, eq=False)
class Family:
    """Arcs between nodes of its own. The number of its nodes stands for the outside."""

    arcs: Indices
    # Two lines: tails and heads.
    ends: Indices
    # By node: its order column, or its balance row.
    labels: Indices
    # For a flow: its links, and by node the entry of what enters it.
    links: Links | None = None
    inflows: Floats | None = None
    # The same with the nodes that supply it, if those are several. They may be stops too.
    whole: Family | None = None

    @property
    def columns(self) -> Indices:
        return self.labels if self.links is None else self.links.flows


@dataclass(frozen=True, eq=False)
class Families:
    # With the bounds that rows give, and by column the row that closes it.
    problem: Problem
    closed_by: Indices
    # The first suggests the graph.
    found: list[Family]


def families_of(problem: Problem) -> Families | None:
    """Most models are turned away by a few counts."""
    is_wide, height = _is_wide(problem), problem.row_count
    if np.count_nonzero(is_wide) < FEWEST_NODES:
        return None
    at = np.repeat(is_wide, np.diff(problem.matrix.indptr))
    rows, entries = problem.matrix.indices[at], problem.matrix.data[at]
    if np.count_nonzero(_is_mixed(rows, entries, height)) < FEWEST_NODES - 1:
        return None
    fewest = max(FEWEST_NODES, _LEAST_SHARE * np.count_nonzero(problem.binary))
    wide, columns = np.bincount(rows, minlength=height), problem.entry_columns[at]
    is_switched = (wide < problem.row_sizes) & (problem.row_lower < problem.row_upper)
    # Rows of binaries alone may be degree rows. They can count this many arcs.
    counted = problem.row_sizes[(wide == 0) & (problem.row_sizes > 1)].sum()

    is_order = _order_rows(problem)
    nodes = np.count_nonzero(
        _is_mixed(columns[is_order[rows]], entries[is_order[rows]], len(is_wide))
    )
    has_orders = np.count_nonzero(is_order) >= max(fewest, _LEAST_DENSITY * nodes)
    has_orders &= counted >= fewest

    is_flow = np.zeros(problem.column_count, bool)
    is_flow[columns[(is_switched & (wide == 1))[rows]]] = True
    at = is_flow[columns]
    is_balance = _is_mixed(rows[at], entries[at], height)
    arcs = np.count_nonzero(np.bincount(columns[at & is_balance[rows]]) == 2)
    has_flows = arcs >= max(fewest, _LEAST_DENSITY * np.count_nonzero(is_balance))
    # Flows that cost something are left out only of routes, which count each arc twice.
    has_flows &= counted >= 2 * arcs or not problem.cost[is_flow].any()
    if not (has_orders or has_flows):
        return None
    problem, closed_by = with_bound_rows(problem)
    found = _orders(problem, is_order, fewest) if has_orders else []
    found += _flows(problem, fewest) if has_flows else []
    found.sort(key=lambda family: (family.whole is not None, -len(family.arcs)))
    return Families(problem, closed_by, found) if found else None


def order_families(problem: Problem, fewest: int) -> list[Family]:
    """Those with so many arcs at least."""
    return _orders(problem, _order_rows(problem), fewest)


def matched(graph: Graph, family: Family) -> tuple[int, Indices]:
    """How many ends of arcs agree, and for each node of the graph the family's, or -1."""
    ours = np.r_[graph.tails[family.arcs], graph.heads[family.arcs]]
    theirs = family.ends.ravel()
    at = (ours < graph.size) & (theirs < len(family.labels))
    nodes = np.full(graph.size, -1)
    nodes[ours[at]] = theirs[at]
    return int(np.count_nonzero(nodes[ours[at]] == theirs[at])), nodes


def _order_rows(problem: Problem) -> Mask:
    at, height = np.repeat(_is_wide(problem), np.diff(problem.matrix.indptr)), problem.row_count
    rows, entries = problem.matrix.indices[at], problem.matrix.data[at]
    wide = np.bincount(rows, minlength=height)
    is_order = _is_mixed(rows, entries, height) & (wide <= _MOST_WIDE_IN_ORDER_ROW)
    is_order &= (wide < problem.row_sizes) & (problem.row_lower < problem.row_upper)
    return is_order & ((wide > 2) | (np.bincount(rows, entries, height) == 0))


def _is_wide(problem: Problem) -> Mask:
    return ~problem.binary & (problem.lower < problem.upper)


def _is_mixed(owners: Indices, entries: Floats, count: int) -> Mask:
    """By owner: it has some of these entries with each sign."""
    has = np.zeros((2, count), bool)
    has[0, owners[entries > 0]] = has[1, owners[entries < 0]] = True
    return has[0] & has[1]


def _orders(problem: Problem, is_order_row: Mask, fewest: float) -> list[Family]:
    sides, count = Sides.of(problem, is_order_row), problem.column_count
    column, a, is_wide = sides.column, sides.a, _is_wide(problem)[sides.column]
    # Unlike a wait, an order is before some arcs and after others.
    is_likely = _is_mixed(column[is_wide], a[is_wide], count)[column]
    ends = np.full((2, len(sides.rows)), -1)
    for k, is_end in enumerate((is_wide & (a > 0), is_wide & (a < 0))):
        for at in map(np.flatnonzero, (is_end, is_end & is_likely)):
            ends[k, sides.side[at]] = at
    is_apart = np.zeros(len(a), bool)
    is_apart[ends[ends >= 0]] = True
    is_difference = (ends >= 0).all(axis=0) & (a[ends[0]] == -a[ends[1]])
    arcs = np.flatnonzero(problem.binary[column] & (a > 0) & is_difference[sides.side])
    ends = ends[:, sides.side[arcs]]
    steps = -sides.room_if_on(is_apart, arcs) / a[ends[0]]
    kept = np.flatnonzero(steps > -SOLVER_FEASIBILITY)
    kept = kept[np.argsort(-steps[kept], kind="stable")]
    arcs, ends, steps = column[arcs[kept]], column[ends[:, kept]], steps[kept]
    parts, found = components(ends, count)[ends[0]], []
    for part in np.flatnonzero(np.bincount(parts[steps > SOLVER_FEASIBILITY]) >= fewest):
        at = np.flatnonzero(parts == part)
        at = at[np.unique(arcs[at], return_index=True)[1]]
        labels = np.flatnonzero(np.bincount(ends[:, at].ravel()))
        found.append(Family(arcs[at], np.searchsorted(labels, ends[:, at]), labels))
    return found


def _flows(problem: Problem, fewest: float) -> list[Family]:
    links, height = direct_links(problem), problem.row_count
    links = links.part((links.off == 0) & ~problem.binary[links.flows])
    links = links.part(np.unique(links.flows, return_index=True)[1])
    own = problem.matrix[:, links.flows].tocoo()
    counts, sizes = np.bincount(own.row, None, height), common(own.row, abs(own.data), height, 0)
    is_balance = (sizes > 0) & _is_mixed(own.row, own.data, height)
    # At a root or a sink all flows have one sign. A budget on flows is a third row of theirs.
    is_full = np.bincount(own.col, is_balance[own.row], len(links.flows)) >= 2
    is_end = (counts > 1) | (problem.row_lower == problem.row_upper)
    # So is the link that an edge's two flows share.
    is_end &= (counts != 2) | (problem.row_lower == problem.row_upper) | (problem.row_sizes == 2)
    is_balance |= (sizes > 0) & is_end & (np.bincount(own.row, is_full[own.col], height) == 0)
    at = is_balance[own.row]
    at &= (np.bincount(own.col, at, len(links.flows)) <= 2)[own.col]
    rows, flows, entries = own.row[at], own.col[at], own.data[at]

    # Each row is there twice, once negated. A flow joins the two in which it has opposite signs.
    second = np.flatnonzero(flows[1:] == flows[:-1]) + 1
    is_crossed = entries[second] * entries[second - 1] > 0
    joined = np.array([2 * rows[second - 1], 2 * rows[second] + is_crossed])
    plain, negated = components(np.c_[joined, joined ^ 1], 2 * height).reshape(-1, 2).T
    parts, found = np.where(plain != negated, np.minimum(plain, negated), -1), []

    def family(nodes: Indices, inflows: Floats, at: Mask) -> Family:
        node_of = np.full(height, len(nodes))
        node_of[nodes] = np.arange(len(nodes))
        ends, node = np.full((2, len(links.flows)), len(nodes)), node_of[rows[at]]
        signs = np.r_[inflows, 0][node] * entries[at]
        ends[1 * (signs > 0)[signs != 0], flows[at][signs != 0]] = node[signs != 0]
        used = np.flatnonzero(np.bincount(flows[at]))
        return Family(links.switches[used], ends[:, used], nodes, links.part(used), inflows)

    for part in np.flatnonzero(np.bincount(1 + parts[rows])[1:] >= fewest):
        nodes, at = np.flatnonzero(parts == part), parts[rows] == part
        inflows = np.where(plain < negated, sizes, -sizes)[nodes]
        inflows, is_inside = _inflows(problem, links, nodes, inflows)
        one = family(nodes[is_inside], inflows[is_inside], at)
        if np.count_nonzero(~is_inside) > 1:
            one = replace(one, whole=family(nodes, inflows, at))
        # An edge with a flow each way gets two arcs first.
        found += [one] * bool(np.bincount(one.arcs).max() == 1)
    return found


def _inflows(problem: Problem, links: Links, rows: Indices, entries: Floats) -> tuple[Floats, Mask]:
    """The flow runs the way in which fewer nodes supply it. The mask has the others."""
    is_flow, choices = np.zeros(problem.column_count, bool), []
    is_flow[links.flows] = True
    for inflows in entries, -entries:
        sides = Sides(problem, rows, -np.sign(inflows))
        supplies = sides.room(is_flow[sides.column]) / abs(inflows)
        choices.append((inflows, supplies < SOLVER_FEASIBILITY))
    return max(choices, key=lambda choice: np.count_nonzero(choice[1]))


def components(ends: Indices, count: int) -> Indices:
    edges = sparse.coo_array((np.ones(ends.shape[1]), tuple(ends.astype(np.int32))), (count, count))
    return connected_components(edges, directed=False)[1]
