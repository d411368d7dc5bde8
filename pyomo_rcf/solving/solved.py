"""What a solve found, and its translation into Pyomo's results."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError, NoSolutionError
from pyomo.core.base import Constraint, Var
from pyomo.core.staleflag import StaleFlagManager

from pyomo_rcf.certificates.proof import Certificate
from pyomo_rcf.lp.highs import Outcome
from pyomo_rcf.lp.scaling import Units
from pyomo_rcf.modeling.components import active, import_suffixes
from pyomo_rcf.modeling.extract import ExtractedModel
from pyomo_rcf.modeling.versions import SolutionLoader
from pyomo_rcf.search.solve import Round

NOT_ASKED = "no proof was kept. Solve with certify=True"
_CONDITIONS = {
    Outcome.OPTIMAL: TerminationCondition.convergenceCriteriaSatisfied,
    Outcome.CUT_OFF: TerminationCondition.objectiveLimit,
    Outcome.INFEASIBLE: TerminationCondition.provenInfeasible,
    Outcome.UNBOUNDED: TerminationCondition.unbounded,
    Outcome.INFEASIBLE_OR_UNBOUNDED: TerminationCondition.infeasibleOrUnbounded,
    Outcome.OUT_OF_TIME: TerminationCondition.maxTimeLimit,
    Outcome.OUT_OF_WORK: TerminationCondition.iterationLimit,
    Outcome.FAILED: TerminationCondition.unknown,
}
_WORDS = {
    Outcome.CUT_OFF: "stopped at the cutoff or the target",
    Outcome.OUT_OF_TIME: "time limit",
    Outcome.OUT_OF_WORK: "stopped at a limit",
    Outcome.FAILED: "unknown",
}


Values = list[tuple[Any, float]]


@dataclass(frozen=True, eq=False)
class Listing:
    """The best solutions, where more than one was asked for."""

    objectives: list[float]
    # For each after the first, the values that differ from that.
    changes: list[Values]
    # No solution that is not listed is better.
    bound: float


@dataclass(frozen=True, eq=False)
class Solved:
    """For the user's whole model, in its own sense."""

    outcome: Outcome
    values: Values | None = None
    objective: float | None = None
    bound: float | None = None
    # What the backend filled in, by the suffix's name.
    suffixes: dict[str, list[tuple[Any, Any]]] = field(default_factory=dict)
    # By their names in Pyomo's legacy results.
    counts: dict[str, Any] = field(default_factory=dict)
    # The backend solved the user's own model, so its object can be asked about it.
    is_in_place: bool = False
    # The backend's solution loader, if it speaks of that model in the user's units.
    loader: Any = None
    plan: str | None = None
    # Whose bound proves an optimum: "rcf" or "backend".
    closed_by: str | None = None
    # Or why there is none.
    certificate: Certificate | str = NOT_ASKED
    listing: Listing | None = None

    def last_line(self) -> str:
        """For the log."""
        status = _WORDS.get(self.outcome, self.outcome.name.lower().replace("_", " "))
        figures = {"objective": self.objective, "bound": self.bound}
        known = [f", {name} {value:.10g}" for name, value in figures.items() if value is not None]
        who = {"rcf": "rcf", "backend": "The backend"}.get(self.closed_by or "")
        line = f"Status: {status}{''.join(known)}." + (f" {who} closed the gap." if who else "")
        if self.listing is not None:
            count, bound = len(self.listing.objectives), self.listing.bound
            line += f" Solutions listed: {count:,}. The bound on all others is {bound:.10g}."
        if self.outcome in (Outcome.INFEASIBLE, Outcome.INFEASIBLE_OR_UNBOUNDED):
            line += " pyomo_rcf.why_infeasible(model) names the constraints that clash."
        return line

    def results(self, model: Any) -> Results:
        results = Results()
        results.termination_condition = _CONDITIONS[self.outcome]
        if self.values is not None:
            is_optimal = self.outcome is Outcome.OPTIMAL
            results.solution_status = SolutionStatus["optimal" if is_optimal else "feasible"]
        results.incumbent_objective, results.objective_bound = self.objective, self.bound
        results.extra_info.plan, results.extra_info.closed_by = self.plan, self.closed_by
        results.extra_info.certified = isinstance(self.certificate, Certificate)
        if self.listing is not None:
            results.extra_info.objectives = self.listing.objectives
            results.extra_info.unlisted_bound = self.listing.bound
        results.solution_loader = _Loader(model, self)
        return results


