"""HiGHS alone, after rcf.fix and under rcf, where fixing cannot help. Each runs in five orders."""

from __future__ import annotations

import gc
import time
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from benchmarks import harness, solver
from benchmarks.textbook import KINDS, Textbook

# Beside the suite "general": the rest of MIPLIB 3 that HiGHS solves in seconds, and is not "wide".
MORE = "10teams enigma gesa2_o l152lav mod010 p0033 pp08aCUTS stein27 vpm1"
# HiGHS takes minutes on these, so only the fixing is timed.
HARD = "fast0507", "rail507"
SIDES = "alone", "fix", "rcf"
ORDERS = 5


def run(model, side: str) -> tuple[float, float, int]:
    """The seconds in all and for fixing, and the variables fixed."""
    highs = solver.solver_for("highs", side)
    gc.collect()
    start = time.perf_counter()
    result = pyo.TransformationFactory("rcf.fix").apply_to(model) if side == "fix" else None
    fixing = time.perf_counter() - start
    pyo.assert_optimal_termination(highs.solve(model))
    return time.perf_counter() - start, fixing, len(result.fixed) if result else 0


def solve(instance, orders: int) -> dict:
    runs: dict[str, list] = {side: [] for side in SIDES}
    for side in SIDES:
        # The first call in a process also imports.
        run(Textbook("job_shop").build(), side)
    for order in range(orders):
        models = [replace(instance, order=order).build() for _ in SIDES]
        for side, model in zip(SIDES, models, strict=True):
            runs[side].append(run(model, side))
        optima = [pyo.value(model.cost) for model in models]
        if not np.allclose(optima, optima[0], rtol=1e-6):
            raise SystemExit(f"{instance.name}: the optima {optima} differ")
    seconds = {side: harness.geometric_mean(one[0] for one in runs[side]) for side in SIDES}
    _, fixing, fixed = np.mean(runs["fix"], axis=0).tolist()
    return {
        **{s: round(t, 4) for s, t in seconds.items()},
        "fixing": round(fixing, 4),
        "fixed": round(fixed),
    }


def fix_alone(instance) -> dict:
    model = instance.build()
    start, result = time.perf_counter(), pyo.TransformationFactory("rcf.fix").apply_to(model)
    return {"fixing": round(time.perf_counter() - start, 2), "fixed": len(result.fixed)}


def hard_report(records: list[dict]) -> str:
    rows = [[record["instance"], record["fixing"], record["fixed"]] for record in records]
    return harness.table(["model", "`rcf.fix`, s", "fixed"], rows)


def speed_up(records: list[dict], side: str, shift: float = 1) -> float:
    alone, ours = (harness.geometric_mean((r[s] for r in records), shift) for s in ("alone", side))
    return alone / ours


def report(records: list[dict]) -> str:
    header = "model", "HiGHS alone, s", "`rcf.fix` itself, ms", "fixed", "fix, ×", "rcf, ×"
    rows = [
        [r["instance"], r["alone"], round(1000 * r["fixing"]), r["fixed"]]
        + [r["alone"] / r[side] for side in SIDES[1:]]
        for r in records
    ]
    unfixed = [record for record in records if not record["fixed"]]
    means = (
        ("**mean**", records, 1),
        ("with no shift", records, 0),
        ("where nothing is fixed", unfixed, 1),
    )
    for title, own, shift in means:
        if own:
            alone = harness.geometric_mean((record["alone"] for record in own), shift)
            rows.append([title, alone, "", "", *(speed_up(own, s, shift) for s in SIDES[1:])])
    return harness.table(header, rows)


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--textbook", nargs="*", default=list(KINDS), choices=list(KINDS))
    parser.add_argument("--orders", type=int, default=ORDERS)
    arguments = parser.parse_args()
    records, public = harness.Records(arguments.csv), harness.selected(arguments)
    if not (arguments.only or arguments.suite):
        print(
            hard_report([records.measure(i, "hard", fix_alone) for i in public if i.name in HARD])
        )
        public = [one for one in public if "general" in one.suites or one.name in MORE.split()]
    for kind, instances in ("public", public), ("textbook", map(Textbook, arguments.textbook)):
        if rows := [records.measure(one, kind, solve, arguments.orders) for one in instances]:
            print(report(rows))


if __name__ == "__main__":
    main()
