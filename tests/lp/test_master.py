"""The master's loop, against LPs that are written out in full."""

from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.master import ListedColumns, solve_master
from pyomo_rcf.lp.slacks import Slacks
from pyomo_rcf.proof.problem import Problem


def cutting_stock(patterns, demands):
    count = len(patterns)
    matrix, ones = sparse.csc_array(1.0 * np.array(patterns).T), np.ones(count)
    return Problem(ones, 0.0, matrix, demands, demands + np.inf, 0 * ones, ones * np.inf, ones < 0)


@pytest.mark.parametrize("seed", range(4))
def test_a_pricer_of_patterns_reaches_the_optimum_over_all_of_them(seed):
    random = np.random.default_rng(seed)
    sizes, demands = random.integers(20, 60, 5), 1.0 * random.integers(1, 30, 5)
    patterns = np.array([own for own in product(range(6), repeat=5) if sizes @ own <= 100])
    slacks = Slacks(cutting_stock(patterns[:1], demands), np.full(5, 0.01), np.ones(5))
    lp = slacks.new_lp(Budget())

    def solve():
        lp.solve()
        return SimpleNamespace(point=lp.point(), duals=lp.duals())

    def price(optimum):
        best = patterns[(patterns @ optimum.duals).argmax()]
        if is_new := best @ optimum.duals > 1 + 1e-7:
            lp.add_columns(cutting_stock([best], demands))
        return slacks.price(lp, optimum.point, is_new) or is_new

    optimum, has_grown = solve_master(solve, [price])
    assert not has_grown and len(optimum.point) < len(patterns)
    assert lp.objective() == pytest.approx(
        linprog(np.ones(len(patterns)), -patterns.T, -demands).fun
    )


def test_the_cheapest_listed_columns_enter_first():
    columns = ListedColumns(cutting_stock(np.ones((6, 1)), np.ones(1)), np.arange(6) == 0)
    reduced_costs = np.array([-9, 3, -1, 1, 2, 1.0])
    assert columns.price(reduced_costs, 1e-9, times=3, most=2)
    assert columns.core().columns.tolist() == [0, 2, 3]
    assert not columns.price(reduced_costs, 1e-9)
