"""The cuts and duals of a graph's root, in the rows and columns of the user's model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.derived import DerivedRows
from pyomo_rcf.proof.domain import Domain
from pyomo_rcf.proof.links import Strengthened
from pyomo_rcf.proof.normal_form import NormalForm
from pyomo_rcf.proof.problem import Indices
from pyomo_rcf.proof.reasons import CUTS
from pyomo_rcf.proof.routes.cuts import Origin
from pyomo_rcf.proof.routes.paths import ClosedArcs
from pyomo_rcf.search.cut_root import CutRoot
from pyomo_rcf.search.relaxations.cut_lp import watched


@dataclass(frozen=True, eq=False)
class Cuts:
    """The last rows of a domain's problem. The first of them closes arcs."""

    origins: list[Origin]
    # To the user's model.
    are_added: bool

    def __deepcopy__(self, memo: dict[int, Any]) -> Cuts:
        return self

    def rows(self, domain: Domain) -> Indices:
        return domain.problem.row_count + np.arange(-len(self.origins), 0)

    def still_binding(self, domain: Domain) -> DerivedRows:
        """Those that the bounds do not settle. Each holds even if the fixings are released."""
        cuts = DerivedRows.of(domain.problem, self.rows(domain)[1:])
        matrix, is_off = cuts.matrix, domain.upper == 0
        matrix.data[(matrix.data > 0) & is_off[matrix.indices]] = 0
        matrix.eliminate_zeros()
        most = matrix.maximum(0) @ (domain.upper > 0) + matrix.minimum(0) @ (domain.lower > 0)
        rows = np.flatnonzero(most > cuts.sides)
        return DerivedRows(matrix[rows], cuts.sides[rows])


class CutProof:
    """``problem`` is the given one with its links, and then the cuts."""

    def __init__(
        self, root: CutRoot, normal: NormalForm, strong: Strengthened | None, budget: Budget
    ) -> None:
        binding, duals = root.proof()
        self._cuts, self._normal, self._budget = [root.routes.closed, *binding], normal, budget
        self._closed, self._summed = root.routes.closed, root.routes.summed
        rows = normal.given_rows(root.routes.stated(watched(self._cuts, budget)))
        given = normal.given if strong is None else strong.problem
        self.problem = rows.appended_to(given)
        self.strong = None if strong is None else replace(strong, problem=self.problem)
        self._closing = given.row_count
        self.duals = np.zeros(self.problem.row_count)
        self.duals[: normal.given.row_count] = normal.given_multipliers(duals)
        self.duals[self._closing + 1 :] = duals[len(normal.rows) :]

    def cuts(self, are_added: bool) -> Cuts:
        rows, columns = self._normal.rows, self._normal.columns
        origins = [cut.origin() for cut in watched(self._cuts, self._budget)]
        if self._summed is not None:
            origins[0] = ClosedArcs(self._closed.rows[self._summed.firsts]).origin()
        return Cuts(
            [Origin(o.kind, columns[o.columns], rows[o.rows], rows[o.sources]) for o in origins],
            are_added,
        )

    def offer_to(self, domain: Domain) -> None:
        domain.offer(-1.0 * (np.arange(len(self.duals)) == self._closing), CUTS, ray=True)
        domain.offer(self.duals, CUTS, pin=True)
