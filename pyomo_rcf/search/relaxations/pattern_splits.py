"""Choose how to split a node over patterns. A node costs many LPs, so strong branching pays."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from pyomo_rcf.duals.column_generation import PatternMaster
from pyomo_rcf.proof.patterns.merging import Merged
from pyomo_rcf.proof.problem import Floats, Indices
from pyomo_rcf.proof.tolerances import SOLVER_FEASIBILITY
from pyomo_rcf.search.relaxations.decisions import Disjunction

# So many splits are tried, and together they take about as long as a node.
_PROBED = 12
# What it is remembered by, the share on its side above, and the rise of each side.
Trial = tuple[tuple[int, ...], float, list[float]]


class PatternSplits:
    def __init__(self, merged: Merged) -> None:
        self._merged = merged
        # By column or pair of rows: the mean rise of its two sides, the later trials counting most.
        self._rises: dict[tuple[int, ...], float] = {}

    def on_column(
        self, master: PatternMaster, columns: Indices, values: Floats, gap: float
    ) -> Disjunction:
        """Of single copies, or loose."""
        at = self.promising([(j,) for j in columns.tolist()], values % 1)
        lines, kinds = master.patterns[columns[at]].toarray(), master.kinds

        def trials() -> Iterator[Trial]:
            for j, value, line in zip(
                columns[at].tolist(), values[at].tolist(), lines, strict=True
            ):
                if j >= self._merged.first_loose:
                    yield (j,), value, master.rises_by_rounding(j, value)
                else:
                    is_own = kinds == self._merged.owners[j]
                    yield (
                        (j,),
                        value,
                        master.rises_without(is_own & (line > value), is_own & (line < value)),
                    )

        (column,), value, is_up_first = self.best(trials(), gap)
        return Disjunction.on_column(column, value, is_up_first)

    def on_pair(self, master: PatternMaster, gap: float) -> Disjunction | None:
        """Two rows that a copy fills both or neither of, or else never both."""
        merged, times = self._merged, master.times()
        rows = np.flatnonzero(merged.is_packing)
        fills = sparse.csc_array(merged.problem.by_row[rows] @ master.patterns)
        is_copy = merged.kind_counts[master.kinds] > 1
        used = np.flatnonzero(is_copy & (times > SOLVER_FEASIBILITY))
        own = fills[:, used].toarray()
        both = (own * times[used]) @ own.T
        one = np.diag(both) + np.diag(both)[:, None] - 2 * both
        pairs = np.argwhere(np.triu(np.minimum(both, one) > SOLVER_FEASIBILITY, 1))
        if not len(pairs):
            return None
        shares = (both / np.maximum(both + one / 2, 1e-9))[tuple(pairs.T)]
        keys = [*map(tuple, rows[pairs].tolist())]
        trials = (
            (keys[k], shares[k], master.rises_without(counts == 2, counts == 1))
            for k in self.promising(keys, shares)
            for counts in [fills[pairs[k]].sum(axis=0) * is_copy]
        )
        pair, share, is_up_first = self.best(trials, gap)
        return Disjunction.on_pair(np.array(pair), share, is_up_first)

    def promising(self, keys: list[tuple[int, ...]], shares: Floats) -> Indices:
        rises = np.array([self._rises.get(key, np.nan) for key in keys])
        usual = np.mean(list(self._rises.values())) if self._rises else 1
        doubts = np.where(np.isnan(rises), usual, rises) * shares * (1 - shares)
        return np.argsort(-doubts, kind="stable")[:_PROBED]

    def best(self, trials: Iterator[Trial], gap: float) -> tuple[tuple[int, ...], float, bool]:
        """Also whether the side above, which reaches solutions sooner, is to go first."""
        scored, least = [], SOLVER_FEASIBILITY * (1 + gap)
        for key, value, rises in trials:
            down, up = np.clip(rises, least, least + 2 * gap)
            rise = float(np.sqrt(down * up))
            self._rises[key] = (self._rises.get(key, rise) + rise) / 2
            scored.append((rise, value % 1, key, value, bool(up <= 2 * down)))
        return max(scored)[2:]
