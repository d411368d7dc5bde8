"""Write every measured table, sentence and plot of the README and the docs from the raw results."""

from __future__ import annotations

import fcntl
import math
import re
import statistics
import textwrap
from collections.abc import Callable, Iterable, Sized
from typing import TypeVar

from benchmarks import (
    again,
    allowances,
    certificates,
    fixing,
    general,
    growth,
    harness,
    limits,
    losses,
    peers,
    probing,
    profile_plot,
    questions,
    routes,
    solver,
    tree,
)
from benchmarks.catalog import BENCHMARKS, names_in, results

DOCS = harness.ROOT / "docs"
_BLOCK = re.compile(r"<!-- table: (\w+)([\w ]*) -->\n.*?<!-- end -->", re.DOTALL)
_KINDS = {
    "wide": "set partitioning and covering (crew scheduling), assignment, p-median",
    "switched": "facility location with continuous flows, by big-M or tight rows",
    "twists": "assignment and p-median with overtime, unserved jobs or side rows",
    "sourced": "single-source capacitated location",
    "routes": "tours, vehicle routes and Steiner trees, by order variables or flows",
    "bins": "bin packing, cutting stock, colouring, a makespan and the p-centre",
    "rosters": "shift scheduling, where each worker has many rules",
    "fleets": "vehicle routes with an index for each vehicle, with or without time windows",
    "mixed": "small models of 16 families, from job shops to timetables",
    "wild": "formulations from courses, books and bug reports",
}
_ONE_FLOW_TO_A_SWITCH = "lot_sizing", "unit_commitment", "job_shop", "fixed_charge"
Rows = TypeVar("Rows", bound=Sized)


class NotMeasured(Exception):
    """Another command may have only just begun this benchmark afresh."""


def _some(rows: Rows) -> Rows:
    if not len(rows):
        raise NotMeasured
    return rows


def _paragraph(text: str) -> str:
    return f"\n{textwrap.fill(text, 120, break_on_hyphens=False)}\n"


def _listed(names: Iterable[str]) -> str:
    return " and ".join(", ".join(f"`{name}`" for name in names).rsplit(", ", 1)) or "none"


def _span(values: Iterable[float], form: str = ".1f") -> str:
    ordered = _some(sorted(values))
    return " to ".join(dict.fromkeys(format(value, form) for value in (ordered[0], ordered[-1])))


def _times(ratio: float) -> str:
    return f"{ratio:.{1 if ratio >= 2 else 2}f}×"


def _solver_rows(suite: str, backend: str = "highs") -> dict[str, dict]:
    runs = {side: f"{backend} {side}" for side in solver.sides_of(suite, backend)}
    files = ("solver", "cbc") if suite in solver.SUITES else ("slowdowns", "slowdowns-cbc")
    return results(files[backend == "cbc"]).by_instance(runs, names_in(suite))


def _suite_summary(suite: str) -> dict | None:
    def speed_up(rows: dict[str, dict], side: str) -> str:
        return _times(solver.mean(rows, "alone") / solver.mean(rows, side)) if rows else ""

    if not (rows := _solver_rows(suite)):
        return None
    unsolved = (sum(not row[side]["optimal"] for row in rows.values()) for side in general.SIDES)
    memory = max(row["rcf"]["megabytes"] / row["alone"]["megabytes"] for row in rows.values())
    return {
        "kind of model": _KINDS[suite],
        "suite": f"`{suite}`",
        "models": len(rows),
        "HiGHS alone, s": solver.mean(rows, "alone"),
        "solver": f"**{speed_up(rows, 'rcf')}**",
        "`rcf.fix`": speed_up(rows, "fix"),
        "expert": "".join(speed_up(rows, side) for side in solver.EXPERTS.get(suite, ())),
        "solver, CBC": speed_up(_solver_rows(suite, "cbc"), "rcf"),
        "unsolved": " / ".join(map(str, unsolved)),
        "memory": memory,
    }


def _general_summary(kind: str, suite: str, rows: list[dict]) -> dict | None:
    if not rows:
        return None
    return {
        "kind of model": kind,
        "suite": suite,
        "models": len(rows),
        "HiGHS alone, s": harness.geometric_mean((row["alone"] for row in rows), shift=1),
        "solver": f"**{_times(general.speed_up(rows, 'rcf'))}**",
        "`rcf.fix`": _times(general.speed_up(rows, "fix")),
    }


