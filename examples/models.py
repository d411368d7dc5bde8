"""Generated models for the demo and the docs."""

import numpy as np
import pyomo.environ as pyo


def crew_scheduling(flights=60, pairings=20_000, seed=0):
    """Cover each flight by exactly one pairing: a sequence of flights for one crew."""
    random = np.random.default_rng(seed)
    departs = np.sort(random.integers(0, 3 * 24 * 60, flights))
    arrives = departs + random.integers(50, 200, flights)
    connections = [np.flatnonzero(departs >= arrival + 40)[:20] for arrival in arrives]
    # A crew for each single flight keeps the model feasible.
    cost = {(flight,): 900 for flight in range(flights)}
    for _ in range(3 * pairings):
        legs, length = [int(random.integers(flights))], random.integers(2, 7)
        while len(legs) < length and len(connections[legs[-1]]):
            legs.append(int(random.choice(connections[legs[-1]])))
        away = arrives[legs[-1]] - departs[legs[0]]
        cost.setdefault(tuple(legs), int(450 * len(legs) + away // 4 + random.integers(400)))
        if len(cost) >= pairings:
            break
    covering = [[] for _ in range(flights)]
    for pairing, legs in enumerate(cost):
        for flight in legs:
            covering[flight].append(pairing)

    model = pyo.ConcreteModel("crew scheduling")
    model.fly = pyo.Var(range(len(cost)), domain=pyo.Binary)
    model.cover = pyo.Constraint(
        range(flights), rule=lambda m, flight: sum(m.fly[p] for p in covering[flight]) == 1
    )
    model.cost = pyo.Objective(expr=sum(c * model.fly[p] for p, c in enumerate(cost.values())))
    return model


def facility_location(sites=60, customers=150, seed=0):
    """Open sites, and serve each customer from one that is open."""
    random = np.random.default_rng(seed)
    offsets = random.random((customers, 1, 2)) - random.random((1, sites, 2))
    distance = (1000 * np.linalg.norm(offsets, axis=2)).round().tolist()
    rent = random.integers(1500, 2000, sites).tolist()

    model = pyo.ConcreteModel("facility location")
    model.sites, model.customers = pyo.RangeSet(0, sites - 1), pyo.RangeSet(0, customers - 1)
    model.open = pyo.Var(model.sites, domain=pyo.Binary)
    model.serve = pyo.Var(model.customers, model.sites, domain=pyo.Binary)
    model.served = pyo.Constraint(model.customers, rule=lambda m, c: sum(m.serve[c, :]) == 1)
    model.needs_open = pyo.Constraint(
        model.customers, model.sites, rule=lambda m, c, s: m.serve[c, s] <= m.open[s]
    )
    model.cost = pyo.Objective(
        expr=sum(rent[s] * model.open[s] for s in model.sites)
        + sum(distance[c][s] * var for (c, s), var in model.serve.items())
    )
    return model


def single_source(sites=20, customers=100, seed=0):
    """Open sites, and serve each customer whole from one. A site may buy a little overtime."""
    random = np.random.default_rng(seed)
    offsets = random.random((customers, 1, 2)) - random.random((1, sites, 2))
    distance = (200 * np.linalg.norm(offsets, axis=2)).round().tolist()
    demand = random.integers(10, 51, customers).tolist()
    capacity = random.integers(250, 500, sites).tolist()
    rent = random.integers(500, 900, sites).tolist()

    model = pyo.ConcreteModel("single-source location")
    model.sites, model.customers = pyo.RangeSet(0, sites - 1), pyo.RangeSet(0, customers - 1)
    model.open = pyo.Var(model.sites, domain=pyo.Binary)
    model.assign = pyo.Var(model.customers, model.sites, domain=pyo.Binary)
    model.overtime = pyo.Var(model.sites, bounds=(0, 9))
    model.serve = pyo.Constraint(model.customers, rule=lambda m, c: sum(m.assign[c, :]) == 1)

    @model.Constraint(model.sites)
    def fits(m, s):
        load = sum(demand[c] * m.assign[c, s] for c in m.customers)
        return load <= capacity[s] * m.open[s] + m.overtime[s]

    model.cost = pyo.Objective(
        expr=sum(rent[s] * model.open[s] + 2.5 * model.overtime[s] for s in model.sites)
        + sum(distance[c][s] * var for (c, s), var in model.assign.items())
    )
    return model


def delivery(customers=30, capacity=100, seed=0):
    """Vans leave place 0, and each carries its own customers' parcels. Any number may go."""
    random = np.random.default_rng(seed)
    points = 100 * random.random((1 + customers, 2))
    distance = np.linalg.norm(points[:, None] - points, axis=2).round().tolist()
    parcels = random.integers(1, 26, 1 + customers).tolist()

    model = pyo.ConcreteModel("delivery")
    places, stops = range(1 + customers), range(1, 1 + customers)
    model.drive = pyo.Var([(i, j) for i in places for j in places if i != j], domain=pyo.Binary)
    model.delivered = pyo.Var(stops, bounds=lambda m, i: (parcels[i], capacity))
    model.leave = pyo.Constraint(stops, rule=lambda m, i: sum(m.drive[i, :]) == 1)
    model.enter = pyo.Constraint(stops, rule=lambda m, j: sum(m.drive[:, j]) == 1)

    @model.Constraint([arc for arc in model.drive if 0 not in arc])
    def grows(m, i, j):
        return m.delivered[j] >= m.delivered[i] + parcels[j] - capacity * (1 - m.drive[i, j])

    model.cost = pyo.Objective(expr=sum(distance[i][j] * x for (i, j), x in model.drive.items()))
    return model
