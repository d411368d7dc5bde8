"""LPs and MILPs from arrays. The one module that imports highspy."""

from __future__ import annotations

import math
import struct
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from time import perf_counter
from typing import Any, Protocol, TypeVar

import highspy
import numpy as np

from pyomo_rcf.errors import RCFError
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.scaling import row_factors, with_scaled_rows
from pyomo_rcf.lp.threads import on_own_thread
from pyomo_rcf.proof.problem import Core, Floats, Indices, Mask, Problem
from pyomo_rcf.proof.tolerances import SOLVER_FEASIBILITY

T = TypeVar("T")


class Outcome(Enum):
    OPTIMAL = auto()
    CUT_OFF = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    INFEASIBLE_OR_UNBOUNDED = auto()
    OUT_OF_TIME = auto()
    OUT_OF_WORK = auto()
    FAILED = auto()
    # Between two turns.
    UNFINISHED = auto()


_Status = highspy.HighsModelStatus
_OUTCOMES = {
    _Status.kOptimal: Outcome.OPTIMAL,
    _Status.kObjectiveBound: Outcome.CUT_OFF,
    _Status.kInfeasible: Outcome.INFEASIBLE,
    _Status.kUnbounded: Outcome.UNBOUNDED,
    _Status.kUnboundedOrInfeasible: Outcome.INFEASIBLE_OR_UNBOUNDED,
    _Status.kTimeLimit: Outcome.OUT_OF_TIME,
    _Status.kInterrupt: Outcome.OUT_OF_TIME,
    _Status.kIterationLimit: Outcome.OUT_OF_WORK,
    _Status.kSolutionLimit: Outcome.OUT_OF_WORK,
    _Status.kObjectiveTarget: Outcome.OUT_OF_WORK,
}
_Place = highspy.HighsBasisStatus
_PLACES = np.array([_Place.kLower, _Place.kUpper, _Place.kBasic], dtype=object)
_FEASIBLE = 2
# HiGHS scales and unscales an LP on every run, which is wasted on entries this close in size.
_WELL_SCALED = 1e-2, 1e5
_DROPPED_BY_DEFAULT = 1e-9
_NO_LIMIT = 2**31 - 1


@dataclass(frozen=True, eq=False)
class Basis:
    """Which columns and rows are basic. HiGHS repairs one that has too few or too many."""

    columns: Mask
    rows: Mask

    def in_core(self, core: Core) -> Basis:
        return Basis(self.columns[core.columns], self.rows[core.rows])

    def in_whole(self, core: Core) -> Basis:
        whole = Basis(np.zeros(len(core.fixed_values), bool), np.ones(core.full_row_count, bool))
        whole.columns[core.columns], whole.rows[core.rows] = self.columns, self.rows
        return whole


class _Model:
    def __init__(self, problem: Problem, budget: Budget, options: Mapping[str, Any]) -> None:
        self._budget = budget
        self._highs = highspy.Highs()
        self._options: dict[str, Any] = {}
        self._row_factors = row_factors(problem)
        problem = with_scaled_rows(problem, self._row_factors)
        matrix = problem.matrix
        self.set(output_flag=False, large_matrix_value=math.inf)
        # This option also changes HiGHS's search, so it is set only to save an entry.
        if abs(matrix.data).min(initial=1) <= _DROPPED_BY_DEFAULT:
            self.set(small_matrix_value=1e-12)
        # What it prints is decided when it runs.
        self.set(**{**options, "output_flag": False})
        self._highs.passModel(
            problem.column_count,
            problem.row_count,
            matrix.nnz,
            int(highspy.MatrixFormat.kColwise),
            int(highspy.ObjSense.kMinimize),
            problem.offset,
            problem.cost,
            problem.lower,
            problem.upper,
            problem.row_lower,
            problem.row_upper,
            matrix.indptr,
            matrix.indices,
            matrix.data,
            problem.integer.astype(np.int32),
        )

    def set(self, **options: Any) -> None:
        for name, value in options.items():
            if self._options.get(name) != value:
                _set_option(self._highs, name, value)
                self._options[name] = value

    def _info(self, name: str) -> Any:
        return self._highs.getInfoValue(name)[1]

    def _timed(self, call: Callable[[], T]) -> T:
        started = perf_counter()
        value = on_own_thread(call, self._budget)
        self._budget.charge(0, 0, 0, perf_counter() - started)
        return value

    def _run(self) -> Outcome:
        seconds_left = self._budget.seconds_left
        if seconds_left <= 0:
            return Outcome.OUT_OF_TIME
        if seconds_left < math.inf:
            # HiGHS's clock runs on across all runs of one object.
            self.set(time_limit=self._highs.getRunTime() + seconds_left)
        self._timed(self._highs.run)
        self.iterations = max(0, self._info("simplex_iteration_count"))
        self._budget.charge(1, self.iterations, max(0, self._info("mip_node_count")), 0.0)
        return _OUTCOMES.get(self._highs.getModelStatus(), Outcome.FAILED)


