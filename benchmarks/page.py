"""Write every table of the README and the docs from the raw results."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable
from pathlib import Path

from benchmarks import (
    again,
    cores,
    fixing,
    general,
    harness,
    limits,
    probing,
    routes,
    scaling,
    solver,
    tree,
)
from benchmarks.instances import read_index

HERE = Path(__file__).parent
_SUITES = "wide", "switched", "twists", "sourced", "routes"
_BLOCK = re.compile(r"<!-- table: (\w+)([\w ]*) -->\n.*?<!-- end -->", re.DOTALL)


def _results(name: str) -> harness.Records:
    return harness.Records(HERE / "results" / f"{name}.csv")


def _names(suite: str) -> list[str]:
    return [instance.name for instance in read_index(HERE) if suite in instance.suites]


def _by_instance(name: str, runs: dict[str, str], names: list[str] | None) -> dict[str, dict]:
    """The instances that have all these runs, each with its records under the given keys."""
    records, rows = _results(name), {}
    for key, run in runs.items():
        for row in records.of_run(run, names):
            rows.setdefault(row["instance"], {})[key] = row
    return {name: row for name, row in rows.items() if len(row) == len(runs)}


def _solver_rows(suite: str, backend: str) -> dict[str, dict]:
    runs = {side: f"{backend} {side}" for side in solver.sides_of(suite, backend)}
    return _by_instance("solver", runs, _names(suite))


def _headline() -> str:
    def speed_up(suite: str, backend: str, side: str) -> str:
        rows = _solver_rows(suite, backend)
        ratio = solver.mean(rows, "alone") / solver.mean(rows, side) if rows else None
        return f"{ratio:.1f}×" if ratio else ""

    routes = {
        "solver, HiGHS": ("highs", "rcf"),
        "solver, CBC": ("cbc", "rcf"),
        "`rcf.fix`, then HiGHS": ("highs", "fix"),
    }
    rows = [
        [f"{len(_names(suite))} {suite} models", *(speed_up(suite, *r) for r in routes.values())]
        for suite in _SUITES
    ]
    mixed = _results("general").of_run("public")
    by_solver, by_fixing = (f"{general.speed_up(mixed, side):.2f}×" for side in ("rcf", "fix"))
    rows.append([f"{len(mixed)} general models", by_solver, "", by_fixing])
    return harness.table(["public instances", *routes], rows)


def _spread() -> str:
    ratios = [
        row["alone"]["seconds"] / row["rcf"]["seconds"]
        for suite in _SUITES
        for backend in solver.ZERO_GAP_ON_ONE_THREAD
        for row in _solver_rows(suite, backend).values()
        if row["alone"]["seconds"] > 1
    ]
    slow = sum(ratio < 1 / 1.2 for ratio in ratios) or "none"
    return _paragraph(
        f"Of the {len(ratios)} runs on the first five suites that take the backend over a second, "
        f"the solver is more than 1.2 times as slow on {slow}. They range from "
        f"{min(ratios):.1f} to {max(ratios):.0f} times as fast."
    )


def _limits(which: str) -> str:
    def rows_at(limit: str) -> dict[str, dict]:
        return _by_instance("limits", {side: f"{side} {limit} s" for side in limits.SIDES}, None)

    if which != "summary":
        return limits.report(float(which), rows_at(which))
    verdicts = [limits.verdict(row) for limit in ("5", "20") for row in rows_at(limit).values()]
    better, same = verdicts.count("better"), verdicts.count("same")
    return _paragraph(
        f"In {len(verdicts)} runs on hard models with a limit of 5 s or 20 s, our solution is "
        f"better than HiGHS's own in {better}, the same in {same} and worse in "
        f"{len(verdicts) - better - same}."
    )


def _general(run: str) -> str:
    return (general.hard_report if run == "hard" else general.report)(
        _results("general").of_run(run)
    )


def _again() -> str:
    records, runs = _results("again"), [f"seed {seed}" for seed in again.SEEDS]
    return again.report(
        {s: [row for run in runs for row in records.of_run(run, _names(s))] for s in again.SUITES}
    )


def _fixing(which: str, percent: str = "0") -> str:
    paper = _names("paper")
    names = paper if which == "paper" else [i.name for i in read_index(HERE) if i.name not in paper]
    return fixing.report(float(percent), _results("fixing").of_run(f"+{percent}% 10 s", names))


def _tree(title: str) -> str:
    rows = _by_instance("tree", {run: run for run in tree.RUNS}, None)
    if title != "unsolved":
        return tree.report(title, rows)
    others = [row["instance"] for row in _results("tree").of_run("default") if not row["optimal"]]
    return _paragraph(f"Default SCIP does not solve the other {len(others)}: {', '.join(others)}.")


def _probing(summary: str = "") -> str:
    rows = _results("probing").of_run("probing")
    if not summary:
        return probing.report(rows)
    mean = harness.geometric_mean(row["plain seconds"] / row["strong seconds"] for row in rows)
    return _paragraph(
        f"On {len(rows)} public instances `strong` is {mean:.1f} times as fast as a plain loop of "
        "warm LPs that fixes the same, in geometric mean."
    )


def _obbt() -> str:
    rows = _results("probing").of_run("probing")
    theirs = _results("probing").of_run("obbt", [row["instance"] for row in rows])
    return probing.obbt_report(rows, theirs)


def _certificates(summary: str = "") -> str:
    rows = _results("certificates").of_run("")
    if not summary:
        return harness.records_table(rows)
    ratios = [row["checking / fixing"] for row in rows]
    return _paragraph(
        f"On {len(rows)} public instances, checking a certificate takes {min(ratios):.2f} to "
        f"{max(ratios):.1f} times as long as the fixing."
    )


def _paragraph(text: str) -> str:
    return f"\n{textwrap.fill(text, 120, break_on_hyphens=False)}\n"


TABLES: dict[str, Callable[..., str]] = {
    "headline": _headline,
    "solver": lambda suite, backend: solver.report(backend, _solver_rows(suite, backend)),
    "spread": _spread,
    "limits": _limits,
    "general": _general,
    "again": _again,
    "cores": lambda: cores.report(_results("cores").of_run("")),
    "routes": lambda: routes.report(_by_instance("routes", {s: s for s in limits.SIDES}, None)),
    "columns": lambda: harness.records_table(_results("columns").of_run("")),
    "fixing": _fixing,
    "scaling": lambda: scaling.report(
        [row for run in ("× 1", "× 10") for row in _results("scaling").of_run(run)]
    ),
    "tree": _tree,
    "probing": _probing,
    "threads": lambda: probing.threads_report(_results("probing").of_run("probing")),
    "obbt": _obbt,
    "batches": lambda: harness.records_table(_results("batches").of_run("")),
    "certificates": _certificates,
}


def refreshed(text: str) -> str:
    def block(found: re.Match) -> str:
        opening = found[0].partition("\n")[0]
        return f"{opening}\n{TABLES[found[1]](*found[2].split())}\n<!-- end -->"

    return _BLOCK.sub(block, text)


def main() -> None:
    for path in HERE.parent / "README.md", *HERE.parent.glob("docs/*.md"):
        path.write_text(refreshed(path.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    main()
