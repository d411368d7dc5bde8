"""Presolve for partitioning rows (Garfinkel and Nemhauser 1969). Fixing makes it stronger."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_rcf.proof.problem import Core, Floats, Problem

# With fewer rows, an LP costs less than looking. A pass is repeated if it drops this share of them.
_FEWEST_ROWS, _PAYS = 60, 0.03


def presolved(
    problem: Problem, lower: Floats, upper: Floats, rays: list[Floats] | None = None
) -> Core:
    """The box as a core. If all columns of one row are in another, that one's others are zero.

    The multipliers that show it go into ``rays``.
    """
    core = problem.restricted(lower, upper)
    while (part := core.problem).row_count >= _FEWEST_ROWS and not part.lower.any():
        is_one = (part.row_lower == 1) & (part.row_upper == 1)
        rows = np.flatnonzero(is_one & (part.common_entries == 1))
        members, sizes = part.by_row[rows], part.row_sizes[rows]
        shared = (members @ members.T).tocoo()
        is_inside = shared.data == sizes[shared.row]
        # Of two equal rows, the first stays.
        is_inside &= (shared.data < sizes[shared.col]) | (shared.row < shared.col)
        inner, outer = (
            np.bincount(at[is_inside], None, len(rows)) for at in (shared.row, shared.col)
        )
        if np.count_nonzero(outer) < _PAYS * part.row_count:
            break
        row_lower, row_upper = part.row_lower.copy(), part.row_upper.copy()
        row_lower[rows[outer > 0]], row_upper[rows[outer > 0]] = -np.inf, np.inf
        is_zero = (outer - inner) @ members > 0
        if rays is not None:
            rays.append(1.0 * np.bincount(core.rows[rows], inner - outer, problem.row_count))
        freed = replace(part, row_lower=row_lower, row_upper=row_upper)
        core = core.then(freed.restricted(part.lower, np.where(is_zero, 0, part.upper)))
    return core
