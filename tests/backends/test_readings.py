"""Settings mean what they mean to the backend, wherever they are set, and no output is lost."""

import io
import logging
import subprocess
import sys

import pyomo.environ as pyo
import pytest

from pyomo_rcf.backends import settings
from pyomo_rcf.backends.backend import Backend
from pyomo_rcf.backends.log import Log
from tests.backends.test_conformance import (
    alone,
    best_of_projects,
    projects,
    relaxed,
    under_rcf,
    with_suffixes,
)
from tests.support import BACKENDS, real_solver

Condition = pyo.TerminationCondition
IN_THE_DEFAULT_ENVIRONMENT = ["gurobi", "gurobi_direct", "gurobi_persistent", "appsi_gurobi"]


def read(name, options, **given):
    return Backend(real_solver(name), options, given, Log()).settings


@pytest.fixture
def set_param():
    real_solver("gurobi_direct")
    import gurobipy

    yield gurobipy.setParam
    gurobipy.resetParams()


@pytest.mark.parametrize("name", IN_THE_DEFAULT_ENVIRONMENT)
def test_a_gap_in_gurobis_default_environment(name, set_param):
    set_param("MIPGap", 0)
    model = projects(count=20, constant=1e7)
    assert "MIPGap in gurobipy's default" in under_rcf(name, model).solver.plan
    assert pyo.value(model.goal) == pytest.approx(
        best_of_projects(count=20, constant=1e7), abs=1e-4
    )


@pytest.mark.parametrize(
    "setting, value, condition",
    [
        ("Cutoff", 1e4, Condition.minFunctionValue),
        ("BestObjStop", 10, Condition.minFunctionValue),
        ("TimeLimit", 0, Condition.maxTimeLimit),
        ("NodeLimit", 0, Condition.maxEvaluations),
    ],
)
def test_a_stop_in_gurobis_default_environment(setting, value, condition, set_param):
    set_param(setting, value)
    model = projects(count=60, budgets=8)
    assert not pyo.check_optimal_termination(alone("gurobi_direct", model, load_solutions=False))
    assert under_rcf("gurobi_direct", model).solver.termination_condition == condition


def test_an_option_replaces_the_environments_and_our_limit_adds_to_it(set_param):
    set_param("TimeLimit", 5)
    assert read("gurobi_direct", {}, time_limit=9).time_limit == 5
    assert read("gurobi_direct", {"timelimit": 9}).time_limit == 9


def test_the_environment_of_gurobis_newer_interface():
    backend = real_solver("gurobi_direct_v2")
    backend.env().setParam("MIPGap", 0)
    try:
        results = pyo.SolverFactory("rcf", backend=backend).solve(projects())
    finally:
        backend.env().resetParams()
    assert "MIPGap in its environment" in results.solver.plan


@pytest.mark.parametrize(
    "name, options, cores",
    [
        ("cbc", {"threads": 0}, 1),
        ("cbc", {"threads": 3}, 3),
        ("cbc", {"threads": 102}, 2),
        ("gurobi_direct", {}, 1),
        ("gurobi_direct", {"Threads": 0}, 16),
        ("gurobi_direct", {"Threads": 0, "ThreadLimit": 2}, 2),
        ("gurobi_direct", {"Threads": 4, "ThreadLimit": 0}, 4),
        ("xpress_direct", {"threads": -1}, 16),
    ],
)
def test_the_cores_that_a_backend_may_use(name, options, cores, monkeypatch):
    monkeypatch.setattr(settings, "cpu_count", lambda: 16)
    assert read(name, options).cores == cores


def test_threads_in_the_environment_count_and_stay_with_us(set_param, monkeypatch):
    monkeypatch.setattr(settings, "cpu_count", lambda: 16)
    set_param("Threads", 3)
    assert [read("gurobi_direct", given).cores for given in ({}, {"Threads": 1})] == [3, 1]
    assert "the whole model" not in under_rcf("gurobi_direct", projects()).solver.plan


@pytest.mark.parametrize("gap", [0.5, 0.8, 3])
@pytest.mark.parametrize("name", ["scip_direct", "scip_persistent"])
def test_scips_gap_is_relative_to_the_smaller_bound(name, gap):
    real_solver(name)
    # Shifted so that the bound is near zero, and the first solutions are far from it.
    for least in range(2, 30, 4):
        model = projects(1, constant=best_of_projects() + least)
        results = under_rcf(name, model, options={"limits/gap": gap})
        low, high = results.problem.lower_bound, results.problem.upper_bound
        assert pyo.check_optimal_termination(results)
        assert high - low <= gap * min(abs(low), abs(high)) + 1e-6


def test_a_positive_maxtime_is_left_to_xpress():
    backend, seen = real_solver("xpress_direct"), []
    solve = backend.solve
    backend.solve = lambda model, **given: seen.append(given["options"]) or solve(model, **given)
    results = pyo.SolverFactory("rcf", backend=backend).solve(projects(), options={"maxtime": 9})
    assert seen == [{"maxtime": 9}] and "the option maxtime" in results.solver.plan


@pytest.mark.parametrize(
    "options, limit",
    [
        ({"maxtime": -4}, 4),
        ({"maxtime": 0}, None),
        ({"timelimit": 7, "maxtime": -4}, 7),
        ({"maxtime": -4, "timelimit": 7}, 7),
    ],
)
def test_xpress_prefers_its_newer_time_limit(options, limit):
    assert read("xpress_direct", options).time_limit == limit


@pytest.mark.parametrize("name", BACKENDS)
def test_the_backends_log_goes_wherever_tee_says(name, capfd, caplog):
    real_solver(name)
    streams, logger = [io.StringIO(), io.StringIO()], logging.getLogger("mine")
    capfd.readouterr()
    with caplog.at_level(logging.INFO, "mine"):
        under_rcf(name, relaxed(), tee=[*streams, logger])
    lines = streams[0].getvalue().splitlines()
    assert len(lines) > 4 and streams[1].getvalue() == streams[0].getvalue()
    longest = max(lines[1:], key=len)
    assert longest in "".join(caplog.messages) and longest not in capfd.readouterr().out
    under_rcf(name, relaxed(), tee=True)
    assert len(capfd.readouterr().out.splitlines()) >= len(lines) - 2


@pytest.mark.parametrize("name", ["scip_direct", "scip_persistent"])
def test_a_long_log_does_not_hang_scip(name):
    real_solver(name)
    script = f"""
import io
from tests.backends.test_conformance import projects, under_rcf

options = {{"display/freq": 1, "display/headerfreq": 1, "limits/totalnodes": 700}}
options.update({{"separating/maxroundsroot": 0, "separating/maxrounds": 0}})
under_rcf("{name}", projects(count=80, budgets=10), options=options, tee=(log := io.StringIO()))
print(len(log.getvalue()))
"""
    command = [sys.executable, "-c", script]
    ran = subprocess.run(command, capture_output=True, text=True, check=True, timeout=300)
    # Twice what a pipe holds.
    assert int(ran.stdout) > 2**17


@pytest.mark.parametrize("suffix", ["dual", "rc"])
@pytest.mark.parametrize("name", ["highs", "appsi_highs", "cbc", "scip_direct", "gurobi_direct"])
def test_a_suffix_is_filled_or_named(name, suffix, caplog):
    real_solver(name)
    model = with_suffixes(projects(), suffix)
    assert pyo.check_optimal_termination(under_rcf(name, model))
    assert (f"suffix {suffix} stays empty" in caplog.text) == (not model.component(suffix))