def _summary(headline: str = "") -> str:
    public, textbook = map(results("general").of_run, ("public", "textbook"))
    one_flow = [row for row in textbook if row["instance"] in _ONE_FLOW_TO_A_SWITCH]
    others = [
        ("lot sizing, unit commitment, job shop, fixed-charge transport", "textbook", one_flow),
        ("a mix from MIPLIB 3", "`general`", public),
    ]
    if not headline:
        rest = [row for row in textbook if row not in one_flow]
        others += [
            ("those of the mix where nothing is fixed", "", [r for r in public if not r["fixed"]]),
            ("knapsacks, bin packing, independent set, rostering", "textbook", rest),
        ]
    found = [*map(_suite_summary, _KINDS), *(_general_summary(*one) for one in others)]
    rows = _some([row for row in found if row])
    if headline:
        header = "kind of model", "models", "speed-up over HiGHS"
        return harness.table(header, [[r[key] for key in (*header[:2], "solver")] for r in rows])
    header = list(rows[0])
    return harness.table(header, [[row.get(key, "") for key in header] for row in rows], words=2)


def _wrong() -> str:
    rows = [row for name in ("solver", "cbc", "tree") for row in results(name) if row["optimal"]]
    wrong = _listed(f"{row['instance']} {row['run']}" for row in rows if row["wrong"])
    return _paragraph(f"Of the {len(rows)} runs that claim a known optimum, {wrong} got it wrong.")


def _files() -> str:
    rows = [
        [
            f"`{name}`",
            ", ".join(f"`{command}`" for command in benchmark.commands),
            benchmark.columns,
            ", ".join(dict.fromkeys(row.get("commit") or "unknown" for row in results(name))),
        ]
        for name, benchmark in BENCHMARKS.items()
    ]
    return harness.table(["name", "`python -m benchmarks.`…", "columns", "commits"], rows, words=4)


def _at_limit(seconds: int) -> dict[str, dict]:
    return results("limits").by_instance({side: f"{side} {seconds} s" for side in limits.SIDES})


def _limits() -> str:
    found = _some([limits.verdict(r) for s in limits.SECONDS for r in _at_limit(s).values()])
    return _paragraph(
        f"In {len(found)} runs on hard models with a limit of "
        f"{' or '.join(f'{seconds} s' for seconds in limits.SECONDS)}, our solution is better than "
        f"HiGHS's own in {found.count('better')}, the same in {found.count('same')} and worse in "
        f"{found.count('worse')}."
    )


def _giving_up() -> str:
    records = results("general")
    rows = [r for run in ("public", "textbook") for r in records.of_run(run) if not r["fixed"]]
    milliseconds, hard = [1000 * row["fixing"] for row in rows], records.of_run("hard")
    return _paragraph(
        f"On the {len(rows)} small models of the benchmark `general` where it fixes nothing, "
        f"`rcf.fix` takes {_span(milliseconds, '.0f')} ms, with a median of "
        f"{statistics.median(milliseconds):.0f} ms. On {_listed(r['instance'] for r in hard)} it "
        f"takes {_span(r['fixing'] for r in hard)} s, and fixes "
        f"{_span((r['fixed'] for r in hard), ',')} variables."
    )


def _routes() -> str:
    rows = _some(results("routes").by_instance({side: side for side in limits.SIDES}))

    def gaps(side: str) -> dict[str, str]:
        return {
            n: routes.gap(row[side]) for n, row in rows.items() if not routes.is_proved(row[side])
        }

    left = ", ".join(f"`{name}` ({gap})" for name, gap in gaps("rcf").items())
    return _paragraph(
        f"Within {routes.SECONDS} s the solver proves {len(rows) - len(gaps('rcf'))} of "
        f"{len(rows)} models optimal, and HiGHS alone {len(rows) - len(gaps('alone'))}."
        + (f" The solver leaves a gap on {left}." if left else "")
    )


def _again() -> str:
    records, runs = results("again"), [f"seed {seed}" for seed in again.SEEDS]
    rows = {s: [r for run in runs for r in records.of_run(run, names_in(s))] for s in again.SUITES}
    return again.report(_some({suite: own for suite, own in rows.items() if own}))


