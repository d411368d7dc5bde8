"""Small fleets in every spelling, and their best solutions by trying each way to join the stops."""

from functools import cache
from itertools import permutations, product

import numpy as np
import pyomo.environ as pyo

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.highs import LinearProgram, Outcome
from pyomo_rcf.modeling.extract import extract

SPELLINGS = (
    *("load", "own-load", "load visits", "load loops", "load ordered", "positions", "load kinds"),
    *("clock", "own-clock", "own-clock copy", "own-clock copy kinds", "own-clock depots"),
    *("own-clock on-visits", "own-clock pairs", "load fixed", "load rent", "clock rent-by-arcs"),
    *("own-clock count", "load optional skips"),
)
TRAPS = (
    *("load one-differs", "own-load restricted", "load two-trips", "own-clock shortcuts"),
    *("load weightless", "own-clock instant", "load optional", "load forced", "own-clock all"),
    *("load barred", "load rent weightless", "own-clock pairs two-trips"),
)
STOPS, VANS = range(1, 6), range(3)


def fleet(spelling, seed):
    words, random, m = spelling.split(), np.random.default_rng(seed), pyo.ConcreteModel(spelling)
    points, end = random.integers(0, 40, (7, 2)), 6 if "copy" in words else 0
    far = np.linalg.norm(points[:, None] - points, axis=2).round()
    far[6], far[:, 6] = far[0], far[:, 0]
    time = random.integers(1, 45, far.shape) if "shortcuts" in words else far + 3
    demand, opens = random.integers(3, 10, 7), random.integers(0, 60, 7) * (np.arange(7) % 6 > 0)
    closes = np.where(np.arange(7) % 6 > 0, opens + random.integers(45, 90, 7), 200)
    if {"weightless", "instant"} & set(words):
        # A cycle through these two is a solution.
        demand[1:3] = time[1, 2] = time[2, 1] = far[1, 2] = far[2, 1] = 0
    rooms = np.full(3, demand[STOPS].sum() // 2) + np.array([0, 0, 6]) * ("one-differs" in words)
    rates = np.where(("kinds" in words) & (np.arange(3) > 0), 1, 1 + ("kinds" in words) / 4)
    rooms += 8 * (rates > 1) + 9 * ("pairs" in words)
    rooms = rooms.clip(max=9) if "skips" in words else rooms
    closes += 60 * ("pairs" in words) * (np.arange(7) % 6 > 0)
    arcs = [(i, j) for i in (0, *STOPS) for j in (*STOPS, end) if i != j or "loops" in words]
    m.x = x = pyo.Var(
        [
            (i, j, k)
            for (i, j), k in product(arcs, VANS)
            if not ("restricted" in words and k == 0 and 5 in (i, j))
        ],
        domain=pyo.Binary,
    )
    m.rows = pyo.ConstraintList()
    m.used = pyo.Var(VANS if "rent" in spelling else (), domain=pyo.Binary)

    def add(row):
        if row is not True:
            m.rows.add(row)

    def along(tails, heads, vans):
        return sum(x[at] for at in product(tails, heads, vans) if at in x and at[0] != at[1])

    everywhere = range(7)
    out = {(i, k): along([i], everywhere, [k]) for i in (0, *STOPS) for k in VANS}
    if "visits" in words:
        m.visit = pyo.Var(list(out), domain=pyo.Binary)
        for at in out:
            add(out[at] == m.visit[at])
        out = m.visit
    for i, k in product(STOPS, VANS):
        add(along(everywhere, [i], [k]) == out[i, k])
    for i in STOPS:
        served = sum(out[i, k] for k in VANS)
        add(served <= 1 if "optional" in words and i > 2 else served == 1)
    for k in VANS:
        add(out[0, k] == 1 if end or "all" in words else out[0, k] <= 1 + ("two-trips" in words))
        add(along(everywhere, [end], [k]) == out[0, k])
    for i, j, k in x:
        if i == j:
            add(x[i, j, k] == 0)
    loads = [sum(int(demand[i]) * out[i, k] for i in STOPS) for k in VANS]
    if not {"own-load", "two-trips"} & set(words):
        for k in VANS:
            add(loads[k] <= int(rooms[k]) * (m.used[k] if "rent" in words else 1))
    for i, j, k in x if "rent-by-arcs" in words else ():
        add(x[i, j, k] <= m.used[k])
    for j in (0, 1, 2) if "barred" in words else ():
        add(x[4, j, 0] == 0)
    if "fixed" in words:
        x[1, 4, 1].fix(1)
    for k in VANS[1:] if "ordered" in words else ():
        add(loads[k] <= loads[k - 1])
    if "forced" in words:
        add(along([1], [4], VANS) == 1)

    is_own, is_timed = words[0].startswith("own"), "clock" in words[0]
    steps = (
        time if is_timed else np.ones((7, 7)) if "positions" in words else np.tile(demand, (7, 1))
    )

    def window(i, k):
        if "on-visits" in words:
            return 0, 200
        return (
            (opens[i], closes[i])
            if is_timed
            else (steps[0, i] * (not is_own), rooms[k] if is_own else rooms.max())
        )

    places = [*product(everywhere, VANS if is_own else [0])]
    m.t = pyo.Var(places, bounds={at: tuple(map(float, window(*at))) for at in places})
    for i, j, k in x:
        if i != j and (i > 0 and 0 < j < 6 or is_timed and j):
            add(
                m.t[j, k * is_own]
                >= m.t[i, k * is_own] + float(steps[i, j]) - 500 * (1 - x[i, j, k])
            )
    for i, k in product(STOPS, VANS) if "own-load" in words else ():
        add(m.t[i, k] >= int(demand[i]) * out[i, k])
    for i, k in product(STOPS, VANS) if "on-visits" in words else ():
        add(m.t[i, k] >= int(opens[i]) * out[i, k])
        add(m.t[i, k] <= int(closes[i]) * out[i, k])
    for (i, j), k in product([(1, 2), (4, 3)], VANS) if "pairs" in words else ():
        add(out[i, k] == out[j, k])
        add(m.t[i, k] <= m.t[j, k])

    def cost(i, j, k):
        if {"count", "skips"} & set(words):
            return 20 * (i == 0) if "count" in words else -20 * (i > 2)
        is_second = "depots" in words and k == 2 and 0 in (i, j)
        length = np.linalg.norm(points[6] - points[i + j]).round() if is_second else far[i, j]
        return float(
            rates[k] * length
            + 15 * ((i == 0) - (j == 6) * (i == 0))
            - 45 * ("optional" in words and i > 2)
        )

    m.cost = pyo.Objective(expr=sum(cost(*at) * var for at, var in x.items() if at[0] != at[1]))
    m.cost.expr += sum((20 + 5 * (k == 0)) * var for k, var in m.used.items())
    return m


@cache
def _ways():
    """Each stop has a successor or the depot, or is skipped. Each path and cycle has a van."""
    found = []
    for nexts in product((-1, 0, *STOPS), repeat=5):
        nexts = dict(zip(STOPS, nexts, strict=True))
        heads = [j for j in nexts.values() if j > 0]
        if len(set(heads)) < len(heads) or any(nexts[j] in (-1, j) for j in heads):
            continue
        parts, left = [], sorted((i for i in STOPS if nexts[i] >= 0), key=heads.__contains__)
        while left:
            parts.append([] if (stop := left[0]) in heads else [(0, stop)])
            while stop in left:
                left.remove(stop)
                parts[-1].append((stop, stop := nexts[stop]))
        for vans in product(VANS, repeat=len(parts)):
            found.append([(*arc, k) for part, k in zip(parts, vans, strict=True) for arc in part])
    table = np.zeros((len(found), 7, 7, 3), np.int8)
    for number, arcs in enumerate(found):
        for arc in arcs:
            table[number][arc] = 1
    return table


def best_solutions(model, above):
    """Their costs, and their values by the binary's name, up to so far above the optimum."""
    read, ways = extract(model, Budget()), _ways().copy()
    if (0, 6, 0) in model.x:
        ways[:, :, 6], ways[:, :, 0] = ways[:, :, 0], 0
        ways[:, 0, 6] = ways[:, 0].sum(axis=1) == 0
    is_there = np.zeros(ways.shape[1:], bool)
    is_there[tuple(np.array(list(model.x)).T)] = True
    ways, problem = ways[~ways[:, ~is_there].any(axis=1)], read.problem
    for at in (at for at, var in model.x.items() if var.fixed):
        ways = ways[ways[(slice(None), *at)] > 0]
    binaries, visits = np.flatnonzero(problem.integer), ways.sum(axis=2)
    # No rent is low enough to be paid for nothing. A van with no load pays none by its capacity.
    carries = visits[:, 3:] if model.name.endswith("weightless") else visits
    by_name = {"x": ways, "visit": visits, "used": carries.max(axis=1)}
    points = np.array(
        [
            by_name[var.parent_component().name][(slice(None), *np.atleast_1d(var.index()))]
            for var in map(read.variables.__getitem__, binaries)
        ],
        np.float32,
    )
    rows = np.flatnonzero(problem.magnitudes @ ~problem.integer == 0)
    sums = problem.matrix[rows][:, binaries] @ points
    points = points[
        :,
        ((sums >= problem.row_lower[rows, None]) & (sums <= problem.row_upper[rows, None])).all(
            axis=0
        ),
    ]
    costs, lp, found = (
        problem.cost[binaries] @ points + problem.offset,
        LinearProgram(problem, Budget()),
        [],
    )
    waiting = np.argsort(costs, kind="stable")
    while len(waiting) and not (found and costs[waiting[0]] > costs[found[0]] + above):
        k, waiting = waiting[0], waiting[1:]
        lp.set_bounds(binaries, *[points[:, k].astype(float)] * 2)
        if lp.solve() is Outcome.OPTIMAL:
            found.append(k)
        elif (ray := lp.ray()) is not None:
            # This sum of rows rules out many other choices too.
            entries, at = ray @ problem.matrix, np.flatnonzero(ray)
            side = ray[at] @ np.where(ray > 0, problem.row_lower, problem.row_upper)[at]
            rest = np.maximum(entries * problem.lower, entries * problem.upper) @ ~problem.integer
            own = np.flatnonzero(entries[binaries])
            waiting = waiting[
                entries[binaries[own]] @ points[own][:, waiting] + rest >= side - 1e-3
            ]
    names = [read.variables[j].name for j in binaries]
    return costs[found], dict(zip(names, points[:, found], strict=True))


def routes_by_brute_force(ways):
    """Each as its arcs, with no node twice."""
    arcs = {
        pair: k for k, pair in enumerate(zip(ways.tails.tolist(), ways.heads.tolist(), strict=True))
    }
    for length in range(1, ways.size + 1):
        for nodes in permutations(range(ways.size), length):
            route, orders = (
                [
                    arcs.get(pair)
                    for pair in zip((ways.size, *nodes), (*nodes, ways.size), strict=True)
                ],
                0,
            )
            for arc in route if None not in route else ():
                orders = np.maximum(orders + ways.steps[:, arc], ways.earliest[:, ways.heads[arc]])
                if (orders > ways.latest[:, ways.heads[arc]]).any():
                    break
            else:
                if None not in route and _keeps_pairs(ways, nodes):
                    yield route


def _keeps_pairs(ways, nodes):
    for bit in 1, 2:
        own = [node for node in nodes if ways.toggles[node] & bit]
        if len(own) == 1 or (own and ways.closes[own[0]] & bit):
            return False
    return True
