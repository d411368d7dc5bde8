"""A row that round-off breaks is met, in every proof, as it is for HiGHS and SCIP alone."""

import os

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_rcf import RCFError
from tests.solving.shifted import KINDS, UNITS
from tests.support import METHODS, fix, real_solver

SEEDS = range(int(os.environ.get("RCF_SEEDS", 2)))
QUIET = {"scip_direct": {"display/verblevel": 0}}


def optimum(model, name, best=None):
    """None for a model that is proved infeasible. ``best`` gets the solution."""
    results = SolverFactory(name).solve(
        model,
        rel_gap=0,
        solver_options=QUIET.get(name, {}),
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    if results.termination_condition.name == "provenInfeasible":
        return None
    if best is not None and results.incumbent_objective is not None:
        best += results.solution_loader.get_vars().items()
    is_optimal = results.termination_condition.name == "convergenceCriteriaSatisfied"
    return results.incumbent_objective if is_optimal else results.termination_condition


def agree(first, second):
    return first == (pytest.approx(second, abs=1e-3) if isinstance(second, float) else second)


@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("kind", KINDS)
def test_other_units(kind, units):
    real_solver("scip_direct")
    compared = 0
    for seed in SEEDS:
        model, best = kind(seed, UNITS[units]), []
        right = optimum(model, "highs", best)
        if not agree(optimum(model, "scip_direct"), right):
            continue
        compared += 1
        assert agree(optimum(model, "rcf"), right), seed
        if right is None:
            continue
        for options in {}, {"cutoff": right}, {"cutoff": right, "method": "strong"}:
            with fix(model, **options):
                for var, value in best:
                    low, high = (var.value, var.value) if var.fixed else var.bounds
                    assert not var.is_integer() or low - 1e-5 <= value <= high + 1e-5, seed
    if not compared:
        pytest.skip("HiGHS and SCIP disagree on each model")


def picks():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(4), domain=pyo.Binary)
    model.two = pyo.Constraint(expr=sum(model.x.values()) == 2)
    model.cost = pyo.Objective(expr=sum((1 + 10 * j) * x for j, x in model.x.items()))
    return model


ROWS = {
    "an entry of round-off": lambda x: (0.1 + 0.2 - 0.3) * x[0] <= 0,
    "such entries of both signs": lambda x: (0.1 + 0.2 - 0.3) * (x[0] + x[1] - x[2]) <= 0,
    "what is left of a Unix time": lambda x: (1.7e9 + 0.1 - 1.7e9 - 0.1) * x[0] >= 0,
    "that beside a true entry": lambda x: 5 * x[0] + 9e-8 * x[1] <= 5,
    "a side": lambda x: 57.6 * x[0] <= 57.5999999,
    "a side of small entries": lambda x: 0.05 * (x[0] + x[1]) <= 0.09999995,
    "a row that leaves no other way": lambda x: 0.3 * x[0] + 0.7 * x[1] >= 1 + 5e-7,
}


@pytest.mark.parametrize("row", ROWS)
def test_a_row_that_round_off_breaks(row):
    model = picks()
    model.row = pyo.Constraint(expr=ROWS[row](model.x))
    assert optimum(model, "rcf") == optimum(model, "highs") == 12
    for method in METHODS:
        with fix(model, method=method, cutoff=12):
            assert optimum(model, "highs") == 12


def test_a_row_that_is_truly_broken():
    model = picks()
    model.row = pyo.Constraint(expr=0.3 * model.x[0] + 0.7 * model.x[1] >= 1 + 1e-5)
    assert optimum(model, "rcf") is None
    with pytest.raises(RCFError, match="infeasible"):
        fix(model)


@pytest.mark.parametrize("bounds", [(0, 2.9999999), (3.0000001, 5), (2.9999999, 2.9999999)])
def test_an_integer_may_miss_its_bound(bounds):
    model = picks()
    model.crates = pyo.Var(domain=pyo.Integers, bounds=bounds)
    model.cost.expr += 100 * model.crates * (1 if bounds[0] else -1)
    right = optimum(model, "highs")
    assert right == pytest.approx(312 if bounds[0] else -288, abs=1e-4)
    assert agree(optimum(model, "rcf"), right)
    with fix(model):
        assert agree(optimum(model, "highs"), right)
        real_solver("cbc").solve(model)
        assert model.crates.value == pytest.approx(3)


def test_ranges_that_round_off_crosses():
    model = picks()
    model.low = pyo.Param(initialize=1, mutable=True)
    model.spare = pyo.Var(bounds=(model.low, 1))
    model.band = pyo.Constraint(expr=(model.low, model.x[0] + model.x[2] * model.low.value, 1))
    model.cost.expr += model.spare
    model.low = 1 + 5e-8
    assert agree(optimum(model, "rcf"), 13.0)
