"""Why a problem has no blocks, in the rows that stood in the way."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from pyomo_rcf.proof.links import Strengthened
from pyomo_rcf.proof.problem import Indices, Mask, Problem, common
from pyomo_rcf.structure.blocks import FEWEST
from pyomo_rcf.structure.routes.families import families_of


@dataclass(frozen=True, eq=False)
class Obstacle:
    """``text`` has the place ``{names}`` for those of the rows and the columns."""

    text: str
    rows: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    columns: Indices = field(default_factory=lambda: np.empty(0, np.intp))


def of_loose_columns(problem: Problem, strong: Strengthened | None, is_loose: Mask) -> Obstacle:
    """These columns are in no block. It names the rows that hold most of them, and make none."""
    matrix, height = problem.matrix, problem.row_count
    is_long = problem.row_sizes >= FEWEST
    is_weighted = is_long & (common(matrix.indices, abs(matrix.data), height, 0) == 0)
    is_shared = np.bincount(problem.entry_columns, is_weighted[matrix.indices], len(is_loose)) > 1
    is_overlapping = is_weighted & (problem.magnitudes @ is_shared > 0)
    is_link = np.zeros(height, bool)
    if strong is not None:
        links = strong.links
        is_link[links.sources[np.bincount(links.switches)[links.switches] < FEWEST]] = True
    is_plain = ~is_weighted & (problem.common_entries == 0) & (problem.row_sizes > 1)
    for is_row, text in (
        (is_overlapping, "the weighted rows ({names}) overlap, so they make no blocks"),
        (is_link, "each switch (in {names}) has fewer than three flows"),
        (is_weighted, "the weighted rows ({names}) are no two separate knapsacks"),
        (is_plain, "the rows that hold most columns ({names}) have no weights and no switch"),
    ):
        if 2 * np.count_nonzero(is_loose & (is_row @ problem.magnitudes > 0)) > is_loose.sum():
            return Obstacle(text, np.flatnonzero(is_row & (problem.magnitudes @ is_loose > 0)))
    text = "most columns ({names}) are in no knapsack, and under no switch with three flows"
    return Obstacle(text, columns=np.flatnonzero(is_loose))


def of_order_rows(problem: Problem) -> Obstacle | None:
    """For a problem in which no graph was found, although it has order rows or flows."""
    if (families := families_of(problem)) is None:
        return None
    is_carried = np.zeros(problem.column_count, bool)
    is_carried[np.concatenate([family.columns for family in families.found])] = True
    rows = np.flatnonzero((problem.magnitudes @ is_carried > 0) & (problem.row_sizes > 1))
    return Obstacle("the order or flow rows ({names}) make no graph whose cuts replace them", rows)
