"""Good solutions from small cores of columns with low reduced cost."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.highs import Answer, solve_milp, tuning_for
from pyomo_rcf.lp.root import Root
from pyomo_rcf.lp.scaling import well_scaled
from pyomo_rcf.proof.problem import Floats, Problem
from pyomo_rcf.proof.tolerances import SOLVER_FEASIBILITY
from pyomo_rcf.search.forecast import Forecast
from pyomo_rcf.search.goal import Goal

_GROWTH = 3
_NODES = 30
_PATIENT_NODES = 300
_PROBES_PER_NODE = 10
_NODES_ON_THE_WHOLE_PROBLEM = 1000


def is_integral(problem: Problem, point: Floats) -> bool:
    values = point[problem.integer]
    return bool((abs(values - np.rint(values)) <= SOLVER_FEASIBILITY).all())


def _core_options(core: Problem) -> dict[str, object]:
    return {"threads": 1, "mip_allow_restart": False, **tuning_for(core)}


def solve_guess(
    core: Problem,
    budget: Budget,
    goal: Goal,
    would_prove: Callable[[float], bool] | None,
    probes: int,
) -> Answer:
    """Search a few nodes, or more where finishing the core could finish the whole solve.

    ``would_prove`` says whether the core's optimum would be the model's, if it had this value.
    A core that took many ``probes`` to reach is worth a longer search.
    """
    least_nodes = max(_NODES, probes // _PROBES_PER_NODE)

    def gives_up(nodes: int, best: float, bound: float) -> bool:
        if nodes <= least_nodes:
            return False
        if would_prove is None:
            return True
        return not would_prove(best) and (nodes > _PATIENT_NODES or not would_prove(bound))

    options = _core_options(core)
    options.update(mip_rel_gap=goal.relative_gap, mip_abs_gap=goal.absolute_gap)
    return solve_milp(core, budget, options, gives_up=gives_up)


def candidates(problem: Problem, root: Root, budget: Budget) -> Iterator[Floats]:
    """Points that HiGHS takes for solutions, from ever larger cores. The caller checks them."""
    if is_integral(problem, root.point):
        yield root.point
    forecast = Forecast(problem, root)
    size, limit = forecast.first_size, -math.inf
    while limit < math.inf:
        limit = forecast.limit_for(size)
        core = forecast.core(limit)
        patience = _PATIENT_NODES if limit < math.inf else _NODES_ON_THE_WHOLE_PROBLEM
        answer = solve_milp(
            well_scaled(core.problem),
            budget,
            {**_core_options(core.problem), "mip_max_nodes": patience},
            gives_up=lambda nodes, best, _: nodes > _NODES and best < math.inf,
        )
        yield from map(core.full_point, answer.points)
        budget.check()
        size = _GROWTH * max(size, forecast.columns_left(limit))