def _cores() -> str:
    ratios = _some([row["1"] / row["2"] for row in results("cores")])
    return _paragraph(
        f"On {len(ratios)} models, two cores are {_span(ratios)} times as fast as one, and "
        f"{harness.geometric_mean(ratios):.1f} times in geometric mean."
    )


def _scaling() -> str:
    rows = list(results("scaling"))
    return _paragraph(
        f"On {_span((row['columns'] for row in rows), ',')} columns, `classic` takes "
        f"{_span(row['classic, s'] for row in rows)} s. That is "
        f"{_span((row['classic, s'] / row['write, s'] for row in rows), '.2f')} times as long as "
        "Pyomo takes to write an LP file. It adds "
        f"{_span((row['added peak, MB'] for row in rows), ',')} MB to the peak."
    )


def _fixing_rows(percent: int, is_paper: bool) -> list[dict]:
    paper, rows = names_in("paper"), results("fixing").of_run(f"+{percent}% 10 s")
    return [row for row in rows if (row["instance"] in paper) == is_paper]


def _fixing(which: str) -> str:
    table, checked = [], []
    for percent in (0, 1) if which == "paper" else (0,):
        checked += (rows := _some(_fixing_rows(percent, which == "paper")))
        for method in fixing.METHODS:
            shares = [row[f"{method} fixed"] / max(1, row["integers"]) for row in rows]
            table.append(
                [
                    f"`{method}`",
                    f"optimum + {percent}%",
                    f"{sum(share > 0 for share in shares)} of {len(rows)}",
                    f"{statistics.fmean(shares):.0%}",
                    sum(row[f"{method} complete"] for row in rows),
                ]
            )
    header = "method", "cutoff", "fixes something on", "mean share fixed", "finishes on"
    return harness.table(header, table, words=2) + fixing.checks(checked)


def _picking() -> str:
    rows = _some(_fixing_rows(0, is_paper=True))
    above = {row["instance"]: row["arcf fixed"] for row in _some(_fixing_rows(1, is_paper=True))}
    some = [row for row in rows if row["arcf fixed"]]
    return _paragraph(
        f"Of the {len(some)} instances where `arcf` fixes something at the optimum, it fixes no "
        f"fewer than `exact` on {sum(r['arcf fixed'] >= r['exact fixed'] for r in some)}, and no "
        "fewer at 1% above the optimum on "
        f"{sum(above.get(r['instance'], 0) >= r['arcf fixed'] for r in some)}. No method fixes "
        f"anything on {sum(not any(r[f'{m} fixed'] for m in fixing.METHODS) for r in rows)}."
    )


def _tree() -> str:
    records = results("tree")
    rows = _some(records.by_instance({run: run for run in tree.RUNS}))
    tightened = [n for n, row in rows.items() if any(row[s]["tightened"] for s in tree.STRATEGIES)]
    settled = [n for n, row in rows.items() if not all(row[s]["nodes"] for s in tree.STRATEGIES)]
    searched = _some([row for name, row in rows.items() if name not in settled])
    means = {
        run: harness.geometric_mean(row[run]["seconds"] for row in searched) for run in tree.RUNS
    }
    return tree.means_report(rows) + _paragraph(
        f"Default SCIP solves these {len(rows)} of {len(records.of_run('default'))} instances, and "
        f"{len(set(rows) & set(names_in('paper')))} of them are from the paper's suite. The "
        f"handler tightens a bound on {len(tightened)}. Our root LP settles {_listed(settled)} "
        f"before SCIP is called. Without those, the geometric means are {means['default']:.1f} s "
        f"by default, {means['arcf']:.1f} s with `arcf` and {means['strong']:.1f} s with `strong`."
    )


def _probing() -> str:
    rows = _some(results("probing").of_run("probing"))
    ratios = [row["plain seconds"] / row["strong seconds"] for row in rows]
    outside = [1 - row["strong highs_seconds"] / row["strong seconds"] for row in rows]
    return _paragraph(
        f"On {len(rows)} public instances `strong` is {_span(ratios)} times as fast as the plain "
        f"loop, and {harness.geometric_mean(ratios):.1f} times in geometric mean. A median of "
        f"{statistics.median(outside):.0%} of its time is outside HiGHS."
    )


