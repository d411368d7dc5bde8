"""The options of the transformation, and the checks that the solver's options share."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from typing import Any

from pyomo.common.config import Bool, ConfigDict, ConfigValue, In, IsInstance, PositiveInt
from pyomo.core.expr import value

from pyomo_rcf.duals.methods import METHODS
from pyomo_rcf.errors import RCFError


def finite_number(given: Any) -> float:
    number = float(given if isinstance(given, str) else value(given))
    if not math.isfinite(number):
        raise ValueError(f"Expected a finite number, but received {number}")
    return number


def at_least_zero(given: Any) -> float:
    number = float(given)
    if not number >= 0:
        raise ValueError(f"Expected a number of at least zero, but received {number}")
    return number


def finite_at_least_zero(given: Any) -> float:
    return at_least_zero(finite_number(given))


def checked_cutoff(given: Any) -> float:
    try:
        return finite_number(given)
    except (TypeError, ValueError) as error:
        raise RCFError(f"The cutoff must be a finite number, not {given!r}.") from error


def configured(config: ConfigDict, given: dict[str, Any]) -> ConfigDict:
    unknown = sorted(set(given) - set(config))
    if unknown:
        raise RCFError(f"Unknown option '{unknown[0]}'. The options are: {', '.join(config)}.")
    try:
        return config(given, preserve_implicit=True)
    except ValueError as error:
        raise RCFError(str(error)) from error


def workers_option() -> ConfigValue:
    return ConfigValue(
        default=1,
        domain=PositiveInt,
        description="Cores that probe, and that search our own trees. With an executor, a value "
        "above 1 is the number of batches under way at once.",
    )


def transformation_options() -> ConfigDict:
    options = {
        "method": ConfigValue(
            default="auto",
            domain=In(list(METHODS)),
            description="How the duals are picked. 'classic': the LP's own. 'arcf': the optimal "
            "dual that fixes most. 'exact': each variable's best optimal dual. 'strong': each "
            "variable's best dual. 'auto': 'classic', then 'strong' while it pays.",
        ),
        "cutoff": ConfigValue(
            domain=finite_number,
            description="The objective value of a known solution, in the model's sense. None "
            "takes it from the model's values if they are feasible, which our own trees may "
            "improve on, or else from a search that gives up early where fixing cannot pay. "
            "A value that no solution attains can cut off all of them.",
        ),
        "keep": ConfigValue(
            default="ties",
            domain=In(["ties", "improving"]),
            description="'ties' keeps every solution at least as good as the cutoff. "
            "'improving' keeps only better ones, so the fixed model may be infeasible.",
        ),
        "tolerance": ConfigValue(
            default=1e-6,
            domain=finite_at_least_zero,
            description="With keep='ties', solutions within tolerance * max(1, |cutoff|) of the "
            "cutoff are kept too.",
        ),
        "apply_as": ConfigValue(
            default="fix",
            domain=In(["fix", "bounds"]),
            description="'fix' calls fix() on variables. 'bounds' gives them equal bounds, which "
            "persistent solvers update faster.",
        ),
        "tighten_continuous": ConfigValue(
            default=False,
            domain=Bool,
            description="Also tighten continuous variables, never to less than 0.1% beyond the "
            "proven bound. General integers are always tightened.",
        ),
        "add_links": ConfigValue(
            default=True,
            domain=Bool,
            description="Add the derived rows that a solver needs: links between flows and "
            "switches in the block rcf_links, and a graph's cuts in rcf_cuts. revert() removes "
            "both.",
        ),
        "time_limit": ConfigValue(
            domain=at_least_zero,
            description="Seconds for the whole call. What is proven by then is applied.",
        ),
        "workers": workers_option(),
        "executor": ConfigValue(
            domain=IsInstance(Executor),
            description="A concurrent.futures.Executor to run batches of probes on.",
        ),
        "certify": ConfigValue(
            default=False,
            domain=Bool,
            description="Make only fixings that hold in exact arithmetic, and keep their proofs "
            "for write_certificate(). The call then never gives up early.",
        ),
        "tee": ConfigValue(
            default=False,
            domain=Bool,
            description="Print the result, and progress on runs over a second: a bar if tqdm is "
            "installed, or else lines. If little is fixed, a short trial then says whether the "
            "solver would gain.",
        ),
        "reverse": ConfigValue(
            description="The result of an earlier call on this model, to revert it. True reverts "
            "the latest."
        ),
    }
    config = ConfigDict("rcf.fix")
    for name, option in options.items():
        config.declare(name, option)
    return config
