"""Fill in what a relaxation has left out of a point."""

from __future__ import annotations

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.highs import solve_milp
from pyomo_rcf.proof.problem import Floats, Problem

# Presolve settles nearly all of these, so the rest of HiGHS's root would only cost time.
_OPTIONS = {
    "threads": 1,
    "mip_rel_gap": 0.0,
    "mip_max_nodes": 100,
    "mip_heuristic_run_feasibility_jump": False,
}
_WORK_TO_START = 4000


def completed(problem: Problem, lower: Floats, upper: Floats, budget: Budget) -> Floats | None:
    """A cheap point within these bounds, if a short search finds one. It is not yet checked."""
    core = problem.restricted(lower, upper)
    budget.work += _WORK_TO_START + problem.matrix.nnz / 10 + 2 * core.problem.matrix.nnz
    if core.problem.is_plainly_infeasible():
        return None
    points = solve_milp(core.problem, budget, _OPTIONS).points
    return core.full_point(points[0]) if points else None
