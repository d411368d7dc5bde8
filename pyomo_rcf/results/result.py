"""What `rcf.fix` returns: what it found, and the means to go on or to go back."""

from __future__ import annotations

import copy
import logging
import os
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap

from pyomo_rcf.certificates import files
from pyomo_rcf.errors import RCFError
from pyomo_rcf.fixing.analyser import analyse
from pyomo_rcf.fixing.analysis import Analysis
from pyomo_rcf.fixing.incumbent import values_outside
from pyomo_rcf.fixing.options import checked_cutoff, transformation_options
from pyomo_rcf.fixing.status import REASONS, Status
from pyomo_rcf.lp.budget import Budget, Phase
from pyomo_rcf.modeling.changes import Changes, plain
from pyomo_rcf.modeling.extract import ExtractedModel
from pyomo_rcf.modeling.fingerprint import Fingerprint
from pyomo_rcf.modeling.fixings import Fixings, in_force, release_stale
from pyomo_rcf.modeling.validation import require_concrete
from pyomo_rcf.proof.problem import Floats
from pyomo_rcf.report import display
from pyomo_rcf.report.advice import advice, needs_trial
from pyomo_rcf.report.explanation import explain
from pyomo_rcf.results import storage, unversioned
from pyomo_rcf.search.trial import Verdict, trial

logger = logging.getLogger("pyomo_rcf")


