"""Options that a backend takes from a file or from its library. `dialects.py` says whose."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pyomo.opt.solver import SystemCallSolver

# Takes the solver object. Gives the name of each option that is set, and the place.
Reader = Callable[[Any], dict[str, str]]
# A new problem has these, which are not the defaults that it can be reset to.
_XPRESS_WHEN_NEW = dict(mipabscutoff=1e40, penalty=1, bigm=1, xslp_postsolve=1, nlppostsolve=1)


def none(solver: Any) -> dict[str, str]:
    return {}


def of_gurobi(solver: Any) -> dict[str, str]:
    found = _in_file(solver, "gurobi.env")
    # To ask would start the default environment, which takes a licence.
    has_own = getattr(solver, "_manage_env", True) and not hasattr(solver, "gurobi_options")
    if not has_own:
        library = sys.modules["gurobipy"]
        with library.Model() as model:
            for name in vars(library.GRB.Param):
                info = None if name.startswith("_") else model.getParamInfo(name)
                if info and info[2] != info[-1]:
                    found.setdefault(name, "gurobipy's default environment")
    return found


def of_scip(solver: Any) -> dict[str, str]:
    return _in_file(solver, "scip.set") if isinstance(solver, SystemCallSolver) else {}


def of_cplex(solver: Any) -> dict[str, str]:
    name = "ILOG_CPLEX_PARAMETER_FILE"
    return {name: "the environment"} if name in os.environ else {}


def of_xpress(solver: Any) -> dict[str, str]:
    if (library := sys.modules.get("xpress")) is None:
        return {}
    problem = library.problem()
    given = problem.getControl()
    problem.setDefaults()
    usual = {**problem.getControl(), **_XPRESS_WHEN_NEW}
    return {name: "xpress.controls" for name in given if given[name] != usual[name]}


def _in_file(solver: Any, name: str) -> dict[str, str]:
    folder = getattr(getattr(solver, "config", None), "working_dir", None) or "."
    try:
        lines = Path(folder, name).read_text("utf-8-sig", "replace").splitlines()
    except OSError:
        return {}
    entries = (line.partition("#")[0].replace("=", " ").split() for line in lines)
    return {words[0]: name for words in entries if words}
