"""The one place that asks what kind of model this is. `rcf.fix` and the solver both follow it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum
from functools import cache, cached_property

import numpy as np
from scipy import sparse

from pyomo_rcf import compiled
from pyomo_rcf.proof.cutoff import Grid, objective_grid
from pyomo_rcf.proof.largest_sum import LargestSum
from pyomo_rcf.proof.links import Strengthened
from pyomo_rcf.proof.normal_form import NormalForm
from pyomo_rcf.proof.problem import Core, Floats, Problem
from pyomo_rcf.proof.routes.widening import with_start_rows
from pyomo_rcf.search.prospects import against_the_shape, are_weak, is_tiny
from pyomo_rcf.structure.decomposition import Decomposition, decomposed
from pyomo_rcf.structure.definitions import (
    has_overlapping_sets,
    has_signs_in_rows,
    normal_form,
    with_fixed_arcs,
)
from pyomo_rcf.structure.obstacles import Obstacle, of_loose_columns
from pyomo_rcf.structure.patterns.split import Split, splits_of
from pyomo_rcf.structure.routes.edges import directed, directed_by_signs
from pyomo_rcf.structure.routes.finder import Routes, routes_of
from pyomo_rcf.structure.routes.kinds import has_short_routes
from pyomo_rcf.structure.switch_row import with_switch_row
from pyomo_rcf.structure.switches import with_links

# With a flow on each arc, or a copy of each item, nearly half of the columns are still integers.
_FEW_INTEGERS = 0.4
# With fewer, as in timetables, the master is slow and its duals fix little.
_COLUMNS_A_LINKING_ROW = 5


class Step(Enum):
    """The tasks that take turns with the backend, by their words in the printed plan."""

    LP = "the LP"
    BLOCKS = "the blocks"
    CUTS = "an LP with cuts"
    PATTERNS = "the patterns"
    ROUTES = "the routes"
    TREE = "a tree"
    GUESSES = "guessed cutoffs"
    GREEDY = "a greedy cover"
    ROUNDING = "rounding"
    SMALL_CORES = "small cores"
    REPAIR = "repair"
    ROW_WEIGHTING = "row weighting"
    TOURS = "ruin and recreate"
    SHORTEST_PATHS = "shortest paths"
    DIVES = "dives"
    PATTERN_DIVES = "dives in the master"
    NEIGHBOURHOODS = "neighbourhood search"
    RINS = "RINS"


# Each begins with its relaxation. What follows a tree starts after it, and
# guesses only once it is stuck.
_UNSTRUCTURED = Step.LP, Step.ROUNDING, Step.SMALL_CORES, Step.GUESSES
_COVERING = Step.LP, Step.GREEDY, Step.ROW_WEIGHTING, Step.TREE, Step.NEIGHBOURHOODS, Step.GUESSES
_PARTITIONING = Step.LP, Step.TREE, Step.GREEDY, Step.DIVES, Step.NEIGHBOURHOODS, Step.GUESSES
_BLOCKS = Step.BLOCKS, Step.REPAIR, Step.TREE, Step.DIVES, Step.RINS, Step.GUESSES
_PATTERNS = Step.PATTERNS, Step.PATTERN_DIVES, Step.TREE
_ROUTES = Step.CUTS, Step.TOURS, Step.TREE, Step.DIVES, Step.GUESSES
_PRICED_ROUTES = Step.ROUTES, Step.PATTERN_DIVES, Step.TREE
_NETWORK = Step.CUTS, Step.SHORTEST_PATHS, Step.TREE, Step.DIVES, Step.GUESSES


@dataclass(frozen=True, eq=False)
class Plan:
    """A search works on ``normal.problem``. Its relaxation is a graph, blocks, or the LP."""

    normal: NormalForm
    strong: Strengthened | None = None
    decomposition: Decomposition | None = None
    # With none, the backend runs alone.
    steps: tuple[Step, ...] = _UNSTRUCTURED
    # Why there are no blocks, in the given rows and columns.
    obstacle: Obstacle | None = None
    lacks_compiled_loops: bool = False
    routes: Routes | None = None
    # Beside a plan with weak blocks or none, its rival searches the patterns of some splits.
    # Beside a graph, it searches the routes.
    rival: Plan | None = None
    splits: tuple[Split, ...] = ()
    # Of the given problem, for a bisection.
    largest_sum: LargestSum | None = None

    @property
    def has_tree(self) -> bool:
        return Step.TREE in self.steps

    @property
    def relaxation(self) -> Step:
        return self.steps[0] if self.steps else Step.LP

    @property
    def for_fixing(self) -> Plan:
        """This or its rival alone, as the leaves of one tree give the fixings."""
        rival, found = self.rival, self.decomposition
        if rival is None or not rival.splits:
            return self
        split = rival.splits[0]
        linking = np.count_nonzero(split.is_linking)
        if is_tiny(self.normal.given):
            # Any tree ends there. That of weak blocks is short unless they leave out most rows.
            is_better = not self.has_tree or (found is not None and len(found.side_rows) > linking)
        else:
            is_wide = np.count_nonzero(split.owners >= 0) > _COLUMNS_A_LINKING_ROW * linking
            is_better = is_wide and (not self.has_tree or found is not None)
        if not is_better:
            return replace(self, rival=None)
        return replace(rival, normal=split.normal)

    @cached_property
    def grid(self) -> Grid | None:
        if self.rival is not None and self.rival.grid is not None:
            return self.rival.grid
        if self.splits:
            return objective_grid(self.splits[0].problem)
        found, normal = self.decomposition, self.normal
        problem = normal.problem if found is None else found.integral
        if normal.has_flows:
            columns = normal.columns if found is None else normal.columns[found.blocks.core.columns]
            problem = replace(problem, integer=problem.integer | normal.given.integer[columns])
        return objective_grid(problem)

    def normal_box(self, core: Core | None, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """A leaf's bounds, over the columns of the normal form."""
        if core is None:
            return lower, upper
        box = core.full_point(lower), core.full_point(upper)
        return box if self.routes is None else self.routes.normal_box(*box)


