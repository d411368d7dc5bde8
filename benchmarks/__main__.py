"""Run benchmarks with the settings of the docs, and rewrite the docs' tables and plots."""

from __future__ import annotations

import argparse
import subprocess
import sys
from pathlib import Path

from benchmarks import harness
from benchmarks.catalog import BENCHMARKS, path_of


def succeeds(module: str, *arguments: str | Path) -> bool:
    print(f"python -m benchmarks.{module}", *arguments, flush=True)
    command = sys.executable, "-m", f"benchmarks.{module}", *arguments
    return subprocess.run(command, cwd=harness.ROOT).returncode == 0


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds index.csv")
    parser.add_argument("names", nargs="*", help=f"by default all: {' '.join(BENCHMARKS)}")
    parser.add_argument(
        "--afresh", action="store_true", help="drop each one's old rows when its turn comes"
    )
    arguments = parser.parse_intermixed_args()
    if unknown := [name for name in arguments.names if name not in BENCHMARKS]:
        parser.error(f"no benchmark {', '.join(unknown)}; there are {', '.join(BENCHMARKS)}")
    # Before any rows are dropped.
    harness.require_index(arguments.data)
    data, failed = arguments.data.resolve(), []
    for name in dict.fromkeys(arguments.names or BENCHMARKS):
        if arguments.afresh:
            path_of(name).unlink(missing_ok=True)
        for command in BENCHMARKS[name].commands:
            words = [data if word == "DATA" else word for word in command.split()]
            # One failure should not cost the hours of the others.
            if not succeeds(*words, "--csv", path_of(name)):
                failed.append(name)
        if not succeeds("page"):
            failed.append(f"the pages after {name}")
    if failed:
        raise SystemExit(f"failed: {', '.join(dict.fromkeys(failed))}")


if __name__ == "__main__":
    main()
