"""Branch on the switches, depth first. Only the safe rule closes a node."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pyomo_rcf.duals.root_node import RootNode
from pyomo_rcf.duals.sifting import Relaxed
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.bounds import NoSolution
from pyomo_rcf.proof.domain import Domain
from pyomo_rcf.proof.problem import Floats, Indices
from pyomo_rcf.proof.replay import assuming
from pyomo_rcf.proof.tolerances import SOLVER_FEASIBILITY
from pyomo_rcf.search.state import SearchState

_LEAST_NODES = 60


@dataclass(frozen=True, eq=False)
class _Node:
    """Bounds on the switches, the least cost within them, and their share of the tree."""

    lower: Floats
    upper: Floats
    bound: float
    share: float


class SwitchTree:
    def __init__(self, node: RootNode, state: SearchState, budget: Budget) -> None:
        assert node.sifted is not None
        self._root, self._lp, self._state, self._budget = node, node.sifted, state, budget
        self._switches, count = node.sifted.switches, len(node.sifted.switches)
        self._open = [_Node(np.zeros(count), np.ones(count), state.bound, 1.0)]
        # The least bound of the nodes that only a backend can close.
        self._left_over, self._closed_share, self.nodes = math.inf, 0.0, 0
        self._limit: float | None = None

    def dive(self) -> None:
        """Turn on the switches that the LP likes best, until it has no doubt about any."""
        problem, switches = self._root.problem, self._switches
        lower, upper, point = problem.lower.copy(), problem.upper.copy(), self._root.root.point
        on = self._lp.on_values
        while len(fractional := _fractional(point[switches])):
            self._budget.check()
            distances = abs(point[switches] - on)[fractional]
            chosen = fractional[distances <= max(distances.min(), 0.2)]
            chosen = chosen if distances.min() < 0.2 else chosen[:1]
            lower[switches[chosen]] = upper[switches[chosen]] = on[chosen]
            relaxed = self._lp.solve(lower, upper, self._state.limit)
            if relaxed.point is None:
                return
            point = relaxed.point
        self._state.consider(point)

    def search(self, most_nodes: int) -> None:
        """Go on while the tree looks set to end within this many nodes."""
        state = self._state
        while self._open and not state.is_done and self._left_over == math.inf:
            self._budget.check()
            if self.nodes > _LEAST_NODES + self._closed_share * most_nodes:
                return
            if self._limit != state.limit and not self._fix_for_limit():
                self._open.clear()
            else:
                node = self._open[-1]
                self._open[-1:] = children = self._children(node)
                self._closed_share += 0 if children else node.share
            bounds = (node.bound for node in self._open)
            state.raise_bound(min([self._left_over, state.beyond(state.limit), *bounds]))

    def _fix_for_limit(self) -> bool:
        """Says whether any solution may be left."""
        self._limit = self._state.limit
        whole = self._root.domain(self._limit)
        try:
            whole.offer(self._root.root.duals, "classic")
        except NoSolution:
            return False
        self._lp.narrow(whole.lower, whole.upper)
        self._core = core = whole.problem.restricted(whole.lower, whole.upper)
        self._domain = Domain(core.problem, self._limit)
        self._is_live = np.isin(self._switches, core.columns)
        self._places = np.searchsorted(core.columns, self._switches[self._is_live])
        return True

    def _children(self, node: _Node) -> list[_Node]:
        core, state, is_live, places = self._core, self._state, self._is_live, self._places
        fixed = core.fixed_values[self._switches]
        is_cut_off = (((fixed < node.lower) | (fixed > node.upper)) & ~is_live).any()
        if is_cut_off or node.bound >= state.beyond(state.limit):
            return []
        self.nodes += 1
        self._budget.charge(0, 0, 1, 0.0)
        domain = assuming(self._domain, places, node.lower[is_live], node.upper[is_live])
        relaxed = self._lp.solve(
            core.full_point(domain.lower), core.full_point(domain.upper), state.limit
        )
        try:
            domain.offer(relaxed.multipliers[core.rows], "branch")
        except NoSolution:
            return []
        bound = max(node.bound, domain.bound)
        lower, upper = (
            core.full_point(ends)[self._switches] for ends in (domain.lower, domain.upper)
        )
        k = self._branching_switch(relaxed, lower < upper)
        if k is None:
            if relaxed.point is not None:
                state.consider(relaxed.point)
            if bound <= state.limit:
                self._left_over = bound
            return []
        assert relaxed.point is not None
        children = []
        for value in (
            (0, 1)
            if abs(relaxed.point[self._switches[k]] - self._lp.on_values[k]) < 0.6
            and self._lp.on_values[k]
            else (1, 0)
        ):
            child = _Node(lower.copy(), upper.copy(), bound, node.share / 2)
            child.lower[k] = child.upper[k] = value
            children.append(child)
        return children

    def _branching_switch(self, relaxed: Relaxed, is_free: np.ndarray) -> int | None:
        if relaxed.point is None:
            return None
        values = relaxed.point[self._switches]
        doubts = np.minimum(values, 1 - values) * is_free
        return int(doubts.argmax()) if doubts.max() > 1e-9 else None


def _fractional(values: Floats) -> Indices:
    return np.flatnonzero(abs(values - np.rint(values)) > SOLVER_FEASIBILITY)
