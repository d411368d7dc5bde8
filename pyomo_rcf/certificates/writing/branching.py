"""One more tree under a limit that is known, with a move for all that happens in each node."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pyomo_rcf.certificates import limits
from pyomo_rcf.certificates.writing.cutting import CutWriter
from pyomo_rcf.certificates.writing.script import Places, Script
from pyomo_rcf.proof.blocks.rule import BlockRule, Offered
from pyomo_rcf.proof.nested_rows import presolved
from pyomo_rcf.proof.problem import Core, Floats, Indices
from pyomo_rcf.proof.routes.cuts import Cut, Row
from pyomo_rcf.proof.routes.projection import Projection
from pyomo_rcf.search.branching import Pseudocosts, Split
from pyomo_rcf.search.relaxations.base import Relaxation, Solved
from pyomo_rcf.search.relaxations.blocks import BlockRelaxation
from pyomo_rcf.search.relaxations.cuts import CutRelaxation, Elsewhere
from pyomo_rcf.search.relaxations.lp import LpRelaxation
from pyomo_rcf.search.tree import Node

Move = list[Any]
Box = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class Space:
    """The problem that a relaxation's core leads back to, and the box that its leaves may fill."""

    places: Places
    target: Box | None
    costs: Pseudocosts

    def holds(self, core: Core, lower: Floats, upper: Floats) -> bool:
        if self.target is None:
            return False
        low, high = self.target
        return bool(
            (core.full_point(lower) >= low).all() and (core.full_point(upper) <= high).all()
        )


@dataclass(frozen=True, eq=False)
class _Branch:
    node: Node
    space: Space
    # The rows that splits have added. The first is numbered -1 until all others are made.
    height: int = 0
    opening: list[Move] = field(default_factory=list)
    # It holds one choice of a graph's inner arcs.
    is_choice: bool = False


