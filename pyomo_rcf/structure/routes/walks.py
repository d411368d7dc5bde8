"""Look for sets and paths that an LP point serves too poorly. Compiled. It may be wrong."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from pyomo_rcf.proof.problem import Floats, Indices

with suppress(ImportError):
    import cython

INF = math.inf
# A cut that is violated by less gains nothing.
_VIOLATED, _NO_FLOW = 0.01, 1e-9
# A set whose load has just passed a multiple of the capacity is improved for this many flips.
_FLIPS, _TABU, _HOPEFUL = 12, 4, 0.7
# The steps of a search for late paths: some, and more for each node. A long path is a weak cut.
_PATH_STEPS, _PATH_STEPS_A_NODE, _LONGEST_PATH = 200_000, 100, 1000
# After this much work, some hundredths of a second, a search returns for the clock.
_SLICE = 1e7


class Walks:
    """Over arcs between nodes, of which the last is the outside. Each arc has a twin against it.

    A search from seeds returns how many it got through. One seed gets a slice of work at most.
    """

    def __init__(self, size: int, most: int) -> None:
        self.size, self.count, self.work = size, 0, 0.0
        # What was found: sets and a node of each, or paths and their lengths.
        self.sets = np.zeros((most, size + 1), np.uint8)
        self.paths = np.zeros((most, min(size + 2, _LONGEST_PATH)), np.intp)
        self.marks, self.hashes = np.zeros((2, most), np.intp)
        self.violations = np.zeros(most)
        self.keys = np.random.default_rng(0).integers(1, 2**30, size + 1, np.intp)
        self.firsts, self.queue, self.reached_by, self.stamps = np.zeros((4, size + 2), np.intp)
        self.is_in, self.is_source, self.is_near = np.zeros((3, size + 1), np.uint8)
        # The nodes that a growing set has held or bordered on.
        self.near = np.zeros(size + 1, np.intp)
        self.totals, self.links = np.zeros((2, size + 1))
        self.cut = self.load = self.stop = 0.0
        self.hash = self.steps_left = self.near_count = self.reached = self.first_start = 0

    def hold(self, tails: Indices, heads: Indices, values: Floats) -> None:
        self.values, self.count = values, 0
        self.ends, self.nexts = np.empty((2, 2 * len(values)), np.intp)
        self.room = np.zeros(2 * len(values))
        self.firsts[:], self.totals[:] = -1, 0.0
        self.is_source[:], self.is_source[self.size] = 0, 1
        for a in range(len(values)):
            self.room[2 * a] = values[a]
            self.ends[2 * a], self.nexts[2 * a] = heads[a], self.firsts[tails[a]]
            self.firsts[tails[a]] = 2 * a
            self.ends[2 * a + 1], self.nexts[2 * a + 1] = tails[a], self.firsts[heads[a]]
            self.firsts[heads[a]] = 2 * a + 1
            self.totals[heads[a]] += values[a]

    def find_cuts(self, sinks: Indices, needs: Floats, nested: int) -> int:
        """Each sink then joins the sources, and the flow stays (Hao and Orlin 1994)."""
        k, end = 0, self.work + _SLICE
        with cython.nogil:
            while k < len(sinks) and self.work < end:
                flow, self.stop = 0.0, self.work + _SLICE
                for _ in range(nested):
                    flow += self._filled(sinks[k], needs[sinks[k]] - flow)
                    if flow > needs[sinks[k]] - _VIOLATED:
                        break
                    self._note(needs[sinks[k]] - flow, sinks[k])
                    if nested > 1:
                        self._open_cut()
                self.is_source[sinks[k]], k = 1, k + 1
        return k

    def _open_cut(self) -> None:
        for k in range(self.reached):
            e = self.firsts[self.queue[k]]
            while e >= 0:
                if e % 2 and not self.is_in[self.ends[e]]:
                    self.room[e ^ 1] = 1.0
                e = self.nexts[e]

    def find_detours(
        self, ways: Indices, starts: Indices, ends: Indices, is_usable: np.ndarray
    ) -> int:
        """A minimum cut for each start and end, over the arcs that it may use."""
        k, end = 0, self.work + _SLICE
        with cython.nogil:
            self.is_source[:] = 0
            while k < len(ways) and self.work < end:
                for a in range(len(self.values)):
                    self.room[2 * a], self.room[2 * a + 1] = self.values[a] * is_usable[k, a], 0.0
                self.is_source[starts[k]], self.work = 1, self.work + len(self.values)
                self.stop = self.work + _SLICE
                self._note(1 - self._filled(ends[k], 1.0), ways[k])
                self.is_source[starts[k]], k = 0, k + 1
        return k

    def _filled(self, sink: int, wanted: float) -> float:
        """The flow that still reaches the sink. If it is short, `is_in` is the sink's side."""
        flow = 0.0
        while flow < wanted - _VIOLATED:
            if self.work > self.stop:
                return wanted
            self.is_in[:], self.is_in[sink], self.queue[0], self.hash = 0, 1, sink, self.keys[sink]
            done, count, source = 0, 1, -1
            while done < count and source < 0:
                e, done = self.firsts[self.queue[done]], done + 1
                while e >= 0 and source < 0:
                    node, self.work = self.ends[e], self.work + 1
                    if not self.is_in[node] and self.room[e ^ 1] > _NO_FLOW:
                        self.is_in[node], self.reached_by[node], self.queue[count] = 1, e ^ 1, node
                        count, self.hash = count + 1, self.hash + self.keys[node]
                        source = node if self.is_source[node] else -1
                    e = self.nexts[e]
            if source < 0:
                self.reached = count
                break
            step, node = INF, source
            while node != sink:
                step, node = (
                    min(step, self.room[self.reached_by[node]]),
                    self.ends[self.reached_by[node]],
                )
            flow, node = flow + step, source
            while node != sink:
                self.room[self.reached_by[node]] -= step
                self.room[self.reached_by[node] ^ 1] += step
                node = self.ends[self.reached_by[node]]
        return flow

    def grow(self, seeds: Indices, loads: Floats, leaning: float) -> int:
        """From each node, by the best neighbour. Loads are in vehicles, and pull by leaning."""
        k, end = 0, self.work + _SLICE
        with cython.nogil:
            self.is_in[:] = 0
            while k < len(seeds) and self.work < end:
                self._clear()
                node = seeds[k]
                while node >= 0:
                    before = self.load
                    self._flip(node, loads)
                    needed = self._needed()
                    self._note(needed - self.cut, seeds[k])
                    if before <= needed - 1 and needed > 1 and self.cut < needed + _HOPEFUL:
                        self._polish(loads, needed - 1, seeds[k])
                    node = self._best_neighbour(loads, leaning)
                k += 1
        return k

    def grow_odd(self, seeds: Indices, parities: Floats) -> int:
        """The same for sets whose parities are odd, and that less than one enters."""
        k, end = 0, self.work + _SLICE
        with cython.nogil:
            self.is_in[:] = 0
            while k < len(seeds) and self.work < end:
                self._clear()
                node = seeds[k] if self.totals[seeds[k]] > _VIOLATED else -1
                while node >= 0:
                    self._flip(node, parities)
                    if self.load % 2 > 0.5:
                        self._note(1 - self.cut, seeds[k])
                    node = self._best_neighbour(parities, 0.0)
                k += 1
        return k

    def _clear(self) -> None:
        for k in range(self.near_count):
            node = self.near[k]
            self.is_in[node], self.is_near[node], self.links[node] = 0, 0, 0.0
        self.cut, self.load, self.hash, self.near_count = 0.0, 0.0, 0, 0
        self.stop = self.work + _SLICE

    def _touch(self, node: int) -> None:
        if node < self.size and not self.is_near[node]:
            self.is_near[node], self.stamps[node], self.near[self.near_count] = 1, -_TABU, node
            self.near_count += 1

    def _needed(self) -> float:
        whole = int(self.load - 1e-7)
        return whole + 1.0 * (self.load > 1e-7)

    def _flip(self, node: int, loads: Floats) -> None:
        sign, e = 1 - 2 * self.is_in[node], self.firsts[node]
        self.is_in[node] = 1 - self.is_in[node]
        self.cut += sign * (self.totals[node] - self.links[node])
        self.load, self.hash = self.load + sign * loads[node], self.hash + sign * self.keys[node]
        self._touch(node)
        while e >= 0:
            self.links[self.ends[e]] += sign * self.values[e // 2]
            self._touch(self.ends[e])
            e, self.work = self.nexts[e], self.work + 1
        self.work += self.near_count

    def _best_neighbour(self, loads: Floats, leaning: float) -> int:
        """Of equals the first node, here and below."""
        best, most = -1, -INF
        for k in range(self.near_count * (self.work < self.stop)):
            node = self.near[k]
            if not self.is_in[node] and self.links[node] > 1e-6:
                gain = self.links[node] - self.totals[node] + leaning * loads[node]
                if gain > most or (gain == most and node < best):
                    best, most = node, gain
        return best

    def _polish(self, loads: Floats, full: float, seed: int) -> None:
        """A short tabu search among the sets with more than this load. It ends where it began."""
        count = 0
        while count < min(_FLIPS, self.size):
            best, least = -1, INF
            for k in range(self.near_count):
                node = self.near[k]
                sign = 1 - 2 * self.is_in[node]
                change = sign * (self.totals[node] - self.links[node] + 1e-3 * loads[node])
                is_better = change < least or (change == least and node < best)
                if is_better and self.stamps[node] + _TABU <= count:
                    is_near = self.is_in[node] or self.links[node] > 1e-6
                    if is_near and self.load + sign * loads[node] > full + 1e-7:
                        best, least = node, change
            if best < 0:
                break
            self._flip(best, loads)
            self._note(self._needed() - self.cut, seed)
            self.stamps[best], self.queue[count], count = count, best, count + 1
        for k in range(count):
            self._flip(self.queue[k], loads)
            self.stamps[self.queue[k]] = -_TABU

    def _note(self, violation: float, mark: int) -> None:
        at = self._place(violation)
        if at >= 0:
            self.marks[at], self.work = mark, self.work + self.size
            for node in range(self.size + 1):
                self.sets[at, node] = self.is_in[node]

    def _place(self, violation: float) -> int:
        """For a new find, if need be in that of the least violated. Or else -1."""
        if violation < _VIOLATED:
            return -1
        at, self.work = 0, self.work + self.count
        for k in range(self.count):
            if self.hashes[k] == self.hash:
                return -1
            at = k if self.violations[k] < self.violations[at] else at
        if self.count < len(self.hashes):
            at, self.count = self.count, self.count + 1
        elif self.violations[at] >= violation - 1e-9:
            return -1
        self.hashes[at], self.violations[at] = self.hash, violation
        return at

    def find_late_paths(self, steps: Floats, earliest: Floats, latest: Floats) -> None:
        """Those that lack less than one arc, if the arcs that skip ahead count too."""
        self.steps, self.earliest, self.latest = steps, earliest, latest
        with cython.nogil:
            self.is_in[:] = 0
            self.steps_left = most = _PATH_STEPS + _PATH_STEPS_A_NODE * self.size
            for k in range(self.size + 1):
                node = (self.first_start + k) % (self.size + 1)
                if self.steps_left <= 0:
                    # The next search goes on from here.
                    self.first_start = node
                    break
                self.is_in[node], self.hash = node < self.size, self.keys[node]
                self._extend(node, 0, 0.0, earliest[node])
                self.is_in[node] = 0
            self.work += 10 * (most - self.steps_left)

    def _extend(self, last: int, length: int, lack: float, time: float) -> None:
        e, self.steps_left = self.firsts[last], self.steps_left - 1
        while e >= 0 and self.steps_left > 0 and length < self.paths.shape[1]:
            node, arc = self.ends[e], e // 2
            if e % 2 == 0 and not self.is_in[node]:
                lacking, back = lack + 1 - self.values[arc], self.firsts[node]
                while back >= 0 and node < self.size:
                    if back % 2 and self.is_in[self.ends[back]] and self.ends[back] != last:
                        lacking -= self.values[back // 2]
                    back = self.nexts[back]
                arrival, self.queue[length], before = time + self.steps[arc], arc, self.hash
                self.hash = (31 * before + self.keys[node]) % 1_000_003
                if arrival > self.latest[node]:
                    at = self._place(1 - lacking - 1e-4 * length)
                    for k in range((length + 1) * (at >= 0)):
                        self.paths[at, k], self.marks[at] = self.queue[k], length + 1
                # After a wait, the path so far makes no difference.
                elif lacking < 1 - _VIOLATED and arrival > self.earliest[node] and node < self.size:
                    self.is_in[node] = 1
                    self._extend(node, length + 1, lacking, arrival)
                    self.is_in[node] = 0
                self.hash = before
            e = self.nexts[e]
