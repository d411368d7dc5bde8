"""A process that searches the branches that it is sent, until its input ends."""

from __future__ import annotations

import os
import signal
import sys
from dataclasses import dataclass
from queue import SimpleQueue
from time import perf_counter
from typing import Any

from pyomo_rcf.lp.budget import Budget, Phase
from pyomo_rcf.lp.threads import POLL_SECONDS
from pyomo_rcf.search.branching import Pseudocosts
from pyomo_rcf.search.parallel.channel import CLOSED, Channel
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.search.tree import Branch, Tree


@dataclass(frozen=True, eq=False)
class Report:
    """The bounds are those of its tree. The rest is new since the last report."""

    bound: float
    left_over: float
    branch: Branch | None
    findings: Any
    closed_share: float
    work: float
    counts: Phase
    # With the last report on a branch.
    costs: Pseudocosts | None


class _Worker:
    def __init__(self, channel: Channel, inbox: SimpleQueue[Any]) -> None:
        self._channel, self._inbox, self._budget = channel, inbox, Budget()
        self._tree: Tree | None = None
        self._is_asked, self._reported_at = False, 0.0

    def run(self) -> None:
        self._channel.send("ready")
        while True:
            self._take(*self._inbox.get()[1:])
            if (tree := self._tree) is not None:
                tree.search(self._goes_on)
                self._report(None)
                self._tree, self._is_asked = None, False

    def _take(self, kind: str, content: Any) -> None:
        if kind == CLOSED:
            os._exit(0)
        elif kind == "state":
            self._state: SearchState = content[0].on_budget(self._budget)
            self._costs: Pseudocosts = content[1]
        elif kind == "solution":
            self._state.take(content)
        elif kind == "share":
            self._is_asked = self._tree is not None
        else:
            branch, limit, costs = content
            self._costs.learn_from(costs)
            self._tree = Tree(
                branch.node(self._budget), limit, self._state, self._budget, self._costs
            )

    def _goes_on(self) -> bool:
        assert self._tree is not None
        while not self._inbox.empty():
            self._take(*self._inbox.get()[1:])
        branch = self._tree.give_away() if self._is_asked else None
        self._is_asked &= branch is None
        is_due = perf_counter() > self._reported_at + POLL_SECONDS
        if branch is not None or is_due or self._state.has_news:
            self._report(branch)
        return True

    def _report(self, branch: Branch | None) -> None:
        tree, budget = self._tree, self._budget
        assert tree is not None
        costs = None if tree.is_open else self._costs
        news = self._state.findings(), tree.closed_share, budget.work, budget.current
        self._channel.send("report", Report(tree.bound, tree.left_over, branch, *news, costs))
        tree.closed_share, budget.work, budget.current = 0.0, 0.0, Phase()
        self._reported_at = perf_counter()


def serve() -> None:
    # Ctrl-C is for the main process, which then ends this one.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    outgoing = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    inbox: SimpleQueue[Any] = SimpleQueue()
    try:
        _Worker(Channel(sys.stdin.buffer, outgoing, inbox), inbox).run()
    finally:
        # The main process searches this one's branch again, and meets the error itself.
        os._exit(1)
