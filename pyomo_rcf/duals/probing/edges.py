"""Witnesses with no LP solve: walk along the edges that leave an LP optimum."""

from __future__ import annotations

import numpy as np

from pyomo_rcf.duals.probing.witnesses import MOVED, Points
from pyomo_rcf.duals.probing.workspace import Workspace
from pyomo_rcf.proof.problem import Floats, Mask

_CHUNK = 128
# An edge costs about a thirtieth of a probe.
_LEAST_SUCCESS_RATE = 0.05
_FEASIBLE = 1e-9


def walk_edges(space: Workspace, point: Floats, cost: float, mine: Mask) -> None:
    """Clear each probe whose push, from the LP's optimal basis, needs no pivot."""
    basic = space.lp.basic_variables()
    if basic is None or space.reduced_costs is None:
        return
    problem = space.core.problem
    is_column = basic >= 0
    basic_columns, basic_rows = basic[is_column], -1 - basic[~is_column]
    activity = (problem.matrix @ point)[basic_rows]
    # How far each line of the tableau may go down and up.
    least, most = np.empty(len(basic)), np.empty(len(basic))
    least[is_column] = (point - space.upper)[basic_columns]
    most[is_column] = (point - space.lower)[basic_columns]
    least[~is_column] = problem.row_lower[basic_rows] - activity
    most[~is_column] = problem.row_upper[basic_rows] - activity

    wanted = space.open_probes() & mine
    wanted[:, basic_columns] = False
    directions, columns = wanted.nonzero()
    steps = space.targets[directions, columns] - point[columns]
    costs = cost + steps * space.reduced_costs[columns]
    affordable = np.flatnonzero(costs <= space.queue.domain.limit)
    # Interleaved, so that the first chunk is a fair sample.
    chunks = -(-len(affordable) // _CHUNK)
    root_moves = np.flatnonzero(abs(point - space.origin) > MOVED)
    touched = np.union1d(root_moves, basic_columns)
    places = np.searchsorted(touched, basic_columns)
    for first in range(chunks):
        space.checkpoint()
        chunk = affordable[first::chunks]
        lines = space.lp.tableau(columns[chunk]) * steps[chunk, None]
        fits = ((lines >= least - _FEASIBLE) & (lines <= most + _FEASIBLE)).all(axis=1)
        chunk = chunk[fits]
        pushed, targets = columns[chunk], space.targets[directions[chunk], columns[chunk]]
        # One line a witness: the touched columns, and last the pushed one.
        values = np.tile(np.r_[point[touched], 0], (len(chunk), 1))
        values[:, places] -= lines[fits][:, is_column]
        values[:, -1] = targets
        numbers = np.tile(np.r_[touched, 0], (len(chunk), 1))
        numbers[:, -1] = pushed
        moved = abs(values - space.origin[numbers]) > MOVED
        moved[:, :-1] &= touched != pushed[:, None]
        cleared = np.zeros_like(wanted)
        cleared[directions[chunk], pushed] = True
        space.add_witnesses(Points(moved.sum(axis=1), numbers[moved], values[moved]), cleared)
        if fits.mean() < _LEAST_SUCCESS_RATE:
            return
