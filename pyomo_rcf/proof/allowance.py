"""What the tolerance on the rows takes off a bound from multipliers.

A point that misses row ``i`` by ``t`` can cost ``abs(y[i]) * t`` less than the bound. A ray is
always charged that. So is a row of integers, and every row if only integers have costs.

A continuous column with a cost can lean on any row that it is in, so with the full charge no bound
would ever meet a solution. Such rows are *soft*. They are charged only once their multipliers have
grown so large that they act as a ray.
"""

from __future__ import annotations

from pyomo_rcf.proof.problem import Floats, Problem

# Of the bound and the largest cost. Ordinary multipliers earn a hundredth of this from soft rows.
WAIVED_SHARE = 1e-4


def firm_and_soft(problem: Problem) -> tuple[Floats, Floats]:
    """The rows' allowances, in two parts."""
    is_soft = ~problem.is_discrete_row & problem.cost[~problem.integer].any()
    return problem.allowances * ~is_soft, problem.allowances * is_soft
