"""SCIP from arrays, with a handler that tightens global bounds. Only this imports PySCIPOpt."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyscipopt
from pyomo.common.gc_manager import PauseGC
from pyscipopt.scip import Expr, ExprCons, Term

from pyomo_rcf.backends.backend import Backend
from pyomo_rcf.errors import RCFError
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.highs import Answer, Outcome, constant_answer
from pyomo_rcf.proof.problem import Floats, Problem
from pyomo_rcf.search.goal import Goal
from pyomo_rcf.search.paper import FIRST_GAP, Watcher

_OUTCOMES = {
    "optimal": Outcome.OPTIMAL,
    "gaplimit": Outcome.OPTIMAL,
    "infeasible": Outcome.INFEASIBLE,
    "unbounded": Outcome.UNBOUNDED,
    "inforunbd": Outcome.INFEASIBLE_OR_UNBOUNDED,
    "timelimit": Outcome.OUT_OF_TIME,
    "nodelimit": Outcome.OUT_OF_WORK,
    "totalnodelimit": Outcome.OUT_OF_WORK,
    "stallnodelimit": Outcome.OUT_OF_WORK,
    "sollimit": Outcome.OUT_OF_WORK,
    "bestsollimit": Outcome.OUT_OF_WORK,
    "primallimit": Outcome.OUT_OF_WORK,
    "duallimit": Outcome.OUT_OF_WORK,
    "memlimit": Outcome.OUT_OF_WORK,
    "restartlimit": Outcome.OUT_OF_WORK,
}
RUNS_GUESSES, TAKES_WATCHER = False, True
_MOST_POINTS = 3
_SMALLEST_GAP = 1e-9


def refused_option(options: Mapping[str, Any]) -> None:
    """It raises instead, as SCIP does alone."""
    _configured(options)


def _configured(options: Mapping[str, Any]) -> Any:
    scip = pyscipopt.Model()
    scip.hideOutput()
    for name, value in options.items():
        try:
            scip.setParam(name, value)
        except (LookupError, ValueError, TypeError) as error:
            raise RCFError(
                f"SCIP rejects the option {name}={value!r}. Correct or remove it."
            ) from error
    return scip


def solve_core(
    backend: Backend,
    core: Problem,
    goal: Goal,
    start: Floats | None,
    *,
    is_whole: bool,
    watcher: Watcher | None = None,
) -> Answer:
    if not core.column_count:
        return constant_answer(core)
    budget, streams = backend.budget, backend.log.for_backend
    scip = _configured(backend.settings.options(goal))
    if streams:
        scip.redirectOutput()
        scip.hideOutput(False)
    with PauseGC():
        variables = _pass_problem(scip, core, budget)
    if goal.cutoff < math.inf:
        scip.setObjlimit(goal.cutoff)
    if start is not None:
        is_given = ~np.isnan(start)
        solution = scip.createSol() if is_given.all() else scip.createPartialSol()
        for j in np.flatnonzero(start if is_given.all() else is_given):
            solution[variables[j]] = start[j]
        scip.addSol(solution)
    handler = _Rechecker(watcher, core, variables, budget) if watcher else None
    if handler:
        scip.includeEventhdlr(handler, "rcf", "checks the stored duals as the gap closes")
    scip.setParam("limits/time", min(scip.getParam("limits/time"), max(0, budget.seconds_left)))
    with backend.log.catching_stdout():
        scip.optimize()
    budget.charge(0, 0, scip.getNTotalNodes(), 0.0)
    if handler and handler.failure:
        raise handler.failure
    points = tuple(_point(scip, found, variables) for found in scip.getSols()[:_MOST_POINTS])
    if handler and handler.is_proven:
        return Answer(Outcome.OPTIMAL, scip.getPrimalbound(), points)
    # SCIP takes Ctrl-C for itself while it runs.
    if scip.getStatus() == "userinterrupt":
        raise KeyboardInterrupt
    bound = scip.getDualbound()
    bound = bound if abs(bound) < scip.infinity() else -math.inf
    return Answer(_OUTCOMES.get(scip.getStatus(), Outcome.FAILED), bound, points)


def _pass_problem(scip: Any, core: Problem, budget: Budget) -> list[Any]:
    def finite(bounds: Floats) -> list[float | None]:
        return [bound if math.isfinite(bound) else None for bound in bounds.tolist()]

    is_binary = (core.lower == 0) & (core.upper == 1)
    kinds = np.where(core.integer, np.where(is_binary, "B", "I"), "C").tolist()
    columns = zip(kinds, finite(core.lower), finite(core.upper), core.cost.tolist(), strict=True)
    variables = [scip.addVar(vtype=kind, lb=low, ub=high, obj=c) for kind, low, high, c in columns]
    scip.addObjoffset(core.offset)
    terms, rows = list(map(Term, variables)), core.matrix.tocsr()
    for i, sides in enumerate(zip(finite(core.row_lower), finite(core.row_upper), strict=True)):
        budget.check()
        span = slice(rows.indptr[i], rows.indptr[i + 1])
        used = map(terms.__getitem__, rows.indices[span].tolist())
        if sides != (None, None):
            body = Expr(dict(zip(used, rows.data[span].tolist(), strict=True)))
            scip.addCons(ExprCons(body, *sides))
    return variables


def _point(scip: Any, solution: Any, variables: list[Any]) -> Floats:
    return np.array([scip.getSolVal(solution, var) for var in variables])


class _Rechecker(pyscipopt.Eventhdlr):
    """Calls the watcher when the gap reaches 1%, and again each time that it halves."""

    def __init__(
        self, watcher: Watcher, core: Problem, variables: list[Any], budget: Budget
    ) -> None:
        self._watcher, self._core, self._variables, self._budget = watcher, core, variables, budget
        self._next_gap = FIRST_GAP
        self.is_proven = False
        self.failure: BaseException | None = None

    def eventinit(self) -> None:
        self.model.catchEvent(pyscipopt.SCIP_EVENTTYPE.NODEFOCUSED, self)

    def eventexec(self, event: Any) -> None:
        scip = self.model
        gap = scip.getGap()
        if gap > self._next_gap or self.is_proven or self.failure or not scip.getNSols():
            return
        while self._next_gap >= gap:
            self._next_gap = self._next_gap / 2 if self._next_gap > _SMALLEST_GAP else -1.0
        try:
            incumbent = _point(scip, scip.getBestSol(), self._variables)
            bounds = self._watcher(incumbent, scip.getDualbound())
            self.is_proven = bounds is None or not self._tighten(*bounds)
        except BaseException as failure:
            # An exception cannot pass through SCIP's own frames.
            self.failure = failure
        if self.is_proven or self.failure:
            scip.interruptSolve()

    def _tighten(self, lower: Floats, upper: Floats) -> bool:
        """Say whether any point is left."""
        scip = self.model
        for moved, values, tighten in (
            (lower > self._core.lower, lower, scip.tightenVarLbGlobal),
            (upper < self._core.upper, upper, scip.tightenVarUbGlobal),
        ):
            for j in np.flatnonzero(moved).tolist():
                var = scip.getTransformedVar(self._variables[j])
                # Presolve may have replaced it by a sum of others.
                if var.getStatus() in ("COLUMN", "LOOSE"):
                    is_infeasible, is_tightened = tighten(var, values[j])
                    if is_infeasible:
                        return False
                    self._budget.current.fixed += is_tightened
        return True
