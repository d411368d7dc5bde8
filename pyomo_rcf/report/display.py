"""A result as an HTML table and as a plot."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from html import escape
from typing import Any

import numpy as np

from pyomo_rcf.errors import RCFError
from pyomo_rcf.fixing.analysis import Analysis
from pyomo_rcf.modeling.components import container_of

_PLOTTED_POINTS = 400
# Of the distance from the LP bound to the cutoff.
_BEYOND_CUTOFF = 0.5


def html_table(summary: str, analysis: Analysis, fixed: Iterable, tightened: Iterable) -> str:
    relaxation = analysis.relaxation
    variables = relaxation.variables if relaxation else []
    integers = (
        [variables[j] for j in np.flatnonzero(relaxation.problem.integer)] if relaxation else []
    )
    counts = [_by_component(group) for group in (variables, integers, fixed, tightened)]
    rows = [[name, *(f"{c[name]:,}" for c in counts)] for name in counts[0]]
    return html_of(summary, [["component", "variables", "integer", "fixed", "tightened"], *rows])


def html_of(summary: str, rows: list[list[str]]) -> str:
    """The first row is the header."""

    def line(row: list[str], tag: str) -> str:
        cells = (escape(cell).replace("$", "<span>$</span>") for cell in row)
        return "<tr>" + "".join(f"<{tag}>{cell}</{tag}>" for cell in cells) + "</tr>"

    table = line(rows[0], "th") + "".join(line(row, "td") for row in rows[1:])
    # The class and the spans keep a notebook from typesetting names as formulas.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><pre>{escape(summary)}</pre>'
        f"<table>{table}</table></div>"
    )


def new_axes(size: tuple[float, float]) -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise RCFError(
            "plot() needs matplotlib. Install the extra: pip install 'pyomo-rcf[plot]'."
        ) from error
    return pyplot.subplots(figsize=size, layout="constrained")[1]


def _by_component(variables: Iterable[Any]) -> Counter[str]:
    components = list(map(container_of, variables))
    names = {id(component): component for component in components}
    counts = Counter(map(id, components))
    totals: Counter[str] = Counter()
    for key, component in names.items():
        totals[str(component.name)] += counts[key]
    return totals


def plot(analysis: Analysis, axes: Any) -> Any:
    relaxation, domain, lp_bound = analysis.relaxation, analysis.domain, analysis.solved_lp_bound
    if relaxation is None or domain is None or lp_bound is None or analysis.cutoff is None:
        raise RCFError(
            f"There is nothing to plot, because the call ended with status '{analysis.status}'. "
            "Apply rcf.fix with a cutoff that a solution attains."
        )
    axes = axes or new_axes((7, 4))
    sign, cutoff = relaxation.sign, analysis.cutoff
    gap = max(sign * (cutoff - lp_bound), 0) or 0.01 * max(1, abs(cutoff))
    ends = lp_bound + sign * gap * np.linspace(0, 1 + _BEYOND_CUTOFF, _PLOTTED_POINTS)
    cutoffs = np.unique(np.r_[ends, cutoff])
    fixed_there = analysis.threshold_counts(cutoffs)
    axes.plot(cutoffs, fixed_there, label="fixed by the stored duals")
    axes.axvline(lp_bound, color="tab:green", linestyle=":", label=f"LP bound {lp_bound:.8g}")
    marks = {cutoff: "incumbent"}
    if analysis.incumbent is not None:
        found = sign * relaxation.problem.objective(analysis.incumbent.point)
        marks = {found: "first incumbent", **marks}
    for (value, name), color in zip(reversed(marks.items()), ["tab:red", "gray"], strict=False):
        axes.axvline(value, color=color, linestyle="--", label=f"{name} {value:.8g}")
    integers = int(relaxation.problem.integer.sum())
    axes.set_xlabel(f"cutoff on {relaxation.objective.name}", parse_math=False)
    axes.set_ylabel(f"variables fixed, of {integers:,}")
    axes.set_ylim(0, 1.05 * integers)
    axes.yaxis.get_major_locator().set_params(integer=True)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
    return axes
