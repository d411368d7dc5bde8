"""The tolerances that more than one module uses, each with its reason."""

import sys
from typing import Any

import numpy as np

EPSILON = sys.float_info.epsilon

# Beyond a rule's own round-off, this spares solutions that miss a row by round-off in the data.
LEAST_MARGIN = 1e-11

# A bound this large stands for "none", and would drown every sum that it enters.
HUGE_BOUND = 1e15

# Beyond this bound, round-off in one reduced cost is worth accounting for by itself.
WIDE_BOUND = 1e4

# An LP point this near a bound, relative to the bound's size, is on it.
ON_BOUND = 1e-9

# What solvers accept: a row or an integer's bound may be missed by this much. No proof of ours
# rules out such a point. It is a solution if a backend says so, or if it can be mended.
SOLVER_FEASIBILITY = 1e-6

# An entry below this is what is left of 0.1 + 0.2 - 0.3. Solvers drop it.
ROUND_OFF_ENTRY = 5e-13


def row_tolerance(sizes: Any) -> Any:
    """For rows whose terms add up to these sizes. It shrinks with a small row, and never grows."""
    return SOLVER_FEASIBILITY * np.where(sizes == 0, 1, np.minimum(1, 10 * sizes))
