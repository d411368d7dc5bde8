"""The best few solutions, against enumeration."""

import io
import json
import math
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_rcf import RCFError
from pyomo_rcf.search.questions import next_best
from tests.questions.models import KINDS, assert_is_solution, packing, truth
from tests.support import fix, real_solver, state


def listed(model, count, **options):
    before = state(model)
    results = SolverFactory("rcf", rel_gap=0, abs_gap=0, **options).solve(
        model, solutions=count, load_solutions=False, raise_exception_on_nonoptimal_result=False
    )
    assert state(model) == before
    loader = results.solution_loader
    found = [loader.solution(own).get_vars() for own in loader.get_solution_ids()]
    for values, objective in zip(found, getattr(results.extra_info, "objectives", []), strict=True):
        assert_is_solution(model, values, objective)
    return results, found


def check(kind, seed, count, **options):
    known = truth(kind, seed)
    results, found = listed(known.build(), count, **options)
    if not len(known.costs):
        assert results.termination_condition.name == "provenInfeasible" and not found
        return
    assert results.solution_status.name == "optimal"
    costs, noise = (
        known.sign * np.array(results.extra_info.objectives),
        1e-7 * abs(known.costs).max(),
    )
    assert costs == pytest.approx(known.costs[:count], abs=noise)
    integers = {tuple(value for var, value in own.items() if var.is_integer()) for own in found}
    assert len(integers) == len(found)
    bound, rest = known.sign * results.extra_info.unlisted_bound, known.costs[count:]
    assert costs[-1] - noise <= bound <= min(rest, default=math.inf) + noise
    assert len(found) == count or bound == math.inf


@pytest.mark.parametrize("kind", KINDS)
def test_the_best_of_every_kind(kind):
    for seed, count in enumerate([10, 25]):
        check(kind, seed, count)


@pytest.mark.parametrize("kind", KINDS)
def test_the_plans_own_trees_list_them(kind, monkeypatch):
    monkeypatch.setattr(next_best.WholeListing, "is_ready", False)
    monkeypatch.setattr(next_best.NearbyListing, "is_ready", False)
    check(kind, 1, 3)


def test_neighbours_fill_the_list_without_a_solve_for_each(monkeypatch):
    model, extra = pyo.ConcreteModel(), np.random.default_rng(0).permutation(30) + 1
    model.x = pyo.Var(range(30), [0, 1], domain=pyo.Binary)
    model.one = pyo.Constraint(range(30), rule=lambda m, i: m.x[i, 0] + m.x[i, 1] == 1)
    model.cost = pyo.Objective(expr=sum(int(extra[i]) * model.x[i, 1] for i in range(30)))
    monkeypatch.setattr(next_best, "_trees", lambda *_: [])
    monkeypatch.setattr(next_best.WholeListing, "is_ready", False)
    solves, solve = [], next_best.Series.solve
    monkeypatch.setattr(
        next_best.Series, "solve", lambda *own, **more: solves.append(1) or solve(*own, **more)
    )
    results, _ = listed(model, 10)
    # The sums of distinct numbers from 1 up.
    assert results.extra_info.objectives == [0, 1, 2, 3, 3, 4, 4, 5, 5, 5]
    assert len(solves) < 5


@pytest.mark.parametrize("backend", ["highs", "cbc", "glpk", "gurobi_direct"])
@pytest.mark.parametrize("kind", ["random_problem", "loosely_bounded", "mixed", "capacities"])
def test_a_backend_lists_them_alone(kind, backend, monkeypatch):
    monkeypatch.setattr(next_best, "_trees", lambda *_: [])
    monkeypatch.setattr(next_best.WholeListing, "is_ready", False)
    monkeypatch.setattr(next_best.NearbyListing, "is_ready", False)
    check(kind, 4, 5, backend=real_solver(backend))


def loads_of(values, model, prices):
    bins = [
        (price, values[model.used[k]], *(values[var] for var in model.x[:, k]))
        for k, price in enumerate(prices)
    ]
    return tuple(sorted(bins))


@pytest.mark.parametrize("prices", [(1, 1, 1), (2, 2, 3), (1, 2, 3)])
@pytest.mark.parametrize("is_ordered", [False, True])
def test_swaps_of_identical_bins_count_once(prices, is_ordered):
    weights, packings = np.array([5, 4, 4, 3, 2]), {}
    for places, used in product(product(range(3), repeat=5), product([0, 1], repeat=3)):
        x = np.eye(3)[list(places)].T
        if (x @ weights <= 10 * np.array(used)).all() and not (is_ordered and used[1] > used[0]):
            packings[tuple(sorted(zip(prices, used, *x.T, strict=True)))] = np.dot(prices, used)
    model = packing(weights.tolist(), 10, 3, prices)
    if is_ordered:
        model.in_turn = pyo.Constraint(expr=model.used[1] <= model.used[0])
    for count in 7, 500:
        results, found = listed(model, count)
        assert results.extra_info.objectives == sorted(packings.values())[:count]
        assert len({loads_of(values, model, prices) for values in found}) == len(found)


