"""The legacy object does what Pyomo's own do: options, copies, files, and solvers in solvers."""

import copy
import io
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.gdp import Disjunction

from pyomo_rcf import RCFError
from tests.backends.test_conformance import best_of_projects, projects, relaxed
from tests.support import fix, real_solver, state


def rcf(backend="highs", **options):
    return pyo.SolverFactory("rcf", backend=backend, **options)


def test_options_behave_as_a_legacy_solvers_do():
    def script(solver):
        options = solver.options
        options.ratioGap, options["cuts"] = 0.5, "off"
        options.update({"seconds": 9})
        options.setdefault("threads", 1)
        del options.ratioGap
        seen = [options.get("sec"), options.get("no", 1), options.unset, options["unset"]]
        seen += [options.pop("cuts"), options.copy(), "cuts" in options, len(options), {**options}]
        solver.options = {"sec": 3}
        return [*seen, isinstance(options, dict), dict(solver.options)]

    given = {"sec": 4}
    assert script(rcf("cbc", options=given)) == script(pyo.SolverFactory("cbc", options=given))


def test_options_count_until_they_are_removed():
    solver = rcf(options={"mip_max_nodes": 1000})
    assert solver.options.value() == {"mip_max_nodes": 1000}
    assert "mip_max_nodes" in solver.solve(projects(), options={"random_seed": 1}).solver.plan
    solver.options.pop("mip_max_nodes")
    assert "mip_max_nodes" not in solver.solve(projects()).solver.plan
    assert solver.options == {}


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))])
@pytest.mark.parametrize("name", ["highs", "cbc", "gurobi_direct"])
def test_a_copy_has_the_settings_and_is_its_own(name, clone):
    real_solver(name)
    solver, model = (
        rcf(name, rel_gap=0, options={"threads": 1} if name == "cbc" else {}),
        projects(),
    )
    solver.solve(relaxed())
    other = clone(solver)
    assert other.options == solver.options and other.config.rel_gap == 0
    solver.options["no_such_option"], solver.config.time_limit = 1, 0
    assert "the whole model" not in other.solve(model).solver.plan
    assert pyo.value(model.goal) == pytest.approx(best_of_projects())


@pytest.mark.parametrize("factory", [pyo.SolverFactory, NewFactory])
@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy])
def test_a_copy_still_reaches_its_backend(factory, clone):
    solver = clone(factory("rcf"))
    assert solver.config.auto_updates.update_parameters
    solver.solve(model := projects())
    assert pyo.value(model.goal) == pytest.approx(best_of_projects())


@pytest.mark.parametrize("name, ending", [("cbc", "lp"), ("glpk", "lp"), ("gurobi", "mps")])
def test_a_file_in_place_of_a_model(name, ending, tmp_path):
    path, log = tmp_path / f"projects.{ending}", io.StringIO()
    projects(1).write(str(path), io_options={"symbolic_solver_labels": True})
    expected = real_solver(name).solve(str(path))
    for given in path, str(path):
        results = rcf(name).solve(given, timelimit=60, rel_gap=0, tee=log)
        assert results.solution(0).variable == expected.solution(0).variable
        assert results.solver.termination_condition == expected.solver.termination_condition
    assert log.getvalue().startswith("The backend gets the file") and len(log.getvalue()) > 500


def test_settings_reach_the_backend_with_a_file(tmp_path, caplog):
    real_solver("glpk")
    projects(1).write(path := str(tmp_path / "projects.lp"))
    solver = rcf("glpk", options={"nomip": ""}, rel_gap=0.25, threads=2)
    solver.solve(path, timelimit=7, logfile=tmp_path / "log")
    assert all(word in (tmp_path / "log").read_text() for word in ("nomip", "0.25", "tmlim 7"))
    assert "threads has no effect" in caplog.text


def test_a_backend_that_takes_no_file():
    with pytest.raises(RCFError, match="no file such as 'projects.lp'"):
        rcf().solve("projects.lp")


def two_jobs():
    model = pyo.ConcreteModel()
    model.start = start = pyo.Var(range(2), bounds=(0, 20))
    model.order = Disjunction(expr=[[start[0] + 3 <= start[1]], [start[1] + 5 <= start[0]]])
    model.goal = pyo.Objective(expr=2 * start[0] + 3 * start[1])
    return model


@pytest.mark.parametrize("inner", ["glpk", "rcf"])
@pytest.mark.parametrize(
    "name, build, places, keywords",
    [
        ("multistart", projects, "solver", dict(iterations=2, strategy="midpoint")),
        ("gdpopt", two_jobs, "mip_solver nlp_solver", dict(algorithm="LOA", mip_presolve=False)),
        ("gdpopt.ric", two_jobs, "mip_solver nlp_solver", dict(time_limit=60)),
    ],
)
def test_a_solver_that_wraps_solvers(name, build, places, keywords, inner):
    real_solver("glpk")
    ours, theirs = build(), build()
    expected = pyo.SolverFactory(name).solve(
        theirs, **keywords, **dict.fromkeys(places.split(), "glpk")
    )
    results = rcf(name).solve(ours, **keywords, **dict.fromkeys(places.split(), inner))
    assert results.solver.termination_condition == expected.solver.termination_condition
    assert "solvers of its own" in results.solver.plan
    assert state(ours) == state(theirs)


def test_our_settings_reach_a_wrapper_or_are_named(caplog):
    solver, log = rcf("gdpopt.loa", options={"iterlim": 17}, rel_gap=0.1), io.StringIO()
    solver.solve(two_jobs(), mip_solver="rcf", nlp_solver="rcf", timelimit=58.5, tee=log)
    assert "iterlim: 17" in log.getvalue() and "time_limit: 59" in log.getvalue()
    assert "rel_gap has no effect" in caplog.text


def test_mindtpy_judges_its_own_keywords():
    for solver in pyo.SolverFactory("mindtpy"), rcf("mindtpy"):
        with pytest.raises(ValueError, match="(?s)'nlp_solver'.*no_such"):
            solver.solve(projects(), strategy="ECP", threads=1, nlp_solver="no_such")


def test_a_wrapper_gets_no_stale_fixings():
    model = projects(count=6)
    assert 0 in fix(model, method="strong", cutoff=best_of_projects(count=6)).fixed.values()
    model.funds.store_values(10_000)
    rcf("multistart").solve(model, solver="highs", iterations=1, strategy="midpoint")
    assert all(var.value == 1 for var in model.run.values())


def test_the_newer_interface_says_where_a_wrapper_works():
    with pytest.raises(RCFError, match="pyomo.environ.SolverFactory"):
        NewFactory("rcf", backend="multistart").solve(projects())
