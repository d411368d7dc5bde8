"""Small location models in every spelling, with traps. Nothing here uses the package."""

import numpy as np

from tests.support import Dense

SPELLINGS = "pair", "big M", "sum", "capacity", "closed", "closed sum", "two levels"
TRAPS = None, "raised floor", "negative cost", "two switches", "integer switch", "leaky row"


def switched(seed, spelling, trap, sites=4, customers=6):
    """The columns are the flows by customer and site, a supply for each site, and the switches."""
    random = np.random.default_rng(seed)
    x = np.arange(customers * sites).reshape(customers, sites)
    supply, y = x.size + np.arange(sites), x.size + sites + np.arange(sites)
    count, need = y[-1] + 1, random.integers(1, 9, customers) * random.choice([1, 0.1, 1000])
    cost, lower, upper = np.zeros(count), np.zeros(count), np.full(count, np.inf)
    cost[x] = random.integers(1, 30, x.shape) / need[:, None]
    cost[y], upper[y], upper[supply] = random.integers(5, 60, sites), 1, 0
    is_closed, total, rows, offset = spelling.startswith("closed"), need.sum(), [], 0.0
    if is_closed:
        offset, cost[y] = cost[y].sum(), -cost[y]

    def row(low, high, *terms):
        entries = np.zeros(count)
        for columns, coefficients in terms:
            entries[columns] += coefficients
        factor = random.choice([1, 1, -1, 0.25, -64])
        rows.append((factor * entries, *sorted([factor * low, factor * high])))

    def link(flows, most, j, room=0.0):
        row(-np.inf, room + most * is_closed, (flows, 1), (y[j], most if is_closed else -most))

    for i in range(customers):
        row(need[i], need[i] if seed % 2 else np.inf, (x[i], 1))
    for j in range(sites):
        room = need.min() / 2 if trap == "leaky row" and j == 0 else 0.0
        if spelling in ("pair", "big M", "closed"):
            for i in range(customers):
                link(x[i, j], 1e4 * total if spelling == "big M" else need[i], j, room)
        elif spelling == "two levels":
            upper[supply[j]], cost[supply[j]] = np.inf, random.integers(3) / total
            link(supply[j], 2 * total, j, room)
            row(0, 0, (x[:, j], 1), (supply[j], -1))
        else:
            link(x[:, j], total * (0.6 if spelling == "capacity" else 2), j, room)
    row(-np.inf, sites - 1 + is_closed, (y, 1))
    if trap == "raised floor":
        lower[x[0, 1]], lower[x[1, 2]] = need[0] / 4, -need[1] / 2
    elif trap == "negative cost":
        cost[x[:2, 0]] *= -0.5
    elif trap == "two switches":
        link(x[:, 0], 3 * total, 1)
    elif trap == "integer switch":
        upper[y[0]] = 2
        row(-np.inf, 0, (x[:, 0], 1), (y[0], -total / 3))
    matrix, row_lower, row_upper = map(np.array, zip(*rows, strict=True))
    order, integer = random.permutation(len(rows)), np.isin(np.arange(count), y)
    sides = row_lower[order], row_upper[order]
    sign = int(random.choice([1, -1]))
    return Dense(cost, offset, matrix[order], *sides, lower, upper, integer, sign)
