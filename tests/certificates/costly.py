"""Certificates that are short to write and long to check, each on a model that suits it."""

import gzip
import json
import random

import pyomo.environ as pyo

WIDTH, STOPS = 1200, 40
ALL = list(range(WIDTH))
NONE = [[], []]
LONG = 10**3900


def wide(domain=pyo.Binary, most=1):
    """Equal costs and weights make the knapsack hard. Only the switch lets the flows be."""
    draw, model = random.Random(0), pyo.ConcreteModel()
    weights = [2 * draw.randrange(10**8, 10**9) for _ in ALL]
    model.x = pyo.Var(ALL, domain=domain, bounds=(0, most))
    model.switch, model.a, model.b = (
        pyo.Var(domain=pyo.Binary),
        *(pyo.Var(domain=pyo.NonNegativeIntegers) for _ in "ab"),
    )
    total = sum(weight * model.x[j] for j, weight in enumerate(weights))
    model.rows = pyo.ConstraintList()
    model.rows.add(total >= sum(weights) // 4 * 2 + 1)
    model.rows.add(sum(model.x.values()) <= WIDTH * model.switch)
    model.rows.add(model.a >= 10**15 * model.b + 1)
    model.rows.add(model.b >= model.a)
    model.cost = pyo.Objective(expr=total)
    return model


def flows():
    return wide(pyo.Reals, 2 / 3)


def tour():
    model, stops = pyo.ConcreteModel(), range(STOPS)
    model.x = pyo.Var(ARCS, domain=pyo.Binary)
    model.t = pyo.Var(stops, bounds=(0, STOPS))
    model.rows = pyo.ConstraintList()
    for k in stops:
        model.rows.add(sum(model.x[:, k]) == 1)
        model.rows.add(sum(model.x[k, :]) == 1)
    for i, j in INNER:
        model.rows.add(model.t[j] - model.t[i] - 99 * model.x[i, j] >= 1 - 99)
    model.cost = pyo.Objective(expr=sum(model.x.values()))
    return model


INNER = [(i, j) for i in range(STOPS) for j in range(STOPS) if i != j]
ARCS = INNER + [arc for k in range(STOPS) for arc in ((k, STOPS), (STOPS, k))]
ORDER = [
    "order",
    True,
    [[len(ARCS) + k, 1, [[2 * k], [-1]], [[2 * k + 1], [-1]]] for k in range(STOPS)],
    [[j, *arc, [[2 * STOPS + j], [1]] if STOPS not in arc else NONE] for j, arc in enumerate(ARCS)],
]
FLEET = [
    "fleet",
    True,
    [node[1:] for node in ORDER[2]],
    [
        [
            [[len(ARCS) + k, [[2 * k, 2 * k + 1], [-1, 1]], NONE, NONE] for k in range(STOPS)],
            ORDER[3],
        ]
    ],
]


def step(**parts):
    return {"method": "", "multipliers": {}, **parts}


def tree(model, *moves, rows=None):
    kinds = pyo.Var, pyo.Constraint
    names = [[own.name for own in model.component_data_objects(kind)] for kind in kinds]
    moves = [*moves, ["leaf"]]
    return step(tree={"variables": names[0], "constraints": rows or names[1], "moves": moves})


def repeated(build, *moves, first=(), times=20_000):
    return build, lambda model: [tree(model, *first, *moves * times)]


def steps(build, *own, times=5_000):
    return build, lambda _: [*own] * times


def over_long_denominators(count):
    return [f"1/{LONG + k}" for k in range(count)]


HOLD = ["hold", WIDTH, False, [[1], [-1]]]
BLOCK = ["block", None, 0, False, [], []]
DIAGRAM = ["diagram", [[ALL]]]
WAYS = ["ways", 0, [], NONE]
EVERY_STOP = list(range(STOPS))
COSTLY = {
    "claims": steps(wide, step(upper={"x[0]": 1})),
    "links": steps(wide, step(switch="switch", off=0, links={"x[0]": [1, 1]})),
    "trees": steps(wide, step(tree={"variables": [], "constraints": [], "moves": [["leaf"]]})),
    "one row many times": (wide, lambda model: [tree(model, rows=["rows[1]"] * 50_000)]),
    "afford": repeated(wide, ["afford"]),
    "afford on fractions": repeated(flows, ["afford"]),
    "grid": repeated(wide, ["grid"]),
    "imply": repeated(flows, ["imply", [0, 1]]),
    "propagate": repeated(wide, ["propagate", [0] * 50_000], times=1),
    "bounds that grow": repeated(wide, ["propagate", [2, 3]]),
    "bound": repeated(wide, ["bound", [[0], [0.1]], False]),
    "long multipliers": repeated(
        wide,
        ["bound", [list(range(4, 34)), over_long_denominators(30)], False],
        first=[["row", [[0], [-1]], NONE]] * 30,
        times=1,
    ),
    "long terms": repeated(
        wide,
        ["row", [list(range(10**5)), over_long_denominators(30) + [1] * 99_970], NONE],
        times=1,
    ),
    "substitute": repeated(wide, ["substitute", [], []]),
    "dominate": repeated(flows, ["dominate", [0]]),
    "whole": repeated(flows, ["whole", [0]]),
    "merge": repeated(wide, ["merge", [0], [1]]),
    "row": repeated(wide, ["row", NONE, [[0], [1]]]),
    "hold": repeated(wide, HOLD),
    "link": repeated(flows, ["link", WIDTH, False, [0] * 400_000], first=[HOLD], times=1),
    "knapsacks": repeated(wide, ["block_bound", NONE, [], []], first=[BLOCK]),
    "knapsacks of fractions": repeated(flows, ["block_bound", NONE, [], []], first=[BLOCK]),
    "knapsacks for each item": repeated(
        wide, ["block_bound", NONE, ALL, ALL], first=[BLOCK], times=99
    ),
    "empty blocks": repeated(
        wide, ["block", None, None, True, [], []], ["block_bound", NONE, [], []], times=5_000
    ),
    "switch_row": repeated(wide, ["switch_row", NONE, NONE], first=[BLOCK]),
    "count": repeated(wide, ["count", [0]]),
    "diagram": repeated(wide, DIAGRAM, ["whole", []], times=500),
    "refine": repeated(wide, ["refine", 0, [[[0]]]], first=[DIAGRAM], times=1),
    "refine by nothing": repeated(wide, ["refine", 0, [[[]]]], first=[DIAGRAM]),
    "pattern_bound": repeated(wide, ["pattern_bound", NONE], first=[DIAGRAM]),
    "leaves": repeated(wide, ["split", NONE, -1], ["leaf"]),
    "inside": repeated(tour, ["inside", 0, EVERY_STOP], first=[ORDER], times=8_000),
    "entered": repeated(tour, ["entered", 0, EVERY_STOP, 0], first=[ORDER], times=8_000),
    "late": repeated(tour, ["late", 0], first=[ORDER]),
    "duration": repeated(tour, ["duration", 0], first=[ORDER]),
    "load": repeated(tour, ["load", 0, False, FLEET[2], [[NONE, NONE]]], first=[FLEET], times=200),
    "ways": repeated(tour, WAYS, ["reach", 0, STOPS, 1, [1]], first=[ORDER]),
    "reach": repeated(tour, ["reach", 0, STOPS, 1, [1]], first=[ORDER, WAYS], times=50_000),
}


def packed(steps):
    """The steps may be text already."""
    text = steps if isinstance(steps, str) else json.dumps(steps, separators=(",", ":"))
    head = '"objective":"cost","sense":"minimize","cutoff":1e15,"keep":"ties","tolerance":0'
    whole = f'{{"format":"pyomo-rcf certificate","version":4,{head},"steps":{text}}}'
    return gzip.compress(whole.encode(), 6)
