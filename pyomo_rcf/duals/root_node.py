"""The root of a model: its links, and its LP solved in the way that its shape asks for."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pyomo_rcf.duals.lagrangian import Lagrangian
from pyomo_rcf.duals.sifting import SiftedLP
from pyomo_rcf.duals.volume import volume_duals
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.root import LpFailure, Root, solve_root
from pyomo_rcf.proof.domain import Domain
from pyomo_rcf.proof.links import Strengthened
from pyomo_rcf.proof.problem import Indices, Mask, Problem

# With fewer flows to a switch, or fewer links than other rows, the simplex copes with the links.
_FLOWS_A_SWITCH = 3


@dataclass(frozen=True, eq=False)
class RootNode:
    """``problem`` is the model's, with the derived rows if there are any."""

    problem: Problem
    root: Root
    strong: Strengthened | None = None
    # Warm, for the probes and branches of a model with many flows to a switch.
    sifted: SiftedLP | None = None

    def domain(self, limit: float, tightenable: Mask | None = None) -> Domain:
        if tightenable is not None and self.strong is not None:
            tightenable = tightenable & ~self.strong.bounds.is_dominated
        return Domain(self.problem, limit, tightenable, self.strong)

    def useful_links(self) -> Indices | None:
        """The derived links that some LP needed, of those that hold for every solution."""
        strong = self.strong
        if strong is None or self.sifted is None:
            return None
        flows = strong.links.flows
        is_useful = (
            strong.is_derived & self.sifted.has_link[flows] & ~strong.bounds.is_dominated[flows]
        )
        return np.flatnonzero(is_useful) if is_useful.any() else None


def solve_root_node(problem: Problem, strong: Strengthened | None, budget: Budget) -> RootNode:
    if strong is None:
        return RootNode(problem, solve_root(problem, budget))
    links = len(strong.rows)
    other_rows = strong.problem.row_count - links - int(strong.superseded.sum())
    switches = int(np.count_nonzero(np.bincount(strong.links.switches)))
    if links > max(other_rows, _FLOWS_A_SWITCH * switches):
        # An infeasible or unbounded LP fails here, and the simplex then says which it is.
        with suppress(LpFailure):
            lagrangian = Lagrangian.of(strong.problem, strong)
            sifted = SiftedLP(lagrangian, volume_duals(lagrangian, budget), budget)
            return RootNode(strong.problem, sifted.root(), strong, sifted)
        return RootNode(problem, solve_root(problem, budget))
    return RootNode(strong.problem, solve_root(strong.problem, budget), strong)
