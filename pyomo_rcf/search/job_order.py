"""An order of the jobs in which few knapsacks are partly filled at a time, so that states merge."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.problem import Floats, Indices, Mask

# What a column counts for if no subproblem took it.
_POSSIBLE = 0.02


def job_ranks(
    job_rows: Indices,
    owners: Indices,
    mean: Floats,
    is_free: Mask,
    random: np.random.Generator | None = None,
) -> Floats:
    """By the place of a job's two likeliest knapsacks, in a line of those that share jobs."""
    at, count = np.flatnonzero(is_free & (job_rows >= 0)), int(owners.max(initial=0)) + 1
    rows, likelihoods = job_rows[at], mean[at] + _POSSIBLE
    shares = likelihoods / np.bincount(rows, likelihoods)[rows]
    by_job = sparse.csr_array((shares, (rows, owners[at])), (job_rows.max(initial=0) + 1, count))
    places = _line_up(sparse.csr_array(by_job.T @ by_job), random)
    order = np.lexsort((-likelihoods, rows))
    at, rows = at[order], rows[order]
    firsts = np.searchsorted(rows, rows)
    seconds = np.minimum(firsts + 1, np.searchsorted(rows, rows, "right") - 1)
    pairs, ranks = places[owners[at[[firsts, seconds]]]], count * places[owners]
    ranks[at] = count * pairs.min(axis=0) + pairs.max(axis=0)
    return ranks


def _line_up(shared: sparse.csr_array, random: np.random.Generator | None) -> Floats:
    """Next comes the knapsack that closes most links and opens fewest."""
    opened, places = shared.sum(axis=1) - shared.diagonal(), np.empty(shared.shape[0])
    if random is not None:
        opened *= random.uniform(0.5, 1.5, len(opened))
    for place in range(len(places)):
        k = opened.argmin()
        span = slice(*shared.indptr[k : k + 2])
        opened[shared.indices[span]] -= 2 * shared.data[span]
        places[k], opened[k] = place, np.inf
    return places
