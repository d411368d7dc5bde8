"""Small models whose certificates have every kind of move between them, with their solutions."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pyomo.environ as pyo

from benchmarks.spellings import routing
from tests.blocks.models import KINDS, Twisted
from tests.fleets.models import best_solutions, fleet
from tests.patterns.models import Blocked
from tests.routes.enumeration import Solutions, solutions
from tests.structure.switched import switched
from tests.support import Dense, partitioning

NAMES = [
    *("blocks: overtime,total/knapsacks", "blocks: steps,subtotals/switched knapsacks"),
    *("blocks: shortfall/linked knapsacks", "blocks: copies,complements/switched knapsacks"),
    *("blocks: cost at least,decimals/knapsacks", "blocks: equality with slack/switches"),
    *("flows: sum", "flows: two levels", "flows: capacity"),
    *("routes: order tour", "routes: flow vehicles", "routes: loads vehicles asymmetric"),
    *("routes: order prizes", "routes: windows order tour", "routes: flow tree"),
    *("routes: longest vehicles loads", "routes: precedences order tour"),
    *("sets: partitioning", "sets: with a fine"),
    *("patterns: all different", "patterns: several kinds"),
    "fleets: own-clock",
]


@dataclass(frozen=True)
class Example:
    model: object
    # Takes a rank among the solutions.
    cutoff: object
    # Takes a model with bounds, and a cutoff.
    assert_keeps: object


@cache
def example(name, seed):
    """None if it has no solution."""
    kind, words = name.split(": ")
    if kind == "routes":
        size = 5 if "tree" in words else 6
        truth = solutions(routing(words, size, seed), 30)
        if not len(truth.costs):
            return None
        return Example(lambda: routing(words, size, seed), truth.cutoff, truth.assert_kept)
    if kind == "fleets":
        costs, values = best_solutions(fleet(words, seed), 40)
        truth = Solutions(list(values), np.transpose(list(values.values())), costs, 1)
        return Example(lambda: fleet(words, seed), truth.cutoff, truth.assert_kept)
    if kind == "blocks":
        twists, own = words.split("/")
        twists = twists.split(",")
        case = Twisted(seed, (*twists, *KINDS[own]))
    elif kind == "flows":
        case = switched(2 * seed, words, None)
    elif kind == "patterns":
        case = Blocked(words, seed, items=4, blocks=3).dense()
    else:
        case = partitioning(seed, rows=6, columns=14)
        case = case if words == "partitioning" else _with_a_fine(case)
    if case.optimum is None:
        return None
    if kind == "blocks":
        return Example(case.model, case.cutoff, case.assert_keeps)
    return Example(case.model, case.cutoff, lambda *given: _assert_keeps_integers(case, *given))


def _with_a_fine(sets):
    """For each column above two, in whole units that only the cutoff bounds."""
    columns, rows = len(sets.cost), len(sets.matrix)
    matrix = np.block([[sets.matrix, np.zeros((rows, 1))], [np.ones((1, columns)), -1]])
    sides = np.r_[sets.row_lower, -np.inf], np.r_[sets.row_upper, 2]
    ends = np.r_[sets.lower, 0], np.r_[sets.upper, 4]
    fined = Dense(np.r_[sets.cost, 7], 0.0, matrix, *sides, *ends, np.r_[sets.integer, True])
    build = fined.model

    def unbounded():
        model = build()
        model.x[columns].setub(None)
        return model

    vars(fined)["model"] = unbounded
    return fined


def _assert_keeps_integers(case, model, cutoff, keep="ties"):
    for var in model.component_data_objects(pyo.Var):
        if not var.is_integer():
            var.unfix()
            var.bounds = None, None
    case.assert_keeps(model, cutoff, keep)
