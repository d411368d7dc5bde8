"""Write the tree for a plan's root, and have the checker replay it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import Any

import numpy as np

from pyomo_rcf.certificates.checker import Checker
from pyomo_rcf.certificates.limits import TooLarge
from pyomo_rcf.certificates.proof import InvalidMove, Tree
from pyomo_rcf.certificates.trees.replay import check_tree
from pyomo_rcf.certificates.writing import patterning, reducing
from pyomo_rcf.certificates.writing.branching import Space, write_tree
from pyomo_rcf.certificates.writing.cutting import CutWriter, ProvenSeparator
from pyomo_rcf.certificates.writing.moves import TreeWriter
from pyomo_rcf.certificates.writing.script import Places, Script
from pyomo_rcf.lp.budget import SECOND, Budget
from pyomo_rcf.lp.scaling import Units
from pyomo_rcf.lp.threads import on_own_thread
from pyomo_rcf.proof.blocks.rule import Offered
from pyomo_rcf.proof.branches import BranchRule
from pyomo_rcf.proof.hull import Hull
from pyomo_rcf.proof.implied import implied_box
from pyomo_rcf.proof.problem import Indices, Problem
from pyomo_rcf.search.block_root import BlockRoot
from pyomo_rcf.search.branching import Pseudocosts
from pyomo_rcf.search.cut_root import CutRoot
from pyomo_rcf.search.pattern_root import PatternRoot
from pyomo_rcf.search.plan import Plan, Step
from pyomo_rcf.search.relaxations.lp import LpRelaxation, inner_core
from pyomo_rcf.search.roots import LpRoot, TreeRoot
from pyomo_rcf.search.tree import Node

# A tree with its limit known mostly takes less work than the search did, but luck varies.
_LEAST_WORK, _TIMES_THE_SEARCH = 2 * SECOND, 5
# A grid finer than this share of the limit saves no node.
_FINEST_GRID = 1e-9


@dataclass(frozen=True, eq=False)
class Task:
    """What the engine has found, and is now to show."""

    plan: Plan
    root: TreeRoot
    costs: Pseudocosts | None = None
    # Without branches there is only the root, and of blocks what their rule's journal holds.
    branches: bool = True
    journal: Sequence[Offered | Indices] = ()
    # The box that holds all solutions within the limit. Without one, there are to be none.
    hull: Hull | None = None
    units: Units = field(default_factory=Units)


def proven_tree(
    outer: Checker, columns: Indices, rows: Indices, task: Task, budget: Budget
) -> Tree | None:
    """The outer checker has the given problem in these places, and gains what the tree proves."""
    if (columns < 0).any() or (rows < 0).any():
        return None
    most_work = _LEAST_WORK + _TIMES_THE_SEARCH * budget.work
    with suppress(InvalidMove, TooLarge):
        script = Script(outer, columns, rows, task.units, budget)
        on_own_thread(lambda: _Prover(script, task, most_work).write(), budget)
        _make_branches(script)
        return script.tree
    return None


def proven_root(outer: Checker, tree: Tree) -> Tree | None:
    """The moves before the first split, for a lower limit. Blocks now try every column."""
    columns, moves = list(range(len(tree.variables))), []
    for move in takewhile(lambda move: move[0] not in ("split", "leaf"), tree.moves):
        moves.append([*move[:2], columns, columns] if move[0] == "block_bound" else move)
    tree = replace(tree, moves=[*moves, ["leaf"]])
    with suppress(InvalidMove, TooLarge):
        check_tree(outer, tree)
        return tree
    return None


def _make_branches(script: Script) -> None:
    height = len(script.checker.model.rows)

    def numbered(row: int) -> int:
        return row if row >= 0 else height - 1 - row

    for kind, *arguments in script.branches:
        if kind == "propagate":
            arguments[0] = list(map(numbered, arguments[0]))
        if kind == "bound":
            script.bound({numbered(i): y for i, y in arguments[0].items()}, arguments[1])
        else:
            script.make(kind, *arguments)
    script.replay.finish()


class _Prover:
    def __init__(self, script: Script, task: Task, most_work: float) -> None:
        self._script, self._task, self._most_work = script, task, most_work
        self._normal, self._budget = task.plan.normal, script.budget

    def write(self) -> None:
        writers: dict[Step, Callable[[Any], None]] = {
            Step.LP: self._over_lp,
            Step.BLOCKS: self._over_blocks,
            Step.CUTS: self._over_cuts,
            Step.PATTERNS: self._over_patterns,
        }
        writers[self._task.plan.relaxation](self._task.root)

    def _snap_to_grid(self) -> None:
        """Once the model has all its integers."""
        script, grid = self._script, self._task.plan.grid
        if grid is not None and grid.step > _FINEST_GRID * abs(script.limit):
            script.make("grid")

    def _space(self, places: Places, problem: Problem, sums: Indices | None = None) -> Space:
        """The problem has the normal form's columns, or those of a projection with these sums."""
        normal, hull, costs = self._normal, self._task.hull, self._task.costs
        costs = costs if costs and costs.fits(problem) else Pseudocosts(problem)
        if hull is None:
            return Space(places, None, costs)
        ends = np.array([hull.lower, hull.upper])[:, normal.columns]
        low, high = np.where(normal.given.integer[normal.columns], ends, [[-np.inf], [np.inf]])
        if sums is not None:
            # An edge that is on may be either of its arcs.
            is_directed = (sums[0] != sums[1]) & (low[sums].max(axis=0) > 0)
            low, high = np.where(is_directed, np.inf, low[sums[0]]), high[sums].min(axis=0)
        return Space(places, (low, high), costs)

    def _finish(self, writer: TreeWriter, top: Node | None, space: Space) -> None:
        if top is None or not self._task.branches:
            writer.leaf()
        else:
            write_tree(writer, top, space, self._most_work)

    def _over_lp(self, root: LpRoot) -> None:
        script, problem, strong = self._script, root.problem, root.lp.strong
        places = reducing.to_normal_form(script, self._normal, strong)
        box = implied_box(problem, script.limit)
        own = self._normal.problem
        reducing.to_bounds(script, places, own, problem.lower, problem.upper, "dominate")
        reducing.to_bounds(script, places, own, box.lower, box.upper, "afford")
        if strong is not None:
            reducing.hold_flows(script, places, strong.links)
        self._snap_to_grid()
        writer, duals, top = TreeWriter(script, places), root.lp.root.duals, None
        limit, lower, upper = script.limit, problem.lower.copy(), problem.upper.copy()
        writer.bound(np.arange(len(duals)), duals, False)
        if BranchRule(problem, limit).offer(duals, False, lower, upper, limit) <= limit:
            core = inner_core(problem.whole(), lower, upper, writer)
            top = Node.atop(LpRelaxation(core, limit, self._budget, root.lp.root))
        self._finish(writer, top, self._space(places, root.problem))

    def _over_blocks(self, root: BlockRoot) -> None:
        script, task, found = self._script, self._task, root.decomposition
        strong = task.plan.strong
        places, own = reducing.to_normal_form(script, self._normal, strong), self._normal.problem
        reducing.to_bounds(script, places, own, found.whole.lower, found.whole.upper, "dominate")
        if strong is not None:
            reducing.hold_flows(script, places, strong.links)
        blocks, whole = reducing.to_whole_columns(script, places, found, strong)
        self._snap_to_grid()
        writer, relaxation, top = (
            TreeWriter(script, places),
            root.relaxation.on(blocks, whole),
            None,
        )
        reducing.state_blocks(script, places, blocks)
        rule, limit = relaxation.ascent.rule, script.limit
        rule.journal = list(task.journal)
        lower, upper = blocks.problem.lower.copy(), blocks.problem.upper.copy()
        is_open = task.branches and rule.propagate(lower, upper)
        if is_open and rule.offer(root.ascent.best.multipliers, lower, upper, limit) <= limit:
            top = replace(root.whole_node(), relaxation=relaxation, lower=lower, upper=upper)
        relaxation.tell(writer, rule.journal, is_root=True)
        self._finish(writer, top, self._space(places, root.problem))

    def _over_patterns(self, root: PatternRoot) -> None:
        script, normal, rule = self._script, root.best.patterns.normal, root.best.rule
        merged, hull, target = rule.merged, self._task.hull, None
        places = patterning.to_whole_problem(script, normal, merged.whole)
        self._snap_to_grid()
        writer = patterning.writer_over_diagrams(script, places, merged, rule.left_out)
        if hull is not None:
            at = np.flatnonzero(normal.given.integer[normal.columns])
            target = np.full(len(merged.counts), -np.inf), np.full(len(merged.counts), np.inf)
            np.maximum.at(target[0], merged.places[at], hull.lower[normal.columns[at]])
            np.minimum.at(target[1], merged.places[at], hull.upper[normal.columns[at]])
        space = Space(writer.places, target, Pseudocosts(root.problem))
        self._finish(writer, root.node(script.limit, writer), space)

    def _over_cuts(self, root: CutRoot) -> None:
        script, routes, budget = self._script, root.routes, self._budget
        full, projection = reducing.to_normal_form(script, self._normal, None), routes.projection
        self._snap_to_grid()
        cuts = CutWriter(script, full, routes)
        writer, separator = TreeWriter(script, full, cuts), ProvenSeparator(cuts, routes, budget)
        binding, duals = root.proof()
        if not all(cuts.row_of(cut) is not None for cut in binding):
            root = CutRoot(routes, budget, separator=separator)
            while root.improve(math.inf):
                pass
            binding, duals = root.proof()
        # The root's fixings come first, so that all later cuts are short.
        writer.bound(np.arange(projection.full.row_count), duals, False, binding)
        script.bound(*script.branches.pop()[1:])
        cuts.drop_zeros()
        whole = self._space(full, projection.full)
        if root.vertex is None or not self._task.branches:
            return self._finish(writer, None, whole)
        if rows := cuts.link_rows():
            script.make("imply", rows)
        places, merging = cuts.projected()
        space = self._space(places, root.problem, projection.columns)
        if not routes.is_symmetric and routes.summed is None:
            space = replace(space, full=(projection, whole))
        writer = TreeWriter(script, places, cuts)
        writer.bound(np.arange(root.problem.row_count), root.vertex.duals, False, root.vertex.added)
        self._finish(writer, root.with_separator(separator).node(script.limit), space)
        for move in merging:
            script.make(*move)
