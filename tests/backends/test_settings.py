"""No setting is lost: each is honoured or harmless, or else the backend runs alone."""

import io
import re
import subprocess

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.core.base import constraint, objective

from pyomo_rcf.backends.dialects import dialect_of
from pyomo_rcf.backends.settings import Settings
from tests.backends.test_conformance import alone, optimum, projects
from tests.support import needs_pyomo, real_solver

OPTIONS_OF_EACH_KIND = 8


def shifts():
    """Our own trees finish it, unless a loose tolerance makes three thirds a whole."""
    model = pyo.ConcreteModel()
    model.on = pyo.Var(range(5), domain=pyo.Binary)
    model.staffed = pyo.Constraint(
        expr=sum(0.33332 * model.on[j] for j in range(3)) + model.on[3] + model.on[4] == 1
    )
    model.goal = pyo.Objective(expr=sum((2, 3, 4, 70, 80)[j] * model.on[j] for j in model.on))
    return model


def easy():
    """Our root finishes it, with no backend."""
    model = shifts()
    model.staffed.set_value(sum(model.on.values()) >= 2)
    return model


def solved(backend, model, **keywords):
    log = io.StringIO()
    results = pyo.SolverFactory("rcf", backend=backend).solve(model, tee=log, **keywords)
    return results, log.getvalue()


def highs_options(folder):
    import highspy

    highs = highspy.Highs()
    highs.silent()
    highs.writeOptions(str(folder / "options"))
    names = re.findall(r"^(\w+) =", (folder / "options").read_text(), re.MULTILINE)
    # HiGHS's threads belong to the process, which other tests share.
    return {name: highs.getOptionValue(name)[1] for name in names if name != "threads"}


def scip_options(_):
    import pyscipopt

    return pyscipopt.Model().getParams()


def gurobi_options(_):
    import gurobipy

    model = gurobipy.Model()
    infos = (model.getParamInfo(name) for name in dir(gurobipy.GRB.Param) if name[0] != "_")
    return {info[0]: info[-1] for info in infos if info}


def cplex_options(_):
    import cplex

    solver = cplex.Cplex()
    parameters = solver.parameters.get_all()
    return {repr(one).removeprefix("parameters.").replace(".", "_"): v for one, v in parameters}


def xpress_options(_):
    import xpress

    return {n: v for n, v in xpress.problem().getControl().items() if not n.startswith("xktr")}


def cbc_options(_):
    listed = subprocess.run(["cbc", "-?"], capture_output=True, text=True, check=False).stdout
    numeric = listed.partition("Keyword parameters")[0]
    return dict.fromkeys((w.replace("(", "")[:-1] for w in re.findall(r"\w+\(\w+\)", numeric)), 1)


def glpk_options(_):
    listed = subprocess.run(["glpsol", "-h"], capture_output=True, text=True, check=False).stdout
    return dict.fromkeys(re.findall(r"^ +--(\w+)  ", listed, re.MULTILINE), "")


def another_value(usual, random):
    if isinstance(usual, bool):
        return not usual
    if isinstance(usual, int):
        return int(random.choice([value for value in (0, 1, 2) if value != usual]))
    return float(random.choice([1e-3, 0.1])) if isinstance(usual, float) else usual


def ending(solve):
    model = shifts()
    try:
        is_optimal = pyo.check_optimal_termination(solve(model))
    except Exception:
        return "error"
    return pyo.value(model.goal, exception=False) if is_optimal else None


