"""The probes still to run. Workers share one queue, and reach the domain only through it."""

from __future__ import annotations

import threading

import numpy as np

from pyomo_rcf.duals.probing.regions import WholeLP
from pyomo_rcf.duals.probing.witnesses import Points, Witnesses, outside, reached
from pyomo_rcf.proof.domain import Domain
from pyomo_rcf.proof.problem import Floats, Indices

DOWN, UP = 0, 1
SIGNS = np.array([[-1.0], [1.0]])


class ProbeQueue:
    """``open[direction, j]`` says that pushing column ``j`` that way might still fix something.

    ``lower``, ``upper`` and ``targets`` are the region's for the domain at ``version``.
    """

    def __init__(self, domain: Domain, region: WholeLP) -> None:
        self.domain, self.region = domain, region
        self.lock = threading.RLock()
        self.witnesses = Witnesses(region.origin)
        count = domain.problem.column_count
        self.open = np.zeros((2, count), bool)
        self.has_failed_probes = False
        # The LP optimum for the current bounds, or None while it is due.
        self.root_point: Floats | None = None
        self.lower, self.upper = np.empty(count), np.empty(count)
        self.targets = np.full((2, count), np.nan)
        self._follow_domain(np.arange(count))

    def _follow_domain(self, columns: Indices) -> None:
        self.version = self.domain.version
        bounds = self.domain.lower[columns], self.domain.upper[columns]
        self.lower[columns], self.upper[columns] = lower, upper = self.region.bounds(
            columns, *bounds
        )
        targets = self.region.targets(columns, *bounds)
        # A range that shrank has a new end to probe.
        is_open = self.open[:, columns] | (targets != self.targets[:, columns])
        self.open[:, columns] = is_open & ~np.isnan(targets)
        self.targets[:, columns] = targets
        if self.root_point is not None and outside(self.root_point[columns], lower, upper).any():
            self.root_point = None

    def begin_pass(self) -> None:
        """Open every probe that no surviving witness answers."""
        self.open = ~np.isnan(self.targets)
        self.has_failed_probes = False
        points = self.witnesses.surviving(self.lower, self.upper)
        if points is not None:
            self.open &= ~reached(points, self.region.origin, self.targets)

    def claim(self, direction: int, column: int) -> bool:
        with self.lock:
            was_open = bool(self.open[direction, column])
            self.open[direction, column] = False
            return was_open

    def offer(self, multipliers: Floats, ray: bool = False) -> int:
        with self.lock:
            moved = self.domain.offer(multipliers, self.region.method, ray)
            if moved:
                self._follow_domain(self.domain.moved_between(self.version, self.domain.version))
            return moved

    def add_witnesses(self, points: Points, directions: Indices, columns: Indices) -> int:
        """Store the points, close the probes that they clear, and count those that were open."""
        with self.lock:
            cleared = np.count_nonzero(self.open[directions, columns])
            self.open[directions, columns] = False
            self.witnesses.add(points)
            return int(cleared)
