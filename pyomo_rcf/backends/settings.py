"""What the user asked of the backend, read from its own words, and written back for a core."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pyomo_rcf.backends.dialects import Dialect, Names, is_among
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
    # Like `others`, but the backend has them already.
    _inherited: dict[str, Any] = field(default_factory=dict)

    def inherit(self, options: Mapping[str, Any]) -> None:
        """First of all, read the options that the backend takes from its surroundings."""
        self.read(options)
        self._inherited, self.others, self.written = self.others, {}, {}

    def read(self, options: Mapping[str, Any]) -> None:
        """Later options replace earlier ones, in whatever spelling."""
        dialect = self.dialect
        stops = " ".join(
            [*(getattr(dialect, r) for r in _STOPS), *dialect.when_maximising.values()]
        )
        for name, value in options.items():
            self.written[name], number = value, _number(value)
            role = next((r for r in _LIMITS if is_among(name, getattr(dialect, r))), None)
            if is_among(name, dialect.signed_time_limit) and number <= 0:
                if not any(is_among(other, dialect.time_limit) for other in self.written):
                    self.time_limit = -number or None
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
        """Relative to the incumbent, and so that it meets the backend's own definition too."""
        gap = self.dialect.default_gap if self.relative_gap is None else self.relative_gap
        return gap / (1 + gap) if self.dialect.has_strict_gap else gap

    @property
    def cores(self) -> int:
        """That the backend may use, if the user says so."""
        dialect = self.dialect
        count = self._last(dialect.threads, self.threads)
        if math.isnan(count):
            return 1
        counts = dialect.thread_count(count), self._last(dialect.thread_limit), cpu_count()
        return int(min(number for number in counts if number >= 1))

    def _last(self, names: Names, in_our_words: Any = None) -> float:
        """The value that counts among the options that we pass on, or NaN."""
        inherited = [value for name, value in self._inherited.items() if is_among(name, names)]
        given = [value for name, value in self.others.items() if is_among(name, names)]
        values = [value for value in (*inherited, in_our_words, *given) if value is not None]
        return _number(values[-1]) if values else math.nan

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
        gap = goal.relative_gap
        ours = {
            # A strict gap goes back into the backend's terms, as far as `Goal.is_proven` allows.
            "relative_gap": gap / (1 - min(0.5, gap)) if dialect.has_strict_gap else gap,
            "absolute_gap": None if self.absolute_gap is None else goal.absolute_gap,
            "threads": self.threads,
            **{role: getattr(goal, role) for role in _STOPS if sense > 0},
        }
        options = dict(dialect.for_cores)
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
        return options


def _number(given: Any) -> float:
    """NaN if it is none. Such a value is left for the backend to judge."""
    try:
        return float(given)
    except (TypeError, ValueError):
        return math.nan
