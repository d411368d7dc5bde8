"""Put the patterns' thresholds into the user's domain."""

from __future__ import annotations

import math

import numpy as np

from pyomo_rcf.proof.bounds import NoSolution
from pyomo_rcf.proof.domain import Domain
from pyomo_rcf.proof.normal_form import NormalForm
from pyomo_rcf.proof.patterns.rule import PatternRule
from pyomo_rcf.proof.problem import Floats
from pyomo_rcf.proof.reasons import PATTERNS, Reason
from pyomo_rcf.proof.replay import take_thresholds


def fix_by_patterns(
    domain: Domain, normal: NormalForm, rule: PatternRule, multipliers: Floats
) -> None:
    """The rule's blocks are those of the normal form, whose given columns are the domain's."""
    merged, problem = rule.merged, rule.merged.problem
    given = normal.given_multipliers(merged.whole_multipliers(multipliers))
    # It explains, and proves nothing. All linking rows are listed, to tell a block's own from them.
    rows = np.sort(normal.rows[merged.linking[merged.linking < len(normal.rows)]])
    is_noise = abs(given[rows]) < 1e-9 * abs(given[rows]).max(initial=0)
    reason = Reason(PATTERNS, False, rows, np.where(is_noise, 0, given[rows]))
    bound = rule.offer(multipliers, problem.lower, problem.upper)
    if bound > domain.limit or bound == math.inf:
        if domain.admits_refutation(reason):
            raise NoSolution
        return
    own = rule.thresholds()[:, merged.places]
    # The rule's bounds may be tighter, and a column that leaves the model's need not leave those.
    whole, count = merged.whole, normal.problem.column_count
    is_at = np.array([normal.problem.lower, normal.problem.upper]) == [
        whole.lower[:count],
        whole.upper[:count],
    ]
    thresholds = normal.given_thresholds(np.where(is_at, own[:, :count], -np.inf))
    take_thresholds(domain, reason, thresholds, bound, bound)
