"""A problem as blocks and linking rows. Any proposal gives a valid one, so a finder cannot err."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.blocks.knapsack import Knapsack
from pyomo_rcf.proof.blocks.oracle import Oracle
from pyomo_rcf.proof.blocks.table import Table
from pyomo_rcf.proof.links import Strengthened
from pyomo_rcf.proof.problem import Core, Floats, Indices, Mask, Problem, snapped

# A block's kind is its place in this list.
ORACLES: list[type[Oracle]] = [Oracle, Knapsack, Table]
COLUMNS, KNAPSACK, TABLE = range(3)
# In units of their greatest common divisor. Above this, a list has fewer states than a table.
_HEAVIEST_IN_TABLE = 300


@dataclass(frozen=True, eq=False)
class Proposal:
    """Binary switches, the links to keep, and sides of rows that each may have a switch."""

    switches: Indices
    links: Indices
    rows: Indices
    from_row_upper: Mask
    # By column number, or -1.
    row_switches: Indices


@dataclass(frozen=True, eq=False)
class Blocks:
    """The core has the columns block by block and then the switches, all with finite bounds. It
    has every row but the links, which ``held_at`` stands for.

    Block ``b`` has the row ``weights @ x + switch_weights[b] * switch <= capacities[b]``.
    """

    core: Core
    # By row: the sides that are left to multipliers.
    linking_lower: Floats
    linking_upper: Floats
    # By column: its weight in its block's row, or for a switch in the row over the switches.
    weights: Floats
    # By column: the value of its block's switch that holds it at its lower bound, or -1.
    held_at: Indices
    # By block. A switch counts from the first, and a row is the core's. Either may be -1.
    starts: Indices
    kinds: Indices
    switches: Indices
    rows: Indices
    switch_weights: Floats
    capacities: Floats
    # The sides of the row over the switches, and the core's row or the multipliers that give it.
    switch_row: tuple[float, float] = -math.inf, math.inf
    switch_row_source: int | Floats | None = None

    @property
    def problem(self) -> Problem:
        return self.core.problem

    @property
    def first_switch(self) -> int:
        return int(self.starts[-1])

    @property
    def switch_kind(self) -> int:
        return KNAPSACK if np.isfinite(self.switch_row).any() else COLUMNS

    @cached_property
    def is_linking(self) -> Mask:
        return np.isfinite(self.linking_lower) | np.isfinite(self.linking_upper)

    @cached_property
    def owners(self) -> Indices:
        """The block of each column that is no switch."""
        return np.repeat(np.arange(len(self.kinds)), np.diff(self.starts))

    @cached_property
    def priced_matrix(self) -> sparse.csc_array:
        matrix = self.problem.matrix
        if self.is_linking.all():
            return matrix
        kept = self.is_linking[matrix.indices]
        starts = np.r_[0, kept.cumsum()][matrix.indptr].astype(np.int32)
        return sparse.csc_array((matrix.data[kept], matrix.indices[kept], starts), matrix.shape)

    def oracles(self) -> Oracle:
        problem, chain = self.problem, None
        # An integer is one piece for each of its bits.
        pieces = np.log2(1 + np.where(problem.integer, problem.upper - problem.lower, 1))
        sums = np.bincount(self.owners, np.ceil(pieces[: self.first_switch]), len(self.kinds))
        most = max(sums[self.kinds != COLUMNS].max(initial=0), len(pieces) - self.first_switch)
        for kind in reversed(ORACLES):
            chain = kind(chain, int(most) + 1)
        assert chain is not None
        return chain

    def without(self, is_zero: Mask) -> tuple[Blocks, Indices]:
        """For a box that has these columns at zero, and the columns that stay. All switches do."""
        is_kept = ~is_zero | (self.problem.lower != 0)
        is_kept[self.first_switch :] = True
        at, core = np.flatnonzero(is_kept), self.core
        core = replace(core, problem=core.problem.with_columns(at), columns=core.columns[at])
        starts, weights, held_at = at.searchsorted(self.starts), self.weights[at], self.held_at[at]
        return replace(self, core=core, starts=starts, weights=weights, held_at=held_at), at

    def with_switch_row(
        self, weights: Floats, sides: tuple[float, float], source: int | Floats
    ) -> Blocks:
        """Only for a row that holds for every solution."""
        weights = np.r_[self.weights[: self.first_switch], weights]
        return replace(self, weights=weights, switch_row=sides, switch_row_source=source)

    def keeping(self, row: int) -> Blocks:
        """With one of the core's rows as the row over the switches, if it has no other columns."""
        problem, entries = self.problem, self.problem.by_row[[row]].toarray()[0]
        if entries[: self.first_switch].any():
            return self
        slack = problem.row_tolerances(np.ones(len(entries)))[row]
        sides = float(problem.row_lower[row] - slack), float(problem.row_upper[row] + slack)
        return self.with_switch_row(entries[self.first_switch :], sides, int(row))


