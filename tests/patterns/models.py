"""Small models of blocks between demand rows, and their optima by listing each block's patterns."""

from itertools import product

import numpy as np
from scipy.linalg import block_diag

from tests.support import Dense

TRAPS = (
    "identical",
    "several kinds",
    "all different",
    "one entry differs",
    "one side differs",
    "one cost differs",
    "ordered",
    "symmetry row that cuts off solutions",
    "never empty",
    "linking entry by copy",
    "decimals",
    "general integers",
    "penalties",
    "fairness",
)


def patterns(rows, most, lower, upper):
    points = np.array([*product(*map(range, lower.astype(int), upper.astype(int) + 1))], float)
    return points[(points @ rows.T <= most + 1e-9).all(axis=1)]


class Blocked:
    """Each block has a column for each item, and a switch."""

    def __init__(self, trap, seed, items=6, blocks=4):
        self.ITEMS, self.BLOCKS = items, blocks
        self.trap, self.random = trap, np.random.default_rng([seed, TRAPS.index(trap)])
        kinds = {"several kinds": [0, 0, 1, 1], "all different": range(4)}.get(trap, [0] * 4)
        self.weights = self.random.integers(2, 9, self.ITEMS)
        made = {kind: self._block() for kind in set(kinds)}
        self.blocks = [[part.copy() for part in made[kind]] for kind in kinds[:blocks]]
        rows, most, cost, _ = self.blocks[-1]
        rows[0, 0] -= 2 * (trap == "one entry differs")
        most[0] += 3 * (trap == "one side differs")
        cost[0] -= 4 * (trap == "one cost differs")
        self._link()

    def _block(self):
        random, count, trap = self.random, self.ITEMS, self.trap
        unit = 0.1 if trap == "decimals" else 1
        rows = [np.r_[self.weights, -random.integers(11, 17)] * unit]
        for _ in range(2 + (count < 6)):
            rows.append(np.r_[random.integers(-1, 4, count), 0] * unit)
        most = [0, *random.integers(3, 7, len(rows) - 1) * unit]
        if trap == "never empty":
            rows, most = [*rows, -np.r_[np.ones(count), 0]], [*most, -1]
        cost = np.r_[random.integers(0, 5, count) * random.integers(2), random.integers(7, 12)]
        upper = np.r_[np.full(count, 1 + (trap == "general integers")), 1]
        return (
            np.array(rows, float),
            np.array(most, float),
            cost * (0.73 if unit < 1 else 1.0),
            1.0 * upper,
        )

    def _link(self):
        trap, size = self.trap, self.ITEMS + 1
        items = np.tile(np.eye(self.ITEMS, size), self.BLOCKS)
        need = self.random.integers(1, 2 + (trap in ("general integers", "penalties")), self.ITEMS)
        rows, lower = [*items], [*need]
        upper = [*(need + np.inf if self.random.random() < 0.3 else need)]

        def add(entries, low, high):
            rows.append(np.zeros(items.shape[1]))
            for (block, column), entry in entries.items():
                rows[-1][block * size + column] = entry
            lower.append(low), upper.append(high)

        for k in range(1, self.BLOCKS):
            if trap == "ordered":
                add({(k, size - 1): 1, (k - 1, size - 1): -1}, -np.inf, 0)
            if trap == "symmetry row that cuts off solutions":
                add({(k, 0): 1, (k, 1): 1, (k - 1, 2): -1}, -np.inf, 0)
        if trap == "linking entry by copy":
            add({(k, j): k + 1 for k in range(self.BLOCKS) for j in (0, 1, 2)}, 7, np.inf)
        if trap == "fairness":
            least = size * (self.BLOCKS - 1) + 4
            add({(k, j): j + 1 for k in range(self.BLOCKS) for j in (2, size - 1)}, least, np.inf)
        self.links, self.low, self.high = np.array(rows), np.array(lower, float), np.array(upper)
        self.prices = self.random.integers(3, 9, self.ITEMS if trap == "penalties" else 0)

    def dense(self, shuffled=True):
        rows, most, cost, upper = zip(*self.blocks, strict=True)
        own, loose = block_diag(*rows), len(self.prices)
        matrix = np.block(
            [[self.links, np.eye(len(self.links), loose)], [own, np.zeros((len(own), loose))]]
        )
        low, high = np.r_[self.low, np.full(len(own), -np.inf)], np.concatenate([self.high, *most])
        cost, upper = (
            np.concatenate([*cost, self.prices]),
            np.concatenate([*upper, [np.inf] * loose]),
        )
        integer, random = np.isfinite(upper), np.random.default_rng(0)
        i, j = (random.permutation(n) if shuffled else np.arange(n) for n in matrix.shape)
        flips = random.choice([1, -1], len(i))
        sides = np.where(flips > 0, [low[i], high[i]], [-high[i], -low[i]])
        columns = np.zeros(len(j)), upper[j], integer[j]
        return Dense(cost[j], 5.0, matrix[i][:, j] * flips[:, None], *sides, *columns, sign=-1)

    def optimum(self):
        """By dynamic programming over what the blocks add to the linking rows."""
        sums, costs, size = np.zeros((1, len(self.links))), np.zeros(1), self.ITEMS + 1
        for k, (rows, most, cost, upper) in enumerate(self.blocks):
            own = patterns(rows, most, 0 * upper, upper)
            sums = (sums[:, None] + own @ self.links[:, k * size : (k + 1) * size].T).reshape(
                -1, len(self.links)
            )
            costs = (costs[:, None] + own @ cost).ravel()
            # Rows of items only grow.
            items = sums[:, : self.ITEMS]
            order = np.flatnonzero((items <= self.high[: self.ITEMS]).all(axis=1))
            np.minimum(items, self.low[: self.ITEMS], out=items)
            order = order[np.argsort(costs[order], kind="stable")]
            keys = sums[order] @ np.random.default_rng(0).integers(2**40, size=len(self.links))
            firsts = order[np.unique(keys, return_index=True)[1]]
            sums, costs = sums[firsts], costs[firsts]
        loose = len(self.prices)
        costs = costs + (self.low - sums)[:, :loose] @ self.prices
        holds = ((sums >= self.low) & (sums <= self.high))[:, loose:].all(axis=1)
        return 5 + costs[holds].min(initial=np.inf)