@pytest.mark.parametrize(
    "name, listing",
    [
        ("highs", highs_options),
        ("scip_direct", scip_options),
        ("gurobi_direct", gurobi_options),
        ("cplex_direct", cplex_options),
        ("xpress_direct", xpress_options),
        ("cbc", cbc_options),
        ("glpk", glpk_options),
    ],
)
def test_a_sweep_over_the_backends_own_options(name, listing, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dialect, random = dialect_of(real_solver(name)), np.random.default_rng(0)
    listed, kinds = listing(tmp_path), {True: [], False: []}
    for option, usual in listed.items():
        settings = Settings(dialect)
        settings.read({option: 1})
        # Limits, gaps and cutoffs have tests of their own. Other text may name a server.
        if settings.others and (name == "glpk" or not isinstance(usual, str)):
            kinds[settings.is_harmless(option)].append(option)
    for is_harmless, options in kinds.items():
        assert len(options) >= 3
        for option in random.permutation(options)[:OPTIONS_OF_EACH_KIND].tolist():
            given, log = {option: another_value(listed[option], random)}, io.StringIO()
            solver = pyo.SolverFactory("rcf", backend=name)
            expected = ending(lambda m: pyo.SolverFactory(name).solve(m, options=given))  # noqa: B023
            found = ending(lambda m: solver.solve(m, options=given, tee=log))  # noqa: B023
            if expected != "error":
                assert found == pytest.approx(expected), given
                runs_alone = "the whole model" in log.getvalue()
                assert is_harmless or (runs_alone and option in log.getvalue()), given


@pytest.mark.parametrize(
    "name, options",
    [
        ("highs", dict(random_seed=3, presolve="off", mip_heuristic_effort=0.2, output_flag=False)),
        ("cbc", dict(threads=1, randomCbcSeed=3, cuts="root", gomoryCuts="off", logLevel=0)),
        ("glpk", dict(cuts="", nopresol="", seed=3)),
        ("scip_direct", {"randomization/randomseedshift": 3, "presolving/maxrounds": 0}),
        ("gurobi_direct", dict(Threads=2, Seed=3, Presolve=2, Cuts=0, MIPFocus=1, OutputFlag=0)),
        ("cplex_direct", dict(threads=2, randomseed=3, emphasis_mip=1, mip_cuts_gomory=-1)),
        ("xpress_direct", dict(threads=2, randomseed=3, presolve=0, cutstrategy=0, outputlog=0)),
    ],
)
def test_tuning_stays_on_the_fast_path(name, options):
    real_solver(name)
    model = easy()
    results, _ = solved(name, model, options=options)
    assert pyo.value(model.goal) == 5
    assert "the whole model" not in results.solver.plan


@pytest.mark.parametrize(
    "name, option",
    [
        ("highs", "mip_feasibility_tolerance"),
        ("appsi_highs", "mip_feasibility_tolerance"),
        ("gurobi_direct", "FeasibilityTol"),
    ],
)
def test_a_loose_tolerance_counts(name, option):
    real_solver(name)
    model = shifts()
    _, log = solved(name, model, options={option: 1e-3})
    assert pyo.value(model.goal) == pytest.approx(9, abs=0.01)
    assert f"because of the option {option}." in log


@pytest.mark.parametrize("option", [{"mip_max_nodes": 1e1}, {"mip_rel_gap": -1}, {"presolv": "on"}])
def test_what_highs_ignores_is_a_warning(option, caplog):
    model = projects()
    assert pyo.check_optimal_termination(solved("highs", model, options=option)[0])
    assert pyo.value(model.goal) == pytest.approx(optimum(projects()), rel=1e-4)
    assert f"ignore the option {next(iter(option))}" in caplog.text


@pytest.mark.parametrize("option", [{"MadeUpCuts": 1}, {"Presolve": "much"}])
def test_a_backend_that_is_not_needed_still_refuses_a_bad_option(option):
    real_solver("gurobi_direct")
    with pytest.raises(Exception) as refusal:
        alone("gurobi_direct", easy(), options=option)
    with pytest.raises(refusal.type):
        solved("gurobi_direct", easy(), options=option)


@pytest.mark.parametrize("name", ["gurobi_persistent", "appsi_gurobi", "gurobi_persistent_v2"])
def test_a_parameter_on_a_persistent_object_is_used_and_kept(name):
    backend, model = real_solver(name), shifts()
    backend.set_instance(model)
    backend.set_gurobi_param("FeasibilityTol", 1e-3)
    for _ in range(2):
        assert "set_instance()" in solved(backend, model)[1]
        assert pyo.value(model.goal) == pytest.approx(9, abs=0.01)


def test_the_copy_of_another_model_stays_as_it_was_edited():
    backend, held = real_solver("gurobi_persistent"), projects()
    backend.set_instance(held)
    backend.remove_constraint(held.budget[0])
    other = projects(count=10)
    assert pyo.check_optimal_termination(solved(backend, other)[0])
    assert pyo.value(other.goal) == pytest.approx(optimum(projects(count=10)), rel=1e-4)
    assert backend.get_model_attr("NumConstrs") == 1


@pytest.mark.parametrize("name", ["highs", "appsi_highs"])
def test_updates_that_are_switched_off_stay_off(name):
    def script(solver):
        model = projects(count=8)
        solver.solve(model)
        if name == "highs":
            solver.config.auto_updates.update_parameters = False
        else:
            solver.update_config.update_params = False
        solver.solve(model)
        model.funds[0] = 0
        solver.solve(model)
        return pyo.value(model.goal)

    assert script(pyo.SolverFactory("rcf", backend=name)) == script(pyo.SolverFactory(name)) > 0


def test_edits_and_questions_after_a_solve_with_no_set_instance():
    def script(solver):
        model = easy()
        solver.solve(model)
        model.dear = pyo.Constraint(expr=model.on[3] >= 1)
        solver.add_constraints([model.dear])
        solver.solve(model)
        return pyo.value(model.goal), solver.get_model_attr("ObjVal")

    assert script(real_solver("appsi_gurobi")) == (72, 72)
    assert script(pyo.SolverFactory("rcf", backend="appsi_gurobi")) == (72, 72)


def test_an_assigned_attribute_is_the_backends():
    solver, model = pyo.SolverFactory("rcf", backend="appsi_highs"), shifts()
    solver.highs_options = {"mip_feasibility_tolerance": 1e-3}
    solver.solve(model)
    assert pyo.value(model.goal) == pytest.approx(9, abs=0.01)


def test_options_in_a_gurobi_env_file(tmp_path, monkeypatch):
    real_solver("gurobi_direct")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "gurobi.env").write_text("# ours\nThreads 1\nMIPGap 0.2\n")
    model, log = projects(count=60, budgets=8), io.StringIO()
    with pyo.SolverFactory("gurobi_direct", manage_env=True) as backend:
        expected = backend.solve(model.clone()).problem
    with pyo.SolverFactory("rcf", backend="gurobi_direct", manage_env=True) as solver:
        results = solver.solve(model, tee=log)
    assert pyo.check_optimal_termination(results)
    assert results.problem.upper_bound == expected.upper_bound > 1.001 * pyo.value(model.goal)
    assert "MIPGap in gurobi.env" in log.getvalue()


