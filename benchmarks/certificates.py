"""What `certify=True` proves and costs, for the fixings of rcf.fix and the optimum of a solve."""

from __future__ import annotations

import logging
import statistics
import tempfile
import time
from pathlib import Path

import pyomo.environ as pyo

import pyomo_rcf
from benchmarks import harness, solver
from benchmarks.catalog import names_in
from benchmarks.instances import Instance

SUITES = "wide", "switched", "twists", "sourced", "routes", "general", "probing"
# A check is quick if it takes no more than this many times the solve, or than these seconds.
_TIMES_THE_SOLVE, _SECONDS = 10, 10


def _timed(function, *arguments, **options):
    start, returned = time.perf_counter(), function(*arguments, **options)
    return returned, round(time.perf_counter() - start, 3)


def _written_and_checked(owner, model) -> tuple[pyomo_rcf.Verified, dict]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "proof.json.gz")
        writing = _timed(owner.write_certificate, path)[1]
        verified, checking = _timed(pyomo_rcf.verify_certificate, model, path)
        size = round(path.stat().st_size / 1000, 1)
    return verified, {"kilobytes": size, "writing": writing, "checking": checking}


def fixings(instance: Instance) -> dict:
    logging.getLogger("pyomo_rcf").setLevel(logging.ERROR)
    model, fix = instance.build(), pyo.TransformationFactory("rcf.fix").apply_to
    plain, seconds = _timed(fix, model)
    record = {"plain": seconds, "fixed": len(plain.fixed)}
    plain.revert(values=True)
    result, record["certified"] = _timed(fix, model, certify=True)
    result.revert(values=True)
    if result.cutoff is None:
        return {**record, "proved": 0}
    verified, costs = _written_and_checked(result, model)
    if set(map(id, verified.fixed)) != set(map(id, result.fixed)):
        raise AssertionError(f"{instance.name}: the certificate proves other fixings")
    return {**record, "proved": len(verified.fixed), **costs}


def optimum(instance: Instance) -> dict:
    logging.getLogger("pyomo_rcf").setLevel(logging.ERROR)
    model, record = instance.build(), {}
    for name, certify in ("plain", False), ("certified", True):
        rcf = solver.solver_for("highs", "rcf")
        results, record[name] = _timed(rcf.solve, model, certify=certify)
    record["closed by"] = results.solver.closed_by
    if not results.solver.certified:
        return record
    verified, costs = _written_and_checked(rcf, model)
    if not instance.is_optimum(float(verified.objective)):
        raise AssertionError(f"{instance.name}: the certificate proves another optimum")
    return {**record, "gap": float(verified.gap / max(1, abs(verified.objective))), **costs}


def report(records: harness.Records, run: str) -> str:
    """By suite. Each cost is the median, and in brackets the most."""
    table = []
    for suite in SUITES:
        rows = records.of_run(run, names_in(suite))
        if written := [row for row in rows if row.get("checking") is not None]:
            proofs = (_shares if run == "fixings" else _optima)(rows, written)
            table.append([suite, len(rows), *proofs, *_costs(written)])
    first = ["share proved", "least share"] if run == "fixings" else ["closed by us", "proved"]
    costs = "kB", "solve, s", "with `certify`, s", "writing, s", "checking, s", "quick checks"
    return harness.table(["suite", "models", *first, *costs], table)


def _shares(rows: list[dict], _: list[dict]) -> list[str]:
    """A model counts for no more than is fixed without `certify`."""
    pairs = [(min(row["proved"], row["fixed"]), row["fixed"]) for row in rows if row["fixed"]]
    if not pairs:
        return ["", ""]
    proved, fixed = map(sum, zip(*pairs, strict=True))
    return [f"{proved / fixed:.1%}", f"{min(own / other for own, other in pairs):.1%}"]


def _optima(rows: list[dict], written: list[dict]) -> list[int]:
    return [sum(row["closed by"] == "rcf" for row in rows), len(written)]


def _costs(rows: list[dict]) -> list[str]:
    def spread(name: str, digits: int) -> str:
        values = [row[name] for row in rows]
        return f"{statistics.median(values):,.{digits}f} ({max(values):,.{digits}f})"

    quick = sum(row["checking"] <= max(_SECONDS, _TIMES_THE_SOLVE * row["plain"]) for row in rows)
    seconds = (spread(name, 1) for name in ("plain", "certified", "writing", "checking"))
    return [spread("kilobytes", 0), *seconds, f"{quick} of {len(rows)}"]


def main() -> None:
    arguments = harness.parser(__doc__, suites=SUITES).parse_args()
    records = harness.Records(arguments.csv)
    for run, function in ("fixings", fixings), ("optimum", optimum):
        for instance in harness.selected(arguments):
            # HiGHS takes minutes on some that are there for probing alone.
            if run == "fixings" or set(instance.suites) & set(SUITES[:-1]) or arguments.only:
                records.measure(instance, run, function)
        print(report(records, run))


if __name__ == "__main__":
    main()
