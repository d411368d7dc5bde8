"""A tree that is shared with a worker process."""

import os
import subprocess
import sys
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

from benchmarks.spellings import routing
from pyomo_rcf.search.parallel import crew
from tests.search.models import assignment, set_optima_with_each_column, set_optimum, sets
from tests.support import fix


@pytest.fixture
def sent(monkeypatch):
    """A worker is there from the first node on. Lists the workers of the branches sent."""
    processes, start, send = [], crew.Crew._start_one, crew.Channel.send
    members, start_if_due = {}, crew.Crew.start_if_due

    def start_now(self):
        self._starts_at = 0
        start_if_due(self)

    def start_and_wait(self):
        start(self)
        members.update(self.members)
        deadline = time.monotonic() + 60
        while self.inbox.empty() and time.monotonic() < deadline:
            time.sleep(0.01)

    def recording(channel, kind, content=None):
        processes.extend([members[channel].process] * (kind == "branch"))
        send(channel, kind, content)

    monkeypatch.setattr(crew.Crew, "start_if_due", start_now)
    monkeypatch.setattr(crew.Crew, "_start_one", start_and_wait)
    monkeypatch.setattr(crew.Channel, "send", recording)
    for module in "solving.on_cores", "fixing.analyser", "backends.settings":
        monkeypatch.setattr(f"pyomo_rcf.{module}.cpu_count", lambda: 3)
    yield processes
    assert all(member.process.poll() is not None for member in members.values())


def hard_sets():
    return sets(0, True, rows=13, columns=900)


@pytest.mark.parametrize(
    "build, options",
    [
        (lambda: hard_sets().model(), {"workers": 3}),
        (lambda: assignment(4, agents=8, jobs=48).model(), {"threads": 2}),
        (lambda: routing("vehicles loads", 18, 3), {"backend_options": {"threads": 2}}),
    ],
    ids=["the LP", "blocks", "cuts"],
)
def test_the_same_optimum_as_on_one_core(build, options, sent):
    alone = SolverFactory("rcf", rel_gap=0).solve(build())
    assert not sent
    shared = SolverFactory("rcf", rel_gap=0).solve(build(), **options)
    assert sent
    for value in shared.incumbent_objective, shared.objective_bound:
        assert value == pytest.approx(alone.incumbent_objective)


def test_every_tie_stays(sent):
    problem = replace(hard_sets(), cost=np.round(hard_sets().cost / 2))
    result = fix(model := problem.model(), workers=2)
    is_used = set_optima_with_each_column(problem) == set_optimum(problem)
    assert sent and result.phases["trees"].fixed
    assert not any(is_used[j] and var.fixed and not var.value for j, var in model.x.items())


def warnings(caplog):
    return [record.getMessage() for record in caplog.records if "worker" in record.getMessage()]


@pytest.mark.parametrize("entry", [None, "", ".", "{}"])
def test_nothing_in_the_working_folder_is_run(entry, sent, monkeypatch, tmp_path, caplog):
    for name in "types", "queue", "linecache", "sitecustomize", "numpy", "highspy", "pyomo_rcf":
        (tmp_path / f"{name}.py").write_text(f"open('{name}.ran', 'w')\nraise SystemExit(3)")
    monkeypatch.chdir(tmp_path)
    if entry is not None:
        monkeypatch.setattr("sys.path", [entry.format(tmp_path), *sys.path])
        monkeypatch.setenv("PYTHONPATH", entry.format(tmp_path) + os.pathsep)
    SolverFactory("rcf", rel_gap=0, workers=2).solve(hard_sets().model())
    assert sent and not list(tmp_path.glob("*.ran")) and not warnings(caplog)


def test_workers_that_cannot_import_get_one_warning(sent, monkeypatch, caplog):
    def failing(_, **options):
        return subprocess.Popen([sys.executable, "-c", "import os; os._exit(3)"], **options)

    monkeypatch.setattr(
        crew, "subprocess", SimpleNamespace(**vars(subprocess) | {"Popen": failing})
    )
    results = SolverFactory("rcf", rel_gap=0, workers=3).solve(hard_sets().model())
    assert ["exit code 3" in message for message in warnings(caplog)] == [True]
    assert abs(results.incumbent_objective) == pytest.approx(set_optimum(hard_sets()))


def test_the_branch_of_a_worker_that_dies_is_searched_again(sent, monkeypatch, caplog):
    attend = crew.SharedTree.attend

    def fatal(tree, wait=0.0):
        attend(tree, wait)
        for process in sent:
            process.kill()

    monkeypatch.setattr(crew.SharedTree, "attend", fatal)
    results = SolverFactory("rcf", rel_gap=0, workers=2).solve(hard_sets().model())
    assert sent and "backend" not in results.extra_info.phases
    assert len(warnings(caplog)) == 1
    assert abs(results.incumbent_objective) == pytest.approx(set_optimum(hard_sets()))


def test_it_goes_on_if_no_process_starts(sent, monkeypatch, caplog):
    monkeypatch.setattr("sys.executable", "/no/such/python")
    results = SolverFactory("rcf", rel_gap=0, workers=2).solve(hard_sets().model())
    assert not sent and abs(results.incumbent_objective) == pytest.approx(set_optimum(hard_sets()))
    assert ["did not start" in message for message in warnings(caplog)] == [True]
