"""Take a model from its relaxation to proven bounds, without changing it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.common.config import ConfigDict

from pyomo_rcf.certificates.certifier import Certifier
from pyomo_rcf.certificates.writing.prover import Task
from pyomo_rcf.duals.blocks import fix_as_recorded, fix_by_blocks, record_block_fixings
from pyomo_rcf.duals.context import Context, OutOfWork, Progress, WorkerFailure
from pyomo_rcf.duals.methods import run_method, run_steps
from pyomo_rcf.duals.root_node import RootNode, domain_of, lasting_links, solve_root_node
from pyomo_rcf.errors import RCFError
from pyomo_rcf.fixing import incumbent
from pyomo_rcf.fixing.analysis import Analysis
from pyomo_rcf.fixing.cuts import CutProof
from pyomo_rcf.fixing.plan_text import COPIES_TIE, LABELS, announced, block_owners
from pyomo_rcf.fixing.status import Status
from pyomo_rcf.lp.budget import Budget, OutOfTime
from pyomo_rcf.lp.root import InfeasibleRelaxation, LpFailure, UnboundedRelaxation
from pyomo_rcf.lp.threads import cpu_count
from pyomo_rcf.modeling.extract import ExtractedModel, extract
from pyomo_rcf.proof.blocks.rule import Offered
from pyomo_rcf.proof.bounds import NoSolution
from pyomo_rcf.proof.domain import Domain
from pyomo_rcf.proof.forced import PRESOLVE, fix_by_rows, forced_bounds
from pyomo_rcf.proof.hull import Hull, narrow_to
from pyomo_rcf.proof.labelling.fixing import fix_by_routes
from pyomo_rcf.proof.links import Strengthened
from pyomo_rcf.proof.patterns.fixing import fix_by_patterns
from pyomo_rcf.proof.problem import Floats, Indices, Mask
from pyomo_rcf.proof.reasons import BLOCKS, CUTS, PATTERNS, ROUTES, Reason
from pyomo_rcf.search import prospects
from pyomo_rcf.search.block_root import BlockRoot
from pyomo_rcf.search.cut_root import CutRoot
from pyomo_rcf.search.incumbents import CutoffSearch
from pyomo_rcf.search.pattern_root import PatternRoot
from pyomo_rcf.search.plan import Scope, Step, plan_for
from pyomo_rcf.search.root_task import root_of
from pyomo_rcf.search.roots import TreeRoot
from pyomo_rcf.search.route_root import RouteRoot
from pyomo_rcf.search.ties import TiesState
from pyomo_rcf.structure.definitions import has_overlapping_sets
from pyomo_rcf.structure.switches import with_links

# The others are the paper's, which are defined on the model's own LP.
_USE_LINKS = "auto", "strong"
_STOPS: dict[type[Exception], Status] = {
    OutOfTime: Status.TIME_LIMIT,
    LpFailure: Status.LP_FAILURE,
    WorkerFailure: Status.WORKER_FAILURE,
    UnboundedRelaxation: Status.UNBOUNDED_RELAXATION,
}
# Of the time that is left, for applying the cuts of an unfinished root.
_SHARE_FOR_CUTS = 0.2
# Of the time that is left, for the LP and its duals once the checker has had a tree.
_SHARE_AFTER_CERTIFYING = 0.3


def analyse(
    model: Any,
    config: ConfigDict,
    budget: Budget,
    progress: Progress | None = None,
    relaxation: ExtractedModel | None = None,
) -> Analysis:
    """The model is read, unless its ``relaxation`` is at hand."""
    analysis = Analysis(config.method, config.keep, config.tolerance, config.cutoff)
    analysis.certify, analysis.tighten_continuous = config.certify, config.tighten_continuous
    try:
        try:
            analysis.relaxation = relaxation = relaxation or extract(model, budget)
            _require_ordered_bounds(relaxation)
            if relaxation.problem.integer.any():
                _Analyser(analysis, relaxation, config, budget).run(model, progress)
            else:
                analysis.status = Status.NO_INTEGER_VARIABLES
        except tuple(_STOPS) as stop:
            analysis.status = _STOPS[type(stop)]
        except prospects.NoProspect as reason:
            analysis.status, analysis.gave_up = Status.NO_INCUMBENT, str(reason)
        if analysis.domain is not None:
            analysis.domain.offer_violated_rows(config.method)
    except NoSolution:
        assert analysis.cutoff is not None
        analysis.status = analysis.without_solution(analysis.cutoff)
        analysis.domain = None
    return analysis


class _Analyser:
    """Fills in an analysis step by step, so that a stop leaves all that was proven."""

    def __init__(
        self, analysis: Analysis, relaxation: ExtractedModel, config: ConfigDict, budget: Budget
    ) -> None:
        self._analysis, self._relaxation = analysis, relaxation
        self._problem, self._config, self._budget = relaxation.problem, config, budget
        # The other methods are defined on the LP.
        self._uses_plan = config.method == "auto"
        with budget.phase("root"):
            # Rows that we cannot read may need a larger flow.
            is_whole = relaxation.is_whole_model
            scope = Scope(is_whole and self._uses_plan, False, config.certify, relaxation.ones)
            plan = plan_for(self._problem, is_whole, None, budget.check, scope)
            self._plan = plan.for_fixing
            analysis.plan = announced(self._plan, relaxation)
        # Its blocks are mostly interchangeable.
        self._has_copies = False
        self._hull: Hull | None = None
        self._node: RootNode | None = None
        self._finds_none = False
        self._journal: list[Offered | Indices] = []

    def run(self, model: Any, progress: Progress | None) -> None:
        analysis, self._model, self._progress = self._analysis, model, progress
        if analysis.cutoff is None:
            with self._budget.phase("incumbent"):
                self._take(incumbent.from_current_values(self._relaxation, self._budget))
        search = self._search() if analysis.cutoff is None else self._search_under_cutoff()
        if analysis.cutoff is None:
            analysis.status = Status.NO_INCUMBENT
            return
        try:
            self._fix(search)
        except OutOfWork:
            analysis.status = Status.WORK_LIMIT
        if self._finds_none and analysis.keep == "improving":
            analysis.status = Status.NO_IMPROVING_SOLUTION

    def _take(self, found: incumbent.Incumbent | None) -> None:
        if found is not None:
            self._analysis.incumbent = found
            self._analysis.cutoff = self._relaxation.sign * self._problem.objective(found.point)

    @property
    def _ties(self) -> float | None:
        """The tolerance for ties, if a tree may fix."""
        # Rows that we cannot read may refuse its solutions.
        if not (self._uses_plan and self._relaxation.is_whole_model) or self._has_copies:
            return None
        return self._config.tolerance if self._config.keep == "ties" else 0.0

    @property
    def _is_thrifty(self) -> bool:
        return self._uses_plan and not prospects.is_tiny(self._problem)

    @property
    def _has_weak_blocks(self) -> bool:
        found = self._plan.decomposition
        return self._is_thrifty and found is not None and prospects.are_weak(found)

    def _start(self, with_own_root: bool) -> CutoffSearch:
        with self._budget.phase("root"):
            is_own = with_own_root and self._plan.relaxation is not Step.LP
            root = root_of(self._plan, self._budget) if is_own else None
        if not self._uses_plan:
            self._lp()
        workers = min(self._config.workers, cpu_count())
        if isinstance(root, PatternRoot):
            self._has_copies = not root.best.has_single_copies
            workers = 1
            if self._has_copies and self._config.keep == "ties":
                plan = announced(self._plan, self._relaxation)
                self._analysis.plan = f"{plan} Little may be fixed, because {COPIES_TIE}."
        return CutoffSearch(self._plan, self._lp, root, self._budget, workers)

    def _search(self) -> CutoffSearch:
        try:
            return self._search_for_cutoff(self._is_thrifty and not self._config.tighten_continuous)
        except prospects.NoProspect:
            # A certificate is wanted for its own sake, so it need not pay.
            if not self._config.certify:
                raise
            return self._search_for_cutoff(may_give_up=False)

    def _search_for_cutoff(self, may_give_up: bool) -> CutoffSearch:
        plan, has_weak_blocks = self._plan, may_give_up and self._has_weak_blocks
        needs_lp = has_weak_blocks or plan.relaxation is Step.LP
        reason = needs_lp and prospects.against_the_shape(plan.normal.problem, plan.strong)
        if may_give_up and reason:
            raise prospects.NoProspect(reason)
        search = self._start(with_own_root=not has_weak_blocks)
        if may_give_up and self._has_copies and self._config.keep == "ties":
            raise prospects.NoProspect(COPIES_TIE)
        with self._budget.phase("incumbent"):
            points = search.good_points(self._ties, may_give_up)
            found, self._hull = incumbent.from_search(self._relaxation, points, self._budget)
        if may_give_up and isinstance(root := search.own_root, PatternRoot) and not root.is_over:
            self._budget.check()
            raise prospects.NoProspect("its patterns take longer than a solve is likely to")
        self._take(found)
        return search

    def _search_under_cutoff(self) -> CutoffSearch:
        search = self._start(with_own_root=self._uses_plan)
        if self._ties is not None and self._plan.has_tree and not self._has_weak_blocks:
            with self._budget.phase("trees"):
                self._run_trees(search, self._ties)
        return search

    def _run_trees(self, search: CutoffSearch, ties: float) -> None:
        """A cutoff is a promise to keep what is as good. A solution is only a start."""
        known = self._analysis.incumbent
        is_start = known and self._config.keep == "ties" and self._is_thrifty
        state = TiesState(self._plan, ties, self._budget, None if is_start else self._limit)
        if known is not None:
            state.take(known.point)
        search.trees_under(state)
        self._hull, self._finds_none = state.hull(), state.has_none
        if known is not None and is_start and state.solution is not None:
            self._take(replace(known, point=state.solution))

    def _fix(self, search: CutoffSearch) -> None:
        root = search.own_root if self._uses_plan else None
        ways: dict[Step, Callable[[CutoffSearch, Any], None]] = {
            Step.LP: self._fix_with_lp,
            Step.BLOCKS: self._fix_with_blocks,
            Step.CUTS: self._fix_with_cuts,
            Step.PATTERNS: self._fix_with_patterns,
        }
        ways[Step.LP if root is None else self._plan.relaxation](search, root)

    def _fix_with_lp(self, search: CutoffSearch, root: None = None) -> None:
        self._certify(search, None)
        self._fix_by_lp(None)

    def _fix_with_blocks(self, search: CutoffSearch, root: BlockRoot) -> None:
        def record(has_tree: bool) -> None:
            root.ascent.settled()
            if not has_tree:
                self._journal = record_block_fixings(self._limit, self._plan.normal, root.ascent)

        self._certify(search, root, record)
        if self._hull and not self._config.tighten_continuous:
            self._fix_without_lp(root)
        else:
            self._fix_by_lp(root)

    def _fix_with_patterns(self, search: CutoffSearch, root: PatternRoot) -> None:
        """A root that the search has left unfinished was not worth its time."""
        with self._budget.phase("root"):
            while not (search.has_run and self._is_thrifty) and root.improve(self._limit):
                pass
        if not root.is_over:
            return self._fix_with_lp(search)
        self._certify(search, root)
        if self._is_thrifty and not self._config.tighten_continuous:
            self._fix_without_lp(root)
        else:
            self._fix_by_lp(root)

    def _fix_with_cuts(self, search: CutoffSearch, root: CutRoot) -> None:
        if self._has_duals(root):
            with self._budget.phase("root"):
                rival = search.rival_root if self._hull else search.priced_routes(self._limit)
            self._certify(search, root)
            self._fix_by_cuts(root, rival)
        else:
            self._fix_with_lp(search)

    def _certify(
        self, search: CutoffSearch, root: TreeRoot | None, prepare: Callable[[bool], object] = bool
    ) -> None:
        """Show the checker what blocks, cuts and trees prove, before any of it is applied."""
        analysis, config, budget = self._analysis, self._config, self._budget
        if not config.certify:
            return
        assert analysis.cutoff is not None
        with budget.phase("read"):
            analysis.certifier = certifier = Certifier(
                self._model, self._relaxation, analysis.cutoff, config.keep, config.tolerance
            )
        hull, self._hull = self._hull, None
        has_tree, top = hull is not None or self._finds_none, search.tree_root
        with budget.phase("certify"), budget.holding_back(_SHARE_AFTER_CERTIFYING):
            prepare(has_tree)
            if (top := top if has_tree else root) is not None:
                task = Task(self._plan, top, search.costs, has_tree, self._journal, hull)
                if certifier.take_tree(task, budget) and hull is not None:
                    # The checker's limit may be a little higher. It admits only what holds there.
                    self._hull = replace(hull, limit=self._limit)
        self._finds_none = (
            self._finds_none and config.keep == "improving" and certifier.admit_none()
        )

    def _audited(self, domain: Domain, has_lp: bool) -> Domain:
        self._analysis.domain = domain
        if (certifier := self._analysis.certifier) is not None:
            with self._budget.phase("certify"):
                certifier.audit(domain, has_lp, self._budget)
        return domain

    @cached_property
    def _strong(self) -> Strengthened | None:
        config, plan = self._config, self._plan
        if config.method not in _USE_LINKS:
            return None
        has_own = plan.routes is None and not plan.splits
        if plan.normal.problem is self._problem and has_own and not config.certify:
            return plan.strong
        with self._budget.phase("root"):
            return with_links(self._problem, self._relaxation.is_whole_model and not config.certify)

    def _lp(self) -> RootNode:
        """The LP as written, which is solved once at most."""
        if self._node is not None:
            return self._node
        try:
            with self._budget.phase("root"):
                self._node = node = solve_root_node(self._problem, self._strong, self._budget)
        except InfeasibleRelaxation as infeasible:
            raise _infeasible(self._relaxation, infeasible.reason) from None
        self._analysis.lp_bound = self._relaxation.sign * node.root.objective
        return node

    @property
    def _limit(self) -> float:
        assert self._analysis.cutoff is not None
        return self._analysis.limit(self._analysis.cutoff)

    @property
    def _tightenable(self) -> Mask:
        return (
            ~self._relaxation.gapped if self._config.tighten_continuous else self._problem.integer
        )

    def _steps(
        self, domain: Domain, root: BlockRoot | PatternRoot | None, duals: Floats
    ) -> dict[str, Callable[[], object]]:
        """What is proven already, by blocks or patterns and by a tree."""
        steps: dict[str, Callable[[], object]] = {}
        normal, hull = self._plan.normal, self._hull
        is_presolved = self._uses_plan and not has_overlapping_sets(self._problem)
        if is_presolved and (forced := forced_bounds(self._problem)):
            steps[PRESOLVE] = lambda: fix_by_rows(domain, forced)
        if isinstance(root, PatternRoot):
            rule, multipliers = root.best.rule, root.master.multipliers
            steps[PATTERNS] = lambda: fix_by_patterns(domain, normal, rule, multipliers)
        elif root is not None:
            self._analysis.blocks = block_owners(self._plan)
            steps[BLOCKS] = lambda: fix_by_blocks(domain, normal, root.ascent, goes_on=hull is None)
            if self._journal:
                steps[BLOCKS] = lambda: fix_as_recorded(domain, normal, root.ascent, self._journal)
        if hull is not None:
            steps["trees"] = lambda: narrow_to(domain, hull, duals)
        return steps

    def _has_duals(self, root: CutRoot) -> bool:
        with self._budget.phase("root"), self._budget.holding_back(_SHARE_FOR_CUTS):
            while root.improve(np.inf):
                pass
        return root.vertex is not None and root.bound < np.inf

    def _fix_by_cuts(self, root: CutRoot, rival: TreeRoot | None) -> None:
        """The LP as written is far weaker and larger, so it is never solved."""
        analysis = self._analysis
        analysis.lp_bound = self._relaxation.sign * root.value
        with self._budget.phase(CUTS):
            proof = CutProof(root, self._plan.normal, self._strong, self._budget)
        analysis.cuts = proof.cuts(are_added=self._config.add_links)
        domain = domain_of(proof.problem, proof.strong, self._limit, self._tightenable)
        self._audited(domain, has_lp=False)
        steps: dict[str, Callable[[], object]] = {CUTS: lambda: proof.offer_to(domain)}
        normal, limit = self._plan.normal, self._limit
        if isinstance(rival, RouteRoot) and rival.bound > -np.inf:
            multipliers = rival.master.multipliers
            steps[ROUTES] = lambda: fix_by_routes(domain, normal, rival.rule, multipliers)
        # The given rows have no multipliers for the columns and rows that were added.
        if normal.is_widened and not self._hull and (box := root.normal_box(limit)):
            self._hull = Hull(*normal.given_bounds(*box), limit)
        run_steps(steps | self._steps(domain, None, proof.duals), domain, self._budget)
        if ROUTES in steps and analysis.certifier and analysis.certifier.refused_count(domain):
            analysis.plan = f"{analysis.plan} What was refused rests on {LABELS}."

    def _fix_without_lp(self, root: BlockRoot | PatternRoot) -> None:
        """The tree has left nothing for the LP to prove, and a large one takes longer than it."""
        analysis, strong = self._analysis, self._strong
        duals = self._plan.normal.given_multipliers(root.normal_multipliers())
        domain = domain_of(self._problem, strong, self._limit, self._tightenable)
        self._audited(domain, has_lp=False)
        run_steps(self._steps(domain, root, duals), domain, self._budget)
        analysis.useful_links = lasting_links(strong) if self._config.add_links else None

    def _fix_by_lp(self, root: BlockRoot | PatternRoot | None) -> None:
        analysis, config, budget, node = self._analysis, self._config, self._budget, self._lp()
        domain = self._audited(node.domain(self._limit, self._tightenable), has_lp=True)
        context = Context(
            domain, node.root, budget, config.workers, config.executor, self._progress, node.sifted
        )
        try:
            run_method(config.method, context, self._steps(domain, root, node.root.duals))
        finally:
            if config.add_links and node.sifted is not None:
                analysis.useful_links = lasting_links(node.strong, node.sifted.has_link)


def _require_ordered_bounds(relaxation: ExtractedModel) -> None:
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


def _infeasible(relaxation: ExtractedModel, reason: Reason | None) -> RCFError:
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
