"""The exact proof of a link, which then is a row that later steps may use."""

from __future__ import annotations

from fractions import Fraction

from pyomo_rcf.certificates.checker import Checker
from pyomo_rcf.certificates.exact_model import Exact, Row, exact
from pyomo_rcf.certificates.proof import Step


class LinkChecker:
    def __init__(self, checker: Checker) -> None:
        self._checker = checker
        # By switch, its off value, and flow: the most that the flow then is.
        self._held: dict[tuple[int, int, int], Exact] = {}

    def unproven(self, step: Step) -> list[int]:
        """The flows whose links the step claims and does not prove."""
        checker, switch = self._checker, step.switch
        lower, upper = checker.lower, checker.upper
        if not checker.model.integer[switch] or (lower[switch], upper[switch]) != (0, 1):
            return list(step.links)
        failed = {
            j
            for j, (low, high) in step.links.items()
            if j == switch or low > high or not checker.follows(None, j, 1, high)
        }
        assumed: dict[int, Exact] = {switch: step.off}
        for i in step.multipliers:
            for j in checker.model.rows[i].columns:
                if (most := self._held.get((switch, step.off, j))) is not None:
                    assumed[j] = most
        before = {j: upper[j] for j in assumed}
        for j, most in assumed.items():
            upper[j] = most
        lower[switch] = step.off
        found = checker.consequence(step.multipliers, step.ray)
        failed.update(
            j for j, (low, _) in step.links.items() if not checker.follows(found, j, 1, low)
        )
        lower[switch] = 0
        for j, bound in before.items():
            upper[j] = bound
        return [j for j in step.links if j in failed]

    def accept(self, step: Step) -> None:
        for j, ends in step.links.items():
            low, high = map(exact, ends)
            self._held[step.switch, step.off, j] = low
            slope = Fraction(high - low) * (2 * step.off - 1)
            entries = [slope.denominator, slope.numerator]
            side = high if step.off else low
            self._checker.add_row(Row([j, step.switch], entries, slope.denominator, None, side))