class _Meter:
    """Counts the work of a simplex run as it goes. The figures are fitted to its seconds."""

    def __init__(self, budget: Budget) -> None:
        self._budget, self._counted, self._an_iteration = budget, 0, 0.0

    def start(self, rows: int, columns: int, entries: int) -> None:
        size = entries / 10 + columns + rows
        self._budget.work += 100 + size / 10
        # An iteration of a very large LP touches little of it.
        size += 10 * rows
        self._counted, self._an_iteration = 0, 10 + min(size / 150, math.sqrt(size))

    def count(self, iterations: int) -> None:
        self._budget.work += max(0, iterations - self._counted) * self._an_iteration
        self._counted = iterations

    def stops_at(self, iterations: int) -> bool:
        self.count(iterations)
        return self._budget.must_stop()


class LinearProgram(_Model):
    """The LP relaxation of a problem with at least one column, kept warm between runs."""

    def __init__(
        self,
        problem: Problem,
        budget: Budget,
        long_running: bool = False,
        cost_size: float | None = None,
        **options: Any,
    ) -> None:
        # HiGHS's dual tolerance is absolute, so very small or large costs are brought near one.
        typical = np.median(abs(problem.cost[problem.cost != 0])) if problem.cost.any() else 1.0
        typical = cost_size or typical
        self._scale = 1.0 if 1e-2 < typical < 1e5 else 2.0 ** -round(math.log2(typical))
        scaled = problem.relaxed().with_objective(
            problem.cost * self._scale, problem.offset * self._scale
        )
        sizes = abs(problem.matrix.data)
        if ((sizes >= _WELL_SCALED[0]) & (sizes <= _WELL_SCALED[1])).all():
            options = {"simplex_scale_strategy": 0, **options}
        super().__init__(scaled, budget, {"threads": 1, "presolve": "off", **options})
        self.iterations = 0
        self._solution: Any = None
        # A callback that held this object would keep it from being freed.
        self._meter = meter = _Meter(budget)
        if long_running:
            self._highs.cbSimplexInterrupt.subscribe(
                lambda event: event.interrupt(
                    meter.stops_at(event.data_out.simplex_iteration_count)
                )
            )

    def solve(self, stop_above: float = math.inf, iterations: int = _NO_LIMIT) -> Outcome:
        self.set(objective_bound=stop_above * self._scale, simplex_iteration_limit=iterations)
        highs = self._highs
        self._meter.start(highs.getNumRow(), highs.getNumCol(), highs.getNumNz())
        outcome = self._run()
        self._meter.count(self.iterations)
        self._solution = highs.getSolution()
        return outcome

    def forget_basis(self) -> None:
        self._highs.clearSolver()

    def objective(self) -> float:
        return float(self._highs.getObjectiveValue()) / self._scale

    def point(self) -> Floats:
        return _floats(self._solution.col_value)

    def duals(self) -> Floats | None:
        if not self._solution.dual_valid:
            return None
        return self._unscaled(_floats(self._solution.row_dual) / self._scale)

    def ray(self) -> Floats | None:
        _, exists, ray = self._timed(self._highs.getDualRay)
        return self._unscaled(ray) if exists else None

    def _unscaled(self, multipliers: Floats) -> Floats:
        return multipliers if self._row_factors is None else multipliers * self._row_factors

    def basis(self) -> Basis:
        columns = np.zeros(self._highs.getNumCol(), bool)
        rows = np.zeros(self._highs.getNumRow(), bool)
        if (basic := self.basic_variables()) is not None:
            columns[basic[basic >= 0]] = True
            rows[-1 - basic[basic < 0]] = True
        return Basis(columns, rows)

    def basic_variables(self) -> Indices | None:
        """In the tableau's row order: a column's number, or minus one minus a row's."""
        if not self._highs.getNumNz():
            return None
        status, basic = self._highs.getBasicVariables()
        return basic if status == highspy.HighsStatus.kOk else None

    def tableau(self, columns: Indices) -> Floats:
        """One line a column: how fast the basic columns fall, and the basic rows rise, with it."""
        line = self._highs.getReducedColumn
        lines = np.array(self._timed(lambda: [line(column)[1] for column in columns.tolist()]))
        if self._row_factors is not None and (basic := self.basic_variables()) is not None:
            lines[:, basic < 0] /= self._row_factors[-1 - basic[basic < 0]]
        return lines

    def start_from(self, basis: Basis, at_upper: Mask) -> None:
        start = highspy.HighsBasis()
        start.col_status = _PLACES[np.where(basis.columns, 2, at_upper)].tolist()
        start.row_status = _PLACES[2 * basis.rows].tolist()
        start.alien = True
        self._timed(lambda: self._highs.setBasis(start))

    def set_bounds(self, columns: Indices, lower: Floats, upper: Floats) -> None:
        self._highs.changeColsBounds(len(columns), columns, lower, upper)

    def set_bound(self, column: int, lower: float, upper: float) -> None:
        self._highs.changeColBounds(column, lower, upper)

    def set_sides(self, lower: Floats, upper: Floats) -> None:
        factors = 1.0 if self._row_factors is None else self._row_factors
        # Older versions of highspy change one row at a time.
        for row, sides in enumerate(zip(factors * lower, factors * upper, strict=True)):
            self._highs.changeRowBounds(row, *sides)

    def set_costs(self, costs: Floats, columns: Indices | None = None) -> None:
        columns = np.arange(len(costs)) if columns is None else columns
        self._highs.changeColsCost(len(costs), columns, costs * self._scale)

    def add_columns(self, added: Problem) -> None:
        """They have entries only in the rows that the LP began with."""
        matrix = added.matrix
        self._highs.addCols(
            added.column_count,
            added.cost * self._scale,
            added.lower,
            added.upper,
            matrix.nnz,
            matrix.indptr[:-1],
            matrix.indices,
            matrix.data
            if self._row_factors is None
            else matrix.data * self._row_factors[matrix.indices],
        )

    def add_rows(self, matrix: Any, upper: Floats) -> None:
        lower, starts = np.full(len(upper), -np.inf), matrix.indptr[:-1]
        self._highs.addRows(
            len(upper), lower, upper, matrix.nnz, starts, matrix.indices, matrix.data
        )
        if self._row_factors is not None:
            self._row_factors = np.r_[self._row_factors, np.ones(len(upper))]


