"""Generated routing models under a time limit, with HiGHS alone and under rcf."""

from __future__ import annotations

import argparse
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks import harness, limits, routing, spellings

GENERATED = (
    *("points-300", "customers-80", "path-80", "changeovers-times-60", "depots-loads-35"),
    *("vehicles-loads-fleet-30", "prizes-60", "orienteering-50", "vehicles-loads-windows-25"),
    *("vehicles-loads-longest-20", "precedences-50", "lateness-20", "tree-flow-300"),
    "indexed-11",
)
SECONDS = 30
_CAPACITY, _MOST_DEMAND = 100, 25


@dataclass(frozen=True)
class Spelled:
    """Words of docs/instances.md, and then a size."""

    name: str

    def build(self):
        *words, size = self.name.split("-")
        random, size = np.random.default_rng(0), int(size)
        if words == ["points"]:
            return routing.tour(routing.Places.at(random.uniform(0, 1000, (size, 2))), ())
        if words == ["customers"]:
            points = random.uniform(0, 100, (1 + size, 2))
            demand = np.r_[0.0, random.integers(1, 1 + _MOST_DEMAND, size)]
            return routing.vehicles(routing.Places.at(points, demand, _CAPACITY), ())
        return spellings.routing(" ".join(words), size)


def solve(instance: Spelled, side: str, time_limit: float) -> dict:
    record = limits.solve(instance, side, time_limit)
    del record["trace"]
    return {**record, "megabytes": harness.peak_megabytes()}


def gap(record: dict) -> str:
    if record["incumbent"] is None or record["bound"] is None:
        return "no solution" if record["incumbent"] is None else "no bound"
    return f"{abs(1 - record['bound'] / record['incumbent']):.1%}"


def is_proved(record: dict) -> bool:
    ends = record["incumbent"], record["bound"]
    return None not in ends and math.isclose(*ends, rel_tol=1e-6)


def report(rows: dict[str, dict[str, dict]]) -> str:
    figures = {
        "s": lambda record: record["seconds"],
        "incumbent": lambda record: limits.shown(record["incumbent"]),
        "gap": gap,
    }
    header = [f"{side}, {figure}" for figure in figures for side in limits.SIDES]
    table = [
        [
            name,
            *(figure(row[side]) for figure in figures.values() for side in limits.SIDES),
            row["rcf"]["megabytes"] / row["alone"]["megabytes"],
        ]
        for name, row in rows.items()
    ]
    return harness.table(["model", *header, "memory ratio"], table)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--generated", nargs="+", default=GENERATED)
    parser.add_argument("--time-limit", type=float, default=SECONDS)
    parser.add_argument("--csv", type=Path, help="keep raw results here, and resume from it")
    arguments = parser.parse_args()
    records, limit = harness.Records(arguments.csv), arguments.time_limit
    rows = {
        model.name: {
            side: records.measure(model, side, solve, side, limit) for side in limits.SIDES
        }
        for model in map(Spelled, arguments.generated)
    }
    print(report(rows))


if __name__ == "__main__":
    main()
