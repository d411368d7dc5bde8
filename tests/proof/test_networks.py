"""Whole shipments as flows, and models in which they are none, against enumeration."""

from dataclasses import replace

import numpy as np
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.search.goal import Goal
from pyomo_rcf.search.plan import plan_for
from pyomo_rcf.search.solve import Search
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.structure.definitions import normal_form
from tests.proof.test_presolve import arrays, check_both_routes
from tests.support import Dense

X, Y, UNIT = np.arange(6).reshape(2, 3), [6, 7], np.eye(8)
NETWORKS = ["plain", "at least", "scaled", "least load", "links"]
TRAPS = ["fractional demand", "fractional capacity", "side row", "odd cycle", "weights"]


def shipping(seed, twist):
    """Two sites and three customers. Few distinct costs make many ties."""
    random = np.random.default_rng(seed)
    demands, capacities = random.integers(2, 4, 3) * 1.0, random.integers(5, 10, 2) * 1.0
    demands[0] -= 0.5 * (twist == "fractional demand")
    capacities[0] += 0.5 * (twist == "fractional capacity")
    most = demands + (np.inf if twist in ("at least", "fractional demand", "odd cycle") else 0)
    weights = [1, 1, 1 + 0.5 * (twist == "weights")]
    rows = [(UNIT[X[:, j]].sum(0), demands[j], most[j]) for j in range(3)]
    rows += [(weights @ UNIT[X[i]] - capacities[i] * UNIT[Y[i]], -np.inf, 0) for i in range(2)]
    if twist == "least load":
        rows += [(UNIT[X[i]].sum(0) - 3 * UNIT[Y[i]], 0, np.inf) for i in range(2)]
    if twist == "links":
        rows += [(UNIT[x] - 3 * UNIT[Y[i]], -np.inf, 0) for i in range(2) for x in X[i]]
    if twist == "side row":
        rows.append((UNIT[X[0, 0]] + UNIT[X[1, 1]], -np.inf, 3))
    if twist == "odd cycle":
        rows[0][0][X[1, 0]] = -1
    matrix, low, high = (np.array(own, float) for own in zip(*rows, strict=True))
    cost, upper = np.r_[random.integers(1, 4, 6), random.integers(2, 9, 2)], np.r_[[4] * 6, 1, 1]
    box = 0.0 * upper, 1.0 * upper
    case = Dense(1.0 * cost, 0.0, matrix, low, high, *box, upper > 0, (-1) ** seed)
    return replace(case, row_scales=2.0 ** -np.arange(len(rows))) if twist == "scaled" else case


@pytest.mark.parametrize("twist", NETWORKS + TRAPS)
def test_on_both_routes(twist, tmp_path):
    cases = [case for seed in range(2) if (case := shipping(seed, twist)).optimum is not None]
    assert cases
    for case in cases:
        assert normal_form(arrays(case), True).has_flows == (twist in NETWORKS)
        check_both_routes(case, tmp_path / "p")


def test_a_point_that_splits_units_gives_way_to_a_whole_one():
    case = shipping(0, "plain")
    points, costs = (own[case.solutions[0][:, Y].all(axis=1)] for own in case.solutions)
    state = SearchState(plan_for(arrays(case), True), Goal(0, 0), Budget(None))
    assert state.consider(0.7 * points[0] + 0.3 * points[-1]) == costs.min()
    assert (points == state.solution).all(axis=1).any()


@pytest.mark.parametrize("seed", range(3))
def test_a_backend_that_gets_flows_gives_whole_shipments(seed, monkeypatch):
    def hand_over_the_core(search):
        normal = search.plan.normal
        assert normal.has_flows
        return search.prover.settle(normal.problem.whole(), search.state.limit, None)

    monkeypatch.setattr(Search, "_close_gap", hand_over_the_core)
    model = (case := shipping(seed, "at least")).model()
    results = SolverFactory("rcf").solve(model, rel_gap=0)
    assert "backend" in results.extra_info.phases
    assert results.incumbent_objective == results.objective_bound == case.cutoff(0)
    assert all(var.value % 1 == 0 for var in model.x.values())
