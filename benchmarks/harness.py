"""What the benchmark commands share: arguments, a resumable CSV, isolation and tables."""

from __future__ import annotations

import argparse
import csv
import multiprocessing
import os
import shutil
import subprocess
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.instances import Instance, read_index

ROOT = Path(__file__).parent.parent


def parser(description: str | None, suites: Sequence[str] = ()) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("data", type=Path, help="the folder that holds index.csv")
    arguments.add_argument("--suite", nargs="+", default=suites, help="run these suites")
    arguments.add_argument("--only", nargs="+", help="run these instances instead")
    arguments.add_argument("--csv", type=Path, help="keep raw results here, and resume from it")
    return arguments


def require_index(data: Path) -> None:
    if not (data / "index.csv").is_file():
        raise SystemExit(f"{data} has no index.csv; see docs/instances.md")


def selected(arguments: argparse.Namespace, generated: Iterable = ()) -> list[Instance]:
    require_index(arguments.data)
    instances = [*read_index(arguments.data), *generated]
    if arguments.only:
        unknown = set(arguments.only) - {instance.name for instance in instances}
        if unknown:
            raise SystemExit(f"not in index.csv: {', '.join(sorted(unknown))}")
        return [instance for instance in instances if instance.name in arguments.only]
    suites = set(arguments.suite)
    return [instance for instance in instances if not suites or suites & set(instance.suites)]


class Records:
    """Measurements by instance and run. One that the CSV already holds is not made again."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._rows: dict[tuple[str, str], dict[str, Any]] = {}
        if path and path.exists():
            with open(path, newline="") as file:
                for row in csv.DictReader(file):
                    self._rows[row["instance"], row["run"]] = {
                        # A hash can look like a number.
                        key: text if key == "commit" else _parsed(text)
                        for key, text in row.items()
                    }

    def measure(self, instance: Instance, run: str, function: Callable, *arguments) -> dict:
        key = instance.name, run
        if key not in self._rows:
            row = {"instance": instance.name, "run": run, "commit": commit()}
            self._rows[key] = row | isolated(function, instance, *arguments)
            print(*(f"{value:.6g}" if isinstance(value, float) else value
                    for value in self._rows[key].values()), flush=True)  # fmt: skip
            self._save()
        return self._rows[key]

    def copy(self, instance: Instance, run: str, same_as: str) -> None:
        self._rows[instance.name, run] = {**self._rows[instance.name, same_as], "run": run}
        self._save()

    def of_run(self, run: str, names: Iterable[str] | None = None) -> list[dict]:
        """What has been measured, in the order of ``names`` if they are given."""
        rows = {name: row for (name, own_run), row in self._rows.items() if own_run == run}
        return [rows[name] for name in (rows if names is None else names) if name in rows]

    def by_instance(self, runs: dict[str, str], names: Sequence[str] | None = None) -> dict:
        """The instances that have all these runs, each with its records under the given keys."""
        rows: dict[str, dict] = {}
        for key, run in runs.items():
            for row in self.of_run(run, names):
                rows.setdefault(row["instance"], {})[key] = row
        return {name: row for name, row in rows.items() if len(row) == len(runs)}

    def __iter__(self) -> Iterator[dict]:
        return iter(self._rows.values())

    def _save(self) -> None:
        if self._path is None:
            return
        fields = dict.fromkeys(field for row in self._rows.values() for field in row)
        draft = self._path.with_suffix(".tmp")
        with open(draft, "w", newline="") as file:
            writer = csv.DictWriter(file, list(fields), lineterminator="\n")
            writer.writeheader()
            writer.writerows(self._rows.values())
        draft.replace(self._path)


def commit() -> str:
    """The short hash of the checkout as it is now, or nothing outside one."""
    # Git would otherwise name any repository that a copy happens to lie in.
    if not (ROOT / ".git").exists() or not shutil.which("git"):
        return ""
    command = "git", "rev-parse", "--short", "HEAD"
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout.strip()


def _parsed(text: str) -> Any:
    constants = {"": None, "True": True, "False": False}
    if text in constants:
        return constants[text]
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def isolated(function: Callable, *arguments) -> Any:
    """Call in a new process, so that no run inherits another's heap or solver threads."""
    # The tests fork, which saves the imports.
    context = multiprocessing.get_context(os.environ.get("BENCHMARK_START_METHOD", "spawn"))
    with ProcessPoolExecutor(1, context) as pool:
        return pool.submit(function, *arguments).result()


def require_our_search(plan: str | None) -> None:
    """An option that we do not know leaves the backend alone, and its time would pass for ours."""
    if plan and plan.startswith("The backend gets the whole model"):
        raise RuntimeError(f"This run does not measure rcf. {plan}")


def peak_megabytes() -> int:
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) // 1024


def reset_peak_megabytes() -> int:
    """So that building a model does not count. Returns the new peak."""
    Path("/proc/self/clear_refs").write_text("5")
    return peak_megabytes()


def geometric_mean(values: Iterable[float], shift: float = 0.0) -> float:
    return float(np.exp(np.mean(np.log(np.fromiter(values, float) + shift))) - shift)


def table(header: Sequence[str], rows: Iterable[Sequence[Any]], words: int = 1) -> str:
    """The first ``words`` columns are set to the left."""
    lines = header, ["---"] * words + ["--:"] * (len(header) - words), *rows
    return "\n" + "".join(f"| {' | '.join(map(_cell, cells))} |\n" for cells in lines)


def records_table(records: Sequence[dict]) -> str:
    header = [name for name in records[0] if name not in ("run", "commit")]
    return table(header, [[record[name] for name in header] for record in records])


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.2f}"
    return f"{value:,}" if type(value) is int else str(value)
