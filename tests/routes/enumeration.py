"""Every choice of a model's binaries, each completed by an LP. It knows nothing of graphs."""

from dataclasses import dataclass

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn


@dataclass(frozen=True)
class Solutions:
    """The cheapest first, in the units of a minimisation."""

    names: list
    points: np.ndarray
    costs: np.ndarray
    sign: int

    def cutoff(self, rank):
        return self.sign * float(self.costs[min(rank, len(self.costs) - 1)])

    def assert_kept(self, model, cutoff, keep="ties"):
        limit = self.sign * cutoff + (1e-9 if keep == "ties" else -1e-7) * (1 + abs(cutoff))
        for name, values in zip(self.names, self.points[self.costs <= limit].T, strict=True):
            var = model.find_component(name)
            assert not var.fixed or (values == var.value).all(), f"{name} lost a value"

    def assert_satisfy(self, rows):
        places = {name: k for k, name in enumerate(self.names)}
        for row in rows:
            terms = generate_standard_repn(row.body)
            columns = [places[var.name] for var in terms.linear_vars]
            assert (self.points[:, columns] @ terms.linear_coefs <= row.ub + 1e-9).all(), row.expr


def solutions(model, most=60):
    """At least ``most`` if there are so many, and all that are as cheap as the last."""
    variables = [var for var in model.component_data_objects(pyo.Var) if not var.fixed]
    places = {id(var): j for j, var in enumerate(variables)}
    rows = list(model.component_data_objects(pyo.Constraint, active=True))
    matrix, constants = np.zeros((len(rows) + 1, len(variables))), np.zeros(len(rows) + 1)
    for i, body in enumerate([*(row.body for row in rows), model.cost.sense * model.cost.expr]):
        terms = generate_standard_repn(body)
        matrix[i, [places[id(var)] for var in terms.linear_vars]] = terms.linear_coefs
        constants[i] = terms.constant
    sides = _ends([(row.lb, row.ub) for row in rows]) - constants[:-1]
    bounds = _ends([var.bounds for var in variables])
    binaries = np.flatnonzero([var.is_binary() for var in variables])
    cost, matrix = matrix[-1], matrix[:-1]
    choices = _choices(matrix, sides, bounds, binaries)
    floors = choices @ cost[binaries] + constants[-1]
    if np.delete(cost, binaries).any():
        floors[:] = -np.inf

    lp = highspy.Highs()
    lp.silent()
    lp.addVars(len(variables), *bounds)
    lp.changeColsCost(len(cost), np.arange(len(cost)), cost)
    for row, low, high in zip(matrix, *sides, strict=True):
        lp.addRow(low, high, np.count_nonzero(row), row.nonzero()[0], row[row != 0])
    found, costs = [], []
    for k in np.argsort(floors, kind="stable"):
        if len(found) >= most and floors[k] > costs[-1] + 1e-6 * abs(costs[-1]):
            break
        lp.changeColsBounds(len(binaries), binaries, choices[k], choices[k])
        lp.run()
        if lp.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            found.append(k)
            costs.append(lp.getObjectiveValue() + constants[-1])
    order, names = np.argsort(costs), [variables[j].name for j in binaries]
    return Solutions(names, choices[found][order], np.array(costs)[order], int(model.cost.sense))


def _ends(pairs):
    lower, upper = np.array(pairs, float).T
    return np.array(
        [np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)]
    )


def _choices(matrix, sides, bounds, binaries):
    """Those that no single row rules out."""
    with np.errstate(invalid="ignore"):
        terms = np.where(matrix == 0, 0, matrix * bounds[:, None])
    least, most = terms.min(axis=0), terms.max(axis=0)
    choices = np.zeros((1, 0))
    for k, j in enumerate(binaries):
        least[:, j] = most[:, j] = 0
        choices = np.vstack([np.c_[choices, np.full(len(choices), value)] for value in (0, 1)])
        at = matrix[:, j].nonzero()[0]
        sums = choices @ matrix[at][:, binaries[: k + 1]].T
        fits = sums + least[at].sum(axis=1) <= sides[1, at] + 1e-7
        choices = choices[(fits & (sums + most[at].sum(axis=1) >= sides[0, at] - 1e-7)).all(axis=1)]
    return choices
