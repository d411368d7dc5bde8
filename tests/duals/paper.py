"""The paper's models, written out literally for `min c'x, Ax >= b, x >= 0` and solved by SciPy."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, linprog, milp


def standard_form(problem, lower, upper):
    """Shift or complement each column to the bound that an LP optimum has it on."""
    lp = problem.lp(problem.cost, lower, upper)
    live = np.flatnonzero(lower < upper)
    complemented = lp.x >= upper - 1e-9
    origin, direction = np.where(complemented, upper, lower), np.where(complemented, -1.0, 1.0)
    matrix, activity = (problem.matrix * direction)[:, live], problem.matrix @ origin
    a = np.vstack([matrix, -matrix, -np.eye(len(live))])
    b = np.r_[problem.row_lower - activity, activity - problem.row_upper, (lower - upper)[live]]
    constant = problem.cost @ origin + problem.offset
    z_p = lp.fun + problem.offset - constant
    c = (problem.cost * direction)[live]
    return c, a[np.isfinite(b)], b[np.isfinite(b)], z_p, constant, live, origin


def theorem_1(problem, limit):
    lower, upper = problem.lower.copy(), problem.upper.copy()
    while (lower < upper).any():
        c, a, b, z_p, constant, live, origin = standard_form(problem, lower, upper)
        fixable = []
        for position in np.flatnonzero(problem.integer[live]):
            d_j = linprog(a[:, position], a.T, c, [b], [z_p], options={"presolve": False})
            assert d_j.status in (0, 3)
            if d_j.status == 3 or constant + z_p + c[position] - d_j.fun > limit:
                fixable.append(live[position])
        if not fixable:
            break
        lower[fixable] = upper[fixable] = origin[fixable]
    return {j: lower[j] for j in np.flatnonzero(lower == upper)}


def a_rcf_optimum(problem, limit):
    c, a, b, z_p, constant, live, _ = standard_form(problem, problem.lower, problem.upper)
    z_ub = limit - constant + 1e-3  # the strict rule
    big_m = abs(z_p) + abs(z_ub) + 1
    no_y = np.zeros((len(c), len(c)))
    solution = milp(
        -np.r_[np.zeros(len(b)), problem.integer[live]],
        integrality=np.r_[np.zeros(len(b)), np.ones(len(c))],
        bounds=Bounds(0, np.r_[np.full(len(b), np.inf), np.ones(len(c))]),
        constraints=[
            LinearConstraint(np.c_[a.T, no_y], ub=c),
            LinearConstraint(np.r_[b, no_y[0]], z_p, z_p),
            LinearConstraint(np.c_[a.T, (z_ub + big_m) * np.eye(len(c))], ub=z_p + c + big_m),
        ],
    )
    assert solution.status == 0
    return round(-solution.fun)


def probing_fixpoint(problem, limit):
    """Shave the ends of all integer ranges with one cold LP each."""
    lower, upper = problem.lower.copy(), problem.upper.copy()
    before = None
    while before != (width := (upper - lower).sum()):
        before = width
        for j in np.flatnonzero(problem.integer):
            for ends, inward in (lower, 1), (upper, -1):
                if lower[j] < upper[j]:
                    low, high = lower.copy(), upper.copy()
                    low[j] = high[j] = ends[j]
                    lp = problem.lp(problem.cost, low, high)
                    ends[j] += inward * (lp.status == 2 or lp.fun + problem.offset > limit)
    return lower, upper
