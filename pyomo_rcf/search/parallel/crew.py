"""Worker processes, and a tree that shares its branches with them."""

from __future__ import annotations

import logging
import math
import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.threads import POLL_SECONDS
from pyomo_rcf.search.branching import Pseudocosts
from pyomo_rcf.search.parallel.channel import CLOSED, Channel
from pyomo_rcf.search.parallel.worker import Report
from pyomo_rcf.search.scheduler import HEAD_START
from pyomo_rcf.search.state import SearchState
from pyomo_rcf.search.tree import Branch, Node, Tree

logger = logging.getLogger("pyomo_rcf")

# Each holds a copy of the model, and one process hands out all the branches.
_MOST_WORKERS = 7
# It does not run the package's own module, which would import Pyomo, nor the user's script.
# It imports from the standard library, then from where we found our dependencies, and then from
# the installed packages. The working folder, which is the empty entry, may hold anything.
_PROGRAM = """
import sys
sys.path[:] = [*filter(None, sys.path), *sys.argv[2:]]
import site
site.main()
sys.modules["pyomo_rcf"] = package = type(sys)("pyomo_rcf")
package.__path__ = sys.argv[1:2]
import pyomo_rcf.compiled
from pyomo_rcf.search.parallel.worker import serve
serve()
"""
_DEPENDENCIES = "numpy", "scipy", "highspy"


def _dependency_folders() -> list[str]:
    """In the order of our own path, because one may hold another version of what a second has."""
    files = (getattr(sys.modules.get(name), "__file__", None) for name in _DEPENDENCIES)
    folders = {os.path.abspath(Path(file).parents[1]) for file in files if file}
    ordered = [os.path.abspath(entry) for entry in sys.path if isinstance(entry, str)]
    return [folder for folder in dict.fromkeys([*ordered, *sorted(folders)]) if folder in folders]


@dataclass(eq=False)
class _Member:
    process: subprocess.Popen[bytes]
    is_ready: bool = False
    # What it was sent, and the proven bound of what it still has of that.
    branch: Branch | None = None
    bound: float = math.inf
    is_asked: bool = False
    # Of the best solution that it was told of.
    value: float = math.inf


class Crew:
    """For the length of one search. If no process starts, or one ends, the others go on."""

    def __init__(self, size: int, budget: Budget) -> None:
        self._size, self._budget = min(size, _MOST_WORKERS), budget
        # A process takes about this long to start, so a shorter search does without.
        self._starts_at = budget.work + HEAD_START
        self.members: dict[Channel, _Member] = {}
        self.inbox: SimpleQueue[Any] = SimpleQueue()

    def start_if_due(self) -> None:
        """One after another, so that a short search does not pay for many."""
        # In a frozen program, the executable is not Python.
        can_start = self._size and sys.executable and not hasattr(sys, "frozen")
        if can_start and self._budget.work >= self._starts_at:
            self._size, self._starts_at = self._size - 1, self._budget.work + HEAD_START
            try:
                self._start_one()
            except OSError as error:
                self._do_without(f"did not start: {error}")

    def _do_without(self, event: str) -> None:
        # The next would most likely fare no better.
        self._size = 0
        logger.warning("A worker process of rcf %s. The search goes on without it.", event)

    def _start_one(self) -> None:
        folders = str(Path(__file__).parents[2]), *_dependency_folders()
        process = subprocess.Popen(
            [sys.executable, "-S", "-c", _PROGRAM, *folders],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={
                **os.environ,
                "OPENBLAS_NUM_THREADS": "1",
                "PYTHONPATH": "",
                "PYTHONSAFEPATH": "1",
            },
        )
        assert process.stdin is not None and process.stdout is not None
        self.members[Channel(process.stdout, process.stdin, self.inbox)] = _Member(process)

    def dismiss(self, channel: Channel, is_silent: bool = False) -> None:
        process = self.members.pop(channel).process
        has_died = is_silent or process.poll() is not None
        process.kill()
        process.wait()
        channel.close()
        if has_died:
            self._do_without(f"ended with the exit code {process.returncode}")

    def close(self) -> None:
        for channel in list(self.members):
            self.dismiss(channel)


class SharedTree(Tree):
    """A branch counts as open, with its last proven bound, until its worker has closed it."""

    _state: SearchState

    def __init__(
        self,
        top: Node,
        limit: float,
        state: SearchState,
        budget: Budget,
        costs: Pseudocosts,
        crew: Crew,
    ) -> None:
        super().__init__(top, limit, state, budget, costs)
        self._costs, self._crew, self._work_elsewhere = costs, crew, 0.0

    @property
    def _busy(self) -> list[tuple[Channel, _Member]]:
        return [pair for pair in self._crew.members.items() if pair[1].branch is not None]

    @property
    def is_open(self) -> bool:
        return super().is_open or bool(self._busy)

    @property
    def bound(self) -> float:
        return min([super().bound, *(member.bound for _, member in self._busy)])

    def search(self, goes_on: Callable[[], bool]) -> None:
        def attends(wait: float = 0.0) -> bool:
            self.attend(wait)
            self._budget.spend(self._work_elsewhere)
            self._work_elsewhere = 0.0
            return goes_on() and not self._state.is_done

        while self.is_open and attends(0.0 if self._open else POLL_SECONDS):
            super().search(attends)

    def attend(self, wait: float = 0.0) -> None:
        """Read the workers' reports, and keep everyone in work."""
        crew, state = self._crew, self._state
        crew.start_if_due()
        with suppress(Empty):
            while wait or not crew.inbox.empty():
                message, wait = crew.inbox.get(timeout=wait or None), 0.0
                self._take(*message)
        is_short = not self._open
        for channel, member in crew.members.items():
            if member.is_ready and state.value < member.value:
                channel.send("solution", state.solution)
                member.value = state.value
            if member.is_ready and member.branch is None:
                member.branch = branch = self.give_away()
                is_short |= branch is None
                if branch is not None:
                    member.bound, member.is_asked = branch.bound, False
                    channel.send("branch", (branch, self._limit, self._costs))
        for channel, member in self._busy if is_short else ():
            if not member.is_asked:
                member.is_asked = True
                channel.send("share")

    def _take(self, channel: Channel, kind: str, report: Report) -> None:
        member, budget = self._crew.members[channel], self._budget
        if kind == "ready":
            member.is_ready = True
            channel.send("state", (self._state.for_worker(), self._costs))
        elif kind == CLOSED:
            self._open[:0] = [] if member.branch is None else [member.branch.node(budget)]
            self._crew.dismiss(channel, is_silent=True)
        else:
            self._state.take_findings(report.findings)
            member.bound, counts = report.bound, report.counts
            budget.charge(counts.lps, counts.iterations, counts.nodes, 0.0)
            self.nodes += counts.nodes
            self.closed_share += report.closed_share
            self._work_elsewhere += report.work
            if report.branch is not None:
                member.is_asked = False
                self._open[:0] = [report.branch.node(budget)]
            if report.costs is not None:
                self._costs.learn_from(report.costs)
                member.branch, self.left_over = None, min(self.left_over, report.left_over)
