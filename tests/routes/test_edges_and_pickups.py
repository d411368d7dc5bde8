"""Edges with one binary, loads that rise and fall, and fixed arcs, against enumeration."""

from itertools import combinations, pairwise, permutations, product

import numpy as np
import pyomo.environ as pyo
import pytest

from tests.support import fix

NODES, TERMINALS, ABOVE = range(7), (2, 4, 5), 10
EDGES = [edge for edge in combinations(NODES, 2) if edge[1] - edge[0] < 3 or edge == (0, 6)]


def steiner(form, seed):
    """Also each solution's cost and binaries."""
    costs, m = np.random.default_rng(seed).integers(0, 20, len(EDGES)), pyo.ConcreteModel()
    m.y, m.rows = pyo.Var(EDGES, domain=pyo.Binary), pyo.ConstraintList()
    domain = pyo.NonNegativeIntegers if "whole" in form else pyo.NonNegativeReals
    m.f = pyo.Var(EDGES, [1, -1], domain=domain)
    m.g = pyo.Var(EDGES)
    net = m.g if "signed" in form else {e: m.f[e, 1] - m.f[e, -1] for e in EDGES}
    for e in EDGES:
        flows = (m.g[e], -m.g[e]) if "signed" in form else (m.f[e, 1], m.f[e, -1])
        for flow in [sum(flows)] if "shared" in form else flows:
            m.rows.add(flow <= 1000 * m.y[e])
    for node in NODES[1:]:
        inflow = sum(net[e] * (1 if e[1] == node else -1) for e in EDGES if node in e)
        m.rows.add(inflow == int(node in TERMINALS))
    if "few" in form:
        m.rows.add(sum(m.y.values()) <= 4)
    if "circling" in form:
        # Both flows of this edge are needed, so neither can fall.
        m.rows.add(m.f[1, 3, 1] + m.f[1, 3, -1] >= 6)
    m.cost = pyo.Objective(expr=sum(int(c) * m.y[e] for c, e in zip(costs, EDGES, strict=True)))
    points, tails, heads = np.array(list(product((0, 1), repeat=len(EDGES)))), *np.array(EDGES).T
    points = points[(points.sum(axis=1) <= 4) | ("few" not in form)]
    points = points[points[:, EDGES.index((1, 3))] >= ("circling" in form)]
    reached = np.tile(np.eye(1, 7, dtype=bool), (len(points), 1))
    for k in list(range(len(EDGES))) * 6:
        is_joined = (points[:, k] > 0) & (reached[:, tails[k]] | reached[:, heads[k]])
        reached[:, EDGES[k]] |= is_joined[:, None]
    points = points[reached[:, TERMINALS].all(axis=1)]
    return m, m.y, points @ costs, points


def tour(form, seed):
    """One vehicle moves one good from supplies to demands. Also each solution as above."""
    random, m, arcs = np.random.default_rng(seed), pyo.ConcreteModel(), list(permutations(NODES, 2))
    costs, supply = random.integers(1, 40, len(arcs)), random.permutation([5, 4, 3, -5, -4, -3, 0])
    m.x, m.rows = pyo.Var(arcs, domain=pyo.Binary), pyo.ConstraintList()
    m.place = pyo.Var(NODES[1:], bounds=(1, 6))
    m.carried = pyo.Var(arcs, domain=pyo.Reals if "signs" in form else pyo.NonNegativeReals)
    for node in NODES:
        m.rows.add(sum(m.x[node, :]) == 1)
        m.rows.add(sum(m.x[:, node]) == 1)
        m.rows.add(sum(m.carried[node, :]) - sum(m.carried[:, node]) == int(supply[node]))
    for i, j in arcs:
        m.rows.add(m.carried[i, j] <= 6 * m.x[i, j])
        if "signs" in form:
            m.rows.add(m.carried[i, j] >= 0)
        if i and j:
            m.rows.add(m.place[j] >= m.place[i] + 1 - 6 * (1 - m.x[i, j]))
    m.cost = pyo.Objective(expr=sum(int(c) * m.x[arc] for c, arc in zip(costs, arcs, strict=True)))
    orders = [(0, *own) for own in permutations(NODES[1:])]
    orders = [own for own in orders if np.ptp(supply[[*own]].cumsum()) <= 6]
    points = np.array([[arc in {*pairwise((*own, 0))} for arc in arcs] for own in orders])
    if "fixed" in form:
        j = points.sum(axis=0).argmax()
        m.x[arcs[j]].fix(1)
        points = points[points[:, j]]
    return m, m.x, points @ costs, points


@pytest.mark.parametrize(
    "build, form",
    [
        *((steiner, form) for form in ("two", "shared", "shared whole", "signed", "shared few")),
        (steiner, "two circling"),
        *((tour, form) for form in ("plain", "signs", "fixed")),
    ],
)
def test_the_solver_and_the_fixings(build, form):
    for seed in range(3):
        model, _, costs, points = build(form, seed)
        results = pyo.SolverFactory("rcf", rel_gap=0).solve(model)
        assert pyo.value(model.cost) == pytest.approx(costs.min())
        assert ("graph of" in results.solver.plan) == ("circling" not in form)
        model, binaries, *_ = build(form, seed)
        result = fix(model, **({"cutoff": costs.min() + ABOVE} if seed else {}))
        assert result.fixed or seed or "circling" in form
        good = points[costs <= result.cutoff + 1e-6]
        for var, values in zip(binaries.values(), good.T, strict=True):
            assert not var.fixed or (values == var.value).all()
        # The cuts that were added hold for the dearest of those too.
        for var, value in zip(
            binaries.values(), good[costs[costs <= result.cutoff + 1e-6].argmax()], strict=True
        ):
            var.setlb(int(value))
        assert pyo.check_optimal_termination(pyo.SolverFactory("highs").solve(model))
