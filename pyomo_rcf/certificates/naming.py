"""Between a step's positions and the model's names."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pyomo_rcf.certificates.proof import Step, Tree
from pyomo_rcf.errors import RCFError


def names_of(components: list[Any]) -> list[str]:
    names = [component.name for component in components]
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
