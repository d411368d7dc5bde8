"""What a method is given to work with."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.lp.root import Root
from pyomo_rcf.lp.sifting import SiftedLP
from pyomo_rcf.proof.domain import Domain

# Takes the method's name, the candidates settled, their total, and the variables fixed.
Progress = Callable[[str, int, int, int], None]


class OutOfWork(Exception):
    """A method stopped because more work was unlikely to pay."""


class WorkerFailure(Exception):
    """An executor kept failing to run a batch of probes."""


@dataclass(eq=False)
class Context:
    """A method offers multipliers to ``domain``, and raises if it stops short of its end."""

    domain: Domain
    root: Root
    budget: Budget
    workers: int = 1
    executor: Executor | None = None
    progress: Progress | None = None
    # For a model with many flows to a switch.
    sifted: SiftedLP | None = None
