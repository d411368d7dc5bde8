"""The LP of a graph without its order and flow rows, which takes in cuts in every node."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.completion import completed
from pyomo_rcf.lp.dense import Snapshot
from pyomo_rcf.lp.highs import Basis
from pyomo_rcf.proof.derived import DerivedRows
from pyomo_rcf.proof.problem import Core, Floats, Indices, Mask
from pyomo_rcf.proof.routes.cuts import Cut, stated
from pyomo_rcf.proof.tolerances import SOLVER_FEASIBILITY
from pyomo_rcf.search.relaxations.base import Relaxation, Solved
from pyomo_rcf.search.relaxations.lp import LpRelaxation
from pyomo_rcf.structure.routes.finder import Routes
from pyomo_rcf.structure.routes.separation import Separator
from pyomo_rcf.structure.routes.symmetry import oriented

# A node takes more cuts while its last rounds went this share of the way to the limit.
_ROUNDS_TO_TELL, _GO_ON = 2, 0.1
# With no limit, the way is this share of the bound.
_USUAL_GAP = 0.001
_MOST_ROUNDS, _MOST_FOR_A_WHOLE_POINT = 30, 1000
_VIOLATED = 1e-3
# A new LP pays once it is this much narrower, and has this many columns fewer.
_REBUILD_BELOW, _WORTH_REBUILDING = 0.6, 50
_WORK_A_CUT = 30
# Strong branching takes this many iterations on each side of this many columns.
_PROBE_ITERATIONS, _PROBED = 25, 20


@dataclass(frozen=True, eq=False)
class CutLP:
    """The rows of a core, and then these cuts."""

    relaxation: LpRelaxation
    cuts: list[Cut]


@dataclass(frozen=True, eq=False)
class Vertex:
    """An optimum, over the columns and rows of the whole projection and then its cuts."""

    cuts: list[Cut]
    basis: Basis
    point: Floats
    duals: Floats


class CutRelaxation(Relaxation):
    """``core`` is one of the projection."""

    def __init__(
        self, routes: Routes, separator: Separator, core: Core, start: Vertex | None, budget: Budget
    ) -> None:
        self.core, self._routes, self._separator, self._budget = core, routes, separator, budget
        self.is_cut_short, self._limit = False, math.inf
        # A cut also has the columns that are fixed, unless at zero.
        self._fixed = np.flatnonzero(core.fixed_values)
        self._arcs = routes.projection.columns[:, np.r_[core.columns, self._fixed]]
        graph, own = routes.graph, routes.projection.columns[0, core.columns]
        # Of an edge to the outside, the LP does not care which way it runs.
        self._is_telling = core.problem.integer & (graph.is_inner | ~graph.is_arc)[own]
        self._is_telling |= core.problem.integer & (not routes.is_symmetric)
        cuts = start.cuts if start else []
        problem = self._stated(cuts).appended_to(core.problem)
        self._top = CutLP(LpRelaxation(problem.whole(), math.inf, budget), cuts)
        if start is not None:
            rows = np.r_[core.rows, core.full_row_count + np.arange(len(cuts))]
            basis = Basis(start.basis.columns[core.columns], start.basis.rows[rows])
            self._top.relaxation.lp.start_from(basis, start.point[core.columns])

    def solve(self, lower: Floats, upper: Floats, limit: float, parent: Solved | None) -> Solved:
        lp, start = self._top, None
        if parent is not None and parent.start[0] is self:
            lp, start = parent.start[1], replace(parent, start=parent.start[2])
        values: list[float] = []
        self._limit = limit
        while True:
            solved = lp.relaxation.solve(lower, upper, limit, start)
            if (point := solved.point) is None:
                return solved
            values.append(solved.value)
            is_whole = (
                abs(point - np.rint(point))[self._is_telling].max(initial=0) <= SOLVER_FEASIBILITY
            )
            self.is_cut_short = len(values) > (
                _MOST_FOR_A_WHOLE_POINT if is_whole else _MOST_ROUNDS
            )
            if self.is_cut_short or (not is_whole and self._has_tailed_off(values, limit)):
                break
            if (other := self._with_cuts(lp, point)) is None:
                break
            lp, start = other, None
        return replace(solved, is_whole=is_whole, start=(self, lp, solved.start))

    def _has_tailed_off(self, values: list[float], limit: float) -> bool:
        if len(values) <= _ROUNDS_TO_TELL:
            return False
        way = limit - values[-1]
        if limit == math.inf:
            # On a tree the bound can stand still for many rounds, and then close the gap.
            way = (
                _USUAL_GAP
                * abs(values[-1] - self.core.problem.offset)
                * self._routes.graph.has_paths
            )
        return values[-1] - values[-1 - _ROUNDS_TO_TELL] < _GO_ON * way

    def _with_cuts(self, lp: CutLP, point: Floats) -> CutLP | None:
        """With those that the point violates, and without those that it is clear of."""
        values = np.concatenate([point, self.core.fixed_values[self._fixed]])
        cuts = self._separator.cuts(self._arcs, values)
        if not cuts:
            return None
        new, old = self._stated(cuts), lp.relaxation.core.problem
        is_violated = new.matrix @ point > new.sides + _VIOLATED
        if not is_violated.any():
            return None
        first = self.core.problem.row_count
        is_kept = ~lp.relaxation.lp.basis(None).rows | (
            old.by_row @ point > old.row_upper - _VIOLATED
        )
        is_kept[:first] = True
        matrix = _stacked(old.by_row, is_kept, new.matrix, is_violated)
        problem = replace(
            old,
            matrix=matrix.tocsc(),
            row_lower=np.concatenate([old.row_lower[is_kept], new.sides[is_violated] - np.inf]),
            row_upper=np.concatenate([old.row_upper[is_kept], new.sides[is_violated]]),
        )
        vars(problem)["by_row"] = matrix
        relaxation = LpRelaxation(problem.whole(), math.inf, self._budget)
        relaxation.lp.follow(lp.relaxation.lp, is_kept, point)
        is_used = np.concatenate([is_kept[first:], is_violated]).tolist()
        return CutLP(
            relaxation, [c for c, used in zip(lp.cuts + cuts, is_used, strict=True) if used]
        )

    def _stated(self, cuts: list[Cut]) -> DerivedRows:
        rows, count = stated(cuts, self._arcs), len(self.core.columns)
        self._budget.work += len(cuts) * (_WORK_A_CUT + count / 100)
        if not len(self._fixed):
            return rows
        taken = rows.matrix[:, count:] @ self.core.fixed_values[self._fixed]
        return DerivedRows(rows.matrix[:, :count], rows.sides - taken)

    def vertex(self, solved: Solved) -> Vertex:
        """With the cuts that bind."""
        (_, lp, start), core, first = solved.start, self.core, self.core.problem.row_count
        assert solved.point is not None and solved.duals is not None
        basis = lp.relaxation.lp.basis(start)
        binding = np.flatnonzero(~basis.rows[first:])
        whole = Basis(basis.columns, basis.rows[:first]).in_whole(core)
        return Vertex(
            [lp.cuts[k] for k in binding],
            Basis(whole.columns, np.r_[whole.rows, np.zeros(len(binding), bool)]),
            core.full_point(solved.point),
            np.r_[core.full_multipliers(solved.duals[:first]), solved.duals[first + binding]],
        )

    def narrowed(
        self, lower: Floats, upper: Floats, limit: float, parent: Solved
    ) -> tuple[Relaxation, Floats, Floats]:
        if np.count_nonzero(upper) > _REBUILD_BELOW * len(lower) - _WORTH_REBUILDING:
            return self, lower, upper
        is_zero = (upper == 0) & (lower == 0)
        inner = self.core.problem.restricted(
            self.core.problem.lower, np.where(is_zero, 0, self.core.problem.upper)
        )
        start = parent.start[0].vertex(parent)
        other = CutRelaxation(
            self._routes, self._separator, self.core.then(inner), start, self._budget
        )
        return other, lower[inner.columns], upper[inner.columns]

    def candidates(self, solved: Solved, lower: Floats, upper: Floats) -> tuple[Indices, Floats]:
        if (point := solved.point) is None:
            return np.empty(0, np.intp), np.empty(0)
        is_open = abs(point - np.rint(point)) > SOLVER_FEASIBILITY
        is_open &= self.core.problem.integer if solved.is_whole else self._is_telling
        columns = is_open.nonzero()[0]
        if len(columns) > 1 and (start := solved.start[2]) is not None:
            columns = self._best_by_probing(solved, start, columns)
        return columns, point[columns]

    def _best_by_probing(self, solved: Solved, start: Snapshot, columns: Indices) -> Indices:
        """A node costs far more than a few iterations, so strong branching pays."""
        assert solved.point is not None
        problem, point, most = self.core.problem, solved.point, self._limit - solved.value
        doubts = 0.5 - abs(point[columns] % 1 - 0.5)
        # A long arc moves the bound a little more.
        doubts *= (1e-9 + abs(problem.cost[columns])) ** 0.25
        columns = columns[np.argsort(-doubts, kind="stable")[:_PROBED]]
        scores, least = [], 1e-6 * abs(solved.value)
        for j in columns.tolist():
            sides = (
                (problem.lower[j], math.floor(point[j])),
                (math.ceil(point[j]), problem.upper[j]),
            )
            values = (start.owner.value_with(start, j, *side, _PROBE_ITERATIONS) for side in sides)
            scores.append(math.prod(min(max(v - solved.value, least), 1.2 * most) for v in values))
        return columns[[int(np.argmax(scores))]]

    def solution(self, point: Floats) -> Floats | None:
        """Where a row refuses the direction that we give the edges, HiGHS picks another."""
        routes, point = self._routes, self.core.full_point(point)
        projection, best = routes.projection, None
        if routes.is_symmetric:
            best = completion(
                routes, is_on := oriented(routes.graph, projection, point), is_on, self._budget
            )
        cost = math.inf if best is None else projection.full.objective(best)
        if cost - projection.problem.objective(point) <= 1e-7 * abs(cost) < math.inf:
            return best
        other = completion(
            routes, *projection.full_box(np.rint(point), np.rint(point)), self._budget
        )
        return best if other is None or projection.full.objective(other) > cost else other


def completion(routes: Routes, lower: Floats, upper: Floats, budget: Budget) -> Floats | None:
    """A point of the full problem whose inner arcs are within these bounds."""
    full, is_inner = routes.projection.full, routes.graph.is_inner
    box = np.where(is_inner, lower, full.lower), np.where(is_inner, upper, full.upper)
    return completed(full, *box, budget)


def _stacked(
    top: sparse.csr_array, in_top: Mask, bottom: sparse.csr_array, in_bottom: Mask
) -> sparse.csr_array:
    """Some rows of each. SciPy's own ways take several times as long on matrices this small."""
    is_kept = np.concatenate([in_top, in_bottom])
    sizes = np.concatenate([np.diff(top.indptr), np.diff(bottom.indptr)])
    at, starts = np.repeat(is_kept, sizes), np.zeros(np.count_nonzero(is_kept) + 1, np.int32)
    np.cumsum(sizes[is_kept], out=starts[1:])
    entries = np.concatenate([top.data, bottom.data])[at]
    columns = np.concatenate([top.indices, bottom.indices])[at]
    return sparse.csr_array((entries, columns, starts), (len(starts) - 1, top.shape[1]))
