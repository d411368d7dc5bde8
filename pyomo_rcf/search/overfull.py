"""Show that the knapsacks of an assignment model cannot hold its jobs, though the LP's can."""

from __future__ import annotations

import math

import numpy as np

from pyomo_rcf.duals.knapsacks import KnapsackLagrangian
from pyomo_rcf.duals.root_node import RootNode
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.branches import BranchRule

# For multipliers of about one. The steps are longer than those that would only just prove it.
_AIM, _ENOUGH, _STEPS = 0.1, 1e-4, 60


def is_overfull(node: RootNode, budget: Budget) -> bool:
    """With no costs every solution costs zero, so a positive bound leaves none."""
    problem = node.problem.with_objective(np.zeros(node.problem.column_count), 0.0)
    lagrangian = KnapsackLagrangian(problem, node.knapsacks, budget)
    duals, bounds = node.root.duals * lagrangian.is_priced, (problem.lower, problem.upper)
    duals = duals / abs(duals).max() if duals.any() else 1.0 * lagrangian.is_priced
    duals = lagrangian.ascend(duals, *bounds, _ENOUGH, _AIM, _STEPS).duals
    return BranchRule(problem, math.inf).offer(duals, False, *bounds, math.inf, node.knapsacks) > 0
