"""Good solutions from small cores of columns with low reduced cost."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.highs import Answer, solve_milp, tuning_for
from pyomo_rcf.lp.root import Root
from pyomo_rcf.lp.scaling import well_scaled
from pyomo_rcf.proof.problem import Core, Floats, Problem
from pyomo_rcf.search.forecast import Forecast
from pyomo_rcf.search.goal import Goal
from pyomo_rcf.search.state import SearchState

_GROWTH = 3
_NODES = 30
_PATIENT_NODES = 300
_PROBES_PER_NODE = 10
_NODES_ON_THE_WHOLE_PROBLEM = 1000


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
        if nodes <= least_nodes or would_prove is None:
            return nodes > least_nodes
        return not would_prove(best) and (nodes > _PATIENT_NODES or not would_prove(bound))

    options = _core_options(core)
    options.update(mip_rel_gap=goal.relative_gap, mip_abs_gap=goal.absolute_gap)
    return solve_milp(core, budget, options, gives_up=gives_up)


def first_points(problem: Problem, budget: Budget) -> tuple[Floats, ...]:
    """What HiGHS finds before it begins to cut."""
    options = {"threads": 1, "mip_max_improving_sols": 1}
    return solve_milp(
        well_scaled(problem), budget, options, gives_up=lambda _, __, bound: bound > -math.inf
    ).points


def candidates(problem: Problem, root: Root, budget: Budget) -> Iterator[Floats]:
    """Points that HiGHS takes for solutions, from ever larger cores. The caller checks them."""
    forecast = Forecast(problem, root)
    for core, size in growing_cores(forecast):
        most = _PATIENT_NODES if size < forecast.height else _NODES_ON_THE_WHOLE_PROBLEM
        yield from _points_in(core, budget, most)
        budget.check()


def search_small_cores(forecast: Forecast, state: SearchState, budget: Budget, most: float) -> None:
    """Go on to a larger core while the incumbent would leave far more columns than that has."""
    for core, size in growing_cores(forecast):
        needed = forecast.columns_left(state.limit)
        if size > forecast.size_for(most) or needed <= _GROWTH * size:
            return
        for point in _points_in(core, budget, _PATIENT_NODES):
            if state.consider(point) is not None:
                break
        budget.check()


def growing_cores(forecast: Forecast) -> Iterator[tuple[Core, int]]:
    size, limit = forecast.first_size, -math.inf
    while limit < math.inf:
        limit = forecast.limit_for(size)
        size = max(size, forecast.columns_left(limit))
        yield forecast.core(limit), size
        size *= _GROWTH


def _points_in(core: Core, budget: Budget, most: int) -> Iterator[Floats]:
    """Search a few nodes, and up to ``most`` while there is no solution."""
    answer = solve_milp(
        well_scaled(core.problem),
        budget,
        {**_core_options(core.problem), "mip_max_nodes": most},
        gives_up=lambda nodes, best, _: nodes > _NODES and best < math.inf,
    )
    return map(core.full_point, answer.points)
