"""Models as other people write them. Their redundant rows and loose big-Ms are there on purpose."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import permutations, product
from random import Random

import pyomo.environ as pyo

Point = tuple[float, float]
Model = pyo.ConcreteModel


def lifted_tour(model: Model, random: Random, size: int = 60) -> None:
    nodes, length = range(size), _distances(_points(random, size))
    model.arc = arc = pyo.Var(nodes, nodes, domain=pyo.Binary)
    model.order = order = pyo.Var(nodes[1:], bounds=(0, size - 2))
    model.leave = _rows(sum(arc[i, :]) == 1 for i in nodes)
    model.enter = _rows(sum(arc[:, j]) == 1 for j in nodes)
    model.no_loop = _rows(arc[i, i] == 0 for i in nodes)
    model.later = _rows(
        order[i] - order[j] + (size - 1) * arc[i, j] + (size - 3) * arc[j, i] <= size - 2
        for i, j in permutations(order, 2)
    )
    model.cost = pyo.Objective(expr=_priced(arc, length))


def shared_clock(model: Model, random: Random, size: int = 18, fleet: int = 4) -> None:
    nodes, stops, vans = range(size + 1), range(1, size + 1), range(fleet)
    length = _distances([(50, 50), *_points(random, size)])
    demand = {i: random.randint(5, 25) for i in stops}
    opens = {0: 0} | {i: random.randint(length[0, i], 350) for i in stops}
    closes = {0: 700} | {i: opens[i] + 200 for i in stops}
    capacity = math.ceil(sum(demand.values()) / fleet / 0.8)
    horizon, service = 10_000, 10
    big_m = horizon + max(length.values()) + service + 1
    pairs, others = list(permutations(nodes, 2)), _others(nodes)
    model.arc = arc = pyo.Var(nodes, nodes, vans, domain=pyo.Binary)
    model.clock = clock = pyo.Var(nodes, domain=pyo.NonNegativeReals, bounds=(0, horizon))
    model.no_loop = _rows(arc[i, i, k] == 0 for i, k in product(nodes, vans))
    model.leave = _rows(sum(arc[i, j, k] for j in others[i] for k in vans) == 1 for i in stops)
    model.enter = _rows(sum(arc[i, j, k] for i in others[j] for k in vans) == 1 for j in stops)
    model.sets_out = _rows(sum(arc[0, j, k] for j in stops) <= 1 for k in vans)
    model.returns = _rows(sum(arc[i, 0, k] for i in stops) <= 1 for k in vans)
    model.same_van = _rows(
        sum(arc[i, j, k] - arc[j, i, k] for j in others[i]) == 0 for i, k in product(stops, vans)
    )
    model.start = pyo.Constraint(expr=clock[0] == 0)
    model.window = _rows((opens[i], clock[i], closes[i]) for i in nodes)
    model.later = _rows(
        clock[j] >= clock[i] + (service if i else 0) + length[i, j] - big_m * (1 - arc[i, j, k])
        for (i, j), k in product(pairs, vans)
        if j
    )
    model.fits = _rows(
        sum(demand[i] * arc[i, j, k] for i, j in pairs if i) <= capacity for k in vans
    )
    model.cost = pyo.Objective(
        expr=sum(length[i, j] * arc[i, j, k] for i, j in pairs for k in vans)
    )


def pickup_delivery(model: Model, random: Random, size: int, capacity: int) -> None:
    nodes, length = range(size), _distances(_points(random, size))
    others, supply = _others(nodes), _balanced_supplies(random, size)
    model.arc = arc = pyo.Var(nodes, nodes, domain=pyo.Binary, initialize=0.0)
    model.carried = carried = pyo.Var(nodes, nodes, initialize=math.inf)
    model.order = order = pyo.Var(nodes, domain=pyo.PositiveIntegers)
    for i in nodes[1:]:
        order[i].bounds = 2, size
    model.leave = _rows(sum(arc[i, j] for j in others[i]) == 1 for i in nodes)
    model.enter = _rows(sum(arc[i, j] for i in others[j]) == 1 for j in nodes)
    model.start = pyo.Constraint(expr=order[0] == 1)
    model.later = _rows(
        order[i] - order[j] + 1 <= (size - 1) * (1 - arc[i, j])
        for i, j in product(nodes[1:], repeat=2)
    )
    model.balance = _rows(
        sum(carried[i, j] - carried[j, i] for j in others[i]) == supply[i] for i in nodes
    )
    model.fits = pyo.ConstraintList()
    for pair in arc:
        model.fits.add(carried[pair] >= 0)
        model.fits.add(carried[pair] <= capacity * arc[pair])
    model.cost = pyo.Objective(expr=_priced(arc, length))


def warehouses(model: Model, random: Random, in_units: bool = False) -> None:
    """It ships shares of each demand with a link for each, or else whole units with none."""
    sites, customers = range(50), range(120)
    length = _distances(_points(random, len(sites)), _points(random, len(customers)), digits=2)
    demand = [random.randint(5, 35) for _ in customers]
    sizes = [random.randint(10, 160) for _ in sites]
    rent = [round(random.uniform(0, 90) + random.uniform(100, 110) * math.sqrt(s)) for s in sizes]
    capacity = [round(3 * size * sum(demand) / sum(sizes)) for size in sizes]
    if in_units:
        model.ship = pyo.Var(sites, customers, domain=pyo.NonNegativeIntegers)
    else:
        model.ship = pyo.Var(sites, customers, domain=pyo.NonNegativeReals, bounds=(0, 1))
    ship, ones = model.ship, [1] * len(customers)
    need, weight = (demand, ones) if in_units else (ones, demand)
    model.open = pyo.Var(sites, domain=pyo.Binary)
    model.serve = _rows(sum(ship[:, j]) == need[j] for j in customers)
    model.fits = _rows(
        sum(weight[j] * ship[i, j] for j in customers) <= capacity[i] * model.open[i] for i in sites
    )
    if not in_units:
        model.link = _rows(ship[i, j] <= model.open[i] for i, j in ship)
    freight = {(i, j): length[i, j] * weight[j] / 10 for i, j in ship}
    model.cost = pyo.Objective(expr=_priced(ship, freight) + _priced(model.open, rent))


def max_covering(model: Model, random: Random, most: int = 28, radius: int = 11) -> None:
    sites, customers = _points(random, 300), _points(random, 1200)
    model.open = pyo.Var(range(len(sites)), domain=pyo.Binary)
    model.covered = pyo.Var(range(len(customers)), domain=pyo.Binary)
    model.cover = _rows(
        sum(model.open[i] for i, site in enumerate(sites) if math.dist(site, customer) <= radius)
        >= model.covered[j]
        for j, customer in enumerate(customers)
    )
    model.few = pyo.Constraint(expr=sum(model.open.values()) <= most)
    model.cost = pyo.Objective(expr=sum(model.covered.values()), sense=pyo.maximize)


def centre(model: Model, random: Random, size: int = 60, centres: int = 5) -> None:
    nodes, length = range(size), _distances(_points(random, size))
    model.serves = serves = pyo.Var(nodes, nodes, domain=pyo.Binary)
    model.open = pyo.Var(nodes, domain=pyo.Binary)
    model.radius = pyo.Var(domain=pyo.NonNegativeReals)
    model.once = _rows(sum(serves[:, j]) == 1 for j in nodes)
    model.link = _rows(serves[i, j] <= model.open[i] for i, j in serves)
    model.few = pyo.Constraint(expr=sum(model.open.values()) == centres)
    model.near = _rows(
        sum(length[i, j] * serves[i, j] for i in nodes) <= model.radius for j in nodes
    )
    model.cost = pyo.Objective(expr=model.radius)


def supply_chain(model: Model, random: Random) -> None:
    plants, depots, customers, periods = range(6), range(25), range(80), range(4)
    depots_at, plants_at, customers_at = (
        _points(random, len(places)) for places in (depots, plants, customers)
    )
    haul, last_leg = _distances(plants_at, depots_at), _distances(depots_at, customers_at)
    demand = {key: random.randint(10, 50) for key in product(customers, periods)}
    per_period = sum(demand.values()) / len(periods)
    output = [round(per_period * random.uniform(2, 3.5) / len(plants)) for _ in plants]
    throughput = [round(per_period * random.uniform(3, 6) / len(depots)) for _ in depots]
    unit_cost = [random.randint(5, 10) for _ in plants]
    plant_rent = [1000 * random.randint(30, 50) for _ in plants]
    depot_rent = [1000 * random.randint(12, 20) for _ in depots]

    model.runs = runs = pyo.Var(plants, domain=pyo.Binary)
    model.open = is_open = pyo.Var(depots, domain=pyo.Binary)
    model.supply = supply = pyo.Var(plants, depots, periods, domain=pyo.NonNegativeReals)
    model.deliver = deliver = pyo.Var(depots, customers, periods, domain=pyo.NonNegativeReals)
    model.stock = stock = pyo.Var(depots, periods, domain=pyo.NonNegativeReals)
    arrives = {(d, t): sum(supply[:, d, t]) for d, t in stock}
    leaves = {(d, t): sum(deliver[d, c, t] for c in customers) for d, t in stock}
    model.makes = _rows(
        sum(supply[p, :, t]) <= output[p] * runs[p] for p, t in product(plants, periods)
    )
    model.balance = _rows(
        stock[d, t] == (stock[d, t - 1] if t else 0) + arrives[d, t] - leaves[d, t]
        for d, t in stock
    )
    model.unloads = _rows(arrives[d, t] <= throughput[d] * is_open[d] for d, t in stock)
    model.loads = _rows(leaves[d, t] <= throughput[d] * is_open[d] for d, t in stock)
    model.room = _rows(stock[d, t] <= throughput[d] // 2 * is_open[d] for d, t in stock)
    model.reserve = _rows(stock[d, t] >= 10 * is_open[d] for d, t in stock)
    model.serve = _rows(sum(deliver[d, c, t] for d in depots) == demand[c, t] for c, t in demand)
    model.cost = pyo.Objective(
        expr=_priced(runs, plant_rent)
        + _priced(is_open, depot_rent)
        + sum((unit_cost[p] + 0.4 * haul[p, d]) * supply[p, d, t] for p, d, t in supply)
        + sum(last_leg[d, c] * deliver[d, c, t] for d, c, t in deliver)
        + 2 * sum(stock.values())
    )


def servers(model: Model, random: Random, scenarios: int = 10) -> None:
    sites, clients = range(10), range(30)
    rent = [random.randint(40, 80) for _ in sites]
    # A client pays as much as it uses.
    use = {key: random.randint(0, 25) for key in product(clients, sites)}
    capacity = round(1.5 * sum(max(use[i, j] for j in sites) for i in clients) / len(sites))
    model.scenario, costs = pyo.Block(range(scenarios)), []
    for case in model.scenario.values():
        is_present = [random.randint(0, 1) for _ in clients]
        case.open = pyo.Var(sites, domain=pyo.Binary)
        case.serves = serves = pyo.Var(clients, sites, domain=pyo.Binary)
        case.excess = pyo.Var(sites, domain=pyo.NonNegativeReals)
        case.fits = _rows(
            sum(use[i, j] * serves[i, j] for i in clients) - case.excess[j]
            <= capacity * case.open[j]
            for j in sites
        )
        case.once = _rows(sum(serves[i, :]) == is_present[i] for i in clients)
        costs += [_priced(case.open, rent) + 1000 * sum(case.excess[:]) - _priced(serves, use)]
    first, *rest = model.scenario.values()
    model.same_sites = _rows(case.open[j] == first.open[j] for case in rest for j in sites)
    model.cost = pyo.Objective(expr=sum(cost / scenarios for cost in costs))


def batches(model: Model, random: Random, batch: int = 10) -> None:
    goods, periods = range(6), range(14)
    demand = [[random.randint(10, 90) for _ in periods] for _ in goods]
    keys = [(k, t) for t in periods for k in goods]
    model.make = make = pyo.Var(goods, periods, domain=pyo.NonNegativeIntegers)
    model.set_up = set_up = pyo.Var(goods, periods, domain=pyo.Binary)
    model.stock = stock = pyo.Var(goods, [-1, *periods], domain=pyo.NonNegativeIntegers)
    stock[:, -1].setub(0)
    model.balance = _rows(
        stock[k, t - 1] + batch * make[k, t] == demand[k][t] + stock[k, t] for k, t in keys
    )
    model.link = _rows(make[k, t] <= sum(demand[k]) / batch * set_up[k, t] for k, t in keys)
    model.fits, cost = pyo.ConstraintList(), 0
    for t in periods:
        model.fits.add(batch * sum(make[:, t]) <= 75 * len(goods))
        model.fits.add(sum(stock[:, t]) <= 100 * len(goods))
    for key in keys:
        unit_cost, set_up_cost = random.randint(2, 4), random.randint(200, 500)
        cost += unit_cost * batch * make[key] + set_up_cost * set_up[key] + stock[key]
    model.cost = pyo.Objective(expr=cost)


def bin_packing(model: Model, random: Random, size: int = 50, capacity: int = 150) -> None:
    items = range(size)
    weight = [random.randint(20, 100) for _ in items]
    bins = range(2 * math.ceil(sum(weight) / capacity))
    model.put = put = pyo.Var(items, bins, domain=pyo.Binary)
    model.used = pyo.Var(bins, domain=pyo.Binary)
    model.fits = _rows(sum(weight[i] * put[i, k] for i in items) <= capacity for k in bins)
    model.once = _rows(sum(put[i, :]) == 1 for i in items)
    model.link = _rows(put[i, k] <= model.used[k] for i, k in put)
    model.cost = pyo.Objective(expr=sum(model.used.values()))


def shifts(model: Model, random: Random, size: int = 50) -> None:
    staff, week = range(size), range(21)
    weekend, quiet = week[15:], {*week[2::3], *week[18:]}
    need = [random.randint(3, 6) if t in quiet else random.randint(8, 13) for t in week]
    model.works = works = pyo.Var(staff, week, domain=pyo.Binary)
    model.on_weekend = pyo.Var(staff, domain=pyo.Binary)
    model.hired = pyo.Var(staff, domain=pyo.Binary)
    model.staffed = _rows(sum(works[:, t]) == need[t] for t in week)
    model.hours = _rows(8 * sum(works[w, :]) <= 40 for w in staff)
    model.rest = _rows(
        sum(works[w, s] for s in week[t : t + 3]) <= 1 for w, t in product(staff, week[:-2])
    )
    model.hire = _rows(sum(works[w, :]) <= len(week) * model.hired[w] for w in staff)
    model.weekend = _rows(
        sum(works[w, t] for t in weekend) <= len(weekend) * model.on_weekend[w] for w in staff
    )
    model.cost = pyo.Objective(
        expr=sum(w * (model.hired[w] + 0.1 * model.on_weekend[w]) for w in staff)
    )


def allocation(model: Model, random: Random) -> None:
    machines, goods = range(3), range(10)
    hours = {key: random.randint(5, 250) for key in product(machines, goods)}
    demand = [random.randint(5000, 10_000) for _ in goods]
    price = {key: 270 - hours[key] + random.randint(-10, 10) for key in hours}
    capacity = [int(0.2 * sum(demand[j] * hours[i, j] for j in goods)) for i in machines]
    model.make = make = pyo.Var(machines, goods, domain=pyo.NonNegativeIntegers)
    model.serve = _rows(sum(make[:, j]) == demand[j] for j in goods)
    model.fits = _rows(
        sum(hours[i, j] * make[i, j] for j in goods) <= capacity[i] for i in machines
    )
    model.cost = pyo.Objective(expr=_priced(make, price))


def vans(model: Model, random: Random, size: int = 9, day: int = 110) -> None:
    stops = range(1, size)
    length = _distances([(0.6 * east, 0.6 * north) for east, north in _points(random, size)])
    penalty = {i: random.randint(10, 70) for i in stops}
    model.arc = arc = pyo.Var(list(permutations(range(size), 2)), domain=pyo.Binary)
    model.skip = pyo.Var(stops, domain=pyo.Binary)
    model.clock = pyo.Var(stops, bounds=(0, day))
    model.visit = pyo.ConstraintList()
    for i in stops:
        model.visit.add(sum(arc[i, :]) == 1 - model.skip[i])
        model.visit.add(sum(arc[:, i]) == 1 - model.skip[i])
    leaves, arrives = {0: 0, **model.clock}, {0: day, **model.clock}
    model.later = _rows(
        arrives[j] >= leaves[i] + length[i, j] + 5 - 500 * (1 - arc[i, j]) for i, j in arc
    )
    model.cost = pyo.Objective(expr=30 * sum(arc[0, :]) + _priced(model.skip, penalty))


@dataclass(frozen=True)
class Wild:
    name: str
    write: Callable[[Model, Random], None]
    seed: int = 0
    suites = ("wild",)
    optimum = None

    def build(self) -> Model:
        model = pyo.ConcreteModel()
        self.write(model, Random(self.seed))
        return model


MODELS = (
    *(Wild(write.__name__, write) for write in (lifted_tour, shared_clock, warehouses)),
    *(Wild(write.__name__, write) for write in (max_covering, centre, supply_chain, servers)),
    *(Wild(write.__name__, write) for write in (batches, bin_packing, shifts, vans)),
    Wild("pickup_delivery-9", partial(pickup_delivery, size=9, capacity=10), seed=5),
    Wild("pickup_delivery-20", partial(pickup_delivery, size=20, capacity=15), seed=2),
    Wild("whole_units", partial(warehouses, in_units=True)),
    Wild("allocation", allocation, seed=4),
)


def _points(random: Random, count: int) -> list[Point]:
    return [(random.uniform(0, 100), random.uniform(0, 100)) for _ in range(count)]


def _distances(
    tails: Sequence[Point], heads: Sequence[Point] = (), digits: int | None = None
) -> dict[tuple[int, int], float]:
    pairs = product(enumerate(tails), enumerate(heads or tails))
    return {(i, j): round(math.dist(tail, head), digits) for (i, tail), (j, head) in pairs}


def _balanced_supplies(random: Random, count: int, most: int = 10) -> list[int]:
    while True:
        supplies = [random.randint(-most, most) for _ in range(count - 1)]
        if abs(sum(supplies)) <= most:
            return [-sum(supplies), *supplies]


def _others(nodes: range) -> list[list[int]]:
    return [[j for j in nodes if j != i] for i in nodes]


def _rows(relations: Iterable) -> pyo.ConstraintList:
    return pyo.ConstraintList(rule=list(relations))


def _priced(variables: pyo.Var, prices: Sequence[float] | dict):
    return sum(prices[key] * var for key, var in variables.items())
