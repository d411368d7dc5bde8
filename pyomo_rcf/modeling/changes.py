"""Write bounds into a model, and take them out again without touching the user's later edits."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
from pyomo.core.base import Objective
from pyomo.core.expr import identify_variables

from pyomo_rcf.modeling.checks import disputed_variable, holds
from pyomo_rcf.modeling.components import is_deleted, is_kernel, root_of, set_values, sos_items
from pyomo_rcf.modeling.derived_block import add_block, remove_block
from pyomo_rcf.modeling.extract import ExtractedModel
from pyomo_rcf.proof.derived import DerivedRows
from pyomo_rcf.proof.problem import Floats, Indices, Mask


class _Flag(int):
    """A truth value that we wrote. Pyomo writes only ``bool``, so a user's later call shows."""

    def __repr__(self) -> str:
        return repr(bool(self))

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return int, (int(self),)

    def __deepcopy__(self, memo: dict[int, Any]) -> _Flag:
        return self


_FIXED_BY_US, _DEACTIVATED_BY_US = _Flag(True), _Flag(False)


@dataclass(frozen=True, eq=False)
class Written:
    """What we have written into the model."""

    lower: Floats
    upper: Floats
    # Columns on which `fix()` is called, as opposed to those with equal bounds.
    flagged: Mask
    # Over the linear rows, then the nonlinear ones.
    deactivated: Mask


