import gzip
import json
import os
from pathlib import Path

import pyomo.environ as pyo
import pytest

from pyomo_rcf import RCFError, verify_certificate
from tests.certificates.test_proofs import by_name, with_free_variables
from tests.structure.test_switches import depots
from tests.support import fix, state


@pytest.fixture
def path(cover, tmp_path):
    fix(cover.clone(), cutoff=4, certify=True).write_certificate(tmp_path / "proof.json")
    return tmp_path / "proof.json"


def test_a_stored_certificate_of_version_1_still_verifies():
    # A variable loses its name once its model is collected.
    model = with_free_variables()
    verified = verify_certificate(model, Path(__file__).parent / "version_1.json")
    assert by_name(verified.fixed) == {"x[0]": 0, "x[1]": 0, "x[2]": 0}
    assert (verified.cutoff, verified.keep, verified.no_solution) == (0.5, "ties", False)


VERSION_2 = Path(__file__).parent / "version_2.json"


def test_a_stored_certificate_of_version_2_still_verifies():
    model = depots(3, 5, seed=0)
    verified = verify_certificate(model, VERSION_2)
    off = [
        name[5] for name, value in by_name(verified.fixed).items() if name[0] == "o" and not value
    ]
    assert off and all(
        by_name(verified.fixed)[f"ship[{i},{j}]"] == 0 for j in off for i in range(5)
    )


@pytest.mark.parametrize(
    "change",
    [
        lambda step: step.update(off=1 - step["off"]),
        lambda step: step.update(off=2),
        lambda step: step.update(multipliers={}),
        lambda step: step.update(switch="ship[0,0]"),
        lambda step: step.update(switch="open[1]" if step["switch"] != "open[1]" else "open[0]"),
        lambda step: step.update(links={flow: [0, 1] for flow in step["links"]}),
        lambda step: step.update(links={flow: [0] for flow in step["links"]}),
        lambda step: step.update(link_multipliers={"999": 1}),
    ],
)
def test_a_changed_link_is_rejected(change, tmp_path):
    document = json.loads(VERSION_2.read_text())
    change(next(step for step in document["steps"] if "links" in step))
    (tmp_path / "proof.json").write_text(json.dumps(document))
    with pytest.raises(RCFError, match="step|damaged"):
        verify_certificate(depots(3, 5, seed=0), tmp_path / "proof.json")


def test_version_1_has_no_links(tmp_path):
    path = tmp_path / "proof.json"
    path.write_text(json.dumps({**json.loads(VERSION_2.read_text()), "version": 1}))
    with pytest.raises(RCFError, match="damaged"):
        verify_certificate(depots(3, 5, seed=0), path)


def test_verifying_uses_no_solver_and_changes_nothing(cover, path, monkeypatch):
    monkeypatch.delattr("highspy.Highs")
    before = state(cover)
    assert by_name(verify_certificate(cover, str(path)).fixed) == {"x[0]": 1, "x[3]": 0, "x[4]": 0}
    assert state(cover) == before


def test_gzip_goes_by_the_name_to_write_and_by_the_content_to_read(cover, path):
    zipped = path.with_suffix(".json.gz")
    fix(cover.clone(), cutoff=4, certify=True).write_certificate(zipped)
    assert gzip.decompress(zipped.read_bytes()) == path.read_bytes()
    assert len(verify_certificate(cover, zipped.replace(path)).fixed) == 3


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_by_an_editor(cover, path, encoding):
    text = json.dumps(json.loads(path.read_text()), indent=2, sort_keys=True)
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert len(verify_certificate(cover, path).fixed) == 3


def test_names_stay_text(tmp_path):
    def build():
        model = pyo.ConcreteModel()
        model.x = pyo.Var(['"\\\n', "é<b>", "1", 1], domain=pyo.Binary)
        model.cost = pyo.Objective(expr=sum(model.x.values()))
        return model

    fix(build(), cutoff=0, certify=True).write_certificate(tmp_path / "p")
    assert len(verify_certificate(build(), tmp_path / "p").fixed) == 4


def test_a_failed_write_leaves_the_old_file(cover, path, monkeypatch):
    old, result = path.read_bytes(), fix(cover, cutoff=3, certify=True)

    def disk_full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(RCFError, match="No space left"):
        result.write_certificate(path)
    assert path.read_bytes() == old and list(path.parent.iterdir()) == [path]


def test_errors_in_use(cover, path):
    with pytest.raises(RCFError, match="certify=True"):
        fix(cover.clone(), cutoff=4).write_certificate(path)
    with pytest.raises(RCFError, match="cannot be read"):
        verify_certificate(cover, path.parent / "missing")
    result = fix(cover, cutoff=4, certify=True, apply_as="bounds")
    with pytest.raises(RCFError, match="cannot be written"):
        result.write_certificate(path.parent / "missing" / "p")
    with pytest.raises(RCFError, match="revert"):
        verify_certificate(cover, path)
    with pytest.raises(RCFError, match="revert"):
        fix(cover, cutoff=3, certify=True)


