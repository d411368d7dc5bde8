"""A dual for each column: the best optimal one, or the best of all."""

from contextlib import suppress

from pyomo_rcf.duals.arcf import relaxed_arcf
from pyomo_rcf.duals.context import Context
from pyomo_rcf.duals.probing.engine import probe_to_fixpoint
from pyomo_rcf.duals.probing.regions import TangentCone, WholeLP
from pyomo_rcf.duals.probing.work_limit import WorkLimit
from pyomo_rcf.duals.switches import probe_switches
from pyomo_rcf.lp.root import LpFailure

_SHARE_FOR_PROBING = 0.75


def exact(context: Context) -> None:
    probe_to_fixpoint(context, TangentCone(context.domain.problem, context.root))


def strong(context: Context) -> None:
    if context.sifted is not None:
        with suppress(LpFailure):
            probe_switches(context, context.sifted, "strong", to_the_end=True)
    elif _is_mostly_unpriced(context):
        with context.budget.holding_back(_SHARE_FOR_PROBING):
            relaxed_arcf(context, "strong")
    probe_to_fixpoint(context, WholeLP(context.domain.problem, context.root))


def auto(context: Context) -> None:
    """For as long as it pays, judged by counts so that two runs agree."""
    if context.sifted is not None:
        probe_switches(context, context.sifted, "strong", to_the_end=False)
        return
    domain = context.domain
    work_limit = WorkLimit(domain, context.root.iterations / 4)
    probe_to_fixpoint(context, WholeLP(domain.problem, context.root), work_limit)


def _is_mostly_unpriced(context: Context) -> bool:
    """Then the root dual cannot order the probes, and one LP can fix what would take thousands."""
    free = context.domain.free_integers
    prices = abs(context.domain.problem.reduced_costs(context.root.duals)[free])
    is_unpriced = prices <= 1e-6 * (context.domain.limit - context.root.objective)
    return bool(2 * is_unpriced.sum() > len(prices))
