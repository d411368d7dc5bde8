"""A model that asks only for some solution has a bound equal to the cost of each."""

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

from benchmarks.spellings import routing
from tests.patterns.test_solving import triplets
from tests.search.models import assignment, sets
from tests.support import fix, partitioning

MODELS = {
    "assignment": lambda seed: assignment(seed, agents=5, jobs=30).model(),
    "partitioning": lambda seed: partitioning(seed, 20, 200).model(),
    "covering": lambda seed: sets(seed, is_partitioning=False).model(),
    "bins": lambda seed: triplets(4 + seed),
    "tour": lambda seed: routing("lifted", 8 + seed),
}


@pytest.mark.parametrize("constant", [0, -7])
@pytest.mark.parametrize("kind", MODELS)
def test_a_solution_is_found(kind, constant):
    for seed in range(3):
        model = MODELS[kind](seed)
        next(model.component_data_objects(pyo.Objective)).expr = constant
        assert fix(model.clone()).status != "no_improving_solution"
        results = SolverFactory("rcf").solve(model)
        assert results.solution_status.name == "optimal" and results.incumbent_objective == constant
