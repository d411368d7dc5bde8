import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_rcf import RCFError
from tests.support import fix


def median_model(medians):
    places = np.random.default_rng(medians).random((40, 2))
    nodes = range(len(places))
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(nodes, nodes, domain=pyo.Binary)
    model.y = y = pyo.Var(nodes, domain=pyo.Binary)
    model.serve = pyo.Constraint(nodes, rule=lambda _, i: sum(x[i, :]) == 1)
    model.link = pyo.Constraint(nodes, nodes, rule=lambda _, i, j: x[i, j] <= y[j])
    model.count = pyo.Constraint(expr=sum(y.values()) == medians)
    distance = np.linalg.norm(places[:, None] - places, axis=2) ** 0.3
    model.cost = pyo.Objective(expr=sum(float(distance[index]) * x[index] for index in x))
    return model


@pytest.mark.parametrize("medians", [1, 3, 5, 12])
def test_sifting_finds_the_lp_optimum(medians):
    relaxed = median_model(medians)
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(relaxed)
    pyo.SolverFactory("highs").solve(relaxed)
    result = fix(median_model(medians), method="classic", cutoff=100)
    assert result.lp_bound == pytest.approx(pyo.value(relaxed.cost))
    assert (result.phases["root"].lps > 1) == (medians < 5)


def test_sifting_does_not_hide_an_infeasible_relaxation():
    with pytest.raises(RCFError, match="infeasible"):
        fix(median_model(0), cutoff=100)
