"""The benchmarks with the settings of the docs, and their results."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from benchmarks import harness, wild
from benchmarks.instances import read_index

_HERE = Path(__file__).parent


@dataclass(frozen=True)
class Benchmark:
    # What follows "python -m benchmarks.", and for the docs what the file holds.
    commands: tuple[str, ...]
    columns: str


# The most important come first. Each has a file to itself, so that two can run at once.
BENCHMARKS = {
    "solver": Benchmark(
        (
            "solver DATA --backend highs --suite wide switched twists sourced routes bins rosters "
            "fleets",
        ),
        "`seconds`, `optimal`, `objective`, `bound`, `wrong`, variables `fixed`, and the peak in "
        "`megabytes`",
    ),
    "general": Benchmark(
        ("general DATA",),
        "seconds `alone`, with `fix`, under `rcf` and for the `fixing` itself; variables `fixed`",
    ),
    "slowdowns": Benchmark(
        ("slowdowns DATA",),
        "as in `solver`, with `broken` (its values are no solution) in place of `wrong`",
    ),
    "slowdowns-cbc": Benchmark(("slowdowns DATA --backend cbc",), "as in `slowdowns`"),
    "cbc": Benchmark(("solver DATA --backend cbc --suite wide routes",), "as in `solver`"),
    "peers": Benchmark(
        ("peers DATA",),
        "`seconds`, `optimal`, `objective`, `wrong` and `crashed` of [peers](#other-solvers)",
    ),
    "questions": Benchmark(
        ("questions DATA",),
        "`seconds`, `finished` and the `answer` [past the optimum](questions.md#speed)",
    ),
    "limits": Benchmark(
        ("limits DATA",),
        "`seconds`, `incumbent`, `bound` and `trace` [at a limit](solver.md#at-a-time-limit)",
    ),
    "routes": Benchmark(
        ("routes",),
        "`seconds`, `incumbent`, `bound` and `megabytes` on [other routes](routes.md#speed)",
    ),
    "again": Benchmark(
        ("again DATA",),
        "seconds of the `first` solve, the [`second`](solver.md#solving-again), and one `afresh`",
    ),
    "cores": Benchmark(("cores DATA",), "seconds on `1` and `2` [cores](solver.md#more-cores)"),
    "certificates": Benchmark(
        ("certificates DATA",),
        "variables `fixed` and `proved`; who the gap was `closed by`, and the `gap` proved; the "
        "[certificate](certificates.md#cost)'s `kilobytes`; seconds `plain`, `certified`, for "
        "`writing` and for `checking`",
    ),
    "columns": Benchmark(
        ("columns",),
        "seconds, memory, `bound` and `incumbent` [at scale](solver.md#a-million-columns)",
    ),
    "growth": Benchmark(
        ("growth",),
        "seconds of `reading`, the `limit` after it and how `late` a call ends; `megabytes to "
        "read`, and `megabytes` beyond that [on large models](#large-models)",
    ),
    "scaling": Benchmark(
        ("scaling DATA",), "seconds and memory of [`classic`](method.md#how-much-they-fix)"
    ),
    "batches": Benchmark(
        ("batches DATA",), "a [batch](probing.md#when-a-cluster-pays)'s size and time, and seconds"
    ),
    "probing": Benchmark(
        ("probing DATA",),
        "`seconds`, `lps`, `iterations` and `fixed` of the [`plain` loop](probing.md#speed), "
        "`strong` and `two` workers; whether they `agree`; `obbt`",
    ),
    "fixing": Benchmark(
        (
            "fixing DATA --suite paper wide general probing switched",
            "fixing DATA --suite paper --above 1",
        ),
        "`integers`; `seconds`, `fixed` and `complete` by [method](method.md#how-much-they-fix); "
        "what it `keeps`",
    ),
    "tree": Benchmark(
        ("tree DATA",),
        "`seconds`, `optimal`, `objective`, `wrong`, `binary`, `nodes`, and bounds `tightened` in "
        "[SCIP](paper.md#time-and-nodes-with-scip)",
    ),
}


def path_of(name: str) -> Path:
    return _HERE / "results" / f"{name}.csv"


def results(name: str) -> harness.Records:
    return harness.Records(path_of(name))


def names_in(suite: str) -> list[str]:
    return [one.name for one in (*read_index(_HERE), *wild.MODELS) if suite in one.suites]
