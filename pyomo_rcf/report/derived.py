"""Links and cuts in the model's own names."""

from __future__ import annotations

from typing import Any

from pyomo_rcf.modeling.components import container_of
from pyomo_rcf.modeling.extract import ExtractedModel
from pyomo_rcf.proof.links import Strengthened
from pyomo_rcf.proof.routes.cuts import Origin

_MOST_NODES, _MOST_OF_A_FAMILY = 15, 3


def link_text(relaxation: ExtractedModel, strong: Strengthened, link: int) -> str:
    links, problem = strong.links, strong.problem
    flow, switch = (relaxation.variables[j].name for j in (links.flows[link], links.switches[link]))
    low, high = problem.lower[links.flows[link]], problem.upper[links.flows[link]]
    on = f"(1 - {switch})" if links.off[link] else switch
    scaled = on if f"{high - low:.10g}" == "1" else f"{high - low:.10g} * {on}"
    return f"{flow} <= {f'{low:.10g} + ' if low else ''}{scaled}"


def link_origin(relaxation: ExtractedModel, strong: Strengthened, link: int) -> str:
    flow, names = (
        strong.links.flows[link],
        [relaxation.constraints[strong.links.sources[link]].name],
    )
    if not strong.is_derived[link]:
        return f"is constraint {names[0]}"
    if (row := strong.bounds.rows[flow]) >= 0 and row != strong.links.sources[link]:
        names.append(relaxation.constraints[row].name)
    condition = ", as no good solution needs more" if strong.bounds.is_dominated[flow] else ""
    return f"comes from {' and '.join(names)}{condition}"


def cut_text(relaxation: ExtractedModel, origin: Origin) -> str:
    nodes = [relaxation.variables[j] for j in sorted(origin.columns)]
    nodes += [relaxation.constraints[i] for i in sorted(origin.rows)]
    families: dict[int, list[Any]] = {}
    for row in dict.fromkeys(origin.sources.tolist()):
        constraint = relaxation.constraints[row]
        families.setdefault(id(container_of(constraint)), []).append(constraint)
    sources = "; ".join(_some(rows, _MOST_OF_A_FAMILY) for rows in families.values())
    named = _some(nodes, _MOST_NODES)
    return f"the {origin.kind} cut on the nodes of {named}, which comes from {sources}"


def _some(components: list[Any], most: int) -> str:
    more = f" and {len(components) - most:,} more" if len(components) > most else ""
    return ", ".join(str(component.name) for component in components[:most]) + more
