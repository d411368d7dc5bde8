"""Put the routes' thresholds into the user's domain."""

from __future__ import annotations

import math

import numpy as np

from pyomo_rcf.proof.bounds import NoSolution
from pyomo_rcf.proof.domain import Domain
from pyomo_rcf.proof.labelling.rule import RouteRule
from pyomo_rcf.proof.normal_form import NormalForm
from pyomo_rcf.proof.problem import Floats
from pyomo_rcf.proof.reasons import ROUTES, Reason
from pyomo_rcf.proof.replay import take_thresholds


def fix_by_routes(domain: Domain, normal: NormalForm, rule: RouteRule, multipliers: Floats) -> None:
    """An arc goes for all vehicles of its kind at once. The reason explains, and proves nothing."""
    problem, count = rule.merged.problem, rule.base_row_count
    reason = Reason(ROUTES, False, normal.rows[rule.rows], multipliers[:count])
    bound = rule.offer(multipliers, problem.lower, problem.upper)
    if bound > domain.limit and domain.admits_refutation(reason):
        raise NoSolution
    if -math.inf < bound <= domain.limit:
        own, thresholds = rule.thresholds(), np.full((2, len(rule.places)), -np.inf)
        # Those count only the first order, and a list all of them.
        if (listed := rule.listed_routes(domain.limit, drops_dearer=False)) is not None:
            is_unused = listed[1].sum(axis=1) == 0
            own[is_unused] = own[is_unused].clip(math.nextafter(domain.limit, math.inf))
        thresholds[0, rule.is_arc] = np.r_[own, np.inf][rule.places[rule.is_arc]]
        take_thresholds(domain, reason, normal.given_thresholds(thresholds), bound, bound)
