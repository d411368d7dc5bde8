"""`strong` on one worker and on two, against the plain loop and Pyomo's `obbt_analysis`."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable

import pyomo.environ as pyo
from pyomo.contrib.alternative_solutions import obbt_analysis

from benchmarks import harness
from benchmarks.instances import Instance
from benchmarks.plain_loop import PlainLoop
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.modeling.extract import extract
from pyomo_rcf.proof.cutoff import limit_for

ABOVE = 0.002
_LONG_RUN_SECONDS = 1
_REPEATS, _REPEAT_BELOW_SECONDS = 3, 8


def _median_run(run: Callable[[], tuple[dict, set]]) -> tuple[dict, set]:
    runs = [run()]
    if runs[0][0]["seconds"] < _REPEAT_BELOW_SECONDS:
        runs += [run() for _ in range(_REPEATS - 1)]
    return sorted(runs, key=lambda pair: pair[0]["seconds"])[len(runs) // 2]


def _plain(model, cutoff: float) -> tuple[dict, set]:
    relaxation = extract(model, Budget())
    problem = relaxation.problem
    start = time.perf_counter()
    loop = PlainLoop(problem, limit_for(problem, cutoff, "ties", 1e-6))
    fixed = loop.run() & (problem.lower < problem.upper)
    record = {"seconds": time.perf_counter() - start, "lps": loop.lps}
    record["iterations"] = loop.iterations
    return record, {id(relaxation.variables[j]) for j in fixed.nonzero()[0]}


def _strong(model, cutoff: float, workers: int) -> tuple[dict, set]:
    start = time.perf_counter()
    with pyo.TransformationFactory("rcf.fix").apply_to(
        model, method="strong", cutoff=cutoff, workers=workers
    ) as result:
        record = {"seconds": time.perf_counter() - start, "read": result.phases["read"].seconds}
        for count in "lps", "iterations", "highs_seconds":
            record[count] = sum(getattr(phase, count) for phase in result.phases.values())
        return record, set(map(id, result.fixed))


def compare(instance: Instance) -> dict:
    model, cutoff = instance.build(), instance.cutoff(ABOVE)
    record, fixed = {}, {}
    for side, run in (
        ("plain", lambda: _plain(model, cutoff)),
        ("strong", lambda: _strong(model, cutoff, 1)),
        ("two", lambda: _strong(model, cutoff, 2)),
    ):
        figures, fixed[side] = _median_run(run)
        figures["fixed"] = len(fixed[side])
        record.update({f"{side} {name}": round(value, 4) for name, value in figures.items()})
    record["agree"] = fixed["plain"] <= fixed["strong"] == fixed["two"]
    return record


class _OutOfTime(Exception):
    pass


class _Deadline(logging.Handler):
    """`obbt_analysis` has no time limit, but it logs after each LP."""

    def __init__(self, seconds: float) -> None:
        super().__init__()
        self._end = time.perf_counter() + seconds

    def emit(self, record: logging.LogRecord) -> None:
        if time.perf_counter() > self._end:
            raise _OutOfTime


def obbt(instance: Instance, time_limit: float) -> dict:
    model = instance.build()
    integers = [
        var
        for var in model.component_data_objects(pyo.Var)
        if var.is_integer() and var.lb != var.ub
    ]
    logger = logging.getLogger(obbt_analysis.__module__)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    logger.addHandler(_Deadline(time_limit))
    start = time.perf_counter()
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
    model.within_cutoff = pyo.Constraint(expr=model.cost.expr <= instance.cutoff(ABOVE))
    # With "appsi" in the solver's name it turns to Gurobi, whichever solver is meant.
    pyo.SolverFactory.register("persistent_highs")(type(pyo.SolverFactory("appsi_highs")))
    try:
        ranges = obbt_analysis(
            model, variables=integers, solver="persistent_highs", warmstart=False
        )
    except _OutOfTime:
        return {"obbt seconds": None, "obbt fixed": None}
    fixed = sum(
        None not in ends and math.ceil(ends[0] - 1e-6) >= math.floor(ends[1] + 1e-6)
        for ends in ranges.values()
    )
    return {"obbt seconds": round(time.perf_counter() - start, 2), "obbt fixed": fixed}


def report(rows: list[dict]) -> str:
    def pair(row: dict, name: str) -> str:
        return f"{row[f'plain {name}']:,} / {row[f'strong {name}']:,}"

    speed_ups = [row["plain seconds"] / row["strong seconds"] for row in rows]
    table = [
        [
            row["instance"],
            *(pair(row, name) for name in ("fixed", "lps", "iterations")),
            *(row[name] for name in ("plain seconds", "strong seconds", "strong read")),
            speed_up,
            f"{1 - row['strong highs_seconds'] / row['strong seconds']:.0%}",
        ]
        for row, speed_up in zip(rows, speed_ups, strict=True)
    ]
    table.append(["**mean**", *[""] * 6, f"**{harness.geometric_mean(speed_ups):.2f}**", ""])
    header = ["plain / strong", "fixed", "LPs", "iterations", "plain, s", "strong, s"]
    return harness.table([*header, "of it reading, s", "speed-up", "outside HiGHS"], table)


def long_runs(rows: list[dict]) -> list[dict]:
    return [row for row in rows if row["strong seconds"] > _LONG_RUN_SECONDS]


def threads_report(rows: list[dict]) -> str:
    table = [
        [row["instance"], one := row["strong seconds"], two := row["two seconds"], one / two]
        for row in long_runs(rows)
    ]
    if table:
        mean = harness.geometric_mean(cells[-1] for cells in table)
        table.append(["**mean**", "", "", f"**{mean:.2f}**"])
    return harness.table(["instance", "one worker, s", "two workers, s", "speed-up"], table)


def obbt_report(rows: list[dict], obbt_rows: list[dict]) -> str:
    table = []
    for row, theirs in zip(rows, obbt_rows, strict=True):
        figures = theirs["obbt fixed"], theirs["obbt seconds"]
        cells = ("", "limit") if None in figures else figures
        table.append([row["instance"], *cells, row["strong fixed"], row["strong seconds"]])
    return harness.table(["instance", "obbt fixed", "obbt, s", "strong fixed", "strong, s"], table)


def main() -> None:
    parser = harness.parser(__doc__, suites=["probing"])
    parser.add_argument("--obbt-limit", type=float, default=150, help="seconds; 0 leaves it out")
    arguments = parser.parse_args()
    records, instances = harness.Records(arguments.csv), harness.selected(arguments)
    rows = [records.measure(instance, "probing", compare) for instance in instances]
    print(report(rows), threads_report(rows))
    if limit := arguments.obbt_limit:
        print(obbt_report(rows, [records.measure(one, "obbt", obbt, limit) for one in instances]))
    if differing := [row["instance"] for row in rows if not row["agree"]]:
        raise SystemExit(f"the fixed sets disagree: {', '.join(differing)}")


if __name__ == "__main__":
    main()