class _Loader(SolutionLoader):
    def __init__(self, model: Any, solved: Solved) -> None:
        self._pyomo_model, self._solved = model, solved
        self._id: Any = None

    def get_number_of_solutions(self) -> int:
        return len(self.get_solution_ids())

    def get_solution_ids(self) -> list[Any]:
        solved = self._solved
        if solved.listing is not None:
            return list(range(len(solved.listing.objectives)))
        return (
            [None] * (solved.values is not None)
            if solved.loader is None
            else solved.loader.get_solution_ids()
        )

    def solution(self, solution_id: Any) -> Any:
        own = self._solved.loader
        return (
            super().solution(solution_id)
            if own is None or self._solved.listing
            else own.solution(solution_id)
        )

    def _set_solution_id(self, solution_id: Any) -> Any:
        if solution_id is not None and solution_id not in (ids := self.get_solution_ids()):
            raise ValueError(f"There is no solution {solution_id!r}. The ids are {ids}.")
        earlier, self._id = self._id, solution_id
        return earlier

    def _values(self) -> Values:
        solved = self._solved
        if solved.values is None:
            raise NoSolutionError
        # Of two values for one variable, the later counts.
        return (
            [*solved.values, *solved.listing.changes[self._id - 1]]
            if solved.listing and self._id
            else solved.values
        )

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        values = ComponentMap(self._values())
        if vars_to_load is None:
            return values
        return ComponentMap((var, values.get(var, var.value)) for var in vars_to_load)

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        pairs = self._values() if vars_to_load is None else self.get_vars(vars_to_load).items()
        for var, value in pairs:
            var.set_value(value, skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        if self._solved.loader is not None:
            return self._solved.loader.get_duals(cons_to_load)
        return dict(self._imported("dual", cons_to_load, NoDualsError))

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        if self._solved.loader is not None:
            return self._solved.loader.get_reduced_costs(vars_to_load)
        return ComponentMap(self._imported("rc", vars_to_load, NoReducedCostsError))

    def _imported(self, name: str, wanted: Sequence[Any] | None, error: type) -> list[Any]:
        if name in self._solved.suffixes:
            ids = None if wanted is None else set(map(id, wanted))
            return [
                item for item in self._solved.suffixes[name] if ids is None or id(item[0]) in ids
            ]
        raise error(f"Declare an import Suffix named '{name}' before solving a continuous model.")

    def load_import_suffixes(self) -> None:
        # What an earlier solve left there must not pass for this one's.
        filled = dict(self._solved.suffixes)
        for suffix in import_suffixes(self._pyomo_model):
            suffix.clear()
            suffix.update(filled.pop(suffix.local_name, []))


def counts_of(model: Any, relaxation: ExtractedModel | None) -> dict[str, Any]:
    if relaxation is None:
        variables = [var for var in active(model, Var) if not var.fixed]
        rows, nonzeros = len(active(model, Constraint)), None
        integer = binary = columns = 0
    else:
        problem, variables = relaxation.problem, relaxation.other_variables()
        rows, nonzeros = problem.row_count + len(relaxation.left_out), problem.matrix.nnz
        columns, integer = problem.column_count, int(problem.integer.sum())
        binary = int((problem.integer & (problem.lower >= 0) & (problem.upper <= 1)).sum())
    columns += len(variables)
    integer += sum(var.is_integer() for var in variables)
    return {
        "name": model.name,
        "number_of_constraints": rows,
        "number_of_nonzeros": nonzeros,
        "number_of_variables": columns,
        "number_of_integer_variables": integer,
        "number_of_binary_variables": binary + sum(var.is_binary() for var in variables),
        "number_of_continuous_variables": columns - integer,
    }


def round_line(step: Round, units: Units, seconds: float) -> str:
    def shown(cost: float) -> str:
        return f"{units.objective(cost):.8g}" if math.isfinite(cost) else "-"

    columns = f"{step.columns:,}" if step.columns or step.guess < math.inf else "-"
    gap = "-"
    if math.isfinite(step.incumbent - step.bound):
        size = max(abs(units.objective(step.incumbent)) * units.scale, 1e-10)
        gap = f"{(step.incumbent - step.bound) / size:.2%}"
    return (
        f"round {step.number:<2} guess {shown(step.guess):<11} columns {columns:<7} "
        f"incumbent {shown(step.incumbent):<11} bound {shown(step.bound):<11} "
        f"gap {gap:<7} time {seconds:.2f} s"
    )
