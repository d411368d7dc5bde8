"""Small random models, and what enumeration says about them. Nothing here uses the package."""

import itertools
import os
from dataclasses import dataclass, replace
from functools import cache, cached_property
from types import SimpleNamespace

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.version import version_info

METHODS = ["classic", "arcf", "exact", "strong", "auto"]
BACKENDS = [
    *("highs", "appsi_highs", "cbc", "glpk", "scip_direct", "scip_persistent"),
    *("gurobi", "gurobi_direct", "gurobi_persistent", "gurobi_direct_v2", "appsi_gurobi"),
    *("cplex_direct", "cplex_persistent"),
    *("xpress_direct", "xpress_persistent", "xpress_direct_v2"),
]


def needs_pyomo(*version):
    """For what an older Pyomo cannot do alone either."""
    reason = f"needs Pyomo {'.'.join(map(str, version))}"
    return pytest.mark.skipif(version_info < version, reason=reason)


def fix(model, **options):
    return pyo.TransformationFactory("rcf.fix").apply_to(model, **options)


def real_solver(name):
    solver = pyo.SolverFactory(name)
    if not solver.available(exception_flag=False):
        assert not os.environ.get("REQUIRE_BACKENDS"), f"{name} is not installed"
        pytest.skip(f"{name} is not installed")
    if name == "cbc":
        # With its preprocessing, CBC 2.10 calls a wrong value optimal on a few small models.
        solver.options["preprocess"] = "off"
    return solver


def structure(model):
    """All that `revert()` must put back. Bounds are compared as objects."""
    variables = [
        (var.name, var.fixed, repr(var._lb), repr(var._ub))
        for var in model.component_data_objects(pyo.Var)
    ]
    kinds = (pyo.Constraint, pyo.Objective, pyo.SOSConstraint)
    return variables, [(row.name, row.active) for row in model.component_data_objects(kinds)]


def values(model):
    return [var.value for var in model.component_data_objects(pyo.Var)]


def state(model):
    return structure(model), values(model)


@dataclass(frozen=True, eq=False)
class Dense:
    """A minimisation. Its Pyomo model may negate it, scale its rows and loosen its bounds."""

    cost: np.ndarray
    offset: float
    matrix: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    sign: int = 1
    row_scales: np.ndarray | None = None
    # Where set, the variables have this bound and the real ones are written as rows.
    loose_bound: float | None = None

    def model(self):
        model = pyo.ConcreteModel()
        model.x = x = pyo.Var(range(len(self.cost)))
        model.rows = pyo.ConstraintList()
        for j, var in x.items():
            var.domain = pyo.Integers if self.integer[j] else pyo.Reals
            var.bounds = bounds = float(self.lower[j]), float(self.upper[j])
            if self.loose_bound and j % 2:
                var.bounds = -self.loose_bound, self.loose_bound
                model.rows.add((bounds[0], var, bounds[1]))
        scales = np.ones(len(self.matrix)) if self.row_scales is None else self.row_scales
        rows = zip(self.matrix, self.row_lower, self.row_upper, scales, strict=True)
        for row, low, high, scale in rows:
            body = sum(a * x[j] for j, a in enumerate((row * scale).tolist()) if a)
            model.rows.add((float(low * scale), body, float(high * scale)))
        total = sum(float(c) * x[j] for j, c in enumerate(self.cost)) + self.offset
        model.cost = pyo.Objective(expr=self.sign * total, sense=self.sign)
        return model

    def lp(self, cost, lower, upper):
        """As SciPy's `linprog` answers, which takes ten times as long to set up."""
        highs, columns = self._highs, np.arange(len(cost), dtype=np.int32)
        highs.clearSolver()
        highs.changeColsCost(len(cost), columns, cost)
        highs.changeColsBounds(len(cost), columns, lower, upper)
        highs.run()
        status = {"kOptimal": 0, "kInfeasible": 2, "kUnbounded": 3}[highs.getModelStatus().name]
        if status:
            return SimpleNamespace(status=status, fun=None, x=None)
        point = np.array(highs.getSolution().col_value)
        return SimpleNamespace(status=0, fun=highs.getObjectiveValue(), x=point)

    @cached_property
    def _highs(self):
        highs = highspy.Highs()
        highs.silent()
        highs.addVars(len(self.cost), self.lower, self.upper)
        for row, low, high in zip(self.matrix, self.row_lower, self.row_upper, strict=True):
            highs.addRow(low, high, np.count_nonzero(row), row.nonzero()[0], row[row != 0])
        return highs

    @cached_property
    def solutions(self):
        """Every feasible choice of the integers, completed at least cost, and the costs."""
        ranges = [
            np.arange(low, high + 1) if whole else [0.0]
            for low, high, whole in zip(self.lower, self.upper, self.integer, strict=True)
        ]
        points = np.array(list(itertools.product(*ranges)), float)
        if self.integer.all():
            activity = points @ self.matrix.T
            points = points[((activity >= self.row_lower) & (activity <= self.row_upper)).all(1)]
        else:
            completed = (self._completed(point) for point in points)
            points = np.array([lp.x for lp in completed if lp.status == 0])
            points = points.reshape(-1, len(self.cost))
        return points, points @ self.cost + self.offset

    def _completed(self, point):
        bounds = (np.where(self.integer, point, ends) for ends in (self.lower, self.upper))
        return self.lp(self.cost, *bounds)

    @property
    def optimum(self):
        return float(self.solutions[1].min()) if len(self.solutions[1]) else None

    def cutoff(self, rank):
        """The cost of a solution near the best, in the model's sense."""
        costs = np.sort(self.solutions[1])
        return self.sign * float(costs[min(rank, len(costs) - 1)])

    def assert_keeps(self, model, cutoff, keep="ties"):
        points, costs = self.solutions
        limit = self.sign * cutoff + (1e-9 if keep == "ties" else -1e-7) * abs(self.cost).max()
        for point in points[costs <= limit]:
            for var, value in zip(model.x.values(), point, strict=True):
                low, high = (var.value, var.value) if var.fixed else var.bounds
                assert low is None or value >= low - 1e-7, f"{var.name} lost {value}"
                assert high is None or value <= high + 1e-7, f"{var.name} lost {value}"


