import ast
from pathlib import Path

import pyomo_rcf

PACKAGE = Path(pyomo_rcf.__file__).parent


def imports(path):
    nodes = list(ast.walk(ast.parse(path.read_text())))
    plain = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    return plain | {node.module for node in nodes if isinstance(node, ast.ImportFrom)}


def importers(module):
    return {
        path.relative_to(PACKAGE).as_posix()
        for path in PACKAGE.rglob("*.py")
        if any(f"{name}.".startswith(f"{module}.") for name in imports(path))
    }


def test_the_core_knows_nothing_of_pyomo():
    users = importers("pyomo") | importers("pyomo_rcf.modeling")
    assert users and not {path for path in users if path.startswith("core/")}


def test_one_module_imports_highspy():
    assert importers("highspy") == {"core/highs.py"}


def test_only_the_domain_applies_the_rule():
    assert importers("pyomo_rcf.core.deduction") == {"core/domain.py"}


def test_one_module_imports_pyscipopt():
    assert importers("pyscipopt") == {"backends/scip.py"}


def test_the_checker_shares_no_arithmetic_with_the_engine():
    checking = {f"certificates/{name}.py" for name in ("checker", "exact_model", "verify", "files")}
    assert checking <= importers("pyomo_rcf")
    for module in "pyomo_rcf.core", "pyomo_rcf.modeling.extract", "numpy", "scipy":
        assert not checking & importers(module)