def test_every_truncation_is_damage(cover, path):
    data = path.read_bytes()
    for whole in data, gzip.compress(data):
        for length in range(0, len(whole), 5):
            path.write_bytes(whole[:length])
            with pytest.raises(RCFError, match="damaged"):
                verify_certificate(cover, path)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"version": 5}, "unknown format version 5"),
        ({"version": True}, "unknown format version"),
        ({"format": "other"}, "damaged"),
        ({"keep": "all"}, "damaged"),
        ({"cutoff": float("nan")}, "damaged"),
        ({"cutoff": 10**400}, "damaged"),
        ({"cutoff": True}, "damaged"),
        ({"tolerance": -1}, "damaged"),
        ({"steps": [3]}, "damaged"),
        ({"steps": [{"method": "a"}]}, "damaged"),
        ({"steps": [{"method": "a", "multipliers": {"two": "1/0"}}]}, "damaged"),
        ({"steps": [{"method": "a", "multipliers": {}, "uper": {}}]}, "damaged"),
        ({"steps": [{"method": "a", "multipliers": {}, "refutes": True}]}, "step 1"),
        ({"steps": [{"method": "a", "multipliers": {"two": -9}, "upper": {"x[4]": 0}}]}, "step 1"),
        ({"steps": [{"method": "a", "multipliers": {"three": 1}}]}, "no .* constraint 'three'"),
        ({"cutoff": 12}, "fails at step 1"),
        ({"tolerance": 2}, "fails at step 1"),
        ({"sense": "maximize"}, "does not fit"),
    ],
)
def test_a_changed_file_is_rejected(cover, path, change, message):
    path.write_text(json.dumps({**json.loads(path.read_text()), **change}))
    with pytest.raises(RCFError, match=message):
        verify_certificate(cover, path)


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda m: m.cost.set_value(m.cost.expr - 7 * m.x[3]), "fails at step 1"),
        (lambda m: m.two.set_value(sum(m.x.values()) >= 1), "fails at step"),
        (lambda m: setattr(m.x[4], "domain", pyo.UnitInterval), "fails at step 1"),
        (lambda m: m.two.deactivate(), "does not fit"),
        (lambda m: m.x[4].fix(1), r"does not fit.*x\[4\]"),
        (lambda m: m.cost.set_value(m.x[0] ** 2), "not linear"),
        (lambda m: m.x[0].fix(None), "cannot be read"),
    ],
)
def test_a_changed_model_is_rejected(cover, path, change, message):
    change(cover)
    with pytest.raises(RCFError, match=message):
        verify_certificate(cover, path)


def rewritten(path, **changes):
    path.write_text(json.dumps({**json.loads(path.read_text()), **changes}))
    return path


def step(**parts):
    return [{"method": "classic", "multipliers": {}, **parts}]


LONG = "n" * 10**6


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"objective": LONG}, "does not fit"),
        ({"version": LONG}, "unknown format version"),
        ({LONG: 1}, "unknown"),
        ({"cutoff": 10**400}, "damaged"),
        ({"steps": step(multipliers={LONG: 1})}, "no active linear constraint"),
        ({"steps": step(upper={"x[0]": f"-{10**3000}/3"})}, "fails at step 1"),
        ({"steps": step(upper={"x[0]": "1" * 5000 + "/3"})}, "over 4,000 digits"),
        ({"steps": step(upper={str(k): f"1/{10**3000 + k}" for k in range(99)})}, "denominators"),
        ({"steps": [0] * 1_000_001}, "over 1,000,000 steps"),
    ],
    ids=range(9),
)
def test_outsized_parts_get_a_short_refusal(cover, path, changes, message):
    with pytest.raises(RCFError, match=message) as refusal:
        verify_certificate(cover, rewritten(path, **changes))
    assert len(str(refusal.value)) < 1000


def test_a_true_claim_beyond_the_floats(cover, path):
    cover.spare = pyo.Var(domain=pyo.NonNegativeReals)
    cover.cost.expr += cover.spare
    claim = step(upper={"spare": f"{10**400}/7"})
    assert verify_certificate(cover, rewritten(path, steps=claim)).tightened[cover.spare][1] > 1e308


def test_a_file_that_unpacks_without_end(cover, path):
    path.write_bytes(gzip.compress(b"\n" * 2**24) * 50)
    with pytest.raises(RCFError, match="too large.*64 MB"):
        verify_certificate(cover, path)


@pytest.mark.parametrize("unit", [1e-10, 1e-7, 2.0**-40])
def test_tiny_costs_are_no_grid_of_zeros(cover, path, unit):
    cover.cost.expr *= unit
    refutation = step(refutes=True)
    rewritten(path, keep="improving", cutoff=9 * unit, steps=[])
    assert verify_certificate(cover, path).limit >= 7.9 * unit
    with pytest.raises(RCFError, match="no solution"):
        verify_certificate(cover, rewritten(path, steps=refutation))
