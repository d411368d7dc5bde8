"""Guessed cutoffs, on wide models that have no structure of ours."""

from dataclasses import replace

import numpy as np
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_rcf.backends import compact
from tests.support import partition_optimum, partitioning, real_solver


def disguised(seed):
    """A partitioning model whose columns count in twos and threes, so that no row has ones."""
    problem = partitioning(seed, columns=900)
    steps = np.random.default_rng(seed).choice([2.0, 3.0], 900)
    # Each pair of rows is replaced by two of its sums.
    mixing = np.kron(np.eye(6), [[1, steps[0]], [1, -steps[1]]])
    sides = mixing @ problem.row_lower
    mixed = replace(problem, matrix=mixing @ problem.matrix, row_lower=sides, row_upper=sides)
    return mixed.model(), problem.sign * partition_optimum(problem)


def test_with_highs_a_guess_is_a_proof():
    guessed = 0
    for seed in range(6):
        model, optimum = disguised(seed)
        results = SolverFactory("rcf", rel_gap=0).solve(model)
        assert results.incumbent_objective == pytest.approx(optimum)
        guessed += "guesses" in (phases := results.extra_info.phases) and "backend" not in phases
    assert guessed > 2


def test_another_backend_proves_the_core_that_the_guesses_leave(monkeypatch):
    sizes, build = [], compact.compact_model
    monkeypatch.setattr(
        compact, "compact_model", lambda c: sizes.append(c.column_count) or build(c)
    )
    for seed in range(6):
        model, optimum = disguised(seed)
        results = SolverFactory("rcf", backend=real_solver("cbc"), rel_gap=0).solve(model)
        assert results.incumbent_objective == pytest.approx(optimum)
    assert sizes and max(sizes) < 900 / 2
