"""Match the blocks that look identical, by refining colours."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from pyomo_rcf.proof.patterns.merging import Copies, Sides
from pyomo_rcf.proof.problem import Indices
from pyomo_rcf.structure.patterns.split import Split

Colours = NDArray[np.uint64]

# Most columns have a demand row of their own, and the others are a step or two from one.
_ROUNDS = 3


def copies_of(split: Split) -> list[Copies]:
    problem = split.problem
    sides, matrix = Sides.of(problem), problem.matrix
    at = np.flatnonzero(~split.is_linking[sides.rows] & (np.diff(sides.matrix.indptr) > 0))
    own = sides.matrix[at]
    rows, columns = np.repeat(np.arange(len(at)), np.diff(own.indptr)), own.indices

    demands = _mixed(matrix.indices, matrix.data) * split.is_demand[matrix.indices]
    colours = _mixed(problem.cost, problem.lower, problem.upper)
    np.add.at(colours, problem.entry_columns, demands)
    for _ in range(_ROUNDS):
        side_colours = _mixed(sides.most[at])
        np.add.at(side_colours, rows, _mixed(colours[columns], own.data))
        np.add.at(colours, columns, _mixed(side_colours[rows], own.data))

    alike: dict[bytes, list[tuple[Indices, Indices]]] = {}
    side_owners = split.owners[columns[own.indptr[:-1]]]
    sides_of = _grouped(side_owners, side_colours)
    for block, members in _grouped(split.owners, colours).items():
        key = colours[members].tobytes() + side_colours[sides_of[block]].tobytes()
        alike.setdefault(key, []).append((members, at[sides_of[block]]))
    return [Copies(*map(np.array, zip(*blocks, strict=True))) for blocks in alike.values()]


def _mixed(*parts: NDArray) -> Colours:
    mixed = np.zeros(len(parts[0]), np.uint64)
    for part in parts:
        # Adding zero makes both zeros alike.
        mixed += part if part.dtype == np.uint64 else (part + 0.0).view(np.uint64)
        for _ in range(2):
            mixed = (mixed ^ mixed >> np.uint64(31)) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(1)
    return mixed


def _grouped(owners: Indices, colours: Colours) -> dict[int, Indices]:
    """By block, its members in the order of their colours."""
    order = np.lexsort((colours, owners))
    blocks, starts = np.unique(owners[order], return_index=True)
    groups = zip(blocks.tolist(), np.split(order, starts[1:]), strict=True)
    return {block: members for block, members in groups if block >= 0}