class TreeWriter:
    """A leaf is a node that is closed, or that lies in the target, or else one that is given up."""

    def __init__(self, script: Script) -> None:
        self._script, self._moves = script, script.branches
        self._limit, self._budget = script.limit, script.budget
        self._sides: dict[Row, int | None] = {}
        # For a graph: its cuts, and its projection if the checker keeps the rows that it lacks.
        self.cuts: CutWriter | None = None
        self.full: tuple[Projection, Space] | None = None

    def bound(self, places: Places, rows: Indices, multipliers: Floats, ray: bool) -> Move:
        scale = 1.0 if ray else self._script.units.scale
        self._moves.append(["bound", places.multipliers(rows, multipliers, scale), ray])
        return self._moves[-1]

    def presolved(self, places: Places, core: Core, lower: Floats, upper: Floats) -> Core:
        rays: list[Floats] = []
        inner = presolved(core.problem, lower, upper, rays)
        for ray in rays:
            self.bound(places, core.rows, ray, True)
        return inner

    def read_journal(self, places: Places, rule: BlockRule, is_root: bool = False) -> None:
        """A root's offers may fix more later. A closed switch's flows need no mention."""
        core, journal, rule.journal = rule.blocks.core, rule.journal, []
        columns, blocks = places.columns[core.columns], rule.blocks
        for entry in journal or ():
            if not isinstance(entry, Offered):
                self._propagate(places, core.rows[entry])
            elif is_root or entry.closes or len(entry.downs) or len(entry.ups):
                fixed_at = np.full(len(columns) - blocks.first_switch + 1, -2)
                for value, own in enumerate((entry.downs, entry.ups)):
                    fixed_at[own[own >= blocks.first_switch] - blocks.first_switch] = value
                is_told = core.problem.integer.copy()
                held_at = blocks.held_at[: blocks.first_switch]
                is_told[: blocks.first_switch] &= (
                    fixed_at[blocks.switches[blocks.owners]] != held_at
                )
                told = (columns[own[is_told[own]]].tolist() for own in (entry.downs, entry.ups))
                vector = places.multipliers(core.rows, entry.multipliers, self._script.units.scale)
                self._moves.append(["block_bound", vector, *told])

    def search(self, top: Node, space: Space, most_work: float) -> None:
        """If the work does not suffice, the top is a leaf."""
        moves, budget, branches = self._moves, self._budget, [_Branch(top, space)]
        end, kept = budget.work + most_work, len(moves)
        with budget.holding_back(0.5):
            while branches and budget.work < end and len(moves) < limits.MOST_MOVES / 2:
                budget.check()
                moves += branches[-1].opening
                branches[-1:] = children = self._children(branches[-1])
                moves += [] if children else [["leaf"]]
        if branches:
            kept = next((k for k, move in enumerate(moves) if move[0] == "split"), kept)
            moves[kept:] = [["leaf"]]

    def _children(self, branch: _Branch) -> list[_Branch]:
        """The last is searched first, and is the side above the split's value."""
        node, space, limit = branch.node, branch.space, self._limit
        relaxation, parent = node.relaxation, node.parent
        lower, upper = node.lower.copy(), node.upper.copy()
        if node.split is not None:
            node.split.apply(node.side, relaxation, lower, upper)
            self._follow_split(space.places, node, upper)
        if (lower > upper).any() or space.holds(relaxation.core, lower, upper):
            return []
        if branch.is_choice and self.full is not None:
            # Only the rows that were left out can tell what this choice costs.
            projection, space = self.full
            box = projection.full_box(*map(relaxation.core.full_point, (lower, upper)))
            core = projection.full.restricted(*box)
            return [
                _Branch(Node.atop(LpRelaxation(core, limit, self._budget)), space, branch.height)
            ]
        self._budget.charge(0, 0, 1, 0.0)
        if parent is not None:
            wide, box = relaxation, (lower, upper)
            relaxation, lower, upper = relaxation.narrowed(lower, upper, limit, parent)
            if relaxation is not wide and isinstance(wide, LpRelaxation):
                self.presolved(space.places, wide.core, *box)
        solved = self._solved(space.places, relaxation, lower, upper, parent)
        rise = min(solved.value, limit) - parent.value if parent else math.nan
        if node.split and math.isfinite(rise):
            space.costs.record(node.split, node.side, rise)
        if solved.bound > limit or space.holds(relaxation.core, lower, upper):
            return []
        return self._split(
            replace(branch, node=Node(relaxation, lower, upper, parent=solved), opening=[])
        )

    def _solved(
        self, places: Places, relaxation: Relaxation, lower: Floats, upper: Floats, parent: Any
    ) -> Solved:
        core = relaxation.core
        if isinstance(relaxation, BlockRelaxation):
            relaxation.ascent.rule.journal = []
        solved = relaxation.solve(lower, upper, self._limit, parent)
        if isinstance(relaxation, BlockRelaxation):
            self.read_journal(places, relaxation.ascent.rule)
        elif isinstance(relaxation, CutRelaxation):
            for lp in relaxation.rounds:
                for multipliers, ray in lp.relaxation.offers:
                    self.bound_with_cuts(places, core.rows, lp.added, multipliers, ray)
        elif isinstance(relaxation, LpRelaxation):
            for multipliers, ray in relaxation.offers:
                self.bound(places, core.rows, multipliers, ray)
            if not len(lower):
                self._propagate(places, core.rows)
                self._moves.append(["bound", {}, False])
        return solved

    def bound_with_cuts(
        self, places: Places, rows: Indices, added: list[Any], multipliers: Floats, ray: bool
    ) -> None:
        assert self.cuts is not None
        vector = self.bound(places, rows, multipliers[: len(rows)], ray)[1]
        scale = 1.0 if ray else self._script.units.scale
        for row, y in zip(added, multipliers[len(rows) :].tolist(), strict=True):
            if (
                y < 0
                and (i := self.cuts.row_of(row) if isinstance(row, Cut) else self._sides[row])
                is not None
            ):
                vector[i] = vector.get(i, 0) + y / scale

    def _split(self, branch: _Branch) -> list[_Branch]:
        node, space = branch.node, branch.space
        relaxation, solved, lower, upper = node.relaxation, node.parent, node.lower, node.upper
        assert solved is not None
        is_choice = solved.is_whole and not branch.is_choice
        if is_choice and (parts := relaxation.split_off(solved, lower, upper)):
            above = replace(node, lower=parts[0], upper=parts[1])
            return self._on_arcs(
                replace(branch, is_choice=True), above, replace(node, parent=parts[2])
            )
        if halves := relaxation.halves(solved, lower, upper):
            shut, taken = (Node(relaxation, low, high, parent=own) for low, high, own in halves)
            return self._on_arcs(branch, shut, taken)
        columns, values = relaxation.candidates(solved, lower, upper)
        if len(columns):
            return self._on(branch, space.costs.split(relaxation, solved, columns, values))
        if space.target is not None:
            low, high = (ends[relaxation.core.columns] for ends in space.target)
            is_free = (lower < upper) & relaxation.core.problem.integer
            is_above, is_below = is_free & (upper > high), is_free & (lower < low)
            for j in np.flatnonzero(is_above | is_below)[:1].tolist():
                value = max(high[j], lower[j]) if is_above[j] else min(low[j], upper[j]) - 1
                return self._on(branch, Split([j], relaxation.core.columns[[j]], value + 0.5, 1))
        other = relaxation.exact(lower, upper, self._limit)
        return [] if other is None else [replace(branch, node=Node.atop(other))]

    def _on(self, branch: _Branch, split: Split) -> list[_Branch]:
        node, places = branch.node, branch.space.places
        core = node.relaxation.core
        sides = [replace(node, split=split, side=side) for side in (0, 1)]
        if len(split.places) == 1:
            column = int(places.columns[core.columns[split.places[0]]])
            self._moves.append(["split", {column: 1}, math.floor(split.value)])
            return [replace(branch, node=own) for own in sides]
        by_row = core.problem.by_row
        shared = np.intersect1d(
            *(by_row.indices[slice(*by_row.indptr[i : i + 2])] for i in split.places)
        )
        shared = places.columns[core.columns[shared[node.upper[shared] > 0]]]
        row, height = self._split_on(branch, shared, np.ones(len(shared)), 0)
        rows = core.rows[split.places]
        own = {} if row is None else {row: 2}
        openings: tuple[list[Move], ...] = (
            [] if row is None else [["propagate", [row]]],
            [["bound", {**places.multipliers(rows, -np.ones(2)), **own}, True]],
        )
        return [_Branch(n, branch.space, height, o) for n, o in zip(sides, openings, strict=True)]

    def _on_arcs(self, branch: _Branch, above: Node, below: Node) -> list[_Branch]:
        assert below.parent is not None
        places, lp = branch.space.places, below.parent.start.lp
        side, core = lp.added[-1], above.relaxation.core
        assert isinstance(side, Elsewhere)
        entries = side.entries(lp.arcs[0, : len(core.columns)])
        at = np.flatnonzero(entries * (branch.node.upper > 0))
        row, height = self._split_on(
            branch, places.columns[core.columns[at]], entries[at], side.count - 1
        )
        self._sides[side] = row
        rows = [row] * (row is not None) + places.both_sides(core.rows) * branch.is_choice
        first = replace(branch, node=above, height=height, opening=[["propagate", rows]])
        return [_Branch(below, branch.space, height), first]

    def _split_on(
        self, branch: _Branch, columns: Indices, entries: Floats, value: int
    ) -> tuple[int | None, int]:
        """The row of each side, unless it is a mere bound, and the new height."""
        terms = dict(zip(columns.tolist(), entries.astype(int).tolist(), strict=True))
        self._moves.append(["split", terms, value])
        if list(terms.values()) == [1]:
            return None, branch.height
        return -1 - branch.height, branch.height + 1

    def _follow_split(self, places: Places, node: Node, upper: Floats) -> None:
        """A column that is rounded up shuts the others in its packing rows."""
        assert node.split is not None
        if len(node.split.places) == 1 and node.side and (is_shut := upper < node.upper).any():
            problem = node.relaxation.core.problem
            lower = node.lower.copy()
            lower[node.split.places[0]] = math.ceil(node.split.value)
            is_full = (problem.matrix @ (lower >= 1) >= 1) & (problem.row_upper == 1)
            rows = np.flatnonzero(is_full & (problem.magnitudes @ is_shut > 0))
            self._propagate(places, node.relaxation.core.rows[rows])

    def _propagate(self, places: Places, rows: Indices) -> None:
        if len(rows):
            self._moves.append(["propagate", places.both_sides(rows)])