@dataclass(frozen=True, eq=False)
class Answer:
    """How a MILP solve ended, the bound that it proved and its solutions, best first."""

    outcome: Outcome
    bound: float = -math.inf
    points: tuple[Floats, ...] = ()


class Watcher(Protocol):
    """Follows a MILP solve, from the thread that it runs on."""

    def look(self, nodes: int, best: float, bound: float) -> None:
        """Called now and then. It may block, and the search then goes on as if it had not."""

    def take(self, point: Floats) -> None:
        """Each solution that is better than those before."""

    def offer(self) -> Floats | None:
        """A solution from elsewhere."""


def refused_option(options: Mapping[str, Any]) -> str | None:
    """The first that HiGHS does not take."""
    highs = highspy.Highs()
    for name, value in options.items():
        highs.silent()
        try:
            # To set a log file would already create it.
            _set_option(highs, name, value[:0] if name == "log_file" else value)
        except (RCFError, TypeError):
            return name
    return None


def _set_option(highs: Any, name: str, value: Any) -> None:
    if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
        raise RCFError(f"HiGHS rejects the option {name}={value!r}. Correct or remove it.")


def tuning_for(core: Problem) -> dict[str, Any]:
    """HiGHS's options for a core. What pays on knapsack rows only costs time on set rows."""
    if not core.is_set_model:
        return {}
    return {
        "mip_allow_restart": False,
        "mip_allow_cut_separation_at_nodes": False,
        "mip_pscost_minreliable": 0,
        "mip_heuristic_run_rins": False,
        "mip_heuristic_run_rens": False,
        "mip_heuristic_run_root_reduced_cost": False,
        "mip_heuristic_run_feasibility_jump": False,
    }


