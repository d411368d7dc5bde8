"""List each measured model on which we are further behind the backend alone than we allow."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from benchmarks import harness, solver
from benchmarks.catalog import results

# Where HiGHS does not finish, our solution may be worse by this share.
WORSE_BY = 0.01
# The least mean speed-up of rcf.fix where it fixes nothing.
LEAST_IN_VAIN = 0.95
# By model, the records of the sides "alone" and "ours".
Pairs = dict[str, dict[str, dict]]


@dataclass(frozen=True)
class Allowance:
    label: str
    factor: float
    seconds: float

    def after(self, alone: float) -> float:
        return self.factor * alone + self.seconds


ALLOWANCES = {
    ("highs", "rcf"): Allowance("the solver / HiGHS", 2, 0.3),
    ("highs", "fix"): Allowance("`rcf.fix` / HiGHS", 3, 0.3),
    ("cbc", "rcf"): Allowance("the solver / CBC", 4, 1),
}


def _pairs(records: harness.Records, backend: str, side: str) -> Pairs:
    pairs = records.by_instance({"alone": f"{backend} alone", "ours": f"{backend} {side}"})
    # The benchmark "general" has one row for all sides of HiGHS, and no time limit.
    for row in records if backend == "highs" else ():
        if row["run"] in ("public", "textbook"):
            pairs[row["instance"]] = {
                key: {"seconds": row[column], "optimal": True, "fixed": row["fixed"]}
                for key, column in (("alone", "alone"), ("ours", side))
            }
    return pairs


def _slow(pairs: Pairs, allowance: Allowance) -> Iterator[str]:
    for name, pair in pairs.items():
        ours, alone = pair["ours"], pair["alone"]["seconds"]
        if not ours["optimal"]:
            yield f"{name} (limit / {alone:.2f})"
        elif ours["seconds"] > allowance.after(alone):
            yield f"{name} ({ours['seconds']:.2f} / {alone:.2f})"


def _worse(pairs: Pairs) -> Iterator[str]:
    for name, pair in pairs.items():
        ours, alone = pair["ours"]["objective"], pair["alone"]["objective"]
        if alone is None:
            continue
        if ours is None:
            yield f"{name} (none / {alone:,.6g})"
        elif ours > alone + WORSE_BY * abs(alone):
            yield f"{name} ({ours:,.6g} / {alone:,.6g})"


def _verdicts(records: harness.Records, backend: str, side: str) -> Iterator[tuple[str, str, str]]:
    """The rule, on how many models it is broken, and where."""
    pairs, allowance = _pairs(records, backend, side), ALLOWANCES[backend, side]
    finished = {name: pair for name, pair in pairs.items() if pair["alone"]["optimal"]}
    unfinished = {name: pair for name, pair in pairs.items() if name not in finished}
    if finished:
        slow = list(_slow(finished, allowance))
        rule = f"{allowance.factor:g}× + {allowance.seconds:g} s"
        yield rule, f"{len(slow)} of {len(finished)}", ", ".join(slow)
    if unfinished and backend == "highs":
        worse = list(_worse(unfinished))
        yield f"{WORSE_BY:.0%} worse", f"{len(worse)} of {len(unfinished)}", ", ".join(worse)
    in_vain = {name: pair for name, pair in finished.items() if pair["ours"].get("fixed") == 0}
    if in_vain and side == "fix":
        speed_up = solver.mean(in_vain, "alone") / solver.mean(in_vain, "ours")
        yield (
            f"{LEAST_IN_VAIN}× where nothing is fixed",
            "the mean" if speed_up < LEAST_IN_VAIN else "no",
            f"{speed_up:.3f}× on {len(in_vain)} of {len(finished)}",
        )


def report(slowdowns: harness.Records | None = None) -> str:
    """Of the committed results, with ``slowdowns`` in place of that benchmark's if it is given."""
    own = ("slowdowns", "slowdowns-cbc")
    files = {name: results(name) for name in own} if slowdowns is None else {own[0]: slowdowns}
    files |= {name: results(name) for name in ("solver", "general")}
    rows = [
        [f"`{name}`", allowance.label, *verdict]
        for name, records in files.items()
        for (backend, side), allowance in ALLOWANCES.items()
        for verdict in _verdicts(records, backend, side)
    ]
    header = "benchmark", "ours / theirs", "allowed", "beyond it", "where"
    return harness.table(header, rows, words=5)


if __name__ == "__main__":
    print(report())
