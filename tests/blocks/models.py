"""Small assignment and location models with twists, and all their solutions by enumeration."""

import itertools
from functools import cached_property

import numpy as np
import pyomo.environ as pyo

SITES, JOBS = range(3), range(6)
KINDS = {
    "knapsacks": (),
    "switched knapsacks": ("switches",),
    "linked knapsacks": ("switches", "pairs", "count"),
    "switches": ("switches", "big-M"),
}
TWISTS = [
    *("plain", "overtime", "steps", "shortfall", "profit", "decimals", "millions", "periods"),
    *("total", "subtotals", "copies", "complements", "shared site", "two resources", "side row"),
    # The traps.
    *("bounded total", "least load", "whole load", "slack in two rows", "paid overtime"),
    *("paid shortfall", "odd weights", "exact fit", "equality with slack", "cost at least"),
]
_MOST_EXTRA, _STEP = 4, 3


class Twisted:
    """Each job goes to one site. The model has its columns and rows shuffled, and rows negated."""

    def __init__(self, seed, words):
        random, shape = np.random.default_rng(seed), (len(SITES), len(JOBS))
        self.seed, self.has = seed, set(words).__contains__
        self.unit = 1e6 if self.has("millions") else 1
        self.weight = random.integers(3, 20, shape).astype(float)
        self.cost = (24 - self.weight + random.integers(0, 2 + seed % 3 * 4, shape)) * self.unit
        self.rent = random.integers(0, 15, len(SITES)) * self.has("switches") * self.unit
        if self.has("decimals"):
            self.weight, self.cost = np.array([self.weight, self.cost]) * random.uniform(
                0.9, 1.1, shape
            )
        if self.has("odd weights"):
            self.weight *= random.choice([1, 1, 1, 1, 0, -0.5], shape)
        self.period = np.arange(len(JOBS)) % (2 if self.has("periods") else 1)
        share = random.uniform(0.33, 0.5) + 0.2 * self.has("count") + 0.15 * self.has("periods")
        self.capacity = np.floor(share * abs(self.weight).sum(axis=1) / (1 + self.period.max()))
        if self.has("exact fit"):
            self.weight = self.weight / 10
            self.capacity = self.weight[:, :3].sum(axis=1) * (1 - 1e-13)
        if self.has("whole load"):
            self.weight[:, :2] += 0.5
        if self.has("big-M"):
            self.weight, self.capacity = np.ones(shape), np.full(len(SITES), 1e4)
        self.weight, self.capacity = self.weight * self.unit, self.capacity * self.unit
        self.second = random.integers(1, 9, shape).astype(float)
        self.price = -0.7 if self.has("paid overtime") else 0.8
        self.penalty = self.cost.max(axis=0) * np.where(
            self.has("paid shortfall"), [-0.1, 1] * 3, 1
        )
        self.sign = -1 if self.has("profit") else 1
        self.is_optional = any(map(self.has, ("shortfall", "paid shortfall", "profit")))
        self.sells = any(map(self.has, ("overtime", "paid overtime", "slack in two rows")))
        self.least_total = np.floor(self.cost.mean() * len(JOBS))

    @cached_property
    def solutions(self):
        """The assignments, the switches, and the least cost of each."""
        has, picks = self.has, range(len(SITES) + self.is_optional)
        picks = np.array(list(itertools.product(picks, repeat=len(JOBS))))
        states = np.array(list(itertools.product([1, 0][: 1 + has("switches")], repeat=len(SITES))))
        x = np.repeat(picks[:, None] == np.array(SITES)[:, None], len(states), axis=0)
        y = np.tile(states, (len(picks), 1))
        total = (x * self.cost).sum(axis=(1, 2)) + y @ self.rent + ~x.any(axis=1) @ self.penalty
        loads = np.array(
            [(x * self.weight)[..., self.period == t].sum(2) for t in set(self.period)]
        )
        excess = np.maximum(loads - self.capacity * y, 0).max(axis=0)
        if self.sells:
            bought = np.minimum(excess, _MOST_EXTRA * self.unit)
            bought[:, :2] = (
                bought[:, :2].max(1)[:, None] if has("slack in two rows") else bought[:, :2]
            )
            paid = np.full_like(bought, _MOST_EXTRA * self.unit) if self.price < 0 else bought
            total, excess = (
                total + self.price * paid[:, has("slack in two rows") :].sum(1),
                excess - bought,
            )
        if has("steps"):
            steps = np.minimum(np.ceil(excess / (_STEP * self.unit) - 1e-9), 2)
            total, excess = total + 2 * self.unit * steps.sum(1), excess - _STEP * self.unit * steps
        rules = {
            "pairs": (x <= y[..., None]).all(axis=(1, 2)),
            "count": y.sum(axis=1) == 2,
            "shared site": (x[..., 0] == x[..., 1]).all(axis=1),
            "two resources": ((x * self.second).sum(axis=2) <= 14 * y).all(axis=1),
            "side row": (x * self.second).sum(axis=(1, 2)) <= 25,
            "bounded total": total >= self.least_total,
            "least load": (loads >= 0.3 * self.capacity * y * (not has("big-M"))).all(axis=(0, 2)),
            "whole load": (abs(loads - np.rint(loads)) < 1e-8).all(axis=(0, 2)),
        }
        fits = (excess <= 1e-9 * self.unit).all(axis=1)
        fits &= np.all([fits, *(rule for name, rule in rules.items() if has(name))], axis=0)
        return x[fits], y[fits], total[fits]

    @property
    def optimum(self):
        return self.cutoff(0) if len(self.solutions[2]) else None

    def cutoff(self, rank):
        totals = np.sort(self.solutions[2])
        return self.sign * float(totals[min(rank, len(totals) - 1)])

    def assert_keeps(self, model, cutoff, keep="ties"):
        x, y, totals = self.solutions
        at = totals <= self.sign * cutoff + (1e-9 if keep == "ties" else -1e-6) * self.unit
        pairs = [(var, x[at, site, job]) for (site, job), var in model.x.items()]
        pairs += [(var, x[at, site, job]) for (site, job), var in model.twin.items()]
        for site, var in model.open.items():
            pairs.append((var, 1 - y[at, site] if self.has("complements") else y[at, site]))
        for var, values in pairs:
            low, high = (var.value, var.value) if var.fixed else var.bounds
            assert ((low <= values) & (values <= high)).all(), f"{var.name} lost a value"

    def model(self):
        has, random, model = self.has, np.random.default_rng(self.seed), pyo.ConcreteModel()
        pairs = list(itertools.product(SITES, JOBS))
        model.x = x = pyo.Var([pairs[k] for k in random.permutation(len(pairs))], domain=pyo.Binary)
        model.twin = pyo.Var(pairs[::2] * has("copies"), domain=pyo.Binary)
        model.open = pyo.Var(SITES if has("switches") else [], domain=pyo.Binary)
        model.extra = pyo.Var(SITES, bounds=(0, _MOST_EXTRA * self.unit))
        model.steps = pyo.Var(SITES, domain=pyo.Integers, bounds=(0, 2))
        model.unmet = pyo.Var(JOBS, domain=pyo.NonNegativeReals)
        model.defined = pyo.VarList()
        # Each is an expression that is at most zero, or that is zero.
        rows = {"serve": [], "fits": [], "side": [], "defines": []}

        def defined(expression, domain=pyo.Reals, least=None):
            var = model.defined.add()
            var.domain, var.lower = domain, least
            rows["defines"].append((var - expression, True))
            return var

        def dot(numbers, site, jobs=JOBS):
            terms = (model.twin[site, j] if (site, j) in model.twin else x[site, j] for j in jobs)
            return sum(float(numbers[site, j]) * var for j, var in zip(jobs, terms, strict=True))

        y = [model.open[site] if has("switches") else 1 for site in SITES]
        y = [1 - own for own in y] if has("switches") and has("complements") else y
        costs = [dot(self.cost, site) + float(self.rent[site]) * y[site] for site in SITES]
        total = sum(map(defined, costs)) if has("subtotals") else sum(costs)
        for job in JOBS:
            served = sum(x[site, job] for site in SITES)
            unmet = 1 - served if has("profit") else model.unmet[job] * int(self.is_optional)
            rows["serve"].append((served - 1 + unmet * int(not has("profit")), not has("profit")))
            total += float(self.penalty[job]) * unmet
        for site in SITES:
            room = float(self.capacity[site]) * y[site]
            if self.sells:
                room += model.extra[max(site, has("slack in two rows") * 1)]
                total += self.price * model.extra[site] * int(site >= has("slack in two rows"))
            if has("steps"):
                room += _STEP * self.unit * model.steps[site]
                total += 2 * self.unit * model.steps[site]
            for period in set(self.period):
                load = dot(self.weight, site, np.flatnonzero(self.period == period).tolist())
                if has("whole load"):
                    load = defined(load, pyo.Integers)
                if has("least load") and not has("big-M"):
                    defined(load - 0.3 * float(self.capacity[site]) * y[site], least=0)
                if has("equality with slack"):
                    defined(room - load, pyo.NonNegativeReals)
                else:
                    rows["fits"].append((load - room, False))
            if has("two resources"):
                rows["side"].append((dot(self.second, site) - 14 * y[site], False))
        rows["defines"] += [(var - x[pair], True) for pair, var in model.twin.items()]
        rows["side"] += [(x[s, j] - y[s], False) for s, j in pairs if has("pairs")]
        rows["side"] += [(x[s, 0] - x[s, 1], True) for s in SITES if has("shared site")]
        rows["side"] += [(sum(y) - 2, True)] * has("count")
        rows["side"] += [(sum(dot(self.second, s) for s in SITES) - 25, False)] * has("side row")
        if has("total") or has("bounded total"):
            total = defined(total, least=self.least_total if has("bounded total") else None)
        if has("cost at least"):
            rows["defines"].append((total - (total := model.defined.add()), False))
        for name, family in rows.items():
            model.add_component(name, own := pyo.ConstraintList())
            for body, is_equality in (family[k] for k in random.permutation(len(family))):
                sign = random.choice([1, -1]).item()
                own.add(
                    (
                        0 if is_equality or sign < 0 else None,
                        sign * body,
                        0 if is_equality or sign > 0 else None,
                    )
                )
        model.cost = pyo.Objective(expr=self.sign * total, sense=self.sign)
        return model
