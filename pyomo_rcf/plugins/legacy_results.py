"""Fill in Pyomo's legacy results as its own legacy solvers do."""

from __future__ import annotations

import math
from typing import Any

from pyomo.core.base import NumericLabeler, Objective, SymbolMap, TextLabeler, minimize
from pyomo.core.base.PyomoModel import ModelSolution, ModelSolutions
from pyomo.opt import Solution, SolutionStatus, SolverStatus, TerminationCondition
from pyomo.opt.results.container import UndefinedData
from pyomo.opt.results.solution import SolutionSet

from pyomo_rcf.backends.replies import Reply
from pyomo_rcf.lp.highs import Outcome
from pyomo_rcf.modeling.components import active, all_variables, is_kernel
from pyomo_rcf.solving.solved import Solved

_WITH_WARNING = Outcome.INFEASIBLE, Outcome.UNBOUNDED, Outcome.INFEASIBLE_OR_UNBOUNDED
# If the backend has solved the user's own model, these are better in its words.
_THEIRS_FIRST = "Message", "Termination message", "User time", "System time", "Number of solutions"


def describe(legacy: Any, results: Any, solved: Solved, last_reply: Reply | None) -> None:
    solver, problem = legacy.solver, legacy.problem
    solver.name, solver.return_code, solver.error_rc = results.solver_name, 0, 0
    solver.time = solver.wallclock_time = solver.wall_time = results.timing_info.wall_time
    solver.user_time = solver.system_time = results.timing_info.wall_time
    solver.message = solver.termination_message
    problem.number_of_solutions = results.solution_loader.get_number_of_solutions()
    solver.plan, solver.closed_by = solved.plan, solved.closed_by
    solver.certified = results.extra_info.certified
    legacy.timing_info, legacy._smap_id = results.timing_info.value(), None
    for name, count in solved.counts.items():
        setattr(problem, name, count)
    phases = results.extra_info.phases.values()
    nodes, iterations = sum(p.nodes for p in phases), sum(p.iterations for p in phases)
    if last_reply is not None and last_reply.legacy is not None:
        details = last_reply.legacy.solver(0)
        nodes += _count(details.statistics.branch_and_bound.number_of_created_subproblems)
        iterations += _count(getattr(details.statistics.black_box, "number_of_iterations", 0))
        if solved.is_in_place:
            _take_over(details, solver(0))
            _take_over(last_reply.legacy.problem(0), problem(0))
        # The newer interface has one word for the limits on nodes and on iterations.
        is_node_limit = details.termination_condition == TerminationCondition.maxEvaluations
        if is_node_limit and solved.outcome is Outcome.OUT_OF_WORK:
            solver.termination_condition = details.termination_condition
    tree = solver.statistics.branch_and_bound
    tree.number_of_created_subproblems = tree.number_of_bounded_subproblems = nodes
    solver.statistics.black_box.number_of_iterations = iterations
    if solved.outcome in _WITH_WARNING or (solved.outcome is Outcome.FAILED and solved.values):
        solver.status = SolverStatus.warning
    if solved.outcome is Outcome.CUT_OFF and solved.values is None:
        side, worst = ("upper", math.inf) if problem.sense == minimize else ("lower", -math.inf)
        setattr(problem, f"{side}_bound", worst)


def _count(reported: Any) -> int:
    return int(reported) if str(reported).isdigit() else 0


def _take_over(theirs: Any, ours: Any) -> None:
    for name in theirs:
        if not isinstance(theirs[name], UndefinedData) and (
            name in _THEIRS_FIRST or name not in ours
        ):
            ours[name] = theirs[name]


def attach(legacy: Any, solution: Any, model: Any, solved: Solved, has_names: bool) -> None:
    """Keep the solution in the results, for ``load_from`` or a kernel model's ``load_solution``."""
    symbols = SymbolMap(TextLabeler() if has_names else NumericLabeler("x"))
    for var, value in solved.values or ():
        solution.variable[symbols.getSymbol(var)] = {"Value": value}
    for objective in active(model, Objective) if solved.objective is not None else ():
        solution.objective[symbols.getSymbol(objective)] = {"Value": solved.objective}
    for name, items in solved.suffixes.items():
        for component, value in items:
            is_variable = getattr(component, "is_variable_type", bool)()
            entries, symbol = solution.constraint, symbols.getSymbol(component)
            if is_variable and symbol not in (entries := solution.variable):
                continue
            entries.setdefault(symbol, {})[name[0].upper() + name[1:]] = value
    legacy.solution.insert(solution)
    legacy._smap = solution.symbol_map = symbols
    legacy._smap_id = id(symbols)


class BestFirst(SolutionSet):
    """Pyomo's own counts from one, but ``load_from`` from zero, and so would load the worst."""

    def __call__(self, i: int = 0) -> Any:
        return self[i]


def attach_list(legacy: Any, first: Any, model: Any, solved: Solved) -> None:
    """By the variables' names, so that ``load_from`` takes the results more than once."""
    listing, symbols = solved.listing, SymbolMap()
    assert listing is not None and solved.values is not None
    names = {id(var): var.name for var, _ in solved.values}
    objective = active(model, Objective)[0]
    if is_kernel(model):
        symbols.addSymbols(
            [(objective, objective.name), *((var, var.name) for var, _ in solved.values)]
        )
    object.__setattr__(legacy.solution, "__class__", BestFirst)
    best = {names[id(var)]: {"Value": value} for var, value in solved.values}
    for value, changes in zip(listing.objectives, [[], *listing.changes], strict=True):
        solution = Solution() if len(legacy.solution) else first
        if solution is not first:
            solution.status = SolutionStatus.feasible
        solution._cuid = False
        if is_kernel(model):
            solution.symbol_map = symbols
        solution.objective[objective.name] = {"Value": value}
        solution.variable.update(best)
        solution.variable.update((names[id(var)], {"Value": own}) for var, own in changes)
        legacy.solution.insert(solution)
    legacy.solver.unlisted_bound = listing.bound


def register_solution(model: Any, status: Any) -> None:
    """Makes ``model.solutions.store_to``, and so ``pyomo solve``, report the model's values."""
    if isinstance(solutions := getattr(model, "solutions", None), ModelSolutions):
        solutions.clear(clear_symbol_maps=False)
        # store_to raises for a variable with no value, such as an unused one.
        if all(var.value is not None for var in all_variables(model)):
            solutions.solutions.append(ModelSolution())
            solutions[0].status, solutions.index = status, 0