def partitioned(problem: Problem, strong: Strengthened | None, proposed: Proposal) -> Blocks:
    """``problem`` has finite bounds, and the rows of ``strong.problem`` if that is given."""
    count, switches = problem.column_count, np.unique(proposed.switches)
    switches = switches[problem.binary[switches]]
    # With a last place for the -1 that stands for no switch.
    places = np.full(count + 1, -1)
    places[switches] = np.arange(len(switches))
    proposed, owners, weights, switch_weights = _disjoint_rows(problem, proposed, places)
    rows, row_switches = proposed.rows, places[proposed.row_switches]

    # After the knapsacks come each switch's other flows, then all other columns.
    is_kept, held_at = np.ones(problem.row_count, bool), np.full(count, -1)
    block_switches = np.r_[row_switches, np.arange(len(switches)), -1]
    if strong is not None:
        links = strong.links.part(proposed.links)
        own = owners[links.flows]
        fits = (own < 0) | (block_switches[own] == places[links.switches])
        fits &= (places[links.switches] >= 0) & (places[links.flows] < 0)
        at = np.flatnonzero(fits)[np.unique(links.flows[fits], return_index=True)[1]]
        flows = links.flows[at]
        owners[flows] = np.where(own[at] < 0, len(rows) + places[links.switches[at]], own[at])
        held_at[flows] = links.off[at]
        is_kept[strong.rows[proposed.links[at]]] = is_kept[np.flatnonzero(strong.superseded)] = (
            False
        )
        is_kept[rows] = True
    owners[owners < 0], owners[switches] = len(block_switches) - 1, len(block_switches)
    order, sizes = np.argsort(owners, kind="stable"), np.bincount(owners)[: len(block_switches)]
    used = np.flatnonzero(sizes > 0)

    kept = np.flatnonzero(is_kept)
    matrix = problem if (np.diff(order) > 0).all() else problem.with_columns(order)
    inner = matrix if is_kept.all() else matrix.with_rows(kept)
    rows, from_upper = kept.searchsorted(rows), proposed.from_row_upper
    capacities = np.where(from_upper, inner.row_upper[rows], -inner.row_lower[rows])
    # A load that a backend would accept must fit here too.
    capacities += inner.row_tolerances(inner.reach)[rows]
    linking_lower, linking_upper = inner.row_lower.copy(), inner.row_upper.copy()
    linking_lower[rows[~from_upper]], linking_upper[rows[from_upper]] = -np.inf, np.inf
    rest = np.zeros(len(switches) + 1)
    blocks = Blocks(
        Core(inner, order, kept, np.zeros(count), problem.row_count),
        linking_lower,
        linking_upper,
        weights[order],
        held_at[order],
        np.r_[0, sizes[used].cumsum()],
        np.where(used < len(rows), KNAPSACK, COLUMNS),
        block_switches[used],
        np.r_[rows, np.full(len(rest), -1)][used],
        np.r_[switch_weights, rest][used],
        np.r_[capacities, rest][used],
    )
    return _with_tables(blocks)


def _with_tables(blocks: Blocks) -> Blocks:
    """Measure a knapsack in its own unit, if that makes its integers' weights small and whole."""
    first, firsts, owners = blocks.first_switch, blocks.starts[:-1], blocks.owners
    if (blocks.kinds == COLUMNS).all():
        return blocks
    integer = blocks.problem.integer[:first]
    cents = np.minimum(snapped(100 * abs(blocks.weights[:first]) * integer), 1e15)
    divisors = np.gcd.reduceat(cents.astype(np.int64), firsts)
    fits = (divisors > 0) & (np.add.reduceat(cents % 1, firsts) == 0)
    fits &= np.maximum.reduceat(cents, firsts) <= np.minimum(
        _HEAVIEST_IN_TABLE * 1.0 * divisors, 1e14
    )
    units, weights = np.where(fits, divisors / 100, 1), blocks.weights.copy()
    scaled = weights[:first] / units[owners]
    # The capacities' tolerance is far above this round-off.
    weights[:first] = np.where(fits[owners] & integer, np.rint(scaled), scaled)
    return replace(
        blocks,
        weights=weights,
        kinds=np.where(fits, TABLE, blocks.kinds),
        switch_weights=blocks.switch_weights / units,
        capacities=blocks.capacities / units,
    )


def _disjoint_rows(
    problem: Problem, proposed: Proposal, places: Indices
) -> tuple[Proposal, Indices, Floats, Floats]:
    """The rows that share no column but their switch, each column's row and weight, and each row's
    weight of its switch.
    """
    count = problem.column_count
    owners, weights = np.full(count, -1), np.zeros(count)
    if not len(proposed.rows):
        return proposed, owners, weights, np.zeros(0)
    entries = problem.by_row[proposed.rows].tocoo()
    row, column = entries.row, entries.col
    signed = np.where(proposed.from_row_upper[row], entries.data, -entries.data)
    is_own = (column == proposed.row_switches[row]) & (places[column] >= 0)
    is_shared = (places[column] >= 0) | (np.bincount(column, minlength=count)[column] > 1)
    sides = np.where(
        proposed.from_row_upper,
        *(ends[proposed.rows] for ends in (problem.row_upper, problem.row_lower)),
    )
    is_good = np.isfinite(sides) & (np.bincount(row, is_shared & ~is_own, len(sides)) == 0)
    is_good &= np.bincount(row, ~is_own, len(sides)) > 0
    at = is_good[row] & ~is_own
    owners[column[at]], weights[column[at]] = (is_good.cumsum() - 1)[row[at]], signed[at]
    good = replace(
        proposed,
        rows=proposed.rows[is_good],
        from_row_upper=proposed.from_row_upper[is_good],
        row_switches=proposed.row_switches[is_good],
    )
    return good, owners, weights, np.bincount(row, signed * is_own, len(sides))[is_good]
