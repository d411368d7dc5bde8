"""What `what_if` returns, as a table and as a plot."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from pyomo.common.collections import ComponentMap

from pyomo_rcf.report.display import html_of, new_axes

# A difference this small, as a share of the objective, is no change.
_MEETS = 1e-9


@dataclass(eq=False)
class Alternative:
    """The best solution with one binary at its other value."""

    value: int | None
    """That value. None if the time limit came before any solution of the model."""
    objective: float | None
    """Of the best solution that was found, or None."""
    bound: float
    """No solution with that value is better. It is infinite if there is proven to be none."""
    _values: Callable[[], list[tuple[Any, float]]] | None = field(default=None, repr=False)

    @cached_property
    def solution(self) -> ComponentMap | None:
        """The values by variable, or None."""
        return None if self._values is None else ComponentMap(self._values())


class WhatIf(ComponentMap):
    """Maps each binary to its `Alternative`."""

    def __init__(self, objective: float | None, is_optimal: bool, sign: int, name: str) -> None:
        super().__init__()
        self.objective = objective
        """Of the solution that the others are compared with."""
        self._is_optimal, self._sign, self._name = is_optimal, sign, name

    def _ranked(self) -> list[tuple[Any, Alternative]]:
        def cost(own: Alternative) -> tuple[float, float]:
            return (
                math.inf if own.objective is None else self._sign * own.objective,
                self._sign * own.bound,
            )

        return sorted(self.items(), key=lambda item: cost(item[1]))

    def _heading(self) -> str:
        if self.objective is None:
            return "The time limit came before any solution was found."
        kind = "The optimum" if self._is_optimal else "Not proven optimal, the best solution found"
        return (
            f"{kind} has {self._name} {self.objective:.10g}. With one variable at its other value:"
        )

    def _table(self) -> list[list[str]]:
        rows = [["variable", "at", "objective", "change", "bound"]]
        for var, own in self._ranked():
            is_none = self._sign * own.bound == math.inf
            cells = ["no solution" if is_none else "none found", ""]
            if own.objective is not None and self.objective is not None:
                change = own.objective - self.objective
                change *= abs(change) > _MEETS * abs(self.objective)
                cells = [f"{own.objective:.10g}", f"{change + 0.0:+.6g}"]
            name, value = " ".join(str(var.name).split()), "" if own.value is None else own.value
            bound = f"{own.bound:.10g}" if math.isfinite(own.bound) else ""
            rows.append([name, str(value), *cells, bound])
        return rows

    def __str__(self) -> str:
        rows = self._table()
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines = (
            "  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]).rstrip()
            for row in rows
        )
        return "\n".join([self._heading(), *lines])

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return html_of(self._heading(), self._table())

    def plot(self, axes: Any = None) -> Any:
        """Draw a bar for what each change costs, with its proven part solid. Returns the axes."""
        ranked, base = self._ranked(), self.objective or 0.0
        axes = axes or new_axes((7, 1.2 + 0.22 * len(ranked)))
        for place, (_, own) in enumerate(ranked):
            color = "tab:blue" if own.value else "tab:orange"
            if own.objective is not None:
                axes.barh(place, self._sign * (own.objective - base), color=color, alpha=0.35)
            if math.isfinite(own.bound) and self.objective is not None:
                axes.barh(place, max(0, self._sign * (own.bound - base)), color=color)
            if own.objective is None:
                text = " no solution" if self._sign * own.bound == math.inf else " none found"
                axes.text(0, place, text, va="center")
        labels = [f"{var.name} = {'?' if own.value is None else own.value}" for var, own in ranked]
        axes.set_yticks(range(len(ranked)), labels, parse_math=False)
        axes.set_ylim(max(1, len(ranked)) - 0.5, -0.5)
        axes.set_xlabel(f"{'rise' if self._sign > 0 else 'fall'} of {self._name}", parse_math=False)
        return axes