@dataclass(frozen=True, eq=False)
class Scope:
    """What a plan may use."""

    patterns: bool = False
    bisection: bool = False
    # The checker has no move for a bisection, or for a column or row that the model lacks.
    is_certified: bool = False
    # The entries of the binaries that the model has fixed at one.
    ones: sparse.csc_array | None = None


ALL = Scope(patterns=True, bisection=True)


def plan_for(
    given: Problem,
    dominance: bool,
    earlier: Plan | None = None,
    check: Callable[[], None] = lambda: None,
    scope: Scope | None = None,
) -> Plan:
    """With ``dominance``, continuous columns may lose values that no best completion needs.

    An ``earlier`` plan is kept if only costs have changed, and none of them its sign.
    ``check`` looks at the clock between the steps.
    """
    scope = scope or Scope()
    if scope.patterns and compiled.is_compiled() and (largest := LargestSum.of(given)):
        # Its sums are capacities, and give strong patterns, only under a limit.
        plan = plan_for(given, dominance, None, check, replace(scope, patterns=False))
        bisects = scope.bisection and not scope.is_certified
        return replace(plan, largest_sum=largest) if bisects else plan
    # Other costs can tell copies apart.
    has_copies = earlier and (earlier.routes.summed if earlier.routes else earlier.rival)
    earlier = earlier if earlier and not (has_copies or earlier.largest_sum) else None
    if earlier and earlier.normal.expansion is None and _is_repriced(earlier.normal.given, given):
        old = earlier.normal
        repriced = [p.with_objective(given.cost, given.offset) for p in (old.given, old.problem)]
        problem = repriced[old.problem is not old.given]
        return _repriced(earlier, replace(old, given=repriced[0], problem=problem))
    links, may_widen = cache(lambda: with_links(given, dominance, check)), not scope.is_certified

    def on_a_graph(normal: NormalForm | None) -> Plan | None:
        if normal is None or (routes := routes_of(normal.problem, check)) is None:
            return None
        if not compiled.is_compiled():
            return Plan(NormalForm.of(given), links(), steps=(), lacks_compiled_loops=True)
        wider = (
            with_start_rows(normal, routes.summed.fleet) if may_widen and routes.summed else None
        )
        if wider is not None and (again := routes_of(wider.problem, check)) is not None:
            normal, routes = wider, again
        plan = Plan(normal, steps=_ROUTES if routes.graph.has_paths else _NETWORK, routes=routes)
        has_rival = scope.patterns and has_short_routes(routes)
        return replace(plan, rival=replace(plan, steps=_PRICED_ROUTES)) if has_rival else plan

    if may_widen and (found := on_a_graph(with_fixed_arcs(given, scope.ones, dominance))):
        return found
    if may_widen and dominance and (found := on_a_graph(directed_by_signs(given))):
        return found
    if (
        _has_few_integers(given)
        and not has_signs_in_rows(given)
        and _is_mostly_loose(given, links())
    ):
        return _unstructured(given, links(), of_loose_columns(given, links(), ~given.integer))
    check()
    # Rows of ones need no normal form, and a second form would need a second LP.
    is_normal = given.integer.all() and (given.common_entries == 1).all()
    normal = NormalForm.of(given) if is_normal else normal_form(given, dominance)
    if earlier and earlier.has_tree and _is_repriced(earlier.normal.problem, normal.problem):
        return _repriced(earlier, normal)
    if not normal.problem.integer.any():
        normal = NormalForm.of(given)
    problem, is_compiled = normal.problem, compiled.is_compiled()
    check()
    if found := on_a_graph(normal) or on_a_graph(
        directed(normal) if may_widen and dominance else None
    ):
        return found
    strong = links() if problem is given else with_links(problem, dominance, check)
    check()
    plan = _without_a_graph(normal, strong, links, dominance, check)
    is_open = plan.decomposition is None or are_weak(plan.decomposition)
    if scope.patterns and is_open and is_compiled:
        check()
        if splits := splits_of(normal):
            return replace(plan, rival=Plan(plan.normal, steps=_PATTERNS, splits=splits))
    return plan


