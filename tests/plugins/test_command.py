"""The `pyomo` command, which finds the package through its entry point."""

import json
import subprocess
import sys
from importlib.metadata import entry_points

import pytest

from tests.support import needs_pyomo

DATA = "param: items_: price := a 1 b 2 c 3 d 8 e 9;"
MODEL = """
import pyomo.environ as pyo

model = pyo.AbstractModel()
model.items_ = pyo.Set()
model.price = pyo.Param(model.items_)
model.x = pyo.Var(model.items_, domain=pyo.Binary)
model.two = pyo.Constraint(rule=lambda m: 2 * sum(m.x.values()) >= 3)
model.cost = pyo.Objective(rule=lambda m: pyo.sum_product(m.price, m.x))


def pyomo_postprocess(options=None, instance=None, results=None):
    print("fixed:", sum(var.fixed for var in instance.x.values()), "cost:", instance.cost())
"""


@pytest.mark.parametrize(
    "arguments, is_fixed",
    [
        (["--solver", "rcf"], False),
        (
            ["--solver", "rcf", "--stream-output", "--solver-options", "rel_gap=0 method=exact"],
            False,
        ),
        pytest.param(
            ["--solver", "highs", "--transform", "rcf.fix"], True, marks=needs_pyomo(6, 9, 4)
        ),
        (["--solver", "rcf", "--transform", "rcf.fix"], True),
    ],
)
def test_pyomo_solve(arguments, is_fixed, tmp_path):
    if not entry_points(group="pyomo.command", value="pyomo_rcf"):
        pytest.skip("pyomo-rcf is not installed")
    (tmp_path / "model.py").write_text(MODEL + is_fixed * "model.unused = pyo.Var()")
    (tmp_path / "data.dat").write_text(DATA)
    main = "from pyomo.scripting.pyomo_main import main_console_script as m; raise SystemExit(m())"
    command = ["solve", *arguments, "--results-format", "json", "model.py", "data.dat"]
    run = subprocess.run(
        [sys.executable, "-c", main, *command], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.returncode == 0 and "cost: 3" in run.stdout, run.stdout + run.stderr
    assert ("fixed: 0" not in run.stdout) == is_fixed
    saved = json.loads((tmp_path / "results.json").read_text())
    assert saved["Solver"][0]["Termination condition"] == "optimal"
    if not is_fixed:
        assert saved["Solution"][1]["Variable"]["x[a]"] == {"Value": 1}
