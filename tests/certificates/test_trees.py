"""Blocks, cuts and trees lose nothing to `certify`, and no tampering proves a falsehood."""

import json
import pickle
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from benchmarks.spellings import routing
from pyomo_rcf import RCFError, result_of, verify_certificate
from pyomo_rcf.certificates import files
from pyomo_rcf.certificates.checker import Checker
from pyomo_rcf.certificates.exact_model import read_exactly
from pyomo_rcf.certificates.grid import exact_limit
from pyomo_rcf.certificates.proof import IN_BRANCHES, SETTING_UP, InvalidMove, Tree
from pyomo_rcf.certificates.trees.replay import check_tree
from tests.certificates.examples import NAMES, example
from tests.certificates.test_proofs import assert_verifies, by_name
from tests.support import fix, partitioning

VERSION_3 = Path(__file__).parent / "version_3.json"


@pytest.mark.parametrize("name", NAMES)
def test_all_that_is_fixed_is_proved(name, weak_bounds, tmp_path):
    cases = [(seed, case) for seed in range(3) if (case := example(name, seed))]
    assert cases
    for seed, case in cases:
        keep = "improving" if seed == 2 else "ties"
        options = {"cutoff": case.cutoff(3), "keep": keep} if seed else {}
        plain, result = (
            fix(case.model(), **options),
            fix(m := case.model(), certify=True, **options),
        )
        assert_verifies(result, case.model(), tmp_path / "p")
        integers = [sum(var.is_integer() for var in own.fixed) for own in (plain, result)]
        assert integers[1] >= integers[0]
        if result.status != "no_improving_solution":
            case.assert_keeps(m, result.cutoff, keep)


@pytest.mark.parametrize("name", [NAMES[3], NAMES[6], NAMES[10]])
def test_refix_loses_nothing_either(name, tmp_path):
    case = example(name, 1)
    plain, result = (fix(case.model(), cutoff=case.cutoff(29), certify=own) for own in (0, 1))
    before = len(result.fixed)
    assert (
        before < len(result.refix(case.cutoff(0)).fixed) == len(plain.refix(case.cutoff(0)).fixed)
    )
    assert_verifies(result, case.model(), tmp_path / "p")


def nested_sets():
    """With so many rows, those that lie within others are looked for."""
    sets = partitioning(1, rows=16, columns=300)
    matrix = np.vstack([sets.matrix] * 4)
    matrix[16:, 16:] += (np.random.default_rng(0).random((48, 284)) < 0.004) * (
        1 - matrix[16:, 16:]
    )
    return replace(sets, matrix=matrix, row_lower=np.ones(64), row_upper=np.ones(64))


@pytest.mark.parametrize(
    "built",
    [
        lambda: nested_sets().model(),
        lambda: routing("flow tour", 22, 2),
        lambda: routing("lifted-loads vehicles scrambled", 13),
        lambda: routing("vehicles loads longest", 20),
        lambda: routing("precedences", 50),
    ],
)
def test_larger_ones_lose_nothing(built, tmp_path):
    plain, result = fix(built()), fix(model := built(), certify=True)
    assert by_name(result.fixed) == by_name(plain.fixed) and result.phases["trees"].fixed
    assert_verifies(result_of(pickle.loads(pickle.dumps(model))), built(), tmp_path / "p")


def test_a_tree_that_runs_out_of_work_proves_its_root(no_work_for_proofs, tmp_path):
    sets = partitioning(1, rows=16)
    plain, result = fix(sets.model()), fix(sets.model(), certify=True)
    assert plain.phases["trees"].fixed > result.phases["trees"].fixed
    assert assert_verifies(result, sets.model(), tmp_path / "p").fixed


def tampered(value, random):
    """One small change somewhere in a move's arguments."""
    if isinstance(value, bool):
        return not value
    if isinstance(value, int):
        return max(0, value + int(random.choice([-2, -1, 1, 2, 7])))
    if isinstance(value, float | Fraction):
        return float(value) * random.choice([-1, 0, 0.5, 1.01, 2, 10]) + random.choice([0, 0, 1])
    if not value:
        return int(random.integers(20)) if value is None else value
    how, at = random.integers(4), random.integers(len(value))
    if isinstance(value, dict):
        value, key = dict(value), list(value)[at]
        number = value.pop(key)
        changes = [{}, {tampered(key, random): number}, {key: -number}, {key: 2 * number}]
        return {**value, **changes[how]}
    if set(map(type, value)) == {int} and how < 2:
        return [*value, *range(int(random.integers(40)))] if how else value[:at] + value[at + 1 :]
    return tampered_arguments(value, random)


def tampered_arguments(arguments, random):
    at = random.integers(len(arguments))
    return [*arguments[:at], tampered(arguments[at], random), *arguments[at + 1 :]]


