"""Fleets in every spelling, against enumeration."""

from contextlib import closing
from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_rcf.lp.budget import SECOND, Budget
from pyomo_rcf.modeling.extract import extract
from pyomo_rcf.proof.labelling.rule import RouteRule
from pyomo_rcf.search.goal import Goal
from pyomo_rcf.search.plan import Scope, plan_for
from pyomo_rcf.search.proving import own_prover
from pyomo_rcf.search.scheduler import Scheduler
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.search.tasks import Tasks
from tests.fleets.models import SPELLINGS, TRAPS, best_solutions, fleet
from tests.patterns.test_solving import Absent
from tests.support import fix

# A cycle is a solution of these, so no route need hold each stop.
WITH_CYCLES = "load weightless", "own-clock instant"
ABOVE, SEEDS = 12, range(3)


@cache
def truth(spelling, seed):
    return best_solutions(fleet(spelling, seed), ABOVE)


def by_one_tree(model, by_routes, seed):
    """With the rows and columns shuffled, and with no heuristic or backend."""
    random, budget, goal = np.random.default_rng(seed), Budget(), Goal(0, 1e-6)
    problem = extract(model, budget).problem
    problem = problem.with_columns(random.permutation(problem.column_count))
    plan = plan_for(
        problem.with_rows(random.permutation(problem.row_count)), True, scope=Scope(patterns=True)
    )
    assert plan.routes.summed is not None
    if by_routes and plan.rival is None:
        return None
    state = SearchState(plan, goal, budget)
    own = Tasks(
        plan.rival if by_routes else plan, own_prover(plan, state, budget, goal), False, 1, 1
    )
    with closing(Scheduler([own.root, own.tree], Absent(), state, budget, SECOND)) as turns:
        turns.run(lambda: turns.has_tasks and turns.work < SECOND)
    return state


@pytest.mark.parametrize("way", ["cuts", "listed routes", "branching on routes"])
@pytest.mark.parametrize("spelling", SPELLINGS + TRAPS)
def test_each_tree_keeps_below_the_optimum_and_mostly_reaches_it(spelling, way, monkeypatch):
    if way == "branching on routes":
        monkeypatch.setattr(RouteRule, "listed_routes", lambda *_, **__: None)
    closed = []
    for seed in SEEDS:
        optimum = truth(spelling, seed)[0].min(initial=np.inf)
        if state := by_one_tree(fleet(spelling, seed), way != "cuts", seed):
            assert state.bound <= optimum + 1e-6 and state.value >= optimum - 1e-6
            closed.append(state.is_closed)
    differ = {"kinds", "depots", "one-differs", "restricted"} & set(spelling.split())
    assert any(closed) or spelling in WITH_CYCLES or (differ and way == "cuts")


@pytest.mark.parametrize("spelling", SPELLINGS + TRAPS)
def test_the_solver_and_the_fixings(spelling):
    fixed = 0
    for seed in (seed for seed in SEEDS[:2] if len(truth(spelling, seed)[0])):
        costs, values = truth(spelling, seed)
        results = SolverFactory("rcf", rel_gap=0).solve(fleet(spelling, seed))
        assert results.incumbent_objective == pytest.approx(costs[0])
        result = fix(fleet(spelling, seed), **({"cutoff": costs[0] + ABOVE - 1} if seed else {}))
        for var, value in result.fixed.items():
            assert (
                not var.is_integer()
                or (values[var.name][costs <= result.cutoff + 1e-6] == value).all()
            )
        fixed += len(result.fixed)
    assert fixed


def split_deliveries():
    """One stop needs more than a van holds."""
    model = fleet("positions", 0)
    model.rows.deactivate()
    stops, vans, x = range(1, 6), range(3), model.x
    model.share, model.own = pyo.Var(stops, vans, bounds=(0, 1)), pyo.ConstraintList()
    model.place = pyo.Var(stops, vans, bounds=(1, 5))
    for k in vans:
        model.own.add(sum(x[0, :, k]) <= 1)
        model.own.add(sum((4 + 10 * (i == 3)) * model.share[i, k] for i in stops) <= 11)
        for i in stops:
            model.own.add(sum(x[:, i, k]) == sum(x[i, :, k]))
            model.own.add(model.share[i, k] <= sum(x[i, :, k]))
    for i, j, k in x:
        if i and j:
            model.own.add(model.place[j, k] >= model.place[i, k] + 1 - 5 * (1 - x[i, j, k]))
    model.whole = pyo.Constraint(stops, rule=lambda m, i: sum(m.share[i, :]) == 1)
    return model


def test_a_split_delivery_is_no_graph_with_one_visit_a_node():
    ours, theirs = (
        SolverFactory(name).solve(split_deliveries(), rel_gap=0) for name in ("rcf", "highs")
    )
    assert ours.incumbent_objective == pytest.approx(theirs.incumbent_objective)
    assert "vehicles" not in ours.extra_info.plan
