"""The solver's certificates, against enumeration."""

import json

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_rcf import RCFError, verify_certificate
from tests.certificates.examples import NAMES, example
from tests.support import FAMILIES, fix


def certified(model, path, **options):
    solver = pyo.SolverFactory("rcf", **{"rel_gap": 0, **options})
    results = solver.solve(model, certify=True)
    assert results.solver.certified
    solver.write_certificate(path)
    return results


@pytest.mark.parametrize("name", NAMES)
def test_the_optimum_is_proved(name, weak_bounds, tmp_path):
    case = example(name, 1) or example(name, 2)
    certified(model := case.model(), tmp_path / "p")
    verified = verify_certificate(model, tmp_path / "p")
    assert float(verified.objective) == pytest.approx(case.cutoff(0), rel=1e-9)
    assert verified.gap < 2e-6 and verified.violation < 1e-9 and verified.no_solution
    assert all(var.value == value for var, value in verified.solution.items())


@pytest.mark.parametrize("family", FAMILIES)
def test_general_models_get_a_tree_of_their_own(family, tmp_path):
    for problem in (problem for problem in map(family, range(5)) if problem.optimum is not None):
        certified(problem.model(), tmp_path / "p")
        verified = verify_certificate(problem.model(), tmp_path / "p")
        assert float(verified.objective) == pytest.approx(problem.cutoff(0), rel=1e-9)


def test_a_gap_and_tiny_costs_are_stated_in_the_models_units(tmp_path):
    case = example("blocks: cost at least,decimals/knapsacks", 1)
    model = case.model()
    model.cost.expr, model.cost.sense = 1 - 1e-6 * model.cost.expr, pyo.maximize
    certified(model, tmp_path / "p", abs_gap=5e-6)
    verified = verify_certificate(model, tmp_path / "p")
    assert 0 < verified.gap <= 5.1e-6 and "within" in repr(verified)
    assert verified.objective + verified.gap >= 1 - 1e-6 * case.cutoff(0) - 1e-15


def test_a_second_solve_is_proved_afresh(cover, tmp_path):
    solver = SolverFactory("rcf", certify=True)
    for optimum in 3, 4:
        extra = solver.solve(cover).extra_info
        solver.write_certificate(tmp_path / "p")
        assert extra.closed_by == "rcf" and extra.certified
        assert repr(verify_certificate(cover, tmp_path / "p")).endswith(f"{optimum} is optimal")
        cover.cost.expr += cover.x[0]


def parity():
    """No LP sees that an even sum is no odd one. A solver's presolve does."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(61), domain=pyo.Binary)
    model.odd = pyo.Constraint(expr=2 * sum(model.x.values()) - model.x[0] == 61)
    model.cost = pyo.Objective(expr=model.x[0])
    return model


def test_the_result_says_where_the_backend_closed_the_gap(no_work_for_proofs, caplog, tmp_path):
    solver = pyo.SolverFactory("rcf", certify=True)
    results = solver.solve(parity())
    assert pyo.check_optimal_termination(results) and "backend closed the gap" in caplog.text
    assert (results.solver.closed_by, results.solver.certified) == ("backend", False)
    with pytest.raises(RCFError, match="backend closed the gap"):
        solver.write_certificate(tmp_path / "p")
    assert not (tmp_path / "p").exists()


def test_each_solve_without_a_certificate_says_why(cover, tmp_path):
    solver = pyo.SolverFactory("rcf")

    def assert_refuses(message):
        with pytest.raises(RCFError, match=message):
            solver.write_certificate(tmp_path / "p")

    assert_refuses("certify=True")
    solver.solve(cover, certify=True)
    assert solver.solve(cover).solver.closed_by == "rcf"
    assert_refuses("certify=True")
    assert solver.solve(cover, certify=True, options={"mip_max_nodes": 9}).solver.closed_by
    assert_refuses("solved it alone, because .*mip_max_nodes")
    with fix(cover, cutoff=4), pytest.raises(RCFError, match="revert"):
        solver.solve(cover, certify=True)
    cover.six = pyo.Constraint(expr=sum(cover.x.values()) >= 6)
    assert solver.solve(cover, certify=True).solver.closed_by is None
    assert_refuses("no solution optimal")


@pytest.mark.parametrize(
    "solution, message",
    [
        ({"x[0]": 1}, "breaks the constraint 'two'"),
        ({"x[0]": 1, "x[1]": 0.9999999999999999}, r"outside the domain of 'x\[1\]'"),
        ({"x[0]": 2}, r"outside the domain of 'x\[0\]'"),
        ({"x[0]": 1, "x[9]": 1}, "does not fit"),
    ],
)
def test_a_false_solution_is_refused(cover, solution, message, tmp_path):
    certified(cover, path := tmp_path / "p")
    path.write_text(json.dumps({**json.loads(path.read_text()), "solution": solution}))
    with pytest.raises(RCFError, match=message):
        verify_certificate(cover, path)


def test_a_worse_solution_shows_its_gap_and_cannot_claim_none(cover, tmp_path):
    certified(cover, path := tmp_path / "p")
    document = {**json.loads(path.read_text()), "solution": {"x[0]": 1, "x[3]": 1}}
    path.write_text(json.dumps(document))
    assert repr(verify_certificate(cover, path)).endswith("9 is within 6 of optimal")
    cover.curved = pyo.Constraint(expr=cover.x[0] * cover.x[3] <= 0)
    with pytest.raises(RCFError, match="nonlinear or SOS constraint 'curved'"):
        verify_certificate(cover, path)
    cover.curved.deactivate()
    path.write_text(json.dumps({**document, "cutoff": 9}))
    with pytest.raises(RCFError, match="do not prove that there is no solution"):
        verify_certificate(cover, path)


@pytest.mark.parametrize("digits, message", [(1, "do not prove"), (15, "pass 100,000 states")])
def test_a_knapsack_with_a_huge_capacity_is_refused_at_the_limit(digits, message, tmp_path):
    """Costs that equal the weights leave no state that a bound can drop."""
    weights = (2 * np.random.default_rng(0).integers(10**digits, 10 ** (digits + 1), 80)).tolist()
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(80), domain=pyo.Binary)
    load = sum(weight * model.x[j] for j, weight in enumerate(weights))
    model.fits = pyo.Constraint(expr=load <= sum(weights) // 2 | 1)
    model.cost = pyo.Objective(expr=-load)
    moves = [["block", None, 0, True, [], []], *[["block_bound", [[], []], [], []]] * 999, ["leaf"]]
    tree = {"variables": [], "constraints": ["fits"], "moves": moves[:: 1 if digits > 1 else 500]}
    step = {"method": "tree", "multipliers": {}, "refutes": True, "tree": tree}
    head = {"objective": "cost", "sense": "minimize", "keep": "ties", "cutoff": 0, "tolerance": 0}
    document = {"format": "pyomo-rcf certificate", "version": 3, **head, "steps": [step]}
    (tmp_path / "p").write_text(json.dumps(document))
    with pytest.raises(RCFError, match=message):
        verify_certificate(model, tmp_path / "p")
