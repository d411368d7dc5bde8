"""The tasks over patterns, alone and in the solver, against each block's listed patterns."""

import math
from contextlib import closing
from dataclasses import replace
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_rcf.lp.budget import SECOND, Budget
from pyomo_rcf.modeling.extract import extract
from pyomo_rcf.proof.normal_form import NormalForm
from pyomo_rcf.proof.patterns.rule import PatternRule
from pyomo_rcf.search.goal import Goal
from pyomo_rcf.search.pattern_root import PatternRoot
from pyomo_rcf.search.plan import ALL, Scope, plan_for
from pyomo_rcf.search.proving import own_prover
from pyomo_rcf.search.scheduler import BackendTask, Scheduler
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.search.tasks import Tasks
from pyomo_rcf.structure.patterns import compiler
from pyomo_rcf.structure.patterns.split import splits_of
from tests.patterns.models import TRAPS, Blocked
from tests.support import real_solver

# The master leaves these rows out, so its solutions may break them.
LEFT_OUT = "symmetry row that cuts off solutions", "linking entry by copy"


class Absent(BackendTask):
    is_over = False

    def run(self, work, is_alone):
        pass


def by_patterns_alone(model, with_dives=True, seconds=0.3):
    budget, goal = Budget(), Goal(0, 1e-6)
    plan = plan_for(extract(model, budget).problem, True, scope=ALL)
    if plan.rival is None:
        return None
    state = SearchState(plan, goal, budget)
    prover = own_prover(plan, state, budget, goal)
    own = Tasks(plan.rival, prover, False, 1, 1)
    tasks = own.all if with_dives else [own.root, own.tree]
    with closing(Scheduler(tasks, Absent(), state, budget, SECOND)) as turns:
        turns.run(lambda: turns.has_tasks and turns.work < seconds * SECOND)
    return state


@pytest.mark.parametrize("arcs", [None, 100])
@pytest.mark.parametrize("trap", TRAPS)
def test_no_bound_passes_the_optimum_and_most_reach_it(trap, arcs, monkeypatch):
    closed = []
    if arcs:
        monkeypatch.setattr(compiler, "MOST_ARCS", arcs)
    for seed in range(6):
        case = Blocked(trap, seed)
        if state := by_patterns_alone(case.dense().model(), with_dives=seed % 2):
            optimum = case.optimum()
            assert state.bound <= optimum + 1e-6 and state.value >= optimum - 1e-6
            closed.append(state.is_closed)
    assert len(closed) >= 3 and (trap in LEFT_OUT or np.mean(closed) > 0.8)


@pytest.mark.parametrize("trap", TRAPS)
def test_the_solver_ends_at_the_optimum(trap):
    for seed in 6, 7:
        case, solver = Blocked(trap, seed), SolverFactory("rcf", rel_gap=0)
        results = solver.solve(
            case.dense().model(), load_solutions=False, raise_exception_on_nonoptimal_result=False
        )
        if (optimum := case.optimum()) == math.inf:
            assert results.termination_condition.name == "provenInfeasible"
        else:
            assert results.solution_status.name == "optimal"
            assert results.incumbent_objective == pytest.approx(-optimum)


def triplets(count=8, ordered=False):
    """Items that fill ``count`` bins exactly, three in each."""
    random = np.random.default_rng(0)
    firsts = random.integers(260, 370, (count, 2))
    weights = random.permutation(np.c_[firsts, 1000 - firsts.sum(axis=1)].ravel()).tolist()
    model, items, bins = (
        pyo.ConcreteModel(),
        range(3 * count),
        random.permutation(count + 3).tolist(),
    )
    model.x, model.used = pyo.Var(items, bins, domain=pyo.Binary), pyo.Var(bins, domain=pyo.Binary)
    model.price = pyo.Param(bins, initialize=1e6, mutable=True)
    model.packed = pyo.Constraint(items, rule=lambda m, i: sum(m.x[i, :]) == 1)
    model.fits = pyo.Constraint(
        bins, rule=lambda m, k: sum(weights[i] * m.x[i, k] for i in items) <= 1000 * m.used[k]
    )
    if ordered:
        model.order = pyo.Constraint(
            range(1, count + 3), rule=lambda m, k: m.used[k] <= m.used[k - 1]
        )
    model.cost = pyo.Objective(expr=sum(model.price[k] * model.used[k] for k in bins))
    return model