class Result(Fixings):
    """The outcome of one call of ``rcf.fix``. As a context manager it reverts on exit.

    Objective values are in the model's own sense. The fixings hold only for the model and data
    that they were computed on: see `is_stale`.
    """

    def __init__(
        self, model: Any, analysis: Analysis, phases: dict[str, Phase], apply_as: str
    ) -> None:
        self._model, self._phases, self._apply_as = model, phases, apply_as
        self._start_from(analysis)

    def _start_from(self, analysis: Analysis) -> None:
        self._analysis, relaxation = analysis, analysis.relaxation
        self._changes = Changes(self._model, relaxation, self._apply_as) if relaxation else None
        self._bounds: tuple[Floats, Floats] | None = None
        earlier = in_force(self._model)
        self._fingerprint = earlier[-1]._fingerprint if earlier else None
        if self._fingerprint is None and relaxation is not None:
            self._fingerprint = Fingerprint.of(relaxation)
        for cached in "fixed", "tightened", "incumbent", "_afterthought":
            self.__dict__.pop(cached, None)

    @property
    def _with_duals(self) -> Analysis:
        """A call that gave up looks for an incumbent and duals when it is asked for them."""
        return self._analysis if self._analysis.gave_up is None else self._afterthought

    @cached_property
    def _afterthought(self) -> Analysis:
        analysis, config = self._analysis, transformation_options()
        config.method, config.keep, config.tolerance = "classic", analysis.keep, analysis.tolerance
        return analyse(self._model, config, Budget(), relaxation=analysis.relaxation)

    @property
    def status(self) -> Status:
        """How the call ended."""
        return self._analysis.status

    @property
    def complete(self) -> bool:
        """Whether the method ran to its end."""
        return self.status in (Status.OK, Status.NO_IMPROVING_SOLUTION)

    @property
    def lp_bound(self) -> float | None:
        """The optimum of the LP relaxation with its derived links or cuts, or None if not reached.

        If the call did without the LP, it is solved when you first ask.
        """
        return self._analysis.solved_lp_bound

    @property
    def cutoff(self) -> float | None:
        """The cutoff that the fixings hold for, or None if none was given or found."""
        return self._analysis.cutoff

    @property
    def plan(self) -> str | None:
        """The structure that was found, or what stood in the way, and what was planned for it.

        None if the call ended before that.
        """
        return self._analysis.plan

    @property
    def phases(self) -> dict[str, Phase]:
        """By phase, in the order run: its ``seconds``, ``fixed``, ``lps``, ``iterations``,
        ``nodes`` and ``highs_seconds``. Nothing counts for two phases.
        """
        return self._phases

    @property
    def left_out(self) -> list[Any]:
        """The nonlinear and SOS constraints, which the relaxation leaves out."""
        return self._analysis.relaxation.left_out if self._analysis.relaxation else []

    @property
    def assumes_dual_tolerance(self) -> bool:
        """Whether a round-off reduced cost was taken for zero against an infinite bound."""
        domain = self._analysis.domain
        return bool(domain and domain.assumes_tolerance and not self._analysis.certify)

    @property
    def repaired(self) -> int:
        """With ``certify=True``, the variables whose proof had to be mended to hold exactly."""
        return len(self._analysis.certifier.repaired) if self._analysis.certifier else 0

    @property
    def refused(self) -> int:
        """With ``certify=True``, the variables that lost a bound for want of an exact proof."""
        certifier, domain = self._analysis.certifier, self._analysis.domain
        return certifier.refused_count(domain) if certifier and domain else 0

    @cached_property
    def incumbent(self) -> ComponentMap | None:
        """The solution that gave the cutoff, by variable. None if there was no such one."""
        return _incumbent_of(self._analysis)

    @cached_property
    def fixed(self) -> ComponentMap:
        """Each variable that was fixed, with its value. Flows are fixed with their switch."""
        return ComponentMap((var, plain(low)) for var, low, _ in self._moved(fixed=True))

    @cached_property
    def tightened(self) -> ComponentMap:
        """Each unfixed variable whose bounds were tightened, with its ``(lower, upper)``."""
        moved = self._moved(fixed=False)
        return ComponentMap((var, (plain(low), plain(high))) for var, low, high in moved)

    def is_stale(self) -> bool:
        """Whether the model has changed since the fixings were made, so that they may be wrong.

        It reads the model again, and changes nothing. Variables' values do not count, unless fixed.
        """
        return not self._fits(self._model)

    def load_incumbent(self) -> None:
        """Put the incumbent's values into the model, except where you have fixed a variable.

        A fixing that excludes the incumbent, as ``keep="improving"`` allows, is released first.
        If the call gave up early, an incumbent is sought now.
        """
        found, values = self._with_duals.incumbent, _incumbent_of(self._with_duals)
        if found is None or values is None:
            raise RCFError(
                "This result has no incumbent, because its cutoff was given or none was found. "
                "Check result.incumbent first."
            )
        if self._bounds is not None and self in in_force(self._model):
            lower, upper = self._bounds
            if ((found.point < lower) | (found.point > upper)).any():
                self._require_latest("load_incumbent")
                self._show(np.minimum(lower, found.point), np.maximum(upper, found.point))
        for var, value in values.items():
            if not var.fixed:
                var.set_value(value, skip_validation=True)

    def refix(self, cutoff: float) -> Result:
        """Fix more for a better cutoff, from the stored duals. Returns this result, updated.

        It solves no LP, and a worse cutoff is an error. But if the model has changed, the old
        fixings are released and new duals are picked. So they are if the call gave up early.
        """
        cutoff, analysis = checked_cutoff(cutoff), self._analysis
        self._require_latest("refix")
        if analysis.gave_up is not None:
            self._release()
            return self._fix_afresh(cutoff)
        worsening = self._worsening(cutoff)
        if self.is_stale():
            return self._fix_afresh(cutoff)
        # A solver's rounded output for the same solution is not a worse cutoff.
        if worsening > 1e-9 * max(1, abs(cutoff)):
            raise RCFError(
                f"The cutoff {cutoff:.10g} is worse than {analysis.cutoff:.10g}, which the fixings "
                "rest on. Call revert() and apply rcf.fix again."
            )
        if worsening > 0:
            return self
        with Budget().phase("refix") as phase:
            updated = analysis.for_better_cutoff(cutoff)
            if updated.status is not analysis.status:
                logger.warning("rcf.fix: %s", REASONS[analysis.without_solution(cutoff)])
            elif updated.domain and analysis.domain and updated.domain is not analysis.domain:
                phase.fixed = updated.domain.fixed_count - analysis.domain.fixed_count
                self._show(*updated.bounds())
        self._analysis = updated
        total = self._phases.setdefault("refix", Phase())
        total.fixed += phase.fixed
        total.seconds += phase.seconds
        return self

    def _fix_afresh(self, cutoff: float) -> Result:
        release_stale(self._model)
        old, budget = self._analysis, Budget()
        config = transformation_options()
        for name in "keep", "tolerance", "certify", "tighten_continuous":
            config[name] = getattr(old, name)
        config.add_links = old.useful_links is not None or bool(old.cuts and old.cuts.are_added)
        config.method, config.cutoff = "classic" if old.method == "classic" else "auto", cutoff
        try:
            self._start_from(analyse(self._model, config, budget))
            self._phases = budget.phases
        except RCFError as error:
            logger.warning("refix() fixed nothing in the changed model: %s", error)
            self._analysis = replace(old, status=Status.NO_INCUMBENT, domain=None, certifier=None)
            self._show_nothing()
        self._apply()
        return self

    def fixable_at(self, cutoff: float) -> int:
        """How many variables the stored duals fix for any cutoff. It changes nothing.

        If they show that no solution is that good, it is the number of all integer variables.
        """
        cutoff = checked_cutoff(cutoff)
        self._worsening(cutoff)
        return self._with_duals.fixable_at(cutoff)

    def explain(self, var: Any) -> str:
        """Why this variable was fixed, or else which cutoff would fix it.

        The text has the objective value that any other value would force, the method, the
        heaviest constraints and the cutoff.
        """
        return explain(self._model, self._analysis, var)

    def plot(self, ax: Any = None) -> Any:
        """Draw the variables fixed against the cutoff. Returns the matplotlib ``Axes``."""
        return display.plot(self._with_duals, ax)

    def write_certificate(self, path: str | os.PathLike[str]) -> None:
        """Write the proof of each fixing as JSON, gzipped if the name ends in ``.gz``.

        It needs ``certify=True``. The file is replaced atomically.
        """
        files.write(self._analysis.certificate(), path)

    def revert(self, values: bool = False) -> None:
        """Undo the fixings, bounds, links and cuts, and with ``values`` put back the old values.

        What you have fixed, bounded or deactivated since stays as you left it. Later results on
        the same model build on this one, so they are reverted first.
        """
        self._release()
        if values and self._changes:
            self._changes.restore_values()

    def __getstate__(self) -> dict[str, Any]:
        return storage.stored(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        is_versioned = state.get("format") == storage.FORMAT
        vars(self).update(storage.restored(state) if is_versioned else unversioned.upgraded(state))

    def __deepcopy__(self, memo: dict[int, Any]) -> Result:
        # A clone of the model shares the arrays that never change.
        memo[id(self)] = other = object.__new__(Result)
        vars(other).update(copy.deepcopy(vars(self), memo))
        return other

    def __enter__(self) -> Result:
        return self

    def __exit__(self, *exception: object) -> None:
        self.revert()

    def __str__(self) -> str:
        return self._text(None)

    def _with_trial(self, budget: Budget) -> str:
        analysis, fixed = self._analysis, sum(var.is_integer() for var in self.fixed)
        if analysis.relaxation is None or not needs_trial(analysis, fixed):
            return str(self)
        return self._text(trial(analysis.relaxation.problem, analysis.relaxation.ones, budget))

    def _text(self, verdict: Verdict | None) -> str:
        analysis = self._analysis
        integers = int(analysis.relaxation.problem.integer.sum()) if analysis.relaxation else 0
        fixed = self._moved(fixed=True)
        flows = sum(not var.is_integer() for var, _, _ in fixed)
        lines = [
            f"rcf.fix ({analysis.method}): fixed {len(fixed) - flows:,} of {integers:,} "
            f"integer variables{f' and {flows:,} flows' if flows else ''}, "
            f"tightened {len(self._moved(fixed=False)):,}, "
            f"in {sum(phase.seconds for phase in self.phases.values()):.2f} s",
            *(f"  {line}" for line in advice(analysis, len(fixed) - flows, verdict)),
        ]
        kind = "block" if analysis.lp_bound is None else "LP"
        figures = {f"{kind} bound": analysis.root_bound, "cutoff": self.cutoff}
        known = [f"{name} {value:.10g}" for name, value in figures.items() if value is not None]
        lines.append("  " + ", ".join([*known, f"keep {analysis.keep}"]))
        if self.plan is not None:
            lines.append(f"  plan: {self.plan}")
        for kind, block in self._changes.blocks if self._changes else ():
            lines.append(f"  added {len(block.rows):,} derived {kind} as {block.name}")
        if self.left_out:
            lines.append(f"  {len(self.left_out):,} nonlinear or SOS rows were left out of the LP")
        if self.assumes_dual_tolerance:
            lines.append("  rests on round-off reduced costs of unbounded variables being zero")
        if analysis.certifier is not None:
            lines.append(
                f"  certified exactly: {self.repaired:,} repaired, {self.refused:,} refused"
            )
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<{str(self).splitlines()[0]}>"

    def _repr_html_(self) -> str:
        return display.html_table(str(self), self._analysis, self.fixed, self.tightened)

    def _worsening(self, cutoff: float) -> float:
        analysis = self._with_duals
        if analysis.relaxation is None or analysis.cutoff is None or analysis.root_bound is None:
            raise RCFError(
                f"No duals are stored, because the call ended with status '{self.status}'. "
                "Apply rcf.fix again with this cutoff."
            )
        return analysis.relaxation.sign * (cutoff - analysis.cutoff)

    def _apply(self) -> None:
        in_force(self._model).append(self)
        if self._analysis.domain is not None and self._changes is not None:
            self._show(*self._analysis.bounds())
            self._changes.add_rows(self._analysis.derived_rows())

    def _show(self, lower: Floats, upper: Floats) -> None:
        assert self._changes is not None and self._analysis.relaxation is not None
        self._changes.apply(lower, upper)
        if self._changes.are_in_force:
            _set_idle_variables(self._analysis.relaxation)
        self._show_nothing()
        self._bounds = lower, upper

    def _show_nothing(self) -> None:
        self._bounds = None
        for cached in "fixed", "tightened":
            self.__dict__.pop(cached, None)

    def _moved(self, fixed: bool) -> list[tuple[Any, float, float]]:
        relaxation = self._analysis.relaxation
        if relaxation is None or self._bounds is None:
            return []
        lower, upper = self._bounds
        moved = (lower > relaxation.declared_lower) | (upper < relaxation.declared_upper)
        columns = np.flatnonzero(moved & ((lower == upper) == fixed))
        variables = [relaxation.variables[j] for j in columns.tolist()]
        return list(zip(variables, lower[columns].tolist(), upper[columns].tolist(), strict=True))

    def _require_latest(self, action: str) -> None:
        if in_force(self._model)[-1:] != [self]:
            raise RCFError(
                f"{action}() needs the latest result in force on model '{self._model.name}', but "
                "this one was reverted or followed by another. Use result_of(model), or apply "
                "rcf.fix again."
            )


def _set_idle_variables(relaxation: ExtractedModel) -> None:
    """Fixings may hide a variable with no entry from the solver, which then gives it no value."""
    problem = relaxation.problem
    is_empty = (np.diff(problem.matrix.indptr) == 0) & (problem.cost == 0)
    variables, nearest = relaxation.variables, np.clip(0.0, problem.lower, problem.upper).tolist()
    unset = [
        (variables[j], nearest[j]) for j in np.flatnonzero(is_empty) if variables[j].value is None
    ]
    for var, value in (*values_outside(relaxation), *unset):
        if not var.fixed and var.value != value:
            var.set_value(plain(value), skip_validation=True)


def _incumbent_of(analysis: Analysis) -> ComponentMap | None:
    found, relaxation = analysis.incumbent, analysis.relaxation
    if found is None or relaxation is None:
        return None
    return ComponentMap((var, plain(value)) for var, value in found.items(relaxation))


def result_of(model: Any) -> Result | None:
    """The latest result of ``rcf.fix`` that is in force on this model, or None.

    It is there after ``create_using``, ``clone`` and pickling too.
    """
    require_concrete(model)
    applied = in_force(model)
    return applied[-1] if applied else None
