"""`explain`, `fixable_at`, and the ways to see a result."""

import itertools
import re
import sys
from html.parser import HTMLParser

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_rcf import RCFError
from tests.support import METHODS, fix, partition_optimum, partitioning, random_problem, state


@pytest.mark.parametrize("method", METHODS)
def test_explanations_are_true_by_enumeration(method):
    claims = promises = 0
    for seed in range(15):
        problem = random_problem(seed)
        model, (points, costs) = problem.model(), problem.solutions
        options = dict(
            method=method, cutoff=problem.cutoff(4), keep=["ties", "improving"][seed % 2]
        )
        result = fix(model, **options)
        for j, var in model.x.items():
            text = result.explain(var)
            assert ("was fixed at" in text) == (var in result.fixed)
            for side, value, rest in re.findall(r"With \S+ ([<>]) (-?\d+)(.*)", text):
                beyond = costs[(points[:, j] - int(value)) * (1 if side == ">" else -1) > 0]
                forced = re.search(r"is (\S+) or (more|less)", rest)
                level = problem.sign * float(forced[1]) if forced else np.inf
                assert not forced or (forced[2] == "more") == (problem.sign > 0)
                assert (beyond >= level - 1e-6).all()
                claims += 1
            if promised := re.search(r"A cutoff \w+ (\S+) would fix it at (-?\d+)", text):
                cutoff = float(promised[1]) - problem.sign * 1e-6
                if problem.sign * cutoff > problem.optimum + 1e-3:
                    again = fix(problem.model(), **options).refix(cutoff)
                    assert {v.name: x for v, x in again.fixed.items()}[var.name] == int(promised[2])
                    promises += 1
    assert claims > 50 and promises > 3


def test_an_explanation_names_cutoff_method_and_constraints(cover):
    result = fix(cover, method="classic", cutoff=4)
    text = result.explain(cover.x[4])
    assert text.startswith("x[4] was fixed at 0.")
    for part in "objective 'cost'", "The cutoff is 4,", "method 'classic'", "    two: ":
        assert part in text


def test_variables_that_fixing_passes_over(cover):
    cover.unused, cover.given, cover.flow = pyo.Var(), pyo.Var(), pyo.Var(bounds=(0, 1))
    cover.rounded = pyo.Var(domain=pyo.Integers, bounds=(0.5, 1.5))
    cover.given.fix(2)
    cover.link = pyo.Constraint(expr=cover.flow + cover.rounded <= cover.given)
    result = fix(cover, cutoff=4)
    for name, cause in dict(
        unused="No linear", given="fixed already", flow="not an integer", rounded="rounded"
    ).items():
        assert cause in result.explain(cover.component(name))
    other = cover.clone()
    for wrong, message in (cover.x, "single"), ("x[0]", "single"), (other.x[0], "not part"):
        with pytest.raises(RCFError, match=message):
            result.explain(wrong)


def test_a_result_with_no_duals_says_why(cover):
    result = fix(cover, time_limit=0)
    assert "time limit" in result.explain(cover.x[0]) and "<table>" in result._repr_html_()
    for call in result.plot, lambda: result.fixable_at(3):
        with pytest.raises(RCFError, match="time_limit"):
            call()


@pytest.mark.parametrize("method", ["classic", "strong"])
def test_fixable_at_foretells_refix_and_changes_nothing(method):
    for seed in range(12):
        problem = random_problem(seed)
        model = problem.model()
        result = fix(model, method=method, cutoff=problem.cutoff(6))
        before = state(model), str(result)
        counts = [result.fixable_at(problem.cutoff(rank)) for rank in (50, 20, 6, 2, 0)]
        assert (state(model), str(result)) == before
        assert counts == sorted(counts) and counts[2] == len(result.fixed)
        assert counts[-1] == len(result.refix(problem.cutoff(0)).fixed)
        points, costs = problem.solutions
        kept = points[costs <= problem.sign * problem.cutoff(20)]
        assert counts[1] <= (np.ptp(kept, axis=0) == 0).sum()


NASTY = '<script>alert("$x$")</script>$\\nope{$'


def nastily_named(cover):
    cover.add_component(NASTY, pyo.Var(domain=pyo.Binary))
    total = cover.cost.expr + 50 * cover.component(NASTY)
    cover.del_component("cost")
    cover.add_component(NASTY + "!", pyo.Objective(expr=total))
    return cover


def test_the_html_table_counts_by_component_and_escapes_names(cover):
    rows, tags, parser = [], set(), HTMLParser()

    def start(tag, _):
        tags.add(tag)
        if tag == "tr":
            rows.append([])
        elif tag in ("td", "th"):
            rows[-1].append("")

    def data(text):
        if rows:
            rows[-1][-1] += text

    parser.handle_starttag, parser.handle_data = start, data
    parser.feed(fix(nastily_named(cover), cutoff=4)._repr_html_())
    assert "script" not in tags
    assert rows[1:] == [["x", "5", "5", "3", "0"], [cover.component(NASTY).name, *"1110"]]


@pytest.mark.parametrize("seed", [0, 1])
def test_the_plot_shows_the_counts_the_bound_and_the_incumbent(seed):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    result = fix(partitioning(seed).model(), method="classic")
    curve, bound, incumbent = result.plot(figure.subplots()).lines
    assert (bound.get_xdata()[0], incumbent.get_xdata()[0]) == (result.lp_bound, result.cutoff)
    counts = dict(curve.get_xydata().tolist())
    assert counts[result.cutoff] == len(result.fixed) and len(set(counts.values())) > 5


def test_the_plot_takes_names_for_text(cover):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    axes = fix(nastily_named(cover), cutoff=4).plot()
    axes.figure.canvas.draw()
    assert "<script>" in axes.get_xlabel()
    pyplot.close(axes.figure)


def test_the_plot_names_its_extra(cover, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(RCFError, match=r"pyomo-rcf\[plot\]"):
        fix(cover, cutoff=4).plot()


@pytest.mark.parametrize("with_tqdm", [True, False])
def test_tee_shows_progress(with_tqdm, capfd, monkeypatch):
    if with_tqdm:
        pytest.importorskip("tqdm")
    else:
        monkeypatch.setitem(sys.modules, "tqdm", None)
    # A short run shows no progress, so each reading of the clock takes a minute.
    clock = "tqdm.std.time" if with_tqdm else "pyomo_rcf.report.progress.perf_counter"
    monkeypatch.setattr(clock, itertools.count(0.0, 60).__next__)
    problem = partitioning(0)
    options = dict(method="strong", cutoff=partition_optimum(problem) + 10)
    fix(problem.model(), **options)
    assert capfd.readouterr() == ("", "")
    result = fix(problem.model(), tee=True, **options)
    printed = capfd.readouterr().out
    assert re.search("var/s|s/var" if with_tqdm else "settled", printed) and str(result) in printed
