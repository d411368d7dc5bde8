"""Replay a certificate on a model."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.gc_manager import PauseGC

from pyomo_rcf.certificates import files
from pyomo_rcf.certificates.checker import Checker
from pyomo_rcf.certificates.exact_model import ExactModel, read_exactly
from pyomo_rcf.certificates.grid import exact_limit
from pyomo_rcf.certificates.limits import TooLarge
from pyomo_rcf.certificates.links import LinkChecker
from pyomo_rcf.certificates.meter import Meter
from pyomo_rcf.certificates.naming import names_of, rekeyed
from pyomo_rcf.certificates.proof import CHECK_THE_MODEL, Certificate, InvalidMove
from pyomo_rcf.certificates.solution import checked_optimum
from pyomo_rcf.certificates.trees.replay import check_tree
from pyomo_rcf.errors import RCFError, shortened
from pyomo_rcf.modeling.fixings import in_force
from pyomo_rcf.modeling.validation import require_algebraic, require_concrete, single_objective


@dataclass(frozen=True, eq=False, repr=False)
class Verified:
    """What a certificate proved about every solution that is at least as good as ``limit``."""

    cutoff: float
    """As in the certificate."""
    keep: str
    """As in the certificate."""
    limit: Fraction
    """The proof covers every solution whose objective is this or better."""
    fixed: ComponentMap
    """As on a `Result`, for the variables of the model that was passed."""
    tightened: ComponentMap
    """As on a `Result`."""
    no_solution: bool
    """Whether it proved that there is no such solution."""
    steps: int
    """The number of steps checked."""
    solution: ComponentMap | None = None
    """Of a certificate of optimality: its solution. Otherwise None, as are the next three."""
    objective: Fraction | None = None
    """The objective value of that solution."""
    gap: Fraction | None = None
    """No solution is better than that by more than this. Zero means optimal."""
    violation: Fraction | None = None
    """The most by which the solution misses a constraint. Only round-off is accepted."""

    def __repr__(self) -> str:
        if self.objective is not None and self.gap is not None:
            verdict = f"within {float(self.gap):.2g} of optimal" if self.gap else "optimal"
            missed = f", with round-off of {float(self.violation):.1g}" if self.violation else ""
            return (
                f"Verified exactly: the objective {float(self.objective):.10g} is {verdict}{missed}"
            )
        proven = f"{len(self.fixed):,} variables fixed and {len(self.tightened):,} tightened"
        return (
            f"Verified exactly in {self.steps:,} steps: "
            f"{'no solution' if self.no_solution else proven} "
            f"for the cutoff {self.cutoff:.10g}, keep {self.keep}"
        )


def verify_certificate(model: Any, path: str | os.PathLike[str]) -> Verified:
    """Replay a certificate in exact rational arithmetic, with no solver. The model is not changed.

    Raises `RCFError` at the first step that fails, and for a file that is damaged, too large to
    check, of an unknown version, or made for another model.
    """
    require_concrete(model)
    if in_force(model):
        raise RCFError(
            f"Model '{model.name}' has fixings of rcf.fix in force, and the certificate would be "
            "checked against its own claims. Build the model afresh, or call revert()."
        )
    require_algebraic(model)
    with PauseGC():
        try:
            meter = Meter()
            return _replay(model, files.read(path, meter), meter, f"Certificate '{path}'")
        except (TooLarge, MemoryError) as error:
            cause = str(error) if isinstance(error, TooLarge) else "the memory ran out"
    # Out here, the error does not keep all that was read alive.
    raise RCFError(
        f"Certificate '{path}' is too large to check: {cause}. If you trust a gzipped file, unpack "
        "it. Otherwise write it again with write_certificate(), for this model."
    )


def _replay(model: Any, certificate: Certificate, meter: Meter, title: str) -> Verified:
    objective = single_objective(model)
    if (objective.name, objective.sense.name) != (certificate.objective, certificate.sense):
        raise RCFError(
            f"{title} does not fit this model: it is to {certificate.sense} "
            f"'{shortened(certificate.objective)}', and the model is to {objective.sense.name} "
            f"'{objective.name}'. Pass the model that it was written for."
        )
    exact_model, variables, constraints = read_exactly(model)
    meter.allow_model(exact_model.size)
    constraint_of = _finder(constraints, title, "active linear constraint")

    def row_of(key: str | int) -> int:
        if isinstance(key, str):
            return constraint_of(key)
        if len(constraints) + key >= len(exact_model.rows):
            raise RCFError(f"{title} is damaged: it uses link {key} before it proves it.")
        return len(constraints) + key

    column_of = _finder(variables, title, "unfixed variable in its linear part named")
    limit = exact_limit(exact_model, certificate.cutoff, certificate.keep, certificate.tolerance)
    checker, applied = Checker(exact_model, limit, meter), Checker(exact_model, limit)
    link_checker = LinkChecker(checker)
    for number, named in enumerate(certificate.steps, 1):
        step = rekeyed(named, row_of, column_of)
        if step.tree is not None:
            try:
                check_tree(checker, step.tree)
            except InvalidMove as error:
                raise RCFError(
                    f"{title} fails at step {number}: {error}. {CHECK_THE_MODEL}"
                ) from error
        for flow in link_checker.unproven(step)[:1] if step.links else ():
            raise RCFError(
                f"{title} fails at step {number}: its multipliers do not prove that "
                f"'{shortened(named.switch)}' switches '{shortened(variables[flow].name)}'. "
                f"{CHECK_THE_MODEL}"
            )
        link_checker.accept(step)
        if not (step.lower or step.upper or step.refutes):
            continue
        if failure := checker.first_failure(step):
            j, outward = failure
            claim = "that there is no solution"
            if j is not None:
                relation, bounds = ("<=", step.upper) if outward > 0 else (">=", step.lower)
                claim = f"'{shortened(variables[j].name)}' {relation} {shortened(bounds[j])}"
            raise RCFError(
                f"{title} fails at step {number}: its multipliers do not prove {claim}. "
                f"{CHECK_THE_MODEL}"
            )
        checker.accept(step)
        if not step.lemma:
            applied.accept(step)
    no_solution, optimum = any(step.refutes for step in certificate.steps), []
    if certificate.solution is not None:
        if not no_solution:
            raise RCFError(f"{title} is damaged: it has a solution, and rules out no better one.")
        values = {column_of(name): value for name, value in certificate.solution.items()}
        optimum = checked_optimum(model, checker, variables, constraints, values, title)
    return Verified(
        certificate.cutoff,
        certificate.keep,
        Fraction(exact_model.sign * limit),
        *_moved(exact_model, variables, applied),
        no_solution,
        len(certificate.steps),
        *optimum,
    )


def _finder(components: list[Any], title: str, kind: str) -> Callable[[str], int]:
    positions = {name: position for position, name in enumerate(names_of(components))}

    def position_of(name: str) -> int:
        if name not in positions:
            raise RCFError(
                f"{title} does not fit this model, which has no {kind} '{shortened(name)}'. "
                "Pass a freshly built copy of the model that it was written for."
            )
        return positions[name]

    return position_of


def _moved(
    model: ExactModel, variables: list[Any], applied: Checker
) -> tuple[ComponentMap, ComponentMap]:
    def shown(bound: Any) -> Any:
        is_float = isinstance(bound, Fraction) and abs(bound) < 1e300 and float(bound) == bound
        return float(bound) if is_float else bound

    fixed, tightened = ComponentMap(), ComponentMap()
    columns = zip(variables, applied.lower, applied.upper, model.lower, model.upper, strict=True)
    for var, low, high, given_low, given_high in columns:
        # Rounding an integer variable's bounds inward counts too.
        if (low, high) == (given_low, given_high) == var.bounds:
            continue
        if low == high:
            fixed[var] = shown(low)
        else:
            tightened[var] = shown(low), shown(high)
    return fixed, tightened
