"""A link in the model's own names."""

from __future__ import annotations

from pyomo_rcf.modeling.extract import Relaxation
from pyomo_rcf.proof.links import Strengthened


def link_text(relaxation: Relaxation, strong: Strengthened, link: int) -> str:
    links, problem = strong.links, strong.problem
    flow, switch = (relaxation.variables[j].name for j in (links.flows[link], links.switches[link]))
    low, high = problem.lower[links.flows[link]], problem.upper[links.flows[link]]
    on = f"(1 - {switch})" if links.off[link] else switch
    scaled = on if f"{high - low:.10g}" == "1" else f"{high - low:.10g} * {on}"
    return f"{flow} <= {f'{low:.10g} + ' if low else ''}{scaled}"


def link_origin(relaxation: Relaxation, strong: Strengthened, link: int) -> str:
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
