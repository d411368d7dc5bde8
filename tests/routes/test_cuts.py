"""The trusted base is handed witnesses and graphs that are wrong, and must prove nothing false."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from benchmarks.spellings import TRAPS, routing
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.modeling.extract import extract
from pyomo_rcf.proof.routes.blossoms import Blossom
from pyomo_rcf.proof.routes.cuts import EnteringCut, InsideCut
from pyomo_rcf.proof.routes.duration import DurationCut
from pyomo_rcf.proof.routes.paths import PathCut
from pyomo_rcf.proof.routes.reach import ReachCut
from pyomo_rcf.structure.routes import finder
from tests.routes.enumeration import solutions
from tests.routes.test_spellings import size_for

WORDS = [
    *("order", "lifted path", "rooted vehicles", "falling-loads vehicles", "order tree"),
    *("flow tree", "pickups depots", "flow prizes", "order prizes", "times changeovers"),
    *(
        "order precedences",
        "order windows path",
        "order prizes windows",
        "order prizes longest",
        "order path longest",
        "loads vehicles precedences",
        "windows zero-step",
        "loads vehicles windows",
        "loads vehicles longest",
        "order vehicles longest asymmetric",
    ),
    *(f"{trap} {rest}" for trap in TRAPS for rest in ("loads vehicles", "flow tour")),
]


def witnesses(routes, random):
    size = routes.graph.size
    arcs = {
        (routes.graph.tails[j], routes.graph.heads[j]): j
        for j in np.flatnonzero(routes.graph.is_arc)
    }
    yield from (routes.closed, *map(DurationCut, routes.timed))
    for _ in range(60):
        network = routes.networks[random.integers(len(routes.networks))]
        is_in = random.random(size + 1) < np.r_[[0.6] * size, 0.1]
        yield InsideCut(network, is_in)
        for visited in None, int(random.integers(size)):
            yield EnteringCut(network, is_in, visited, both_ways=random.random() < 0.5)
        yield Blossom(network, is_in, random.integers(size + 1, size=(2, random.integers(1, 4))))
        nodes = random.permutation(size + 1)[: random.integers(2, size + 1)].tolist()
        path = np.array([arcs.get(two, 0) for two in pairwise(nodes)])
        yield from (PathCut(order, path) for order in routes.timed)
        for reach in routes.reaches * 5:
            yield ReachCut(reach, *random.integers(size + 1, size=2), random.random(size + 1) < 0.5)


def accepted_cuts(words, seed):
    """After holding each against every solution: their kinds, for those that can bind."""
    model = routing(words, size_for(words), seed)
    truth, relaxation = solutions(model, most=400), extract(model, Budget())
    routes, kinds = finder.routes_of(relaxation.problem), set()
    if routes is None:
        return kinds
    places = {var.name: j for j, var in enumerate(relaxation.variables)}
    columns = np.array([places[name] for name in truth.names])
    for cut in witnesses(routes, np.random.default_rng(seed)):
        if cut.side < math.inf:
            entries = 1.0 * cut.entries(columns)
            assert (truth.points @ entries <= cut.side + 1e-9).all(), cut.origin()
            if np.maximum(entries, 0).sum() > cut.side:
                kinds.add(type(cut).__name__)
    return kinds


def test_random_witnesses():
    kinds = set().union(*(accepted_cuts(words, seed) for seed, words in enumerate(WORDS)))
    assert kinds == {
        "InsideCut",
        "EnteringCut",
        "Blossom",
        "PathCut",
        "ReachCut",
        "DurationCut",
        "ClosedArcs",
    }


@pytest.mark.parametrize("fault", ["ends", "labels", "inflows"])
def test_a_wrong_graph(fault, monkeypatch):
    random, found = np.random.default_rng(0), finder.families_of

    def spoiled(family):
        if fault == "ends":
            is_wrong = random.random(family.ends.shape) < 0.05
            return replace(family, ends=np.where(is_wrong, np.roll(family.ends, 5), family.ends))
        if fault == "labels":
            return replace(family, labels=np.r_[family.labels[1::-1], family.labels[2:]])
        return replace(
            family,
            inflows=None
            if family.links is None
            else family.inflows * np.r_[-1, 2, [1] * (len(family.labels) - 2)],
        )

    def families_of(problem):
        families = found(problem)
        return families and replace(families, found=list(map(spoiled, families.found)))

    monkeypatch.setattr(finder, "families_of", families_of)
    assert set().union(*(accepted_cuts(words, seed) for seed, words in enumerate(WORDS[:12])))
