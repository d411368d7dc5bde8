"""A check ends within the work and the memory that its file and its model pay for."""

import gzip
import pickle
import sys
import tracemalloc
from pathlib import Path

import pytest

from pyomo_rcf import RCFError, verify_certificate
from pyomo_rcf.certificates.meter import Meter
from pyomo_rcf.certificates.notation import read_move
from tests.certificates import costly
from tests.certificates.examples import NAMES, example
from tests.support import fix


@pytest.fixture
def path(tmp_path):
    return tmp_path / "proof.json.gz"


@pytest.mark.parametrize("name", costly.COSTLY)
def test_what_is_short_to_write_and_long_to_check_is_refused(name, path, monkeypatch):
    # A fraction of what a file really pays for, so that the test reaches it soon.
    allow_file = Meter.allow_file

    def allow_less(meter, *sizes):
        allow_file(meter, *sizes)
        meter.most_work //= 4

    monkeypatch.setattr(Meter, "allow_file", allow_less)
    # The text is free, so that it is the moves that count.
    monkeypatch.setattr(Meter, "read", lambda *_: None)
    build, steps = costly.COSTLY[name]
    path.write_bytes(costly.packed(steps(model := build())))
    with pytest.raises(RCFError, match="too large to check: it takes over"):
        verify_certificate(model, path)


@pytest.mark.parametrize(
    "value", ["[]", "{}", '"ab"', "0.5", "[[[[]]]]", '{"method":"","multipliers":{}}', " " * 20]
)
def test_too_many_values_are_refused_unparsed(value, cover, path, monkeypatch):
    path.write_bytes(costly.packed(f"[{','.join([value] * 10**6)}]"))
    monkeypatch.delattr("json.loads")
    with pytest.raises(RCFError, match="too large to check: it takes over"):
        verify_certificate(cover, path)


def test_places_that_share_a_hash_fill_no_dictionary():
    places = [k * sys.hash_info.modulus for k in range(1000, 2000)]
    assert len(read_move(["bound", [places, [1] * 1000], True])[1]) == 1


def test_deep_lists_are_damage(cover, path):
    path.write_bytes(costly.packed("[" * 50_000 + "]" * 50_000))
    with pytest.raises(RCFError, match="damaged"):
        verify_certificate(cover, path)


@pytest.mark.parametrize(
    "name", ["one row many times", "long multipliers", "long terms", "link", "inside", "refine"]
)
def test_memory_is_refused_before_it_is_taken(name, path, monkeypatch):
    most = 20_000_000
    monkeypatch.setattr(Meter, "allow_file", lambda meter, *_: setattr(meter, "most_memory", most))
    monkeypatch.setattr(Meter, "read", lambda *_: None)
    build, steps = costly.COSTLY[name]
    path.write_bytes(costly.packed(steps(model := build())))
    tracemalloc.start()
    try:
        with pytest.raises(RCFError, match="MB of memory"):
            verify_certificate(model, path)
        # The reader's buffer for the largest text that it would unpack is never filled.
        assert tracemalloc.get_traced_memory()[1] < 2 * most + 2**26
    finally:
        tracemalloc.stop()


def test_a_machine_with_less_memory_refuses_too(cover, monkeypatch):
    def exhausted(*_, **__):
        raise MemoryError

    monkeypatch.setattr("json.loads", exhausted)
    with pytest.raises(RCFError, match="the memory ran out"):
        verify_certificate(cover, Path(__file__).parent / "version_3.json")


@pytest.mark.parametrize("name", NAMES)
def test_what_we_write_pays_for_its_check(name, path, monkeypatch):
    """Even if nothing is free, and a byte pays for little."""
    free, dearer, beyond_model = Meter(), 200, Meter.beyond_model
    free.allow_file(0, 0)

    def needed(meter, _):
        work, memory = beyond_model(meter, 0)
        return free.most_work + dearer * work, free.most_memory + dearer * memory

    def allow_what_the_bytes_pay_for(meter, _):
        meter.most_work = meter.work + (meter.most_work - free.most_work - meter.work) / dearer
        left = meter.most_memory - free.most_memory - meter.memory
        meter.most_memory = meter.memory + left / dearer

    monkeypatch.setattr(Meter, "beyond_model", needed)
    monkeypatch.setattr(Meter, "allow_model", allow_what_the_bytes_pay_for)
    case = next(filter(None, (example(name, seed) for seed in range(9))))
    result = fix(case.model(), cutoff=case.cutoff(3), certify=True)
    result.refix(case.cutoff(0))
    for own in result, pickle.loads(pickle.dumps(result)):
        for file in path, path.with_suffix(""):
            own.write_certificate(file)
            assert len(verify_certificate(case.model(), file).fixed) == len(result.fixed)
    path.write_bytes(gzip.compress(gzip.decompress(path.read_bytes()).rstrip()))
    with pytest.raises(RCFError, match="too large to check"):
        verify_certificate(case.model(), path)


def test_what_no_file_can_pay_for_is_not_written(cover, path, monkeypatch):
    monkeypatch.setattr(Meter, "beyond_model", lambda *_: (0, 2**50))
    result = fix(cover, cutoff=4, certify=True)
    with pytest.raises(RCFError, match="cannot be written: it takes over"):
        result.write_certificate(path)
    assert not path.exists()
