"""Memory, and the work between two looks at the clock, follow the arcs of a graph."""

import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.csgraph import floyd_warshall

from benchmarks.sparse_graphs import grid, street
from benchmarks.spellings import routing
from pyomo_rcf.lp.budget import SECOND, Budget
from pyomo_rcf.modeling.extract import extract
from pyomo_rcf.proof.routes import cuts, orders
from pyomo_rcf.search.cut_root import CutRoot
from pyomo_rcf.search.goal import Goal
from pyomo_rcf.search.heuristics import tour_tables
from pyomo_rcf.search.heuristics.ruin import Ruin
from pyomo_rcf.search.heuristics.tours import ShortestPaths, Tours
from pyomo_rcf.search.plan import plan_for
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.structure.routes.finder import routes_of
from pyomo_rcf.structure.routes.separation import Separator
from tests.routes.test_cuts import witnesses


def problem_of(model):
    return extract(model, Budget()).problem


class Watchful(Budget):
    """It knows the most work that the compiled search did between two looks at the clock."""

    walks, longest, last = None, 0, 0

    def check(self):
        self.longest, self.last = max(self.longest, self.walks.work - self.last), self.walks.work


@pytest.mark.parametrize("words", ["windows", "loads", "precedences"])
def test_a_long_street_needs_no_table_by_two_nodes(words):
    size, budget = 3000, Budget()
    problem = problem_of(street([words], size))
    tracemalloc.start()
    try:
        plan = plan_for(problem, True)
        root = CutRoot(plan.routes, budget)
        Tours(root, SearchState(plan, Goal(0, 0), budget), budget)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    # One such table of floats would be twice this.
    assert peak < 4 * size**2


@pytest.mark.parametrize("build", [lambda: street([], 2000), lambda: grid(40)])
def test_the_first_step_of_a_local_search_solves_a_large_graph(build):
    plan, budget = plan_for(problem_of(build()), True), Budget()
    state, kind = SearchState(plan, Goal(0, 0), budget), Tours
    if not plan.routes.graph.has_paths:
        kind = ShortestPaths
    kind(CutRoot(plan.routes, budget), state, budget).step()
    assert state.point is not None and budget.work < SECOND


def test_a_search_that_grows_every_set_looks_at_the_clock():
    routes, budget = routes_of(problem_of(street(["loads"], 3000))), Watchful()
    graph, separator = routes.graph, Separator(routes, budget)
    budget.walks = separator._walks
    # One route along the whole street, which is far too full.
    arcs = np.flatnonzero(graph.is_inner & (graph.heads == graph.tails + 1))
    found = separator.cuts(np.array([arcs, arcs]), np.ones(len(arcs)))
    assert any(cut.entries(arcs).sum() > cut.side for cut in found)
    # From every node, it would take 3000**3 / 3 steps.
    assert 0 < budget.longest < 3e7 and budget.work < SECOND / 2


def arcs_at_any(graph, nodes):
    return graph.arcs_at(nodes) if (nodes < graph.size).all() else None


@pytest.mark.parametrize(
    "words", ["flow prizes", "order prizes windows", "pickups depots", "flow tree"]
)
def test_a_cut_has_no_entry_outside_its_support(words, monkeypatch):
    routes = routes_of(problem_of(routing(words, 9)))
    found = [cut for cut in witnesses(routes, np.random.default_rng(0)) if cut.side < np.inf]
    # On so small a graph, no set would be small.
    for module in cuts, *{sys.modules[type(cut).__module__] for cut in found}:
        monkeypatch.setattr(module, "arcs_at_few", arcs_at_any, raising=False)
    assert sum(cut.support() is not None for cut in found) > 20
    for columns in routes.projection.columns, np.arange(len(routes.graph.tails))[-5::-2]:
        # Only among many columns are the supports asked for. The last of equal ones counts.
        many = np.concatenate([columns[..., :1].repeat(6000, axis=-1), columns], axis=-1)
        plain, by_supports = (cuts.stated(found, own).matrix for own in (columns, many))
        assert np.array_equal(plain.toarray(), by_supports[:, 6000:].toarray())


def test_gaps_that_are_not_kept_are_shortest_paths():
    size = 1050
    (own,) = routes_of(problem_of(street(["windows"], size))).reaches
    order, graph = own.order, own.order.graph
    steps, arcs = np.zeros((size, size)), graph.is_inner & ~order.closed_arcs()
    steps[graph.tails[arcs], graph.heads[arcs]] = order.steps[arcs]
    gaps = floyd_warshall(steps)
    gaps[order.earliest[:, None] + gaps > order.deadlines] = np.inf
    for nodes in np.arange(size).reshape(-1, 25):
        assert np.allclose(own.gaps(nodes), gaps[nodes])
        assert np.allclose(own.gaps(nodes, is_back=True), gaps.T[nodes])
        assert max(map(len, own._kept)) < size


def test_windows_along_very_long_paths_are_only_wider():
    size = 600
    (order,) = routes_of(problem_of(street(["windows"], size))).timed
    graph = order.graph
    # Only the first stop can be reached from the depot, so that times add up along the street.
    late = (graph.tails == graph.size) * 1e3 * graph.heads
    steps = np.where(graph.is_inner, order.steps, late)
    order = replace(order, steps=steps, earliest=np.zeros(size), latest=np.full(size, 1e7))
    exact, arcs = np.r_[np.full(size - 1, np.inf), 0], graph.heads < graph.size
    for _ in range(size):
        np.minimum.at(exact, graph.heads[arcs], exact[graph.tails[arcs]] + steps[arcs])
    rough = orders._narrowed(order).earliest
    assert (rough <= exact).all() and (rough < exact).any()
    assert np.array_equal(rough[:50], exact[:50])


@pytest.mark.parametrize("size", [16, 80], ids=["full", "sparse"])
def test_tables_price_routes_as_the_model_does(size):
    routes = routes_of(problem_of(street(["windows"], size)))
    graph, cost = routes.graph, routes.projection.full.cost
    tables = tour_tables.TourTables(routes, routes.projection.problem.cost)
    assert (len(tables.heads) > size**2) == (size == 16)
    ruin = Ruin(tables)
    ruin.anneal(300, 1.0, np.inf)
    nexts, lasts = (np.r_[np.asarray(own)[2, :-1], -1] for own in (ruin.nexts, ruin.lasts))
    is_on = (nexts[graph.tails] == graph.heads) | (lasts[graph.heads] == graph.tails)
    assert ruin.best == cost[is_on & graph.is_arc].sum()


def test_pairs_of_nodes_are_told_apart_past_32_bits():
    graph = replace(routes_of(problem_of(routing("order", 6))).graph, size=2**16 - 1)
    keys = graph.keys(np.array([0, 2**15, 2**16 - 1], np.int32), np.ones(3, np.int32))
    assert keys.tolist() == [1, 2**31 + 1, 2**32 - 2**16 + 1]