def _obbt() -> str:
    rows = results("probing").by_instance({"ours": "probing", "theirs": "obbt"}).values()
    ratios = [
        row["theirs"]["obbt seconds"] / row["ours"]["strong seconds"]
        for row in _some(rows)
        if row["theirs"]["obbt seconds"]
    ]
    there = f" There `strong` is {_span(ratios, '.0f')} times as fast." if ratios else ""
    return _paragraph(f"It finishes on {len(ratios)} of {len(rows)} instances.{there}")


def _threads() -> str:
    rows = probing.long_runs(results("probing").of_run("probing"))
    ratios = _some([row["strong seconds"] / row["two seconds"] for row in rows])
    return _paragraph(
        f"On the {len(rows)} runs above that take over a second, two threads are "
        f"{_span(ratios)} times as fast as one, and {harness.geometric_mean(ratios):.1f} times in "
        "geometric mean."
    )


def _batches() -> str:
    rows = _some(list(results("batches")))
    long = [row for row in rows if row["one thread, s"] > 1]
    pool, dask = (statistics.median(r[f"{e} batch, ms"] for r in rows) for e in ("pool", "Dask"))
    wins = [sum(r[f"{e}, s"] < r["one thread, s"] for r in long) for e in ("pool", "Dask")]
    return _paragraph(
        f"On {len(rows)} instances a batch holds {_span((r['batch, kB'] for r in rows), ',')} kB, "
        f"and its round trip takes a median of {pool:.0f} ms in a pool and {dask:.0f} ms with "
        f"Dask. Of the {len(long)} runs that take one thread over a second, two workers are "
        f"faster on {wins[0]} in a pool and on {wins[1]} with Dask."
    )


def _certificates(run: str) -> str:
    _some(results("certificates").of_run(run))
    return certificates.report(results("certificates"), run)


TABLES: dict[str, Callable[..., str]] = {
    "summary": _summary,
    "losses": losses.report,
    "allowances": allowances.report,
    "wrong": _wrong,
    "peers": peers.report,
    "questions": questions.report,
    "files": _files,
    "limits": _limits,
    "giving_up": _giving_up,
    "routes": _routes,
    "again": _again,
    "cores": _cores,
    "columns": lambda: harness.records_table(_some(list(results("columns")))),
    "growth": lambda: growth.report(_some(list(results("growth")))),
    "scaling": _scaling,
    "fixing": _fixing,
    "picking": _picking,
    "tree": _tree,
    "probing": _probing,
    "obbt": _obbt,
    "threads": _threads,
    "batches": _batches,
    "certificates": _certificates,
}


def refreshed(text: str) -> str:
    def block(found: re.Match) -> str:
        opening = found[0].partition("\n")[0]
        try:
            body = TABLES[found[1]](*found[2].split())
        except NotMeasured:
            body = _paragraph("Not measured yet.")
        return f"{opening}\n{body}\n<!-- end -->"

    return _BLOCK.sub(block, text)


def profile() -> str:
    structured = [
        {s: row[s]["seconds"] if row[s]["optimal"] else math.inf for s in general.SIDES}
        for suite in solver.SUITES
        for row in _solver_rows(suite).values()
    ]
    mixed = [{s: row[s] for s in general.SIDES} for row in results("general").of_run("public")]
    return profile_plot.svg({"models with a structure of ours": structured, "mixed models": mixed})


def draw() -> None:
    # The tests read the tables, and need not wait for matplotlib.
    from benchmarks import fixed_plot

    (DOCS / "profile.svg").write_text(profile(), "utf-8")
    if rows := _at_limit(limits.SECONDS[-1]):
        limits.plot(rows, DOCS / "limits.svg")
    runs = {percent: f"+{percent}% 10 s" for percent in (0, 1)}
    if rows := results("fixing").by_instance(runs, names_in("paper")):
        by_percent = {percent: [row[percent] for row in rows.values()] for percent in runs}
        fixed_plot.save(DOCS / "fixed.svg", fixing.METHODS, by_percent)


def main() -> None:
    # Two commands may end at once, and neither must read a page that the other is writing.
    with open(__file__) as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        for path in harness.ROOT / "README.md", *DOCS.glob("*.md"):
            old = path.read_text("utf-8")
            if (new := refreshed(old)) != old:
                path.write_text(new, "utf-8")
        draw()


if __name__ == "__main__":
    main()