@pytest.mark.parametrize("backend", ["highs", "cbc"])
def test_the_users_order_of_the_bins_holds(backend):
    real_solver(backend)
    model = triplets(ordered=True)
    results = SolverFactory("rcf", backend=backend).solve(model)
    assert [model.used[k].value for k in range(11)] == [1] * 8 + [0] * 3
    assert "11 blocks with rows of their own (x, used) between" in results.extra_info.plan
    assert results.extra_info.closed_by == "rcf"


def test_a_second_solve_tells_copies_apart_by_their_new_costs():
    model, solver = triplets(), SolverFactory("rcf", rel_gap=0)
    assert solver.solve(model).incumbent_objective == 8e6
    model.price[next(k for k, used in model.used.items() if not used.value)] = 4e5
    assert solver.solve(model).incumbent_objective == 7.4e6


def test_diagrams_that_are_forced_narrow_still_prove(monkeypatch):
    monkeypatch.setattr(compiler, "MOST_ARCS", 1)
    state = by_patterns_alone(triplets(4))
    assert state.is_closed and state.value == 4e6


def groetzsch(colours=6):
    """It takes four colours, and the master's bound is 2.9."""
    ring = [(k, (k + 1) % 5) for k in range(5)]
    edges = [
        *ring,
        *((a + 5, b) for e in ring for a, b in (e, e[::-1])),
        *((10, k + 5) for k in range(5)),
    ]
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(11), range(colours), domain=pyo.Binary)
    model.used = pyo.Var(range(colours), domain=pyo.Binary)
    model.one = pyo.Constraint(range(11), rule=lambda m, i: sum(m.x[i, :]) == 1)
    model.apart = pyo.Constraint(
        edges, range(colours), rule=lambda m, i, j, k: m.x[i, k] + m.x[j, k] <= m.used[k]
    )
    model.cost = pyo.Objective(expr=sum(model.used.values()))
    return model


def test_pairs_close_a_gap_between_copies(monkeypatch):
    monkeypatch.setattr(PatternRule, "listed", lambda *_: None)
    state = by_patterns_alone(groetzsch(), with_dives=False, seconds=2)
    assert state.is_closed and state.value == 4


def test_the_split_with_the_best_bound_is_kept():
    budget, problem = Budget(), extract(groetzsch(), Budget()).problem
    plan = plan_for(problem, True, scope=Scope(patterns=True)).rival
    (good,) = plan.splits
    # Half of the edges are then left out of each colour's block.
    poor = replace(good, is_linking=good.is_linking | (np.arange(len(good.is_linking)) >= 11 + 60))
    bounds = []
    for splits in (good,), (poor,), (poor, good), (good, poor):
        # On a grid it would stop as soon as the bound is good enough.
        vars(own := replace(plan, splits=splits))["grid"] = None
        root = PatternRoot(own, budget)
        while root.improve(math.inf):
            pass
        bounds.append(root.bound)
    assert bounds[1] < bounds[0] - 0.1 and bounds[2:] == pytest.approx([bounds[0]] * 2)


def test_one_block_among_loose_columns_is_no_split():
    """As with crews, of which those at one base share its hours."""
    model, random = pyo.ConcreteModel(), np.random.default_rng(0)
    model.x = pyo.Var(range(10), range(10), domain=pyo.Binary)
    model.once = pyo.Constraint(range(10), rule=lambda m, i: sum(m.x[i, :]) == 1)
    model.hours = pyo.ConstraintList()
    model.cost = pyo.Objective(expr=sum(random.integers(1, 99) * x for x in model.x.values()))

    def splits_with_hours(bases):
        at = product(range(10), bases)
        model.hours.add(sum(random.integers(2, 9) * model.x[own] for own in at) <= 12)
        return splits_of(NormalForm.of(extract(model, Budget()).problem))

    assert not splits_with_hours(range(5))
    assert splits_with_hours(range(5, 10))
