"""Nearly optimal duals with no simplex: the volume algorithm (Barahona and Anbil 2000).

It steps along a running mean of subgradients, and in each round stays within a box. Only the
columns that could gain somewhere in the box take part in the round.
"""

from __future__ import annotations

import numpy as np

from pyomo_rcf.duals.lagrangian import Lagrangian, Pricing
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.problem import Floats, Mask, Problem, dot

_STEPS_A_ROUND = 15
_MOST_ROUNDS = 60
# Of the bound's rise so far, the share below which a round has not paid.
_STALL = 1e-4
_STALLS_TO_STOP = 3
_MOST_A_ROW = 4


def volume_duals(lagrangian: Lagrangian, budget: Budget) -> Floats:
    long = lagrangian.long
    lower, upper = lagrangian.finite_bounds()
    scales = row_scales(long, upper - lower)
    least = np.where(np.isfinite(long.row_upper), -np.inf, 0)
    most = np.where(np.isfinite(long.row_lower), np.inf, 0)
    duals = np.clip(_first_duals(long), least, most)
    pricing = lagrangian.price(duals, lower, upper)
    first_bound = bound = pricing.bound
    activity = long.matrix @ lagrangian.best_point(pricing, lower, upper)
    reach = 0.05 * float(abs(long.cost * (upper - lower)).mean()) or 1.0
    radii, length = reach / scales, 0.1 * reach * np.sqrt(len(duals))
    weight, misses, stalls = 0.2, 0, 0
    for _ in range(_MOST_ROUNDS):
        budget.check()
        center, bound_before = duals, bound
        floor, ceiling = np.maximum(least, center - radii), np.minimum(most, center + radii)
        kept = long.reduced_costs((ceiling + floor) / 2) < (ceiling - floor) / 2 @ long.magnitudes
        part, at = lagrangian.part(kept), kept | ~lagrangian.may_rest
        low, high = lower[at], upper[at]
        for _ in range(_STEPS_A_ROUND):
            direction = violations(long, activity, duals) / scales
            if not (norm := np.sqrt(dot(direction, direction))):
                return duals
            trial = np.clip(duals + length / norm * direction / scales, floor, ceiling)
            priced = part.price(trial, low, high)
            latest = part.long.matrix @ part.best_point(priced, low, high)
            slope = violations(long, latest, trial) / scales
            change = direction - slope
            ideal = dot(direction, change) / (dot(change, change) or 1)
            activity += min(weight, max(weight / 10, ideal)) * (latest - activity)
            if priced.bound > bound:
                duals, bound, misses = trial, priced.bound, 0
                length *= 1.2 if dot(slope, direction) > 0 else 1.0
            elif (misses := misses + 1) % 5 == 0:
                length *= 0.66
        moves = abs(duals - center) * scales
        typical = np.sqrt(dot(moves, moves) / len(moves))
        radii = (1.5 * moves + max(typical, 2 * length / np.sqrt(len(moves)))) / scales
        length = min(length, np.linalg.norm(radii * scales) / 4)
        gain, rise = bound - bound_before, bound - first_bound
        if gain < 0.01 * rise:
            weight = max(0.05, weight * 0.7)
        stalls = stalls + 1 if gain <= _STALL * rise else 0
        if stalls >= _STALLS_TO_STOP * (1 if rise > 0 else 4):
            break
    return duals


def cheapest(lagrangian: Lagrangian, pricing: Pricing, per_row: int) -> Mask:
    """The columns that gain, and about this many more for each row."""
    prices = pricing.plain * np.where(lagrangian.is_flow, abs(lagrangian.slopes), 1)
    gaining = int(np.count_nonzero(prices < 0))
    count = gaining + gaining // 2 + per_row * len(lagrangian.rows)
    is_cheap = prices <= (np.partition(prices, count)[count] if count < len(prices) else np.inf)
    at, most = np.flatnonzero(is_cheap), _MOST_A_ROW * len(lagrangian.rows)
    if len(at) > most and not lagrangian.is_flow.any():
        # Thousands of ties stall the simplex, and a sample of them has the same optimum.
        is_cheap[np.random.default_rng(0).permutation(at)[most:]] = False
    return is_cheap


def row_scales(problem: Problem, widths: Floats) -> Floats:
    """The most that one column moves each row by."""
    matrix, scales = problem.magnitudes, np.zeros(problem.row_count)
    np.maximum.at(scales, matrix.indices, matrix.data * np.repeat(widths, np.diff(matrix.indptr)))
    return np.where(scales > 0, scales, 1)


def _first_duals(problem: Problem) -> Floats:
    """A row that asks for something gets the least price at which a column supplies it."""
    needs = np.where(problem.row_lower > 0, 1.0, np.where(problem.row_upper < 0, -1.0, 0))
    matrix, counts = problem.matrix, np.diff(problem.matrix.indptr)
    supplied = np.maximum(0, matrix.data * needs[matrix.indices])
    shares = np.bincount(np.repeat(np.arange(len(counts)), counts), supplied > 0, len(counts))
    with np.errstate(divide="ignore", invalid="ignore"):
        prices = np.repeat(np.maximum(problem.cost, 0) / shares, counts) / supplied
    least = np.full(problem.row_count, np.inf)
    np.fmin.at(least, matrix.indices, prices)
    return needs * np.where(np.isfinite(least), least, 0)


def violations(problem: Problem, activity: Floats, duals: Floats) -> Floats:
    nearest = np.clip(activity, problem.row_lower, problem.row_upper)
    return (
        np.where(duals > 0, problem.row_lower, np.where(duals < 0, problem.row_upper, nearest))
        - activity
    )
