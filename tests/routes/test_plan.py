"""What users see of a graph: the plan, the block of cuts, explanations, and the hand-over."""

import itertools
import re

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from scipy.sparse.csgraph import minimum_spanning_tree

from benchmarks import routing as published
from benchmarks.spellings import routing
from examples.models import delivery
from pyomo_rcf import compiled, result_of
from pyomo_rcf.lp.budget import SECOND, Budget
from pyomo_rcf.lp.dense import DenseLP
from pyomo_rcf.search.cut_root import CutRoot
from pyomo_rcf.structure.routes.separation import Separator
from tests.routes.enumeration import solutions
from tests.support import fix, real_solver, structure


def solved(model, **options):
    return SolverFactory("rcf", rel_gap=0, **options).solve(model)


def shortest_tour(far):
    """Held and Karp's recursion."""
    best = {(1 << j, j): far[0][j] for j in range(1, len(far))}
    for _ in range(len(far) - 2):
        longer = {}
        for (seen, i), length in best.items():
            for j in range(1, len(far)):
                if not seen >> j & 1 and length + far[i][j] < longer.get((seen | 1 << j, j), 1e9):
                    longer[seen | 1 << j, j] = length + far[i][j]
        best = longer
    return min(length + far[i][0] for (_, i), length in best.items())


@pytest.mark.parametrize("form", ["", "bigm integer", "flow total"])
def test_tours_that_need_a_tree(form, eager_rebuilds, monkeypatch):
    cheapest, suits = CutRoot._cheapest, DenseLP.suits

    def one_at_first(root):
        """So that even a small graph has arcs to price."""
        root._arcs_a_node = root._arcs_a_node if hasattr(root, "_arcs") else 1
        return cheapest(root)

    monkeypatch.setattr(CutRoot, "_cheapest", one_at_first)
    monkeypatch.setattr(Separator, "_blossoms", lambda *_: ())
    if form == "":
        # As with more rows than our own simplex method takes.
        monkeypatch.setattr(DenseLP, "suits", lambda own: own.row_count <= 14 and suits(own))
    nodes = 0
    for seed in range(8):
        far = np.random.default_rng(seed).integers(1, 60, (12, 12))
        places = published.Places(far + far.T * (seed % 2))
        results = solved(published.tour(places, tuple(form.split())))
        assert results.incumbent_objective == pytest.approx(shortest_tour(places.distance.tolist()))
        assert "backend" not in results.extra_info.phases
        nodes += results.extra_info.phases.get("trees", results.extra_info.phases["read"]).nodes
    assert nodes


def test_a_tree_through_all_nodes_is_the_minimum_spanning_tree():
    places = published.Places.at(np.random.default_rng(0).uniform(0, 1000, (40, 2)))
    model = published.steiner(places, ())
    for name in "flow", "link", "balance":
        model.del_component(name)
    published.ship(model, np.ones(40), 39)
    results = solved(model)
    assert results.incumbent_objective == pytest.approx(
        minimum_spanning_tree(places.distance).sum()
    )
    assert "shortest paths" in results.extra_info.plan


@pytest.mark.parametrize("form", [(), ("flow",)])
def test_vehicles_agree_with_a_loop_of_subtour_rows(form):
    random = np.random.default_rng(2)
    places = published.Places.at(
        random.uniform(0, 99, (13, 2)), np.r_[0.0, random.integers(1, 9, 12)], 20
    )
    model, highs = published.vehicles(places, form), pyo.SolverFactory("highs")
    assert published.solve_with_subtour_rows(model, places, lambda: highs.solve(model) is not None)
    assert solved(published.vehicles(places, form)).incumbent_objective == pytest.approx(
        pyo.value(model.cost)
    )


def test_cuts_are_added_explained_and_removed(monkeypatch):
    monkeypatch.setattr("pyomo_rcf.search.plan.has_short_routes", lambda _: False)
    model = delivery(12, 50)
    before, optimum = structure(model), solved(delivery(12, 50)).incumbent_objective
    result = fix(model, cutoff=1.03 * optimum)
    assert result.plan.startswith("a symmetric graph of 12 nodes and 156 arcs (drive), with cuts")
    assert f"added {len(model.rcf_cuts.rows)} derived cuts as rcf_cuts" in str(result)
    assert 0.9 * optimum < result.lp_bound <= optimum and not result.is_stale()
    var = next(iter(result.fixed))
    text = result.explain(var)
    assert re.search(
        r"cut on the nodes of delivered\[\d+\], .* comes from grows\[.*; leave\[", text
    )
    other = model.clone()
    assert result_of(other).explain(other.find_component(var.name)) == text
    result_of(other).revert()
    assert structure(other) == before
    pyo.SolverFactory("highs").solve(model)
    assert pyo.value(model.cost) == pytest.approx(optimum)
    result.revert()
    assert structure(model) == before
    assert fix(model, cutoff=1.03 * optimum, add_links=False).fixed and not hasattr(
        model, "rcf_cuts"
    )


