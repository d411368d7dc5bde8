"""Evidence that fixing will pay, from the cheapest kind to the dearest."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_rcf.duals.root_node import RootNode, has_many_flows
from pyomo_rcf.proof.cutoff import objective_grid
from pyomo_rcf.proof.links import Strengthened
from pyomo_rcf.proof.problem import Floats, Problem
from pyomo_rcf.search.forecast import COLUMNS_A_ROW, SMALL_CORE, TINY
from pyomo_rcf.structure.decomposition import Decomposition

# A cutoff as good as can be hoped for is this near to the bound, or one step of the objective.
_HOPED_GAP = 0.005
# It is nearer still if less than this share of the LP's solution is fractional.
_MUCH_DOUBT = 0.1
# A solver is no faster unless this share of the columns goes. Fewer only change its luck.
_WORTH_FIXING = 0.3


class NoProspect(Exception):
    """Its text says why, for the user."""


def is_tiny(problem: Problem) -> bool:
    return problem.column_count <= TINY


def are_weak(found: Decomposition) -> bool:
    """Where the items cost nothing, as in bin packing, the best solutions use nearly all."""
    return bool(len(found.side_rows) or (found.whole.cost != 0).mean() < _WORTH_FIXING)


def against_the_shape(problem: Problem, strong: Strengthened | None) -> str | None:
    """Why the LP's duals would fix little, before it is solved."""
    if is_tiny(problem):
        return None
    can_go = problem.integer.copy()
    if strong is not None and has_many_flows(strong):
        can_go[strong.links.flows] = True
    elif np.count_nonzero(problem.row_sizes > 2) > problem.column_count:
        return "it has more rows than variables, and so few reduced costs"
    if can_go.mean() < 1 - SMALL_CORE:
        return f"only {can_go.mean():.0%} of the variables are integers or go with one"
    return None


def fixes_in_nodes(problem: Problem, left: int) -> bool:
    """A tree with these columns has fixed enough at its top, or is so wide that it will below."""
    is_wide = left > COLUMNS_A_ROW * problem.row_count
    return is_wide or left < (1 - _WORTH_FIXING) * problem.column_count


def hoped_share(node: RootNode) -> float:
    cutoff = _hoped_for(node)
    return float((_rises(node) > cutoff - node.root.objective + 1e-9 * (1 + abs(cutoff))).mean())


def fixes_enough_columns(node: RootNode) -> bool:
    return is_tiny(node.problem) or hoped_share(node) >= 1 - SMALL_CORE


def require_enough_columns(node: RootNode) -> None:
    if not fixes_enough_columns(node):
        share = hoped_share(node)
        raise NoProspect(f"even a cutoff next to the LP bound would fix only {share:.0%}")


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
