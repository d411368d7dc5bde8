"""Search a tree once more, under a limit that is known, while a writer listens."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_rcf.certificates import limits
from pyomo_rcf.certificates.writing.moves import TreeWriter
from pyomo_rcf.certificates.writing.script import Places
from pyomo_rcf.proof.problem import Core, Floats
from pyomo_rcf.proof.routes.projection import Projection
from pyomo_rcf.search.branching import Pseudocosts, in_support
from pyomo_rcf.search.relaxations.base import Relaxation, Solved
from pyomo_rcf.search.relaxations.decisions import Disjunction
from pyomo_rcf.search.relaxations.lp import LpRelaxation
from pyomo_rcf.search.tree import Node, Tree


@dataclass(frozen=True, eq=False)
class Space:
    """The problem that a relaxation's core leads back to, and the box that its leaves may fill."""

    places: Places
    target: tuple[Floats, Floats] | None
    costs: Pseudocosts
    # For a projection, if the checker keeps the rows that it lacks: the space that has them.
    full: tuple[Projection, Space] | None = None

    def holds(self, core: Core, lower: Floats, upper: Floats) -> bool:
        if self.target is None:
            return False
        low, high = self.target
        return bool(
            (core.full_point(lower) >= low).all() and (core.full_point(upper) <= high).all()
        )

    def at_target(
        self, core: Core, solved: Solved, lower: Floats, upper: Floats
    ) -> Disjunction | None:
        """A split where the node sticks out of the target."""
        if self.target is not None:
            low, high = (ends[core.columns] for ends in self.target)
            is_free = (lower < upper) & core.problem.integer
            is_above, is_below = is_free & (upper > high), is_free & (lower < low)
            for j in np.flatnonzero(is_above | is_below)[:1].tolist():
                value = max(high[j], lower[j]) if is_above[j] else min(low[j], upper[j]) - 1
                return Disjunction.on_column(j, value + 0.5)
        return in_support(core, solved, lower, upper)


def write_tree(writer: TreeWriter, top: Node, space: Space, most_work: float) -> None:
    """A leaf is a node that is closed, or that lies in the target, or else one that is given up."""
    _Search(writer, space, writer.script.budget.work + most_work).run(top, share_of_time=0.5)


class _Search:
    """The `State` of such a tree. It ends when its work does."""

    limit, wants_solutions, wants_ties, keeps_ties = math.inf, False, True, True
    lists_solutions = False

    def __init__(self, writer: TreeWriter, space: Space, end: float) -> None:
        self._writer, self._space, self._end = writer, space, end
        self._script, self._budget = writer.script, writer.script.budget

    def run(self, top: Node, share_of_time: float) -> None:
        """If the work or the time does not suffice, the top is a leaf."""
        script, space, moves = self._script, self._space, self._script.branches
        # The checker knows of no bound that the moves do not show.
        top, start = replace(top, bound=-math.inf), len(moves)
        tree = Tree(top, script.limit, self, self._budget, space.costs, self._writer)
        tree.last_resort = space.at_target
        with self._budget.holding_back(1 - share_of_time):
            tree.search(lambda: True)
        if tree.is_open:
            splits = (k for k in range(start, len(moves)) if moves[k][0] == "split")
            moves[next(splits, start) :] = [["leaf"]]

    @property
    def is_done(self) -> bool:
        return self._budget.work >= self._end or len(self._script.branches) >= limits.MOST_MOVES / 2

    def beyond(self, limit: float) -> float:
        return limit

    def is_tie(self, value: float) -> bool:
        return False

    def has_listed(self, relaxation: Relaxation, lower: Floats, upper: Floats) -> bool:
        return False

    def consider(self, point: Floats) -> None:
        pass

    def sets_aside(
        self, bound: float, relaxation: Relaxation, lower: Floats, upper: Floats, is_leaf: bool
    ) -> bool:
        core = relaxation.core
        if self._space.holds(core, lower, upper):
            return True
        if not is_leaf or self._space.full is None:
            return False
        # Only the rows that were left out can tell what this choice of arcs costs.
        projection, space = self._space.full
        box = projection.full_box(core.full_point(lower), core.full_point(upper))
        whole = LpRelaxation(projection.full.restricted(*box), self._script.limit, self._budget)
        inner = _Search(self._writer.within_node(space.places), space, self._end)
        inner.run(Node.atop(whole), share_of_time=1)
        # Its last leaf is this node's.
        self._script.branches.pop()
        return True
