"""A plan in the model's own names."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np

from pyomo_rcf import compiled
from pyomo_rcf.modeling.components import container_of
from pyomo_rcf.modeling.extract import ExtractedModel
from pyomo_rcf.proof.blocks.partition import Blocks
from pyomo_rcf.proof.normal_form import ONE
from pyomo_rcf.proof.problem import Indices
from pyomo_rcf.search.plan import Plan, Step
from pyomo_rcf.structure.routes.finder import Routes

logger = logging.getLogger("pyomo_rcf")

COPIES_TIE = (
    'its blocks are interchangeable, and keep="ties" keeps every copy of a solution. '
    'Use SolverFactory("rcf"), which needs only one'
)
LABELS = "routes that are priced by labels, which a certificate cannot hold"
_MOST_NAMES, _LONGEST_NAME = 3, 60
# Of a million components, an even sample names the families well enough.
_SAMPLE = 300


def announced(plan: Plan, relaxation: ExtractedModel) -> str:
    """One line. If the plan is worse for want of a compiler, that is also a warning."""
    if plan.lacks_compiled_loops:
        logger.warning("rcf could be faster on this model, but %s.", compiled.MISSING)
    normal = plan.normal

    def rows(at: Indices) -> str:
        return _names(relaxation.constraints, normal.rows[at[at < len(normal.rows)]]) or "links"

    def columns(at: Indices) -> str:
        return _names(relaxation.variables, normal.columns[at[normal.columns[at] != ONE]])

    if plan.splits or (plan.rival is not None and not plan.has_tree):
        return f"{_patterns_text(plan.rival or plan, relaxation)}; {_tasks_text(plan)}"
    if plan.routes is not None:
        found = _routes_text(plan.routes, rows, columns)
    elif plan.decomposition is not None:
        found = _blocks_text(plan.decomposition.blocks, rows, columns)
    elif (obstacle := plan.obstacle) is not None:
        names = _names(relaxation.constraints, obstacle.rows)
        names = _names(relaxation.variables, obstacle.columns) or names or "links"
        found = "no blocks, because " + obstacle.text.replace("{names}", names)
    else:
        return f"no blocks or cuts, because {compiled.MISSING}."
    parts = [found]
    if plan.decomposition is not None and len(side_rows := plan.decomposition.side_rows):
        parts.append(
            f"{_counted(len(side_rows), 'side row')} ({rows(side_rows)}) weaken the blocks"
        )
    if normal.edges is not None:
        parts.append(f"two arcs for each of {_counted(normal.edges.shape[1], 'edge')}")
    is_kept = np.zeros(normal.given.column_count + 1, bool)
    is_kept[normal.columns] = True
    if len(gone := np.flatnonzero(~is_kept[:-1])):
        parts.append(
            f"{_counted(len(gone), 'variable')} presolved ({_names(relaxation.variables, gone)})"
        )
    if plan.rival is not None and plan.rival.splits:
        parts.append(f"also {_patterns_text(plan.rival, relaxation)}")
    return "; ".join([*parts, _tasks_text(plan)])


def _tasks_text(plan: Plan) -> str:
    texts = []
    if plan.largest_sum is not None:
        texts.append(f"a bisection on the largest of {len(plan.largest_sum.rows):,} sums")
    for own in (plan, plan.rival) if plan.routes else (plan.rival, plan):
        if own is not None and own.steps and (own.has_tree or own.rival is None):
            relaxation, *rest = own.steps
            others = _listed([step.value for step in rest if step is not Step.TREE])
            tree = f"{Step.TREE.value} over " * own.has_tree
            texts.append(f"{tree}{relaxation.value}, with {others}")
    return f"{', and '.join(texts)}, in turns with the backend." if texts else "the backend alone."


def _patterns_text(plan: Plan, relaxation: ExtractedModel) -> str:
    normal, owners = plan.splits[0].normal, plan.splits[0].owners
    rows = normal.rows[plan.splits[0].is_linking]
    return (
        f"{_counted(len(set(owners.tolist()) - {-1}), 'block')} with rows of "
        f"their own ({_names(relaxation.variables, normal.columns[owners >= 0])}) between "
        f"{_counted(len(rows), 'linking row')} ({_names(relaxation.constraints, rows)})"
    )


def _routes_text(routes: Routes, rows: Any, columns: Any) -> str:
    graph, arcs = routes.graph, np.flatnonzero(routes.graph.is_arc)
    kind = "a symmetric graph" if routes.is_symmetric else "a graph"
    if routes.summed is not None:
        kind = f"{routes.summed.fleet.count:,} vehicles, summed to {kind}"
    return (
        f"{kind} of {graph.size:,} nodes and {len(arcs):,} arcs ({columns(arcs)}), with cuts in "
        f"place of {_counted(int(routes.is_left_out.sum()), 'row')} "
        f"({rows(np.flatnonzero(routes.is_left_out))})"
    )


def _blocks_text(blocks: Blocks, rows: Any, columns: Any) -> str:
    core, first = blocks.core, blocks.first_switch
    linking, switches = core.rows[blocks.is_linking], core.columns[first:]
    parts = [f"{_counted(len(linking), 'linking row')} ({rows(linking)})"]
    if len(knapsacks := core.rows[blocks.rows[blocks.rows >= 0]]):
        parts.append(f"{_counted(len(knapsacks), 'knapsack')} ({rows(np.sort(knapsacks))})")
        if len(sold := core.columns[:first][blocks.weights[:first] < 0]):
            parts[-1] += f" with extra capacity at a price ({columns(sold)})"
    if len(switches):
        parts.append(f"{_counted(len(switches), 'switch', 'switches')} ({columns(switches)})")
        if len(flows := core.columns[blocks.held_at >= 0]):
            parts[-1] += f" over {_counted(len(flows), 'flow')} ({columns(flows)})"
    return ", ".join(parts)


def block_owners(plan: Plan) -> Indices:
    """By given column: its block's row, and its switch. Either may be -1."""
    assert plan.decomposition is not None
    normal, blocks = plan.normal, plan.decomposition.blocks
    first, columns = blocks.first_switch, normal.columns[blocks.core.columns]
    rows = np.where(
        blocks.rows >= 0,
        normal.rows[blocks.core.rows[blocks.rows.clip(0)].clip(0, len(normal.rows) - 1)],
        -1,
    )
    switches = np.r_[columns[first:], -1][blocks.switches]
    owners = np.full((2, normal.given.column_count), -1)
    owners[:, columns[:first]] = rows[blocks.owners], switches[blocks.owners]
    owners[1, columns[first:]] = columns[first:]
    is_both = (rows >= 0) & (switches >= 0)
    owners[0, switches[is_both]] = rows[is_both]
    return owners


def _names(components: list[Any], at: Indices) -> str:
    sample = at[np.linspace(0, len(at) - 1, min(len(at), _SAMPLE)).astype(np.intp)]
    found = {id(own): own for own in (container_of(components[k]) for k in sample.tolist())}
    # Components of the same name in an indexed block are one family.
    names = list(dict.fromkeys(str(own.local_name) for own in found.values()))
    shown = [" ".join(name.split())[:_LONGEST_NAME] for name in names[:_MOST_NAMES]]
    return ", ".join(shown + ["..."] * (len(names) > _MOST_NAMES))


def _counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
