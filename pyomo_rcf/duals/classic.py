"""The LP's own dual."""

from pyomo_rcf.duals.context import Context


def classic(context: Context) -> None:
    context.domain.offer(context.root.duals, "classic", pin=True)
