"""What HiGHS has at a time limit on models that are hard for it, alone and under rcf."""

from __future__ import annotations

import math
import re
import tempfile
import time
from pathlib import Path

import numpy as np
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_rcf  # noqa: F401  (registers the solver)
from benchmarks import harness
from benchmarks.generated import Generated

PUBLIC = "rail507", "air04", "eilB101", "n3div36", "fast0507"
GENERATED = (
    *("covering-500x5000x50", "covering-1000x10000x20", "covering-300x30000x6"),
    *("c-40x400", "d-10x100", "d-20x200"),
    *("location-100x1000x300", "location-316x316x130", "location-1000x100x300"),
)
SIDES = "alone", "rcf"
SECONDS = 5, 20
PLOTTED = "rail507", "air04", "covering-1000x10000x20", "d-20x200"
_OUR_LINE = re.compile(r"incumbent (?P<best>\S+) +bound (?P<bound>\S+) .* time (?P<time>\S+) s")
_HIGHS_LINE = re.compile(r"\d% +(?P<bound>\S+) +(?P<best>\S+) .* (?P<time>[\d.]+)s$", re.MULTILINE)


def solve(instance, side: str, time_limit: float) -> dict:
    model = instance.build()
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log")
        options = {"threads": 1, "log_file": str(log)}
        solver = SolverFactory("highs", solver_options=options)
        if side == "rcf":
            solver = SolverFactory("rcf", backend_options=options)
        start = time.perf_counter()
        results = solver.solve(
            model,
            time_limit=time_limit,
            rel_gap=0,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
        )
        seconds = time.perf_counter() - start
        lines = (_OUR_LINE if side == "rcf" else _HIGHS_LINE).finditer(log.read_text())
        trace = [(line["time"], line["best"], line["bound"]) for line in lines]
    if side == "rcf":
        harness.require_our_search(results.extra_info.plan)
    best, bound = results.incumbent_objective, results.objective_bound
    # Only the lines that change something, and the end.
    trace = [*{step[1:]: step for step in reversed(trace)}.values()][::-1]
    return {
        "seconds": round(seconds, 2),
        "incumbent": best,
        "bound": bound if bound is not None and math.isfinite(bound) else None,
        "trace": " ".join(map("/".join, trace)) if instance.name in PLOTTED else None,
    }


def verdict(row: dict[str, dict]) -> str:
    theirs, ours = (math.inf if (v := row[s]["incumbent"]) is None else v for s in SIDES)
    if math.isclose(ours, theirs, rel_tol=1e-7):
        return "same"
    return "better" if ours < theirs else "worse"


def shown(value: float | None) -> str:
    return "none" if value is None else f"{value:,.6g}"


def report(time_limit: float, rows: dict[str, dict[str, dict]]) -> str:
    fields = [(field, side) for field in ("incumbent", "bound") for side in SIDES]
    header = [f"{time_limit:g} s", *(f"{field}, {side}" for field, side in fields), "our incumbent"]
    table = [
        [name, *(shown(row[side][field]) for field, side in fields), verdict(row)]
        for name, row in rows.items()
    ]
    return harness.table(header, table)


def plot(rows: dict[str, dict[str, dict]], path: Path) -> None:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    names = [name for name in PLOTTED if name in rows]
    figure = Figure((9, 6), layout="constrained")
    grid = figure.subplots(2, 2)
    for name, axes in zip(names, grid.flat, strict=False):
        for side, color in zip(SIDES, ("tab:gray", "tab:blue"), strict=True):
            record = rows[name][side]
            steps = [step.split("/") for step in (record["trace"] or "").split()]
            steps.append([record["seconds"], record["incumbent"], record["bound"]])
            times, best, bound = np.array(
                [[None if v == "-" else v for v in s] for s in steps], float
            ).T
            axes.step(times, best, where="post", color=color, label=f"{side}, incumbent")
            axes.step(times, bound, "--", where="post", color=color, label=f"{side}, bound")
        ends = [rows[name][side][field] for side in SIDES for field in ("incumbent", "bound")]
        low, high = min(filter(None, ends)), max(filter(None, ends))
        margin = max(high - low, 0.005 * high)
        axes.set(title=name, xlabel="seconds", xlim=0, ylim=(low - 0.4 * margin, high + margin))
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "fixed"}):
        figure.savefig(path, metadata={"Date": None} if path.suffix == ".svg" else None)


def main() -> None:
    parser = harness.parser(__doc__)
    parser.set_defaults(only=PUBLIC)
    parser.add_argument("--generated", nargs="*", default=GENERATED)
    parser.add_argument("--time-limit", nargs="+", type=float, default=SECONDS)
    parser.add_argument("--plot", type=Path, help="draw the runs at the last limit")
    arguments = parser.parse_args()
    records = harness.Records(arguments.csv)
    instances = [*harness.selected(arguments), *map(Generated, arguments.generated)]
    for limit in arguments.time_limit:
        rows = {
            instance.name: {
                side: records.measure(instance, f"{side} {limit:g} s", solve, side, limit)
                for side in SIDES
            }
            for instance in instances
        }
        print(report(limit, rows))
    if arguments.plot:
        plot(rows, arguments.plot)


if __name__ == "__main__":
    main()
