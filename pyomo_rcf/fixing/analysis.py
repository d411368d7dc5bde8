"""Take a model from its relaxation to proven bounds, without changing it."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from pyomo.common.config import ConfigDict
from pyomo.common.enums import ObjectiveSense

from pyomo_rcf.certificates.certifier import Certifier
from pyomo_rcf.certificates.proof import Certificate
from pyomo_rcf.duals.blocks import fix_by_blocks
from pyomo_rcf.duals.context import Context, OutOfWork, Progress, WorkerFailure
from pyomo_rcf.duals.methods import run_method, run_steps
from pyomo_rcf.duals.root_node import RootNode, domain_of, lasting_links, solve_root_node
from pyomo_rcf.errors import RCFError
from pyomo_rcf.fixing import incumbent
from pyomo_rcf.fixing.plan_text import announced, block_owners
from pyomo_rcf.fixing.status import REASONS, Status
from pyomo_rcf.lp.budget import Budget, OutOfTime
from pyomo_rcf.lp.root import InfeasibleRelaxation, LpFailure, UnboundedRelaxation
from pyomo_rcf.modeling.extract import Relaxation, extract
from pyomo_rcf.modeling.link_block import LinkRow
from pyomo_rcf.proof.bounds import NoSolution
from pyomo_rcf.proof.cutoff import limit_for, limits_for
from pyomo_rcf.proof.domain import Domain
from pyomo_rcf.proof.hull import Hull, narrow_to
from pyomo_rcf.proof.problem import Floats, Indices
from pyomo_rcf.proof.reasons import BLOCKS, Reason
from pyomo_rcf.proof.replay import for_lower_limit
from pyomo_rcf.search.incumbents import good_points
from pyomo_rcf.search.plan import Plan, plan_for
from pyomo_rcf.search.roots import BlockRoot
from pyomo_rcf.structure.switches import with_links

# The others are the paper's, which are defined on the model's own LP.
_USE_LINKS = "auto", "strong"
_STOPS: dict[type[Exception], Status] = {
    OutOfTime: Status.TIME_LIMIT,
    OutOfWork: Status.WORK_LIMIT,
    LpFailure: Status.LP_FAILURE,
    WorkerFailure: Status.WORKER_FAILURE,
    UnboundedRelaxation: Status.UNBOUNDED_RELAXATION,
}


@dataclass(eq=False)
class Analysis:
    """As much as a call got to. Objective values are in the model's own sense."""

    method: str
    keep: str
    tolerance: float
    cutoff: float | None
    status: Status = Status.OK
    relaxation: Relaxation | None = None
    lp_bound: float | None = None
    incumbent: incumbent.Incumbent | None = None
    domain: Domain | None = None
    certify: bool = False
    tighten_continuous: bool = False
    certifier: Certifier | None = None
    # The derived links that the user's solver would gain from.
    useful_links: Indices | None = None
    # The plan in the model's names, and by column its block's row and switch, or -1.
    plan: str | None = None
    blocks: Indices | None = None

    @property
    def root_bound(self) -> float | None:
        """The LP's, or the blocks' if the call needed no LP."""
        if self.lp_bound is None and self.relaxation is not None and self.domain is not None:
            return self.relaxation.sign * self.domain.bound
        return self.lp_bound

    @cached_property
    def solved_lp_bound(self) -> float | None:
        if self.lp_bound is not None or self.blocks is None or self.relaxation is None:
            return self.lp_bound
        problem = self.relaxation.problem
        strong = with_links(problem, self.relaxation.is_whole_model)
        with suppress(LpFailure):
            return self.relaxation.sign * solve_root_node(problem, strong, Budget()).root.objective
        return None

    def bounds(self) -> tuple[Floats, Floats]:
        """The proven bounds, without those that only served to make links."""
        assert self.domain is not None and self.relaxation is not None
        domain = self.domain
        if domain.strong is None:
            return domain.lower, domain.upper
        is_moved = domain.upper < domain.problem.upper
        return domain.lower, np.where(is_moved, domain.upper, self.relaxation.problem.upper)

    def link_rows(self) -> list[LinkRow]:
        if self.useful_links is None or self.domain is None or self.relaxation is None:
            return []
        strong, is_free = self.domain.strong, self.domain.lower < self.domain.upper
        assert strong is not None
        links, variables = strong.links.part(self.useful_links), self.relaxation.variables
        rows = strong.rows[self.useful_links]
        slopes = strong.problem.by_row[rows, links.switches]
        return [
            (
                variables[links.flows[k]],
                float(slopes[k]),
                variables[links.switches[k]],
                float(strong.problem.row_upper[rows[k]]),
            )
            for k in np.flatnonzero(is_free[links.flows] & is_free[links.switches])
        ]

    def limit(self, cutoff: float) -> float:
        assert self.relaxation is not None
        sign, problem = self.relaxation.sign, self.relaxation.problem
        limit = limit_for(problem, sign * cutoff, self.keep, self.tolerance)
        # The checker may be unable to prove a grid that round-off blurs.
        return limit if self.certifier is None else max(limit, self.certifier.limit)

    def for_better_cutoff(self, cutoff: float) -> Analysis:
        """A copy with all that the stored duals prove. It has this one's domain if none is left."""
        updated = replace(self, cutoff=cutoff)
        if self.domain is not None and self.status is not Status.NO_IMPROVING_SOLUTION:
            updated.certifier = self.certifier.fork(cutoff) if self.certifier else None
            try:
                limit = updated.limit(cutoff)
                updated.domain = for_lower_limit(self.domain, limit, updated.certifier)
            except NoSolution:
                updated.status = Status.NO_IMPROVING_SOLUTION
        return updated

    def fixable_at(self, cutoff: float) -> int:
        assert self.relaxation is not None and self.cutoff is not None
        relaxation = self.relaxation
        is_open = relaxation.problem.integer & (
            relaxation.declared_lower < relaxation.declared_upper
        )
        if relaxation.sign * cutoff > relaxation.sign * self.cutoff:
            return int(self.threshold_counts(np.array([cutoff]))[0])
        then = self if cutoff == self.cutoff else self.for_better_cutoff(cutoff)
        if then.domain is None or then.status is Status.NO_IMPROVING_SOLUTION:
            return int(is_open.sum())
        return int((is_open & ~then.domain.free_integers).sum())

    def threshold_counts(self, cutoffs: Floats) -> Indices:
        """How many variables the thresholds alone fix at each cutoff."""
        assert self.relaxation is not None
        relaxation = self.relaxation
        if self.domain is None:
            return np.zeros(len(cutoffs), np.intp)
        is_open = relaxation.declared_lower < relaxation.declared_upper
        levels = np.sort(self.domain.fixing_thresholds()[is_open])
        costs = (relaxation.sign * cutoffs).tolist()
        limits = limits_for(relaxation.problem, costs, self.keep, self.tolerance)
        return len(levels) - np.searchsorted(levels, limits, "right")

    def certificate(self) -> Certificate:
        if not self.certify:
            raise RCFError("No proofs were kept. Apply rcf.fix with certify=True.")
        if self.relaxation is None or self.cutoff is None:
            raise RCFError(
                f"There is nothing to certify, because the call ended with status '{self.status}'. "
                + REASONS[self.status]
            )
        objective = self.relaxation.objective.name, ObjectiveSense(self.relaxation.sign).name
        steps = self.certifier.named_steps() if self.certifier else []
        return Certificate(*objective, self.cutoff, self.keep, self.tolerance, steps)

    def without_solution(self, cutoff: float) -> Status:
        """What it means that no solution is within the cutoff's limit."""
        if self.keep == "improving":
            return Status.NO_IMPROVING_SOLUTION
        assert self.relaxation is not None
        raise RCFError(
            f"No solution attains the cutoff {cutoff:.10g} for objective "
            f"'{self.relaxation.objective.name}', whose LP bound is {self.solved_lp_bound:.10g}. "
            "Pass the value of a known solution, in the model's own sense, or cutoff=None."
        )


