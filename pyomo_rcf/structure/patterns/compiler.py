"""Choose the order and the rows of each kind's diagram, so that all fit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.patterns.diagram import Diagram, joined
from pyomo_rcf.proof.patterns.layers import Layers, TooWide
from pyomo_rcf.proof.patterns.left_out import LeftOut
from pyomo_rcf.proof.patterns.merging import Merged
from pyomo_rcf.proof.patterns.rule import PatternRule
from pyomo_rcf.proof.problem import Floats, Indices, Mask
from pyomo_rcf.structure.patterns.order import Orders

# With their nodes and the copies for a tree, these take some 300 MB.
MOST_ARCS = 3_750_000
# Past this share of them, another row slows each pass by more than it saves the labels.
_COMFORTABLE = 1 / 8
# One of many kinds may take up to this many times its even share of those that are left.
_LARGEST = 4
# Rows that are put back may make a diagram this many times as large as the mean.
_GROWTH = 3
# The cells that a try may fill. One way can be far worse than another, so each first gets few.
_TRIALS = 4_000_000, 100_000_000
# Many kinds share the time: each gets this many cells for each arc that it may have.
_CELLS_AN_ARC = 60
# Measured, for a number in a state.
_WORK_A_CELL = 1 / 350
# A row across more than this share of the layers is open in most states.
_LONG = 1 / 3
# So many long rows are each worth a try of their own.
_FEW_ROWS = 24
# With more rows of each kind, the master would be too slow.
_MOST_PRICED = 8
# A single row that is too wide is rounded to this many times its unit.
_COARSER = 4


def diagrams_of(merged: Merged, budget: Budget) -> Iterator[tuple[Diagram, Layers]]:
    """Of each kind in turn, with the rows that it leaves out."""
    orders, left = Orders(merged, budget), MOST_ARCS
    for number in range(count := len(merged.kinds)):
        compiler = _Compiler(left // (count - number), budget)
        layers = Layers.of(merged, number, orders.of_kind(number))
        share = _LARGEST / (1 + (_LARGEST - 1) / (count - number))
        diagram, left_out = compiler.nearly_exact(layers, share) or compiler.relaxed(layers)
        left -= len(diagram.heads)
        yield diagram, left_out


def needs_labels(left_out: Layers, number: int) -> bool:
    """A single copy's few rows become linking rows instead."""
    return len(left_out.sides) > _MOST_PRICED * (left_out.merged.kind_counts[number] == 1)


def rule_over(compiled: Sequence[tuple[Diagram, Layers]]) -> PatternRule:
    diagrams, left_out = zip(*compiled, strict=True)
    merged, counts = left_out[0].merged, np.array([len(own.sides) for own in left_out])
    is_labelled = np.array([needs_labels(own, k) for k, own in enumerate(left_out)])
    if len(at := np.flatnonzero(~is_labelled & (counts > 0))):
        rows = [merged.kinds[k].rows[0, left_out[k].places] for k in at]
        merged = merged.with_linking(np.concatenate(rows))
    return PatternRule(merged, joined(diagrams), LeftOut(left_out, is_labelled))


