"""One solver object, and a model that changes between its solves."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.repn import generate_standard_repn

from benchmarks.spellings import routing
from pyomo_rcf.search.memory import Opening
from tests.routes.enumeration import solutions
from tests.search.models import assignment, set_optimum, sets

MODELS = {
    "assignment": lambda seed: assignment(seed).model(),
    "covering": lambda seed: sets(seed, False, rows=5, columns=12).model(),
    "partitioning": lambda seed: sets(seed, True, rows=5, columns=16).model(),
    "tour": lambda seed: routing("tour", 5, seed),
    "vehicles": lambda seed: routing("vehicles loads", 5, seed),
    "tree": lambda seed: routing("tree flow", 4, seed),
}
EDITS = "costs", "costs", "signs", "bounds", "sides", "new row", "old row", "variable"


def edit(model, kind, random):
    def pick(items):
        return items[random.integers(len(items))]

    binaries = [var for var in model.component_data_objects(pyo.Var) if var.is_binary()]
    rows = list(model.component_data_objects(pyo.Constraint, active=True))
    name = f"added_{len(list(model.component_objects()))}"
    if kind in ("costs", "signs"):
        terms = generate_standard_repn(model.cost.expr)
        for _ in range(3):
            k = random.integers(len(terms.linear_vars))
            factor = random.uniform(-0.4, 0.4) if kind == "costs" else -1.5
            if kind == "costs" or terms.linear_vars[k].is_binary():
                model.cost.expr += round(factor * terms.linear_coefs[k]) * terms.linear_vars[k]
    elif kind == "bounds":
        pick([var for var in binaries if var.value] or binaries).setub(0)
        pick(binaries).setub(1)
    elif kind == "sides" and (tops := [row for row in rows if row.lb is None and row.ub]):
        row = pick(tops)
        row.set_value(row.body <= row.ub * random.choice([0.875, 1.25]))
    elif kind == "new row":
        used = [var for var in binaries if var.value][:2] or binaries[:2]
        model.add_component(name, pyo.Constraint(expr=sum(used) <= len(used) - 1))
    elif kind == "old row":
        pick([row for row in rows if row.lb is None] or rows).deactivate()
    elif kind == "variable":
        model.add_component(name, new := pyo.Var(domain=pyo.Binary))
        row = pick([row for row in rows if row.lb == 1] or rows)
        row.set_value((row.lb, row.body + new, row.ub))
        model.cost.expr += int(model.cost.sense) * int(random.integers(1, 20)) * new


def solve(solver, model):
    results = solver.solve(model, load_solutions=False, raise_exception_on_nonoptimal_result=False)
    if results.incumbent_objective is not None:
        results.solution_loader.load_vars()
    return results


@pytest.mark.parametrize("kind", MODELS)
def test_each_solve_agrees_with_enumeration(kind):
    feasible = 0
    for seed in range(2):
        model, solver = MODELS[kind](seed), SolverFactory("rcf", rel_gap=0)
        random = np.random.default_rng(seed)
        for var in model.x.values():
            var.domain = pyo.Binary
        for step in "", *random.permutation(EDITS):
            edit(model, step, random)
            results, truth = solve(solver, model), enumerated(model)
            if truth is None:
                assert results.termination_condition.name == "provenInfeasible"
            else:
                feasible += 1
                found = results.incumbent_objective, results.objective_bound, pyo.value(model.cost)
                assert found == pytest.approx([truth] * 3, abs=1e-5), (seed, step)
    assert feasible > 6


def enumerated(model):
    """The enumeration reads no bounds of binaries, so they become rows."""
    clone = model.clone()
    clone.closed = pyo.ConstraintList()
    for var in clone.component_data_objects(pyo.Var):
        if var.is_integer() and var.ub == 0:
            var.setub(1)
            clone.closed.add(var <= 0)
    truth = solutions(clone, most=1)
    return truth.cutoff(0) if len(truth.costs) else None


@pytest.mark.parametrize("is_partitioning", [False, True])
def test_a_tree_that_opens_on_the_changed_costs(is_partitioning, monkeypatch):
    opened, opening = [], Opening.__call__
    monkeypatch.setattr(Opening, "__call__", lambda *a: opened.append(opening(*a)) or opened[-1])
    for seed in range(5):
        problem, random = sets(seed, is_partitioning, 10, 300), np.random.default_rng(seed)
        solver = SolverFactory("rcf", rel_gap=0)
        for _ in range(4):
            # Each model is built anew, so the solver has only its shape to go by.
            found = problem.sign * solver.solve(problem.model()).incumbent_objective
            assert found == pytest.approx(set_optimum(problem))
            changes = random.integers(-3, 4, 300) * (random.random(300) < 0.1)
            problem = replace(problem, cost=problem.cost + changes)
    assert sum(nodes is not None for nodes in opened) >= 3


def test_a_second_solve_does_less():
    model, solver = assignment(1, agents=5, jobs=40).model(), SolverFactory("rcf", rel_gap=0)

    def work():
        phases = solver.solve(model).extra_info.phases.values()
        return sum(phase.nodes + phase.lps for phase in phases)

    first = work()
    assert work() == 0 < first
    model.cost.expr += int(model.cost.sense) * next(
        var for var in model.x.values() if not var.value
    )
    assert work() == 0


def test_a_bound_under_a_cutoff_or_a_gap_is_not_taken_for_more():
    problem = sets(3, True, rows=10, columns=300)
    problem, optimum = replace(problem, sign=1), set_optimum(problem)
    model, solver = (
        problem.model(),
        SolverFactory("rcf", raise_exception_on_nonoptimal_result=False),
    )
    solver.solve(model, backend_options={"objective_bound": optimum - 1}, load_solutions=False)
    solver.solve(model, rel_gap=0.3)
    assert solver.solve(model, rel_gap=0).incumbent_objective == pytest.approx(optimum)


def test_a_solver_that_has_solved_can_be_copied():
    model, solver = assignment(1).model(), SolverFactory("rcf", rel_gap=0)
    value = solver.solve(model).incumbent_objective
    for other in copy.deepcopy(solver), pickle.loads(pickle.dumps(solver)):
        assert other.config.rel_gap == 0 and other.solve(model).incumbent_objective == value
