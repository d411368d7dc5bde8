"""The package's one public exception."""


class RCFError(ValueError):
    """A model, an option or a certificate that cannot be used. The model is left as it was.

    ``rcf.fix`` raises it for no objective or several, a nonlinear objective, an abstract model, a
    NaN or missing value, an untransformed ``Disjunction`` or ``LogicalConstraint``, an infeasible
    relaxation, and a cutoff that is shown unattainable under ``keep="ties"``.
    """


def shortened(text: object, most: int = 200) -> str:
    """What a message may repeat of a name or a number that came from outside."""
    whole = str(text)
    return whole if len(whole) <= most else f"{whole[:most]}... ({len(whole):,} characters)"
