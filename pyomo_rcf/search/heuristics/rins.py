"""Keep the assignments on which the solution and the blocks' mean agree, and search the rest.

This is relaxation induced neighbourhood search (Danna, Rothberg and Le Pape 2005), with noise.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.search.block_root import BlockRoot
from pyomo_rcf.search.branching import Pseudocosts
from pyomo_rcf.search.heuristics.shared import NOISE
from pyomo_rcf.search.heuristics.small_cores import search_neighbourhood
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.search.tree import Node


class Rins:
    def __init__(self, root: BlockRoot, state: SearchState, budget: Budget) -> None:
        self._root, self._state, self._budget, self._share = root, state, budget, 0.25
        self._costs, self._random = Pseudocosts(root.problem), np.random.default_rng(0)

    def step(self, node: Node | None = None) -> None:
        state, found, top = self._state, self._root.decomposition, self._root.whole_node()
        assert state.point is not None
        point, mean = state.point[found.blocks.core.columns], self._root.ascent.best.mean
        used = np.flatnonzero((point > top.lower) & (found.assignments >= 0))
        # From the lower bound, as a used column may stand at zero.
        shares = (mean - top.lower)[used] / (point - top.lower)[used]
        order = np.argsort(shares + NOISE * self._random.random(len(used)))
        kept, lower = used[order[int(self._share * len(used)) :]], top.lower.copy()
        lower[kept], own = point[kept], state.rival(state.limit_below(state.value))
        factor = search_neighbourhood(replace(top, lower=lower), own, self._budget, self._costs)
        self._share = min(1, self._share * factor)
