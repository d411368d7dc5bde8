"""The last solve of one solver object, and how its columns map to those of the next."""

from __future__ import annotations

from dataclasses import replace
from operator import is_
from typing import Any

import numpy as np

from pyomo_rcf.search.memory import Memory


class History:
    def __init__(self) -> None:
        self._memory: Memory | None = None
        self._variables: list[Any] = []

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """A copy of a solver object starts afresh."""
        return History, ()

    def keep(self, memory: Memory, variables: list[Any]) -> None:
        self._memory, self._variables = memory, variables

    def recalled(self, variables: list[Any]) -> Memory | None:
        """The solution follows its variables, or its places in a model that was built anew."""
        memory, old = self._memory, self._variables
        if memory is None or memory.solution is None:
            return memory
        if len(old) == len(variables) and all(map(is_, old, variables)):
            return memory
        values = dict(zip(map(id, old), memory.solution.tolist(), strict=True))
        if not values.keys().isdisjoint(map(id, variables)):
            return replace(memory, solution=np.array([values.get(id(v), 0.0) for v in variables]))
        return memory if len(old) == len(variables) else None
