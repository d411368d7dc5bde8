"""Why a variable was fixed, or what would fix it, in the model's own names and sense."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from pyomo.core.base.var import VarData
from pyomo.core.kernel.variable import IVariable

from pyomo_rcf.errors import RCFError
from pyomo_rcf.fixing.analysis import Analysis
from pyomo_rcf.modeling.components import root_of
from pyomo_rcf.modeling.extract import ExtractedModel
from pyomo_rcf.proof.bounds import LOWER, UPPER
from pyomo_rcf.proof.cutoff import objective_grid
from pyomo_rcf.proof.domain import Domain
from pyomo_rcf.proof.reasons import (
    BLOCKS,
    CUTS,
    HEAVIEST_ROWS,
    LINK,
    PATTERNS,
    ROUTES,
    TREE,
    Reason,
)
from pyomo_rcf.report.derived import cut_text, link_origin, link_text
from pyomo_rcf.report.forced import forced_cost

# Results that were stored in format version 1 can have such reasons.
_KNAPSACKS_OF_VERSION_1 = "knapsack"


def explain(model: Any, analysis: Analysis, var: Any) -> str:
    if not isinstance(var, VarData | IVariable):
        given = f"'{var.name}'" if hasattr(var, "name") else repr(var)
        raise RCFError(f"explain() takes a single variable, such as model.x[1], not {given}.")
    relaxation, domain = analysis.relaxation, analysis.domain
    variables = relaxation.variables if relaxation else []
    column = next((j for j, other in enumerate(variables) if other is var), None)
    if column is None and root_of(var) is not root_of(model):
        raise RCFError(
            f"Variable '{var.name}' is not part of model '{model.name}'. After create_using or "
            "clone, pass the variable of the copy."
        )
    if relaxation is None or domain is None:
        return f"{var.name} was not fixed, like every other variable. {analysis.reason}"
    if column is None:
        cause = "It was fixed already" if var.fixed else "No linear constraint or cost uses it"
        return f"{var.name} was left alone. {cause}."
    return "\n".join(_Column(analysis, relaxation, domain, column).lines())


class _Column:
    def __init__(
        self, analysis: Analysis, relaxation: ExtractedModel, domain: Domain, j: int
    ) -> None:
        self._analysis, self._relaxation, self._domain, self._j = analysis, relaxation, domain, j
        self._name, self._bounds = (
            relaxation.variables[j].name,
            tuple(ends[j] for ends in analysis.bounds()),
        )
        self._worse, self._better = ("more", "below") if relaxation.sign > 0 else ("less", "above")

    def lines(self) -> list[str]:
        relaxation, j = self._relaxation, self._j
        (low, high), name = self._bounds, self._name
        declared = relaxation.declared_lower[j], relaxation.declared_upper[j]
        moved = [side for side in (LOWER, UPPER) if self._bounds[side] != declared[side]]
        if not moved:
            lines = [
                f"{name} was {'left alone. Its bounds are equal' if low == high else 'not fixed'}."
            ]
        elif low == high:
            lines = [f"{name} was fixed at {_number(low)}."]
        else:
            lines = [f"{name} was not fixed, but tightened to [{_number(low)}, {_number(high)}]."]
        for side in moved:
            lines += self._why(side)
        lines += self._what_would_fix() if low < high else []
        # Each side's account ends with the cutoff. The last one will do.
        cutoff = f"  {self._cutoff()}"
        return [
            line for k, line in enumerate(lines) if line != cutoff or line not in lines[k + 1 :]
        ]

    def _why(self, side: int) -> list[str]:
        reason = self._domain.bound_reasons[side, self._j]
        if reason is None:
            return [f"  Its {('lower', 'upper')[side]} bound was rounded to a whole number."]
        if reason.method == LINK:
            return self._why_linked(reason)
        if reason.method == CUTS and reason.ray:
            return [self._why_closed(reason.rows[0])]
        beyond = f"{self._name} {'<>'[side]} {_number(self._bounds[side])}"
        level = forced_cost(self._domain, side, self._j)
        if level == math.inf:
            lines = [f"  With {beyond} the constraints have no solution."]
        else:
            lines = [f"  With {beyond}, {self._objective_beyond(level)}."]
        return [*lines, *self._source(reason), f"  {self._cutoff()}"]

    def _why_closed(self, row: int) -> str:
        assert self._analysis.cuts is not None
        closed = np.sort(self._domain.problem.by_row[[row]].indices)
        source = self._analysis.cuts.origins[0].sources[np.searchsorted(closed, self._j)]
        return f"  With it on, {self._row_name(source)} cannot hold within its variables' ranges."

    def _why_linked(self, reason: Reason) -> list[str]:
        relaxation, strong = self._relaxation, self._domain.strong
        assert strong is not None
        own = strong.links_of(np.array([self._j]))
        link = int(own[np.isin(strong.rows[own], reason.rows)][0])
        flow, switch = int(strong.links.flows[link]), int(strong.links.switches[link])
        cause = switch if flow == self._j else flow
        name = relaxation.variables[cause].name
        text, origin = link_text(relaxation, strong, link), link_origin(relaxation, strong, link)
        return [
            f"  It is off because its switch {name} is."
            if flow == self._j
            else f"  It is on because its flow {name} cannot be off.",
            f"  The link {text} {origin}.",
            *(
                f"  {line}"
                for line in _Column(self._analysis, relaxation, self._domain, cause).lines()
            ),
        ]

    def _row_name(self, row: int) -> str:
        relaxation, strong, cuts = self._relaxation, self._domain.strong, self._analysis.cuts
        if cuts is not None and (k := row - cuts.rows(self._domain)[0]) >= 0:
            return cut_text(relaxation, cuts.origins[k])
        if strong is None or row < len(relaxation.constraints):
            return str(relaxation.constraints[row].name)
        link = int(np.flatnonzero(strong.rows == row)[0])
        return (
            f"{link_text(relaxation, strong, link)}, which {link_origin(relaxation, strong, link)}"
        )

    def _what_would_fix(self) -> list[str]:
        analysis, domain, j = self._analysis, self._domain, self._j
        if not domain.problem.integer[j]:
            if domain.strong is not None and len(own := domain.strong.links_of(np.array([j]))):
                switch = self._relaxation.variables[domain.strong.links.switches[own[0]]]
                return [f"  It is a flow, and is fixed only when its switch {switch.name} is off."]
            return ["  It is not an integer variable, and only those are fixed."]
        side = int(domain.thresholds[:, j].argmax())
        level = cutoff = domain.thresholds[side, j]
        if level > -math.inf and analysis.keep == "ties":
            cutoff -= analysis.tolerance * max(1, abs(level)) * (1 + 2 * analysis.tolerance)
        elif level > -math.inf and (grid := objective_grid(domain.problem)):
            cutoff = grid.at_or_above(level)
        if cutoff <= domain.bound:
            return [
                f"  {self._cutoff()}",
                "  No stored dual prices a move of it, so no cutoff is known that would fix it.",
            ]
        value = _number(self._bounds[side])
        return [
            f"  With {self._name} {'><'[side]} {value}, {self._objective_beyond(level)}.",
            *self._source(domain.threshold_reasons[side, j]),
            f"  {self._cutoff()}",
            f"  A cutoff {self._better} {_number(self._relaxation.sign * cutoff)} would fix it at "
            f"{value}.",
        ]

    def _objective_beyond(self, level: float) -> str:
        relaxation = self._relaxation
        value = _number(relaxation.sign * level)
        return f"objective '{relaxation.objective.name}' is {value} or {self._worse}"

    def _cutoff(self) -> str:
        analysis = self._analysis
        assert analysis.cutoff is not None
        limit = _number(self._relaxation.sign * self._domain.limit)
        return (
            f"The cutoff is {_number(analysis.cutoff)}, so keep='{analysis.keep}' keeps solutions "
            f"of {limit} or better."
        )

    def _own_block(self) -> list[str]:
        blocks, variables = self._analysis.blocks, self._relaxation.variables
        row, switch = (-1, -1) if blocks is None else blocks[:, self._j]
        lines = [f"  Its own knapsack is {self._row_name(row)}."] if row >= 0 else []
        if switch == self._j:
            return [*lines, "  It is a switch, and is worth what its block gains with it on."]
        if switch >= 0:
            lines.append(f"  Its switch is {variables[switch].name}, whose cost counts too.")
        return lines

    def _own_patterns(self, reason: Reason) -> list[str]:
        """The reason lists the rows that it shares with other blocks."""
        problem, relaxation = self._relaxation.problem, self._relaxation
        rows = np.setdiff1d(problem.matrix[:, [self._j]].indices, reason.rows)
        names = ", ".join(self._row_name(row) for row in rows[:HEAVIEST_ROWS])
        more = f" and {len(rows) - HEAVIEST_ROWS:,} more" * (len(rows) > HEAVIEST_ROWS)
        bound = _number(relaxation.sign * self._domain.bound)
        lines = [f"  With the best pattern in every block, the objective is {bound}."]
        return lines + [f"  Its own block's patterns must meet {names}{more}."] * bool(names)

    def _source(self, reason: Reason) -> list[str]:
        """First the rows that make up this column's reduced cost, then the largest multipliers."""
        relaxation = self._relaxation
        column = self._domain.problem.matrix[:, [self._j]].toarray()[:, 0]
        entries = column[reason.rows]
        ranked = np.r_[reason.heaviest(reason.values * entries), reason.heaviest(reason.values)]
        kind = "an infeasibility ray" if reason.ray else "a dual"
        lines = [f"  The proof is {kind} from method '{reason.method}'."]
        if reason.method == BLOCKS:
            lines[0] = "  The proof is a dual on the linking rows, with each block solved exactly."
            lines += self._own_block()
        if reason.method == PATTERNS:
            lines[0] = (
                "  The proof is a dual on the linking rows, with each block's patterns priced."
            )
            lines += self._own_patterns(reason)
        if reason.method == ROUTES:
            lines[0] = "  The proof is a dual on the nodes, with each route through the arc priced."
        if reason.method == _KNAPSACKS_OF_VERSION_1:
            lines[0] = "  The proof is a dual, with the knapsack rows solved exactly."
            is_own = (column != 0) & (self._domain.problem.common_entries == 0)
            own = np.setdiff1d(np.flatnonzero(is_own), reason.rows)[:1]
            lines += [f"  Its own knapsack is {self._row_name(row)}." for row in own]
        if reason.method == TREE:
            lines[0] = "  The proof is a search tree from this dual, with a dual in each leaf."
        if reason.method == CUTS:
            lines[0] = "  The proof is a dual of the LP with cuts in place of order and flow rows."
        ranked = np.array(list(dict.fromkeys(ranked.tolist()))[:HEAVIEST_ROWS], np.intp)
        if (cuts := self._analysis.cuts) is not None:
            # Degree rows outweigh the cuts, and say less.
            weights = reason.values * (reason.rows >= cuts.rows(self._domain)[0])
            best = np.r_[reason.heaviest(weights * entries), reason.heaviest(weights)][:1]
            ranked = np.r_[ranked, best[~np.isin(best, ranked)]]
        if len(ranked):
            lines.append("  The constraints that weigh most, with their multipliers:")
        for position in ranked:
            name = self._row_name(reason.rows[position])
            lines.append(f"    {name}: {relaxation.sign * reason.values[position]:.6g}")
        return lines


def _number(value: float) -> str:
    return f"{value + 0.0:.10g}"
