"""Walk a model, whether it is made with ``pyomo.environ`` or with ``pyomo.kernel``."""

from __future__ import annotations

from typing import Any

from pyomo.core.base import Suffix, Var
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.matrix_constraint import MatrixConstraint
from pyomo.core.expr import value
from pyomo.core.kernel.base import ICategorizedObject


def is_kernel(component: Any) -> bool:
    return isinstance(component, ICategorizedObject)


def active(model: Any, ctype: type) -> list[Any]:
    found = model.component_data_objects(ctype, active=True, descend_into=True)
    # A Reference shows the same data a second time.
    return list({id(component): component for component in found}.values())


def all_variables(model: Any) -> list[Any]:
    """Those in deactivated blocks too, which an active row may use."""
    if is_kernel(model):
        return list(model.components(Var, active=None))
    found: list[Any] = []
    for var in model.component_objects(Var, descend_into=True):
        # Pyomo's own walk looks up each index, and takes ten times as long.
        found += var._data.values()
    return found


def parent_of(component: Any) -> Any:
    return component.parent if is_kernel(component) else component.parent_block()


def ancestors(component: Any) -> list[Any]:
    """The blocks and containers around a component, innermost first."""
    found = []
    while (component := parent_of(component)) is not None:
        found.append(component)
    return found


def root_of(component: Any) -> Any:
    return [component, *ancestors(component)][-1]


def container_of(var: Any) -> Any:
    """The indexed component that a variable is a member of, or else the variable."""
    if not is_kernel(var):
        container = var.parent_component()
        return var if container is None else container
    return var if var.parent is None or var.parent.ctype is not var.ctype else var.parent


def is_deleted(constraint: Any) -> bool:
    return not is_kernel(constraint) and constraint.parent_component() is None


def sides_and_body(constraint: Any) -> tuple[float | None, Any, float | None]:
    is_plain = constraint.__class__ is ConstraintData or is_kernel(constraint)
    if not is_plain and hasattr(constraint, "template_expr"):
        # Reading it turns the template into the row itself.
        is_plain = constraint.expr is not None
    if is_plain or not isinstance(constraint.parent_component(), MatrixConstraint):
        return constraint.to_bounded_expression(evaluate_bounds=True)
    low = value(constraint.lower) if constraint.has_lb() else None
    return low, constraint.body, value(constraint.upper) if constraint.has_ub() else None


def sos_items(sos: Any) -> list[tuple[Any, float]]:
    items = sos.items() if is_kernel(sos) else sos.get_items()
    return [(var, value(weight)) for var, weight in items]


def suffixes(model: Any) -> list[Any]:
    if is_kernel(model):
        return active(model, Suffix)
    return list(model.component_objects(Suffix, active=True, descend_into=True))


def import_suffixes(model: Any) -> list[Any]:
    return [suffix for suffix in suffixes(model) if suffix.direction & Suffix.IMPORT]


def export_suffixes(model: Any) -> list[Any]:
    return [suffix for suffix in suffixes(model) if suffix.direction & Suffix.EXPORT and suffix]


def set_values(variables: list[Any], values: list[Any]) -> None:
    for var, number in zip(variables, values, strict=True):
        var.set_value(number, skip_validation=True)