def test_a_finished_tree_leaves_only_the_best_tour_and_its_reverse():
    model = routing("order", 30, seed=1)
    fix(model)
    assert sum(not var.fixed for var in model.x.values()) == 2 * 30


def test_an_arc_that_misses_a_window_names_its_row():
    model = routing("loads vehicles windows", 12)
    result = fix(model)
    texts = {var.index(): result.explain(var) for var in result.fixed}
    closed = {arc: re.search(r"With it on, (\S+) cannot", text) for arc, text in texts.items()}
    assert any(closed.values())
    for (i, j), found in closed.items():
        assert not found or f"x[{i},{j}]" in str(model.find_component(found[1]).expr)


@pytest.mark.parametrize("backend", ["highs", "cbc"])
def test_rows_that_refuse_the_best_tour_go_back_in(backend):
    options = {"backend": backend, "backend_options": dict(real_solver(backend).options)}
    for seed in range(3):
        model = routing("order asymmetric", 7, seed)
        solved(model)
        first = min(range(1, 7), key=lambda i: model.order[i].value)
        model.cost_of_haste = pyo.Constraint(
            expr=model.order[first] + model.order[first % 6 + 1] >= 11
        )
        results = solved(model, **options)
        assert results.incumbent_objective == pytest.approx(solutions(model, 1).cutoff(0))
        # Only these see all the rows, and only HiGHS's guesses are proofs.
        provers = {"backend", "guesses"} if backend == "highs" else {"backend"}
        assert "LP with cuts" in results.extra_info.plan
        assert provers & set(results.extra_info.phases)


@pytest.mark.parametrize("options", [{"certify": True}, {"method": "exact"}])
def test_other_options_of_fix(options):
    model = routing("loads vehicles", 6)
    truth, result = solutions(model), fix(model, **options)
    truth.assert_kept(model, truth.cutoff(0))
    assert result.cutoff == truth.cutoff(0) and ("cuts" in result.phases) == ("certify" in options)


def test_fix_keeps_the_best_routes_whenever_its_time_runs_out(time_is_up):
    model = routing("loads vehicles", 6)
    truth, before, allowed, statuses = solutions(model), structure(model), 1, []
    time_is_up(lambda _: next(readings) >= allowed)
    while "ok" not in statuses:
        readings, allowed = itertools.count(), 2 * allowed
        with fix(model, time_limit=1e4) as result:
            truth.assert_kept(model, truth.cutoff(0))
            statuses.append(result.status)
            assert result.complete == (result.status == "ok")
            assert result.cutoff >= truth.cutoff(0) if result.fixed else not result.complete
        assert structure(model) == before
    assert set(statuses[:-1]) == {"time_limit"}


def test_a_time_limit_gives_a_solution_and_a_bound(time_is_up, monkeypatch):
    """The limit is on counted work."""
    time_is_up(lambda budget: budget.work > SECOND)
    monkeypatch.setattr(Budget, "share_used", property(lambda own: min(1, own.work / SECOND)))
    model = delivery(45)
    results = SolverFactory("rcf").solve(model, raise_exception_on_nonoptimal_result=False)
    assert results.termination_condition.name == "maxTimeLimit"
    assert (
        0
        < results.objective_bound
        <= results.incumbent_objective
        == pytest.approx(pyo.value(model.cost))
    )
    for row in model.component_data_objects(pyo.Constraint):
        assert row.slack() >= -1e-9


def test_an_index_for_each_vehicle_is_summed():
    assert "2 vehicles, summed to a" in solved(routing("indexed", 6)).extra_info.plan


def test_without_compiled_loops_the_backend_gets_the_model(monkeypatch):
    monkeypatch.setattr(compiled, "is_compiled", lambda: False)
    model = routing("order", 6)
    results = solved(model)
    assert results.incumbent_objective == pytest.approx(solutions(model, 1).cutoff(0))
    assert "compiled loops are missing" in results.extra_info.plan
