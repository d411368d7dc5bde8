"""Read the linear relaxation of a Pyomo model into arrays."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np
from pyomo.common.errors import PyomoException
from pyomo.common.gc_manager import PauseGC
from pyomo.common.numeric_types import native_numeric_types, native_types
from pyomo.core.base import Constraint, SOSConstraint
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.param import Param
from pyomo.core.base.var import VarData
from pyomo.core.expr import (
    InequalityExpression,
    LinearExpression,
    MonomialTermExpression,
    identify_mutable_parameters,
    identify_variables,
)
from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo.core.kernel.objective import objective as kernel_objective
from pyomo.repn.linear import LinearRepnVisitor
from scipy import sparse

from pyomo_rcf.errors import RCFError
from pyomo_rcf.lp.budget import Budget, OutOfTime
from pyomo_rcf.modeling.components import (
    active,
    all_variables,
    is_kernel,
    sides_and_body,
    sos_items,
)
from pyomo_rcf.modeling.round_off import without_round_off
from pyomo_rcf.modeling.validation import NotLinear, Unreadable, require_algebraic, single_objective
from pyomo_rcf.modeling.versions import maybe_unrecorded
from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem, rounded_inward
from pyomo_rcf.proof.tolerances import EPSILON, row_tolerance

_EVALUATION_ERRORS = (ValueError, TypeError, ArithmeticError, PyomoException)


@dataclass(eq=False)
class ExtractedModel:
    """A model's linear part as a minimisation, with the components behind rows and columns."""

    problem: Problem
    variables: list[Any]
    constraints: list[Any]
    objective: Any
    # The model's objective is `sign` times the problem's.
    sign: int
    # Bounds as the model has them, before those of integer variables are rounded.
    declared_lower: Floats
    declared_upper: Floats
    # Columns whose domain has gaps, such as a stepped RangeSet, and is relaxed to its hull.
    gapped: Mask
    nonlinear_constraints: list[Any]
    sos_constraints: list[Any]
    # Includes every unfixed variable whose linear coefficients are all zero.
    maybe_idle: list[Any]
    # The entries of the binaries that are fixed at one, which a graph may need. It is not stored.
    ones: sparse.csc_array | None = None

    @property
    def left_out(self) -> list[Any]:
        return [*self.nonlinear_constraints, *self.sos_constraints]

    @property
    def is_whole_model(self) -> bool:
        return not (self.nonlinear_constraints or self.sos_constraints or self.gapped.any())

    def left_out_variables(self) -> list[Any]:
        """The unfixed variables of the nonlinear and SOS rows."""
        found = [var for sos in self.sos_constraints for var, _ in sos_items(sos)]
        for constraint in self.nonlinear_constraints:
            found += identify_variables(constraint.expr, include_fixed=False)
        return list({id(var): var for var in found if not var.fixed}.values())

    def other_variables(self) -> list[Any]:
        """The unfixed variables that the model uses and that have no column."""
        others = {id(var): var for var in (*self.left_out_variables(), *self.maybe_idle)}
        if others:
            for var in self.variables:
                others.pop(id(var), None)
        return list(others.values())


def extract(model: BlockData, budget: Budget, has_costs: bool = True) -> ExtractedModel:
    """Unless it ``has_costs``, the objective is not looked at."""
    # A full collection walks the whole model, and reading makes no cycles.
    with budget.phase("read"), PauseGC():
        try:
            return _extract(model, budget, has_costs)
        except (RCFError, OutOfTime, MemoryError):
            raise
        except Exception as error:
            raise Unreadable(f"Model '{model.name}' cannot be read: {error!r}.") from error


