"""With no costs, a job needs only some open site among its options. So the options can go."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.links import Strengthened
from pyomo_rcf.proof.problem import Core, Floats, Indices, Mask, Problem, common


@dataclass(frozen=True, eq=False)
class Cover:
    """By option: its column, the row of its job, and the switch that it needs."""

    options: Indices
    jobs: Indices
    switches: Indices
    has_no_options: Mask

    @classmethod
    def of(cls, problem: Problem, strong: Strengthened, sums: Indices) -> Cover | None:
        """None unless options are only in their job, their links, and ``sums`` over one job."""
        links, rows, columns = strong.links, problem.matrix.indices, problem.entry_columns
        switch_of = np.full(problem.column_count, -1)
        switch_of[links.flows] = np.where(links.off == 0, links.switches, -1)
        entries = problem.common_entries
        is_job = (np.where(entries > 0, problem.row_lower, problem.row_upper) == entries) & (
            entries != 0
        )
        is_job &= problem.magnitudes @ ((switch_of < 0) | ~problem.binary) == 0
        options, jobs = columns[is_job[rows]], rows[is_job[rows]]
        job_of = np.full(problem.column_count, -1)
        job_of[options] = jobs
        at = job_of[columns] >= 0
        has_options = np.bincount(rows[at], None, problem.row_count) > 0
        is_met = is_job | strong.superseded
        is_met[strong.rows[~strong.is_derived]] = True
        is_met[sums] = (common(rows[at], job_of[columns[at]], problem.row_count, -1) >= 0)[sums]
        if (
            not len(options)
            or (has_options & ~is_met).any()
            or (job_of[switch_of[options]] >= 0).any()
        ):
            return None
        return cls(options, jobs, switch_of[options], ~has_options)

    def relaxation(self, problem: Problem, lower: Floats, upper: Floats) -> Core:
        """Of the box. It has a row over the switches for each job, and the options at zero."""
        at, rest = upper[self.options] > 0, problem.with_rows(np.flatnonzero(self.has_no_options))
        jobs, numbers = np.unique(self.jobs, return_inverse=True)
        places, ones = (numbers[at], self.switches[at]), np.ones(len(jobs))
        covers = sparse.csr_array((np.ones(at.sum()), places), (len(jobs), problem.column_count))
        matrix = sparse.csc_array(sparse.vstack([rest.matrix, covers.sign()]))
        sides = np.r_[rest.row_lower, ones], np.r_[rest.row_upper, np.inf * ones]
        lower, upper = lower.copy(), upper.copy()
        lower[self.options] = upper[self.options] = 0
        whole = replace(rest, matrix=matrix, row_lower=sides[0], row_upper=sides[1])
        return whole.restricted(lower, upper)

    def completed(self, point: Floats, upper: Floats, costs: Floats) -> Floats:
        """Each job takes its cheapest open option. It is not checked."""
        at = np.flatnonzero((upper[self.options] > 0) & (point[self.switches] > 0.5))
        at, point = at[np.argsort(costs[self.options[at]], kind="stable")], point.copy()
        point[self.options[at[np.unique(self.jobs[at], return_index=True)[1]]]] = 1
        return point
