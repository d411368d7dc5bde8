"""Pickled models. Each fixture was written by the release that introduced its format."""

import gzip
import io
import pickle
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest

from pyomo_rcf import RCFError, Result, result_of, verify_certificate
from tests.support import fixed_columns, needs_pyomo

pytestmark = needs_pyomo(6, 11)  # An older one cannot unpickle the fixtures' models.
FIXTURES = sorted(Path(__file__).parent.glob("*.pickle.gz"))


def load(path):
    return pickle.loads(gzip.decompress(path.read_bytes()))


@pytest.fixture(params=[(path, again) for path in FIXTURES for again in (0, 1)], ids=str)
def models(request):
    """Pick two at the prices 1, 2, 3, 8, 9 and 30, or pay 2 for each `n`. The cutoff is 9 or 10."""
    path, is_pickled_again = request.param
    return pickle.loads(pickle.dumps(load(path))) if is_pickled_again else load(path)


@pytest.mark.parametrize("name", ["strong", "certified", "incumbent"])
def test_it_explains_refixes_and_reverts(models, name):
    model = models[name]
    result = result_of(model)
    assert result.status == "ok" and result.lp_bound == 3 and not result.is_stale()
    assert "With x[5] > 0, objective 'cost' is 31 or more" in result.explain(model.x[5])
    phases = dict(result.phases)
    assert fixed_columns(result.refix(4)).items() >= {3: 0, 4: 0, 5: 0}.items()
    assert result.phases["root"] is phases["root"] and not model.late.active
    result.revert()
    assert not any(var.fixed for var in model.x.values()) and model.late.active
    model.most = 70
    assert model.n.ub == 70


def test_stacked_results_know_when_they_are_stale(models):
    model = models["stacked"]
    assert not result_of(model).is_stale()
    model.price[5] = -1
    pyo.SolverFactory("rcf").solve(model)
    assert pyo.value(model.cost) == 0 and result_of(model) is None


def test_it_keeps_its_proofs_and_its_incumbent(models, tmp_path):
    model = models["certified"]
    with result_of(model).refix(4) as result:
        result.write_certificate(tmp_path / "proof.json")
    assert len(verify_certificate(model, tmp_path / "proof.json").fixed) == len(result.fixed) > 2
    model = models["incumbent"]
    model.x[1].value = 0
    result_of(model).load_incumbent()
    assert pyo.value(model.cost) == 10
    assert result_of(models["out of time"]).status == "time_limit"


def test_a_new_pickle_names_only_the_public_class(models):
    named = set()

    class Recording(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    Recording(io.BytesIO(pickle.dumps(models))).load()
    assert {name for name in named if "rcf" in name or "scipy" in name} == {"pyomo_rcf.Result"}


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: path.name)
def test_it_loads_before_the_package_is_imported(path):
    script = "import gzip, pickle, sys; print(len(pickle.load(gzip.open(sys.argv[1]))))"
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert done.stdout.strip() == str(len(load(path))), done.stderr


def test_a_later_format_is_refused():
    with pytest.raises(RCFError, match="version 99.*Upgrade"):
        object.__new__(Result).__setstate__({"format": "pyomo-rcf result", "version": 99})


@pytest.mark.parametrize("name", ["version_1.knapsacks.gz", "version_2.pickle.gz"])
def test_a_fixing_by_knapsacks_keeps_its_reason(name):
    result = result_of(load(Path(__file__).with_name(name))["knapsacks"])
    assert (result.plan is None) == ("version_1" in name)
    explained = [var for var in result.fixed if "Its own knapsack" in result.explain(var)]
    assert explained
    for var in explained:
        # Five jobs to an agent, whose row comes after the jobs' five.
        assert f"Its own knapsack is rows[{6 + var.index() // 5}]" in result.explain(var)


@pytest.mark.parametrize(
    "name, kind", [("version_2.links.gz", "links"), ("version_3.pickle.gz", "cuts")]
)
def test_derived_rows_are_still_removed(name, kind):
    stored = load(Path(__file__).with_name(name))[kind]
    for model in stored, pickle.loads(pickle.dumps(stored)):
        result = result_of(model)
        assert f"derived {kind} as rcf_{kind}" in str(result) and not result.is_stale()
        assert kind == "links" or "cut on the nodes of" in result.explain(next(iter(result.fixed)))
        result.revert()
        assert not hasattr(model, f"rcf_{kind}")


def test_a_certified_tree_is_still_written_and_checked_again(tmp_path):
    model = load(Path(__file__).with_name("version_5.pickle.gz"))["tree"]
    before = len(result_of(model).fixed)
    with result_of(model).refix(96) as result:
        result.write_certificate(tmp_path / "proof.json")
    assert (
        len(verify_certificate(model, tmp_path / "proof.json").fixed) == len(result.fixed) > before
    )


def test_a_result_that_gave_up_keeps_its_reason():
    result = result_of(load(Path(__file__).with_name("version_4.pickle.gz"))["gave up"])
    assert "Gave up early, because only 33% of the variables" in str(result)
    assert result.fixable_at(0) == 30
