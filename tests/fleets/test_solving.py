"""Fleets in every spelling, against enumeration."""

from contextlib import closing
from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_rcf import verify_certificate
from pyomo_rcf.certificates.writing import prover
from pyomo_rcf.lp.budget import SECOND, Budget
from pyomo_rcf.modeling.extract import extract
from pyomo_rcf.proof.labelling.rule import RouteRule
from pyomo_rcf.search import tasks
from pyomo_rcf.search.goal import Goal
from pyomo_rcf.search.plan import Scope, plan_for
from pyomo_rcf.search.proving import own_prover
from pyomo_rcf.search.scheduler import Scheduler
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.search.tasks import Tasks
from tests.fleets.models import SPELLINGS, TRAPS, best_solutions, fleet
from tests.patterns.test_solving import Absent
from tests.support import fix

# A cycle is a solution of these, or a pair may be on two trips, so the routes say too little.
LOOSE = "load weightless", "own-clock instant", "load rent weightless", "own-clock pairs two-trips"
ABOVE, SEEDS = 12, range(2)


@cache
def truth(spelling, seed):
    return best_solutions(fleet(spelling, seed), ABOVE)


def by_one_tree(model, by_routes, seed):
    """With the rows and columns shuffled, and with no heuristic or backend."""
    random, budget, goal = np.random.default_rng(seed), Budget(), Goal(0, 1e-6)
    read = extract(model, budget)
    columns, rows = (random.permutation(count) for count in read.problem.matrix.shape[::-1])
    scope = Scope(patterns=True, ones=None if read.ones is None else read.ones[rows])
    plan = plan_for(read.problem.with_columns(columns).with_rows(rows), True, scope=scope)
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
    differ = {"kinds", "depots", "one-differs", "restricted", "pairs", "barred"} & set(
        spelling.split()
    )
    assert any(closed) or spelling in LOOSE or (differ and way == "cuts")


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
    assert fixed or spelling in LOOSE


@pytest.mark.parametrize("spelling", SPELLINGS + TRAPS)
def test_certificates(spelling, tmp_path):
    seed = next(seed for seed in SEEDS if len(truth(spelling, seed)[0]))
    (costs, values), path = truth(spelling, seed), tmp_path / "proof.json"
    result = fix(fleet(spelling, seed), cutoff=costs[0], certify=True)
    result.write_certificate(path)
    proven = verify_certificate(model := fleet(spelling, seed), path).fixed
    assert len(proven) == len(result.fixed)
    for var, value in proven.items():
        assert not var.is_integer() or (values[var.name][costs <= costs[0] + 1e-6] == value).all()
    if spelling in SPELLINGS[:6] + SPELLINGS[7:10]:
        assert not result.refused and len(proven) > len(values) / 3
        solver = pyo.SolverFactory("rcf", rel_gap=0)
        solver.solve(fleet(spelling, seed), certify=True)
        solver.write_certificate(path)
        assert verify_certificate(model, path).gap < 1e-5


def test_a_result_says_what_rests_on_labels(monkeypatch):
    # The checker's own tree gets no work.
    monkeypatch.setattr(prover, "_LEAST_WORK", 0)
    monkeypatch.setattr(prover, "_TIMES_THE_SEARCH", 0)
    monkeypatch.setattr(tasks, "HEAD_START", 0)
    result = fix(fleet("own-clock pairs", 0), certify=True)
    assert result.refused and "refused rests on routes that are priced by labels" in str(result)


def test_an_arc_goes_for_every_van_and_is_explained():
    model = fleet("load", 0)
    result = fix(model)
    closed = [(i, j) for i, j, k in model.x if k == 0 and model.x[i, j, k].fixed]
    assert closed and all(model.x[i, j, k].fixed for i, j in closed for k in range(3))
    assert "rows[" in result.explain(model.x[closed[0][0], closed[0][1], 2])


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
    # One van's stops are given, which keeps the solve short.
    model.own.add(x[0, 3, 0] + x[3, 0, 0] + x[0, 1, 1] == 3)
    model.whole = pyo.Constraint(stops, rule=lambda m, i: sum(m.share[i, :]) == 1)
    return model


def test_a_split_delivery_is_no_graph_with_one_visit_a_node():
    ours, theirs = (
        SolverFactory(name).solve(split_deliveries(), rel_gap=0) for name in ("rcf", "highs")
    )
    assert ours.incumbent_objective == pytest.approx(theirs.incumbent_objective)
    assert "vehicles" not in ours.extra_info.plan
