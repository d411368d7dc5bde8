"""What the user asked of the backend, read from its own words, and written back for a core."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pyomo_rcf.backends.dialects import Dialect, is_among
from pyomo_rcf.lp.scaling import Units
from pyomo_rcf.lp.threads import cpu_count
from pyomo_rcf.search.goal import Goal

DEFAULT_ABSOLUTE_GAP = 1e-6
_LIMITS = "time_limit", "relative_gap", "absolute_gap"
_STOPS = "cutoff", "target", "bound_target"
# Each solver has its own number for "none".
_NONE_FROM = 1e20


@dataclass(eq=False)
class Settings:
    """None stands for the backend's default."""

    dialect: Dialect
    time_limit: float | None = None
    relative_gap: float | None = None
    absolute_gap: float | None = None
    threads: int | None = None
    log: Any = None
    # Cutoffs and targets by the name given. They mean something only with the model's sense.
    stops: dict[str, Any] = field(default_factory=dict)
    # What reaches the backend unchanged.
    others: dict[str, Any] = field(default_factory=dict)
    # Every option as it was given, and the gaps that were given in other words.
    written: dict[str, Any] = field(default_factory=dict)
    _gaps_given: set[str] = field(default_factory=set)

    def read(self, options: Mapping[str, Any]) -> None:
        """Later options replace earlier ones, in whatever spelling."""
        dialect = self.dialect
        stops = " ".join(
            [*(getattr(dialect, r) for r in _STOPS), *dialect.when_maximising.values()]
        )
        for name, value in options.items():
            self.written[name], number = value, _number(value)
            role = next((r for r in _LIMITS if is_among(name, getattr(dialect, r))), None)
            if is_among(name, dialect.signed_time_limit) and not math.isnan(number):
                self.time_limit = abs(number) or None
            elif role is not None and value is None:
                setattr(self, role, None)
                del self.written[name]
            elif role is not None and number >= 0:
                is_none = role == "time_limit" and number >= _NONE_FROM
                setattr(self, role, None if is_none else min(number, _NONE_FROM))
            elif is_among(name, stops) and not math.isnan(number):
                self.stops[name] = number
            else:
                self.others[name] = value
                self.log = value or None if is_among(name, dialect.log) else self.log

    def tighten(self, role: str, value: float | None) -> None:
        """A limit or a gap that is given in two places is met in both."""
        if value is not None and (getattr(self, role) is None or value <= getattr(self, role)):
            setattr(self, role, value)
            self._gaps_given |= {role} - {"time_limit"}

    @property
    def gap(self) -> float:
        return self.dialect.default_gap if self.relative_gap is None else self.relative_gap

    @property
    def cores(self) -> int:
        """That the backend may use, if the user says so. Zero stands for all."""
        given = [v for name, v in self.others.items() if is_among(name, self.dialect.threads)]
        count = _number(given[-1] if given else self.threads)
        return 1 if math.isnan(count) else int(min(count if count >= 1 else math.inf, cpu_count()))

    def is_harmless(self, name: Any) -> bool:
        dialect = self.dialect
        return is_among(name, f"{dialect.harmless} {dialect.threads} {dialect.log}")

    def goal(self, units: Units, constant: float = 0.0) -> Goal:
        dialect, costs = self.dialect, {}
        for role in _STOPS:
            names = getattr(dialect, role)
            if units.sign < 0:
                names = dialect.when_maximising.get(role, names)
            for name, value in self.stops.items():
                if is_among(name, names) and abs(value) < _NONE_FROM:
                    if role == "cutoff" and units.sign < 0:
                        value = -dialect.maximum_cutoff(value)
                    costs[role] = units.cost(value)
        # The default is a tolerance, so it shrinks with the costs.
        absolute = DEFAULT_ABSOLUTE_GAP * min(1, units.scale)
        if self.absolute_gap is not None:
            absolute = self.absolute_gap * units.scale
        return Goal(self.gap, absolute, **costs, constant=constant)

    def options(self, goal: Goal, sense: int = 1) -> dict[str, Any]:
        """For a minimisation in the goal's units, or else for the user's own maximisation."""
        dialect = self.dialect
        ours = {
            "relative_gap": goal.relative_gap,
            "absolute_gap": None if self.absolute_gap is None else goal.absolute_gap,
            "threads": self.threads,
            **{role: getattr(goal, role) for role in _STOPS if sense > 0},
        }
        options = {**dialect.for_cores, **dialect.against_hanging}
        for role, value in ours.items():
            if (name := dialect.name(role)) and value is not None and math.isfinite(value):
                options[name] = value
        for name in self.others:
            options = {key: value for key, value in options.items() if not is_among(name, key)}
        return {**options, **(self.stops if sense < 0 else {}), **self.others}

    def as_written(self) -> dict[str, Any]:
        """The user's own options, and what they asked for in our words."""
        options = dict(self.written)
        for role in self._gaps_given:
            if name := self.dialect.name(role):
                names = getattr(self.dialect, role)
                options = {key: value for key, value in options.items() if not is_among(key, names)}
                options[name] = getattr(self, role)
        if self.threads is not None and (name := self.dialect.name("threads")):
            options = {name: self.threads, **options}
        return {**self.dialect.against_hanging, **options}


def _number(given: Any) -> float:
    """NaN if it is none. Such a value is left for the backend to judge."""
    try:
        return float(given)
    except (TypeError, ValueError):
        return math.nan
