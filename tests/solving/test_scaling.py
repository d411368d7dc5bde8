"""Badly scaled models against enumeration, which works on the unscaled whole numbers."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

from tests.support import BACKENDS, fix, real_solver


class Instance:
    """Choose jobs under random rows. Their load needs plants, each behind a big-M link."""

    def __init__(self, seed, jobs=7, plants=3):
        self.random = random = np.random.default_rng(seed)
        self.matrix = random.integers(-5, 10, (3, jobs))
        self.sides = self.matrix @ random.integers(0, 2, jobs) + random.integers(0, 3, 3)
        self.is_equality = random.random(3) < 0.15
        self.load = random.integers(0, 4, jobs) * random.choice([1, 1, 10**6]) + random.integers(
            0, 9, jobs
        )
        self.free_load = int(self.load @ random.integers(0, 2, jobs)) - int(random.integers(0, 9))
        self.cost = random.integers(-30, 10, jobs)
        self.rent = random.integers(1, 25, plants)
        self.rate = random.integers(0, 3, plants) / max(1, self.load.max())
        self.big_m = self.load.sum() + 10.0 ** random.integers(1, 10, plants)
        self.row_units = 10.0 ** random.integers(-9, 10, 4 + plants) * random.choice([1, 3.7])
        self.unit = float(10.0 ** random.integers(-9, 10))
        self.constant = random.choice([0, 0, 1e3, -1e9]) * self.unit
        self.sense = int(random.choice([1, -1]))

    def cost_of(self, chosen):
        """Of the best plants for these jobs. None if a row fails."""
        activity = self.matrix @ chosen
        if (activity > self.sides).any() or (activity < self.sides)[self.is_equality].any():
            return None
        excess = self.load @ chosen - self.free_load
        return self.cost @ chosen + (min(self.rent + self.rate * excess) if excess > 0 else 0)

    def optimum(self):
        costs = map(self.cost_of, map(np.array, itertools.product([0, 1], repeat=len(self.cost))))
        return min((cost for cost in costs if cost is not None), default=None)

    def model(self):
        model, units = pyo.ConcreteModel(), iter(self.row_units.tolist())
        model.job = job = pyo.Var(range(len(self.cost)), domain=pyo.Binary)
        model.open = pyo.Var(range(len(self.rent)), domain=pyo.Binary)
        model.made = made = pyo.Var(range(len(self.rent)), domain=pyo.NonNegativeReals)
        model.rows = pyo.ConstraintList()

        def total(coefficients, variables, unit=1.0):
            return sum(float(a) * unit * variables[j] for j, a in enumerate(coefficients))

        for row, side, is_equality in zip(self.matrix, self.sides, self.is_equality, strict=True):
            unit = next(units)
            model.rows.add(
                (side * unit if is_equality else None, total(row, job, unit), side * unit)
            )
        unit = next(units)
        model.rows.add(
            total(self.load, job, unit) - unit * sum(made.values()) <= self.free_load * unit
        )
        for k, unit in enumerate(units):
            model.rows.add(unit * made[k] <= unit * self.big_m[k] * model.open[k])
        model.spent = pyo.Expression(
            expr=total(self.cost, job) + total(self.rent, model.open) + total(self.rate, made)
        )
        model.goal = pyo.Objective(
            expr=self.sense * self.unit * model.spent + self.constant, sense=self.sense
        )
        # A start from other data, which is seldom a solution of these.
        for var in (*job.values(), *model.open.values(), *made.values()):
            var.value = int(self.random.integers(2))
        return model

    def assert_optimal(self, model, results):
        optimum = self.optimum()
        if optimum is None:
            assert results.solver.termination_condition == pyo.TerminationCondition.infeasible
            return
        assert pyo.check_optimal_termination(results)
        chosen = np.array([var.value for var in model.job.values()])
        assert self.cost_of(chosen) == pytest.approx(optimum, abs=2e-4)
        assert pyo.value(model.spent) == pytest.approx(optimum, abs=2e-4)
        for k, made in model.made.items():
            assert model.open[k].value == 1 or made.value <= 1e-6


@pytest.mark.parametrize("name", [n for n in BACKENDS if not n.endswith(("persistent", "v2"))])
def test_the_solver(name):
    backend = real_solver(name) if name == "cbc" else real_solver(name) and name
    for seed in range(150 if name == "highs" else 25):
        instance = Instance(seed)
        model = instance.model()
        results = pyo.SolverFactory("rcf", backend=backend, rel_gap=0).solve(
            model, warmstart=seed % 2
        )
        instance.assert_optimal(model, results)


def test_the_transformation():
    fixed = 0
    for seed in range(75):
        instance = Instance(seed)
        if (optimum := instance.optimum()) is None:
            continue
        model = instance.model()
        result = fix(model, method="strong")
        fixed += len(result.fixed)
        if result.cutoff is not None:
            cutoff = instance.sense * (result.cutoff - instance.constant) / instance.unit
            assert cutoff >= optimum - 1e-5
        instance.assert_optimal(model, pyo.SolverFactory("rcf", rel_gap=0).solve(model))
    assert fixed > 50
