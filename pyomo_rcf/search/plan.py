"""The one place that asks what kind of model this is. `rcf.fix` and the solver both follow it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum
from functools import cache, cached_property

import numpy as np

from pyomo_rcf import compiled
from pyomo_rcf.proof.cutoff import Grid, objective_grid
from pyomo_rcf.proof.links import Strengthened
from pyomo_rcf.proof.normal_form import NormalForm
from pyomo_rcf.proof.problem import Core, Floats, Problem
from pyomo_rcf.structure.decomposition import Decomposition, Obstacle, decomposed
from pyomo_rcf.structure.definitions import normal_form
from pyomo_rcf.structure.routes.finder import Routes, routes_of
from pyomo_rcf.structure.switch_row import with_switch_row
from pyomo_rcf.structure.switches import with_links

# A set model may have this share of other rows, and of other columns.
_SIDE_SHARE = 0.02
# With a flow on each arc, or a copy of each item, nearly half of the columns are still integers.
_FEW_INTEGERS = 0.4


class Heuristic(Enum):
    REPAIR = "repair"
    GREEDY = "a greedy cover"
    ROW_WEIGHTING = "row weighting"
    DIVING = "dives"
    NEIGHBOURHOODS = "neighbourhood search"
    TOURS = "ruin and recreate"
    SHORTEST_PATHS = "shortest paths"


@dataclass(frozen=True, eq=False)
class Plan:
    """A search works on ``normal.problem``. Its relaxation is a graph, blocks, or the LP."""

    normal: NormalForm
    strong: Strengthened | None = None
    decomposition: Decomposition | None = None
    # Our own tree runs, with these heuristics. Otherwise the backend gets cores.
    has_tree: bool = False
    heuristics: tuple[Heuristic, ...] = ()
    # Why there are no blocks, in the given rows and columns.
    obstacle: Obstacle | None = None
    lacks_compiled_loops: bool = False
    routes: Routes | None = None

    @cached_property
    def grid(self) -> Grid | None:
        found = self.decomposition
        return objective_grid(self.normal.problem if found is None else found.integral)

    def normal_box(self, core: Core, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """A node's bounds, over the columns of the normal form."""
        box = core.full_point(lower), core.full_point(upper)
        return box if self.routes is None else self.routes.projection.full_box(*box)


def plan_for(
    given: Problem,
    dominance: bool,
    earlier: Plan | None = None,
    check: Callable[[], None] = lambda: None,
) -> Plan:
    """With ``dominance``, continuous columns may lose values that no best completion needs.

    An ``earlier`` plan is kept if only costs have changed, and none of them its sign.
    ``check`` looks at the clock between the steps.
    """
    if earlier and earlier.normal.expansion is None and _is_repriced(earlier.normal.given, given):
        old = earlier.normal
        repriced = [p.with_objective(given.cost, given.offset) for p in (old.given, old.problem)]
        problem = repriced[old.problem is not old.given]
        return _repriced(earlier, replace(old, given=repriced[0], problem=problem))
    links = cache(lambda: with_links(given, dominance))
    if _has_few_integers(given) and _is_mostly_loose(given, links()):
        text = "most variables are continuous, and under no switch with three flows"
        return Plan(NormalForm.of(given), links(), obstacle=Obstacle(text))
    # Rows of ones need no normal form, and a second form would need a second LP.
    is_normal = given.integer.all() and (given.common_entries == 1).all()
    normal = NormalForm.of(given) if is_normal else normal_form(given, dominance)
    if earlier and earlier.has_tree and _is_repriced(earlier.normal.problem, normal.problem):
        return _repriced(earlier, normal)
    if not normal.problem.integer.any():
        normal = NormalForm.of(given)
    problem, is_compiled = normal.problem, compiled.is_compiled()
    check()
    if (routes := routes_of(problem, check)) is not None:
        if not is_compiled:
            return Plan(NormalForm.of(given), links(), lacks_compiled_loops=True)
        heuristic = Heuristic.TOURS if routes.graph.has_paths else Heuristic.SHORTEST_PATHS
        return Plan(normal, has_tree=True, heuristics=(heuristic, Heuristic.DIVING), routes=routes)
    strong = links() if problem is given else with_links(problem, dominance)
    check()
    found = decomposed(problem, strong, dominance)
    if isinstance(found, Decomposition) and is_compiled:
        found = replace(found, blocks=with_switch_row(found.blocks, found.assignments))
        heuristics = Heuristic.REPAIR, Heuristic.DIVING, Heuristic.NEIGHBOURHOODS
        return Plan(normal, strong, found, True, heuristics)
    obstacle = None
    if isinstance(found, Obstacle):
        obstacle = Obstacle(found.text, normal.rows[found.rows], normal.columns[found.columns])
    if obstacle is None or not _is_set_model(problem):
        # The backend is to get the model as it would alone.
        return Plan(NormalForm.of(given), links(), None, False, (), obstacle, obstacle is None)
    is_covering = _is_covering(problem)
    improving = Heuristic.ROW_WEIGHTING if is_covering and is_compiled else Heuristic.DIVING
    heuristics = Heuristic.GREEDY, improving, Heuristic.NEIGHBOURHOODS
    return Plan(normal, strong, None, True, heuristics, obstacle, is_covering and not is_compiled)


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
    return bool(given.integer.sum() + flows[flows >= 3].sum() < _FEW_INTEGERS * given.column_count)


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
    return replace(plan, normal=normal, strong=strong, decomposition=found, routes=routes)


def _is_set_model(problem: Problem) -> bool:
    """Entries of 1 and -1, or rows of ones that overlap, with a few side rows and other columns.

    A backend's cuts and presolve do little for these, and fixing in every node does much.
    """
    is_side = problem.common_entries != 1
    are_few = all(odd.sum() <= _SIDE_SHARE * len(odd) for odd in (is_side, ~problem.binary))
    overlaps = problem.row_sizes[~is_side].sum() > 2 * problem.column_count
    return problem.is_set_model or bool(are_few and overlaps)


def _is_covering(problem: Problem) -> bool:
    is_covering = (problem.row_lower == 1).all() and np.isinf(problem.row_upper).all()
    is_plain = problem.binary.all() and (problem.common_entries == 1).all()
    return bool(is_covering and is_plain and (problem.cost > 0).all())
