"""Every measured run in which we are clearly slower, larger or worse than the other side."""

from __future__ import annotations

import math
from collections.abc import Iterator

from benchmarks import harness, limits, solver, tree
from benchmarks.catalog import results

# Less than this is within the machine's noise.
CLEARLY = 1.2
# A run's name, our figure and theirs.
Pair = tuple[str, float | None, float | None]
_OURS = {"rcf": "the solver", "fix": "`rcf.fix`"}


def is_loss(figure: str, ours: float | None, theirs: float | None) -> bool:
    """All models are minimisations. None is a run with no solution, bound or proof."""
    if ours is None or theirs is None:
        return theirs is not None
    if figure in ("seconds", "megabytes"):
        return ours > CLEARLY * theirs
    return not math.isclose(ours, theirs, rel_tol=1e-6) and (ours < theirs) == (figure == "bound")


def _of_runs(name: str, ours: str, theirs: str, field: str, suffix: str = "") -> list[Pair]:
    def figure(record: dict) -> float | None:
        is_unproved = field == "seconds" and record.get("optimal") is False
        return None if is_unproved else record[field]

    rows = results(name).by_instance({"ours": ours, "theirs": theirs})
    if field == "objective":
        # Nothing beats a proven optimum. CBC can leave a cheaper point that is no solution.
        rows = {key: row for key, row in rows.items() if not row["ours"]["optimal"]}
    return [(key + suffix, figure(row["ours"]), figure(row["theirs"])) for key, row in rows.items()]


def _of_columns(name: str, ours: str, theirs: str) -> list[Pair]:
    return [
        (f"{row['instance']} {row['run']}" if name == "again" else row["instance"], *figures)
        for row in results(name)
        if None not in (figures := (row.get(ours), row.get(theirs)))
    ]


def comparisons() -> Iterator[tuple[str, str, str, list[Pair]]]:
    """The benchmark, the two sides in words, the figure, and the runs."""
    for side, label in _OURS.items():
        for field in "seconds", "objective", "megabytes":
            pairs = _of_runs("solver", f"highs {side}", "highs alone", field)
            yield "solver", f"{label} / HiGHS", field, pairs
        for (expert,) in solver.EXPERTS.values():
            pairs = _of_runs("solver", f"highs {side}", f"highs {expert}", "seconds")
            yield "solver", f"{label} / {expert}", "seconds", pairs
    for side, label in _OURS.items():
        yield "general", f"{label} / HiGHS", "seconds", _of_columns("general", side, "alone")
    for field in "seconds", "objective":
        yield "cbc", "the solver / CBC", field, _of_runs("cbc", "cbc rcf", "cbc alone", field)
    for field in "incumbent", "bound":
        pairs = [
            pair
            for limit in limits.SECONDS
            for pair in _of_runs(
                "limits", f"rcf {limit} s", f"alone {limit} s", field, f" at {limit} s"
            )
        ]
        yield "limits", "the solver / HiGHS", field, pairs
    for field in "seconds", "incumbent", "bound", "megabytes":
        yield "routes", "the solver / HiGHS", field, _of_runs("routes", "rcf", "alone", field)
    for name, sides, ours, theirs in (
        ("again", "second solve / first", "second", "first"),
        ("again", "second solve / new object", "second", "afresh"),
        ("cores", "two cores / one", "2", "1"),
        ("scaling", "`classic` / LP writer", "classic, s", "write, s"),
        ("batches", "pool / one thread", "pool, s", "one thread, s"),
        ("batches", "Dask / one thread", "Dask, s", "one thread, s"),
        ("probing", "`strong` / plain loop", "strong seconds", "plain seconds"),
        ("probing", "two threads / one", "two seconds", "strong seconds"),
    ):
        yield name, sides, "seconds", _of_columns(name, ours, theirs)
    for run in tree.STRATEGIES:
        yield "tree", f"`{run}` / SCIP", "seconds", _of_runs("tree", run, "default", "seconds")


def _shown(figure: str, value: float | None) -> str:
    if figure == "seconds":
        return "limit" if value is None else f"{value:.2f}"
    return limits.shown(value)


def report() -> str:
    rows = []
    for name, sides, figure, pairs in comparisons():
        lost = [
            f"{run} ({_shown(figure, ours)} / {_shown(figure, theirs)})"
            for run, ours, theirs in pairs
            if is_loss(figure, ours, theirs)
        ]
        if lost:
            rows.append(
                [f"`{name}`", sides, figure, f"{len(lost)} of {len(pairs)}", ", ".join(lost)]
            )
    return harness.table(["benchmark", "ours / theirs", "figure", "lost", "where"], rows, words=5)
