"""The one table of what differs between backends. Nothing else may test a backend's name."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pyomo_rcf.backends import endings
from pyomo_rcf.lp.budget import SECOND

# The spellings of one option, separated by spaces. We write the first, and read all, whatever their
# case and underscores. What follows a "!" may be left off.
Names = str
# For a backend that is much faster than our trees on all but the easiest models.
LITTLE_PATIENCE = 1.5 * SECOND


@dataclass(frozen=True)
class Dialect:
    """A backend gets no option that it has no name for."""

    # Matches the Pyomo modules that implement it, which covers every interface and subclass.
    modules: str = ""
    time_limit: Names = ""
    # A time limit whose sign says how strict it is, and which is off at zero.
    signed_time_limit: Names = ""
    relative_gap: Names = ""
    absolute_gap: Names = ""
    cutoff: Names = ""
    target: Names = ""
    bound_target: Names = ""
    threads: Names = ""
    log: Names = ""
    # Limits on its nodes, solutions or work. Our own trees must not run on past them.
    search_limits: Names = ""
    # The work that our own trees get on the models that suit them, before it takes over.
    patience: float = 0.0
    # The switch for a start on the newer interfaces. The legacy ones all say `warmstart`.
    start: str = "warmstart_discrete_vars"
    takes_partial_start: bool = True
    default_gap: float = 1e-4
    always: Mapping[str, Any] = field(default_factory=dict)
    # Options that speak of the model itself, or change what is solved. They rule out a core.
    whole_model: Names = ""
    # What it fills for a MILP. None is unknown.
    milp_suffixes: tuple[str, ...] | None = None
    # The names that a maximisation has instead, and the cost that its cutoff then stands for.
    when_maximising: Mapping[str, Names] = field(default_factory=dict)
    maximum_cutoff: Callable[[float], float] = operator.neg
    # It misreads the start of a maximisation, and logs the bound with the wrong sign.
    only_minimises: bool = False
    # Corrects what Pyomo made of the way that a solve ended.
    ending: endings.Ending = endings.as_reported
    # Under this name the backend gets arrays, through this module of ours.
    arrays: tuple[str, str] | None = None

    def name(self, role: str) -> str | None:
        return next(iter(getattr(self, role).replace("!", "").split()), None)


DIALECTS = (
    Dialect(
        modules=r"\.highs",
        time_limit="time_limit",
        relative_gap="mip_rel_gap",
        absolute_gap="mip_abs_gap",
        cutoff="objective_bound",
        target="objective_target",
        threads="threads",
        log="log_file",
        search_limits="mip_max_nodes mip_max_stall_nodes mip_max_leaves mip_max_improving_sols",
        patience=math.inf,
        whole_model="solve_relaxation solution_file write_solution_to_file write_model_file "
        "write_model_to_file write_presolved_model_file read_solution_file "
        "mip_improving_solution_file mip_debug_solution_file user_objective_scale user_bound_scale",
        milp_suffixes=("slack",),
        # HiGHS returns solutions beyond this cutoff under either sign, so the looser one counts.
        maximum_cutoff=abs,
        arrays=("highs", "highs"),
    ),
    Dialect(
        modules=r"\.cbc",
        time_limit="sec!onds",
        relative_gap="ratio!Gap",
        absolute_gap="allow!ableGap",
        cutoff="cuto!ff",
        threads="thread!s",
        search_limits="maxN!odes maxSo!lutions maxIt!erations",
        patience=math.inf,
        default_gap=0.0,
        whole_model="inc!rement max!imize min!imize direction mips!tart prio!rityIn export "
        "solu!tion saveS!olution initialS!olve objective!Scale",
        milp_suffixes=("dual", "rc"),
        maximum_cutoff=operator.pos,
        only_minimises=True,
        ending=endings.of_cbc,
    ),
    Dialect(
        modules=r"\.glpk",
        time_limit="tmlim",
        relative_gap="mipgap",
        log="log",
        patience=math.inf,
        default_gap=0.0,
        whole_model="nomip min max check output ranges wlp wmps wfreemps use save objbnd minisat",
        milp_suffixes=(),
        ending=endings.of_glpk,
    ),
    Dialect(
        modules=r"\.scip(?!y)",
        time_limit="limits/time",
        relative_gap="limits/gap",
        absolute_gap="limits/absgap",
        target="limits/primal limits/objectivestop",
        bound_target="limits/dual",
        search_limits="limits/nodes limits/totalnodes limits/stallnodes limits/solutions "
        "limits/bestsol limits/softtime limits/restarts",
        patience=math.inf,
        takes_partial_start=False,
        default_gap=0.0,
        # A long log fills the pipe that Pyomo reads it from, and the solve hangs.
        always={"display/verblevel": 0},
        milp_suffixes=(),
        arrays=("scip_direct", "scip"),
    ),
    Dialect(
        modules=r"\.gurobi",
        time_limit="TimeLimit",
        relative_gap="MIPGap",
        absolute_gap="MIPGapAbs",
        cutoff="Cutoff",
        target="BestObjStop",
        bound_target="BestBdStop",
        threads="Threads",
        log="LogFile",
        patience=LITTLE_PATIENCE,
        whole_model="ResultFile SolFiles InputFile PoolSearchMode PoolSolutions PoolGap PoolGapAbs "
        "LazyConstraints relax_integrality",
        milp_suffixes=("slack",),
    ),
    Dialect(
        modules=r"\.cplex",
        time_limit="timelimit",
        relative_gap="mip_tolerances_mipgap mipgap",
        absolute_gap="mip_tolerances_absmipgap",
        cutoff="mip_tolerances_uppercutoff",
        target="mip_limits_lowerobjstop",
        threads="threads",
        patience=LITTLE_PATIENCE,
        whole_model="mip_tolerances_objdifference mip_tolerances_relobjdifference "
        "relax_integrality output_intsolfileprefix",
        milp_suffixes=("slack",),
        when_maximising={
            "cutoff": "mip_tolerances_lowercutoff",
            "target": "mip_limits_upperobjstop",
        },
        ending=endings.of_cplex,
    ),
    Dialect(
        modules=r"\.xpress",
        time_limit="timelimit maxtime",
        signed_time_limit="maxtime",
        relative_gap="miprelstop mipgap",
        absolute_gap="mipabsstop",
        cutoff="mipabscutoff",
        threads="threads",
        patience=LITTLE_PATIENCE,
        start="warmstart",
        # By default it skips solutions that improve by under 0.01%, and its bound hides that.
        always={"miprelcutoff": 0.0, "mipaddcutoff": 0.0},
        whole_model="mipaddcutoff miprelcutoff",
        milp_suffixes=("slack",),
        ending=endings.of_xpress,
    ),
    # Programs that read AMPL's files report no bound. Their word is all that there is.
    Dialect(modules=r"\.asl$"),
)


def dialect_of(solver: Any) -> Dialect:
    modules = [kind.__module__.lower() for kind in type(solver).__mro__]
    ours = [module for module in modules if module.startswith("pyomo.")]
    for dialect in DIALECTS:
        if any(re.search(dialect.modules, module) for module in ours):
            return dialect
    return Dialect()


def is_among(option: Any, names: Names) -> bool:
    given = _bare(str(option))
    for name in names.split():
        stem, _, rest = _bare(name).partition("!")
        if given.startswith(stem) and (stem + rest).startswith(given):
            return True
    return False


def _bare(name: str) -> str:
    return re.sub(r"[_ ]|^-+", "", name.lower())