def _extract(model: BlockData, budget: Budget, has_costs: bool) -> ExtractedModel:
    require_algebraic(model)
    objective = single_objective(model) if has_costs else kernel_objective(0)
    reader = _RowReader(_fixed_at_one(model))
    constraints, nonlinear, sides = [], [], []
    for constraint in active(model, Constraint):
        budget.check()
        if reader.read_link(constraint):
            constraints.append(constraint)
            sides.append((-math.inf, 0.0))
            continue
        try:
            low, body, high = sides_and_body(constraint)
        except _EVALUATION_ERRORS as error:
            raise _unusable(constraint, error) from error
        if low is None and high is None:
            reader.pass_over(body)
        elif not reader.read(body, constraint):
            nonlinear.append(constraint)
        elif row_range := reader.sides_of_last(low, high):
            constraints.append(constraint)
            sides.append(row_range)
    if not reader.read(objective.expr, objective):
        raise NotLinear(
            f"Objective '{objective.name}' is not linear. Minimise a new variable instead, and "
            "bound it by the expression in a constraint."
        )
    variables, rows, constants, constant_noise = reader.assemble([*constraints, objective])
    budget.check()
    declared_lower, declared_upper, integer, gapped = domains(variables)
    row_sides = np.array(sides, float).reshape(-1, 2) - constants[:-1, None]
    # What is left of 0.3 - (0.1 + 0.2) is zero.
    row_sides[abs(row_sides) <= constant_noise[:-1, None]] = 0
    _uncross(*row_sides.T)
    _uncross(declared_lower, declared_upper)
    sign = int(objective.sense)
    problem = Problem(
        sign * rows[[-1]].toarray()[0] + 0.0,
        sign * float(constants[-1]),
        sparse.csc_array(rows[:-1]),
        row_sides[:, 0].copy(),
        row_sides[:, 1].copy(),
        *rounded_inward(declared_lower, declared_upper, integer),
        integer,
    )
    return ExtractedModel(
        without_round_off(problem),
        variables,
        constraints,
        objective,
        sign,
        declared_lower,
        declared_upper,
        gapped,
        nonlinear,
        active(model, SOSConstraint),
        reader.maybe_idle(),
        reader.ones,
    )


def _fixed_at_one(model: BlockData) -> list[Any]:
    fixed = filter(attrgetter("fixed"), all_variables(model))
    return [var for var in fixed if var.value == 1 and var.is_integer()]


def _uncross(lower: Floats, upper: Floats) -> None:
    """From 0.1 + 0.2 to 0.3 is a range, not a contradiction."""
    with np.errstate(invalid="ignore"):
        allowed = row_tolerance(abs(upper)) + 8 * EPSILON * abs(upper)
        barely = (lower > upper) & (lower - upper <= allowed) & np.isfinite(upper)
    lower[barely] = upper[barely]


class _FirstSeenRecorder:
    """Records one variable at a time, where Pyomo's recorders take its whole component."""

    def __init__(self) -> None:
        self.var_map: dict[int, Any] = {}

    def add(self, var: Any) -> None:
        self.var_map[id(var)] = var


class _Visitor(LinearRepnVisitor):
    def beforeChild(self, node: Any, child: Any, index: int) -> tuple[bool, Any]:
        # Pyomo's own table raises on the first condition of an Expr_if that has no variable. From
        # then on it takes every condition for a constant, in the whole process.
        if isinstance(child, RelationalExpression):
            return True, None
        return super().beforeChild(node, child, index)


