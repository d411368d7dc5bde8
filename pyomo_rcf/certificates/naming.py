"""Between a step's positions and the model's names."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pyomo.core.base.component import ComponentData
from pyomo.core.base.component_namer import index_repr

from pyomo_rcf.certificates.proof import Step, Tree
from pyomo_rcf.errors import RCFError


def names_of(components: list[Any]) -> list[str]:
    prefixes: dict[int, str] = {}

    def name_of(component: Any) -> str:
        """Pyomo spells out the whole path for each, which is slow."""
        parent = component.parent_component() if isinstance(component, ComponentData) else component
        if parent is component or parent is None:
            return str(component.name)
        prefix = prefixes.get(id(parent)) or prefixes.setdefault(id(parent), parent.name)
        return prefix + index_repr(component.index())

    names = list(map(name_of, components))
    if len(set(names)) < len(names):
        raise RCFError(
            f"Several components are named '{Counter(names).most_common(1)[0][0]}', and a "
            "certificate goes by name. Give them indices that print differently."
        )
    return names


def rekeyed(step: Step, row_key: Callable[[Any], Any], column_key: Callable[[Any], Any]) -> Step:
    if (tree := step.tree) is not None:
        tree = Tree(
            [*map(column_key, tree.variables)], [*map(row_key, tree.constraints)], tree.moves
        )
    return replace(
        step,
        tree=tree,
        multipliers={row_key(row): value for row, value in step.multipliers.items()},
        lower={column_key(column): value for column, value in step.lower.items()},
        upper={column_key(column): value for column, value in step.upper.items()},
        switch=column_key(step.switch) if step.links else None,
        links={column_key(column): ends for column, ends in step.links.items()},
    )
