"""Copies of the package as packagers and failed builds leave them, each in a process of its own."""

import os
import shutil
import subprocess
import sys
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import pytest

import pyomo_rcf
from pyomo_rcf import compiled

PACKAGE = Path(pyomo_rcf.__file__).parent
EXTENSIONS = [f"*{suffix}" for suffix in EXTENSION_SUFFIXES]
SOLVE = """
import pyomo.environ as pyo, pyomo_rcf, sys
from models import single_source

assert pyomo_rcf.__file__.startswith(sys.argv[1])
results = pyo.SolverFactory("rcf").solve(single_source(4, 10))
pyo.assert_optimal_termination(results)
print(results.solver.plan)
"""


def copied(folder, *without):
    ignored = shutil.ignore_patterns("__pycache__", *without)
    return shutil.copytree(PACKAGE, folder / "pyomo_rcf", ignore=ignored)


def output(program, entry):
    path = os.pathsep.join(map(str, [entry, Path(__file__).parents[1] / "examples"]))
    ran = subprocess.run(
        [sys.executable, "-c", program, str(entry)],
        cwd=entry.parent,
        env={**os.environ, "PYTHONPATH": path},
        capture_output=True,
        text=True,
    )
    assert not ran.returncode, ran.stderr
    return ran.stdout


def test_each_declared_loop_is_listed():
    declared = (path.relative_to(PACKAGE).with_suffix("") for path in PACKAGE.rglob("*.pxd"))
    assert sorted(".".join(path.parts) for path in declared) == sorted(compiled.LOOPS)


def test_a_zip_cannot_load_its_extensions(tmp_path):
    copied(tmp_path / "app")
    archive = shutil.make_archive(tmp_path / "app", "zip", tmp_path / "app")
    assert compiled.MISSING in output(SOLVE, Path(archive))


def test_sources_with_no_declarations_and_extensions_for_another_python(tmp_path):
    package = copied(tmp_path, "*.pxd", *EXTENSIONS)
    for loop in compiled.LOOPS:
        (package / f"{loop.replace('.', '/')}.cpython-27-other.so").touch()
    assert compiled.MISSING in output(SOLVE, tmp_path)


def test_extensions_with_no_sources_as_in_a_frozen_program(tmp_path):
    package = copied(tmp_path, "*.pxd")
    for loop in compiled.LOOPS:
        (package / f"{loop.replace('.', '/')}.py").unlink()
    assert "a tree over the blocks" in output(SOLVE, tmp_path)


def spoil(path):
    path.write_bytes(b"from another build")


@pytest.mark.parametrize(
    "name, damage", [("_cython", spoil), ("simplex", spoil), ("oracle", Path.unlink)]
)
def test_an_extension_that_does_not_load_gives_way_to_its_source(name, damage, tmp_path):
    package = copied(tmp_path)
    damage(next(path for end in EXTENSIONS for path in package.rglob(name + end)))
    # This holds only if `compiled` is imported before any loop.
    assert compiled.MISSING in output(SOLVE, tmp_path)
