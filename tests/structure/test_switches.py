"""Models with switches, against enumeration."""

import io
import pickle
import re
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.repn import generate_standard_repn

from pyomo_rcf import result_of, verify_certificate
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.modeling.extract import extract
from pyomo_rcf.search.heuristics.flows import with_all_switches_on
from pyomo_rcf.structure.switches import with_links
from tests.structure.switched import SPELLINGS, TRAPS, switched
from tests.support import fix, real_solver, structure

CASES = [(spelling, trap) for spelling in SPELLINGS for trap in TRAPS]


def assert_keeps_flows(problem, model, cutoff):
    """No solution within the cutoff, with its flows at any values, breaks a bound or a link."""
    limit = problem.sign * cutoff + 1e-9 * abs(cutoff)
    good = replace(
        problem,
        matrix=np.vstack([problem.matrix, problem.cost]),
        row_lower=np.r_[problem.row_lower, -np.inf],
        row_upper=np.r_[problem.row_upper, limit - problem.offset],
    )
    unit, claims = np.eye(len(problem.cost)), []
    for j, var in model.x.items():
        low, high = (var.value, var.value) if var.fixed else var.bounds
        claims += [(unit[j], high)] * int(high is not None and high < problem.upper[j])
        claims += [(-unit[j], -low)] * int(low is not None and low > problem.lower[j])
    for row in model.rcf_links.rows.values() if hasattr(model, "rcf_links") else ():
        terms = generate_standard_repn(row.body)
        entries = terms.linear_coefs @ unit[[var.index() for var in terms.linear_vars]]
        claims.append((entries, row.ub - terms.constant))
    points, costs = problem.solutions
    for point in points[costs <= limit]:
        bounds = [np.where(problem.integer, point, ends) for ends in (problem.lower, problem.upper)]
        for entries, most in claims:
            assert -good.lp(-entries, *bounds).fun <= most + 1e-6 * max(1, abs(most))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("spelling, trap", CASES)
def test_no_good_solution_is_lost(spelling, trap, tmp_path):
    for seed in range(2):
        seed += 2 * CASES.index((spelling, trap))
        problem = switched(seed, spelling, trap)
        if problem.optimum is None:
            continue
        optimum, model = pytest.approx(problem.sign * problem.optimum), problem.model()
        before, cutoff = structure(model), problem.cutoff(seed % 3)
        results = pyo.SolverFactory("rcf", rel_gap=0).solve(model)
        assert pyo.check_optimal_termination(results) and pyo.value(model.cost) == optimum
        certify = seed % 4 > 1
        with fix(model, cutoff=cutoff, certify=certify, tighten_continuous=seed % 3 == 0) as result:
            assert_keeps_flows(problem, model, cutoff)
            assert all(var.name in result.explain(var) for var in model.x.values())
            result.refix(problem.cutoff(0))
            assert_keeps_flows(problem, model, problem.cutoff(0))
            if certify:
                result.write_certificate(tmp_path / "proof.json")
                verified = verify_certificate(problem.model(), tmp_path / "proof.json")
                assert len(verified.fixed) == len(result.fixed)
        assert structure(model) == before


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("seed", [2, 1])
def test_every_spelling_gets_the_bound_of_the_strong_form(spelling, seed):
    # Behind a balance row, only a demand that is met exactly bounds a flow.
    seed += spelling == "two levels" and seed == 2
    problem, pairs = switched(seed, spelling, None), switched(seed, "pair", None)
    strong = replace(
        problem,
        matrix=np.vstack([problem.matrix, pairs.matrix]),
        row_lower=np.r_[problem.row_lower, pairs.row_lower],
        row_upper=np.r_[problem.row_upper, pairs.row_upper],
    )
    if spelling.startswith("closed"):
        strong = switched(seed, "closed", None)
    bound = strong.lp(strong.cost, strong.lower, strong.upper).fun + strong.offset
    result = fix(problem.model())
    assert problem.sign * result.lp_bound >= bound - 1e-6
    assert any(var.is_continuous() for var in result.fixed)


def depots(sites=8, towns=30, seed=3):
    random = np.random.default_rng(seed)
    places = random.random((sites + towns, 2))
    far = np.linalg.norm(places[sites:, None] - places[:sites], axis=2)
    model = pyo.ConcreteModel()
    model.ship = ship = pyo.Var(range(towns), range(sites), domain=pyo.NonNegativeReals)
    model.open = is_open = pyo.Var(range(sites), domain=pyo.Binary)
    model.rent = pyo.Param(initialize=900, mutable=True)
    model.demand, model.switch = pyo.Constraint(range(towns)), pyo.Constraint(range(sites))
    for i in range(towns):
        model.demand[i] = sum(ship[i, :]) == 5 + i % 7
    for j in range(sites):
        model.switch[j] = sum(ship[:, j]) <= 1e6 * is_open[j]
    model.cost = pyo.Objective(
        expr=model.rent * sum(is_open.values())
        + sum(round(100 * far[key]) * var for key, var in ship.items())
    )
    return model


def solved_alone(model):
    pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 0})
    return pyo.value(model.cost)