def replayed(read, tree, cutoff):
    checker = Checker(read, exact_limit(read, cutoff, "ties", 1e-9))
    check_tree(checker, tree)
    return checker


def test_no_tampering_proves_a_falsehood(weak_bounds, tmp_path):
    """Each tree is also replayed for looser cutoffs, where more solutions lie near its bounds."""
    random, tried, proofs = np.random.default_rng(0), Counter(), 0
    for name, seed in ((name, seed) for name in NAMES for seed in (1, 2)):
        if (case := example(name, seed)) is None:
            continue
        fix(case.model(), certify=True).write_certificate(tmp_path / "p")
        model = case.model()
        read, variables, constraints = read_exactly(model)
        for named in [step.tree for step in files.read(tmp_path / "p").steps if step.tree]:
            columns, rows = ([own.name for own in some].index for some in (variables, constraints))
            places = list(map(columns, named.variables)), list(map(rows, named.constraints))
            # Models that can be enumerated are too small to need these three.
            rare = [["entered", *m[1:], m[2][0]] for m in named.moves if m[0] == "inside"][:1]
            after = 1 + next((k for k, move in enumerate(named.moves) if move[0] == "order"), -1)
            rare += [["afford"], *[["duration", 0]] * bool(after)]
            has_them = named.moves[:after] + rare * (seed == 2) + named.moves[after:]
            kinds = [move[0] for move in has_them]
            for kind in [*dict.fromkeys(kinds)] * 4:
                moves = list(has_them)
                at = random.choice(np.flatnonzero(np.array(kinds) == kind))
                if len(moves[at]) > 1 and random.integers(5):
                    moves[at] = [kind, *(tampered_arguments(moves[at][1:], random))]
                else:
                    moves.insert(random.integers(len(moves)), moves.pop(at))
                cutoff = case.cutoff(random.choice([0, 2, 9]))
                try:
                    checker = replayed(read, Tree(*places, moves), cutoff)
                except InvalidMove:
                    tried[kind] += 1
                    continue
                assert not checker.is_empty, (name, moves[at])
                for var, low, high in zip(variables, checker.lower, checker.upper, strict=True):
                    var.bounds, var.value, var.fixed = (low, high), low, low == high is not None
                case.assert_keeps(model, cutoff)
                tried[kind] += 1
                proofs += (checker.lower, checker.upper) != (read.lower, read.upper)
    assert set(tried) == {*SETTING_UP, *IN_BRANCHES} and proofs > tried.total() / 3


def test_a_stored_certificate_of_version_3_still_verifies():
    verified = verify_certificate(example(NAMES[1], 1).model(), VERSION_3)
    assert float(verified.objective) == example(NAMES[1], 1).cutoff(0) and verified.gap < 1e-9


def rewritten(tmp_path, change):
    document = json.loads(VERSION_3.read_text())
    change(document, document["steps"][0]["tree"]["moves"])
    (tmp_path / "p").write_text(json.dumps(document))
    return tmp_path / "p"


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda _, moves: moves.pop(), "a branch has no leaf"),
        (lambda _, moves: moves.append(["leaf"]), "too late"),
        (
            lambda _, moves: moves.__setitem__(slice(0), [["split", [[0], [1]], 0], ["grid"]]),
            r"\(grid\), it comes too late",
        ),
        (lambda _, moves: moves.insert(0, ["finish"]), "not a move"),
        (lambda _, moves: moves.insert(0, ["drop", [-1]]), "damaged"),
        (lambda _, moves: moves.insert(0, ["drop", [True]]), "damaged"),
        (lambda _, moves: moves.insert(0, ["drop", [10**30]]), "names what is not there"),
        (lambda _, moves: moves.insert(0, ["bound", [[0], [1, 2]], False]), "damaged"),
        (lambda _, moves: moves.insert(0, ["bound", [[0], [1e999]], False]), "damaged"),
        (lambda _, moves: moves.insert(0, ["split", [[0], [0.5]], 0]), "need not be whole"),
        (lambda _, moves: moves.extend([0] * 10**6), "over 1,000,000 moves"),
        (lambda _, moves: moves.__setitem__(slice(None), [["leaf"]]), "there is no solution"),
        (lambda document, _: document.update(version=2), "damaged"),
        (lambda document, _: document["steps"].pop(), "rules out no better one"),
        (lambda document, _: document["steps"][0]["tree"].update(variables=[0]), "not names"),
    ],
    ids=range(15),
)
def test_a_malformed_tree_is_refused(change, message, tmp_path):
    with pytest.raises(RCFError, match=message):
        verify_certificate(example(NAMES[1], 1).model(), rewritten(tmp_path, change))
