"""NumPy 1 on Windows makes integers of 32 bits unless it is told a type."""

import sys

import numpy as np
import pyomo.environ as pyo
import pytest

from benchmarks.generated import Generated
from benchmarks.spellings import routing
from tests.support import fix


def is_wide(value):
    if isinstance(value, list | tuple):
        return any(map(is_wide, value))
    return getattr(value, "dtype", None) == np.int64


def narrowed(made, *given):
    """Unless it comes from integers that were wide already."""
    is_default = isinstance(made, np.ndarray) and made.dtype == np.int64 and not is_wide(given)
    return made.astype(np.int32) if is_default else made


class Joining:
    def __init__(self, join):
        self._join = join

    def __getitem__(self, parts):
        return narrowed(self._join[parts], parts)


class NarrowNumPy:
    r_, c_ = Joining(np.r_), Joining(np.c_)

    def __getattr__(self, name):
        own = getattr(np, name)
        if name not in {"arange", "array", "full", "zeros", "ones", "empty", "cumsum", "where"}:
            return own

        def call(*arguments, **keywords):
            given, made = (*arguments, *keywords.values()), own(*arguments, **keywords)
            if any(one is np.int64 or one is np.intp for one in given):
                return made
            return narrowed(made, given if name in {"array", "cumsum", "where"} else ())

        return call


@pytest.mark.parametrize(
    "name",
    [
        *("order", "flow prizes", "flow tree", "loads vehicles windows", "order precedences"),
        *("covering-30x300x4", "partitioning-12x200x3", "d-4x16", "sourced-5x15x200"),
        "location-6x20x200",
    ],
)
def test_the_compiled_loops_get_their_types(name, monkeypatch):
    model = Generated(name).build() if "-" in name else routing(name, 13)
    optimum = pyo.SolverFactory("rcf", rel_gap=0).solve(model.clone()).problem.upper_bound
    for own, module in list(sys.modules.items()):
        if own.startswith("pyomo_rcf.") and hasattr(module, "np"):
            monkeypatch.setattr(module, "np", NarrowNumPy())
    results = pyo.SolverFactory("rcf", rel_gap=0).solve(model.clone())
    assert results.problem.upper_bound == pytest.approx(optimum)
    with fix(model) as result:
        assert result.cutoff >= optimum - 1e-6
