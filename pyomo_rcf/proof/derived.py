"""Rows that the model's own rows imply: links and cuts. Only a check in this folder makes them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.problem import Floats, Indices, Problem


@dataclass(frozen=True, eq=False)
class DerivedRows:
    """``matrix @ x <= sides``."""

    matrix: sparse.csr_array
    sides: Floats

    @classmethod
    def of(cls, problem: Problem, rows: Indices) -> DerivedRows:
        """Those that were appended to the problem as these rows."""
        return cls(problem.by_row[rows], problem.row_upper[rows])

    def appended_to(self, problem: Problem) -> Problem:
        if not len(self.sides):
            return problem
        return replace(
            problem,
            matrix=sparse.vstack([problem.matrix, self.matrix.tocsc()], "csc"),
            row_lower=np.r_[problem.row_lower, np.full(len(self.sides), -np.inf)],
            row_upper=np.r_[problem.row_upper, self.sides],
        )
