"""Every code block of the README and the docs runs, and so does every example."""

import dataclasses
import math
import os
import re
import shlex
import shutil
import subprocess
import sys
from importlib.metadata import entry_points
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_rcf
from benchmarks import catalog, harness, losses, profile_plot, solver
from benchmarks import page as tables
from benchmarks.instances import read_index
from pyomo_rcf.lp.budget import Phase
from tests.plugins.test_command import DATA, MODEL
from tests.support import partition_optimum, partitioning, real_solver

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SMALLER = {
    "benchmarks.limits": "--only nw04 --generated d-20x200 --time-limit 0.5",
    "benchmarks.general": "--textbook --orders 1",
    "benchmarks.peers": "--only nw04 --peers scip",
    "benchmarks.questions": "--only nw04 --loop-limit 1",
    "benchmarks.again": "--seeds 0",
    "benchmarks.cores": "--generated",
    "benchmarks.columns": "--columns 2000",
    "benchmarks.growth": "--generated covering-20x200x3 street-windows-30 grid-4 --seconds 0.2",
    "benchmarks.routes": "--generated points-7 customers-5 path-6",
}


def blocks(page, language=None):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)
    return [(kind, code) for kind, code in found if language in (None, kind)]


def commands():
    lines = (line for page in PAGES for _, code in blocks(page, "sh") for line in code.splitlines())
    found = dict.fromkeys(line.partition("#")[0].strip() for line in lines)
    # `python -m benchmarks` writes into the checkout. It has its own test, which runs "scaling".
    listed = (one.commands[0] for name, one in catalog.BENCHMARKS.items() if name != "scaling")
    return [c for c in found if not re.match(r"python -m benchmarks(\.page| )", c)] + [
        f"python -m benchmarks.{command.replace('DATA', 'instances')}" for command in listed
    ]


def run(arguments, folder):
    path = os.pathsep.join([str(ROOT), str(ROOT / "examples")])
    environment = {**os.environ, "PYTHONPATH": path, "MPLBACKEND": "agg"}
    environment["BENCHMARK_START_METHOD"] = "fork" if sys.platform == "linux" else "spawn"
    done = subprocess.run(arguments, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_no_block_is_of_a_kind_that_nothing_runs():
    assert {kind for page in PAGES for kind, _ in blocks(page)} <= {"python", "sh", "json"}


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_blocks(page, tmp_path):
    script = "\n".join(code for _, code in blocks(page, "python"))
    for backend in re.findall(r'backend="(\w+)"', script):
        real_solver(backend)
    for _, certificate in blocks(page, "json"):
        (tmp_path / "example.json").write_text(certificate)
    (tmp_path / "page.py").write_text(script, "utf-8")
    assert run([sys.executable, "page.py"], tmp_path).strip()


@pytest.fixture
def folder(tmp_path):
    """A model for the `pyomo` command, and a data folder with one small instance."""
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "data.dat").write_text(DATA)
    problem, data = partitioning(0, columns=100), tmp_path / "instances"
    data.mkdir()
    numbers = list(problem.matrix.shape)
    for cost, column in zip(problem.cost, problem.matrix.T, strict=True):
        numbers += [cost, int(column.sum()), *column.nonzero()[0] + 1]
    (data / "small.txt").write_text(" ".join(map(str, numbers)))
    (data / "index.csv").write_text(
        "name,format,path,optimum,solution,suites\n"
        f"nw04,spp,small.txt,{partition_optimum(problem)},,"
        "wide general probing paper switched twists\n"
    )
    (data / "five.tsp").write_text(
        "DIMENSION : 5\nNODE_COORD_SECTION\n1 0 0\n2 30 40\n3 0 40\n4 30 0\n5 15 60\nEOF\n"
    )
    # Three sides of the rectangle, and two of the roof on its fourth.
    (data / "models.csv").write_text(
        "name,suite,builder,path,form,optimum\nhouse,routes,tour,five.tsp,,160\n"
    )
    return tmp_path


