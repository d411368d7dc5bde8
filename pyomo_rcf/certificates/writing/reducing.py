"""Bring the checker's model to the one that the engine searches: normal form, bounds, links."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_rcf.certificates.writing.script import Places, Script
from pyomo_rcf.proof.blocks.partition import Blocks
from pyomo_rcf.proof.links import Links, Strengthened, grouped
from pyomo_rcf.proof.normal_form import NormalForm
from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem
from pyomo_rcf.structure.decomposition import Decomposition

# Bounds pass from row to row as often as in `proof/flow_bounds.py`, with and without dominance.
_MOST_PASSES = 8
# The engine rounds its bounds outward, so a true one is never further out than this share.
_ROUND_OFF = 1e-12


def to_normal_form(script: Script, normal: NormalForm, strong: Strengthened | None) -> Places:
    """For the normal form's problem, and then the derived links, which are made on demand."""
    problem, model = normal.problem, script.checker.model
    for step in normal.steps:
        if step.rays is None and len(step.rows):
            script.make("substitute", step.columns.tolist(), step.rows.tolist())
        elif len(step.rows):
            script.make("imply", step.rows.tolist())
        if len(step.dropped):
            script.make("drop", step.dropped.tolist())
    if (is_new := problem.integer & ~normal.given.integer[normal.columns]).any():
        script.make("whole", normal.columns[is_new].tolist())

    def derive(rows: Indices) -> None:
        assert strong is not None
        links = strong.links.part(np.flatnonzero(strong.is_derived)[rows - problem.row_count])
        for group in _by_off_value(links):
            switch, off = int(normal.columns[links.switches[group[0]]]), bool(links.off[group[0]])
            last = script.make("link", switch, off, normal.columns[links.flows[group]].tolist())
            places.rows[:, rows[group]] = np.arange(last + 1 - len(group), last + 1)

    places = Places(normal.columns, (strong.problem if strong else problem).row_count, derive)
    above = normal.rows if normal.upper_sides is None else normal.upper_sides[0]
    places.rows[:, : problem.row_count] = normal.rows, above
    # The engine has scaled its rows in several steps. Any one entry shows by how much in all.
    by_row, at = problem.by_row, np.flatnonzero(problem.row_sizes)
    firsts = by_row.indptr[at]
    columns = normal.columns[by_row.indices[firsts]].tolist()

    def entry(i: int, j: int) -> float:
        row = model.rows[i]
        return (
            row.numerators[row.columns.index(j)] / row.denominator if j in row.columns else np.inf
        )

    for side, rows in enumerate(places.rows[:, at].tolist()):
        if not side or normal.upper_sides is not None:
            factors = by_row.data[firsts] / np.array(list(map(entry, rows, columns)))
        places.factors[side, at] = factors
    return places


def to_bounds(
    script: Script, places: Places, problem: Problem, lower: Floats, upper: Floats, *last: str
) -> None:
    """Prove these bounds from the problem's rows, and where those fail by the ``last`` moves."""
    checker, columns, by_row = script.checker, places.columns, problem.by_row
    slack = _ROUND_OFF * np.where(np.isfinite([lower, upper]), abs(np.array([lower, upper])), 0)
    lower, upper, resorts, before = lower - slack[0], upper + slack[1], list(last), None
    for _ in range(_MOST_PASSES + len(last)):
        low, high = now = script.bounds(columns)
        if not (is_loose := (low < lower) | (high > upper)).any() or checker.is_empty:
            return
        if before is not None and np.array_equal(before, now):
            if not resorts:
                return
            arguments = [columns[high > upper].tolist()] * (resorts[0] == "dominate")
            script.make(resorts.pop(0), *arguments)
            continue
        before, rows = now, np.flatnonzero(problem.magnitudes @ is_loose)
        # One long row often settles what many short ones would.
        for batch in _by_size(rows, problem.row_sizes):
            low, high = script.bounds(columns)
            batch = batch[abs(by_row[batch]) @ ((low < lower) | (high > upper)) > 0]
            if len(batch):
                script.make("imply", places.both_sides(batch))


