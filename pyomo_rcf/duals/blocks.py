"""Fix by the blocks' thresholds, under better and better multipliers for as long as that pays."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from pyomo_rcf.duals.ascent import RootAscent
from pyomo_rcf.proof.blocks.fixing import BlockFixer
from pyomo_rcf.proof.blocks.rule import Offered
from pyomo_rcf.proof.bounds import NoSolution
from pyomo_rcf.proof.domain import Domain
from pyomo_rcf.proof.normal_form import NormalForm
from pyomo_rcf.proof.problem import Indices

_STEPS, _MOST_ROUNDS = 40, 12
# A round has paid if it fixes this share of the free columns.
_PAYS = 0.02


def fix_by_blocks(domain: Domain, normal: NormalForm, root: RootAscent, goes_on: bool) -> None:
    root.settled()
    ascent, best, misses = root.ascent, root.best, 0
    fixer = BlockFixer(domain, normal, ascent.rule)
    fixer.offer(best.multipliers, ascent.has_time_for_thresholds)
    for _ in range(_MOST_ROUNDS * goes_on):
        if not fixer.is_open:
            break
        free = np.count_nonzero(fixer.lower < fixer.upper)
        aim = best.value + (domain.limit - best.value) / 3**misses
        best = ascent.run(best.multipliers, fixer.lower, fixer.upper, domain.limit, aim, _STEPS)
        fixer.offer(best.multipliers, ascent.has_time_for_thresholds)
        misses += int(np.count_nonzero(fixer.lower < fixer.upper) >= (1 - _PAYS) * free)
        if misses > 2:
            break


def record_block_fixings(
    limit: float, normal: NormalForm, root: RootAscent
) -> list[Offered | Indices]:
    """The rule's journal of fixing a domain that is then thrown away."""
    rule, journal = root.ascent.rule, list[Offered | Indices]()
    rule.journal = journal
    try:
        with suppress(NoSolution):
            fix_by_blocks(Domain(normal.given, limit), normal, root, goes_on=True)
    finally:
        rule.journal = None
    return journal


def fix_as_recorded(
    domain: Domain, normal: NormalForm, root: RootAscent, journal: list[Offered | Indices]
) -> None:
    fixer = BlockFixer(domain, normal, root.ascent.rule)
    offers = [entry.multipliers for entry in journal if isinstance(entry, Offered)]
    for multipliers in offers or [root.best.multipliers]:
        fixer.offer(multipliers)
