"""What the user asked of the backend, read from its own words, and written back for a core."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pyomo_rcf.backends.dialects import LITTLE_PATIENCE, Dialect, is_among
from pyomo_rcf.errors import RCFError
from pyomo_rcf.lp.scaling import Units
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
    others: dict[str, Any] = field(default_factory=dict)

    def read(self, options: Mapping[str, Any]) -> None:
        """Later options replace earlier ones, in whatever spelling."""
        dialect = self.dialect
        stops = " ".join(
            [*(getattr(dialect, r) for r in _STOPS), *dialect.when_maximising.values()]
        )
        for name, value in options.items():
            role = next((r for r in _LIMITS if is_among(name, getattr(dialect, r))), None)
            if role is not None:
                setattr(self, role, self._limit(role, name, value))
            elif is_among(name, dialect.log):
                self.log = value or None
            elif is_among(name, stops):
                self.stops[name] = _number(name, value)
            else:
                self.others[name] = value

    def tighten(self, role: str, value: float | None) -> None:
        """A limit or a gap that is given in two places is met in both."""
        given = [number for number in (getattr(self, role), value) if number is not None]
        setattr(self, role, min(given, default=None))

    @property
    def gap(self) -> float:
        return self.dialect.default_gap if self.relative_gap is None else self.relative_gap

    @property
    def patience(self) -> float:
        is_limited = any(is_among(name, self.dialect.search_limits) for name in self.others)
        return min(self.dialect.patience, LITTLE_PATIENCE if is_limited else math.inf)

    def option_for_whole_model(self) -> str | None:
        return next((n for n in self.others if is_among(n, self.dialect.whole_model)), None)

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
        options = dict(dialect.always)
        for role, value in ours.items():
            if (name := dialect.name(role)) and value is not None and math.isfinite(value):
                options[name] = value
        for name in self.others:
            options = {key: value for key, value in options.items() if not is_among(name, key)}
        return {**options, **(self.stops if sense < 0 else {}), **self.others}

    def _limit(self, role: str, name: str, given: Any) -> float | None:
        if given is None:
            return None
        value = _number(name, given)
        if role != "time_limit":
            if value < 0:
                raise RCFError(f"The option {name}={given!r} is a gap, and cannot be negative.")
            return min(value, _NONE_FROM)
        if is_among(name, self.dialect.signed_time_limit):
            return abs(value) or None
        return value if 0 <= value < _NONE_FROM else None


def _number(name: str, given: Any) -> float:
    try:
        value = float(given)
    except (TypeError, ValueError):
        value = math.nan
    if math.isnan(value):
        raise RCFError(f"The option {name}={given!r} must be a number. Correct or remove it.")
    return value
