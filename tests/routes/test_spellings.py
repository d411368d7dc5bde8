"""Small routing models in every spelling and with every trap, on both routes, by enumeration."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

from benchmarks.spellings import CARRIERS, SHAPES, SIDE_ROWS, STYLES, TRAPS, routing
from pyomo_rcf import RCFError
from tests.routes.enumeration import solutions
from tests.support import fix, structure


def size_for(words):
    return 5 if {"tree", "self-loops", "twice"} & set(words.split()) else 6


def check(words, seed):
    """Says whether a graph was found."""
    model = routing(words, size_for(words), seed)
    truth, before = solutions(model), structure(model)
    results = SolverFactory("rcf", rel_gap=0).solve(
        model, load_solutions=False, raise_exception_on_nonoptimal_result=False
    )
    if not len(truth.costs):
        assert results.termination_condition.name == "provenInfeasible"
        try:
            assert fix(model).status == "no_incumbent"
        except RCFError as error:
            assert "infeasible" in str(error)
        return True
    assert results.solution_status.name == "optimal"
    for value in results.incumbent_objective, results.objective_bound:
        assert value == pytest.approx(truth.cutoff(0), rel=1e-6, abs=1e-6)

    keep = "improving" if seed % 2 else "ties"
    for options in {}, {"cutoff": truth.cutoff(8), "keep": keep}:
        with fix(model, **options) as result:
            assert (
                truth.sign * (result.cutoff - truth.cutoff(0)) >= -1e-6 * abs(result.cutoff) - 1e-9
            )
            truth.assert_kept(model, result.cutoff, options.get("keep", "ties"))
            if options and result.status != "no_improving_solution":
                result.refix(truth.cutoff(1))
                truth.assert_kept(model, truth.cutoff(1), keep)
            cuts = list(model.rcf_cuts.rows.values()) if hasattr(model, "rcf_cuts") else []
            assert all(result.explain(var) for var in list(model.x.values())[seed % 7 :: 11])
        truth.assert_satisfy(cuts)
        assert structure(model) == before
        for var in model.component_data_objects(pyo.Var):
            var.value = var.value if var.fixed else None
    return "LP with cuts" in results.extra_info.plan


def words_for(random, *groups):
    words = {str(random.choice(group)) for group in groups}
    # These take the enumeration too long.
    return " ".join(sorted(words - {"total", "lateness"} if "tree" in words else words))


@pytest.mark.parametrize("carrier", CARRIERS)
def test_each_carrier_on_each_shape(carrier):
    shapes = enumerate(
        SHAPES[: None if carrier in ("order", "flow") else -1], CARRIERS.index(carrier)
    )
    assert np.mean([check(f"{carrier} {shape}", seed) for seed, shape in shapes]) > 0.8


@pytest.mark.parametrize("word", [*TRAPS, *SIDE_ROWS, *STYLES])
def test_traps_side_rows_and_styles(word):
    random = np.random.default_rng(list(word.encode()))
    usual = [f"{word} order tour", f"{word} loads vehicles", f"{word} flow tour"]
    mixed = [words_for(random, [word], SHAPES, CARRIERS, STYLES) for _ in range(2)]
    assert np.mean([check(words, seed) for seed, words in enumerate(usual + mixed)]) >= 0.5


@pytest.mark.parametrize(
    "words",
    [
        *("lifted scrambled slack", "depots flow", "changeovers times", "prizes conservation"),
        *("orienteering", "precedences", "vehicles rooted windows", "tree flow"),
    ],
)
def test_larger_ones_need_no_backend(words):
    results = SolverFactory("rcf", rel_gap=0).solve(routing(words, 16))
    assert results.solution_status.name == "optimal" and results.extra_info.closed_by == "rcf"
