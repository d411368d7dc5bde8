"""Who gets the work. All of it is counted, and none timed."""

import io
import math

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_rcf.lp.budget import SECOND, Budget
from pyomo_rcf.lp.held import HeldMilp, solve_milp
from pyomo_rcf.lp.highs import Outcome
from pyomo_rcf.modeling.extract import extract
from pyomo_rcf.proof.normal_form import NormalForm
from pyomo_rcf.search.deepening import Deepening
from pyomo_rcf.search.goal import Goal
from pyomo_rcf.search.plan import Plan
from pyomo_rcf.search.scheduler import BackendTask, Scheduler, Task
from pyomo_rcf.search.state import SearchState
from tests.search.models import assignment
from tests.support import Dense, real_solver

HEAD_START = 0.1 * SECOND


class Worker(Task):
    """Its bound is a given function of its work."""

    phase = "trees"

    def __init__(self, budget, bound_at=lambda work: -math.inf, least_slice=0.0):
        self.budget, self.bound_at, self.least_slice, self.spent = budget, bound_at, least_slice, 0

    def share(self, weight):
        return weight

    def run(self, work):
        for _ in range(round(max(work, self.least_slice) / 1000)):
            self.spent += 1000
            self.budget.spend(1000)
        self.bound = self.bound_at(self.spent)


class Steady(BackendTask):
    """It has its answer after a given work."""

    is_held, bound = True, 0.0

    def __init__(self, needed):
        self.needed = needed

    @property
    def is_over(self):
        return self.spent >= self.needed

    def run(self, work, is_alone):
        self.spent = min(self.needed, self.spent + work)


def race(needed, *tasks_of):
    budget, problem = Budget(), extract(assignment(1).model(), Budget()).problem
    state = SearchState(Plan(NormalForm.of(problem)), Goal(0, 0), budget)
    state.value, backend = 100.0, Steady(needed)
    tasks = [Worker(budget, **options) for options in tasks_of]
    Scheduler(tasks, backend, state, budget, HEAD_START).run()
    assert backend.is_over
    return [task.spent for task in tasks]


@pytest.mark.parametrize("seconds", [0.01, 1, 30])
@pytest.mark.parametrize("least_slice", [0, 1000 * SECOND])
def test_a_task_that_never_gains_leaves_the_backend_its_share(seconds, least_slice):
    """Even one whose single slice would never end."""
    (spent,) = race(seconds * SECOND, {"least_slice": least_slice})
    assert HEAD_START < spent < 2 * HEAD_START + 0.2 * seconds * SECOND


def test_a_task_that_gains_but_does_not_lead_takes_less_than_the_backend():
    (spent,) = race(10 * SECOND, {"bound_at": lambda work: 51 + 3 * work / SECOND})
    assert 5 * SECOND < spent < 10 * SECOND


def test_a_task_that_gains_but_is_behind_takes_less_still():
    (spent,) = race(10 * SECOND, {"bound_at": lambda work: -1e9 / work**0.5})
    assert 2 * SECOND < spent < 5 * SECOND


def test_the_backend_keeps_a_share_against_a_task_in_the_lead():
    (spent,) = race(10 * SECOND, {"bound_at": lambda work: 100 - 1e3 / work**0.5})
    assert 20 * SECOND < spent < 50 * SECOND


def test_the_task_that_gains_gets_most_and_the_other_is_not_starved():
    gaining, idle = race(10 * SECOND, {"bound_at": lambda work: 100 - 1e3 / work**0.5}, {})
    assert 5 * idle < gaining < 30 * idle


def knapsacks(seed):
    random, ones = np.random.default_rng(seed), np.ones(24)
    weights = random.integers(10, 99, (4, 24)).astype(float)
    sides = np.full(4, -np.inf), weights.sum(axis=1) // 2
    cost = -weights.mean(axis=0) - random.integers(0, 9, 24)
    return extract(Dense(cost, 0.0, weights, *sides, 0 * ones, ones, ones > 0).model(), Budget())


def test_highs_makes_the_same_pivots_in_turns_as_in_one_go():
    problem, alone, budget = knapsacks(0).problem, Budget(), Budget()
    answer, held, turns = solve_milp(problem, alone, {}), HeldMilp(problem, budget, {}), 0
    while not held.has_ended:
        held.run(3000)
        turns += 1
        assert held.news().bound <= answer.bound + 1e-6
    held.close()
    assert turns > 10 and budget.current.iterations == alone.current.iterations
    assert held.news().outcome is Outcome.OPTIMAL and held.news().bound == answer.bound


def test_highs_takes_a_solution_between_turns():
    problem = knapsacks(1).problem
    best, held = solve_milp(problem, Budget(), {}).points[0], HeldMilp(problem, Budget(), {})
    held.run(1)
    assert held.value > problem.objective(best) + 1
    held.suggest(best)
    for _ in range(5):
        held.run(1)
    held.close()
    assert held.value == pytest.approx(problem.objective(best))


@pytest.fixture
def idle_trees(monkeypatch):
    monkeypatch.setattr(Deepening, "run", lambda tree, work: tree._budget.spend(work))


def solved(model, **options):
    log = io.StringIO()
    return SolverFactory("rcf", rel_gap=0, **options).solve(model, tee=log), log.getvalue()


@pytest.mark.parametrize("options", [{}, {"workers": 2}, {"backend": "cbc"}, {"backend": "glpk"}])
def test_the_backend_finishes_what_our_trees_do_not(options, idle_trees):
    real_solver(options.get("backend", "highs"))
    model = assignment(1, agents=5, jobs=30).model()
    results, log = solved(model, **options)
    assert results.incumbent_objective == pytest.approx(
        SolverFactory("highs").solve(model, rel_gap=0).incumbent_objective
    )
    assert results.extra_info.closed_by == "backend"
    assert log.splitlines()[-1].startswith("Status: optimal, objective ")
    assert log.endswith("The backend closed the gap.\n")


def test_highs_never_starts_over_and_two_runs_agree(idle_trees, monkeypatch):
    runs, run = [], highspy.Highs.run
    monkeypatch.setattr(
        highspy.Highs, "run", lambda h: runs.append(h.getLp().integrality_) or run(h)
    )
    seen = []
    for _ in range(2):
        model = assignment(1, agents=5, jobs=30).model()
        phases = solved(model)[0].extra_info.phases
        counts = {
            name: (phase.lps, phase.iterations, phase.nodes) for name, phase in phases.items()
        }
        seen.append((counts, [pyo.value(x) for x in model.x.values()]))
    assert seen[0] == seen[1]
    assert sum(highspy.HighsVarType.kInteger in kinds for kinds in runs) == 2


def test_the_log_says_when_we_closed_the_gap():
    assert solved(assignment(1, agents=5, jobs=30).model())[1].endswith("rcf closed the gap.\n")
