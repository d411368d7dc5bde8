"""A makespan and its relatives, against enumeration."""

from contextlib import closing
from itertools import combinations, product

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.modeling.extract import extract
from pyomo_rcf.proof.largest_sum import LargestSum
from pyomo_rcf.search.goal import Goal
from pyomo_rcf.search.plan import ALL, plan_for
from pyomo_rcf.search.proving import own_prover
from pyomo_rcf.search.scheduler import Scheduler
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.search.tasks import Tasks
from tests.patterns.test_solving import Absent
from tests.support import real_solver

JOBS, MACHINES = 7, 3
KINDS = (
    "equal",
    "unrelated",
    "decimals",
    "millions",
    "speeds",
    "integer",
    "floor",
    "maximin",
    "none",
)


def makespan(kind, seed):
    """The model, and the optimum of its minimisation."""
    random, sign = np.random.default_rng(seed), -1 if kind == "maximin" else 1
    lengths = random.integers(3, 40, (JOBS, MACHINES if kind == "unrelated" else 1)) * np.ones(
        MACHINES
    )
    lengths *= {"decimals": 0.1, "millions": 1e6 + 1, "integer": 0.5}.get(kind, 1)
    speeds = np.array([1, 2, 3] if kind == "speeds" else [1, 1, 1])
    ready = random.integers(0, 9, MACHINES) * (seed % 2)
    choices = np.array([*product(range(MACHINES), repeat=JOBS)])
    loads = (ready + np.einsum("cjm,jm->cm", np.eye(MACHINES)[choices], lengths)) / speeds
    best = (sign * loads).max(axis=1).min()
    least, most = best + 0.25 if kind == "floor" else 0, best - 1 if kind == "none" else None
    best = {"integer": np.ceil(best), "floor": least, "none": np.inf}.get(kind, best)

    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(JOBS), range(MACHINES), domain=pyo.Binary)
    model.end = pyo.Var(
        domain=pyo.Integers if kind == "integer" else pyo.Reals, bounds=(least, most)
    )
    model.done = pyo.Constraint(range(JOBS), rule=lambda m, j: sum(m.x[j, :]) == 1)
    model.fits = pyo.ConstraintList()
    for k in range(MACHINES):
        load = int(ready[k]) + sum(float(lengths[j, k]) * model.x[j, k] for j in range(JOBS))
        model.fits.add(sign * load <= sign * int(speeds[k]) * model.end)
    model.cost = pyo.Objective(expr=2.5 * model.end + 4, sense=sign)
    return model, 2.5 * best + 4 * sign


def centre(kind, seed):
    """Two of six sites, so that the longest way is short."""
    lengths, sites = np.random.default_rng(seed).integers(1, 60, (9, 6)), range(6)
    model, jobs, room = pyo.ConcreteModel(), range(9), 5 if kind == "capacitated centre" else 9
    model.x, model.open = pyo.Var(jobs, sites, domain=pyo.Binary), pyo.Var(sites, domain=pyo.Binary)
    model.end, model.rows = pyo.Var(), pyo.ConstraintList()
    for j in jobs:
        model.rows.add(sum(model.x[j, :]) == 1)
        model.rows.add(sum(int(lengths[j, k]) * model.x[j, k] for k in sites) <= model.end)
    for k in sites:
        if kind == "centre":
            for j in jobs:
                model.rows.add(model.x[j, k] <= model.open[k])
        else:
            model.rows.add(sum(model.x[:, k]) <= room * model.open[k])
    model.rows.add(sum(model.open.values()) <= 2)
    model.cost = pyo.Objective(expr=model.end)
    splits = [own for own in product((0, 1), repeat=9) if 9 - room <= sum(own) <= room]
    chosen = np.array([*combinations(sites, 2)])[:, splits]
    return model, lengths[jobs, chosen].max(axis=2).min()


@pytest.mark.parametrize("kind", [*KINDS[:-1], "centre", "summed centre", "capacitated centre"])
def test_the_bisection_alone_proves_the_optimum(kind):
    model, optimum = (centre if "centre" in kind else makespan)(kind, seed=1)
    budget, goal = Budget(), Goal(1e-9, 0)
    plan = plan_for(extract(model, budget).problem, True, scope=ALL)
    state = SearchState(plan, goal, budget)
    prover = own_prover(plan, state, budget, goal)
    own = Tasks(plan, prover, True, 1, 1)
    with closing(Scheduler([own.root, own.all[0]], Absent(), state, budget, 0)) as turns:
        turns.run(lambda: turns.has_tasks)
    assert state.bound <= optimum + 1e-12 * abs(optimum) and state.is_closed
    assert state.value == pytest.approx(optimum, rel=1e-9)


@pytest.mark.parametrize("backend", ["highs", "cbc"])
@pytest.mark.parametrize("kind", ["unrelated", "maximin", "none"])
def test_the_solver(kind, backend):
    real_solver(backend)
    model, optimum = makespan(kind, 3)
    results = SolverFactory("rcf", backend=backend, rel_gap=0).solve(
        model, load_solutions=False, raise_exception_on_nonoptimal_result=False
    )
    assert "a bisection on the largest of 3 sums" in results.extra_info.plan
    if kind == "none":
        assert results.termination_condition.name == "provenInfeasible"
    else:
        assert results.incumbent_objective == pytest.approx(int(model.cost.sense) * optimum)


@pytest.mark.parametrize("row", ["held down", "equality", "continuous", "irrational"])
def test_a_column_that_is_more_than_a_capacity_is_declined(row):
    model = makespan("equal", 0)[0]
    assert LargestSum.of(extract(model, Budget()).problem)
    model.other = pyo.Var(bounds=(0, 1))
    load = sum(model.x[:, 0])
    model.fits.add(
        {
            "held down": model.end <= 40 * load,
            "equality": model.end == 20 * load,
            "continuous": load + model.other <= model.end,
            "irrational": np.pi * load <= model.end,
        }[row]
    )
    assert LargestSum.of(extract(model, Budget()).problem) is None