def hold_flows(script: Script, places: Places, links: Links) -> None:
    """A switch's own rows go together. Each that rests on its links comes after them, alone."""
    for group in _by_off_value(links):
        switch, off = int(places.columns[links.switches[group[0]]]), bool(links.off[group[0]])
        is_direct = links.big_m[group] != 0
        later = {links.sources[k]: [k] for k in group[~is_direct]}
        for own in group[is_direct], *later.values():
            signs = np.where(links.from_row_upper[own], -1.0, 1.0)
            script.make("hold", switch, off, places.multipliers(links.sources[own], signs))


def to_whole_columns(
    script: Script, places: Places, found: Decomposition, strong: Strengthened | None
) -> tuple[Blocks, Problem]:
    """The blocks and their whole problem, with no more integers and rows than the checker has."""
    blocks, whole = found.blocks, found.whole
    core, columns = blocks.core, places.columns[blocks.core.columns]

    def is_integer() -> Mask:
        return np.array(script.checker.model.integer)[columns]

    if (is_new := found.integral.integer & ~is_integer()).any():
        is_dropped = np.zeros(whole.row_count, bool)
        is_dropped[np.flatnonzero(strong.superseded) if strong else []] = True
        is_dropped[core.rows] = False
        script.make("drop", places.both_sides(np.flatnonzero(is_dropped)))
        script.make("whole", columns[is_new].tolist())
        lower, upper = np.where(
            is_dropped, [[-np.inf], [np.inf]], [whole.row_lower, whole.row_upper]
        )
        whole = replace(whole, row_lower=lower, row_upper=upper)
    problem = replace(core.problem, integer=core.problem.integer & is_integer())
    if isinstance(source := blocks.switch_row_source, int):
        # The checker joins the switches by one of its rows, which may be one side of ours.
        below, above = places.rows[:, core.rows[source]]
        least, most = blocks.switch_row
        blocks = replace(blocks, switch_row=(least if below == above else -np.inf, most))
    return replace(blocks, core=replace(core, problem=problem)), whole


def state_blocks(script: Script, places: Places, blocks: Blocks) -> None:
    core, first = blocks.core, blocks.first_switch
    columns = places.columns[core.columns]
    switches, known = [*columns[first:].tolist(), None], set(columns.tolist())
    for b, (switch, own) in enumerate(
        zip(blocks.switches.tolist(), blocks.rows.tolist(), strict=True)
    ):
        row, is_upper, span = None, True, slice(*blocks.starts[b : b + 2])
        if own >= 0:
            side = int(blocks.linking_upper[own] > core.problem.row_upper[own])
            row = int(places.rows[side, core.rows[own]])
            is_upper = bool(side == (places.factors[side, core.rows[own]] > 0))
            row, is_upper = _without_fixed_columns(script, row, is_upper, known)
        if own >= 0 or switch >= 0:
            held = (columns[span][blocks.held_at[span] == value].tolist() for value in (0, 1))
            script.make("block", switches[switch], row, is_upper, *held)
    for switch in np.setdiff1d(np.arange(len(switches) - 1), blocks.switches).tolist():
        script.make("block", switches[switch], None, True, [], [])
    if isinstance(source := blocks.switch_row_source, int):
        row = int(places.rows[1, core.rows[source]])
        # A switch that presolve has fixed is still in the checker's row.
        for switch in sorted(set(script.checker.model.rows[row].columns) - known):
            script.make("block", switch, None, True, [], [])
        script.make("join", row)
    elif source is not None:
        weights = dict(zip(switches[:-1], blocks.weights[first:].tolist(), strict=True))
        script.make("switch_row", weights, places.multipliers(core.rows, source))


def _without_fixed_columns(
    script: Script, i: int, is_upper: bool, known: set[int]
) -> tuple[int, bool]:
    """One side of a row over the engine's columns alone, as two blocks may share no other."""
    row, sign = script.checker.model.rows[i], 1 if is_upper else -1
    if known.issuperset(row.columns):
        return i, is_upper
    entries = zip(row.columns, row.numerators, strict=True)
    terms = {j: sign * a for j, a in entries if j in known}
    return script.make("row", terms, {i: -sign * row.denominator}), True


def _by_off_value(links: Links) -> list[Indices]:
    return grouped(np.arange(len(links.flows)), 2 * links.switches + links.off)


def _by_size(rows: Indices, sizes: Indices) -> list[Indices]:
    return [rows[sizes[rows] > 2], rows[sizes[rows] <= 2]]
