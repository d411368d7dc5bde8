"""Each reduction of the normal form, and rows that only look like one, against enumeration."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from scipy import sparse

from pyomo_rcf import verify_certificate
from pyomo_rcf.proof.problem import Problem
from pyomo_rcf.structure.definitions import normal_form
from tests.certificates.test_proofs import assert_verifies
from tests.support import Dense, fix, fixed_columns

INF = np.inf
SITES, JOBS = 3, 4
X, Y = np.arange(SITES * JOBS).reshape(SITES, JOBS), SITES * JOBS + np.arange(SITES)
# A further integer, and a further continuous column where a twist has one.
N, F = Y[-1] + 1, Y[-1] + 2


class Rows:
    """Jobs for sites that may be closed, and room at the first site for sale."""

    def __init__(self, seed):
        self.seed, self.random, self.rows = seed, np.random.default_rng(seed), []
        self.weights = self.random.integers(3, 12, X.shape)
        self.cost = np.r_[self.random.integers(1, 15, N), 3, 1.5]
        self.lower, self.upper = np.zeros(F + 1), np.r_[np.ones(N), 2, 0]
        self.serve = [self.add(X[:, job], 1, 1, 1) for job in range(JOBS)]
        for site in range(SITES):
            entries = [*self.weights[site], -int(0.7 * self.weights[site].sum()), -2 * (site == 0)]
            self.add([*X[site], Y[site], N], entries, -INF, 0)

    def add(self, columns, entries, low, high):
        row = np.zeros(F + 1)
        row[columns] = entries
        self.rows.append([row, low, high])
        return self.rows[-1]

    def dense(self):
        rows = [self.rows[k] for k in self.random.permutation(len(self.rows))]
        matrix, low, high = (np.array(own, float) for own in zip(*rows, strict=True))
        at = slice(F + matrix[:, F].any())
        columns = self.lower[at], self.upper[at], (np.arange(F + 1) < F)[at]
        return Dense(self.cost[at], 0.0, matrix[:, at], low, high, *columns, (-1) ** self.seed)


def absent(rows):
    rows.serve[0][1:] = 0, 0


def chain(rows):
    rows.add([X[0, 0], X[1, 0]], [2, 3], -INF, 1.5)
    rows.add([X[2, 0], X[2, 1]], 1, -INF, 1)


def open_site(rows):
    rows.add([Y[0]], -2, -INF, -2)
    rows.add(Y, 1, 2, 2)


def shared_constant(rows):
    for row in rows.rows[JOBS:]:
        row[0][N] = -1
    rows.add([N], 1, 1, 1)


def equal_bounds(rows):
    rows.lower[N] = 2


def integer_range(rows):
    rows.lower[N], rows.upper[N] = -1, 3
    rows.add([N], 2, 0, 5)


def duplicates(rows):
    for row, low, high in rows.rows[:]:
        rows.add(slice(None), -2 * row, -2 * high - (low < high), -2 * low)


def two_sides(rows):
    for row in [*rows.serve, rows.add(Y, 1, 2, 2)]:
        rows.add(slice(None), -row[0], -INF, -row[1])
        row[1] = -INF
    rows.add([*X[1], Y[1]], rows.rows[JOBS + 1][0][[*X[1], Y[1]]], -9, INF)


def redundant(rows):
    rows.add(X.ravel(), rows.weights.ravel(), -1, 500)


def nearly_forced(rows):
    rows.add([X[0, 0], X[1, 0], X[0, 1]], [1, 2, 3], -INF, 1)


def near_duplicates(rows):
    rows.add([X[0, 0], X[0, 1], X[1, 2]], [1, 2, 3], -INF, 3)
    rows.add([X[0, 0], X[0, 1], X[1, 2]], [1, 2, 3.001], -INF, 3)


# With the numbers of rows and columns that go.
TWISTS = {
    absent: (1, 3),
    chain: (3, 4),
    open_site: (2, 2),
    shared_constant: (1, 1),
    equal_bounds: (0, 1),
    integer_range: (1, 0),
    duplicates: (7, 0),
    two_sides: (6, 0),
    redundant: (1, 0),
    nearly_forced: (0, 0),
    near_duplicates: (0, 0),
}


def twisted(seed, *twists):
    rows = Rows(seed)
    for twist in twists:
        twist(rows)
    return rows.dense()


def arrays(case):
    sides, columns = (case.row_lower, case.row_upper), (case.lower, case.upper, case.integer)
    return Problem(case.cost, case.offset, sparse.csc_array(case.matrix), *sides, *columns)


def check_both_routes(case, path):
    """Returns the plan."""
    solver, model = pyo.SolverFactory("rcf", rel_gap=0), case.model()
    results = solver.solve(model, certify=True)
    assert results.solver.certified and pyo.value(model.cost) == pytest.approx(case.cutoff(0))
    assert all(var.value % 1 == 0 for var in model.x.values() if var.is_integer())
    solver.write_certificate(path)
    assert float(verify_certificate(model, path).objective) == pytest.approx(case.cutoff(0))
    for options in {}, {"cutoff": case.cutoff(5), "keep": "ties" if case.sign > 0 else "improving"}:
        fixed = []
        for certify in False, True:
            result = fix(model := case.model(), certify=certify, **options)
            if result.status != "no_improving_solution":
                case.assert_keeps(model, result.cutoff, options.get("keep", "ties"))
                assert all("was fixed at" in result.explain(var) for var in result.fixed)
            fixed.append({j for j in fixed_columns(result) if case.integer[j]})
        # Under a loose cutoff no tree finishes, and how far probing gets is luck.
        assert fixed[0] <= fixed[1] or options
        has_tree = any(step.tree for step in result._analysis.certifier.named_steps())
        assert has_tree or "blocks" not in result.phases
        assert_verifies(result, case.model(), path)
    return results.solver.plan


@pytest.mark.parametrize("twist", TWISTS)
def test_on_both_routes(twist, tmp_path):
    cases = [case for seed in range(2) if (case := twisted(seed, twist)).optimum is not None]
    plans = [check_both_routes(case, tmp_path / "p") for case in cases]
    assert any("over the blocks" in plan for plan in plans)


@pytest.mark.parametrize("twist", TWISTS)
def test_what_goes_and_that_no_solution_does(twist):
    case = twisted(1, twist)
    normal = normal_form(arrays(case), True)
    problem, (points, costs) = normal.problem, case.solutions
    assert tuple(np.subtract(case.matrix.shape, problem.matrix.shape)) == TWISTS[twist]
    sides, box = (problem.row_lower, problem.row_upper), (problem.lower, problem.upper)
    own = Dense(
        problem.cost, problem.offset, problem.matrix.toarray(), *sides, *box, problem.integer
    )
    assert len(points) and np.array_equal([*map(normal.given_point, own.solutions[0])], points)
    assert own.solutions[1] == pytest.approx(costs)


def lagrangian_bound(problem, multipliers):
    sides = np.where(multipliers > 0, problem.row_lower, problem.row_upper)[multipliers != 0]
    reduced = problem.reduced_costs(multipliers)
    least = np.minimum(reduced * problem.lower, reduced * problem.upper).sum()
    return problem.offset + multipliers[multipliers != 0] @ sides + least


def priced_range(rows):
    rows.lower[F], rows.upper[F], rows.rows[JOBS + 1][0][F] = -50, 50, -1
    rows.add([F], -4, -10, 0)


@pytest.mark.parametrize("twist", [absent, open_site, shared_constant, two_sides, priced_range])
def test_multipliers_keep_their_bound(twist):
    normal = normal_form(given := arrays(twisted(0, twist, duplicates)), True)
    problem, random = normal.problem, np.random.default_rng(0)
    for own in random.normal(0, 5, (20, problem.row_count)):
        own *= np.isfinite(np.where(own > 0, problem.row_lower, problem.row_upper))
        bound = lagrangian_bound(given, normal.given_multipliers(own).round(12))
        assert bound == pytest.approx(lagrangian_bound(problem, own))


def test_a_forced_row_is_the_reason_under_any_cutoff():
    model = (case := twisted(0, absent)).model()
    result = fix(model, cutoff=1e6)
    assert fixed_columns(result) == dict.fromkeys(X[:, 0].tolist(), 0)
    (row,) = np.flatnonzero((case.row_lower == 0) & (case.row_upper == 0))
    reason = result.explain(model.x[0])
    assert "the constraints have no solution" in reason and f"rows[{row + 1}]" in reason


def test_rows_that_contradict_each_other_are_infeasible():
    def both(rows):
        rows.add(X[:, 0], 1, -INF, 0)

    results = SolverFactory("rcf").solve(
        twisted(0, both).model(), load_solutions=False, raise_exception_on_nonoptimal_result=False
    )
    assert results.termination_condition.name == "provenInfeasible"


@pytest.mark.parametrize(
    ("columns", "entries", "side", "column", "most"),
    [
        ([X[0, 0], X[1, 1]], [1e-7, 1], 0, X[0, 0], 1),
        ([X[0, 0], X[1, 1]], [1, 1.5], 1 - 1e-7, X[0, 0], 1),
        ([N], 1, 2 - 1e-7, N, 2),
        ([F], 1, 0.333333, F, 1),
    ],
)
def test_what_fits_within_the_tolerance_stays(columns, entries, side, column, most):
    rows = Rows(0)
    rows.upper[F] = 1
    rows.add(columns, entries, -INF, side)
    normal = normal_form(arrays(rows.dense()), True)
    assert normal.problem.upper[normal.columns == column].tolist() == [most]


def test_a_row_keeps_the_column_that_gives_it_its_tolerance():
    rows = Rows(0)
    rows.add([Y[0]], 1, 1, 1)
    rows.upper[F] = 1
    rows.add([Y[0], X[0, 0], F], [0.5, 1e-9, 2e-9], 0.5 + 1e-7, INF)
    normal = normal_form(arrays(rows.dense()), True)
    assert Y[0] in normal.columns and normal.problem.allowances.max() == 1e-6


@pytest.mark.parametrize("seed", range(2))
def test_signs_written_as_rows_hide_no_switch(seed):
    case = replace(twisted(seed), integer=np.arange(F) >= Y[0])
    model = case.model()
    for j in X.ravel().tolist():
        model.x[j].lower = None
        model.rows.add(model.x[j] >= 0)
    results = SolverFactory("rcf").solve(model, rel_gap=0)
    assert "3 switches (x) over 8 flows" in results.extra_info.plan
    assert results.incumbent_objective == pytest.approx(case.cutoff(0))


@pytest.mark.parametrize("seed", range(2))
def test_scenarios_with_copies_of_a_first_stage(seed, tmp_path):
    """Two servers, two scenarios, and four clients of which one is absent."""
    random = np.random.default_rng(seed)
    x, y = np.arange(16).reshape(2, 2, 4), 16 + np.arange(4).reshape(2, 2)
    unit, loads = np.eye(20), random.integers(3, 12, x.shape)
    rows = [(unit[y[0, j]] - unit[y[1, j]], 0, 0) for j in range(2)]
    for s in range(2):
        rows += [(unit[x[s, :, i]].sum(0), *[int(i != s)] * 2) for i in range(4)]
        rows += [(loads[s, j] @ unit[x[s, j]] - 21 * unit[y[s, j]], -INF, 0) for j in range(2)]
        rows.append((unit[y[s]].sum(0), 1, INF))
    matrix, low, high = (np.array(own, float) for own in zip(*rows, strict=True))
    zeros, cost = np.zeros(20), 1.0 * random.integers(1, 20, 20)
    case = Dense(cost, 0.0, matrix, low, high, zeros, zeros + 1, zeros == 0)
    # Enumeration need not try the absent clients.
    upper = np.where(np.isin(np.arange(20), [x[0, :, 0], x[1, :, 1]]), 0, 1.0)
    vars(case)["solutions"] = replace(case, upper=upper).solutions
    assert "6 variables presolved (x); a tree over the blocks" in check_both_routes(
        case, tmp_path / "p"
    )
