"""What a default call says and leaves behind."""

import pyomo.environ as pyo
import pytest

from benchmarks.textbook import Textbook
from tests.search.models import assignment, sets
from tests.support import fix, random_problem


def test_a_normal_end_does_not_read_as_an_error():
    model = assignment(1, agents=5, jobs=60).model()
    result = fix(model)
    text = str(result)
    assert result.status in ("ok", "work_limit") and "Finished." in text and "limit" not in text


@pytest.mark.parametrize(
    ("build", "verdict"),
    [
        (lambda: assignment(1, agents=5, jobs=60).model(), "Expect a speed-up"),
        (Textbook("lot_sizing").build, "Expect no speed-up"),
        (Textbook("bin_packing").build, 'Expect a speed-up from SolverFactory("rcf") instead'),
    ],
)
def test_one_call_on_a_copy_says_what_to_expect(build, verdict, capsys):
    model = build()
    pyo.TransformationFactory("rcf.fix").create_using(model, tee=True)
    assert verdict in capsys.readouterr().out
    assert not any(v.fixed or v.value is not None for v in model.component_data_objects(pyo.Var))


def test_a_poor_cutoff_is_named_as_the_cause():
    problem = sets(0, True)
    model = problem.model()
    result = fix(model, cutoff=problem.sign * 135, method="classic")
    halfway = (result.cutoff + result.lp_bound) / 2
    assert f"A cutoff of {halfway:.6g} would fix " in str(result) and "refix()" in str(result)
    assert "Expect little speed-up" in str(result)


def test_the_incumbent_is_offered_as_a_start():
    model = assignment(1, agents=5, jobs=60).model()
    result = fix(model)
    assert "load_incumbent()" in str(result) and len(result.fixed) < 300
    result.load_incumbent()
    assert pyo.value(model.cost) == pytest.approx(result.cutoff)


def test_the_cutoff_of_a_small_model_is_good():
    problems = [random_problem(seed, columns=12) for seed in range(30)]
    hits = [fix(p.model()).cutoff == pytest.approx(p.sign * p.optimum) for p in problems]
    assert sum(hits) >= 24
