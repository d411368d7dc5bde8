"""Cut the LP over listed routes, and drop the routes that each round's duals rule out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.highs import Basis
from pyomo_rcf.proof.derived import DerivedRows
from pyomo_rcf.proof.labelling.subset_rows import on_loads, on_triples
from pyomo_rcf.proof.problem import Core, Floats, Indices, Mask
from pyomo_rcf.proof.routes.network import Network
from pyomo_rcf.proof.tolerances import SOLVER_FEASIBILITY
from pyomo_rcf.search.relaxations.base import CLEARLY_FRACTIONAL
from pyomo_rcf.search.relaxations.listed import ListedPatterns

# In one round, a node is in this many new rows at most. More would be nearly the same.
_ROWS_A_NODE = 3
# The rounds end once one has closed less than this share of the gap.
_TAILED_OFF = 0.02


def with_subset_rows(
    top: ListedPatterns,
    visits: sparse.csr_array,
    sets: Sequence[tuple[Network, Mask]],
    limit: float,
    budget: Budget,
) -> ListedPatterns:
    loose = sparse.csr_array((visits.shape[0], len(top.core.columns) - visits.shape[1]))
    visits, first, value = (
        sparse.csc_array(sparse.hstack([loose, visits])),
        top.core.problem.row_count,
        -np.inf,
    )
    relaxation = top
    while True:
        core, problem = relaxation.core, relaxation.core.problem
        lower, upper = problem.lower.copy(), problem.upper.copy()
        solved = relaxation.solve(lower, upper, limit, None)
        if solved.point is None or solved.is_whole:
            return relaxation
        has_stalled, value = solved.value - value < _TAILED_OFF * (limit - value), solved.value
        basis, columns = relaxation.lp.basis(solved.start), np.flatnonzero(upper != 0)
        own, point = visits[:, core.columns[columns]], solved.point[columns]
        budget.spend(2000 + own.nnz / 10 + visits.shape[0] ** 3 / 200)
        rows = _violated(sparse.csr_array(own), point, sets) if not has_stalled else []
        kept = np.flatnonzero((np.arange(problem.row_count) < first) | ~basis.rows)
        problem = replace(problem, lower=lower, upper=upper).with_columns(columns).with_rows(kept)
        for some in rows:
            problem = some.appended_to(problem)
        count = problem.row_count
        relaxation = top.on(
            Core(problem, core.columns[columns], np.arange(count), core.fixed_values, count), limit
        )
        rows_basic = np.r_[basis.rows[kept], np.ones(count - len(kept), bool)]
        relaxation.lp.start_from(Basis(basis.columns[columns], rows_basic), point)
        if count == len(kept):
            return relaxation


def _violated(
    visits: sparse.csr_array, point: Floats, sets: Sequence[tuple[Network, Mask]]
) -> list[DerivedRows]:
    used = np.flatnonzero(point > SOLVER_FEASIBILITY)
    own = on_loads(visits[:, used], sets)
    short = np.flatnonzero(own.matrix @ point[used] > own.sides + CLEARLY_FRACTIONAL)
    triples = _triples(visits[:, used].toarray(), point[used])
    return [on_loads(visits, [sets[k] for k in short.tolist()]), on_triples(visits, triples)]


def _triples(visits: Floats, values: Floats) -> Indices:
    """The most violated first."""
    pairs, found = (visits * values) @ visits.T, []
    is_open = np.triu((pairs > SOLVER_FEASIBILITY) & (pairs < 1 - SOLVER_FEASIBILITY), 1)
    firsts, seconds = is_open.nonzero()
    sums = pairs[firsts, seconds][:, None] + pairs[firsts] + pairs[seconds]
    sums -= 2 * (visits[firsts] * visits[seconds] * values) @ visits.T
    sums[np.arange(len(firsts)), firsts] = sums[np.arange(len(firsts)), seconds] = 0
    lines, thirds = (sums > 1 + 2 * CLEARLY_FRACTIONAL).nonzero()
    order, counts = np.argsort(-sums[lines, thirds], kind="stable"), np.zeros(len(pairs))
    for triple in dict.fromkeys(
        map(tuple, np.sort(np.c_[firsts[lines], seconds[lines], thirds][order]).tolist())
    ):
        if counts[[*triple]].max() < _ROWS_A_NODE:
            counts[[*triple]] += 1
            found.append(triple)
    return np.array(found, np.intp).reshape(-1, 3)
