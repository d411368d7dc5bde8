"""Read a model's linear part in rational numbers, independently of the engine's reader."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from pyomo.common.errors import PyomoException
from pyomo.common.gc_manager import PauseGC
from pyomo.common.numeric_types import native_types
from pyomo.core import expr
from pyomo.core.base import Constraint
from pyomo.core.base.var import VarData
from pyomo.core.kernel.variable import IVariable

from pyomo_rcf.errors import RCFError
from pyomo_rcf.modeling.components import active, sides_and_body
from pyomo_rcf.modeling.validation import single_objective

Exact = int | Fraction
_CONSTANT = -1
_VARIABLES = VarData, IVariable
# As for solvers, a bound this near an integer is that integer.
_WHOLE = Fraction(1, 10**9)
_UNREADABLE = (ValueError, TypeError, ArithmeticError, PyomoException)


@dataclass(frozen=True, eq=False)
class Row:
    """``lower <= sum(numerators * x[columns]) / denominator <= upper``. None is no bound."""

    columns: list[int]
    numerators: list[int]
    denominator: int
    lower: Exact | None = None
    upper: Exact | None = None

    @classmethod
    def of(cls, terms: dict[int, Exact], lower: Exact | None, upper: Exact | None) -> Row:
        common = math.lcm(*{value.denominator for value in terms.values()})
        numerators = [value.numerator * (common // value.denominator) for value in terms.values()]
        return cls(list(terms), numerators, common, lower, upper)


@dataclass(eq=False)
class ExactModel:
    """A minimisation: ``sign`` times the model's objective."""

    sign: int
    cost: Row
    offset: Exact
    rows: list[Row] = field(default_factory=list)
    lower: list[Exact | None] = field(default_factory=list)
    upper: list[Exact | None] = field(default_factory=list)
    integer: list[bool] = field(default_factory=list)

    @property
    def size(self) -> int:
        """Its rows, columns and entries."""
        return len(self.lower) + sum(len(row.columns) + 1 for row in (self.cost, *self.rows))


class _Nonlinear(Exception):
    pass


def exact(number: Any) -> Exact:
    if isinstance(number, int | Fraction):
        return number
    if number == int(number):
        return int(number)
    return Fraction(*number.as_integer_ratio())


def read_exactly(model: Any) -> tuple[ExactModel, list[Any], list[Any]]:
    """The model, the variables behind its columns and the constraints behind its rows."""
    owner = objective = single_objective(model)
    reader, constraints, sign = _Reader(), [], int(objective.sense)
    try:
        with PauseGC():
            terms = reader.terms(objective.expr, sign)
            offset = terms.pop(_CONSTANT, 0)
            read = ExactModel(sign, _row(terms, None, None), offset)
            for owner in active(model, Constraint):
                low, body, high = sides_and_body(owner)
                try:
                    read.rows.append(_row(reader.terms(body), low, high))
                except _Nonlinear:
                    continue
                constraints.append(owner)
            for owner in reader.variables:
                _add_column(read, owner)
    except _Nonlinear:
        raise RCFError(f"Objective '{objective.name}' is not linear, so nothing fits it.") from None
    except _UNREADABLE as error:
        raise RCFError(
            f"'{owner.name}' cannot be read: {error}. Give every number in it a finite value."
        ) from error
    return read, reader.variables, constraints


def _row(terms: dict[int, Exact], low: Any, high: Any) -> Row:
    constant = terms.pop(_CONSTANT, 0)
    return Row.of(
        terms, *(None if side is None else exact(side) - constant for side in (low, high))
    )


def _add_column(model: ExactModel, var: Any) -> None:
    low, high = (None if bound is None else exact(bound) for bound in var.bounds)
    is_integer = var.is_integer()
    if is_integer and isinstance(low, Fraction):
        low = math.ceil(low - _WHOLE)
    if is_integer and isinstance(high, Fraction):
        high = math.floor(high + _WHOLE)
    model.lower.append(low)
    model.upper.append(high)
    model.integer.append(is_integer)


class _Reader:
    """A part with no unfixed variable is data: Pyomo evaluates it, as it does for a solver."""

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self._columns: dict[int, int] = {}

    def terms(self, node: Any, factor: Exact = 1) -> dict[int, Exact]:
        terms: dict[int, Exact] = defaultdict(int)
        self._add([node], factor, terms)
        return {column: value for column, value in terms.items() if value}

    def _add(self, nodes: Any, factor: Exact, terms: dict[int, Exact]) -> None:
        for node in nodes:
            weight = factor
            if node.__class__ is expr.MonomialTermExpression:
                coefficient, node = node.args
                weight = factor * _constant(coefficient)
            if not isinstance(node, _VARIABLES):
                self._add_other(node, weight, terms)
            elif node.fixed:
                terms[_CONSTANT] += weight * exact(node.value) if weight else 0
            else:
                column = self._columns.setdefault(id(node), len(self.variables))
                if column == len(self.variables):
                    self.variables.append(node)
                terms[column] += weight

    def _add_other(self, node: Any, factor: Exact, terms: dict[int, Exact]) -> None:
        if node.__class__ in native_types or not node.is_potentially_variable():
            terms[_CONSTANT] += factor * _constant(node)
        elif isinstance(node, expr.SumExpression) or node.is_named_expression_type():
            self._add(node.args, factor, terms)
        elif isinstance(node, expr.NegationExpression):
            self._add(node.args, -factor, terms)
        elif isinstance(node, expr.ProductExpression):
            self._add_product(node.args, factor, terms)
        elif expr.is_fixed(node):
            terms[_CONSTANT] += factor * _constant(node)
        elif isinstance(node, expr.DivisionExpression) and expr.is_fixed(node.args[1]):
            self._add(node.args[:1], Fraction(factor) / _constant(node.args[1]), terms)
        elif isinstance(node, expr.Expr_ifExpression) and expr.is_fixed(node.args[0]):
            self._add([node.args[1 if expr.value(node.args[0]) else 2]], factor, terms)
        elif isinstance(node, expr.PowExpression) and _is_one(node.args[1]):
            self._add(node.args[:1], factor, terms)
        else:
            raise _Nonlinear

    def _add_product(self, pair: Any, factor: Exact, terms: dict[int, Exact]) -> None:
        for first, second in pair, pair[::-1]:
            if expr.is_fixed(first):
                if weight := factor * self.terms(first).get(_CONSTANT, 0):
                    self._add([second], weight, terms)
                return
        raise _Nonlinear


def _constant(node: Any) -> Exact:
    if node.__class__ is float and node.is_integer():
        return int(node)
    return node if node.__class__ is int else exact(expr.value(node))


def _is_one(node: Any) -> bool:
    return expr.is_fixed(node) and expr.value(node) == 1
