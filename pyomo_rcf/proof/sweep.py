"""A third rule: go through the jobs in turn, with all ways to do them that stay within a limit.

A state is the room that is left in each knapsack, and ways that reach the same state merge. What
it still must cost is at least the best that each knapsack can do by itself with the later items.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_rcf.proof.jobs import Jobs
from pyomo_rcf.proof.problem import Floats, Indices

_MOST_CELLS = 10_000_000


@dataclass(frozen=True, eq=False)
class Swept:
    """Of the ways within the limit: the least cost, a way that has it, and the least cost with
    each item. The costs are bounds only if the sweep was not allowed to drop ways.
    """

    least: float
    point: Floats | None
    with_item: Floats


@dataclass(frozen=True, eq=False)
class _Layer:
    """The ways from the states before a job to those after it. Item -1 leaves it undone."""

    parents: Indices
    items: Indices
    children: Indices
    # How much more this costs than the best way to the same child.
    detours: Floats


class _Completions:
    """By owner and room, the least that the items from each job on can cost."""

    def __init__(self, jobs: Jobs, rooms: Indices) -> None:
        # Before each table stands a cell for all rooms below zero.
        tables = [np.r_[np.inf, np.zeros(room + 1)] for room in rooms.tolist()]
        latest, starts = list(tables), (np.cumsum(rooms + 2) - rooms - 1).tolist()
        end, count = int((rooms + 2).sum()), len(jobs.costs)
        # Where the tables start: with an item and all later ones, and with the later ones only.
        self.before, self.after = np.empty((2, count), np.intp)
        items = zip(jobs.owners.tolist(), jobs.weights.tolist(), jobs.costs.tolist(), strict=True)
        for item, (owner, weight, cost) in reversed(list(enumerate(items))):
            self.after[item], old = starts[owner], latest[owner]
            if cost < 0 and weight + 1 < len(old):
                latest[owner] = new = old.copy()
                taken = old[1 : len(old) - weight] + cost
                np.minimum(old[1 + weight :], taken, out=new[1 + weight :])
                tables.append(new)
                starts[owner], end = end + 1, end + len(new)
            self.before[item] = starts[owner]
        self.cells = np.concatenate(tables)
        self.of_all = float(self.cells[starts + rooms].sum())


def sweep(
    jobs: Jobs, limit: float, width: int, may_drop: bool, spend: Callable[[float], None]
) -> Swept | None:
    """Beyond ``width`` states it drops the dearest if it may, and else gives up with None."""
    to_come = np.bincount(jobs.owners, jobs.weights, len(jobs.rooms)).astype(np.intp)
    rooms = np.minimum(jobs.rooms, to_come)
    if (cells := rooms[jobs.owners[jobs.costs < 0]].sum()) > _MOST_CELLS:
        return None
    spend(200 + 3 * len(jobs.costs) + cells / 300)
    tables, allowed = _Completions(jobs, rooms), limit - jobs.floor
    scatter = np.random.default_rng(0).integers(2**62, size=len(rooms))
    states, keys = rooms[None].astype(np.int32), np.zeros(1, np.int64)
    costs, layers = np.array([tables.of_all]), []
    starts = np.searchsorted(jobs.jobs, np.arange(len(jobs.undone) + 1)).tolist()
    for start, end, undone in zip(starts, starts[1:], jobs.undone.tolist(), strict=False):
        own, weights = jobs.owners[start:end].tolist(), jobs.weights[start:end]
        owners = list(dict.fromkeys(own))
        slots = np.array([owners.index(owner) for owner in own])
        before = tables.before[[start + own.index(owner) for owner in owners], None]
        after = tables.after[[end - 1 - own[::-1].index(owner) for owner in owners], None]
        left = states.T[owners]
        later = tables.cells.take(after + left)
        ways = np.empty((len(own) + 1, len(costs)))
        ways[:-1] = tables.cells.take(after[slots] + np.maximum(left[slots] - weights[:, None], -1))
        ways[:-1] += jobs.costs[start:end, None] - later[slots]
        ways[-1] = undone
        ways += costs + (later - tables.cells.take(before + left)).sum(axis=0)
        flat = np.flatnonzero((ways <= allowed) & (ways < np.inf))
        spend(90 + ways.size / 150)
        if not len(flat):
            return Swept(math.inf, None, np.full(len(jobs.costs), np.inf))
        if may_drop and len(flat) > width:
            flat = flat[np.argpartition(ways.take(flat), width)[:width]]
        spend(len(flat) * (1 / 8 + len(rooms) / 400))
        choices, parents = np.divmod(flat, len(costs))
        uses = np.zeros((len(owners), len(own) + 1), np.intp)
        uses[slots, np.arange(len(own))] = weights
        # More room than the later items weigh makes no difference.
        to_come[owners] -= uses.sum(axis=1)
        left = left.take(parents, axis=1)
        changed = np.minimum(left - uses.take(choices, axis=1), to_come[owners, None])
        keys = keys[parents] + scatter[owners] @ (changed - left)
        order = keys.argsort()
        keys, parents, reached = keys[order], parents[order], ways.take(flat[order])
        states = states.take(parents, axis=0)
        states.T[owners] = changed.take(order, axis=1)
        is_new = np.ones(len(keys), bool)
        twins = np.flatnonzero(keys[1:] == keys[:-1])
        is_new[twins + 1] = (states[twins] != states[twins + 1]).any(axis=1)
        firsts, children = np.flatnonzero(is_new), is_new.cumsum(dtype=np.int32) - 1
        if len(firsts) > width:
            return None
        costs, states, keys = np.minimum.reduceat(reached, firsts), states[firsts], keys[firsts]
        items = np.array([*range(start, end), -1], np.int32)[choices[order]]
        layers.append(_Layer(parents.astype(np.int32), items, children, reached - costs[children]))
    return _traced_back(jobs, layers, jobs.floor + costs)


def _traced_back(jobs: Jobs, layers: list[_Layer], totals: Floats) -> Swept:
    least, best = float(totals.min()), int(totals.argmin())
    point, with_item = jobs.rest.copy(), np.full(len(jobs.costs) + 1, np.inf)
    for k in reversed(range(len(layers))):
        layer = layers[k]
        way = np.where(layer.children == best, layer.detours, np.inf).argmin()
        best = int(layer.parents[way])
        if layer.items[way] >= 0:
            point[jobs.columns[layer.items[way]]] = 1
        through = totals[layer.children] + layer.detours
        at = np.flatnonzero(through < np.inf)
        totals = np.full(layers[k - 1].children[-1] + 1 if k else 1, np.inf)
        np.minimum.at(totals, layer.parents[at], through[at])
        np.minimum.at(with_item, layer.items[at], through[at])
    return Swept(least, point, with_item[:-1])
