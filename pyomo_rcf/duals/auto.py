"""Probing for as long as it pays, judged by counts so that two runs agree."""

from pyomo_rcf.duals.context import Context
from pyomo_rcf.duals.probing.engine import probe_to_fixpoint
from pyomo_rcf.duals.probing.regions import WholeLP
from pyomo_rcf.duals.probing.work_limit import WorkLimit
from pyomo_rcf.duals.switches import probe_switches


def auto(context: Context) -> None:
    if context.sifted is not None:
        probe_switches(context, context.sifted, "strong", to_the_end=False)
        return
    domain = context.domain
    work_limit = WorkLimit(domain, context.root.iterations / 4)
    probe_to_fixpoint(context, WholeLP(domain.problem, context.root), work_limit)