class _RowReader:
    def __init__(self, ones: list[Any]) -> None:
        self._visitor, self._with_ones = (
            _Visitor({}, var_recorder=_FirstSeenRecorder()) for _ in "ab"
        )
        # Pyomo takes a fixed variable for a number, unless it has it on record.
        self._with_ones.var_map.update(zip(map(id, ones), ones, strict=True))
        self._places = {key: place for place, key in enumerate(self._with_ones.var_map)}
        # Each is a row, the place of a variable that is fixed at one, and its entry.
        self._of_ones: list[tuple[int, int, float]] = []
        self._variables: list[Any] = []
        self._coefficients: list[Any] = []
        self._ends = [0]
        self._unused: list[Any] = []
        self._constants: list[float] = []
        self.ones: sparse.csc_array | None = None

    def read(self, expression: Any, owner: Any) -> bool:
        """Append the expression as a row, unless it is nonlinear."""
        constant = self._read_flat_sum(expression)
        if constant is None:
            try:
                repn, visitor = self._walk(expression)
                constant = _number(repn.constant)
                coefficients = [_number(value) for value in repn.linear.values()]
            except _EVALUATION_ERRORS as error:
                raise _unusable(owner, error) from error
            if repn.nonlinear is not None:
                self._forget_ones()
                if _first_bad_input(owner):
                    raise _unusable(owner)
                return False
            self._variables += map(visitor.var_map.__getitem__, repn.linear)
            self._coefficients += coefficients
            for var in maybe_unrecorded(expression):
                visitor.var_recorder.add(var)
        self._ends.append(len(self._variables))
        self._constants.append(constant)
        return True

    def _walk(self, expression: Any) -> tuple[Any, _Visitor]:
        """A row with a variable that is fixed at one is read again, as a solver gets it."""
        if self._places:
            with suppress(*_EVALUATION_ERRORS):
                repn, row = self._with_ones.walk_expression(expression), len(self._constants)
                if repn.nonlinear is None and self._places.keys().isdisjoint(repn.linear):
                    return repn, self._with_ones
                for key in self._places.keys() & repn.linear.keys():
                    self._of_ones.append((row, self._places[key], _number(repn.linear[key])))
        return self._visitor.walk_expression(expression), self._visitor

    def _forget_ones(self) -> None:
        """Those of a row that is left out."""
        while self._of_ones and self._of_ones[-1][0] == len(self._constants):
            self._of_ones.pop()

    def sides_of_last(self, low: float | None, high: float | None) -> tuple[float, float] | None:
        """An infinite constant makes the row impossible, or else true, and then it is dropped."""
        constant = self._constants[-1]
        if not math.isinf(constant):
            return -math.inf if low is None else low, math.inf if high is None else high
        if (low if constant < 0 else high) is not None:
            self._constants[-1] = 0.0
            return math.inf, -math.inf
        del self._constants[-1], self._ends[-1]
        self._forget_ones()
        start = self._ends[-1]
        self._unused += self._variables[start:]
        del self._variables[start:], self._coefficients[start:]
        return None

    def pass_over(self, expression: Any) -> None:
        """A solver gives values to the variables of a row that has no sides."""
        self._unused += identify_variables(expression)

    def read_link(self, constraint: Any) -> bool:
        """Append ``x <= y`` or ``x <= M * y``, of which Pyomo would first build the difference."""
        relation = constraint.expr if constraint.__class__ is ConstraintData else None
        if relation is None or relation.__class__ is not InequalityExpression:
            return False
        flow, room = relation.args
        most, switch = room.args if room.__class__ is MonomialTermExpression else (1, room)
        is_plain = flow.__class__ is VarData and switch.__class__ is VarData
        if not is_plain or most.__class__ not in (int, float):
            return False
        self._variables += flow, switch
        self._coefficients += 1, -most
        self._ends.append(len(self._variables))
        self._constants.append(0.0)
        return True

    def _read_flat_sum(self, expression: Any) -> float | None:
        """Most rows are sums of number times variable, read here several times faster."""
        if expression.__class__ is not LinearExpression:
            return None
        terms = expression.args
        kinds = set(map(type, terms))
        constant = 0.0
        if kinds == {VarData}:
            variables, coefficients = terms, [1] * len(terms)
        else:
            variables, coefficients = [], []
            for term in terms:
                if term.__class__ is MonomialTermExpression:
                    coefficient, var = term.args
                elif isinstance(term, VarData):
                    coefficient, var = 1, term
                elif term.__class__ in native_numeric_types:
                    constant += term
                    continue
                else:
                    return None
                variables.append(var)
                coefficients.append(coefficient)
            if not native_numeric_types.issuperset(map(type, coefficients)):
                return None
        self._variables += variables
        self._coefficients += coefficients
        return constant

    def maybe_idle(self) -> list[Any]:
        seen = {**self._visitor.var_map, **self._with_ones.var_map}
        seen.update((id(var), var) for var in self._unused)
        return [var for var in seen.values() if not var.fixed]

    def assemble(self, owners: list[Any]) -> tuple[list[Any], sparse.csr_array, Floats, Floats]:
        """The unfixed variables in order of appearance, the rows, their constants and its noise."""
        count = len(self._variables)
        ids = np.fromiter(map(id, self._variables), np.uintp, count)
        _, first_seen, by_address = np.unique(ids, return_index=True, return_inverse=True)
        order = np.argsort(first_seen)
        variables = [self._variables[position] for position in first_seen[order].tolist()]
        columns = np.argsort(order).astype(np.int32)[by_address]
        rows = sparse.csr_array(
            (np.array(self._coefficients, float), columns, np.array(self._ends, np.int32)),
            shape=(len(owners), len(variables)),
        )
        rows.sum_duplicates()
        rows.eliminate_zeros()
        fixed = np.array([var.fixed for var in variables], bool)
        values = np.zeros(len(variables))
        values[fixed] = np.array([variables[j].value for j in np.flatnonzero(fixed)], float)
        with np.errstate(invalid="ignore"):
            constants = self._constants + rows @ values
            noise = 4 * EPSILON * (np.abs(self._constants) + abs(rows) @ abs(values))
        for row in np.flatnonzero(~np.isfinite(constants))[:1]:
            is_nan = np.isnan([self._constants[row], *rows[[row]].data]).any()
            raise _unusable(owners[row], None if is_nan else "a number in it is infinite")
        if fixed.any():
            # Values from an earlier solve miss their rows by its tolerance, which solvers excuse.
            magnitudes = abs(rows)
            allowed = row_tolerance(magnitudes @ np.maximum(1, abs(values)))
            noise += np.where(magnitudes @ ~fixed == 0, allowed, 0)
        if self._places:
            self.ones = self._entries_of_ones(rows, variables, np.flatnonzero(fixed))
        is_used = ~fixed & (np.bincount(rows.indices, minlength=len(fixed)) > 0)
        used = np.flatnonzero(is_used)
        self._unused += [variables[j] for j in np.flatnonzero(~is_used).tolist()]
        if len(used) < len(variables):
            variables, rows = [variables[j] for j in used.tolist()], rows[:, used]
        return variables, rows, constants, noise

    def _entries_of_ones(
        self, rows: sparse.csr_array, variables: list[Any], fixed: Indices
    ) -> sparse.csc_array:
        places = np.array([self._places.get(id(variables[j]), -1) for j in fixed], np.intp)
        flat = rows[:, fixed[places >= 0]].tocoo()
        walked = np.nan_to_num(np.reshape(self._of_ones, (-1, 3)).T, posinf=0, neginf=0)
        ends = np.r_[flat.row, walked[0]], np.r_[places[places >= 0][flat.col], walked[1]]
        shape = rows.shape[0], len(self._places)
        ones = sparse.csc_array((np.r_[flat.data, walked[2]], np.array(ends, np.int32)), shape)[:-1]
        return sparse.csc_array(ones[:, np.flatnonzero(np.diff(ones.indptr))])


