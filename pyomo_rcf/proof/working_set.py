"""The rule on the columns that still count, and the arrays beside it that make an offer cheap."""

from __future__ import annotations

import numpy as np

from pyomo_rcf.proof.implied import Box
from pyomo_rcf.proof.problem import Problem
from pyomo_rcf.proof.rule import Deduction, SafeRule

_REBUILD_RULE_BELOW = 0.7


class WorkingSet:
    def __init__(self, problem: Problem, box: Box) -> None:
        self.rule = SafeRule(problem, box)
        count = len(self.rule.columns)
        self.width = np.empty(count)
        self.thresholds = np.empty(count), np.empty(count)
        self.zeros = 0
        dropped = np.ones(problem.column_count, bool)
        dropped[self.rule.columns] = False
        self._dropped_hold_below = min(
            box.lower_holds_below[dropped].min(initial=np.inf),
            box.upper_holds_below[dropped].min(initial=np.inf),
        )

    def is_mostly_fixed(self) -> bool:
        return len(self.width) - self.zeros < _REBUILD_RULE_BELOW * len(self.width)

    def holds_below(self, box: Box, deduction: Deduction) -> float:
        """A deduction that leans on earlier bounds holds only where those hold."""
        columns, slopes = self.rule.columns, deduction.slopes
        return min(
            self._dropped_hold_below,
            box.lower_holds_below[columns[slopes >= 0]].min(initial=np.inf),
            box.upper_holds_below[columns[slopes <= 0]].min(initial=np.inf),
        )