def test_a_flow_is_explained_by_its_switch_and_the_rows_behind_its_link():
    model = depots()
    result = fix(model)
    j = next(j for j, var in model.open.items() if result.fixed.get(var) == 0)
    text = result.explain(model.ship[2, j])
    assert f"It is off because its switch open[{j}] is." in text
    assert f"ship[2,{j}] <= 7 * open[{j}] comes from switch[{j}] and demand[2]" in text
    assert f"open[{j}] was fixed at 0" in text


@pytest.mark.parametrize("backend", ["highs", "appsi_highs", "cbc", "glpk"])
def test_the_links_come_in_one_block_that_revert_removes(backend):
    model, optimum = depots(), solved_alone(depots())
    before, solver = structure(model), real_solver(backend)
    with fix(model, cutoff=1.2 * optimum) as result:
        assert len(model.rcf_links.rows) and "rcf_links" in str(result) and not result.is_stale()
        solver.solve(model)
        assert pyo.value(model.cost) == pytest.approx(optimum)
    assert structure(model) == before
    fix(model, cutoff=1.2 * optimum, add_links=False)
    assert not hasattr(model, "rcf_links")


@pytest.mark.parametrize(
    "copied", [pyo.ConcreteModel.clone, lambda m: pickle.loads(pickle.dumps(m))]
)
def test_a_copy_has_links_of_its_own(copied):
    model, optimum = depots(), solved_alone(depots())
    fix(model, cutoff=1.2 * optimum, certify=True)
    other = copied(model)
    result = result_of(other).refix(optimum)
    assert any("its switch" in result.explain(var) for var in result.fixed)
    result.revert()
    assert hasattr(model, "rcf_links") and structure(other) == structure(depots())


def test_stale_links_go_with_their_fixings():
    model, changed = depots(), depots()
    fix(model, cutoff=1.2 * solved_alone(depots()))
    for one in model, changed:
        one.demand[0].set_value(sum(one.ship[0, :]) == 500)
    pyo.SolverFactory("rcf", rel_gap=0).solve(model)
    assert pyo.value(model.cost) == pytest.approx(solved_alone(changed))
    assert not hasattr(model, "rcf_links")


def test_a_kernel_model_gets_its_links_too():
    prices = np.random.default_rng(0).integers(1, 30, (12, 5))
    model = pmo.block()
    model.x = x = pmo.variable_dict({key: pmo.variable(lb=0) for key in np.ndindex(12, 5)})
    model.y = y = pmo.variable_list(pmo.variable(domain=pmo.Binary) for _ in range(5))
    model.rows = pmo.constraint_list(
        [pmo.constraint(sum(x[i, j] for j in range(5)) == 1) for i in range(12)]
        + [pmo.constraint(sum(x[i, j] for i in range(12)) <= 99 * y[j]) for j in range(5)]
    )
    model.cost = pmo.objective(20 * sum(y) + sum(int(prices[key]) * x[key] for key in x))
    with fix(model, cutoff=300):
        assert len(model.rcf_links.rows)
    assert not hasattr(model, "rcf_links")


def test_an_infeasible_model_names_its_own_rows():
    model = depots()
    model.none = pyo.Constraint(expr=sum(model.open.values()) <= 0)
    with pytest.raises(ValueError, match="none|switch|demand"):
        fix(model)
    results = pyo.SolverFactory("rcf").solve(model, load_solutions=False)
    assert results.solver.termination_condition == "infeasible"


def test_a_binary_flow_that_one_row_rules_out_is_fixed():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(range(2), domain=pyo.Binary), pyo.Var(domain=pyo.Binary)
    model.switch = pyo.Constraint(expr=model.x[0] + model.x[1] <= 5 * model.y)
    model.weight = pyo.Constraint(expr=7 * model.x[0] + 2 * model.x[1] <= 6)
    model.cost = pyo.Objective(expr=model.y - model.x[0] - 2 * model.x[1])
    assert fix(model, method="strong", cutoff=5).fixed.get(model.x[0]) == 0


def split_demands():
    """Each demand is larger than any site, so no repair that assigns it whole can succeed."""
    model = depots(sites=30, towns=6)
    for j in model.open:
        model.switch[j] = sum(model.ship[:, j]) <= (2 + j % 3) * model.open[j]
    return model


def test_demands_that_must_be_split_get_a_solution_from_our_own_heuristics():
    model, log = split_demands(), io.StringIO()
    results = pyo.SolverFactory("rcf", rel_gap=0).solve(model, tee=log)
    assert "a tree over the blocks" in results.solver.plan
    assert pyo.value(model.cost) == pytest.approx(solved_alone(split_demands()))
    assert len(re.findall("incumbent - ", log.getvalue())) <= 1


def test_with_every_switch_on_there_is_a_first_solution():
    problem = extract(split_demands(), Budget()).problem
    points = list(with_all_switches_on(with_links(problem, dominance=True), Budget()))
    assert [problem.violations(point).max() < 1e-7 for point in points] == [True, True]
    assert problem.objective(points[1]) < problem.objective(points[0])
