"""The exact proof of a link, which then is a row that later steps may use."""

from __future__ import annotations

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
        if not checker.is_binary(switch):
            return list(step.links)
        failed = {
            j
            for j, (low, high) in step.links.items()
            if j == switch or low > high or not checker.follows(None, j, 1, high)
        }
        take_back = checker.mark()
        checker.bound(switch, -1 if step.off else 1, step.off)
        for i in step.multipliers:
            for j in checker.model.rows[i].columns:
                if (most := self._held.get((switch, step.off, j))) is not None:
                    checker.bound(j, 1, most)
        found = checker.consequence(step.multipliers, step.ray)
        failed.update(
            j for j, (low, _) in step.links.items() if not checker.follows(found, j, 1, low)
        )
        take_back()
        return [j for j in step.links if j in failed]

    def accept(self, step: Step) -> None:
        for j, ends in step.links.items():
            low, high = map(exact, ends)
            self._held[step.switch, step.off, j] = low
            self._checker.model.rows.append(link_row(j, step.switch, step.off, low, high))


def link_row(flow: int, switch: int, off: int, low: Exact, high: Exact) -> Row:
    """The flow is at most ``low`` with the switch at ``off``, and at most ``high`` otherwise."""
    slope = (high - low) * (2 * off - 1)
    entries = [slope.denominator, slope.numerator]
    return Row([flow, switch], entries, slope.denominator, None, high if off else low)
