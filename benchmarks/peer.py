"""Solve an MPS file with one peer on one thread, and print how it ended.

It imports nothing of ours, so it runs in the peer's own environment:

    python peer.py scip|gcg|cp-sat FILE SECONDS
"""

from __future__ import annotations

import json
import sys
import time


def by_scip_or_gcg(name: str, path: str, seconds: float) -> tuple[bool, float | None, float]:
    model = __import__("pygcgopt" if name == "gcg" else "pyscipopt").Model()
    model.hideOutput()
    started = time.perf_counter()
    model.readProblem(path)
    model.setParam("limits/time", seconds)
    model.optimize()
    objective = model.getObjVal() if model.getNSols() else None
    return model.getStatus() == "optimal", objective, time.perf_counter() - started


def by_cp_sat(name: str, path: str, seconds: float) -> tuple[bool, float | None, float]:
    from ortools.linear_solver.python import model_builder

    model, solver, started = model_builder.Model(), model_builder.Solver("sat"), time.perf_counter()
    if not model.import_from_mps_file(path):
        raise SystemExit(f"CP-SAT cannot read {path}")
    solver.set_solver_specific_parameters("num_workers:1 relative_gap_limit:0")
    solver.set_time_limit_in_seconds(seconds)
    status = solver.solve(model).name
    objective = solver.objective_value if status in ("OPTIMAL", "FEASIBLE") else None
    return status == "OPTIMAL", objective, time.perf_counter() - started


PEERS = {"scip": by_scip_or_gcg, "cp-sat": by_cp_sat, "gcg": by_scip_or_gcg}

if __name__ == "__main__":
    peer, file, limit = sys.argv[1:]
    print("\n" + json.dumps(PEERS[peer](peer, file, float(limit))))
