"""The ways to cut a branch in two, and what they have gained so far."""

from __future__ import annotations

import numpy as np

from pyomo_rcf.proof.problem import Core, Floats, Indices, Problem, ranges
from pyomo_rcf.search.relaxations.base import CLEARLY_FRACTIONAL, Relaxation, Solved
from pyomo_rcf.search.relaxations.decisions import Bound, Decision, Disjunction, Pair

# Up fixes more and reaches solutions sooner, so it goes first unless it costs this much more.
_LEANING = 2
# To list more pairs of rows would take longer than the node's LP.
_MOST_PAIRS = 200_000


class Branching:
    """For a dive: round up what is nearly there."""

    def record(self, core: Core, decision: Decision, gain: float) -> None:
        pass

    def disjunction(
        self, relaxation: Relaxation, solved: Solved, lower: Floats, upper: Floats
    ) -> Disjunction | None:
        """None if no column is fractional."""
        if own := relaxation.disjunction(solved, lower, upper):
            return own
        columns, values = relaxation.candidates(solved, lower, upper)
        return self._best(relaxation, columns, values) if len(columns) else None

    def _best(self, relaxation: Relaxation, columns: Indices, values: Floats) -> Disjunction:
        k = (values % 1).argmax()
        return Disjunction.on_column(columns[k], float(values[k]))


class Pseudocosts(Branching):
    """By side, and by column and then row of the whole problem: the bound's rise for a unit."""

    def __init__(self, problem: Problem) -> None:
        self._first_row = problem.column_count
        self._sums = np.zeros((2, problem.column_count + problem.row_count), np.float32)
        self._counts = np.zeros_like(self._sums)
        self._total, self._records = np.full(2, 1e-9), np.ones(2)

    def record(self, core: Core, decision: Decision, gain: float) -> None:
        """Only what rounds a fraction has a rise for a unit."""
        if isinstance(decision, Pair):
            keys = self._row_keys(core, decision.rows)
        elif isinstance(decision, Bound) and decision.value % 1:
            keys = self._keys(core, decision.columns)
        else:
            return
        side = int(decision.is_up)
        gain = min(max(gain, 0) / max(abs(side - decision.value % 1), 1e-3), 1e30)
        self._sums[side][keys] += gain
        self._counts[side][keys] += 1
        self._total[side] += gain
        self._records[side] += 1

    def _best(self, relaxation: Relaxation, columns: Indices, values: Floats) -> Disjunction:
        if (pairs := _row_pairs(relaxation, columns, values)) is not None:
            rows, values = pairs
            keys = self._row_keys(relaxation.core, rows)
            rates = np.sqrt(self._rates(keys[0]) * self._rates(keys[1]))
        else:
            rates = self._rates(self._keys(relaxation.core, columns))
        down, up = rates[0] * (values % 1), rates[1] * (1 - values % 1)
        k = (down * up).argmax()
        value, is_up_first = float(values[k]), bool(up[k] <= _LEANING * down[k])
        if pairs is None:
            return Disjunction.on_column(columns[k], value, is_up_first)
        return Disjunction.on_pair(rows[:, k].copy(), value, is_up_first)

    def fits(self, problem: Problem) -> bool:
        shape = self._first_row, self._sums.shape[1] - self._first_row
        return shape == (problem.column_count, problem.row_count)

    def learn_from(self, other: Pseudocosts) -> None:
        """Take its word wherever it has seen more."""
        has_more = other._counts > self._counts
        self._sums[has_more], self._counts[has_more] = (
            other._sums[has_more],
            other._counts[has_more],
        )

    def _keys(self, core: Core, columns: Indices) -> Indices:
        """Listed patterns can outnumber the problem's columns, and then share their records."""
        return core.columns[columns] % self._first_row

    def _row_keys(self, core: Core, rows: Indices) -> Indices:
        return self._first_row + core.rows[rows] % (self._sums.shape[1] - self._first_row)

    def _rates(self, keys: Indices) -> Floats:
        usual = (self._total / self._records)[:, None]
        return (self._sums.take(keys, 1) + 0.1 * usual) / (self._counts.take(keys, 1) + 0.1)


def in_support(core: Core, solved: Solved, lower: Floats, upper: Floats) -> Disjunction | None:
    """On a free integer that a whole point uses. The side above keeps the point.

    The rows' tolerance can keep a bound just below such a point, until its columns are fixed.
    """
    if solved.point is None or not solved.is_whole:
        return None
    values = np.rint(solved.point)
    used = np.flatnonzero(core.problem.integer & (lower < values) & (values <= upper))
    return Disjunction.on_column(used[0], values[used[0]] - 0.5) if len(used) else None


def on_free_integer(core: Core, solved: Solved, lower: Floats, upper: Floats) -> Disjunction | None:
    """The side that keeps the point goes first."""
    if split := in_support(core, solved, lower, upper):
        return split
    if solved.point is None or not len(
        free := np.flatnonzero(core.problem.integer & (lower < upper))
    ):
        return None
    value = float(np.clip(np.rint(solved.point[free[0]]), lower[free[0]], upper[free[0]]))
    is_top = value == upper[free[0]]
    return Disjunction.on_column(free[0], value + 0.5 - is_top, is_above_first=bool(is_top))


def _row_pairs(
    relaxation: Relaxation, fractional: Indices, values: Floats
) -> tuple[Indices, Floats] | None:
    """Pairs of partitioning rows, and the fraction to which they share their column."""
    is_partitioning, matrix = relaxation.partitioning_rows, relaxation.core.problem.matrix
    if is_partitioning is None:
        return None
    starts = matrix.indptr[fractional]
    sizes = matrix.indptr[fractional + 1] - starts
    owners = np.repeat(np.arange(len(fractional)), sizes)
    entries = matrix.indices[ranges(starts, sizes)]
    owners, entries = owners[is_partitioning[entries]], entries[is_partitioning[entries]]
    later = np.searchsorted(owners, owners, "right") - np.arange(len(owners)) - 1
    if not 0 < later.sum() < _MOST_PAIRS:
        return None
    firsts = np.repeat(np.arange(len(owners)), later)
    seconds = ranges(np.arange(len(owners)) + 1, later)
    ends = entries[firsts].astype(np.intp), entries[seconds].astype(np.intp)
    count = len(is_partitioning)
    pairs, which = np.unique(np.minimum(*ends) * count + np.maximum(*ends), return_inverse=True)
    shared = np.bincount(which, values[owners[firsts]]).astype(float)
    kept = abs(shared - 0.5) < 0.5 - CLEARLY_FRACTIONAL
    return (np.array(divmod(pairs[kept], count)), shared[kept]) if kept.any() else None