class Changes:
    """Every step either completes or leaves the model as it found it.

    A flag or bound that no longer is what we wrote belongs to the user from then on.
    """

    # Each kind of derived row that was added, with its block.
    blocks: tuple[tuple[str, Any], ...] = ()

    def __init__(self, model: Any, relaxation: ExtractedModel, apply_as: str) -> None:
        self._relaxation, self._apply_as = relaxation, apply_as
        self._constraints = [*relaxation.constraints, *relaxation.nonlinear_constraints]
        self._model = model
        # False only in an old pickle, whose rows we deactivated with a plain False.
        self._marks_rows = True
        # The stored objects, which keep their links to mutable Params.
        self._old_lower = [var._lb for var in relaxation.variables]
        self._old_upper = [var._ub for var in relaxation.variables]
        self._all_variables = [*relaxation.variables, *relaxation.other_variables()]
        self._old_values = [var.value for var in self._all_variables]
        self._original = self._state = Written(
            relaxation.declared_lower,
            relaxation.declared_upper,
            np.zeros(len(relaxation.variables), bool),
            np.zeros(len(self._constraints), bool),
        )

    @property
    def are_in_force(self) -> bool:
        return bool(self.blocks or len(self._differing(self._state, self._original)[0]))

    def apply(self, lower: Floats, upper: Floats) -> None:
        flagged = self._to_flag(lower, upper)
        edited = self._claim_fixings()
        # What the user has freed or fixed since stays so, and keeps its rows alive.
        flagged[edited] = False
        lower, upper = lower.copy(), upper.copy()
        lower[edited], upper[edited] = self._state.lower[edited], self._state.upper[edited]
        deactivated = np.zeros(len(self._constraints), bool)
        if flagged.any():
            deactivated = self._satisfied_constant_rows(flagged, lower)
        if deactivated.any() and disputed_variable(self._model, self._relaxation):
            # The solver must still see it, and judge it as it would alone.
            deactivated[:] = False
        flagged[edited] = self._state.flagged[edited]
        self._change_to(Written(lower, upper, flagged, deactivated))

    def add_rows(self, by_kind: dict[str, DerivedRows]) -> None:
        for kind, rows in by_kind.items():
            block = add_block(self._model, f"rcf_{kind}", rows, self._relaxation.variables)
            self.blocks += ((kind, block),)

    def undo(self) -> None:
        self._change_to(self._original)
        for _, block in self.blocks:
            remove_block(block)
        self.blocks = ()

    @contextmanager
    def lifted(self) -> Iterator[None]:
        """For a moment, the model as the user would have it without these changes."""
        state = self._state
        with self._kept(*self._differing(state, self._original), always=True):
            self._write(state, self._original)
            with ExitStack() as hidden:
                for block in (block for _, block in self.blocks if block.active):
                    hidden.callback(block.activate)
                    block.deactivate()
                yield

    def has_freed_variables(self) -> bool:
        """Whether the user has undone a fixing that a deactivated row relies on."""
        state, variables = self._state, self._relaxation.variables
        rows = state.deactivated[: len(self._relaxation.constraints)]
        relied_on = state.flagged & (rows @ self._relaxation.problem.magnitudes > 0)
        if state.deactivated[len(rows) :].any():
            relied_on = state.flagged
        return not all(variables[j].fixed for j in np.flatnonzero(relied_on).tolist())

    def restore_values(self) -> None:
        for var, value in zip(self._all_variables, self._old_values, strict=True):
            if not var.fixed:
                var.set_value(value, skip_validation=True)

    def _to_flag(self, lower: Floats, upper: Floats) -> Mask:
        relaxation = self._relaxation
        problem = relaxation.problem
        flagged = (lower == upper) & (relaxation.declared_lower < relaxation.declared_upper)
        flagged &= self._apply_as == "fix"
        # CBC rejects a file in which a member of an SOS is fixed.
        members = {id(var) for sos in relaxation.sos_constraints for var, _ in sos_items(sos)}
        if members:
            flagged &= [id(var) not in members for var in relaxation.variables]
        # Some writers fail when no variable is left.
        if len(flagged) and flagged.all():
            flagged[(problem.cost != 0).argmax()] = False
        return flagged

    def _satisfied_constant_rows(self, flagged: Mask, values: Floats) -> Mask:
        """Round-off in such a row makes some interfaces call the model infeasible."""
        relaxation = self._relaxation
        linear = relaxation.problem.constant_rows(flagged, values)[0]
        nonlinear = []
        if relaxation.nonlinear_constraints:
            known = {id(relaxation.variables[j]): values[j] for j in np.flatnonzero(flagged)}
            ours = {id(var) for var in self._all_variables}
            for constraint in relaxation.nonlinear_constraints:
                used = {id(var) for var in identify_variables(constraint.expr)} & ours
                nonlinear.append(used <= known.keys() and holds(constraint, known))
        return np.r_[linear, np.array(nonlinear, bool)]

    def _claim_fixings(self) -> Indices:
        """Mark our fixings again, and return the columns that the user has freed or fixed anew."""
        flagged = np.flatnonzero(self._state.flagged)
        is_ours = self._still_ours(flagged)
        for j in flagged[is_ours].tolist():
            self._relaxation.variables[j]._fixed = _FIXED_BY_US
        return flagged[~is_ours]

    def _still_ours(self, flagged: Indices) -> Mask:
        variables = [self._relaxation.variables[j] for j in flagged.tolist()]
        values = np.array([var.value if var.fixed else None for var in variables], float)
        is_same = abs(values - self._state.lower[flagged]) <= 1e-6
        is_marked = np.array([var._fixed is not True for var in variables], bool)
        if (is_same & ~is_marked).any() and self._was_fixed_again_by_a_solver():
            return is_same
        return is_same & is_marked

    def _was_fixed_again_by_a_solver(self) -> bool:
        """Some interfaces call `fix()` on each fixed variable of the objective that they read."""
        relaxation, flagged = self._relaxation, np.flatnonzero(self._state.flagged)
        variables = [relaxation.variables[j] for j in flagged.tolist()]
        has_mark = {id(var): type(var._fixed) is not bool for var in variables}
        priced = list(compress(has_mark.values(), relaxation.problem.cost[flagged] != 0))
        if not any(priced):
            return True
        for objective in root_of(self._model).component_data_objects(Objective):
            marks = [
                has_mark[id(v)] for v in identify_variables(objective.expr) if id(v) in has_mark
            ]
            if marks and not any(marks):
                return True
        return False

    def _change_to(self, new: Written) -> None:
        old = self._state
        try:
            with self._kept(*self._differing(old, new)):
                self._write(old, new)
                self._state = new
        except BaseException:
            self._state = old
            raise

    @staticmethod
    def _differing(old: Written, new: Written) -> tuple[Indices, Indices]:
        differs = (old.lower != new.lower) | (old.upper != new.upper) | (old.flagged != new.flagged)
        return np.flatnonzero(differs), np.flatnonzero(old.deactivated != new.deactivated)

    @contextmanager
    def _kept(self, columns: Indices, rows: Indices, always: bool = False) -> Iterator[None]:
        """Put these variables and rows back as they are now, after an error or always."""
        variables = [self._relaxation.variables[j] for j in columns.tolist()]
        saved = [(var._lb, var._ub, var._fixed) for var in variables]
        values = [var.value for var in variables]
        constraints = [self._constraints[i] for i in rows.tolist()]
        were_active = [constraint._active for constraint in constraints]
        is_complete = False
        try:
            yield
            is_complete = True
        finally:
            if always or not is_complete:
                for var, fields in zip(variables, saved, strict=True):
                    var._lb, var._ub, var._fixed = fields
                for constraint, was_active in zip(constraints, were_active, strict=True):
                    constraint._active = was_active
            if not always and not is_complete:
                set_values(variables, values)

    def _write(self, old: Written, new: Written) -> None:
        columns, rows = self._differing(old, new)
        variables = self._relaxation.variables
        flagged = columns[old.flagged[columns]]
        for j in flagged[self._still_ours(flagged)].tolist():
            variables[j].fixed = False
        for j, low, high in self._bounds_written(old, columns):
            var = variables[j]
            if low is not None and _is_same(var._lb, low):
                var._lb = self._old_lower[j]
            if high is not None and _is_same(var._ub, high):
                var._ub = self._old_upper[j]
        to_flag = columns[new.flagged[columns]]
        for j, number in zip(to_flag.tolist(), new.lower[to_flag].tolist(), strict=True):
            var = variables[j]
            if not var.fixed:
                var.set_value(plain(number), skip_validation=True)
                var.fix()
                var._fixed = _FIXED_BY_US
        for j, low, high in self._bounds_written(new, columns):
            var = variables[j]
            _narrow(
                var,
                low if _is_same(var._lb, self._old_lower[j]) else None,
                high if _is_same(var._ub, self._old_upper[j]) else None,
            )
            if new.lower[j] == new.upper[j] and not var.fixed:
                var.set_value(plain(float(new.lower[j])), skip_validation=True)
        for i in rows.tolist():
            constraint = self._constraints[i]
            if is_deleted(constraint):
                continue
            is_ours = type(constraint._active) is not bool or not self._marks_rows
            if new.deactivated[i] and constraint.active:
                constraint.deactivate()
                constraint._active = _DEACTIVATED_BY_US
            elif not new.deactivated[i] and is_ours:
                constraint.activate()

    def _bounds_written(
        self, state: Written, columns: Indices
    ) -> Iterator[tuple[int, float | None, float | None]]:
        """Each column with a bound of ours, and None for a side that has none."""
        raised, lowered = state.lower != self._original.lower, state.upper != self._original.upper
        for j in columns[((raised | lowered) & ~state.flagged)[columns]].tolist():
            low, high = float(state.lower[j]), float(state.upper[j])
            yield j, low if raised[j] else None, high if lowered[j] else None


def _is_same(bound: Any, other: Any) -> bool:
    are_numbers = isinstance(bound, int | float) and isinstance(other, int | float)
    return bound is other or (are_numbers and bound == other)


def _narrow(var: Any, low: float | None, high: float | None) -> None:
    if is_kernel(var):
        var.lower = var.lower if low is None else plain(low)
        var.upper = var.upper if high is None else plain(high)
        return
    if low is not None:
        var.setlb(plain(low))
    if high is not None:
        var.setub(plain(high))


def plain(number: float) -> Any:
    """A bound as a modeller would write it."""
    if math.isinf(number):
        return None
    return int(number) if number.is_integer() and abs(number) < 2**53 else number
