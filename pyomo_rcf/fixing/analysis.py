"""What one call of `rcf.fix` has found out."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from pyomo.common.enums import ObjectiveSense

from pyomo_rcf.certificates.certifier import Certifier
from pyomo_rcf.certificates.proof import Certificate
from pyomo_rcf.duals.root_node import solve_root_node
from pyomo_rcf.errors import RCFError
from pyomo_rcf.fixing.cuts import Cuts
from pyomo_rcf.fixing.incumbent import Incumbent
from pyomo_rcf.fixing.status import REASONS, Status
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.root import InfeasibleRelaxation, LpFailure, UnboundedRelaxation
from pyomo_rcf.modeling.extract import ExtractedModel
from pyomo_rcf.proof.bounds import NoSolution
from pyomo_rcf.proof.cutoff import limit_for, limits_for
from pyomo_rcf.proof.derived import DerivedRows
from pyomo_rcf.proof.domain import Domain
from pyomo_rcf.proof.problem import Floats, Indices
from pyomo_rcf.proof.replay import for_lower_limit
from pyomo_rcf.structure.switches import with_links


@dataclass(eq=False)
class Analysis:
    """As much as a call got to. Objective values are in the model's own sense."""

    method: str
    keep: str
    tolerance: float
    cutoff: float | None
    status: Status = Status.OK
    relaxation: ExtractedModel | None = None
    lp_bound: float | None = None
    incumbent: Incumbent | None = None
    domain: Domain | None = None
    certify: bool = False
    tighten_continuous: bool = False
    certifier: Certifier | None = None
    # The derived links that the user's solver would gain from.
    useful_links: Indices | None = None
    # The plan in the model's names, and by column its block's row and switch, or -1.
    plan: str | None = None
    blocks: Indices | None = None
    cuts: Cuts | None = None
    # Why the call stopped before it had a cutoff, if that was by choice.
    gave_up: str | None = None

    @property
    def root_bound(self) -> float | None:
        """The LP's, or the blocks' if the call needed no LP."""
        if self.lp_bound is None and self.relaxation is not None and self.domain is not None:
            return self.relaxation.sign * self.domain.bound
        return self.lp_bound

    @property
    def reason(self) -> str:
        """How the call ended, in one line."""
        if self.gave_up is None:
            return REASONS[self.status]
        return f"Gave up early, because {self.gave_up}. The model is as it was."

    @cached_property
    def solved_lp_bound(self) -> float | None:
        is_skipped = self.domain is not None or self.blocks is not None or self.gave_up is not None
        if self.lp_bound is not None or not is_skipped or self.relaxation is None:
            return self.lp_bound
        problem = self.relaxation.problem
        strong = with_links(problem, self.relaxation.is_whole_model)
        with suppress(LpFailure, InfeasibleRelaxation, UnboundedRelaxation):
            return self.relaxation.sign * solve_root_node(problem, strong, Budget()).root.objective
        return None

    def bounds(self) -> tuple[Floats, Floats]:
        """The proven bounds, without those that only served to make links."""
        assert self.domain is not None and self.relaxation is not None
        domain = self.domain
        if domain.strong is None:
            return domain.lower, domain.upper
        is_moved = domain.upper < domain.problem.upper
        return domain.lower, np.where(is_moved, domain.upper, self.relaxation.problem.upper)

    def derived_rows(self) -> dict[str, DerivedRows]:
        """By kind, those that are to be added to the model."""
        domain, found = self.domain, {}
        if domain is not None and domain.strong is not None and self.useful_links is not None:
            links, is_free = (
                domain.strong.links.part(self.useful_links),
                domain.lower < domain.upper,
            )
            rows = domain.strong.rows[self.useful_links]
            is_live = is_free[links.flows] & is_free[links.switches]
            found["links"] = DerivedRows.of(domain.problem, rows[is_live])
        if domain is not None and self.cuts is not None and self.cuts.are_added:
            found["cuts"] = self.cuts.still_binding(domain)
        return {kind: rows for kind, rows in found.items() if len(rows.sides)}

    def limit(self, cutoff: float) -> float:
        assert self.relaxation is not None
        sign, problem = self.relaxation.sign, self.relaxation.problem
        limit = limit_for(problem, sign * cutoff, self.keep, self.tolerance)
        # The checker may be unable to prove a grid that round-off blurs.
        return limit if self.certifier is None else max(limit, self.certifier.limit)

    def for_better_cutoff(self, cutoff: float) -> Analysis:
        """A copy with all that the stored duals prove. It has this one's domain if none is left."""
        updated = replace(self, cutoff=cutoff)
        if self.domain is not None and self.status is not Status.NO_IMPROVING_SOLUTION:
            updated.certifier = self.certifier.fork(cutoff) if self.certifier else None
            try:
                limit = updated.limit(cutoff)
                updated.domain = for_lower_limit(self.domain, limit, updated.certifier)
            except NoSolution:
                updated.status = Status.NO_IMPROVING_SOLUTION
        return updated

    def fixable_at(self, cutoff: float) -> int:
        assert self.relaxation is not None and self.cutoff is not None
        relaxation = self.relaxation
        is_open = relaxation.problem.integer & (
            relaxation.declared_lower < relaxation.declared_upper
        )
        if relaxation.sign * cutoff > relaxation.sign * self.cutoff:
            return int(self.threshold_counts(np.array([cutoff]))[0])
        then = self if cutoff == self.cutoff else self.for_better_cutoff(cutoff)
        if then.domain is None or then.status is Status.NO_IMPROVING_SOLUTION:
            return int(is_open.sum())
        return int((is_open & ~then.domain.free_integers).sum())

    def threshold_counts(self, cutoffs: Floats) -> Indices:
        """How many variables the thresholds alone fix at each cutoff."""
        assert self.relaxation is not None
        relaxation = self.relaxation
        if self.domain is None:
            return np.zeros(len(cutoffs), np.intp)
        is_open = relaxation.declared_lower < relaxation.declared_upper
        levels = np.sort(self.domain.fixing_thresholds()[is_open])
        costs = (relaxation.sign * cutoffs).tolist()
        limits = limits_for(relaxation.problem, costs, self.keep, self.tolerance)
        return len(levels) - np.searchsorted(levels, limits, "right")

    def certificate(self) -> Certificate:
        if not self.certify:
            raise RCFError("No proofs were kept. Apply rcf.fix with certify=True.")
        if self.relaxation is None or self.cutoff is None:
            raise RCFError(
                f"There is nothing to certify, because the call ended with status '{self.status}'. "
                + REASONS[self.status]
            )
        objective = self.relaxation.objective.name, ObjectiveSense(self.relaxation.sign).name
        steps = self.certifier.named_steps() if self.certifier else []
        return Certificate(*objective, self.cutoff, self.keep, self.tolerance, steps)

    def without_solution(self, cutoff: float) -> Status:
        """What it means that no solution is within the cutoff's limit."""
        if self.keep == "improving":
            return Status.NO_IMPROVING_SOLUTION
        assert self.relaxation is not None
        raise RCFError(
            f"No solution attains the cutoff {cutoff:.10g} for objective "
            f"'{self.relaxation.objective.name}', whose LP bound is {self.solved_lp_bound:.10g}. "
            "Pass the value of a known solution, in the model's own sense, or cutoff=None."
        )