def _number(value: Any) -> float:
    # Pyomo wraps NaN and None in objects of its own.
    return value if value.__class__ in native_numeric_types else math.nan


def domains(variables: list[Any]) -> tuple[Floats, Floats, Mask, Mask]:
    """Lower and upper bounds, and which variables are integer or have gaps."""
    known: dict[tuple[int, Any, Any], int] = {}
    kinds: list[tuple[float, float, bool, bool]] = []
    kind_of = []
    domain_of = attrgetter("_domain_type" if variables and is_kernel(variables[0]) else "_domain")
    for var in variables:
        # Most variables share their domain and bounds, and evaluating those is slow.
        low, high = var._lb, var._ub
        key = (
            id(domain_of(var)),
            low if low.__class__ in native_types else (id(low),),
            high if high.__class__ in native_types else (id(high),),
        )
        if key not in known:
            known[key] = len(kinds)
            kinds.append(_domain(var))
        kind_of.append(known[key])
    table = np.array(kinds, float).reshape(-1, 4)[kind_of]
    return table[:, 0].copy(), table[:, 1].copy(), table[:, 2] > 0, table[:, 3] > 0


def _domain(var: Any) -> tuple[float, float, bool, bool]:
    try:
        low, high = var.bounds
    except _EVALUATION_ERRORS as error:
        raise RCFError(
            f"Variable '{var.name}' has a bound that is NaN or has no value ({error}). "
            "Give the bound a finite value, or None."
        ) from error
    integer = var.is_integer()
    return (
        -math.inf if low is None else low,
        math.inf if high is None else high,
        integer,
        not (integer or var.is_continuous()),
    )


def _first_bad_input(owner: Any) -> str | None:
    expression = owner.body if getattr(owner, "_linear_canonical_form", False) else owner.expr
    inputs = [
        *(("Param", p, getattr(p, "_value", 0)) for p in identify_mutable_parameters(expression)),
        *(("fixed variable", v, v.value) for v in identify_variables(expression) if v.fixed),
    ]
    for kind, component, value in inputs:
        if value is None or value is Param.NoValue:
            return f"{kind} '{component.name}' has no value"
        if value != value:
            return f"{kind} '{component.name}' is NaN"
    return None


def _unusable(owner: Any, obstacle: object = None) -> RCFError:
    """A NaN or a missing value is a fault under any solver. Another obstacle may be only ours."""
    fault = _first_bad_input(owner) or (None if obstacle else "a coefficient or constant is NaN")
    return (RCFError if fault else Unreadable)(
        f"{owner.ctype.__name__} '{owner.name}' cannot be read: {fault or obstacle}. "
        "Give every number in it a finite value."
    )
