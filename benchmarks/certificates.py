"""What `certify=True` costs, and checking against fixing."""

from __future__ import annotations

import tempfile
import time
from pathlib import Path

import pyomo.environ as pyo

import pyomo_rcf
from benchmarks import harness
from benchmarks.instances import Instance
from benchmarks.probing import ABOVE


def certify_and_check(instance: Instance) -> dict:
    model, seconds = instance.build(), {}
    for certify in False, True:
        start = time.perf_counter()
        with pyo.TransformationFactory("rcf.fix").apply_to(
            model, method="strong", cutoff=instance.cutoff(ABOVE), certify=certify
        ) as result:
            seconds[certify] = time.perf_counter() - start
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "proof.json.gz")
        result.write_certificate(path)
        fresh = instance.build()
        start = time.perf_counter()
        verified = pyomo_rcf.verify_certificate(fresh, path)
        checking, size = time.perf_counter() - start, path.stat().st_size
    if {var.name for var in verified.fixed} != {var.name for var in result.fixed}:
        raise AssertionError(f"{instance.name}: the certificate proves other fixings")
    return {
        "fixed": len(result.fixed),
        "repaired": result.repaired,
        "refused": result.refused,
        "steps": verified.steps,
        "file, kB": size // 1000,
        "fixing, s": round(seconds[False], 3),
        "certified, s": round(seconds[True], 3),
        "checking, s": round(checking, 3),
        "checking / fixing": round(checking / seconds[False], 2),
    }


def main() -> None:
    arguments = harness.parser(__doc__, suites=["probing"]).parse_args()
    records = harness.Records(arguments.csv)
    print(
        harness.records_table(
            [
                records.measure(instance, "", certify_and_check)
                for instance in harness.selected(arguments)
            ]
        )
    )


if __name__ == "__main__":
    main()
