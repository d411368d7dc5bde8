"""Guess a cutoff, fix for it, and let HiGHS search the core. docs/method.md has the argument."""

from __future__ import annotations

from pyomo_rcf.lp.held import HeldMilp
from pyomo_rcf.proof.problem import Core
from pyomo_rcf.search.forecast import SMALL_CORE
from pyomo_rcf.search.proving import Prover, highs_options
from pyomo_rcf.search.root_task import RootTask
from pyomo_rcf.search.roots import NEAR
from pyomo_rcf.search.scheduler import Task
from pyomo_rcf.search.tree import FEW_NODES


def is_small(core: Core) -> bool:
    return len(core.columns) <= SMALL_CORE * len(core.fixed_values)


def is_worth_solving(core: Core, root: RootTask) -> bool:
    """In place of the whole model."""
    return root.root.adds_rows or is_small(core)


class Guesses(Task):
    """They rise to the incumbent, or until their cores are no longer small."""

    phase = "guesses"

    def __init__(self, root: RootTask, tree: Task | None, prover: Prover, proves: bool) -> None:
        """Unless it ``proves``, HiGHS's verdicts do not count, and it only finds solutions."""
        self._root, self._tree, self._prover, self._proves = root, tree, prover, proves
        self._limit: float | None = None
        self._search: tuple[HeldMilp, Core] | None = None

    @property
    def is_ready(self) -> bool:
        root, tree = self._root, self._tree
        is_trees_turn = tree is not None and tree.is_ready and not tree.is_over
        return root.is_solved and not is_trees_turn and root.root.suits_guesses

    def run(self, work: float) -> None:
        if self._search is None:
            self._guess()
            return
        assert self._limit is not None
        (held, core), prover, limit = self._search, self._prover, self._limit
        spent = held.spent
        held.run(work)
        prover.budget.work += held.spent - spent
        has_ended, state = held.has_ended, prover.state
        prover.take(core, limit, held.news(), self._proves)
        self.bound = state.beyond(limit) if has_ended else min(held.bound, limit)
        may_prove = self._proves and held.bound <= limit
        if has_ended or (held.nodes > FEW_NODES and not may_prove):
            self.close()
            prover.report(limit, len(core.columns))
            self.is_over = limit >= state.limit

    def close(self) -> None:
        if self._search is not None:
            self._search[0].close()
            self._search = None

    def _guess(self) -> None:
        prover, state, root = self._prover, self._prover.state, self._root.root
        self._limit = limit = self._next_limit()
        is_last = limit >= state.limit
        if is_last and not self._proves:
            # That core is for the backend.
            self.is_over = True
        elif (core := root.core(limit)) is None:
            state.raise_bound(state.beyond(limit))
            self.bound, self.is_over = state.beyond(limit), is_last
            prover.report(limit, 0)
        elif is_worth_solving(core, self._root):
            options, start = highs_options(core.problem, prover.goal), None
            if is_last:
                options["objective_bound"], start = prover.hints(core, limit)
            self._search = HeldMilp(core.problem, prover.budget, options, start), core
        else:
            self.is_over = True

    def _next_limit(self) -> float:
        state, last, origin = self._prover.state, self._limit, self._root.bound
        if self._tree is not None and self._tree.is_over:
            return state.limit
        step = self._root.root.next_step(last, state.limit)
        if last is not None:
            # Probing can leave far fewer columns than the root's duals foretell.
            step = min(step, state.beyond(last) - origin or step)
        start = origin if last is None else state.beyond(last)
        if state.limit - start <= NEAR * step:
            return state.limit
        return min(state.limit, state.snapped(max(start + step, state.bound)))