@cache
def random_problem(seed, columns=8, rows=4, continuous=0, general=2, feasible=True):
    random = np.random.default_rng(seed)
    count = columns + continuous
    lower, upper = np.zeros(count), np.ones(count)
    lower[:general] = random.integers(-3, 2, general)
    upper[:general] = lower[:general] + random.integers(2, 5, general)
    lower[columns:], upper[columns:] = -2, 6
    matrix = random.integers(-4, 6, (rows, count)) * (random.random((rows, count)) < 0.6)
    matrix[np.arange(rows), random.integers(count, size=rows)] = 3
    matrix[random.integers(rows, size=count), np.arange(count)] = random.choice([-2, 1, 2], count)
    activity = matrix @ random.integers(lower, upper + 1)
    if not feasible:
        activity += random.integers(-6, 7, rows)
    kind = random.integers(7, size=rows)
    below, above = random.integers(0, 3, (2, rows)) * (kind > 0)
    return Dense(
        random.integers(-9, 20, count) * random.choice([1, 1, 0.25, 0.1]),
        float(random.choice([0, 7, -100.5])),
        matrix.astype(float),
        np.where(kind >= 5, -np.inf, activity - below),
        np.where((kind >= 2) & (kind < 5), np.inf, activity + above),
        lower,
        upper,
        np.arange(count) < columns,
        sign=int(random.choice([1, -1])),
    )


@cache
def badly_scaled(seed):
    """Powers of two keep the enumeration exact."""
    random, problem = np.random.default_rng(seed), random_problem(seed)
    factor = 2.0 ** random.integers(-12, 24)
    return replace(
        problem,
        cost=problem.cost * factor * 2.0 ** random.integers(-6, 7, len(problem.cost)),
        offset=problem.offset * factor,
        row_scales=2.0 ** random.integers(-14, 24, len(problem.matrix)),
    )


@cache
def big_m(seed):
    """The last columns switch one row off each, at a price."""
    random, problem = np.random.default_rng(seed), random_problem(seed, columns=9, rows=5)
    matrix = problem.matrix.copy()
    for i in range(3):
        if np.isinf(problem.row_upper[i]) or np.isinf(problem.row_lower[i]):
            direction = 1 if np.isinf(problem.row_upper[i]) else -1
            matrix[i, -1 - i] = direction * 10.0 ** random.integers(5, 10)
    return replace(problem, matrix=matrix)


@cache
def loosely_bounded(seed):
    return replace(random_problem(seed), loose_bound=[np.inf, 1e18, 1e9][seed % 3])


def mixed(seed):
    return random_problem(seed, columns=4, continuous=2, general=1)


FAMILIES = [random_problem, badly_scaled, big_m, loosely_bounded, mixed]


def partitioning(seed, rows=12, columns=300):
    """Wide, degenerate and always feasible. Dynamic programming gives its optimum."""
    random = np.random.default_rng(seed)
    matrix = np.zeros((rows, columns))
    for j in range(rows, columns):
        matrix[random.choice(rows, random.integers(2, 6), replace=False), j] = 1
    matrix[:, :rows] = np.eye(rows)
    cost = np.rint(20 * matrix.sum(0) + random.uniform(10, 60, columns))
    ones = np.ones(rows)
    zeros = np.zeros(columns)
    return Dense(cost, 0.0, matrix, ones, ones, zeros, zeros + 1, zeros == 0, [1, -1][seed % 2])


@cache
def partition_optimum(problem):
    """Enumerates the sets of covered rows."""
    masks = (2 ** np.arange(len(problem.matrix)) @ problem.matrix).astype(int)
    best = np.full(2 ** len(problem.matrix), np.inf)
    best[0] = 0
    sets = np.arange(len(best))
    for mask, cost in zip(masks, problem.cost, strict=True):
        disjoint = sets[sets & mask == 0]
        best[disjoint | mask] = np.minimum(best[disjoint | mask], best[disjoint] + cost)
    return float(best[-1])


def fixed_columns(result):
    return {var.index(): value for var, value in result.fixed.items()}
