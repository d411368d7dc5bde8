"""Check an installed package. Its loops must be compiled, or with --plain must not be."""

import importlib
import sys
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import pyomo.environ as pyo

import pyomo_rcf
from pyomo_rcf import compiled

CHECKOUT = Path(__file__).resolve().parent.parent
IS_PLAIN = sys.argv[1:] == ["--plain"]

package = Path(pyomo_rcf.__file__).resolve().parent
assert package != CHECKOUT / "pyomo_rcf", "this is the checkout, not an installed package"
assert (package / "py.typed").is_file()

# The checkout says what must be compiled, because a wheel could lack the .pxd files too.
declarations = sorted((CHECKOUT / "pyomo_rcf").rglob("*.pxd"))
assert declarations
for path in declarations:
    name = ".".join(path.relative_to(CHECKOUT).with_suffix("").parts)
    file = importlib.import_module(name).__file__
    assert file.endswith(tuple(EXTENSION_SUFFIXES)) != IS_PLAIN, f"{name} is {file}"
assert compiled.is_compiled() != IS_PLAIN

sys.path.append(str(CHECKOUT / "examples"))
model = importlib.import_module("models").single_source(6, 20)
results = pyo.SolverFactory("rcf").solve(model)
pyo.assert_optimal_termination(results)
expected = "compiled loops are missing" if IS_PLAIN else "a tree over the blocks"
assert expected in results.solver.plan, results.solver.plan
cost = pyo.value(model.cost)
pyo.TransformationFactory("rcf.fix").apply_to(model)
pyo.SolverFactory("highs").solve(model)
assert abs(pyo.value(model.cost) - cost) <= 1e-4 * cost
