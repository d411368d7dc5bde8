"""Routing models in many spellings. A model is a set of words, a size and a seed."""

import itertools

import numpy as np
import pyomo.environ as pyo

# One word of each group makes a model. The first is the default.
SHAPES = "tour", "vehicles", "depots", "path", "changeovers", "prizes", "orienteering", "tree"
CARRIERS = (
    *("order", "bigm", "integer", "free", "lifted", "rooted", "times"),
    *("loads", "tail-loads", "falling-loads", "lifted-loads", "row-loads", "flow", "pickups"),
)
SIDE_ROWS = "windows", "fleet", "precedences", "longest", "budget", "forced", "pinned", "lateness"
# In each of these the textbook cut is false.
TRAPS = "no-row", "zero-step", "no-demand", "twice", "two-roots", "leak", "self-loops"
STYLES = (
    "asymmetric",
    "conservation",
    "pair-rows",
    "scrambled",
    "slack",
    "total",
    "maximise",
    "millions",
)


def routing(words, size, seed=0):
    if words == "indexed":
        return _with_an_index_for_each_vehicle(_Writer({"vehicles"}, size, seed))
    return _Writer(set(words.split()), size, seed).model


def _with_an_index_for_each_vehicle(data):
    nodes, stops, demand = data.nodes, data.stops, data.demand
    fleet, arcs = range(1 + sum(demand[1:]) // data.most), list(data.x)
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(arcs, fleet, domain=pyo.Binary)
    model.order = order = pyo.Var(stops, bounds=(1, len(stops)))
    model.rows = rows = pyo.ConstraintList()
    for i in stops:
        rows.add(sum(x[:, i, :]) == 1)
    for k in fleet:
        rows.add(sum(x[0, :, k]) <= 1)
        rows.add(sum(demand[j] * x[i, j, k] for i, j in arcs if j) <= data.most)
        for i in nodes:
            rows.add(sum(x[:, i, k]) == sum(x[i, :, k]))
    for i, j in data.inner:
        rows.add(order[j] >= order[i] + 1 - len(stops) * (1 - sum(x[i, j, :])))
    model.cost = pyo.Objective(expr=sum(data.far[i][j] * var for (i, j, _), var in x.items()))
    return model


class _Writer:
    def __init__(self, words, size, seed):
        self.words, self.random, self.rows = words, np.random.default_rng(seed), []
        self.model, random = pyo.ConcreteModel(), self.random
        self.nodes, self.depots = range(size), range(1 + bool(words & {"depots", "two-roots"}))
        self.stops = range(len(self.depots), size)
        points = random.uniform(0, 1000 if size > 8 else 12, (size, 2))
        far = np.rint(np.linalg.norm(points[:, None] - points, axis=2)) + 1
        if words & {"asymmetric", "changeovers"}:
            far += random.integers(
                0, far.mean() * (2 if "changeovers" in words else 0.4), far.shape
            )
        self.far, self.is_fleet = far.tolist(), bool(words & {"vehicles", "depots"})
        # The traps lie among the two stops that are nearest to each other.
        self.a, self.b = min(itertools.combinations(self.stops, 2), key=lambda two: far[two])
        self.demand = random.integers(1, 10, size).tolist() if self.is_fleet else [1] * size
        if "tree" in words and "order" not in words:
            self.demand = [int(i == size - 1 or random.random() < 0.3) for i in self.nodes]
        if "no-demand" in words:
            self.demand[self.a] = self.demand[self.b] = 0
        self.most = max(9, 5 * min(9, size // 2)) if self.is_fleet else size - 1
        self._arcs()
        self._degrees()
        self._flow() if words & {"flow", "pickups"} else self._orders()
        self._side_rows()
        self._finish()

    def add(self, body, lower=None, upper=None):
        if not isinstance(body, int):
            self.rows.append((body, lower, upper))

    def into(self, node):
        return sum(self.x[i, node] for i in self.nodes if (i, node) in self.x)

    def out_of(self, node):
        return sum(self.x[node, j] for j in self.nodes if (node, j) in self.x)

    def _arcs(self):
        words, far = self.words, self.far
        arcs = [arc for arc in itertools.permutations(self.nodes, 2) if max(arc) in self.stops]
        if "tree" in words:
            near = np.argsort(far, axis=1)[:, : 4 if len(far) < 9 else 8].tolist()
            arcs = [(i, j) for i, j in arcs if j in self.stops and (j in near[i] or i in near[j])]
            arcs = sorted({*arcs, *((i - 1, i) for i in self.stops)})
            arcs += [(0, i) for i in self.stops if (0, i) not in arcs and "row-loads" in words]
        if words & {"path", "changeovers"}:
            arcs = [arc for arc in arcs if arc[1]]
        if "self-loops" in words:
            arcs += [(i, i) for i in self.stops]
        self.x = self.model.x = pyo.Var(arcs, domain=pyo.Binary)
        self.inner = [arc for arc in arcs if min(arc) in self.stops]
        mean = int(np.mean(far) / len(far) ** 0.5 * 2)
        self.cost = sum((far[i][j] if i != j else mean) * self.x[i, j] for i, j in arcs)
        self.visit = dict.fromkeys(self.nodes, 1)
        if words & {"prizes", "orienteering"}:
            self.model.visit = pyo.Var(self.stops, domain=pyo.Binary)
            self.visit.update(self.model.visit)
            prizes = self.random.integers(0, 1.3 * mean, len(far)).tolist()
            if "orienteering" in words:
                self.add(self.cost, None, mean * len(far) // 4)
                self.cost = 0
            self.cost -= sum(prizes[i] * self.visit[i] for i in self.stops)

    def _degrees(self):
        words, is_open = self.words, self.words & {"path", "changeovers"}
        if "tree" in words:
            for i in self.stops if "order" in words else ():
                self.add(self.into(i), 1, 1)
            return
        for i in self.stops if self.is_fleet else self.nodes:
            visits = 2 if "twice" in words and i == self.a else self.visit[i]
            if i or not is_open:
                self.add(self.into(i) - visits, 0, 0)
            if is_open:
                self.add(self.out_of(i), None if i else 1, 1)
            else:
                self.add(
                    self.out_of(i) - (self.into(i) if "conservation" in words else visits), 0, 0
                )
        for depot in self.depots if "depots" in words else ():
            self.add(self.out_of(depot) - self.into(depot), 0, 0)

    def _ordered(self, name, steps, bounds, big_m, arcs, domain=pyo.Reals, back=None, sign=1):
        own = pyo.Var(self.nodes, domain=domain, bounds=dict(enumerate(bounds)))
        self.model.add_component(name, own)
        for i, j in arcs:
            is_trap = {i, j} == {self.a, self.b}
            if i == j or ("no-row" in self.words and (i, j) == (self.a, self.b)):
                continue
            step = 0 if is_trap and "zero-step" in self.words else steps(i, j)
            lift = back(i, j) * self.x[j, i] if back and (j, i) in self.x else 0
            self.add(sign * (own[j] - own[i]) + big_m * (1 - self.x[i, j]) - lift, step)
        return own

    def _orders(self):
        words, size, demand, most = self.words, len(self.nodes), self.demand, self.most
        inner, x, rooted = self.inner, self.x, [arc for arc in self.x if arc[1] in self.stops]
        loads = [(amount, most) for amount in demand]
        if words & {"loads", "lifted-loads"}:
            back = (lambda i, j: most - demand[i] - demand[j]) if "lifted-loads" in words else None
            self.order = self._ordered(
                "carried", lambda _, j: demand[j], loads, most, inner, back=back
            )
        elif words & {"tail-loads", "falling-loads"}:
            bounds = [(0, most - amount) for amount in demand]
            if "tail-loads" in words:
                self.order = self._ordered("carried", lambda i, _: demand[i], bounds, most, inner)
            else:
                self._ordered("carried", lambda _, j: demand[j], bounds, most, inner, sign=-1)
        elif "row-loads" in words:
            self.order = self._ordered(
                "carried", lambda _, j: demand[j], [(None, None)] * size, 99, inner
            )
            for i in self.stops:
                self.add(1 * self.order[i], demand[i])
                self.add(self.order[i] + (most - demand[i]) * x[0, i], None, most)
        elif "rooted" in words:
            bounds = [(0, most * (i in self.stops)) for i in self.nodes]
            self.order = self._ordered("carried", lambda _, j: demand[j], bounds, most + 9, rooted)
        elif "times" in words:
            bounds = [(0, None)] * size
            self.order = self._ordered("clock", lambda i, j: self.far[i][j], bounds, 1e5, rooted)
        else:
            bounds = [(None, None) if "free" in words else (1, size - 1)] * size
            big_m, domain = (
                1e4 if "bigm" in words else size - 1,
                pyo.Integers if "integer" in words else pyo.Reals,
            )
            back = (lambda *_: size - 3) if "lifted" in words else None
            self.order = self._ordered("order", lambda *_: 1, bounds, big_m, inner, domain, back)

    def _flow(self):
        model, words, sign = self.model, self.words, -1 if "pickups" in self.words else 1
        model.flow = flow = pyo.Var(list(self.x), domain=pyo.NonNegativeReals)
        most = sum(self.demand) if "tree" in words else self.most
        for arc in self.x:
            is_free = "leak" in words and arc == (0, self.a)
            self.add(1 * flow[arc], None, 2) if is_free else self.add(
                flow[arc] - most * self.x[arc], None, 0
            )
        net = dict.fromkeys(self.nodes, 0)
        for i, j in self.x:
            net[j] += sign * flow[i, j]
            net[i] -= sign * flow[i, j]
        for i in self.stops:
            self.add(net[i] - self.demand[i] * self.visit[i], 0, None if "leak" in words else 0)
        if "rooted" in words:
            self.add(sum(net[i] for i in self.depots), -sum(self.demand[i] for i in self.stops))

    def _side_rows(self):
        words, random, far, x, size = self.words, self.random, self.far, self.x, len(self.nodes)
        usual = float(np.mean(far)) * 1.6 / size**0.5
        leg = usual * (size if not self.is_fleet else self.most / 5 + 1.3 * size**0.5)
        if words & {"windows", "longest", "lateness"}:
            opens = random.uniform(0, 1.5 * leg, size) + far[0]
            bounds = [(int(t), int(t + 0.7 * leg)) for t in opens]
            if "longest" in words:
                bounds = [(0, int(leg * (0.75 if self.is_fleet else 1.2)))] * size
            if "lateness" in words:
                dues, bounds = [b[1] for b in bounds], [(0, None)] * size
            bounds[: len(self.depots)] = [(0, 0)] * len(self.depots)
            arcs = [arc for arc in x if arc[1] in self.stops]
            time = self._ordered("time", lambda i, j: far[i][j], bounds, int(20 * leg), arcs)
            for i, j in x if "longest" in words and "lateness" not in words else ():
                if j in self.depots:
                    self.add(time[i] + far[i][j] * x[i, j], None, bounds[-1][1])
            if "lateness" in words:
                self.model.late = pyo.Var(self.stops, domain=pyo.NonNegativeReals)
                for i in self.stops:
                    self.add(self.model.late[i] - time[i], -dues[i])
                self.cost += 0.1 * sum(self.model.late.values())
        if "fleet" in words:
            fewest = -(-sum(self.demand[i] for i in self.stops) // self.most)
            self.add(sum(map(self.out_of, self.depots)), fewest + 1, fewest + 1)
        if "precedences" in words and hasattr(self, "order"):
            for i, j in (
                random.permutation(self.stops)[: len(self.stops) // 2 * 2]
                .reshape(-1, 2)[:3]
                .tolist()
            ):
                self.add(self.order[j] - self.order[i], 1)
        if "budget" in words:
            tolls = random.integers(0, 10, (size, size))
            tolls = (tolls + tolls.T).tolist()
            self.add(sum(tolls[i][j] * x[i, j] for i, j in x), None, 8 * size)
        for i, j in self.inner if "pair-rows" in words else ():
            if i < j and (j, i) in x:
                self.add(x[i, j] + x[j, i], None, 1)
        if "pinned" in words:
            x[self.inner[random.integers(len(self.inner))]].fix(1)
        if "forced" in words:
            self.add(1 * x[self.inner[random.integers(len(self.inner))]], 1, 1)

    def _finish(self):
        model, words, random = self.model, self.words, self.random
        cost = self.cost * (1e6 if "millions" in words else 1)
        if "total" in words:
            model.total = pyo.Var()
            self.add(model.total - cost, 0, 0)
            cost = model.total
        if "slack" in words:
            model.slack = pyo.VarList(domain=pyo.NonNegativeReals)
            for k, (body, lower, upper) in enumerate(self.rows):
                if (lower is None) != (upper is None) and random.random() < 0.2:
                    side, sign = (upper, 1) if lower is None else (lower, -1)
                    self.rows[k] = body + sign * model.slack.add(), side, side
        model.rows, is_scrambled = pyo.ConstraintList(), "scrambled" in words
        for k in random.permutation(len(self.rows)) if is_scrambled else range(len(self.rows)):
            body, *sides = self.rows[k]
            factor = float(random.choice([-3, -1, 0.1, 1, 7.3])) if is_scrambled else 1
            lower, upper = (
                None if s is None else factor * s for s in sides[:: 1 if factor > 0 else -1]
            )
            body = body if factor == 1 else factor * body
            model.rows.add(body == lower if lower == upper else (lower, body, upper))
        sense = pyo.maximize if "maximise" in words else pyo.minimize
        model.cost = pyo.Objective(expr=int(sense) * cost, sense=sense)
