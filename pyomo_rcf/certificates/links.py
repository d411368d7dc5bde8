"""The exact proof of a link, which then is a row that later steps may use."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from pyomo_rcf.certificates.checker import Checker
from pyomo_rcf.certificates.exact_model import Exact, Row, exact
from pyomo_rcf.certificates.meter import FRACTION
from pyomo_rcf.certificates.proof import Step


class LinkChecker:
    def __init__(self, checker: Checker) -> None:
        self._checker = checker
        # By switch and its off value, and by flow: the most that the flow then is.
        self._held: dict[tuple[int, int], dict[int, Exact]] = {}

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
        held = self._held.get((switch, step.off), {})
        with switched_off(checker, switch, step.off, held, step.multipliers):
            found = checker.consequence(step.multipliers, step.ray)
            failed.update(
                j for j, (low, _) in step.links.items() if not checker.follows(found, j, 1, low)
            )
        return [j for j in step.links if j in failed]

    def accept(self, step: Step) -> None:
        for j, ends in step.links.items():
            low, high = map(exact, ends)
            self._held.setdefault((step.switch, step.off), {})[j] = low
            self._checker.meter.note(high - low)
            self._checker.add_row(link_row(j, step.switch, step.off, low, high))


@contextmanager
def switched_off(
    checker: Checker, switch: int, off: int, held: dict[int, Exact], rows: Iterable[int]
) -> Iterator[None]:
    """Assume that, and so hold down those flows in these rows that it is known to hold."""
    take_back = checker.mark()
    checker.bound(switch, -1 if off else 1, int(off))
    for i in rows if held else ():
        flows = held.keys() & (columns := checker.model.rows[i].columns)
        checker.meter.spend(len(columns) + FRACTION * len(flows))
        for j in flows:
            checker.bound(j, 1, held[j])
    yield
    take_back()


def link_row(flow: int, switch: int, off: int, low: Exact, high: Exact) -> Row:
    """The flow is at most ``low`` with the switch at ``off``, and at most ``high`` otherwise."""
    slope = (high - low) * (2 * off - 1)
    entries = [slope.denominator, slope.numerator]
    return Row([flow, switch], entries, slope.denominator, None, high if off else low)
