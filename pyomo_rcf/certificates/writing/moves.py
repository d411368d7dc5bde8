"""Write down the steps of a tree as the checker's moves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pyomo_rcf.certificates.writing.cutting import CutWriter
from pyomo_rcf.certificates.writing.script import Places, Script
from pyomo_rcf.proof.problem import Core, Floats, Indices
from pyomo_rcf.proof.routes.cuts import Cut, Row
from pyomo_rcf.search.relaxations.decisions import BranchingRow, Disjunction, Pair

Move = list[Any]


class TreeWriter:
    """The `Listener` for one of the engine's problems, which the checker has in these places."""

    def __init__(
        self, script: Script, places: Places, cuts: CutWriter | None = None, height: int = 0
    ) -> None:
        self.script, self.places, self._cuts = script, places, cuts
        self._moves = script.branches
        # The rows that splits have added. The first is numbered -1 until all others are made.
        self._height = height
        self._branching_rows: dict[Row, int | None] = {}
        # For each side below a split that is still to come: its height, and its first moves.
        self._waiting: list[tuple[int, list[Move]]] = []

    def within_node(self, places: Places) -> TreeWriter:
        """For a tree over another problem, from the node that is being searched."""
        return TreeWriter(self.script, places, self._cuts, self._height)

    def bound(
        self, rows: Indices, multipliers: Floats, is_ray: bool, added: Sequence[Row] = ()
    ) -> None:
        scale = 1.0 if is_ray else self.script.units.scale
        vector = self.places.multipliers(rows, multipliers[: len(rows)], scale)
        for row, y in zip(added, multipliers[len(rows) :].tolist(), strict=True):
            if y < 0 and (i := self._place_of(row)) is not None:
                vector[i] = vector.get(i, 0) + y / scale
        self._moves.append(["bound", vector, is_ray])

    def _place_of(self, row: Row) -> int | None:
        assert self._cuts is not None
        return self._cuts.row_of(row) if isinstance(row, Cut) else self._branching_rows[row]

    def block_bound(self, rows: Indices, multipliers: Floats, downs: Indices, ups: Indices) -> None:
        vector = self.places.multipliers(rows, multipliers, self.script.units.scale)
        columns = self.places.columns
        self._moves.append(["block_bound", vector, columns[downs].tolist(), columns[ups].tolist()])

    def pattern_bound(self, rows: Indices, multipliers: Floats) -> None:
        vector = self.places.multipliers(rows, multipliers, self.script.units.scale)
        self._moves.append(["pattern_bound", self.script.with_sides(vector)])

    def refine(self, number: int, rows: Indices) -> None:
        own = [[self.places.both_sides(np.unique(line))] for line in rows]
        self._moves.append(["refine", number, own])

    def propagate(self, rows: Indices) -> None:
        if len(rows):
            self._moves.append(["propagate", self.places.both_sides(rows)])

    def split(self, core: Core, upper: Floats, disjunction: Disjunction) -> None:
        places, below = self.places, disjunction.below
        columns, entries, most = below.inequality(core.problem, upper)
        columns = places.columns[core.columns[columns]]
        terms = dict(zip(columns.tolist(), entries.astype(int).tolist(), strict=True))
        # The checker gives each side a row, unless that is a mere bound.
        row = None if list(terms.values()) == [1] else -1 - self._height
        first_moves: list[Move] = [] if row is None else [["propagate", [row]]]
        self._height += row is not None
        self._waiting.append((self._height, first_moves))
        self._moves += [["split", terms, most], *first_moves]
        if isinstance(below, BranchingRow):
            self._branching_rows[below] = row
        if isinstance(below, Pair):
            # The shared columns fill both rows, which leaves no room for the others.
            ray = places.multipliers(core.rows[below.rows], -np.ones(2))
            self._moves.append(["bound", ray if row is None else {**ray, row: 2}, True])
        if disjunction.implying_rows is not None:
            self.propagate(core.rows[disjunction.implying_rows])

    def leaf(self) -> None:
        self._moves.append(["leaf"])
        if self._waiting:
            self._height, first_moves = self._waiting.pop()
            self._moves += first_moves