@pytest.mark.parametrize(
    "name, file, console, word",
    [
        pytest.param(
            *("gurobi_direct", "LogFile", {"LogToConsole": 0}, "Optimal solution"),
            marks=needs_pyomo(6, 9, 5),
        ),
        ("highs", "log_file", {"log_to_console": False}, "Solving report"),
        ("appsi_highs", "log_file", {"log_to_console": False}, "Solving report"),
    ],
)
def test_a_log_that_is_kept_off_the_console(name, file, console, word, tmp_path, capfd):
    real_solver(name)
    options = {file: str(tmp_path / "log"), **console}
    pyo.SolverFactory("rcf", backend=name).solve(projects(count=30, budgets=5), options=options)
    assert word in (tmp_path / "log").read_text()
    assert word not in capfd.readouterr().out


@pytest.mark.parametrize("name", ["cbc", "glpk", "gurobi", "gurobi_direct", "xpress_direct"])
def test_the_legacy_results_have_the_backends_fields(name):
    expected = real_solver(name).solve(easy())
    for options in {}, {"maxNodes" if name == "cbc" else "NodeLimit": 9}:
        if not options or "gurobi" in name or name == "cbc":
            found = solved(name, easy(), options=options)[0]
            for section in "solver", "problem":
                assert set(getattr(expected, section)(0)) <= set(getattr(found, section)(0))


@pytest.mark.parametrize("name", ["highs", "scip_direct", "gurobi_direct"])
def test_the_newer_results_have_the_backends_fields(name):
    real_solver(name)
    expected = NewFactory(name).solve(easy())
    found = NewFactory("rcf", backend=NewFactory(name)).solve(easy())
    for section in "timing_info", "extra_info":
        assert set(expected[section]) <= set(found[section])
    assert found.solver_log


@needs_pyomo(6, 10, 1)
def test_a_pool_of_solutions():
    real_solver("gurobi_direct")
    model, solver = easy(), NewFactory("rcf", backend=NewFactory("gurobi_direct"))
    loader = solver.solve(model, solver_options=dict(PoolSearchMode=2, PoolSolutions=3))
    costs = []
    for number in loader.solution_loader.get_solution_ids():
        loader.solution_loader.solution(number).load_vars()
        costs.append(pyo.value(model.goal))
    assert costs == [5, 6, 7]


@pytest.mark.parametrize("name", ["glpk", "gurobi_direct"])
def test_a_legacy_limit_of_zero_is_none(name):
    real_solver(name)
    assert pyo.check_optimal_termination(solved(name, projects(count=8), timelimit=0)[0])


@needs_pyomo(6, 9, 3)
def test_rows_and_objectives_from_templates(monkeypatch):
    monkeypatch.setattr(constraint, "TEMPLATIZE_CONSTRAINTS", True)
    monkeypatch.setattr(objective, "TEMPLATIZE_OBJECTIVES", True)
    model = easy()
    model.steps = pyo.RangeSet(0, 3)
    model.rest = pyo.Constraint(model.steps, rule=lambda m, j: m.on[j] + m.on[j + 1] <= 1)
    assert hasattr(model.rest[0], "template_expr")
    solved("highs", model)
    assert pyo.value(model.goal) == 6
