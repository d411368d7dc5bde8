"""State the patterns' diagrams to the checker."""

from __future__ import annotations

import numpy as np

from pyomo_rcf.certificates.writing import reducing
from pyomo_rcf.certificates.writing.moves import TreeWriter
from pyomo_rcf.certificates.writing.script import Places, Script
from pyomo_rcf.proof.normal_form import NormalForm
from pyomo_rcf.proof.patterns.left_out import LeftOut
from pyomo_rcf.proof.patterns.merging import Merged
from pyomo_rcf.proof.problem import Problem


def to_whole_problem(script: Script, normal: NormalForm, whole: Problem) -> Places:
    """The normal form with bounds, more integers, and then the sums over switches."""
    places, (height, width) = (
        reducing.to_normal_form(script, normal, None),
        normal.problem.matrix.shape,
    )
    reducing.to_bounds(
        script, places, normal.problem, whole.lower[:width], whole.upper[:width], "dominate"
    )
    if (is_new := whole.integer[:width] & ~normal.problem.integer).any():
        script.make("whole", normal.columns[is_new].tolist())
    sums = np.arange(whole.column_count - width) + len(script.checker.lower)
    own = Places(np.r_[normal.columns, sums], whole.row_count)
    own.rows[:, :height], own.factors[:, :height] = places.rows, places.factors
    for i in range(height, whole.row_count):
        columns = whole.by_row[[i]].indices
        own.rows[:, i] = script.make("count", normal.columns[columns[columns < width]].tolist())
    return own


def writer_over_diagrams(
    script: Script, places: Places, merged: Merged, left_out: LeftOut
) -> TreeWriter:
    """Its columns are the merged ones, and its rows those of the whole problem."""
    own = Places(np.full(merged.problem.column_count, -1), 0)
    own.columns[merged.places], own.rows, own.factors = places.columns, places.rows, places.factors
    writer = TreeWriter(script, own)
    for number, (kind, layers) in enumerate(zip(merged.kinds, left_out.kinds, strict=True)):
        copies = places.columns[kind.copies[:, layers.columns[1:] - layers.columns[0] - 1]]
        script.make("diagram", [[columns] for columns in copies.tolist()])
        for rows in layers.compiled:
            writer.refine(number, kind.rows[:, rows])
    return writer
