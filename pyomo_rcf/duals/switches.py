"""Probe the switches alone, on the sifted LP. Each takes all its flows with it."""

from __future__ import annotations

import math

import numpy as np

from pyomo_rcf.duals.context import Context, OutOfWork
from pyomo_rcf.lp.sifting import SiftedLP
from pyomo_rcf.proof.tolerances import SOLVER_FEASIBILITY

# In root LPs: the work that may pass with no switch fixed.
_PATIENCE = 3
_LEAST_PATIENCE = 2000


def probe_switches(context: Context, lp: SiftedLP, method: str, to_the_end: bool) -> None:
    domain, switches = context.domain, lp.switches
    patience = math.inf if to_the_end else max(_LEAST_PATIENCE, _PATIENCE * context.root.iterations)
    last_success, version = lp.work, None
    while version != domain.version:
        version = domain.version
        lp.narrow(domain.lower, domain.upper)
        relaxed = lp.solve(domain.lower, domain.upper, domain.limit)
        domain.offer(relaxed.multipliers, method, pin=True)
        if relaxed.point is None:
            return
        # By the value that a probe would force, and the switch.
        distances = abs(relaxed.point[switches] - np.array([[0], [1]]))
        is_open = distances > SOLVER_FEASIBILITY
        while (is_open := is_open & domain.free_integers[switches]).any():
            context.budget.check()
            if lp.work - last_success > patience:
                raise OutOfWork
            # Forcing a switch to 1 leaves its lower bound.
            known = np.maximum(domain.thresholds[::-1, switches], relaxed.bound) - relaxed.bound
            scores = distances + known / max(domain.limit - relaxed.bound, 1e-12)
            value, k = divmod(int(np.where(is_open, scores, -1).argmax()), len(switches))
            is_open[value, k] = False
            lower, upper = domain.lower.copy(), domain.upper.copy()
            lower[switches[k]] = upper[switches[k]] = value
            probed = lp.solve(lower, upper, domain.limit)
            if domain.offer(probed.multipliers, method):
                last_success = lp.work
                lp.narrow(domain.lower, domain.upper)
            if probed.point is not None:
                is_open &= abs(probed.point[switches] - np.array([[0], [1]])) > SOLVER_FEASIBILITY
            if context.progress is not None:
                settled = int((~is_open).all(axis=0).sum())
                context.progress(method, settled, len(switches), domain.fixed_count)
