"""What stored thresholds and multipliers prove, above all for a lower limit."""

from __future__ import annotations

import copy

import numpy as np

from pyomo_rcf.proof.bounds import LOWER, UPPER, Auditor, NoSolution
from pyomo_rcf.proof.domain import Domain
from pyomo_rcf.proof.problem import Floats
from pyomo_rcf.proof.reasons import Reason

_MOST_REPLAYS = 10


def for_lower_limit(domain: Domain, limit: float, auditor: Auditor | None = None) -> Domain:
    """A copy with all that the stored thresholds and multipliers prove for a lower limit."""
    other = _copy(domain)
    other.limit, other.auditor = min(limit, domain.limit), auditor
    _replay(other)
    return other


def _copy(domain: Domain) -> Domain:
    other = copy.copy(domain)
    other._proven, other._box, other._moves = domain._proven.copy(), domain._box.copy(), []
    other.thresholds = domain.thresholds.copy()
    other.threshold_reasons = domain.threshold_reasons.copy()
    other.bound_reasons = domain.bound_reasons.copy()
    other._store = copy.deepcopy(domain._store)
    return other


def _replay(domain: Domain) -> None:
    """A threshold can only fix. A wider range needs its multipliers again."""
    is_wide = domain.upper - domain.lower > 1
    stored = [*domain._store.pinned, *domain.threshold_reasons[:, is_wide].ravel()]
    replayable = [reason for reason in dict.fromkeys(stored) if reason and reason.whole]
    for _ in range(_MOST_REPLAYS):
        version = domain.version
        apply_thresholds(domain)
        for reason in replayable:
            domain.offer(reason.dense(domain.problem), reason.method, reason.ray)
        if domain.version == version:
            break
    domain.offer_violated_rows("refix")


def take_thresholds(
    domain: Domain, reason: Reason, thresholds: Floats, above: float, bound: float
) -> None:
    """Keep those ``above`` a level, with a ``bound`` on all solutions, and fix by them."""
    for side in LOWER, UPPER:
        is_higher = thresholds[side] > np.maximum(domain.thresholds[side], above)
        at = np.flatnonzero(is_higher & domain.free_integers)
        domain.thresholds[side][at] = thresholds[side][at]
        domain.threshold_reasons[side][at] = reason
    domain.bound = max(domain.bound, bound)
    apply_thresholds(domain)


def apply_thresholds(domain: Domain) -> None:
    passed = (domain.thresholds > domain.limit) & domain.free_integers
    cornered = np.flatnonzero(passed.all(axis=0))
    if len(cornered) and domain.auditor is None:
        raise NoSolution
    # An auditor must see the contradiction: a fixing at one end, then the other end's dual.
    passed[UPPER, cornered] = False
    contradicting = domain.threshold_reasons[UPPER, cornered[:1]]
    sides, columns = passed.nonzero()
    groups: dict[Reason, list[int]] = {}
    for position, reason in enumerate(domain.threshold_reasons[sides, columns]):
        groups.setdefault(reason, []).append(position)
    values = np.where(sides == LOWER, domain.lower[columns], domain.upper[columns])
    levels = domain.thresholds[sides, columns]
    for reason, group in groups.items():
        domain._move(reason, columns[group], sides[group] == LOWER, values[group], levels[group])
    domain._view = None
    domain._follow_links(columns)
    for reason in contradicting:
        domain.offer(reason.dense(domain.problem), reason.method, reason.ray)
