"""Evidence that fixing will pay, from the cheapest kind to the dearest."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_rcf.duals.root_node import RootNode, has_many_flows
from pyomo_rcf.proof.cutoff import objective_grid
from pyomo_rcf.proof.problem import Floats, Problem
from pyomo_rcf.search.plan import Plan

# On so few columns all that we do takes milliseconds.
_TINY = 60
# A solver is no faster unless this share of the columns goes. Fewer only change its luck.
_WORTH_FIXING = 0.3
# A cutoff as good as can be hoped for must do better than that. It is this near, or one step.
_WORTH_SEEKING, _HOPED_GAP = 0.5, 0.005
# With this share it gets our full effort.
_PROMISING = 0.7
# It is nearer still if less than this share of the LP's solution is fractional.
_MUCH_DOUBT = 0.1
# For each column. With more side rows the blocks' bound is seldom better than the LP's.
_MOST_SIDE_ROWS = 0.05
# Where the items cost nothing, as in bin packing, the best solutions use nearly all of them.
_LEAST_PRICED = 0.25


class NoProspect(Exception):
    """Its text says why, for the user."""


def is_tiny(problem: Problem) -> bool:
    return problem.column_count <= _TINY


def has_strong_blocks(plan: Plan) -> bool:
    found = plan.decomposition
    return found is not None and found.side_rows <= _MOST_SIDE_ROWS * found.whole.column_count


def has_telling_blocks(plan: Plan) -> bool:
    return has_strong_blocks(plan) and (plan.normal.problem.cost != 0).mean() >= _LEAST_PRICED


def against_the_shape(plan: Plan) -> str | None:
    """Why no duals would tell, before any LP is solved."""
    problem = plan.normal.problem
    if is_tiny(problem) or plan.routes is not None or has_telling_blocks(plan):
        return None
    can_go = problem.integer.copy()
    if plan.strong is not None and has_many_flows(plan.strong):
        can_go[plan.strong.links.flows] = True
    elif np.count_nonzero(problem.row_sizes > 2) > problem.column_count:
        return "it has more rows than variables, and so few reduced costs"
    if can_go.mean() < _WORTH_SEEKING:
        return f"only {can_go.mean():.0%} of the variables are integers or go with one"
    return None


def hoped_share(node: RootNode) -> float:
    cutoff = _hoped_for(node)
    return float((_rises(node) > cutoff - node.root.objective + 1e-9 * (1 + abs(cutoff))).mean())


def has_telling_duals(node: RootNode) -> bool:
    return hoped_share(node) >= _WORTH_SEEKING


def require_telling_duals(node: RootNode) -> None:
    if not has_telling_duals(node):
        share = hoped_share(node)
        raise NoProspect(f"even a cutoff next to the LP bound would fix only {share:.0%}")


def share_of_full_effort(node: RootNode) -> float:
    """It rises with what the duals promise."""
    return float(np.interp(hoped_share(node), [_WORTH_SEEKING, _PROMISING], [0.2, 1]))


def worst_that_pays(node: RootNode) -> float:
    return node.root.objective + float(np.quantile(_rises(node), 1 - _WORTH_FIXING))


def _hoped_for(node: RootNode) -> float:
    problem, root = node.problem, node.root
    doubt = len(problem.fractional(root.point)) / max(1, int(np.count_nonzero(root.point)))
    # Continuous columns mostly take whole values too where all the costs are on a grid.
    grid = objective_grid(replace(problem, integer=np.ones_like(problem.integer)))
    gap = max(_HOPED_GAP * abs(root.objective - problem.offset), grid.step if grid else 0)
    cutoff = root.objective + gap * min(1, doubt / _MUCH_DOUBT)
    return grid.at_or_above(cutoff) if grid else cutoff


def _rises(node: RootNode) -> Floats:
    """By column, how far from the bound a cutoff may be and still fix it."""
    problem, root = node.problem, node.root
    rises = abs(problem.reduced_costs(root.duals)) * problem.integer
    if node.sifted is not None and node.strong is not None:
        links = node.strong.links
        is_off = np.rint(root.point[links.switches]) == links.off
        np.maximum.at(rises, links.flows, rises[links.switches] * is_off)
    return rises
