"""The one table of what differs between backends. Nothing else may test a backend's name."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

from pyomo_rcf.backends import endings, pipes, surroundings
from pyomo_rcf.lp.budget import SECOND

# The spellings of one option, separated by spaces. We write the first, and read all, whatever their
# case and underscores. What follows a "!" may be left off, and a "*" stands for any text.
Names = str
# For a backend that is much faster than our trees on all but the easiest models.
LITTLE_PATIENCE = 1.5 * SECOND


@dataclass(frozen=True)
class Dialect:
    """A backend gets no option that it has no name for."""

    # Matches the Pyomo modules that implement it, which covers every interface and subclass.
    modules: str = ""
    time_limit: Names = ""
    # An older time limit, which yields to the other. It is one if negative, and off at zero. If it
    # is positive, the solve goes on until it has a solution, which only the backend itself can do.
    signed_time_limit: Names = ""
    relative_gap: Names = ""
    absolute_gap: Names = ""
    cutoff: Names = ""
    target: Names = ""
    bound_target: Names = ""
    threads: Names = ""
    # A cap on the threads, and how many a setting of them stands for. Under 1 means all.
    thread_limit: Names = ""
    thread_count: Callable[[float], float] = float
    log: Names = ""
    # Options that change only how fast it is, or what it prints. With any other it runs alone.
    harmless: Names = ""
    ignores_bad_options: bool = False
    # The options that it takes from a file or from its library.
    surroundings: surroundings.Reader = surroundings.none
    # What the newer interface calls its clock, its nodes, its iterations, and other counts.
    reports: Names = ""
    # The work that our own trees get on the models that suit them, before it takes over.
    patience: float = 0.0
    # The switch for a start on the newer interfaces. The legacy ones all say `warmstart`.
    start: str = "warmstart_discrete_vars"
    takes_partial_start: bool = True
    default_gap: float = 1e-4
    # Its gap is relative to the smaller of the incumbent and the bound.
    has_strict_gap: bool = False
    # Our own options for it.
    for_cores: Mapping[str, Any] = field(default_factory=dict)
    against_hanging: pipes.Guard = pipes.none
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
        harmless="parallel random_seed presolve mip_root_presolve_only mip_detect_symmetry "
        "mip_allow_restart mip_allow_cut_separation_at_nodes mip_pool_* mip_lp_age_limit "
        "mip_heuristic_* mip_lifting_for_probing mip_pscost_minreliable simplex_*_strategy "
        "simplex_strategy simplex_*_concurrency output_flag log_to_console log_dev_level "
        "log_githash timeless_log mip_report_level mip_min_logging_interval",
        ignores_bad_options=True,
        reports="highs_time mip_node_count simplex_iteration_count ipm_iteration_count "
        "pdlp_iteration_count qp_iteration_count",
        patience=math.inf,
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
        # The hundreds choose a mode, and zero is no threads beside its own.
        thread_count=lambda given: max(1, given % 100),
        harmless="randomC!bcSeed randomS!eed presolve preprocess cuts!OnOff *Cuts gomory clique "
        "knapsack probing mixed flow two lift residual zero passC!uts cutD!epth *Heuristic "
        "heur!isticsOnOff feas!ibilityPump Rins Rens Diving* proximity!Search strat!egy "
        "strong!Branching trust!PseudoCosts node!Strategy log!Level slog!Level timeM!ode",
        ignores_bad_options=True,
        patience=math.inf,
        default_gap=0.0,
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
        harmless="seed presol nopresol intopt cuts gomory mir cover clique fpump proxy first last "
        "mostf drtom pcost dfs bfs bestp bestb primal dual scale noscale steep nosteep",
        patience=math.inf,
        default_gap=0.0,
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
        threads="lp/threads parallel/maxnthreads",
        harmless="parallel/* randomization/* presolving/* separating/* heuristics/* branching/* "
        "propagating/* nodeselection/* conflict/* display/* lp/presolving misc/usesymmetry",
        surroundings=surroundings.of_scip,
        reports="scip_time NNodes",
        patience=math.inf,
        takes_partial_start=False,
        default_gap=0.0,
        has_strict_gap=True,
        against_hanging=pipes.of_scip,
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
        thread_limit="ThreadLimit",
        log="LogFile",
        harmless="ThreadLimit ConcurrentMIP Seed Presolve PrePasses PreDual PreSparsify Aggregate "
        "Symmetry *Cuts *Passes MIPFocus NumericFocus Heuristics RINS NoRelHeur* ImproveStart* "
        "Method NodeMethod VarBranch BranchDir Nodefile* OutputFlag LogToConsole DisplayInterval "
        "LicenseID WLS* CS* Cloud* Server* ComputeServer TokenServer TSPort UserName",
        surroundings=surroundings.of_gurobi,
        reports="gurobi_time NodeCount IterCount BarIterCount",
        patience=LITTLE_PATIENCE,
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
        harmless="parallel randomseed preprocessing_* mip_cuts_* mip_limits_cutpasses emphasis_* "
        "mip_limits_cutsfactor mip_strategy_* lpmethod *display mip_interval workdir workmem",
        surroundings=surroundings.of_cplex,
        patience=LITTLE_PATIENCE,
        milp_suffixes=("slack",),
        when_maximising={
            "cutoff": "mip_tolerances_lowercutoff",
            "target": "mip_limits_upperobjstop",
        },
        ending=endings.of_cplex,
    ),
    Dialect(
        modules=r"\.xpress",
        time_limit="timelimit",
        signed_time_limit="maxtime",
        relative_gap="miprelstop mipgap",
        absolute_gap="mipabsstop",
        cutoff="mipabscutoff",
        threads="threads mipthreads",
        harmless="*threads randomseed presolve presolvepasses mippresolve symmetry *cuts cutfreq "
        "cutstrategy cutdepth cutfactor *cutselect heur* numericalemphasis defaultalg "
        "varselection nodeselection outputlog miplog lplog",
        surroundings=surroundings.of_xpress,
        reports="xpress_time node_count simplex_iterations barrier_iterations",
        patience=LITTLE_PATIENCE,
        start="warmstart",
        # By default it skips solutions that improve by under 0.01%, and its bound hides that.
        for_cores={"miprelcutoff": 0.0, "mipaddcutoff": 0.0},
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
        is_short_for = given.startswith(stem) and (stem + rest).startswith(given)
        if is_short_for or ("*" in stem and fnmatchcase(given, stem)):
            return True
    return False


def _bare(name: str) -> str:
    return re.sub(r"[_ ]|^-+", "", name.lower())