@pytest.mark.parametrize("command", commands())
def test_commands(command, folder):
    program, *arguments = shlex.split(command)
    if program in ("pip", "make"):
        # These set up the environment that the tests run in.
        scripts = "".join(path.read_text() for path in (ROOT / ".ci").iterdir())
        assert re.search(rf"\b{re.escape(command)}($|\s|\))", scripts)
    elif program == "pyomo":
        if not entry_points(group="pyomo.command", value="pyomo_rcf"):
            pytest.skip("pyomo-rcf is not installed")
        assert "cost: 3" in run([Path(sys.executable).with_name("pyomo"), *arguments], folder)
    else:
        assert program == "python"
        for backend in {"cbc", "glpk"} & set(arguments):
            real_solver(backend)
        if re.search("columns|benchmarks.(routes|growth)", command) and sys.platform != "linux":
            pytest.skip("it reads the peak memory from Linux")
        smaller = next((more for name, more in SMALLER.items() if name in arguments), "")
        if "instances" in arguments and not {"--suite", "--only"} & {*arguments, *smaller.split()}:
            smaller += " --only nw04"
        arguments += smaller.split()
        arguments = [ROOT / word if word.startswith("examples/") else word for word in arguments]
        assert re.search(
            r"\| (nw04|`?wide`?|house|path-6|covering-\w+) \||fixed [1-9]",
            run([sys.executable, *arguments], folder),
        )


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.ipynb")), ids=lambda p: p.name)
def test_notebooks(path, tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(path, 4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    committed = [bool(cell.outputs) for cell in cells]
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    assert any(committed) and [bool(cell.outputs) for cell in cells] == committed


def test_the_built_reference_covers_every_public_name(tmp_path):
    pytest.importorskip("mkdocstrings")

    def public(kind):
        return [name for name in vars(kind) if not name.startswith("_")]

    names = [
        *pyomo_rcf.__all__,
        *public(pyomo_rcf.Result),
        *(status.value for status in pyomo_rcf.Status),
        *(field.name for kind in (pyomo_rcf.Verified, Phase) for field in dataclasses.fields(kind)),
        *pyo.TransformationFactory("rcf.fix").CONFIG,
        *set(SolverFactory("rcf").CONFIG) - set(SolverConfig()),
    ]
    run([sys.executable, "-m", "mkdocs", "build", "--strict", "-d", tmp_path], ROOT)
    reference = (tmp_path / "reference/index.html").read_text("utf-8")
    assert [name for name in names if f">{name}<" not in reference] == []


def test_the_tables_are_those_of_the_raw_results():
    for path in PAGES:
        assert tables.refreshed(path.read_text("utf-8")) == path.read_text("utf-8"), path.name
    assert tables.profile() == (ROOT / "docs/profile.svg").read_text("utf-8")


@pytest.mark.parametrize("rows", [0, 1, 3])
def test_the_pages_can_be_written_while_a_benchmark_has_only_begun(rows, tmp_path, monkeypatch):
    for name in catalog.BENCHMARKS if rows else ():
        if catalog.path_of(name).exists():
            lines = catalog.path_of(name).read_text().splitlines(keepends=True)
            (tmp_path / name).write_text("".join(lines[: 1 + rows]))
    monkeypatch.setattr(catalog, "path_of", tmp_path.joinpath)
    assert "Not measured yet." in tables.refreshed("".join(p.read_text("utf-8") for p in PAGES))
    assert tables.profile().startswith("<svg")


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the peak memory from Linux")
def test_one_command_measures_afresh_and_rewrites_the_pages(folder):
    shutil.copytree(ROOT / "benchmarks", folder / "benchmarks")
    (folder / "docs").mkdir()
    (folder / "README.md").write_text("<!-- table: scaling -->\n<!-- end -->")
    run([sys.executable, "-m", "benchmarks", "instances", "scaling", "--afresh"], folder)
    small, large = harness.Records(folder / "benchmarks/results/scaling.csv")
    assert small["columns"] < 1000 and small["commit"] == ""
    assert f"On {small['columns']} to {large['columns']:,} " in (folder / "README.md").read_text()
    assert {path.stem for path in folder.glob("docs/*.svg")} == {"fixed", "limits", "profile"}


def test_a_row_keeps_its_commit_and_is_not_measured_again(tmp_path, monkeypatch):
    monkeypatch.setattr(harness, "isolated", lambda *_: {"seconds": 1.5})
    for commit in "012e345", "later":
        monkeypatch.setattr(harness, "commit", commit.lower)
        row = harness.Records(tmp_path / "one.csv").measure(Path("model"), "run", print)
        assert row == {"instance": "model", "run": "run", "commit": "012e345", "seconds": 1.5}


def test_a_run_that_leaves_the_backend_alone_is_refused(folder, monkeypatch):
    (instance,) = read_index(folder / "instances")[:1]
    monkeypatch.setitem(solver.ZERO_GAP_ON_ONE_THREAD, "highs", {"mip_max_leaves": 1000})
    with pytest.raises(RuntimeError, match="does not measure rcf.*mip_max_leaves"):
        solver.solve(instance, "highs", "rcf", 60)


def test_an_unsolved_run_is_a_loss_and_never_counts_in_a_profile():
    assert losses.is_loss("seconds", None, 59) and not losses.is_loss("seconds", 59, None)
    assert losses.is_loss("bound", -2, -1) and not losses.is_loss("incumbent", -2, -1)
    times = [{"alone": 6, "rcf": 2}, {"alone": math.inf, "rcf": 1}, {"alone": 1, "rcf": 2}]
    assert profile_plot.ratios(times, "alone") == [1, 3]


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https:)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
