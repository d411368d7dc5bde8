"""Options that a backend takes from a file or from its library. `dialects.py` says whose."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from pyomo.opt.solver import SystemCallSolver


class Found(NamedTuple):
    """The options that are set, and where."""

    options: dict[str, Any]
    place: str = ""


# Takes the solver object.
Reader = Callable[[Any], Found]
# Beside the direct and APPSI interfaces, these solve in gurobipy's default environment.
_IN_GUROBIS_DEFAULT = {"GUROBIFILE", "GurobiDirectMINLP"}
# A new problem has these, which are not the defaults that it can be reset to.
_XPRESS_WHEN_NEW = dict(mipabscutoff=1e40, penalty=1, bigm=1, xslp_postsolve=1, nlppostsolve=1)


def none(solver: Any) -> Found:
    return Found({})


def of_gurobi(solver: Any) -> Found:
    """An environment has the ``gurobi.env`` from when it was started, and what was set since."""
    kinds = {kind.__name__ for kind in type(solver).__mro__}
    is_default = not getattr(solver, "_manage_env", True) or hasattr(solver, "gurobi_options")
    if is_default or kinds & _IN_GUROBIS_DEFAULT:
        environment, place = None, "gurobipy's default environment"
    elif hasattr(solver, "env"):
        environment, place = solver.env(), "its environment"
    else:
        # It starts one of its own. To ask for the default would take another licence.
        return _in_file(solver, "gurobi.env")
    library = sys.modules["gurobipy"]
    with library.Model(env=environment) as model:
        infos = [model.getParamInfo(name) for name in dir(library.GRB.Param) if name[0] != "_"]
    return Found({info[0]: info[2] for info in infos if info and info[2] != info[-1]}, place)


def of_scip(solver: Any) -> Found:
    return _in_file(solver, "scip.set") if isinstance(solver, SystemCallSolver) else Found({})


def of_cplex(solver: Any) -> Found:
    name = "ILOG_CPLEX_PARAMETER_FILE"
    return Found({name: os.environ[name]} if name in os.environ else {}, "the environment")


def of_xpress(solver: Any) -> Found:
    if (library := sys.modules.get("xpress")) is None:
        return Found({})
    problem = library.problem()
    given = problem.getControl()
    problem.setDefaults()
    usual = {**problem.getControl(), **_XPRESS_WHEN_NEW}
    return Found({n: value for n, value in given.items() if value != usual[n]}, "xpress.controls")


def _in_file(solver: Any, name: str) -> Found:
    folder = getattr(getattr(solver, "config", None), "working_dir", None) or "."
    try:
        lines = Path(folder, name).read_text("utf-8-sig", "replace").splitlines()
    except OSError:
        return Found({})
    entries = (line.partition("#")[0].replace("=", " ").split() for line in lines)
    return Found({words[0]: " ".join(words[1:]) for words in entries if words}, name)