def analyse(
    model: Any,
    config: ConfigDict,
    budget: Budget,
    progress: Progress | None = None,
    relaxation: Relaxation | None = None,
) -> Analysis:
    """The model is read, unless its ``relaxation`` is at hand."""
    analysis = Analysis(config.method, config.keep, config.tolerance, config.cutoff)
    analysis.certify, analysis.tighten_continuous = config.certify, config.tighten_continuous
    analysis.relaxation = relaxation
    try:
        try:
            _analyse(analysis, model, config, budget, progress)
        except tuple(_STOPS) as stop:
            analysis.status = _STOPS[type(stop)]
        if analysis.domain is not None:
            analysis.domain.offer_violated_rows(config.method)
    except NoSolution:
        assert analysis.cutoff is not None
        analysis.status = analysis.without_solution(analysis.cutoff)
        analysis.domain = None
    return analysis


def _analyse(
    analysis: Analysis, model: Any, config: ConfigDict, budget: Budget, progress: Progress | None
) -> None:
    analysis.relaxation = relaxation = analysis.relaxation or extract(model, budget)
    problem = relaxation.problem
    _require_ordered_bounds(relaxation)
    if not problem.integer.any():
        analysis.status = Status.NO_INTEGER_VARIABLES
        return
    # No checker knows blocks or trees, and the other methods are defined on the LP.
    uses_plan = config.method == "auto" and not config.certify
    with budget.phase("root"):
        # Rows that we cannot read may need a larger flow.
        plan = plan_for(problem, dominance=relaxation.is_whole_model)
        analysis.plan = announced(plan, relaxation)
        block_root = None if plan.decomposition is None else BlockRoot(plan, budget)
        strong = plan.strong if config.method in _USE_LINKS else None
        if config.method in _USE_LINKS and (plan.normal.problem is not problem or config.certify):
            strong = with_links(problem, relaxation.is_whole_model and not config.certify)

    @cache
    def lp() -> RootNode:
        try:
            with budget.phase("root"):
                node = solve_root_node(problem, strong, budget)
        except InfeasibleRelaxation as infeasible:
            raise _infeasible(relaxation, infeasible.reason) from None
        analysis.lp_bound = relaxation.sign * node.root.objective
        return node

    if block_root is None or not uses_plan:
        lp()
    hull = None
    if analysis.cutoff is None:
        with budget.phase("incumbent"):
            found = _find_incumbent(relaxation, plan, lp, block_root, config, budget)
        analysis.incumbent, hull = found
        if analysis.incumbent is None:
            analysis.status = Status.NO_INCUMBENT
            return
        analysis.cutoff = relaxation.sign * problem.objective(analysis.incumbent.point)
    tightenable = ~relaxation.gapped if config.tighten_continuous else problem.integer
    steps: dict[str, Callable[[], object]] = {}
    if block_root is not None and uses_plan:
        ascent = block_root.ascent
        steps[BLOCKS] = lambda: fix_by_blocks(domain, plan.normal, ascent, goes_on=hull is None)
    if hull is not None:
        steps["trees"] = lambda: narrow_to(domain, hull, duals)
    if block_root is not None and hull is not None and not config.tighten_continuous:
        # The tree has left nothing for the LP to prove, and a large one takes longer than the tree.
        duals = plan.normal.given_multipliers(block_root.ascent.settled())
        analysis.domain = domain = domain_of(
            problem, strong, analysis.limit(analysis.cutoff), tightenable
        )
        analysis.blocks = block_owners(plan)
        run_steps(steps, domain, budget)
        analysis.useful_links = lasting_links(strong) if config.add_links else None
        return
    node = lp()
    analysis.blocks = block_owners(plan) if BLOCKS in steps else None
    if config.certify:
        with budget.phase("read"):
            analysis.certifier = Certifier(
                model, relaxation, analysis.cutoff, config.keep, config.tolerance
            )
    duals = node.root.duals
    analysis.domain = domain = node.domain(analysis.limit(analysis.cutoff), tightenable)
    if analysis.certifier is not None:
        domain.auditor = analysis.certifier
        with budget.phase("read"):
            if node.strong is not None:
                analysis.certifier.take_links(node.strong, budget)
            analysis.certifier.take_implied(domain.implications, budget)
    context = Context(
        domain, node.root, budget, config.workers, config.executor, progress, node.sifted
    )
    try:
        run_method(config.method, context, steps)
    finally:
        if config.add_links and node.sifted is not None:
            analysis.useful_links = lasting_links(node.strong, node.sifted.has_link)


