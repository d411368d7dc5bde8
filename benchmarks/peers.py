"""SCIP, CP-SAT and GCG on one thread, beside the solver. A peer is timed from its model file on."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks import harness, peer, solver, wild
from benchmarks.catalog import names_in, results
from benchmarks.instances import Instance

SUITES = "bins", "rosters", "fleets"
# For its start, and then a peer that has overrun its limit is stopped.
_GRACE_SECONDS = 5


def solve(instance: Instance | wild.Wild, name: str, python: str, time_limit: int) -> dict:
    model = instance.build()
    sign = int(model.cost.sense)
    model.cost.expr, model.cost.sense = sign * model.cost.expr, 1
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "model.mps"))
        model.write(path, io_options={"skip_objective_sense": True}, int_marker=True)
        command = python, "-I", peer.__file__, name, path, str(time_limit)
        try:
            ended = subprocess.run(
                command, capture_output=True, text=True, timeout=time_limit + _GRACE_SECONDS
            )
        except subprocess.TimeoutExpired:
            ended = None
    if ended and ended.returncode > 0:
        raise SystemExit(f"{name} does not run in {python}; see docs/benchmarks.md\n{ended.stderr}")
    has_crashed = bool(ended and ended.returncode)
    is_optimal, objective, seconds = False, None, time_limit
    if ended and not has_crashed:
        is_optimal, objective, seconds = json.loads(ended.stdout.splitlines()[-1])
    is_wrong = is_optimal and instance.optimum is not None and not instance.is_optimum(objective)
    return {
        "seconds": round(min(seconds, time_limit), 3) if is_optimal else time_limit,
        "optimal": is_optimal,
        "objective": objective,
        "wrong": is_wrong,
        "crashed": has_crashed,
    }


def with_best(row: dict[str, dict], time_limit: int = 60) -> dict[str, dict]:
    """A wrong optimum counts as unsolved."""
    unsolved = {"seconds": time_limit, "optimal": False}
    row = {side: unsolved if run.get("wrong") else run for side, run in row.items()}
    best = min((row[name] for name in peer.PEERS), key=lambda run: run["seconds"])
    return row | {"best": best}


def report() -> str:
    """Of the committed results."""
    table, losses = [], []
    for suite in SUITES:
        rows = results("peers").by_instance({name: name for name in peer.PEERS}, names_in(suite))
        ours = {run["instance"]: run for run in results("solver").of_run("highs rcf")}
        rows = {n: with_best(row | {"rcf": ours[n]}) for n, row in rows.items() if n in ours}
        if not rows:
            continue
        cells = [
            f"{solver.mean(rows, side):.2f} ({sum(row[side]['optimal'] for row in rows.values())})"
            for side in (*peer.PEERS, "best", "rcf")
        ]
        speed_up = solver.mean(rows, "best") / solver.mean(rows, "rcf")
        table.append([f"`{suite}`", len(rows), *cells, f"**{speed_up:.1f}×**"])
        losses += [
            f"`{name}` ({row['rcf']['seconds']:.2f} / {row['best']['seconds']:.2f})"
            for name, row in rows.items()
            if row["rcf"]["seconds"] > row["best"]["seconds"]
        ]
    header = "suite", "models", "SCIP", "CP-SAT", "GCG", "best peer", "the solver", "speed-up"
    return f"{harness.table(header, table)}\nA peer is faster on {', '.join(losses) or 'none'}.\n"


def main() -> None:
    parser = harness.parser(__doc__, SUITES)
    parser.add_argument("--peers", nargs="+", choices=list(peer.PEERS), default=list(peer.PEERS))
    parser.add_argument("--time-limit", type=int, default=60)
    arguments = parser.parse_args()
    records, python = harness.Records(arguments.csv), os.environ.get("PEERS_PYTHON", sys.executable)
    table = []
    for instance in harness.selected(arguments, wild.MODELS):
        runs = [
            records.measure(instance, name, solve, name, python, arguments.time_limit)
            for name in arguments.peers
        ]
        table.append([instance.name, *map(solver.shown, runs)])
    print(harness.table(["seconds", *arguments.peers], table))


if __name__ == "__main__":
    main()
