"""With the switches settled, what is left of a location model is a wide LP."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.highs import LinearProgram, Outcome
from pyomo_rcf.proof.links import Strengthened
from pyomo_rcf.proof.problem import Core, Floats


def cheapest_flows(core: Core, budget: Budget) -> Floats | None:
    """An optimum of the core's LP. It is not checked."""
    if not core.problem.column_count:
        return core.fixed_values
    lp = LinearProgram(core.problem, budget, long_running=True)
    is_optimal = lp.solve() is Outcome.OPTIMAL
    budget.spend(1500 + core.problem.matrix.nnz)
    return core.full_point(lp.point()) if is_optimal else None


def with_all_switches_on(strong: Strengthened, budget: Budget) -> Iterator[Floats]:
    """And then with those off that carry nothing."""
    problem, links = strong.problem, strong.links
    lower, upper = problem.lower.copy(), problem.upper.copy()
    lower[links.switches] = upper[links.switches] = 1 - links.off
    if (point := cheapest_flows(problem.restricted(lower, upper), budget)) is not None:
        yield point
        is_used = np.bincount(links.switches, point[links.flows] > lower[links.flows]) > 0
        point = point.copy()
        point[links.switches] = np.where(is_used[links.switches], 1 - links.off, links.off)
        yield point