def _find_incumbent(
    relaxation: Relaxation,
    plan: Plan,
    lp: Callable[[], RootNode],
    block_root: BlockRoot | None,
    config: ConfigDict,
    budget: Budget,
) -> tuple[incumbent.Incumbent | None, Hull | None]:
    if given := incumbent.from_current_values(relaxation, budget):
        return given, None
    is_auto, ties = config.method == "auto", None
    # A certificate cannot hold a tree, and rows that we cannot read may refuse its solutions.
    if is_auto and not config.certify and relaxation.is_whole_model:
        ties = config.tolerance if config.keep == "ties" else 0.0
    points = good_points(plan, lp, block_root, budget, not is_auto, ties)
    return incumbent.from_search(relaxation, points, budget)


def _require_ordered_bounds(relaxation: Relaxation) -> None:
    problem = relaxation.problem
    for kind, components, crossed in (
        ("variable", relaxation.variables, problem.lower > problem.upper),
        ("constraint", relaxation.constraints, problem.row_lower > problem.row_upper),
    ):
        for index in np.flatnonzero(crossed)[:1]:
            raise RCFError(
                f"The LP relaxation is infeasible: the bounds of {kind} "
                f"'{components[index].name}' admit no value. Widen them."
            )


def _infeasible(relaxation: Relaxation, reason: Reason | None) -> RCFError:
    problem = relaxation.problem
    rows = np.flatnonzero(problem.constant_rows(problem.lower == problem.upper, problem.lower)[1])
    if not len(rows) and reason is not None:
        rows = reason.rows[reason.heaviest(reason.values * (reason.rows < problem.row_count))]
    names = ", ".join(f"'{relaxation.constraints[i].name}'" for i in rows[:5])
    return RCFError(
        "The LP relaxation is infeasible, so the model has no solution. "
        + (f"Check the constraints {names}" if names else "Check the constraints")
        + " and their variables' bounds."
    )
