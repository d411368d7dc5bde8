"""The clock and the work counters of one call."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from time import perf_counter

# Work is counted, not timed, so that two runs agree. This much takes very roughly a second.
SECOND = 1e6


class OutOfTime(Exception):
    """The time limit has passed, or the call was cancelled."""


@dataclass
class Phase:
    """What one phase of a call did and what it cost."""

    seconds: float = 0.0
    fixed: int = 0
    lps: int = 0
    iterations: int = 0
    nodes: int = 0
    highs_seconds: float = 0.0


class Budget:
    def __init__(self, time_limit: float | None = None) -> None:
        self.started = perf_counter()
        self._deadline = math.inf if time_limit is None else self.started + time_limit
        self._is_cancelled = False
        self._lock = threading.Lock()
        self.phases: dict[str, Phase] = {}
        self.current = Phase()
        self.work = 0.0
        # Then turns are shared by seconds, and else by counted work, so that two runs agree.
        self.shares_by_clock = False
        # Called at each look at the clock, so that other work can go on. It may ask for a stop.
        self.interlude: Callable[[], bool] = bool

    @property
    def has_limit(self) -> bool:
        return self._deadline < math.inf

    @property
    def elapsed(self) -> float:
        return perf_counter() - self.started

    @property
    def seconds_left(self) -> float:
        return -math.inf if self._is_cancelled else self._deadline - perf_counter()

    @property
    def share_used(self) -> float:
        """Of the time limit."""
        return self.elapsed / (self.elapsed + max(0, self.seconds_left))

    def cancel(self) -> None:
        self._is_cancelled = True

    def must_stop(self) -> bool:
        return self.seconds_left <= 0 or self.interlude()

    def check(self) -> None:
        if self.must_stop():
            raise OutOfTime

    def spend(self, work: float) -> None:
        self.work += work
        self.check()

    def charge(self, lps: int, iterations: int, nodes: int, highs_seconds: float) -> None:
        with self._lock:
            self.current.lps += lps
            self.current.iterations += iterations
            self.current.nodes += nodes
            self.current.highs_seconds += highs_seconds

    @contextmanager
    def holding_back(self, share: float, at_most: float = math.inf) -> Iterator[None]:
        """End the block quietly after ``at_most`` seconds, or with this share of the time left."""
        deadline = self._deadline
        if deadline < math.inf:
            self._deadline -= share * max(0, self.seconds_left)
        self._deadline = min(self._deadline, perf_counter() + at_most)
        try:
            with suppress(OutOfTime):
                yield
        finally:
            self._deadline = deadline

    @contextmanager
    def part(self, seconds: float) -> Iterator[None]:
        """For one of several solves, whose shares of the time then count from its own start."""
        started, deadline = self.started, self._deadline
        self.started = perf_counter()
        self._deadline = min(deadline, self.started + seconds)
        try:
            yield
        finally:
            self.started, self._deadline = started, deadline

    @contextmanager
    def phase(self, name: str) -> Iterator[Phase]:
        outer = self.current
        self.current = phase = self.phases.setdefault(name, Phase())
        started = perf_counter()
        try:
            yield phase
        finally:
            seconds = perf_counter() - started
            phase.seconds += seconds
            # As with the counts, what an inner phase takes is not also the outer one's.
            outer.seconds -= seconds
            self.current = outer
