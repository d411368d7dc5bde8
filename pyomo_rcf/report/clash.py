"""What `why_infeasible` returns: a conflict in the model's names."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.core.expr import identify_variables

from pyomo_rcf.modeling.components import container_of
from pyomo_rcf.modeling.extract import ExtractedModel
from pyomo_rcf.proof.problem import Floats, Indices, Problem, common
from pyomo_rcf.report.display import html_of

_MOST_NAMES, _MOST_GROUPS = 3, 8
# Of the terms of a sum, below which it is zero.
_ROUND_OFF = 1e-9


@dataclass(frozen=True, eq=False)
class Clash:
    """Constraints that have no solution together, under their variables' domains and bounds."""

    constraints: list[Any] = field(default_factory=list)
    """Their data objects, in the model's order."""
    bounds: list[tuple[Any, str]] = field(default_factory=list)
    """The variables whose bounds take part, each with "lower", "upper" or "fixed"."""
    is_minimal: bool = False
    """Whether none of the constraints can be dropped. A time limit can leave that open."""
    is_proven: bool = False
    """False if the call ended before it knew whether the model has a solution."""
    _remarks: tuple[str, ...] = ()

    def __str__(self) -> str:
        if not self.is_proven:
            return "The time limit came before it was known whether the model has a solution."
        count = len(self.constraints)
        heading = {0: "These bounds admit no value:", 1: "This constraint cannot hold:"}.get(
            count, f"These {count:,} constraints have no solution together:"
        )
        lines = [heading, *_groups(self.constraints, "row", "")]
        for side in "lower", "upper", "fixed":
            noun = "fixed value" if side == "fixed" else f"{side} bound"
            lines += _groups(
                (var for var, own in self.bounds if own == side), noun, "with " * bool(count)
            )
        return "\n".join([*lines, *self._remarks])

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return html_of(str(self), [[]])


def _name(component: Any) -> str:
    return " ".join(str(component.name).split())


def _families(components: Iterable[Any]) -> dict[str, list[Any]]:
    """Components of the same name in an indexed block are one family."""
    families: dict[str, list[Any]] = {}
    for component in components:
        name = " ".join(str(container_of(component).local_name).split())
        families.setdefault(name, []).append(component)
    return families


def _groups(components: Iterable[Any], noun: str, lead: str) -> list[str]:
    families, lines = _families(components), []
    for family, members in list(families.items())[:_MOST_GROUPS]:
        count, names = len(members), ", ".join(map(_name, members[:_MOST_NAMES]))
        names += ", ..." * (count > _MOST_NAMES)
        lines.append(f"  {lead}{count:,} {noun}{'s' * (count > 1)} of `{family}`: {names}")
    if len(families) > _MOST_GROUPS:
        lines.append(f"  and {noun}s of {len(families) - _MOST_GROUPS:,} more components")
    return lines


def clash_of(
    relaxation: ExtractedModel,
    rounded: Problem,
    rows: Indices,
    ray: Floats | None,
    why_not_minimal: str | None,
) -> Clash:
    """The ray, if the LP has one, is for the relaxation with ``rounded`` rows."""
    problem, constraints = rounded.with_rows(rows), [relaxation.constraints[i] for i in rows]
    ray, remarks = None if ray is None else ray[rows], list[str]()
    pushes = _pushes(problem, ray)
    if not len(rows):
        pushes[:, (problem.lower > problem.upper).argmax()] = True
    bounds = [
        (relaxation.variables[j], ("lower", "upper")[side]) for j, side in np.argwhere(pushes.T)
    ]
    used = (var for row in constraints for var in identify_variables(row.expr) if var.fixed)
    bounds += [(var, "fixed") for var in {id(var): var for var in used}.values()]
    if ray is not None and (sums := _shortfall(problem, constraints, relaxation.variables, ray)):
        is_as_given = problem.has_the_solutions_of(relaxation.problem.with_rows(rows))
        remarks.append(
            f"The shortfall{', in what whole numbers can use' * (not is_as_given)}: {sums}."
        )
    if why_not_minimal is not None:
        remarks.append(f"Some of them may not be needed, because {why_not_minimal}.")
    return Clash(constraints, bounds, why_not_minimal is None, True, tuple(remarks))


def _slopes(problem: Problem, ray: Floats) -> Floats:
    slopes = ray @ problem.matrix
    return slopes * (abs(slopes) > _ROUND_OFF * (abs(ray) @ problem.magnitudes))


def _pushes(problem: Problem, ray: Floats | None) -> Any:
    """By side and column: the proof, or else one of the rows, would gain from going past it."""
    if ray is not None:
        falls, rises = (slopes := _slopes(problem, ray)) < 0, slopes > 0
    else:
        falls, rises = problem.easing()
    return np.array([falls, rises]) & np.isfinite([problem.lower, problem.upper])


def _shortfall(
    problem: Problem, constraints: list[Any], variables: list[Any], ray: Floats
) -> str | None:
    """The sides of the ray's rows, by family. A bound counts for the one family that it is in."""
    families, slopes = _families(constraints), _slopes(problem, ray)
    places = {id(row): k for k, members in enumerate(families.values()) for row in members}
    family, count = np.array([places[id(row)] for row in constraints], np.intp), len(families)
    used = np.flatnonzero(slopes)
    ends = np.where(slopes > 0, problem.upper, problem.lower)[used]
    owners = common(problem.entry_columns, family[problem.matrix.indices], len(slopes), count)[used]
    sides = ray * np.where(ray > 0, problem.row_lower, problem.row_upper)
    amounts = np.bincount(family, sides, count + 1)
    # A row that asks for something keeps its own side, and the bounds stand against it.
    owners[amounts[owners] > 0] = count
    amounts -= np.bincount(owners, slopes[used] * ends, count + 1)
    is_told = abs(amounts) > _ROUND_OFF * abs(amounts).max()
    if not (np.isfinite(amounts).all() and 1 < is_told.sum() <= _MOST_GROUPS):
        return None
    # The unit is the finest row's, and if there is one, of a family whose rows all weigh the same.
    is_even = common(family, (abs(ray) / abs(ray).max()).round(9), count, 0) > 0
    is_even = (is_even & (np.bincount(family) > 1))[family]
    unit = abs(ray)[is_even if is_even.any() else ray != 0].min()
    phrases = []
    for k, members in sorted(enumerate([*families.items(), None]), key=lambda own: amounts[own[0]]):
        verb, amount = "hold" if amounts[k] < 0 else "need", abs(amounts[k]) / unit
        if members is None:
            names = _families(variables[j] for j in used[(owners == count) & (ends != 0)])
            subject = "the bounds of " + " and ".join(
                f"`{name}`" for name in list(names)[:_MOST_NAMES]
            )
        elif len(members[1]) > 1:
            subject = f"the {len(members[1]):,} rows of `{members[0]}`"
        else:
            subject, verb = f"`{_name(members[1][0])}`", verb + "s"
        phrases += [f"{subject} {verb} {amount:,.9g}"] * bool(is_told[k])
    return f"{', '.join(phrases[:-1])}, and {phrases[-1]}"
