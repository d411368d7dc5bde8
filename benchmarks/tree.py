"""The paper's Tables 1 and 2 with SCIP: stored duals checked again inside one search tree."""

from __future__ import annotations

import statistics
import time

from pyomo.contrib.solver.common.factory import SolverFactory

from benchmarks import harness
from benchmarks.instances import Instance
from pyomo_rcf.backends.backend import Backend
from pyomo_rcf.backends.log import Log
from pyomo_rcf.backends.scip import solve_core
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.highs import Outcome
from pyomo_rcf.modeling.extract import extract
from pyomo_rcf.search.goal import Goal

STRATEGIES = {
    "arcf": {"strategy": "paper", "method": "arcf"},
    "strong": {"strategy": "paper", "method": "strong"},
}
RUNS = "default", "idle handler", *STRATEGIES
# The other runs get this many times the limit that selects the instances.
_ALLOWANCE = 2


def solve(instance: Instance, run: str, time_limit: float) -> dict:
    model = instance.build()
    options = {"limits/time": time_limit}
    start = time.perf_counter()
    if run in STRATEGIES:
        results = SolverFactory(
            "rcf", backend="scip_direct", rel_gap=0, backend_options=options, **STRATEGIES[run]
        ).solve(model, raise_exception_on_nonoptimal_result=False, load_solutions=False)
        seconds = time.perf_counter() - start
        harness.require_our_search(results.extra_info.plan)
        is_optimal = results.solution_status.name == "optimal"
        objective, phases = results.incumbent_objective, results.extra_info.phases
        problem = extract(model, Budget()).problem
    else:
        backend = Backend(SolverFactory("scip_direct"), options, {}, Log())
        budget = backend.budget
        problem = extract(model, budget).problem
        watcher = None if run == "default" else lambda *_: (problem.lower, problem.upper)
        with budget.phase("backend"):
            answer = solve_core(backend, problem, Goal(0, 0), None, is_whole=True, watcher=watcher)
        seconds = time.perf_counter() - start
        is_optimal, phases = answer.outcome is Outcome.OPTIMAL, budget.phases
        objective = problem.objective(answer.points[0]) if answer.points else None
    tree = phases.get("backend")
    is_binary = problem.integer & (problem.lower >= 0) & (problem.upper <= 1)
    return {
        "binary": bool(is_binary.all()),
        "seconds": round(seconds, 2),
        "nodes": tree.nodes if tree else 0,
        "tightened": tree.fixed if tree else 0,
        "optimal": is_optimal,
        "objective": objective,
        "wrong": is_optimal and not instance.is_optimum(objective),
    }


def report(rows: dict[str, dict[str, dict]]) -> str:
    def cell(record: dict) -> str:
        mark = "" if record["optimal"] else " (limit)"
        return f"{record['seconds']:.1f}{mark} / {record['nodes']:,}"

    table = [[name, *(cell(row[run]) for run in RUNS)] for name, row in rows.items()]
    return harness.table(["s / nodes", *RUNS], table)


def means_report(rows: dict[str, dict[str, dict]]) -> str:
    def cell(mean, run: str) -> str:
        seconds = mean(row[run]["seconds"] for row in rows.values())
        return f"{seconds:.1f} / {mean(max(1, row[run]['nodes']) for row in rows.values()):,.0f}"

    means = {"**arithmetic mean**": statistics.fmean, "**geometric mean**": harness.geometric_mean}
    table = [[title, *(cell(mean, run) for run in RUNS)] for title, mean in means.items()]
    return harness.table(["s / nodes", *RUNS], table)


def main() -> None:
    parser = harness.parser(__doc__, suites=["paper", "wide"])
    parser.add_argument("--time-limit", type=float, default=60)
    arguments = parser.parse_args()
    records, rows, unsolved = harness.Records(arguments.csv), {}, []
    for instance in harness.selected(arguments):
        if not records.measure(instance, "default", solve, "default", arguments.time_limit)[
            "optimal"
        ]:
            unsolved.append(instance.name)
            continue
        limit = _ALLOWANCE * arguments.time_limit
        rows[instance.name] = {
            run: records.measure(instance, run, solve, run, limit) for run in RUNS
        }
    if rows:
        print(report(rows), means_report(rows))
    print("Not solved by default SCIP:", ", ".join(unsolved))
    if wrong := [name for name, row in rows.items() if any(r["wrong"] for r in row.values())]:
        raise SystemExit(f"not the published optimum: {', '.join(wrong)}")


if __name__ == "__main__":
    main()