@pytest.mark.parametrize(
    "spelling", ["load", "own-load", "load visits", "own-clock copy", "load ordered"]
)
def test_swaps_of_identical_vehicles_count_once(spelling):
    known = truth(spelling, 0)
    model = known.build()

    def routes_of(value_of):
        return frozenset(
            frozenset(at[:2] for at in model.x if at[2] == k and value_of(model.x[at]))
            for k in range(3)
        )

    costs = {
        routes_of(lambda var, k=k: known.values[var.name][k]): cost
        for k, cost in enumerate(known.costs)
    }
    count = min(8, len(costs))
    results, found = listed(model, count)
    assert results.extra_info.objectives == pytest.approx(sorted(costs.values())[:count])
    assert len({routes_of(values.__getitem__) for values in found}) == count > 3


def test_the_legacy_interface_loads_the_best_and_holds_all(cover):
    results = pyo.SolverFactory("rcf").solve(cover, solutions=4)
    assert pyo.check_optimal_termination(results) and pyo.value(cover.cost) == 3
    assert len(results.solution) == 4 and 6 <= results.solver.unlisted_bound <= 9
    for place, cost in [(3, 6), (1, 4), (0, 3), (2, 5)]:
        assert results.solution[place].objective["cost"]["Value"] == cost
        cover.solutions.load_from(results, select=place)
        assert pyo.value(cover.cost) == cost
    results.write(ostream=(text := io.StringIO()), format="json")
    assert len(json.loads(text.getvalue())["Solution"]) == 1 + 4


def test_the_loader_loads_by_id(cover):
    loader = SolverFactory("rcf").solve(cover, solutions=3).solution_loader
    assert pyo.value(cover.cost) == 3 and loader.get_number_of_solutions() == 3
    loader.solution(2).load_vars()
    assert pyo.value(cover.cost) == 5
    loader.load_vars()
    assert pyo.value(cover.cost) == 3
    with pytest.raises(ValueError, match="no solution 3"):
        loader.solution(3).load_vars()


def test_an_lp_has_one(cover):
    cover.x.domain = pyo.UnitInterval
    results, found = listed(cover, 3)
    assert len(found) == 1 and results.extra_info.unlisted_bound == math.inf


def test_integers_without_bounds():
    model = pyo.ConcreteModel()
    model.n = pyo.Var([0, 1], domain=pyo.NonNegativeIntegers)
    model.enough = pyo.Constraint(expr=3 * model.n[0] + 5 * model.n[1] >= 31)
    model.cost = pyo.Objective(expr=4 * model.n[0] + 7 * model.n[1])
    costs = [4 * a + 7 * b for a, b in product(range(20), repeat=2) if 3 * a + 5 * b >= 31]
    assert listed(model, 12)[0].extra_info.objectives == sorted(costs)[:12]


def test_at_a_time_limit_the_bound_holds(time_is_up, monkeypatch):
    known, seen, keep = truth("assignment", 1), [], next_best.Pool._keep
    monkeypatch.setattr(next_best.Pool, "_keep", lambda *given: seen.append(keep(*given)))
    time_is_up(lambda _: len(seen) > 4)
    results, found = listed(known.build(), 40, time_limit=100)
    assert results.termination_condition.name == "maxTimeLimit" and 0 < len(found) < 40
    rest = list(known.costs.round(6))
    for objective in results.extra_info.objectives:
        rest.remove(round(known.sign * objective, 6))
    assert known.sign * results.extra_info.unlisted_bound <= rest[0] + 1e-6


@pytest.mark.parametrize("count", [0, -1, 2.5, True, "many", math.inf])
def test_a_bad_count(cover, count):
    with pytest.raises(ValueError, match="solutions"):
        SolverFactory("rcf").solve(cover, solutions=count)


def test_what_hides_solutions_is_refused(cover):
    with fix(cover, cutoff=4), pytest.raises(RCFError, match="revert"):
        listed(cover, 3)
    cover.square = pyo.Constraint(expr=cover.x[0] * cover.x[1] <= 1)
    with pytest.raises(RCFError, match="'square' is not linear"):
        listed(cover, 3)
