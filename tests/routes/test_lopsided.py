"""Tours whose costs are nearly the same both ways, against dynamic programming."""

import numpy as np
import pyomo.environ as pyo
import pytest

from benchmarks import routing
from pyomo_rcf.search.relaxations.cuts import CutRelaxation
from pyomo_rcf.structure.routes.separation import Separator
from tests.certificates.test_proofs import assert_verifies, by_name
from tests.support import fix


def shortest_tour(lengths):
    """Held and Karp's table, by the set of stops so far and the last of them."""
    count = len(lengths) - 1
    table, stops = np.full((2**count, count), np.inf), np.arange(count)
    table[2**stops, stops] = lengths[0, 1:]
    for seen in range(1, 2**count):
        new = stops[seen >> stops & 1 == 0]
        table[seen + 2**new, new] = (table[seen, :, None] + lengths[1:, 1 + new]).min(axis=0)
    return (table[-1] + lengths[1:, 0]).min()


def lopsided(seed, size=12):
    random = np.random.default_rng(seed)
    lengths = np.triu(random.integers(500, 900, (size, size)), 1)
    lengths = lengths + lengths.T + random.integers(0, 6, (size, size))
    model = routing.tour(routing.Places.at(random.random((size, 2))), ())
    model.cost.expr = sum(int(lengths[arc]) * var for arc, var in model.x.items())
    return model, lengths


@pytest.fixture
def edge_branches(monkeypatch):
    found, own = [], CutRelaxation.disjunction
    monkeypatch.setattr(CutRelaxation, "disjunction", lambda *a: found.append(own(*a)) or found[-1])
    # With blossoms, so small a tour needs no branch.
    monkeypatch.setattr(Separator, "_blossoms", lambda *_: ())
    return found


def test_a_branch_on_an_edge_loses_no_tour(edge_branches):
    for seed in range(10):
        model, lengths = lopsided(seed)
        with fix(model):
            pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 0})
        assert pyo.value(model.cost) == pytest.approx(shortest_tour(lengths))
        pyo.SolverFactory("rcf", rel_gap=0).solve(model)
        assert pyo.value(model.cost) == pytest.approx(shortest_tour(lengths))
    assert any(edge_branches)


def test_a_branch_on_an_edge_is_certified(edge_branches, tmp_path):
    in_certificates = 0
    for seed in range(10):
        edge_branches.clear()
        plain = fix(lopsided(seed)[0])
        in_search = sum(map(bool, edge_branches))
        result = fix(lopsided(seed)[0], certify=True)
        in_certificates += sum(map(bool, edge_branches)) - 2 * in_search
        assert by_name(result.fixed) == by_name(plain.fixed)
        assert_verifies(result, lopsided(seed)[0], tmp_path / "p")
    assert in_certificates > 0
