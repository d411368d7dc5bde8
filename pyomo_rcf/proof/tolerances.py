"""The tolerances that more than one module uses, each with its reason."""

import sys

EPSILON = sys.float_info.epsilon

# Beyond a rule's own round-off, this spares solutions that miss a row by round-off in the data.
LEAST_MARGIN = 1e-11

# 0.1 * 30 means 3: a bound this near an integer is that integer.
INTEGER_BOUND = 1e-9

# A bound this large stands for "none", and would drown every sum that it enters.
HUGE_BOUND = 1e15

# Beyond this bound, round-off in one reduced cost is worth accounting for by itself.
WIDE_BOUND = 1e4

# HiGHS's own tolerance: an LP solution may miss a row by this much.
LP_FEASIBILITY = 1e-7

# An LP point this near a bound, relative to the bound's size, is on it.
ON_BOUND = 1e-9

# What solvers accept as feasible, with room for their printed output.
SOLVER_FEASIBILITY = 1e-6