def _without_a_graph(
    normal: NormalForm,
    strong: Strengthened | None,
    links: Callable[[], Strengthened | None],
    dominance: bool,
    check: Callable[[], None],
) -> Plan:
    given, problem, is_compiled = normal.given, normal.problem, compiled.is_compiled()
    found = decomposed(problem, strong, dominance)
    if isinstance(found, Decomposition) and is_compiled:
        # The search works on the blocks' own problem.
        for earlier_form in given, problem, found.whole:
            earlier_form.forget_caches()
        check()
        found = replace(found, blocks=with_switch_row(found.blocks, found.assignments))
        return Plan(normal, strong, found, _BLOCKS)
    if not isinstance(found, Obstacle):
        return Plan(NormalForm.of(given), links(), steps=(), lacks_compiled_loops=True)
    obstacle = Obstacle(found.text, normal.rows[found.rows], normal.columns[found.columns])
    if not _is_set_model(problem):
        return _unstructured(given, links(), obstacle)
    is_covering = _is_covering(problem)
    steps = _COVERING if is_covering and is_compiled else _PARTITIONING
    plan = Plan(normal, strong, None, steps, obstacle, is_covering and not is_compiled)
    return replace(plan, steps=()) if against_the_shape(problem, strong) else plan


def _unstructured(given: Problem, strong: Strengthened | None, obstacle: Obstacle) -> Plan:
    """The LP is still needed to tell whether there is a bound at all."""
    cheapest = np.where(given.cost > 0, given.lower, given.upper)[given.cost != 0]
    is_hopeless = np.isfinite(cheapest).all() and against_the_shape(given, strong)
    return Plan(NormalForm.of(given), strong, None, () if is_hopeless else _UNSTRUCTURED, obstacle)


def _has_few_integers(given: Problem) -> bool:
    """Its binaries are few, and neither the arcs of routes nor disguised by copies."""
    if given.integer.sum() >= _FEW_INTEGERS * given.column_count:
        return False
    binaries, sizes = given.magnitudes.sign() @ given.binary, given.row_sizes
    is_copy = (sizes == 2) & (binaries > 0) & (given.row_lower == given.row_upper)
    is_degree = (binaries > 1) & (binaries >= sizes - 1) & (given.row_lower == given.row_upper)
    return not is_copy.any() and binaries[is_degree].sum() <= given.binary.sum()


def _is_mostly_loose(given: Problem, strong: Strengthened | None) -> bool:
    """Then no normal form has a structure, and to find one takes longer than a small solve."""
    flows = np.bincount(strong.links.switches) if strong else np.zeros(0)
    has_edges = 2 * np.count_nonzero(flows == 2) > given.integer.sum()
    fewest = 2 if has_edges and directed(NormalForm.of(given)) else 3
    count = given.integer.sum() + flows[flows >= fewest].sum()
    return bool(count < _FEW_INTEGERS * given.column_count)


def _is_repriced(old: Problem, new: Problem) -> bool:
    """Structure is found, and bounds are proven by dominance, from the costs' signs alone."""
    return new.has_the_solutions_of(old) and bool((np.sign(new.cost) == np.sign(old.cost)).all())


def _repriced(plan: Plan, normal: NormalForm) -> Plan:
    problem, strong, found, routes = normal.problem, plan.strong, plan.decomposition, plan.routes
    if strong is not None:
        strong = replace(
            strong, problem=strong.problem.with_objective(problem.cost, problem.offset)
        )
    found, routes = found and found.priced_as(problem), routes and routes.priced_as(problem)
    plan = replace(plan, normal=normal, strong=strong, decomposition=found, routes=routes)
    return replace(plan, rival=plan.rival and replace(plan, steps=plan.rival.steps, rival=None))


def narrowed(plan: Plan, given: Problem) -> Plan | None:
    """For its own problem with some binaries fixed. Blocks take that as they take a branch."""
    normal, found, old = plan.normal, plan.decomposition, plan.normal.given
    if found is None or plan.rival or plan.largest_sum:
        return None
    is_changed = (given.lower != old.lower) | (given.upper != old.upper)
    is_own = is_changed[normal.columns] & normal.problem.binary & found.whole.binary
    if is_own.sum() < is_changed.sum():
        return None
    own, new = normal.problem, np.array([given.lower, given.upper])[:, normal.columns]
    own = given if own is old else own.with_bounds(*np.where(is_own, new, [own.lower, own.upper]))
    return replace(plan, normal=replace(normal, given=given, problem=own))


def _is_set_model(problem: Problem) -> bool:
    """Entries of 1 and -1, or rows of ones that overlap, with a few side rows and other columns.

    A backend's cuts and presolve do little for these, and fixing in every node does much.
    """
    return problem.is_set_model or has_overlapping_sets(problem)


def _is_covering(problem: Problem) -> bool:
    is_covering = (problem.row_lower == 1).all() and np.isinf(problem.row_upper).all()
    is_plain = problem.binary.all() and (problem.common_entries == 1).all()
    return bool(is_covering and is_plain and (problem.cost > 0).all())
