"""The benchmark of the suites `mixed` and `wild` reports wrong answers and slow runs."""

import math
import sys
from functools import partial

import pyomo.environ as pyo
import pytest

from benchmarks import allowances, answers, catalog, harness, page, slowdowns, solver, wild

# Two of three items, for 3 + 4 and a constant of 10. The last row is empty.
MPS = """NAME pick
ROWS
 N cost
 G two
 L empty
COLUMNS
 M1 'MARKER' 'INTORG'
 a cost 3 two 1
 b cost 4 two 1
 c cost 5 two 1
 M2 'MARKER' 'INTEND'
RHS
 rhs two 2 cost -10
RANGES
 range two 1
BOUNDS
 BV bound a
 BV bound b
 BV bound c
ENDATA
"""


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs the benchmark in this process, on a folder whose suite `mixed` is one model."""
    (tmp_path / "pick.mps").write_text(MPS)
    (tmp_path / "index.csv").write_text("name,format,path,optimum,solution,suites\n")
    monkeypatch.setattr(harness, "isolated", lambda function, *arguments: function(*arguments))
    # HiGHS refuses one thread once an earlier test has started its pool with more.
    monkeypatch.setitem(solver.ZERO_GAP_ON_ONE_THREAD, "highs", {"mip_rel_gap": 0})

    def run(*more, optimum=17):
        (tmp_path / "mixed.csv").write_text(f"name,path,optimum\npick,pick.mps,{optimum}\n")
        words = tmp_path, "--suite", "mixed", "--csv", tmp_path / "runs.csv", *more
        monkeypatch.setattr(sys, "argv", ["slowdowns", *map(str, words)])
        slowdowns.main()
        return list(harness.Records(tmp_path / "runs.csv"))

    return run


def record(run, seconds=1.0, objective=100, instance="vans", **changes):
    usual = {"optimal": True, "bound": None, "fixed": None, "megabytes": 100, "broken": False}
    own = {"instance": instance, "run": f"highs {run}", "seconds": seconds, "objective": objective}
    return own | usual | changes


@pytest.fixture
def measured(tmp_path, monkeypatch):
    """Makes these rows the only results."""
    monkeypatch.setattr(catalog, "path_of", tmp_path.joinpath)

    def write(name, *rows):
        lines = [rows[0], *(["" if v is None else v for v in row.values()] for row in rows)]
        (tmp_path / name).write_text("".join(",".join(map(str, line)) + "\n" for line in lines))

    return write


def test_the_command_resumes_with_the_sides_that_are_missing(command, capsys):
    (first,) = command("--sides", "rcf")
    rows = command()
    assert rows[0] == first
    assert [row["run"] for row in rows] == ["highs rcf", "highs alone", "highs fix"]
    assert [(row["objective"], row["bound"]) for row in rows] == [(17, pytest.approx(17))] * 3
    assert "| pick |" in capsys.readouterr().out


def test_the_command_fails_on_a_wrong_answer(command):
    with pytest.raises(SystemExit, match="`pick`, `highs rcf`: it proves 17, but the index has 16"):
        command(optimum=16)


def test_the_command_refuses_a_run_that_leaves_the_backend_alone(command, monkeypatch):
    monkeypatch.setitem(solver.ZERO_GAP_ON_ONE_THREAD, "highs", {"mip_max_leaves": 1000})
    with pytest.raises(RuntimeError, match="does not measure rcf"):
        command("--sides", "rcf")


def _knapsack(model, _):
    model.take = pyo.Var(range(3), domain=pyo.Binary)
    model.fits = pyo.Constraint(expr=2 * sum(model.take.values()) <= 5)
    model.cost = pyo.Objective(expr=sum(i * model.take[i] for i in range(3)), sense=pyo.maximize)


@pytest.mark.usefixtures("command")
@pytest.mark.parametrize("side", slowdowns.SIDES)
def test_a_maximum_is_negated(side):
    row = slowdowns.solve(wild.Wild("knapsack", _knapsack), "highs", side, 60)
    assert (row["objective"], row["bound"], row["broken"]) == (-3, pytest.approx(-3), False)


@pytest.mark.parametrize(
    ("values", "holds"),
    [((0, 1, 1), True), ((1, 1, 1), False), ((0.5, 1, 1), False), ((-1, 1, 1), False)]
    + [((None, 1, 1), False)],
)
def test_values_must_meet_rows_domains_and_bounds(values, holds):
    model = wild.Wild("knapsack", _knapsack).build()
    model.take.set_values(dict(enumerate(values)), skip_validation=True)
    assert answers.holds_solution(model) is holds


@pytest.mark.parametrize(
    ("ours", "optimum", "fault"),
    [
        ({"objective": 100.00001}, 100, None),
        ({"objective": 105, "optimal": False, "bound": 99}, None, None),
        ({"objective": 101}, None, "`highs rcf`: it proves 101, but `highs alone` has 100"),
        ({"objective": 99}, None, "`highs alone`: it proves 100, but `highs rcf` has 99"),
        ({"objective": 99, "optimal": False}, 100, "99 is better than the optimum, 100"),
        ({"objective": None, "optimal": False, "bound": 102}, None, "it proves 102"),
        ({"objective": None, "optimal": False, "bound": math.inf}, None, "there is no optimum"),
        ({"objective": None, "broken": True}, None, "its values are no solution"),
    ],
)
def test_runs_are_checked_against_each_other(ours, optimum, fault):
    found = list(answers.faults([record("alone"), record("rcf", **ours)], optimum))
    assert [fault in line for line in found] == ([True] if fault else [])


def test_each_model_beyond_an_allowance_is_listed(measured):
    close, stuck, hard = (partial(record, instance=name) for name in ("close", "stuck", "hard"))
    measured(
        "slowdowns",
        *(record("alone"), record("rcf", 2.4), record("fix", 3.4, fixed=5)),
        *(close("alone"), close("rcf", 2.2), close("fix", 3.0, fixed=0)),
        *(stuck("alone", 15), stuck("rcf", 20, optimal=False)),
        *(
            hard(s, 20, v, optimal=False)
            for s, v in (("alone", -100), ("rcf", -98), ("fix", -99.5))
        ),
    )
    measured("slowdowns-cbc", record("") | {"run": "cbc alone"}, record("", 6) | {"run": "cbc rcf"})
    measured("solver", record("alone", instance="nw04"), record("rcf", 9, instance="nw04"))
    measured("general", dict(instance="egout", run="public", alone=1, rcf=3, fix=1, fixed=0))
    report = allowances.report()
    for cells in (
        "the solver / HiGHS | 2× + 0.3 s | 2 of 3 | vans (2.40 / 1.00), stuck (limit / 15.00) |",
        "the solver / HiGHS | 1% worse | 1 of 1 | hard (-98 / -100) |",
        "`rcf.fix` / HiGHS | 3× + 0.3 s | 1 of 2 | vans (3.40 / 1.00) |",
        "`rcf.fix` / HiGHS | 1% worse | 0 of 1 |",
        "nothing is fixed | the mean | 0.333× on 1 ",
        "the solver / CBC | 4× + 1 s | 1 of 1 | vans (6.00 / 1.00) |",
        "nw04 (9.00 / 1.00)",
        "egout (3.00 / 1.00)",
    ):
        assert cells in report


def test_our_limit_is_not_within_our_allowance():
    assert slowdowns.limit_for("highs", "rcf", record("alone", 15), 20) == 31
    assert slowdowns.limit_for("highs", "rcf", record("alone", 20, optimal=False), 20) == 20


def test_the_summary_has_the_models_that_all_sides_have_run(measured):
    first, second = catalog.names_in("mixed")[:2]
    seconds = {"alone": 3, "rcf": 1, "fix": 2}
    rows = [record(*one, instance=name) for name in ("vans", first) for one in seconds.items()]
    measured("slowdowns", *rows, record("alone", instance=second))
    summary = page.TABLES["summary"]()
    assert "| `mixed` | 1 | 3.00 | **3.0×** |" in summary and "| `wild` | 1 |" in summary


@pytest.mark.parametrize("instance", wild.MODELS, ids=lambda instance: instance.name)
def test_each_wild_model_builds_and_starts_without_a_solution(instance):
    model = instance.build()
    assert model.cost.polynomial_degree() == 1 and not answers.holds_solution(model)
