"""The presolve of partitioning rows, against enumeration."""

import itertools
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.modeling.extract import extract
from pyomo_rcf.proof import nested_rows
from tests.support import partitioning


def solutions(problem):
    points = np.array(list(itertools.product([0.0, 1.0], repeat=problem.column_count)))
    loads = points @ problem.matrix.toarray().T
    return points[((problem.row_lower <= loads) & (loads <= problem.row_upper)).all(axis=1)]


def test_the_core_has_the_same_solutions():
    smaller = 0
    for seed in range(60):
        dense, random = partitioning(seed, rows=6, columns=13), np.random.default_rng(seed)
        dense = replace(dense, row_upper=np.where(random.random(6) < 0.15, np.inf, 1))
        model = dense.model()
        # Few rows are not looked at. These hold in every solution, and only make up the number.
        model.many = pyo.Constraint(range(70), rule=lambda m, _: sum(m.x.values()) >= 1)
        problem = extract(model, Budget()).problem
        upper = 1.0 * (random.random(13) < 0.7)
        core = nested_rows.presolved(problem, problem.lower, upper)
        expected = {tuple(point) for point in solutions(problem) if (point <= upper).all()}
        assert {tuple(core.full_point(point)) for point in solutions(core.problem)} == expected
        smaller += core.problem.column_count < upper.sum() and bool(expected)
    assert smaller > 5
