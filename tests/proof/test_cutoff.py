import pyomo.environ as pyo
import pytest

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.modeling.extract import extract
from pyomo_rcf.proof.cutoff import limit_for


def problem_with(costs, constant=0, domain=pyo.Integers):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(costs)), domain=domain, bounds=(0, 5))
    model.cost = pyo.Objective(expr=sum(c * model.x[j] for j, c in enumerate(costs)) + constant)
    return extract(model, Budget()).problem


@pytest.mark.parametrize(
    "costs, constant, cutoff, limit",
    [
        ([1, 3], 0, 11, 10),
        ([1, 3], 0, 10.4, 10),
        ([1, 3], 0, 11 + 1e-12, 10),
        ([1, 3], 0, 11 - 1e-12, 10),
        ([4, -6], 0, 10, 8),
        ([4, -6], 0.5, 10, 8.5),
        ([0.1, 0.25], 0, 0.1 + 0.2, 0.25),
        ([1 / 3, 1 / 2], -7, -6, -6 - 1 / 6),
        ([1, 2**0.5], 0, 11, 11),
        ([1, 1 + 1e-10], 0, 11, 11),
        ([1e-9, 1], 0, 11, 11),
    ],
)
def test_improving_uses_the_grid_where_there_is_one(costs, constant, cutoff, limit):
    found = limit_for(problem_with(costs, constant), cutoff, "improving", 1e-6)
    assert limit <= found == pytest.approx(limit, abs=1e-11)


def test_continuous_costs_have_no_grid():
    assert limit_for(problem_with([1, 3], domain=pyo.Reals), 11, "improving", 1e-6) == 11


@pytest.mark.parametrize("cutoff, limit", [(0, 0.01), (200, 202), (-200, -198)])
def test_ties_add_a_relative_tolerance(cutoff, limit):
    assert limit_for(problem_with([1]), cutoff, "ties", 0.01) == limit
