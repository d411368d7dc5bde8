"""Put the block rule's thresholds into the user's domain."""

from __future__ import annotations

import math

import numpy as np

from pyomo_rcf.proof.blocks.rule import BlockRule
from pyomo_rcf.proof.bounds import NoSolution
from pyomo_rcf.proof.domain import Domain
from pyomo_rcf.proof.normal_form import NormalForm
from pyomo_rcf.proof.problem import Floats
from pyomo_rcf.proof.reasons import BLOCKS, Reason
from pyomo_rcf.proof.replay import take_thresholds


class BlockFixer:
    """The rule's blocks partition the normal form, whose given columns are the domain's."""

    def __init__(self, domain: Domain, normal: NormalForm, rule: BlockRule) -> None:
        self._domain, self._normal, self._rule = domain, normal, rule
        self.lower, self.upper = rule.blocks.problem.lower.copy(), rule.blocks.problem.upper.copy()
        # The first thresholds rest on no fixing. Later ones hold only where those do.
        self._holds_below = math.inf
        self.is_open = rule.propagate(self.lower, self.upper)

    def offer(self, multipliers: Floats, exact: bool = True) -> None:
        """Unless ``exact``, thresholds within the limit may be low."""
        domain, normal, core = self._domain, self._normal, self._rule.blocks.core
        ends = np.array([self.lower, self.upper])
        given = normal.given_multipliers(core.full_multipliers(multipliers))
        reason, bound = Reason.of(given, False, BLOCKS), math.inf
        if self.is_open:
            bound = self._rule.offer(multipliers, self.lower, self.upper, domain.limit, exact)
        self.is_open = bound <= domain.limit
        if not self.is_open:
            if domain.admits_refutation(reason):
                raise NoSolution
            return
        # What was fixed before cannot leave the value that it has.
        is_at = ends == np.array([core.problem.lower, core.problem.upper])
        own = np.where(ends[0] < ends[1], self._rule.thresholds(), np.where(is_at, np.inf, -np.inf))
        thresholds = np.full((2, len(core.fixed_values)), -np.inf)
        thresholds[:, core.columns] = np.minimum(own, self._holds_below)
        thresholds = normal.given_thresholds(thresholds)
        least, self._holds_below = (
            min(bound, self._holds_below),
            math.nextafter(domain.limit, math.inf),
        )
        take_thresholds(domain, reason, thresholds, bound, least)
