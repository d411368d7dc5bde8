"""Where there are no blocks, the plan names the rows that stood in the way."""

import itertools

import pyomo.environ as pyo
import pytest

from tests.support import fix

ITEMS = range(6)


def resources(m):
    for k in range(3):
        m.culprit.add(sum((1 + (j + k) % 4) * m.x[j] for j in ITEMS) <= 7)


def budget(m):
    m.culprit.add(sum((1 + j) * m.x[j] for j in ITEMS) <= 7)


def setups(m):
    m.made = pyo.Var(ITEMS, bounds=(0, 9))
    for j in ITEMS:
        m.culprit.add(m.made[j] <= 5 * m.x[j])


def one_machine(m):
    m.start = pyo.Var(ITEMS, domain=pyo.NonNegativeReals)
    m.before = pyo.Var(list(itertools.combinations(ITEMS, 2)), domain=pyo.Binary)
    for (i, j), before in m.before.items():
        m.culprit.add(m.start[i] + 2 <= m.start[j] + 50 * (1 - before))
        m.culprit.add(m.start[j] + 3 <= m.start[i] + 50 * before)


def two_vans(m):
    m.order = pyo.Var(ITEMS, bounds=(0, 5))
    m.arc = pyo.Var(list(itertools.permutations(ITEMS, 2)), range(2), domain=pyo.Binary)
    m.enter = pyo.Constraint(ITEMS[1:], rule=lambda m, j: sum(m.arc[:, j, :]) == 1)
    for (i, j, _), arc in m.arc.items():
        m.culprit.add(m.order[i] + 1 <= m.order[j] + 6 * (1 - arc))


@pytest.mark.parametrize(
    ("rows", "text"),
    [
        (resources, "the weighted rows (culprit) overlap"),
        (budget, "the weighted rows (culprit) are no two separate knapsacks"),
        (setups, "each switch (in culprit) has fewer than three flows"),
        (one_machine, "the weighted rows (culprit) overlap"),
        (two_vans, "the order or flow rows (culprit) make no graph"),
    ],
)
def test_it_names_them_and_no_others(rows, text):
    model = pyo.ConcreteModel()
    model.x, model.culprit = pyo.Var(ITEMS, domain=pyo.Binary), pyo.ConstraintList()
    model.innocent = pyo.Constraint(expr=sum(model.x.values()) >= 2)
    model.cost = pyo.Objective(expr=sum(j * x for j, x in model.x.items()))
    rows(model)
    assert f"no blocks, because {text}" in fix(model).plan