def constant_answer(problem: Problem) -> Answer:
    """For a problem with no columns, which solvers refuse."""
    if np.maximum(problem.row_lower, -problem.row_upper).max(initial=0) > SOLVER_FEASIBILITY:
        return Answer(Outcome.INFEASIBLE)
    return Answer(Outcome.OPTIMAL, problem.offset, (np.empty(0),))


class MixedProgram(_Model):
    def hurry(self) -> None:
        """From another thread. Presolve asks no callback, but it does read the clock."""
        self.set(time_limit=0.0)

    def solve(
        self, start: Floats | None, watcher: Watcher, log: Callable[[str], None] | None
    ) -> Answer:
        self.set(mip_improving_solution_save=True)
        highs, budget = self._highs, self._budget
        has_file = bool(self._options.get("log_file"))
        self.set(output_flag=log is not None or has_file, log_to_console=False)
        if log is not None:
            highs.cbLogging.subscribe(lambda event: log(event.message))

        def poll(event: Any) -> None:
            now = event.data_out
            watcher.look(now.mip_node_count, now.mip_primal_bound, now.mip_dual_bound)
            event.interrupt(budget.seconds_left <= 0)

        def ask(event: Any) -> None:
            if (point := watcher.offer()) is not None:
                event.data_in.setSolution(point)

        highs.cbMipInterrupt.subscribe(poll)
        highs.cbMipUserSolution.subscribe(ask)
        highs.cbMipImprovingSolution.subscribe(
            lambda event: watcher.take(np.array(event.data_out.mip_solution))
        )
        if start is not None:
            given = np.flatnonzero(~np.isnan(start))
            highs.setSolution(len(given), given, start[given])
        outcome = self._run()
        points = [_floats(saved.col_value) for saved in reversed(highs.getSavedMipSolutions())]
        if self._info("primal_solution_status") == _FEASIBLE:
            points.insert(0, _floats(highs.getSolution().col_value))
        bound = -math.inf
        if highs.getInfo().valid and self._info("mip_node_count") >= 0:
            bound = self._info("mip_dual_bound")
        elif outcome is Outcome.OPTIMAL:
            bound = highs.getObjectiveValue()
        return Answer(outcome, bound, tuple(points))


def _floats(values: Any) -> Floats:
    # About three times as fast as np.array on the lists that highspy returns.
    return np.frombuffer(bytearray(struct.pack(f"{len(values)}d", *values)))
