"""A certificate for a search that has closed its gap: its solution, and a tree with no other."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from pyomo_rcf.certificates.certifier import Certifier
from pyomo_rcf.certificates.proof import Certificate
from pyomo_rcf.certificates.writing.prover import Task
from pyomo_rcf.errors import RCFError
from pyomo_rcf.fixing.plan_text import LABELS
from pyomo_rcf.lp.budget import OutOfTime
from pyomo_rcf.lp.root import InfeasibleRelaxation, LpFailure, UnboundedRelaxation
from pyomo_rcf.lp.scaling import Units
from pyomo_rcf.modeling.extract import ExtractedModel
from pyomo_rcf.search.plan import Plan
from pyomo_rcf.search.root_task import root_of
from pyomo_rcf.search.roots import TreeRoot
from pyomo_rcf.search.solve import Search


def certificate_of(
    model: Any,
    relaxation: ExtractedModel,
    search: Search,
    units: Units,
    values: list[tuple[Any, float]],
) -> Certificate | str:
    """Or why there is none."""
    budget = search.budget
    try:
        with budget.phase("certify"):
            cutoff, certifier = _certifier(model, relaxation, search, units)
            with suppress(InfeasibleRelaxation, LpFailure, UnboundedRelaxation):
                lessons = search.memory().lessons
                costs = lessons.costs if lessons else None
                for plan, root in _roots(search):
                    if (
                        certifier.take_tree(Task(plan, root, costs, units=units), budget)
                        and certifier.has_none
                    ):
                        break
            if certifier.admit_none():
                return certifier.certificate_of_optimality(model, cutoff, values)
            budget.check()
    except OutOfTime:
        return "the time limit came before its proof was written"
    except RCFError as error:
        return str(error).partition(". ")[0]
    if search.state.proved_by == "backend":
        return "the backend closed the gap, and a short tree of our own did not"
    if search.plan.routes and search.tasks.rival and search.tasks.rival.root.is_solved:
        return f"the proof rests on {LABELS}"
    return "our tree rests on cuts, or on round-off in the data, that the checker does not accept"


def _certifier(
    model: Any, relaxation: ExtractedModel, search: Search, units: Units
) -> tuple[float, Certifier]:
    """For the solutions that are better than the search's bound, as far as its gap asks."""
    state, grid = search.state, search.plan.grid
    bound = min(state.bound, state.beyond(state.limit))
    cutoff = units.objective(bound)
    certifier = Certifier(model, relaxation, cutoff, "improving", 0.0)
    if grid is not None and certifier.limit > units.sign * units.objective(bound - grid.step / 2):
        # Only the tree can prove this grid, and it needs a limit below the solution for that.
        cutoff = math.nextafter(units.objective(bound - 4 * grid.noise), -units.sign * math.inf)
        certifier = certifier.fork(cutoff)
    return cutoff, certifier


def _roots(search: Search) -> Iterator[tuple[Plan, TreeRoot]]:
    """The search's own, unless it needed none. The one whose bound got further comes first."""
    ways = [(search.plan, search.tasks)]
    if search.plan.rival and search.plan.rival.splits and search.tasks.rival:
        ways.insert(0, (search.plan.rival, search.tasks.rival))
    for plan, tasks in sorted(
        ways, key=lambda way: -max(task.bound for task in (way[1].root, way[1].tree) if task)
    ):
        root = tasks.root.begun or root_of(plan, search.budget)
        while root.improve(search.state.limit):
            pass
        root.prove_bound()
        yield plan, root
