"""The best few solutions: the same roots, trees and scheduler, under the last one's cost."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np

from pyomo_rcf.lp.budget import OutOfTime
from pyomo_rcf.lp.highs import Outcome
from pyomo_rcf.proof.problem import Indices
from pyomo_rcf.search.plan import Plan, Step
from pyomo_rcf.search.proving import own_prover
from pyomo_rcf.search.questions.excluding import ExcludingTurns
from pyomo_rcf.search.questions.listing import LeafListing, WholeListing
from pyomo_rcf.search.questions.nearby import NearbyListing
from pyomo_rcf.search.questions.pool import Pool
from pyomo_rcf.search.questions.series import Ending, Series
from pyomo_rcf.search.scheduler import HEAD_START, Scheduler, Task
from pyomo_rcf.search.solve import Search
from pyomo_rcf.search.tasks import Tasks
from pyomo_rcf.structure.interchangeable import Interchangeable, interchangeable

# The other heuristics look for a better solution, and there is none.
_STEPS = Step.LP, Step.BLOCKS, Step.CUTS, Step.PATTERNS, Step.ROUTES, Step.TREE, Step.PATTERN_DIVES
# A tree mostly lists ten solutions within this many times the work of the first.
_TIMES_THE_FIRST = 4


def next_best(
    search: Search, first: Ending, count: int, series: Series, copies: Interchangeable
) -> Ending:
    """The search has ended with the ``first``. The bound is on the solutions not listed."""
    plan, budget, given = search.plan, series.budget, search.plan.normal.given
    pool = Pool(plan, series.goal, budget, count, copies)
    for solution in first.solutions:
        pool.take(solution)
    pool.raise_floor(first.bound)
    outcome = first.outcome
    if outcome is Outcome.OPTIMAL:
        series.learn_from(search)
        backend = ExcludingTurns(given, pool, series)
        trees = _trees(search, pool, series)
        general = [kind(given, pool, budget) for kind in (WholeListing, NearbyListing)]
        for task in general:
            task.delay = (HEAD_START + _TIMES_THE_FIRST * first.work) * bool(trees)
        tasks = [*trees, LeafListing(given, pool, budget), *general] * (not series.is_always_alone)
        # The backend would take as long for each further solution as it did for the first.
        has_won = bool(trees) and not search.backend_has_won
        head_start = HEAD_START + (count * (HEAD_START + first.work) if has_won else first.work / 4)
        with (
            suppress(OutOfTime),
            closing(Scheduler(tasks, backend, pool, budget, head_start)) as turns,
        ):
            turns.run()
        outcome = outcome if pool.is_closed else backend.outcome or Outcome.OUT_OF_TIME
    return Ending(outcome, pool.bound, tuple(pool.solutions))


def _trees(search: Search, pool: Pool, series: Series) -> list[Task]:
    """With the roots that the search has solved."""

    def for_listing(plan: Plan) -> Plan:
        steps = tuple(step for step in plan.steps if step in _STEPS and plan.has_tree)
        return replace(
            plan, steps=steps, rival=plan.rival and for_listing(plan.rival), largest_sum=None
        )

    plan = for_listing(search.plan)
    tasks = Tasks(plan, own_prover(plan, pool, series.budget, series.goal), False, 1, 1)
    for new, old in (tasks, search.tasks), (tasks.rival, search.tasks.rival):
        if new and old:
            new.root.begun = old.root.begun
            if new.tree:
                new.tree.optimum = search.state.value
            if new.tree and old.tree and (lessons := old.tree.lessons()):
                new.tree.start_from(lessons, None)
    return tasks.all


def copies_in(plan: Plan) -> Interchangeable:
    """The identical ones among the plan's vehicles or blocks."""
    given = plan.normal.given
    for columns, owners in _blocks(plan):
        by_column = np.full(given.column_count + 1, -1)
        by_column[columns] = owners
        if (found := interchangeable(given, by_column[:-1])).kinds:
            return found
    return Interchangeable()


def _blocks(plan: Plan) -> Iterator[tuple[Indices, Indices]]:
    """Given columns, and the block of each or -1."""
    if plan.routes is not None and plan.routes.summed is not None:
        yield plan.normal.columns, plan.routes.summed.fleet.vehicles
    for split in plan.rival.splits if plan.rival else ():
        yield split.normal.columns, split.owners
    if plan.decomposition is not None:
        blocks = plan.decomposition.blocks
        is_block = (blocks.rows >= 0) | (blocks.switches >= 0)
        columns = plan.normal.columns[blocks.core.columns[: blocks.first_switch]]
        yield columns, np.where(is_block[blocks.owners], blocks.owners, -1)
    if (largest := plan.largest_sum) is not None:
        entries = largest.problem.by_row[largest.rows].tocoo()
        yield entries.col, np.where(entries.col == largest.column, -1, entries.row)
