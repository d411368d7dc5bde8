"""Witnesses in bulk: push all open columns at once, as far as the limit allows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_rcf.duals.probing.queue import DOWN, UP
from pyomo_rcf.duals.probing.workspace import Workspace
from pyomo_rcf.lp.highs import Basis, LinearProgram, Outcome
from pyomo_rcf.proof.problem import Mask

_PRIMAL_SIMPLEX = 4
# Keeps a point that misses the cost row by the LP's tolerance within the limit.
_INSIDE_LIMIT = 1 - 1e-6
_LOSSES_TO_STOP = 3
# Its iterations are dearer than a probe's, and its witnesses more often cut off later.
_HANDICAP = 1.5


def sweep(space: Workspace, mine: Mask, work_per_probe: float) -> None:
    """Go on while a round clears probes for less work than it takes to run them."""
    limit, origin_cost = space.queue.domain.limit, space.queue.region.origin_cost
    gap, problem = limit - origin_cost, space.core.problem
    if not gap > 1e-9 * abs(limit):
        return
    # Pushing a column beyond its target gains nothing.
    lower = np.where(np.isinf(space.lower), np.fmax(space.targets[DOWN], -np.inf), space.lower)
    upper = np.where(np.isinf(space.upper), np.fmin(space.targets[UP], np.inf), space.upper)
    within_limit = replace(
        problem.with_objective(np.zeros(problem.column_count)),
        matrix=sparse.vstack([problem.matrix, sparse.csr_array([problem.cost / gap])], "csc"),
        row_lower=np.r_[problem.row_lower, -np.inf],
        row_upper=np.r_[problem.row_upper, (origin_cost - problem.offset) / gap + _INSIDE_LIMIT],
        lower=lower,
        upper=upper,
    )
    lp = LinearProgram(within_limit, space.budget, simplex_strategy=_PRIMAL_SIMPLEX)
    basis = space.lp.basis()
    lp.start_from(Basis(basis.columns, np.r_[basis.rows, True]), space.origin >= upper)
    distances = np.maximum(1, abs(space.targets - space.origin))
    random = np.random.default_rng(space.work)
    losses = 0
    while losses < _LOSSES_TO_STOP and (wanted := space.open_probes() & mine).any():
        # Unequal weights favour vertices with few columns all the way over many part of the way.
        weights = np.where(wanted, random.uniform(1, 1.5, wanted.shape) / distances, 0)
        lp.set_costs(np.where(weights[DOWN] > weights[UP], weights[DOWN], -weights[UP]))
        space.checkpoint()
        work_before = space.work
        if space.run(lp) is not Outcome.OPTIMAL:
            return
        point = lp.point()
        cost = problem.objective(point)
        cleared = space.add_witness(point, cost) if space.is_within_limit(cost) else 0
        pays = cleared * work_per_probe > _HANDICAP * (space.work - work_before)
        losses = 0 if pays else losses + 1
