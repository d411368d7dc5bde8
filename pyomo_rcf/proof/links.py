"""Links: with a binary switch at its ``off`` value, a row holds a flow at its lower bound.

The flow is also at most ``u``. So ``flow - lower <= (u - lower) * abs(switch - off)`` holds at both
of the switch's values, and may be added as a row.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.derived import DerivedRows
from pyomo_rcf.proof.flow_bounds import FlowBounds, flow_bounds
from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem, is_among
from pyomo_rcf.proof.tolerances import EPSILON, HUGE_BOUND

# Round-off in a row's data may leave a flow this much room, which counts as none.
_NO_FLOW = 1e-11

T = TypeVar("T", bound="_Table")


@dataclass(frozen=True, eq=False)
class _Table:
    def __deepcopy__(self: T, memo: dict[int, Any]) -> T:
        return self

    def part(self: T, chosen: Any) -> T:
        return type(self)(*(getattr(self, field.name)[chosen] for field in fields(self)))


@dataclass(frozen=True, eq=False)
class Proposals(_Table):
    """Sides of rows, each with a switch whose ``off`` value may leave the row no room."""

    rows: Indices
    from_row_upper: Mask
    switches: Indices
    off: Indices

    @classmethod
    def joined(cls, parts: list[tuple[Any, ...]]) -> Proposals:
        empty = np.empty(0, np.intp), np.empty(0, bool), np.empty(0, np.intp), np.empty(0, np.intp)
        return cls(*map(np.concatenate, zip(empty, *parts, strict=True)))


@dataclass(frozen=True, eq=False)
class Links(_Table):
    """In the order of their proofs: a link may rest on earlier ones of the same switch."""

    flows: Indices
    switches: Indices
    off: Indices
    # The model's row that holds the flow down, its side, and the flow's entry in it.
    sources: Indices
    from_row_upper: Mask
    entries: Floats
    # By how much the switch loosens that row when it is on.
    big_m: Floats

    def keys(self, column_count: int) -> Indices:
        return _keys(self.flows, self.switches, self.off, column_count)


@dataclass(frozen=True, eq=False)
class Strengthened:
    """The model's rows and then the derived ones, with the flows' implied bounds."""

    problem: Problem
    links: Links
    # For each link, the row that states it, and the flow's entry there.
    rows: Indices
    entries: Floats
    bounds: FlowBounds
    # The model's rows that a link makes redundant.
    superseded: Mask

    def __deepcopy__(self, memo: dict[int, Any]) -> Strengthened:
        return self

    @property
    def is_derived(self) -> Mask:
        return self.rows >= len(self.superseded)

    def links_of(self, columns: Indices) -> Indices:
        """The links in which these columns are the flow or the switch."""
        is_given = np.zeros(self.problem.column_count, bool)
        is_given[columns] = True
        return np.flatnonzero(is_given[self.links.flows] | is_given[self.links.switches])


def proven_links(problem: Problem, proposed: Proposals, known: Links | None) -> Links:
    """The known links, and then all that the proposals are shown to give."""
    proposed = proposed.part(problem.binary[proposed.switches])
    count, columns = len(proposed.rows), problem.column_count
    rows = (problem.by_row[proposed.rows] if count else sparse.csr_array((0, columns))).tocoo()
    owner, column, entry = rows.row, rows.col.astype(np.intp), rows.data
    signs = np.where(proposed.from_row_upper, 1.0, -1.0)
    sides = np.where(signs > 0, problem.row_upper[proposed.rows], -problem.row_lower[proposed.rows])
    a, switch, off = signs[owner] * entry, proposed.switches[owner], proposed.off[owner]
    is_switch, is_low = column == switch, a > 0
    if known is not None:
        supplies = np.flatnonzero(~is_low)
        keys = _keys(column[supplies], switch[supplies], off[supplies], columns)
        is_low[supplies] = is_among(keys, known.keys(columns))
    values = np.where(is_low, problem.lower[column], problem.upper[column])
    terms = a * np.where(is_switch, off, values)
    with np.errstate(invalid="ignore"):
        room = sides - np.bincount(owner, terms, count)
        noise = 4 * EPSILON * np.bincount(owner, abs(terms), count)
        is_tight = np.isfinite(room) & (abs(room) <= noise)
    is_flow = is_tight[owner] & (a > 0) & ~is_switch & (room[owner] <= _NO_FLOW * a)
    # A flow that can move within the row's allowance is not held.
    widths = problem.upper[column] - problem.lower[column]
    least_move = np.where(problem.integer[column], np.minimum(widths, 1), widths)
    is_flow &= abs(a) * least_move > problem.allowances[proposed.rows[owner]]

    big_m = np.bincount(owner, is_switch * a * (2 * off - 1), count)
    sources, sides_used = proposed.rows[owner], proposed.from_row_upper[owner]
    found = Links(column, switch, off, sources, sides_used, entry, big_m[owner]).part(is_flow)
    if known is None:
        return found
    found = found.part(~is_among(found.keys(columns), known.keys(columns)))
    return Links(*(np.r_[getattr(known, f.name), getattr(found, f.name)] for f in fields(Links)))


def strengthened(problem: Problem, links: Links, dominance: bool) -> Strengthened | None:
    """With ``dominance``, some solutions are cut off, but each leaves one as good that differs
    only in the columns of ``bounds.is_dominated``.
    """
    is_flow = np.zeros(problem.column_count, bool)
    is_flow[links.flows] = True
    bounds = flow_bounds(problem, is_flow, ~problem.integer & dominance)
    widths = (bounds.upper - problem.lower)[links.flows]
    links = links.part((widths > 0) & (widths < HUGE_BOUND))
    if not len(links.flows):
        return None
    superseded = _superseded(replace(problem, upper=bounds.upper), links)
    # One link for each pair, from the tightest row that the model has for it.
    is_pair = (problem.row_sizes[links.sources] == 2) & superseded[links.sources]
    written = np.where(is_pair, links.big_m / abs(links.entries), np.inf)
    order = np.argsort(written, kind="stable")
    first = np.unique(links.keys(problem.column_count)[order], return_index=True)[1]
    links, written = links.part(chosen := np.sort(order[first])), written[chosen]
    lower, upper = problem.lower[links.flows], bounds.upper[links.flows]
    # Rounded up, so that the row is valid.
    widths = np.where(lower == 0, upper, (upper - lower) * (1 + 4 * EPSILON))
    is_derived = written > widths * (1 + 1e-9)
    superseded[links.sources[~is_derived]] = False

    new, widths, count = links.part(is_derived), widths[is_derived], int(is_derived.sum())
    places = np.tile(np.arange(count), 2), np.r_[new.flows, new.switches]
    entries = np.r_[np.ones(count), widths * (2 * new.off - 1)]
    added = sparse.csr_array((entries, places), (count, problem.column_count))
    sides = lower[is_derived] + widths * new.off
    sides += 4 * EPSILON * abs(sides) * (new.off * lower[is_derived] != 0)
    stronger = DerivedRows(added, sides).appended_to(replace(problem, upper=bounds.upper))
    rows = np.where(is_derived, problem.row_count + np.cumsum(is_derived) - 1, links.sources)
    own_entries = np.where(is_derived, 1.0, links.entries)
    return Strengthened(stronger, links, rows, own_entries, bounds, superseded)


def _superseded(problem: Problem, links: Links) -> Mask:
    """The rows that only switch: with the switch on, the flows' bounds satisfy them."""
    least, most = problem.activity_range()
    rows, big_m = links.sources, links.big_m * (1 + 1e-9)
    holds_above = most[rows] - big_m * links.from_row_upper <= problem.row_upper[rows]
    holds_below = least[rows] + big_m * ~links.from_row_upper >= problem.row_lower[rows]
    superseded = np.zeros(problem.row_count, bool)
    superseded[rows[holds_above & holds_below & (big_m > 0)]] = True
    return superseded


def _keys(flows: Indices, switches: Indices, off: Indices, column_count: int) -> Indices:
    return (2 * switches.astype(np.int64) + off) * column_count + flows


def grouped(links: Indices, keys: Indices) -> list[Indices]:
    """These links, in a group for each key. The keys run over all links."""
    links = links[np.argsort(keys[links], kind="stable")]
    return np.split(links, np.flatnonzero(np.diff(keys[links])) + 1) if len(links) else []
