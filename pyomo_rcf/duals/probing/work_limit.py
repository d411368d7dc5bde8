"""How much probing may cost when it need not run to its end."""

from __future__ import annotations

from pyomo_rcf.duals.context import OutOfWork
from pyomo_rcf.proof.domain import Domain

# In simplex iterations. One more root LP is a fair stake beside a MILP solve.
_LEAST_ADVANCE = 500
# Behind a wide gap, where the root's dual has fixed nothing, probes seldom do.
_WIDE_GAP, _ADVANCE_IF_HOPELESS = 0.1, 100
# With this many columns to a row, each probe is dear, and even a modest gap makes it futile.
_WIDE, _MODEST_GAP = 20, 0.01
# A probe's cost grows with the rows, and what a MILP solver saves with the columns. So a fixing
# earns about as many iterations as there are columns to a row.
_REWARD_RANGE = 4, 100
# But a trickle from a huge core saves nothing: all of it is worth only this many advances.
_ADVANCES_FOR_ALL = 160


class WorkLimit:
    """Work in simplex iterations: an advance, and a reward for each variable fixed.

    It raises `OutOfWork` at once where not even a first probe is likely to pay.
    """

    def __init__(self, domain: Domain, advance: float) -> None:
        self._domain, self._fixed = domain, domain.fixed_count
        gap, size = domain.limit - domain.bound, abs(domain.limit - domain.problem.offset)
        is_hopeless = not domain.fixed_count and gap > _WIDE_GAP * size
        self._left = _ADVANCE_IF_HOPELESS if is_hopeless else max(_LEAST_ADVANCE, advance)
        core = domain.problem.restricted(domain.lower, domain.upper).problem
        width = core.column_count / max(1, core.row_count)
        worth = min(width, _ADVANCES_FOR_ALL * self._left / max(1, core.column_count))
        self._reward = min(max(worth, _REWARD_RANGE[0]), _REWARD_RANGE[1])
        self._most = self._left + 50 * self._reward
        if not domain.fixed_count and width > _WIDE and gap > _MODEST_GAP * size:
            raise OutOfWork

    def spend(self, work: int) -> None:
        newly_fixed, self._fixed = self._domain.fixed_count - self._fixed, self._domain.fixed_count
        # Early luck must not pay for a long barren stretch.
        self._left = min(self._most, self._left + self._reward * newly_fixed) - work
        if self._left < 0:
            raise OutOfWork
