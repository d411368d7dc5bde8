"""Bounds from a finished tree, each of whose branches the safe rule has closed or narrowed."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pyomo_rcf.proof.domain import Domain
from pyomo_rcf.proof.problem import Floats, distinct
from pyomo_rcf.proof.reasons import TREE, Reason


@dataclass(frozen=True, eq=False)
class Hull:
    """Each solution that costs at most ``limit`` has its integers within these bounds."""

    lower: Floats
    upper: Floats
    limit: float


def narrow_to(domain: Domain, hull: Hull, root_duals: Floats) -> None:
    """The duals prove none of it. They show which rows weigh most where the tree began."""
    if domain.limit > hull.limit:
        return
    reason = Reason.of(root_duals, False, TREE)
    level, moved = math.nextafter(domain.limit, math.inf), []
    for is_upper, ends in (False, hull.lower), (True, hull.upper):
        values = np.clip(ends, domain.lower, domain.upper)
        is_tighter = values != (domain.upper if is_upper else domain.lower)
        moved.append(at := np.flatnonzero(domain.problem.integer & is_tighter))
        domain._move(reason, at, np.full(len(at), is_upper), values[at], np.full(len(at), level))
    domain._view = None
    domain._follow_links(distinct(np.concatenate(moved)))