def with_rows_put_back(
    merged: Merged, diagram: Diagram, left_out: LeftOut, budget: Budget
) -> PatternRule:
    """Those that fit, now that a gap has thinned the diagram."""
    if not left_out.count:
        return PatternRule(merged, diagram, left_out)
    # The passes are not to get much slower than they were before the gap.
    room = min(MOST_ARCS, int(_GROWTH * len(diagram.heads) / _COMFORTABLE) + MOST_ARCS // 8)
    compiler = _Compiler(room // len(left_out.kinds), budget)
    parts = (
        compiler.with_what_fits(diagram.of_kind(k), own) for k, own in enumerate(left_out.kinds)
    )
    diagrams, rows = zip(*parts, strict=True)
    return PatternRule(merged, joined(diagrams), LeftOut(rows, left_out.is_labelled))


class _Compiler:
    def __init__(self, room: int, budget: Budget) -> None:
        self._room, self._budget = max(room, 1), budget

    def refined(self, diagram: Diagram, rows: Layers, cells: int, share: float = 1) -> Diagram:
        arcs = int(share * self._room)
        cells = min(cells, _CELLS_AN_ARC * arcs)
        # Merging will leave far fewer arcs than there are at first.
        diagram = rows.refine(diagram, min(MOST_ARCS, cells // 4), cells, self._spend)
        if len(diagram.heads) > arcs and len(rows.sides):
            raise TooWide
        return diagram

    def _spend(self, cells: float) -> None:
        self._budget.spend(_WORK_A_CELL * cells)

    def nearly_exact(self, layers: Layers, share: float) -> tuple[Diagram, Layers] | None:
        """With at least the short rows and the longest, in this share of the room."""
        short, longest, *_ = _groups(layers)
        # Merging after the short rows saves most states, unless the longest cuts off more.
        ways = [[short, longest]] + [[short | longest]] * int(short.any() & longest.any())
        for cells, steps in product(_TRIALS, ways):
            with suppress(TooWide):
                diagram = layers.chain()
                for rows in steps:
                    diagram = self.refined(diagram, layers.only(rows), cells, share)
                return self.with_what_fits(diagram, _after(layers, steps))
        return None

    def with_what_fits(self, diagram: Diagram, layers: Layers) -> tuple[Diagram, Layers]:
        steps = []
        for rows in filter(np.any, _groups(layers)):
            with suppress(TooWide):
                diagram = self.refined(diagram, layers.only(rows), _TRIALS[0], _COMFORTABLE)
                steps.append(rows)
        return diagram, _after(layers, steps)

    def relaxed(self, layers: Layers) -> tuple[Diagram, Layers]:
        """Of many rows the shorter half is tried, and of a few a coarser unit."""
        diagram, steps, spans = layers.chain(), [], _spans(layers)
        for rows in _groups(layers)[:2]:
            unit = 1
            while rows.any():
                own = layers.only(rows)
                with suppress(TooWide):
                    diagram = self.refined(diagram, own.coarser(unit), _TRIALS[0], _COMFORTABLE)
                    steps += [rows] * (unit == 1)
                    break
                if len(own.sides) <= 2 and unit < abs(own.matrix.data).max(initial=0):
                    unit *= _COARSER
                else:
                    at = np.flatnonzero(rows)
                    rows[at[np.argsort(spans[at], kind="stable")[len(at) // 2 :]]] = False
        return diagram, _after(layers, steps)


def _after(layers: Layers, steps: Sequence[Mask]) -> Layers:
    """The rows that are left once these have gone into the diagram."""
    compiled = (*layers.compiled, *(layers.places[rows] for rows in steps if rows.any()))
    is_in = np.any([np.zeros(len(layers.sides), bool), *steps], axis=0)
    return replace(layers.only(~is_in), compiled=compiled)


def _spans(layers: Layers) -> Floats:
    """As shares of the layers. A first entry may be that of a switch, and does not count."""
    at, (starts, ends) = np.r_[layers.matrix.indices, 0], _ends(layers)
    is_switch = at[starts] <= 1
    return (at[ends - 1] - at[np.minimum(starts + is_switch, ends - 1)]) / len(layers.columns)


def _ends(layers: Layers) -> tuple[Indices, Indices]:
    return layers.matrix.indptr[:-1], layers.matrix.indptr[1:]


def _groups(layers: Layers) -> list[Mask]:
    """The short rows, and then the long ones from most entries to fewest. Two at least."""
    is_long, sizes = _spans(layers) > _LONG, np.diff(layers.matrix.indptr)
    # The two sides of a row go together. Many long rows go by their size alone.
    keys = sizes.astype(float)
    if np.count_nonzero(is_long) <= _FEW_ROWS:
        keys += abs(layers.matrix) @ np.sqrt(2 + np.arange(len(layers.columns))) % 1
    long = [is_long & (keys == key) for key in np.unique(keys[is_long])[::-1]]
    return [~is_long, *(long or [is_long])]
