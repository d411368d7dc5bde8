"""The suite `rosters`: Curtois and Qu's shift scheduling. docs/instances.md has the words."""

from __future__ import annotations

import re
from itertools import pairwise, product

import pyomo.environ as pyo

from benchmarks.forms import Form, minimising

_SATURDAY = 5


def _tables(text: str) -> dict[str, list[list[str]]]:
    _, *parts = re.split(r"SECTION_(\w+)", re.sub(r"#.*", "", text))
    return {
        name: [line.split(",") for line in body.split()]
        for name, body in zip(parts[::2], parts[1::2], strict=True)
    }


def roster(text: str, form: Form) -> pyo.ConcreteModel:
    tables, model = _tables(text), pyo.ConcreteModel()
    model.days = days = pyo.RangeSet(0, int(tables["HORIZON"][0][0]) - 1)
    staff, shifts = ([line[0] for line in tables[name]] for name in ("STAFF", "SHIFTS"))
    model.x = x = pyo.Var(staff, days, shifts, domain=pyo.Binary)
    model.weekend = pyo.Var(staff, range(len(days) // 7), domain=pyo.Binary)
    duties = {(p, d): sum(x[p, d, s] for s in shifts) for p, d in product(staff, days)}
    if "works" in form:
        model.works = pyo.Var(staff, days, domain=pyo.Binary)

    @model.Constraint(staff, days)
    def one_shift(_, *at):
        return duties[at] == model.works[at] if "works" in form else duties[at] <= 1

    model.rules, is_on = pyo.ConstraintList(), model.works if "works" in form else duties
    for contract in tables["STAFF"]:
        on = [is_on[contract[0], d] for d in days]
        for rule in _rules(model, contract, tables["SHIFTS"], on):
            model.rules.add(rule)
    for person, *leave in tables["DAYS_OFF"]:
        for day in filter(str.isdigit, leave):
            model.rules.add(is_on[person, int(day)] == 0)

    model.short, model.spare = (pyo.Var(days, shifts, domain=pyo.NonNegativeReals) for _ in "ab")
    model.serve, costs = pyo.Constraint(days, shifts), []
    for day, shift, wanted, if_short, if_spare in tables["COVER"]:
        at = int(day), shift
        present = sum(x[(person, *at)] for person in staff)
        model.serve[at] = present + model.short[at] - model.spare[at] == int(wanted)
        costs += [int(if_short) * model.short[at], int(if_spare) * model.spare[at]]
    for name, is_wish in ("SHIFT_ON_REQUESTS", True), ("SHIFT_OFF_REQUESTS", False):
        for person, day, shift, weight in tables[name]:
            taken = x[person, int(day), shift]
            costs.append(int(weight) * (1 - taken if is_wish else taken))
    return minimising(model, sum(costs), form)


def _rules(model: pyo.ConcreteModel, contract: list[str], shifts: list[list[str]], on: list):
    """Of one person, who works on a day if ``on`` says so."""
    (person, quotas), x, days = contract[:2], model.x, list(model.days)
    most_minutes, least_minutes, longest, shortest, least_rest, weekends = map(int, contract[2:])
    for shift, _, not_after in shifts:
        for other, (day, next_day) in product(re.findall(r"[^|]+", not_after), pairwise(days)):
            yield x[person, day, shift] + x[person, next_day, other] <= 1
    for shift, quota in re.findall(r"([^|=]+)=(\d+)", quotas):
        yield sum(x[person, day, shift] for day in days) <= int(quota)
    minutes = sum(int(own[1]) * x[person, day, own[0]] for day, own in product(days, shifts))
    yield least_minutes, minutes, most_minutes
    for first in days[:-longest]:
        yield sum(on[first : first + longest + 1]) <= longest
    for length in range(1, max(shortest, least_rest)):
        for before in days[: -length - 1]:
            spell, around = sum(on[before + 1 :][:length]), on[before] + on[before + length + 1]
            if length < shortest:
                yield spell - around <= length - 1
            if length < least_rest:
                yield around - spell <= 1
    flags = [model.weekend[person, week] for week in range(len(days) // 7)]
    for saturday, sunday, flag in zip(on[_SATURDAY::7], on[_SATURDAY + 1 :: 7], flags, strict=True):
        yield saturday + sunday <= 2 * flag
    yield sum(flags) <= weekends


BUILDERS = {"roster": roster}
