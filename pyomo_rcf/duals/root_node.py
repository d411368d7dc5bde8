"""The root of a model: its links, and its LP solved in the way that its shape asks for."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from pyomo_rcf import compiled
from pyomo_rcf.duals.ascent import Ascent, RootAscent, first_multipliers
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.pricing import Pricer
from pyomo_rcf.lp.root import LpFailure, Root, solve_again, solve_root
from pyomo_rcf.lp.sifting import SiftedLP
from pyomo_rcf.proof.blocks.partition import partitioned
from pyomo_rcf.proof.domain import Domain
from pyomo_rcf.proof.links import Strengthened
from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem
from pyomo_rcf.structure.blocks import proposed_blocks

# With fewer flows to a switch, or fewer links than other rows, the simplex copes with the links.
_FLOWS_A_SWITCH = 3
_COLUMNS_A_ROW, SIMPLEX_COPES_BELOW = 20, 8e7


@dataclass(frozen=True, eq=False)
class RootNode:
    """``problem`` is the model's, with the derived rows if there are any."""

    problem: Problem
    root: Root
    strong: Strengthened | None = None
    # Warm, for the probes and branches of a model with many flows to a switch.
    sifted: SiftedLP | None = None
    # Warm, for a dive in a very wide model.
    priced: SiftedLP | None = None

    def domain(self, limit: float, tightenable: Mask | None = None) -> Domain:
        return domain_of(self.problem, self.strong, limit, tightenable)


def domain_of(
    problem: Problem, strong: Strengthened | None, limit: float, tightenable: Mask | None
) -> Domain:
    if tightenable is not None and strong is not None:
        tightenable = tightenable & ~strong.bounds.is_dominated
    return Domain(problem if strong is None else strong.problem, limit, tightenable, strong)


def lasting_links(strong: Strengthened | None, is_wanted: Mask | None = None) -> Indices | None:
    """The derived links of the wanted flows, if they hold for every solution."""
    if strong is None:
        return None
    is_fit = ~strong.bounds.is_dominated & (True if is_wanted is None else is_wanted)
    at = np.flatnonzero(strong.is_derived & is_fit[strong.links.flows])
    return at if len(at) else None


def solve_root_node(
    problem: Problem,
    strong: Strengthened | None,
    budget: Budget,
    on_first_duals: Callable[[Floats], None] | None = None,
    earlier: Root | None = None,
) -> RootNode:
    """A large LP is sifted. ``on_first_duals`` hears of the rough duals that this starts from."""
    if earlier is not None and not (strong and has_many_flows(strong)):
        whole = strong.problem if strong else problem
        if (root := solve_again(whole, earlier, budget)) is not None:
            return RootNode(whole, root, strong)

    def sifting(whole: Problem) -> SiftedLP:
        budget.check()
        pricer = Pricer.of(whole, strong)
        duals = _rough_duals(problem, strong, pricer, budget)
        sides = np.where(duals > 0, whole.row_lower, whole.row_upper)
        duals = np.where(np.isfinite(sides), duals, 0)[pricer.rows]
        if on_first_duals is not None:
            on_first_duals(pricer.multipliers(duals, pricer.price(duals, *pricer.finite_bounds())))
        return SiftedLP(pricer, duals, budget)

    if strong is None:
        if is_very_wide(problem):
            with suppress(LpFailure):
                priced = sifting(problem)
                return RootNode(problem, priced.root(), priced=priced)
        return RootNode(problem, solve_root(problem, budget))
    if has_many_flows(strong):
        # An infeasible or unbounded LP fails here, and the simplex then says which it is.
        with suppress(LpFailure):
            sifted = sifting(strong.problem)
            return RootNode(strong.problem, sifted.root(), strong, sifted)
        return RootNode(problem, solve_root(problem, budget))
    return RootNode(strong.problem, solve_root(strong.problem, budget), strong)


def has_many_flows(strong: Strengthened) -> bool:
    links = len(strong.rows)
    other_rows = strong.problem.row_count - links - int(strong.superseded.sum())
    switches = int(np.count_nonzero(np.bincount(strong.links.switches)))
    return links > max(other_rows, _FLOWS_A_SWITCH * switches)


def _rough_duals(
    problem: Problem, strong: Strengthened | None, pricer: Pricer, budget: Budget
) -> Floats:
    """Blocks with no knapsack have the LP's bound."""
    if not compiled.is_compiled():
        return first_multipliers(pricer.whole)
    lower, upper = pricer.finite_bounds()
    boxed = replace(pricer.whole, lower=lower, upper=upper)
    blocks = partitioned(boxed, strong, proposed_blocks(problem, strong, knapsacks=False))
    budget.check()
    return RootAscent(Ascent(blocks, budget)).settled()


def is_very_wide(problem: Problem) -> bool:
    """The simplex reads all entries in each iteration, and takes a few of those for each row."""
    resting = np.count_nonzero((problem.lower == 0) & (problem.upper > 0))
    is_slow = problem.row_count * problem.matrix.nnz > SIMPLEX_COPES_BELOW
    return bool(is_slow and resting > _COLUMNS_A_ROW * problem.row_count)
