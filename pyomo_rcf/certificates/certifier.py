"""With ``certify=True``: put each bound to the checker before it is made, and keep its proof."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_rcf.certificates.checker import Checker, Consequence
from pyomo_rcf.certificates.exact_model import read_exactly
from pyomo_rcf.certificates.grid import exact_limit
from pyomo_rcf.certificates.links import LinkChecker
from pyomo_rcf.certificates.meter import Cost, Meter
from pyomo_rcf.certificates.naming import names_of, rekeyed
from pyomo_rcf.certificates.proof import Certificate, Step, Tree, Vector
from pyomo_rcf.certificates.repair import repaired
from pyomo_rcf.certificates.solution import checked_optimum
from pyomo_rcf.certificates.trees.replay import check_tree
from pyomo_rcf.certificates.writing.prover import Task, proven_root, proven_tree
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.modeling.extract import ExtractedModel
from pyomo_rcf.modeling.validation import single_objective
from pyomo_rcf.proof.domain import Domain
from pyomo_rcf.proof.implied import CUTOFF_ROW, Implication
from pyomo_rcf.proof.links import Strengthened
from pyomo_rcf.proof.problem import Floats, Indices, Mask
from pyomo_rcf.proof.reasons import BLOCKS, CUTS, LINK, PATTERNS, TREE, Reason


class Certifier:
    """An auditor for a `Domain`. Its steps use the positions of the exactly read model."""

    _has_new_limit = False

    def __init__(
        self, model: Any, relaxation: ExtractedModel, cutoff: float, keep: str, tolerance: float
    ) -> None:
        exact_model, self._variables, self._constraints = read_exactly(model)
        self._keep, self._tolerance = keep, tolerance
        self._checker = Checker(exact_model, exact_limit(exact_model, cutoff, keep, tolerance))
        self._columns = _positions(relaxation.variables, self._variables)
        self._rows = _positions(relaxation.constraints, self._constraints)
        self._steps: list[Step] = []
        self.repaired: set[int] = set()
        self._refused: dict[tuple[int, bool], float] = {}

    def __deepcopy__(self, memo: dict[int, Any]) -> Certifier:
        # Only a fork is ever changed, so a clone of the model can share all but its components.
        other = copy.copy(self)
        other._variables, other._constraints = copy.deepcopy(
            (self._variables, self._constraints), memo
        )
        return other

    def fork(self, cutoff: float) -> Certifier:
        """A copy that goes on for a better cutoff."""
        other, checker = copy.copy(self), self._checker
        limit = exact_limit(checker.model, cutoff, self._keep, self._tolerance)
        other._checker = checker.for_lower_limit(limit)
        other._steps, other.repaired = list(self._steps), set(self.repaired)
        other._refused, other._has_new_limit = dict(self._refused), True
        return other

    @property
    def limit(self) -> float:
        nearest = float(self._checker.limit)
        return nearest if nearest >= self._checker.limit else math.nextafter(nearest, math.inf)

    def named_steps(self) -> list[Step]:
        rows, columns = names_of(self._constraints), names_of(self._variables)
        keys = [*rows, *range(len(self._checker.model.rows) - len(rows))]
        steps = [rekeyed(step, keys.__getitem__, columns.__getitem__) for step in self._steps]
        return [*steps[:-1], replace(steps[-1], cost=self._cost())] if steps else []

    def _cost(self) -> Cost:
        """Of a check, which does no more than was done here."""
        own, meter = self._checker, self._checker.meter
        model = replace(own.model, rows=own.model.rows[: len(self._constraints)])
        size = model.size
        if not meter.has_all:
            links = LinkChecker(checker := Checker(model, own.limit, meter := Meter()))
            for step in self._steps:
                if step.tree is not None:
                    check_tree(checker, step.tree)
                if step.links:
                    links.unproven(step)
                    links.accept(step)
                checker.first_failure(step)
                checker.accept(step)
        return meter.beyond_model(size)

    def refused_count(self, domain: Domain) -> int:
        """The columns with a refused bound that no later step made good."""
        short = {
            j
            for (j, is_upper), value in self._refused.items()
            if (domain.upper[j] > value if is_upper else domain.lower[j] < value)
        }
        return len(short)

    @property
    def has_none(self) -> bool:
        return self._checker.is_empty

    def admit_none(self, method: str = TREE) -> bool:
        """Claim that no solution is within the limit, if a tree has shown that."""
        if self._checker.is_empty:
            self._steps.append(Step(method, {}, ray=True, refutes=True))
        return self._checker.is_empty

    def certificate_of_optimality(
        self, model: Any, cutoff: float, values: list[tuple[Any, float]]
    ) -> Certificate:
        """Once `admit_none` has passed. Raises `RCFError` if the values are no solution."""
        by_id, checker = {id(var): value for var, value in values}, self._checker
        point: Vector = {j: x for j, var in enumerate(self._variables) if (x := by_id.get(id(var)))}
        checked_optimum(
            model, checker, self._variables, self._constraints, point, "the exact check"
        )
        objective, names = single_objective(model), names_of(self._variables)
        head = objective.name, objective.sense.name, cutoff, self._keep, self._tolerance
        return Certificate(*head, self.named_steps(), {names[j]: x for j, x in point.items()})

    def take_tree(self, task: Task, budget: Budget) -> bool:
        """Its bounds are lemmas: each that the engine then makes follows from them at once."""
        given = task.plan.normal.given
        tree = proven_tree(
            self._checker, self._columns, self._rows[: given.row_count], task, budget
        )
        self._record_tree(tree)
        return tree is not None

    def _check_tree_again(self, reason: Reason) -> None:
        """For a better cutoff, the root of the first tree proves what its thresholds promise."""
        if self._has_new_limit and reason.method in (BLOCKS, CUTS, PATTERNS):
            self._has_new_limit = False
            if (tree := next((step.tree for step in self._steps if step.tree), None)) is not None:
                self._record_tree(proven_root(self._checker, tree))

    def _record_tree(self, tree: Tree | None) -> None:
        if tree is None:
            return
        self._steps.append(Step(TREE, {}, ray=True, lemma=True, tree=tree))
        # The rows that took integers out of the tree's model now bound them.
        for _, columns, rows in (move for move in tree.moves[::-1] if move[0] == "substitute"):
            for j, i in zip(columns, rows, strict=True):
                j, i = tree.variables[j], tree.constraints[i]
                for y in (1, -1) if self._checker.model.integer[j] else ():
                    self._take_bound(Step("defined", {i: y}, ray=True, lemma=True), j)

    def _take_bound(self, step: Step, j: int) -> None:
        checker = self._checker
        before, take_back = (checker.lower[j], checker.upper[j]), checker.mark()
        checker.tighten(checker.consequence(step.multipliers, step.ray), integers_only=True)
        low, high = checker.lower[j], checker.upper[j]
        take_back()
        if (low, high) != before:
            ends: Any = ({} if end is None else {j: end} for end in (low, high))
            self._steps.append(step := replace(step, lower=next(ends), upper=next(ends)))
            checker.accept(step)

    def audit(self, domain: Domain, has_lp: bool, budget: Budget) -> None:
        """From here on. An LP's duals also rest on the domain's links and implied bounds."""
        domain.auditor = self
        if domain.strong is not None:
            (self._take_links if has_lp else self._take_sources)(domain.strong, budget)
        if has_lp:
            self._take_implied(domain.implications, budget)

    def _take_implied(self, implications: tuple[Implication, ...], budget: Budget) -> None:
        """A bound implied by a row is the rule with one multiplier, and by the cutoff with none."""
        for implied in implications:
            by_side: dict[tuple[int, bool], list[int]] = {}
            sides = zip(implied.rows.tolist(), implied.from_row_upper.tolist(), strict=True)
            for position, side in enumerate(sides):
                by_side.setdefault(side, []).append(position)
            for (row, is_upper), group in by_side.items():
                budget.check()
                rows = np.array([] if row == CUTOFF_ROW else [row], np.intp)
                values = np.full(len(rows), -1.0 if is_upper else 1.0)
                step = self._step(Reason("implied", row != CUTOFF_ROW, rows, values))
                claims = implied.columns[group], implied.is_upper[group], implied.values[group]
                found = self._checker.consequence(step.multipliers, step.ray)
                self._record(replace(step, lemma=True), *claims, self._follows(found, *claims))

    def _take_sources(self, strong: Strengthened, budget: Budget) -> None:
        """With no LP a link only turns its flow off, which the row that it comes from does too."""
        problem, sources = strong.problem, strong.links.sources
        has_two_sides = np.isfinite(problem.row_lower[sources] - problem.row_upper[sources])
        if (has_two_sides | (strong.links.big_m == 0)).any():
            self._take_links(strong, budget)
        else:
            self._rows = np.r_[self._rows, self._rows[sources[strong.is_derived]]]

    def _take_links(self, strong: Strengthened, budget: Budget) -> None:
        """A link that fails gets no row, so that nothing can be proven from it."""
        self._take_implied(strong.bounds.implications, budget)
        links, problem, checker = strong.links, strong.problem, LinkChecker(self._checker)
        rows = np.r_[self._rows, np.full(problem.row_count - len(self._rows), -1)]
        # A written link needs no proof, unless a further level of links rests on it.
        needed = np.flatnonzero(strong.is_derived | (links.big_m == 0).any())
        groups: dict[tuple[int, bool, int, int], list[int]] = {}
        keys = (
            array[needed].tolist()
            for array in (links.sources, links.from_row_upper, links.switches, links.off)
        )
        for link, key in zip(needed.tolist(), zip(*keys, strict=True), strict=True):
            groups.setdefault(key, []).append(link)
        flows, is_derived = self._columns[links.flows].tolist(), strong.is_derived
        ends = list(
            zip(
                problem.lower[links.flows].tolist(),
                problem.upper[links.flows].tolist(),
                strict=True,
            )
        )
        for (source, is_upper, switch, off), group in groups.items():
            budget.check()
            group = [
                link for link in group if min(flows[link], rows[source], self._columns[switch]) >= 0
            ]
            step = Step(
                LINK,
                {int(rows[source]): -1 if is_upper else 1},
                ray=True,
                switch=int(self._columns[switch]),
                off=off,
                links={flows[link]: ends[link] for link in group},
            )
            failed = set(checker.unproven(step)) if group else set()
            if group := [link for link in group if flows[link] not in failed]:
                step = replace(step, links={flows[link]: ends[link] for link in group})
                for number, link in enumerate(group, len(self._checker.model.rows)):
                    if is_derived[link]:
                        rows[strong.rows[link]] = number
                checker.accept(step)
                self._steps.append(step)
        self._rows = rows

    def admit(self, reason: Reason, columns: Indices, is_upper: Mask, values: Floats) -> Mask:
        def follows(found: Consequence | None) -> Mask:
            return self._follows(found, columns, is_upper, values)

        self._check_tree_again(reason)
        if (known := follows(None)).all():
            self._record(Step(reason.method, {}, ray=True), columns, is_upper, values, known)
            return known
        # One column may be bounded by a step although it has no bound on its other side.
        spared = self._columns[columns].tolist() if len(columns) == 1 else []
        step, admitted, mended = self._best(self._step(reason), follows, spared)
        self.repaired.update(columns[mended].tolist())
        for k in np.flatnonzero(~admitted):
            self._refused[int(columns[k]), bool(is_upper[k])] = values[k]
        self._record(step, columns, is_upper, values, admitted)
        return admitted

    def admit_refutation(self, reason: Reason) -> bool:
        def refutes(found: Consequence | None) -> Mask:
            return np.array([found is not None and found.is_contradiction])

        self._check_tree_again(reason)
        if self.admit_none(reason.method):
            return True
        step, admitted, _ = self._best(self._step(reason), refutes, [])
        if admitted[0]:
            self._steps.append(replace(step, refutes=True))
        return bool(admitted[0])

    def _best(
        self, step: Step, judge: Callable[[Consequence | None], Mask], spared: list[int]
    ) -> tuple[Step, Mask, Mask]:
        """The step as it is or repaired, the claims that it proves, and those owed to a repair."""
        checker = self._checker
        plain = judge(checker.consequence(step.multipliers, step.ray))
        if not plain.all():
            multipliers = repaired(checker, step.multipliers, step.ray, spared)
            if multipliers is not None:
                mended = judge(checker.consequence(multipliers, step.ray))
                if mended.sum() > plain.sum():
                    return replace(step, multipliers=multipliers), mended, mended & ~plain
        return step, plain, np.zeros_like(plain)

    def _step(self, reason: Reason) -> Step:
        at = reason.rows < len(self._rows)
        pairs = zip(self._rows[reason.rows[at]].tolist(), reason.values[at].tolist(), strict=True)
        multipliers = {i: y for i, y in pairs if i >= 0}
        if reason.method == LINK:
            rows = self._checker.model.rows
            multipliers = {i: 1 if rows[i].upper is None else y for i, y in multipliers.items()}
        return Step(reason.method, multipliers, reason.ray)

    def _follows(
        self, found: Consequence | None, columns: Indices, is_upper: Mask, values: Floats
    ) -> Mask:
        claims = self._columns[columns].tolist(), (2 * is_upper - 1).tolist(), values.tolist()
        verdicts = [
            j >= 0 and self._checker.follows(found, j, outward, value)
            for j, outward, value in zip(*claims, strict=True)
        ]
        return np.array(verdicts, bool)

    def _record(
        self, step: Step, columns: Indices, is_upper: Mask, values: Floats, admitted: Mask
    ) -> None:
        def claims(mask: Mask) -> Vector:
            return dict(
                zip(self._columns[columns[mask]].tolist(), values[mask].tolist(), strict=True)
            )

        if admitted.any():
            step = replace(
                step, lower=claims(admitted & ~is_upper), upper=claims(admitted & is_upper)
            )
            self._checker.accept(step)
            self._steps.append(step)


def _positions(components: list[Any], among: list[Any]) -> Indices:
    known = {id(component): position for position, component in enumerate(among)}
    return np.array([known.get(id(component), -1) for component in components], np.intp)
